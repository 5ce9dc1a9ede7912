//! Checks passwords against the hashes that other software wrote. None is ever written here.

use md5::{Digest, Md5};
use sha_crypt::{PasswordVerifier, ShaCrypt};
use subtle::ConstantTimeEq;

/// The cost of these schemes grows with the password's length, and no product took longer ones.
const LONGEST_PASSWORD: usize = 1024;

pub fn matches(password: &str, stored: &str) -> bool {
    let equal = |computed: String, expected: &str| bool::from(computed.as_bytes().ct_eq(expected.as_bytes()));
    if password.len() > LONGEST_PASSWORD {
        false
    } else if stored.starts_with("$2") {
        bcrypt::verify(password, stored).unwrap_or(false)
    } else if stored.starts_with("$5$") || stored.starts_with("$6$") {
        ShaCrypt::default().verify_password(password.as_bytes(), stored).is_ok()
    } else if let Some(expected) = stored.strip_prefix("{SHA}") {
        equal(data_encoding::BASE64.encode(&sha1::Sha1::digest(password)), expected)
    } else if let Some((salt, expected)) = stored.strip_prefix("$apr1$").and_then(|rest| rest.split_once('$')) {
        equal(apr1(password.as_bytes(), salt.as_bytes()), expected)
    } else {
        false
    }
}

/// Apache's variant of MD5-crypt, over the `md-5` crate. No maintained crate offers the construction.
fn apr1(password: &[u8], salt: &[u8]) -> String {
    let alternate = Md5::digest([password, salt, password].concat());
    let mut input = [password, b"$apr1$", salt].concat();
    input.extend(alternate.iter().cycle().take(password.len()));
    let length_bits = std::iter::successors(Some(password.len()), |bits| Some(bits >> 1)).take_while(|bits| *bits > 0);
    input.extend(length_bits.map(|bits| if bits & 1 == 1 { 0 } else { password.first().copied().unwrap_or(0) }));
    let mut digest = Md5::digest(input);
    for round in 0..1000 {
        let (first, last) = if round % 2 == 1 { (password, &digest[..]) } else { (&digest[..], password) };
        let unless_multiple = |of: u32, part| if round % of == 0 { &[][..] } else { part };
        digest = Md5::digest([first, unless_multiple(3, salt), unless_multiple(7, password), last].concat());
    }
    let order = [12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11];
    let shuffled: Vec<u8> = order.into_iter().filter_map(|index: usize| digest.get(index).copied()).collect();
    let mut crypt64 = data_encoding::Specification::new();
    crypt64.symbols = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz".into();
    crypt64.bit_order = data_encoding::BitOrder::LeastSignificantFirst;
    crypt64.encoding().map_or_else(|_| "!".into(), |encoding| encoding.encode(&shuffled))
}

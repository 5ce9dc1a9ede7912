//! One user: `name:hash`, with Tinyauth's TOTP seed or nginx's comment as a third field, or Caddy's `name hash`.

use data_encoding::{BASE32_NOPAD, BASE64_NOPAD};

use crate::model::import::{ImportedUser, Place, Seed, password_hash};
use crate::model::role::Role;

/// 80 bits, which is the least that authenticator apps are given.
const SHORTEST_SEED: usize = 16;

/// 128 bits. No comment is one word of this length.
const SURELY_A_SEED: usize = 26;

pub struct Entry {
    pub user: ImportedUser,
    /// Whether it has a field that means nothing here.
    pub has_more: bool,
    /// Whether what was taken for its seed could also be a comment of one word.
    pub seed_is_a_word: bool,
}

/// Splits at commas, except those among Argon2's costs and those in a comment.
pub fn split(list: &str) -> Vec<&str> {
    let (mut entries, mut start) = (Vec::new(), 0);
    for (comma, _) in list.match_indices(',') {
        let (entry, rest) = (list.get(start..comma).unwrap_or_default(), list.get(comma + 1..).unwrap_or_default());
        let next = rest.split(',').next().unwrap_or_default();
        let in_costs = matches!(next.as_bytes(), [b'm' | b't' | b'p', b'=', ..]);
        let in_comment = entry.split(':').nth(2).is_some_and(|third| matches!(seed(unquote(third)), Ok(None)));
        if !in_costs && (!in_comment || next.split([':', ' ']).any(is_hash)) {
            entries.push(entry);
            start = comma + 1;
        }
    }
    entries.extend(list.get(start..));
    entries.retain(|entry| !unquote(entry).is_empty());
    entries
}

/// Takes off quotes and brackets, paired or not: a pair may enclose several entries.
pub fn unquote(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '[' | ']'))
}

/// Undoes what Compose, systemd, shells and JSON need, and the base64 that Caddy once asked for.
fn plain_hash(written: &str) -> String {
    let mut hash = unquote(written).replace('\\', "");
    // Only if the first is doubled, since `$apr1$$…` is a hash with no salt.
    while hash.starts_with("$$") {
        hash = hash.replace("$$", "$");
    }
    let decoded = BASE64_NOPAD.decode(hash.trim_end_matches('=').as_bytes()).ok();
    decoded.and_then(|bytes| String::from_utf8(bytes).ok()).filter(|text| text.starts_with("$2")).unwrap_or(hash)
}

/// Whether the text starts as a password hash does, even one that cannot be imported.
pub fn is_hash(text: &str) -> bool {
    let hash = plain_hash(text);
    let scheme = hash.strip_prefix('$').and_then(|rest| rest.split_once('$')).map(|(scheme, _)| scheme);
    let is_scheme = |name: &str| !name.is_empty() && name.bytes().all(|b| b.is_ascii_lowercase() || b.is_ascii_digit());
    scheme.is_some_and(is_scheme) || hash.starts_with("{SHA}") || hash.starts_with("{SSHA}")
}

pub fn read(place: Place, entry: &str, role: Role) -> Result<Entry, String> {
    let words: Vec<&str> = entry.split_whitespace().collect();
    let (name, rest) = match (entry.split_once(':'), words.as_slice()) {
        (Some(pair), _) => pair,
        (None, [name, hash]) if is_hash(hash) => (*name, *hash),
        _ => return Err("It is not of the form name:hash.".into()),
    };
    let mut fields = rest.split(':').map(unquote);
    let hash = plain_hash(fields.next().unwrap_or_default());
    password_hash::check(&hash)?;
    let more: Vec<&str> = fields.collect();
    let totp_seed = more.first().map_or(Ok(None), |third| seed(third))?;
    let unused = || more.iter().skip(totp_seed.is_some().into()).filter(|field| !field.is_empty());
    if unused().any(|field| is_hash(field) || hides_a_seed(field)) {
        return Err("A TOTP seed or another hash stands where it cannot be read. \
                    Write name:hash:seed, with a comma before the next user."
            .into());
    }
    let has_more = unused().next().is_some();
    let is_word = |third: &&str| third.len() < SURELY_A_SEED && third.bytes().all(|byte| byte.is_ascii_lowercase());
    let seed_is_a_word = totp_seed.is_some() && more.first().is_some_and(is_word);
    let user = ImportedUser { password_hash: Some(hash), totp_seed, ..ImportedUser::new(place, username(name), role) };
    Ok(Entry { user, has_more, seed_is_a_word })
}

/// To take this for a comment would let a password alone sign in.
fn hides_a_seed(field: &str) -> bool {
    let is_random = |word: &&str| word.len() >= SURELY_A_SEED || word.contains(|c: char| c.is_ascii_digit());
    field.split(|c: char| !c.is_ascii_alphanumeric()).filter(is_random).any(|word| matches!(seed(word), Ok(Some(_))))
}

/// A name may end in an apostrophe, so that is a quote only if one opened.
fn username(written: &str) -> &str {
    let name = written.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '['));
    name.strip_prefix('\'').map_or(name, |name| name.strip_suffix('\'').unwrap_or(name))
}

/// `None` for a comment. Tinyauth takes base32 in either case, padded or not, and apps show it in groups of four.
fn seed(field: &str) -> Result<Option<Seed>, String> {
    if field.eq_ignore_ascii_case("otpauth") {
        return Err("The third field is an otpauth address. Put only its secret there.".into());
    }
    if field.starts_with('$') && !is_hash(field) {
        return Err("The third field is a variable. Put its value there, or remove it.".into());
    }
    let is_grouped = field.split([' ', '-']).rev().skip(1).all(|group| group.len() == 4);
    let text = if is_grouped { field.replace([' ', '-'], "") } else { field.to_owned() };
    let text = text.trim_end_matches('=');
    let has = |kind: fn(&u8) -> bool| text.as_bytes().iter().any(kind);
    let is_words = text.len() < SURELY_A_SEED && !has(u8::is_ascii_digit) && has(u8::is_ascii_lowercase);
    let is_name = is_words && has(u8::is_ascii_uppercase);
    if text.len() < SHORTEST_SEED || is_name || has(|byte| !byte.is_ascii_alphanumeric()) {
        return Ok(None);
    }
    // A seed that was made of random letters, and not from bytes, has bits left over. Authenticators ignore them.
    let mut base32 = BASE32_NOPAD.specification();
    base32.check_trailing_bits = false;
    match base32.encoding().ok().and_then(|base32| base32.decode(text.to_ascii_uppercase().as_bytes()).ok()) {
        Some(bytes) => Ok(Some(Seed(bytes.into()))),
        None if is_words => Ok(None),
        None => Err("The third field looks like a TOTP seed, but is cut short or is not base32. \
                     If it is a comment, put # before it."
            .into()),
    }
}

//! Text offered as a token, a typed code, a digest or a name.

#![no_main]

use doorlatch_fuzz::model::name;
use doorlatch_fuzz::model::secret::{Digest, Secret, Spelling, TokenFormat, bare_code};

const FORMATS: [TokenFormat; 5] = [
    TokenFormat::KEY,
    TokenFormat::REFRESH,
    TokenFormat::SESSION,
    TokenFormat::LINK,
    TokenFormat { prefix: "cap_", spelling: Spelling::Base32 },
];

libfuzzer_sys::fuzz_target!(|text: &str| {
    for format in FORMATS {
        let made = format.spell(&Digest::of(text).0);
        assert!(format.fits(made.expose()));
        for offered in [text.to_owned(), format!("{}{text}", format.prefix)] {
            if format.fits(&offered) {
                assert!(offered.len() == made.expose().len() && offered.bytes().all(|byte| byte.is_ascii_graphic()));
            }
            assert!(offered.starts_with(&format.hint(&Secret::new(&offered))));
        }
    }
    one_changed_character_breaks_a_key(text);

    let code = bare_code(text);
    assert!(code.expose().bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit()));
    assert!(code.matches(bare_code(&text.to_ascii_lowercase()).expose()));
    if let Some(digest) = Digest::from_hex(text) {
        assert_eq!(digest.to_hex(), text.to_ascii_lowercase());
    }
    if let Ok(username) = name::username(text) {
        assert!(!username.contains(':') && http::HeaderValue::from_bytes(username.as_bytes()).is_ok());
        assert_eq!(name::canonical(&username), name::canonical(text), "the user could not sign in as they typed");
    }
});

fn one_changed_character_breaks_a_key(text: &str) {
    let Some(wrong) = text.chars().next() else { return };
    let key = TokenFormat::KEY.spell(&Digest::of(text).0);
    let (mut typo, at) = (key.expose().to_owned(), text.len() % key.expose().len());
    typo.replace_range(at..=at, wrong.encode_utf8(&mut [0; 4]));
    assert_eq!(TokenFormat::KEY.fits(&typo), typo == key.expose());
}

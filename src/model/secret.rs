//! Secrets in the clear ([`Secret`]), their stored form ([`Digest`]), and the formats they are made in.

use std::fmt;

use data_encoding::{BASE32_NOPAD, BASE64URL_NOPAD, HEXLOWER, HEXLOWER_PERMISSIVE};
use sha2::{Digest as _, Sha256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

/// Text that must not reach a log or the database. It cannot be printed or serialised by accident.
#[derive(Clone, Default, utoipa::ToSchema)]
#[schema(value_type = String, format = Password)]
pub struct Secret(Zeroizing<String>);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(Zeroizing::new(text.into()))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    pub fn digest(&self) -> Digest {
        Digest::of(self.expose())
    }

    /// Compares in constant time, whatever the lengths.
    pub fn matches(&self, offered: &str) -> bool {
        self.digest().matches(&Digest::of(offered))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

impl<'de> serde::Deserialize<'de> for Secret {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // serde's own message would quote the value, and error messages are logged.
        String::deserialize(deserializer).map(Self::new).map_err(|_| serde::de::Error::custom("expected a string"))
    }
}

/// A SHA-256 or HMAC-SHA-256 value: the only form in which a credential is stored.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    pub fn of(text: &str) -> Self {
        Self::of_bytes(text.as_bytes())
    }

    pub fn of_bytes(bytes: &[u8]) -> Self {
        Self(Sha256::digest(bytes).into())
    }

    pub fn from_hex(hex: &str) -> Option<Self> {
        HEXLOWER_PERMISSIVE.decode(hex.as_bytes()).ok()?.try_into().ok().map(Self)
    }

    pub fn to_hex(self) -> String {
        HEXLOWER.encode(&self.0)
    }

    pub fn matches(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<digest>")
    }
}

#[expect(clippy::expect_used, reason = "nothing safe can be done without the system's random source")]
pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system gives no random bytes");
    bytes
}

/// A public identifier such as `key_3f9c…`.
pub fn random_id(prefix: &str) -> String {
    format!("{prefix}_{}", HEXLOWER.encode(&random_bytes::<10>()))
}

/// How many letters follow the prefix of a [`Spelling::Checksummed`] token.
pub const CHECKSUMMED_LETTERS: usize = 60;

/// How 256 random bits are spelled after a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    Hex,
    Base32,
    Base64Url,
    /// Lower-case base32, then the CRC-32 of all that precedes it in 8 hex digits.
    Checksummed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TokenFormat {
    pub prefix: &'static str,
    pub spelling: Spelling,
}

impl TokenFormat {
    pub const KEY: Self = Self { prefix: "latch_", spelling: Spelling::Checksummed };
    pub const SESSION: Self = Self { prefix: "", spelling: Spelling::Base64Url };
    pub const REFRESH: Self = Self { prefix: "latchr_", spelling: Spelling::Checksummed };
    pub const ACCESS: Self = Self { prefix: "latcha_", spelling: Spelling::Checksummed };
    pub const CLIENT_SECRET: Self = Self { prefix: "latchc_", spelling: Spelling::Checksummed };
    pub const LINK: Self = Self { prefix: "", spelling: Spelling::Hex };

    pub fn generate(self) -> Secret {
        self.spell(&random_bytes())
    }

    pub fn spell(self, bits: &[u8; 32]) -> Secret {
        let body = Zeroizing::new(match self.spelling {
            Spelling::Hex => HEXLOWER.encode(bits),
            Spelling::Base32 => BASE32_NOPAD.encode(bits),
            Spelling::Base64Url => BASE64URL_NOPAD.encode(bits),
            Spelling::Checksummed => BASE32_NOPAD.encode(bits).to_ascii_lowercase(),
        });
        let mut token = format!("{}{}", self.prefix, *body);
        if self.spelling == Spelling::Checksummed {
            token += &checksum(&token);
        }
        Secret::new(token)
    }

    /// Whether `token` could have come from [`generate`](Self::generate).
    pub fn fits(self, token: &str) -> bool {
        let Some(body) = token.strip_prefix(self.prefix) else { return false };
        let spelled = |length: usize, allowed: fn(u8) -> bool| body.len() == length && body.bytes().all(allowed);
        match self.spelling {
            Spelling::Hex => spelled(64, |b| b.is_ascii_hexdigit()),
            Spelling::Base32 => spelled(52, |b| matches!(b, b'A'..=b'Z' | b'2'..=b'7')),
            Spelling::Base64Url => spelled(43, |b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_'),
            Spelling::Checksummed => {
                spelled(CHECKSUMMED_LETTERS, |b| b.is_ascii_alphanumeric())
                    && token.split_at_checked(token.len() - 8).is_some_and(|(head, sum)| checksum(head) == sum)
            }
        }
    }

    /// What a [`Spelling::Checksummed`] token was spelled from.
    pub fn bits_of(self, token: &str) -> Option<[u8; 32]> {
        let letters = token.get(self.prefix.len()..token.len().checked_sub(8)?)?.to_ascii_uppercase();
        let bits = BASE32_NOPAD.decode(letters.as_bytes()).ok()?.try_into().ok()?;
        self.spell(&bits).matches(token).then_some(bits)
    }

    /// The start of a generated token: enough for a person to tell keys apart, too little to help a guess.
    pub fn hint(self, token: &Secret) -> String {
        token.expose().chars().take(self.prefix.len() + 4).collect()
    }
}

fn checksum(text: &str) -> String {
    format!("{:08x}", crc32fast::hash(text.as_bytes()))
}

/// Letters and digits that people do not mix up. There are 32, so a random byte picks one without bias.
const CODE_ALPHABET: &[u8; 32] = b"ABCDEFGHJKLMNPQRSTUVWXYZ23456789";

/// Spells bytes as a code for people to type, one character a byte, in groups of four.
pub fn spell_code(bytes: &[u8]) -> Secret {
    let letter = |byte: &u8| CODE_ALPHABET.get(usize::from(byte % 32)).map(|letter| char::from(*letter));
    let groups: Vec<String> = bytes.chunks(4).map(|group| group.iter().filter_map(letter).collect()).collect();
    Secret::new(groups.join("-"))
}

/// A typed code without its separators, in upper case.
pub fn bare_code(typed: &str) -> Secret {
    Secret::new(typed.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_uppercase()).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn debug_output_holds_no_secret() {
        let secret = Secret::new("hunter2hunter2");
        assert_eq!(format!("{secret:?} {:?}", secret.digest()), "<secret> <digest>");
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn every_format_recognises_its_own_tokens(bits in any::<[u8; 32]>()) {
            for spelling in [Spelling::Hex, Spelling::Base32, Spelling::Base64Url, Spelling::Checksummed] {
                let format = TokenFormat { prefix: "x_", spelling };
                let token = format.spell(&bits);
                prop_assert!(format.fits(token.expose()));
                prop_assert!(!format.fits(&token.expose()[..token.expose().len() - 1]));
            }
        }

        #[test]
        fn one_wrong_character_breaks_the_checksum(bits in any::<[u8; 32]>(), at in 0usize..66, letter in "[a-z0-9]") {
            let key = TokenFormat::KEY.spell(&bits);
            let mut typo = key.expose().to_owned();
            typo.replace_range(at..=at, &letter);
            prop_assert_eq!(TokenFormat::KEY.fits(&typo), typo == key.expose());
        }

        #[test]
        fn codes_survive_any_case_and_separator(bytes in any::<[u8; 8]>(), separator in "[ _./–-]{0,2}") {
            let code = spell_code(&bytes);
            let typed = code.expose().to_lowercase().replace('-', &separator);
            prop_assert!(bare_code(code.expose()).matches(bare_code(&typed).expose()));
            prop_assert_eq!(code.expose().find('-'), Some(4));
        }
    }
}

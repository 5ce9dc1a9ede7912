//! Making and checking Argon2id hashes. Each call takes tens of milliseconds, so only the hasher's threads make one.

use argon2::{Algorithm, Argon2, Block, Params, PasswordHash, Version};
use data_encoding::BASE64_NOPAD;
use subtle::ConstantTimeEq;

use super::legacy;
use crate::model::error::{Error, Result};
use crate::model::name::normalise_password;
use crate::model::secret::{Secret, random_bytes};

/// What `Argon2::default()` writes: Argon2id with 19 MiB and 2 passes. Any other hash is replaced at login.
const CURRENT: &str = "$argon2id$v=19$m=19456,t=2,p=1$";

pub enum Check {
    Wrong,
    Right,
    /// Right, and this stronger hash should be stored.
    Upgraded(String),
}

/// Asks the allocator for more than it needs, and touches only what it needs. glibc keeps freed blocks of up
/// to 32 MiB for reuse, so each login would otherwise leave its 19 MiB resident for good.
fn derive(argon2: &Argon2<'_>, password: &str, salt: &[u8], output: &mut [u8]) -> argon2::Result<()> {
    const ALWAYS_RETURNED_BLOCKS: usize = 33 * 1024;
    let needed = argon2.params().block_count();
    let mut memory = Vec::with_capacity(needed.max(ALWAYS_RETURNED_BLOCKS));
    memory.resize(needed, Block::new());
    argon2.hash_password_into_with_memory(password.as_bytes(), salt, output, memory)
}

pub fn hash(password: &Secret) -> Result<String> {
    let (salt, mut output) = (random_bytes::<16>(), [0; 32]);
    derive(&Argon2::default(), normalise_password(password).expose(), &salt, &mut output).map_err(Error::internal)?;
    Ok(format!("{CURRENT}{}${}", BASE64_NOPAD.encode(&salt), BASE64_NOPAD.encode(&output)))
}

fn matches_argon2(password: &str, stored: &str) -> Option<bool> {
    let stored = PasswordHash::new(stored).ok()?;
    let version = stored.version.map_or(Ok(Version::V0x10), Version::try_from).ok()?;
    let argon2 = Argon2::new(Algorithm::new(stored.algorithm.as_str()).ok()?, version, Params::try_from(&stored).ok()?);
    let expected = stored.hash?;
    let mut output = vec![0; expected.len()];
    derive(&argon2, password, stored.salt?.as_ref(), &mut output).ok()?;
    Some(output.ct_eq(expected.as_bytes()).into())
}

fn matches(password: &str, stored: &str) -> bool {
    if stored.starts_with("$argon2") {
        matches_argon2(password, stored) == Some(true)
    } else {
        legacy::matches(password, stored)
    }
}

pub fn check(typed: &Secret, stored: Option<&str>) -> Result<Check> {
    let normalised = normalise_password(typed);
    let current = stored.filter(|stored| stored.starts_with(CURRENT));
    if current.is_some_and(|stored| matches(normalised.expose(), stored)) {
        return Ok(Check::Right);
    }
    // Other products hashed the password as it was typed. Every branch below costs one Argon2 per spelling.
    let differs = normalised.expose() != typed.expose();
    if current.is_none() && differs {
        hash(typed)?;
    }
    let right = match (current, stored) {
        (Some(stored), _) => differs && matches(typed.expose(), stored),
        (None, Some(stored)) => matches(typed.expose(), stored) || (differs && matches(normalised.expose(), stored)),
        (None, None) => false,
    };
    match (right, current) {
        (true, _) => hash(typed).map(Check::Upgraded),
        (false, None) => hash(typed).map(|_| Check::Wrong),
        (false, Some(_)) => Ok(Check::Wrong),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn new_hashes_are_argon2id_with_19_mib_and_two_passes() {
        use argon2::password_hash::{PasswordHasher, PasswordVerifier};
        let ours = hash(&Secret::new("correct horse")).unwrap();
        assert!(ours.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
        Argon2::default().verify_password(b"correct horse", &PasswordHash::new(&ours).unwrap()).unwrap();
        let theirs: PasswordHash = Argon2::default().hash_password(b"correct horse").unwrap();
        assert!(matches("correct horse", &theirs.to_string()) && !matches("wrong horse", &theirs.to_string()));
    }

    #[test]
    fn a_password_matches_however_its_accents_were_composed() {
        let stored = hash(&Secret::new("caf\u{e9} au lait")).unwrap();
        assert!(matches!(check(&Secret::new("cafe\u{301} au lait"), Some(&stored)), Ok(Check::Right)));
        assert!(matches!(check(&Secret::new("cafe au lait"), Some(&stored)), Ok(Check::Wrong)));
    }
}

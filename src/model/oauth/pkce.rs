//! Proof Key for Code Exchange (RFC 7636), with the method `S256` alone.

use data_encoding::BASE64URL_NOPAD;

use crate::model::secret::Digest;

pub fn parse_challenge(text: &str) -> Option<Digest> {
    BASE64URL_NOPAD.decode(text.as_bytes()).ok()?.try_into().ok().map(Digest)
}

/// A verifier for a code that had no challenge means that someone took the challenge out (RFC 9700 §2.1.1).
pub fn verifies(challenge: Option<Digest>, verifier: Option<&str>) -> bool {
    let is_well_formed = |verifier: &str| {
        (43..=128).contains(&verifier.len())
            && verifier.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
    };
    match (challenge, verifier) {
        (Some(challenge), Some(verifier)) => is_well_formed(verifier) && challenge.matches(&Digest::of(verifier)),
        (challenge, verifier) => challenge.is_none() && verifier.is_none(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From RFC 7636, appendix B.
    const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";

    #[test]
    fn only_the_verifier_of_the_challenge_passes() {
        let challenge = parse_challenge("E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM");
        assert!(verifies(challenge, Some(VERIFIER)) && verifies(None, None));
        assert!(!verifies(challenge, Some(&VERIFIER.replace('d', "e"))));
        assert!(!verifies(challenge, None) && !verifies(None, Some(VERIFIER)));
        assert!(!verifies(Some(Digest::of("short")), Some("short")));
    }
}

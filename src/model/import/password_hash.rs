//! Which of other products' password hashes can be taken over.

use std::ops::RangeInclusive;

use data_encoding::{BASE64, BASE64_NOPAD};

// Anyone can make the server run a user's hash by trying a password, so none may cost more than a few seconds.
const BCRYPT_COST: RangeInclusive<u64> = 4..=15;
const SHA_CRYPT_ROUNDS: RangeInclusive<u64> = 1000..=2_000_000;
const ARGON2_KIB: RangeInclusive<u64> = 8..=262_144;
const ARGON2_KIB_TIMES_PASSES: u64 = 2_097_152;

/// Refuses a hash that no password could match here, or that costs too much to check.
pub fn check(hash: &str) -> Result<(), String> {
    let parts: Vec<&str> = hash.split('$').collect();
    let is_whole = match parts.as_slice() {
        ["", "2a" | "2b" | "2y", cost, rest] => {
            within("bcrypt cost", cost, "", BCRYPT_COST)?;
            cost.len() == 2 && is_crypt64(rest, 53..=53)
        }
        ["", "apr1", salt, digest] => salt.len() <= 8 && is_crypt64(digest, 22..=22),
        ["", id @ ("5" | "6"), rounds @ .., salt, digest] => {
            rounds
                .iter()
                .try_for_each(|text| within("number of rounds", text, "rounds=", SHA_CRYPT_ROUNDS).map(drop))?;
            let length = if *id == "5" { 43 } else { 86 };
            rounds.len() <= 1 && is_crypt64(salt, 1..=16) && is_crypt64(digest, length..=length)
        }
        ["", "argon2id" | "argon2i" | "argon2d", "v=16" | "v=19", costs, salt, digest] => {
            let holds = |text: &str, bytes: RangeInclusive<usize>| {
                BASE64_NOPAD.decode(text.as_bytes()).is_ok_and(|decoded| bytes.contains(&decoded.len()))
            };
            check_argon2_costs(costs)?;
            holds(salt, 8..=48) && holds(digest, 10..=64)
        }
        ["", "2a" | "2b" | "2y" | "apr1" | "5" | "6" | "argon2id" | "argon2i" | "argon2d", ..] => false,
        _ => {
            let digest = hash.strip_prefix("{SHA}").ok_or(
                "The password is not a bcrypt, $apr1$, {SHA}, $5$, $6$ or Argon2 hash. \
                 Plain text and DES crypt cannot be imported; set this password again with htpasswd -B.",
            )?;
            BASE64.decode(digest.as_bytes()).is_ok_and(|bytes| bytes.len() == 20)
        }
    };
    if is_whole { Ok(()) } else { Err(DAMAGED.into()) }
}

const DAMAGED: &str = "The password hash is cut short or damaged.";

fn check_argon2_costs(costs: &str) -> Result<(), String> {
    let mut costs: Vec<&str> = costs.split(',').collect();
    costs.sort_unstable();
    let [memory, lanes, passes] = costs.as_slice() else { return Err(DAMAGED.into()) };
    let kib = within("Argon2 memory in KiB", memory, "m=", ARGON2_KIB)?;
    within("number of Argon2 lanes", lanes, "p=", 1..=kib / 8)?;
    within("number of Argon2 passes at this memory", passes, "t=", 1..=ARGON2_KIB_TIMES_PASSES / kib).map(drop)
}

fn within(what: &str, text: &str, prefix: &str, allowed: RangeInclusive<u64>) -> Result<u64, String> {
    let digits = text.strip_prefix(prefix).filter(|digits| digits.bytes().all(|b| b.is_ascii_digit()));
    match digits.and_then(|digits| digits.parse().ok()).ok_or(DAMAGED)? {
        number if allowed.contains(&number) => Ok(number),
        number => Err(format!("The {what} is {number}; {} to {} can be imported.", allowed.start(), allowed.end())),
    }
}

fn is_crypt64(text: &str, length: RangeInclusive<usize>) -> bool {
    length.contains(&text.len()) && text.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'.' || b == b'/')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_that_are_unknown_damaged_or_too_costly_are_refused() {
        let argon2 = |costs| format!("$argon2id$v=19${costs}${}${}", "A".repeat(22), "A".repeat(43));
        assert_eq!(check(&argon2("m=65536,t=3,p=4")), Ok(()));
        for (hash, cause) in [
            ("hunter2".into(), "Plain text"),
            (format!("$1$salt${}", "a".repeat(22)), "not a bcrypt"),
            (format!("$2y$05${}", "a".repeat(52)), "cut short"),
            ("{SHA}AAAA".into(), "cut short"),
            ("$apr1$salt".into(), "cut short"),
            (format!("$2y$16${}", "a".repeat(53)), "cost is 16"),
            (format!("$5$rounds=999999999$salt${}", "a".repeat(43)), "rounds is 999999999"),
            (argon2("m=4194304,t=1,p=1"), "memory in KiB is 4194304"),
            (argon2("m=65536,t=1000,p=1"), "passes at this memory is 1000"),
        ] {
            assert!(check(&hash).unwrap_err().contains(cause), "{hash}");
        }
    }
}

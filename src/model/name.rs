//! The spelling rules for usernames, emails, project ids, labels and passwords.

use unicode_normalization::UnicodeNormalization;

use super::error::{Error, Result};
use super::secret::Secret;

const SHORTEST_PASSWORD_CHARS: usize = 8;
const LONGEST_PASSWORD_BYTES: usize = 1024;

/// The one form under which a name is unique and is looked up: `Joe`, `joe` and `ｊｏｅ` are one person.
pub fn canonical(name: &str) -> String {
    name.trim().nfkc().flat_map(char::to_lowercase).nfkc().collect()
}

/// Checks a new username. It keeps its letter case for display.
pub fn username(text: &str) -> Result<String> {
    let name: String = text.trim().nfkc().collect();
    if name.trim() != name || name.contains("  ") {
        return Err(Error::invalid("username", "A username has only single spaces, and none at its ends."));
    }
    // No colon, so that no user can pass for `key:NAME` in `Remote-User`.
    let allowed = |c: char| c.is_alphanumeric() || ".-_@+ '’".contains(c);
    if !(1..=64).contains(&name.chars().count()) {
        return Err(Error::invalid("username", "A username has 1 to 64 characters."));
    }
    if !name.chars().all(allowed) || !name.chars().any(char::is_alphanumeric) {
        return Err(Error::invalid(
            "username",
            "A username has letters or digits, and may also have spaces and . - _ @ + '.",
        ));
    }
    Ok(name)
}

pub fn email(text: &str) -> Result<String> {
    let address = text.trim();
    let shaped =
        address.split_once('@').is_some_and(|(user, host)| !user.is_empty() && !host.is_empty() && !host.contains('@'));
    if !shaped || address.len() > 254 || address.chars().any(|c| c.is_control() || c.is_whitespace()) {
        return Err(Error::invalid("email", "An email address looks like name@example.com and has at most 254 bytes."));
    }
    Ok(address.to_owned())
}

/// A project id is one path segment that reads the same to every app.
pub fn project_id(text: &str) -> Result<String> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
    if text.len() > 64
        || !text.starts_with(|c: char| c.is_ascii_alphanumeric())
        || text.ends_with('.')
        || !text.chars().all(allowed)
    {
        let message = "A project id has 1 to 64 ASCII letters, digits, dots, dashes or underscores. \
                       It starts with a letter or digit and does not end in a dot.";
        return Err(Error::invalid("id", message));
    }
    Ok(text.to_owned())
}

/// Free text that names a key, a device or a project.
pub fn label(field: &'static str, text: &str) -> Result<String> {
    let label = text.trim();
    if !(1..=128).contains(&label.chars().count()) || label.chars().any(char::is_control) {
        return Err(Error::invalid(field, format!("The {field} has 1 to 128 characters and no control characters.")));
    }
    Ok(label.to_owned())
}

/// Makes untrusted text fit to store and show: no control characters, and at most `limit` characters.
pub fn printable(text: &str, limit: usize) -> String {
    text.chars().take(limit).map(|c| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c }).collect()
}

/// Keyboards differ in how they compose accents, so passwords are hashed in one Unicode form.
pub fn normalise_password(password: &Secret) -> Secret {
    Secret::new(password.expose().nfkc().collect::<String>())
}

pub fn check_new_password(field: &'static str, password: &Secret) -> Result<()> {
    if password.expose().len() > LONGEST_PASSWORD_BYTES {
        return Err(Error::invalid(field, "A password has at most 1,024 bytes."));
    }
    if password.expose().nfc().count() < SHORTEST_PASSWORD_CHARS {
        return Err(Error::invalid(field, "A password has at least 8 characters."));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn one_person_has_one_name() {
        for spelling in ["Joe", " JOE ", "ｊｏｅ"] {
            assert_eq!(canonical(spelling), "joe");
        }
        assert_eq!(canonical("Zoe\u{308}"), canonical("zoë"));
    }

    #[test]
    fn names_that_could_mislead_an_app_are_refused() {
        for bad in ["", "key:ci", "a  b", "a\tb", "a\r\nb", "a,b", "a/b", "..", "<script>", &"x".repeat(65)] {
            assert!(username(bad).is_err(), "{bad}");
            assert!(project_id(bad).is_err(), "{bad}");
        }
        assert!(username("Ann O'Brien").is_ok() && project_id("a b").is_err());
    }

    #[test]
    fn password_length_is_characters_below_and_bytes_above() {
        let accepts = |text: String| check_new_password("password", &Secret::new(text)).is_ok();
        assert!(!accepts("é".repeat(7)) && accepts("é".repeat(8)));
        assert!(accepts("é".repeat(512)) && !accepts("é".repeat(513)));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn accepted_text_is_a_valid_header_value(text in "(?s).{0,12}") {
            for accepted in [username(&text), email(&format!("a@{text}")), label("name", &text)].into_iter().flatten() {
                prop_assert!(http::HeaderValue::from_bytes(accepted.as_bytes()).is_ok());
            }
        }
    }
}

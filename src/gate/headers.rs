//! Header names, and the removal of those that a client must not pass to the app.

use http::{HeaderMap, HeaderName, HeaderValue};

macro_rules! names {
    ($($constant:ident $name:literal)*) => { $(pub const $constant: HeaderName = HeaderName::from_static($name);)* };
}

names! {
    REMOTE_USER "remote-user"
    REMOTE_ROLE "remote-role"
    REMOTE_GROUPS "remote-groups"
    REMOTE_EMAIL "remote-email"
    SEC_FETCH_MODE "sec-fetch-mode"
    SEC_FETCH_SITE "sec-fetch-site"
    X_API_KEY "x-api-key"
    X_CSRF_TOKEN "x-csrf-token"
    X_FORWARDED_FOR "x-forwarded-for"
    X_FORWARDED_HOST "x-forwarded-host"
    X_FORWARDED_METHOD "x-forwarded-method"
    X_FORWARDED_PROTO "x-forwarded-proto"
    X_FORWARDED_URI "x-forwarded-uri"
    X_ORIGINAL_METHOD "x-original-method"
    X_ORIGINAL_URL "x-original-url"
    X_SETUP_CODE "x-setup-code"
}

pub const IDENTITY: [HeaderName; 4] = [REMOTE_USER, REMOTE_ROLE, REMOTE_GROUPS, REMOTE_EMAIL];

/// Whether `name` is `known` in any spelling; a `known` that ends in a dash stands for every name it begins.
/// CGI, WSGI and PHP turn `Remote_User` and `Remote.User` into the same variable as `Remote-User`.
pub fn is_spelled(name: &str, known: &str) -> bool {
    let fits = if known.ends_with('-') { name.len() > known.len() } else { name.len() == known.len() };
    fits && name
        .bytes()
        .zip(known.bytes())
        .all(|(sent, known)| sent == known || (known == b'-' && !sent.is_ascii_alphanumeric()))
}

/// Headers through which apps take a user's name, or a path other than the one that the rules saw.
/// Ours, and those that other gateways made apps trust.
pub fn speaks_for_the_gate(name: &str) -> bool {
    const KNOWN: [&str; 11] = [
        "remote-",
        "x-remote-",
        "x-auth-request-",
        "x-webauth-",
        "x-forwarded-user",
        "x-forwarded-email",
        "x-forwarded-groups",
        "x-forwarded-preferred-username",
        "x-forwarded-uri",
        "x-original-url",
        "x-rewrite-url",
    ];
    name.starts_with(['r', 'x']) && KNOWN.iter().any(|known| is_spelled(name, known))
}

/// Whether a comma-separated header such as `Connection` lists `token`.
pub fn lists(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    let mut items = headers.get_all(name).iter().flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
    items.any(|item| item.trim_ascii().eq_ignore_ascii_case(token.as_bytes()))
}

/// For text made here from parts that were already checked. If it is not valid after all, the header is empty.
pub fn value(text: impl Into<bytes::Bytes>) -> HeaderValue {
    HeaderValue::from_maybe_shared(text.into()).unwrap_or(HeaderValue::from_static(""))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn every_spelling_of_an_identity_header_is_caught(name in "remote[-_.+~!](user|role|groups|email)") {
            prop_assert!(speaks_for_the_gate(&name));
            prop_assert!(!speaks_for_the_gate(&name.replace("remote", "remotely")));
        }
    }
}

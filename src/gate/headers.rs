//! Header names, and the ways in which they and their values are spelled.

use http::{HeaderMap, HeaderName, HeaderValue};

macro_rules! names {
    ($($constant:ident $name:literal)*) => { $(pub const $constant: HeaderName = HeaderName::from_static($name);)* };
}

names! {
    MCP_METHOD "mcp-method"
    MCP_NAME "mcp-name"
    MCP_SESSION_ID "mcp-session-id"
    REMOTE_USER "remote-user"
    REMOTE_ROLE "remote-role"
    REMOTE_GROUPS "remote-groups"
    REMOTE_EMAIL "remote-email"
    SEC_FETCH_DEST "sec-fetch-dest"
    SEC_FETCH_MODE "sec-fetch-mode"
    SEC_FETCH_SITE "sec-fetch-site"
    SEC_LATCH_STRIP "sec-latch-strip"
    X_API_KEY "x-api-key"
    X_CSRF_TOKEN "x-csrf-token"
    X_FORWARDED_FOR "x-forwarded-for"
    X_FORWARDED_HOST "x-forwarded-host"
    X_FORWARDED_METHOD "x-forwarded-method"
    X_FORWARDED_PORT "x-forwarded-port"
    X_FORWARDED_PROTO "x-forwarded-proto"
    X_FORWARDED_URI "x-forwarded-uri"
    X_ORIGINAL_METHOD "x-original-method"
    X_ORIGINAL_URL "x-original-url"
    X_REQUESTED_WITH "x-requested-with"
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

/// The items of every line of a comma-separated header such as `Connection` (RFC 9110 §5.6.1).
pub fn items<'h>(headers: &'h HeaderMap, name: &HeaderName) -> impl Iterator<Item = &'h [u8]> + use<'h> {
    let items = headers.get_all(name).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
    items.map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

pub fn lists(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    items(headers, &name).any(|item| item.eq_ignore_ascii_case(token.as_bytes()))
}

/// For text made here from parts that were already checked. If it is not valid after all, the header is empty.
pub fn value(text: impl Into<bytes::Bytes>) -> HeaderValue {
    HeaderValue::from_maybe_shared(text.into()).unwrap_or(HeaderValue::from_static(""))
}

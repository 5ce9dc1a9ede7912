//! How a dialect reads requests, as data. The gate does the reading.

use http::HeaderName;

use super::cors::CorsPolicy;
use super::headers::X_API_KEY;
use crate::engine::Accept;
use crate::model::rule::Rule;
use crate::model::settings::Settings;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Carrier {
    Bearer,
    BasicPassword,
    Header(HeaderName),
    Cookie(String),
    /// Read only on WebSocket handshakes, where browsers cannot set headers.
    Query(&'static str),
}

#[derive(Clone, Debug)]
pub struct Source {
    pub carrier: Carrier,
    pub accept: Accept,
}

impl Source {
    pub fn new(carrier: Carrier, accept: Accept) -> Self {
        Self { carrier, accept }
    }

    pub fn cookie(name: &str, accept: Accept) -> Self {
        Self::new(Carrier::Cookie(name.to_owned()), accept)
    }
}

/// What happens after a source held a wrong token.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fallback {
    #[default]
    Never,
    Always,
    /// Go on only if the token is not in one of our formats, and so may be meant for the app.
    IfForeign,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OpenMode {
    #[default]
    Never,
    Always,
    UntilSetup,
}

#[derive(Clone, Default)]
pub struct Profile {
    /// In the order they are tried.
    pub sources: Vec<Source>,
    pub fallback: Fallback,
    /// Tried after the configured rules.
    pub rules: Vec<Rule>,
    pub open: OpenMode,
    pub cors: CorsPolicy,
    /// A cookie that must mirror `X-CSRF-Token` on every mutation that rests on one of this profile's cookies.
    pub double_submit_cookie: Option<&'static str>,
    /// Refuse a request that has both one of this profile's cookies and an `Authorization` header.
    pub forbids_mixing: bool,
    /// Cookies that carry no request's credential but must not reach the app either.
    pub private_cookies: &'static [&'static str],
    /// Whether the configured token also works under Doorlatch's own prefix.
    pub configured_token_manages: bool,
}

impl Profile {
    pub fn native(settings: &Settings) -> Self {
        let keys_and_jwts = Accept::KEYS.or(Accept::JWTS);
        let mut sources = vec![
            Source::new(Carrier::Bearer, keys_and_jwts),
            Source::new(Carrier::Header(X_API_KEY), Accept::KEYS),
            Source::new(Carrier::BasicPassword, Accept::KEYS),
        ];
        if settings.query_token {
            sources.extend(["token", "access_token"].map(|name| Source::new(Carrier::Query(name), keys_and_jwts)));
        }
        Self { sources, fallback: Fallback::IfForeign, ..Self::default() }
    }
}

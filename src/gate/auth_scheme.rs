//! How a dialect reads requests, as data. The gate does the reading.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName};

use super::cors::CorsPolicy;
use super::headers::X_API_KEY;
use super::product::ProductAuth;
use super::{Call, cookie};
use crate::engine::Accept;
use crate::model::audience::Audience;
use crate::model::error::{Code, Result};
use crate::model::rule::Rule;
use crate::model::secret::Secret;
use crate::model::settings::Settings;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Carrier {
    /// RFC 6750 §2.1.
    Bearer,
    /// RFC 7617 §2.
    BasicPassword,
    Header(HeaderName),
    Cookie(String),
    /// Read only on WebSocket handshakes, where browsers cannot set headers. RFC 6750 §2.3 advises against it
    /// anywhere else, because addresses are logged.
    Query(&'static str),
    /// The same, and for event streams too, since `EventSource` cannot set headers either.
    StreamQuery(&'static str),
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
pub struct AuthScheme {
    /// In the order they are tried.
    pub sources: Vec<Source>,
    pub fallback: Fallback,
    /// Tried after the configured rules.
    pub rules: Vec<Rule>,
    pub open: OpenMode,
    pub cors: CorsPolicy,
    /// A cookie that must mirror `X-CSRF-Token` on every mutation that rests on one of this scheme's cookies.
    pub double_submit_cookie: Option<&'static str>,
    /// Refuse a request that has both one of this scheme's cookies and an `Authorization` header.
    pub forbids_mixing: bool,
    /// Cookies that carry no request's credential but must not reach the app either.
    pub private_cookies: &'static [&'static str],
    /// Whether the configured token also works under Doorlatch's own prefix.
    pub configured_token_manages: bool,
    pub product: ProductAuth,
}

impl AuthScheme {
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

    pub(super) fn taking_only_its_own_sessions(mut self) -> Self {
        self.sources.iter_mut().for_each(|source| source.accept = source.accept.issued_by(Audience::Dialect));
        self
    }

    /// For an app that is not the dialect's: the dialect's credentials open it, and so do the native ones.
    pub(super) fn beside(&self, native: Self, native_cookie: Source) -> Self {
        let mut sources = self.sources.clone();
        for added in native.sources.into_iter().chain([native_cookie]) {
            match sources.iter_mut().find(|own| own.carrier == added.carrier) {
                Some(own) => own.accept = own.accept.or(added.accept),
                None => sources.push(added),
            }
        }
        Self {
            sources,
            fallback: if self.fallback == Fallback::Always { Fallback::Always } else { Fallback::IfForeign },
            ..Self::default()
        }
    }

    /// Enforces [`forbids_mixing`](Self::forbids_mixing).
    pub(super) fn check_unmixed(&self, headers: &HeaderMap) -> Result<()> {
        let credentials = self.sources.iter().filter_map(|source| match &source.carrier {
            Carrier::Cookie(name) => Some(name.as_str()),
            _ => None,
        });
        let mut names = credentials.chain(self.private_cookies.iter().copied());
        if self.forbids_mixing
            && headers.contains_key(AUTHORIZATION)
            && names.any(|name| cookie::all(headers, name).next().is_some())
        {
            return Err(Code::Csrf.saying("Send either the cookies or an Authorization header, not both."));
        }
        Ok(())
    }
}

impl Call {
    pub fn check_unmixed(&self) -> Result<()> {
        self.gate.auth_scheme.check_unmixed(&self.parts.headers)
    }

    /// The value of one of the scheme's [`private_cookies`](AuthScheme::private_cookies), for the route that takes it.
    pub fn private_cookie(&self, name: &str) -> Result<Option<Secret>> {
        self.check_unmixed()?;
        Ok(cookie::all(&self.parts.headers, name).next().map(Secret::new))
    }
}

//! What the app gets of an admitted request: none of our secrets, no forged identity, and the real one.

use std::borrow::Cow;

use http::header::COOKIE;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::credentials::{Place, query_value};
use super::headers::{self, IDENTITY, X_SETUP_CODE};
use super::profile::{Carrier, Source};
use super::{Admission, Gate, cookie};
use crate::engine::is_own_token;
use crate::model::cookies;
use crate::model::secret::{Digest, TokenFormat};

impl Gate {
    /// Whether a token is, or once was, a secret of ours.
    fn is_ours(&self, token: &str, admission: &Admission) -> bool {
        let conventions = &self.engine.conventions;
        is_own_token(token)
            || admission.recognised.is_some_and(|Place(digest)| digest == Digest::of(token))
            || [conventions.key_format, conventions.session_format]
                .iter()
                .any(|format| !format.prefix.is_empty() && format.fits(token))
            || conventions.configured_token.as_ref().is_some_and(|configured| configured.secret.matches(token))
    }

    /// Whether this value of the header `name` carries a secret of ours.
    pub fn carries_our_secret(&self, name: &HeaderName, value: &HeaderValue, admission: &Admission) -> bool {
        let carriers = self.profile.sources.iter().chain(&self.own_profile.sources).map(|source| &source.carrier);
        let mut tokens =
            carriers.filter(|carrier| carrier.header() == Some(name)).filter_map(|carrier| carrier.token_in(value));
        // A dialect may show its session token in the login's body, and a client may then send it where it does not count.
        let sessions = Some(self.engine.conventions.session_format).filter(|format| *format != TokenFormat::SESSION);
        tokens.any(|token| self.is_ours(&token, admission) || sessions.is_some_and(|format| format.fits(&token)))
    }

    /// Cookies ignore ports, so another instance's session can arrive here too. No app gets either.
    fn is_our_cookie(&self, name: &[u8]) -> bool {
        let is_source = |source: &Source| matches!(&source.carrier, Carrier::Cookie(own) if own.as_bytes() == name);
        name.starts_with(cookie::SESSION_PREFIX.as_bytes())
            || self.app_sources.iter().any(is_source)
            || self.profile.private_cookies.iter().any(|own| own.as_bytes() == name)
    }

    /// Gives each header that the app should get to `emit`. `stays_behind` can hold back any that the client
    /// sent, but not the identity, which comes last.
    pub fn headers_for_app(
        &self,
        sent: &HeaderMap,
        admission: &Admission,
        stays_behind: impl Fn(&HeaderName) -> bool,
        mut emit: impl FnMut(&HeaderName, &HeaderValue),
    ) {
        let mut cookie_line: Option<Cow<'_, [u8]>> = None;
        for (name, value) in sent.iter().filter(|(name, _)| !stays_behind(name)) {
            if name == COOKIE {
                // HTTP/2 splits the line, and HTTP/1.1 apps expect it whole (RFC 9113 §8.2.3).
                let join = |earlier: Cow<'_, [u8]>| [&*earlier, value.as_bytes()].join(&b"; "[..]).into();
                cookie_line = Some(cookie_line.map_or(value.as_bytes().into(), join));
            } else if !headers::speaks_for_the_gate(name.as_str())
                && name != X_SETUP_CODE
                && !self.carries_our_secret(name, value, admission)
            {
                emit(name, value);
            }
        }
        let apps_own = cookie_line
            .map(|line| cookies::without(&line, |name| self.is_our_cookie(name)).unwrap_or_else(|| line.into_owned()));
        if let Some(line) = apps_own.filter(|line| !line.is_empty()) {
            emit(&COOKIE, &headers::value(line));
        }
        for (name, value) in IDENTITY.iter().zip(admission.identity_headers()) {
            value.into_iter().for_each(|value| emit(name, &value));
        }
    }

    /// The query without our tokens, or `None` if it held nothing else. A key is taken out even where it
    /// does not count, so that it stays out of the app's logs.
    pub fn query_for_app<'q>(&self, query: &'q str, admission: &Admission) -> Option<Cow<'q, str>> {
        const NAMES: [&str; 4] = ["token", "access_token", "apiKey", "api_key"];
        let is_secret = |pair: &&str| {
            NAMES.iter().filter_map(|name| query_value(pair, name)).any(|token| self.is_ours(&token, admission))
        };
        if !query.split('&').any(|pair| is_secret(&pair)) {
            return Some(query.into());
        }
        let kept = query.split('&').filter(|pair| !is_secret(pair)).collect::<Vec<_>>().join("&");
        (!kept.is_empty()).then(|| kept.into())
    }
}

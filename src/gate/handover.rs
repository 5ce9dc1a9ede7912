//! What the app gets of an admitted request: none of our secrets, no forged identity, and the real one.

use std::borrow::Cow;

use http::header::{AUTHORIZATION, CONNECTION, COOKIE, HOST, REFERER, UPGRADE};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::auth_scheme::{Carrier, Source};
use super::headers::{self, IDENTITY, X_CSRF_TOKEN};
use super::upgrade::Upgrade;
use super::{Admission, Gate, cookie, forgeable};
use crate::model::cookies;

/// Query parameters in which one way or another of reading requests takes a token.
const TOKEN_PARAMETERS: [&str; 4] = ["token", "access_token", "apiKey", "api_key"];

impl Gate {
    /// Gives each header that the app should get to `emit`. `stays_behind` can hold back any that the client
    /// sent, but not the identity, which comes last.
    pub fn headers_for_app(
        &self,
        sent: &HeaderMap,
        admission: &Admission,
        stays_behind: impl Fn(&HeaderName) -> bool,
        mut emit: impl FnMut(&HeaderName, &HeaderValue),
    ) {
        // RFC 9110 §7.6.1. If `Connection` went on, the next hop would drop whatever it names, our identity included.
        let is_usual =
            |option: &&[u8]| option.eq_ignore_ascii_case(b"keep-alive") || option.eq_ignore_ascii_case(b"te");
        let options: Vec<&[u8]> = headers::items(sent, &CONNECTION).filter(|option| !is_usual(option)).collect();
        let is_for_this_hop = |name: &HeaderName| {
            let is_named = name != HOST && options.iter().any(|option| option.eq_ignore_ascii_case(name.as_ref()));
            is_named || name == CONNECTION || name == UPGRADE
        };
        let is_forged = |name: &str| {
            forgeable::is_forgeable(name) && !(admission.is_vouched_for && forgeable::is_a_proxys_to_send(name))
        };
        let mut cookie_line: Option<Cow<'_, [u8]>> = None;
        for (name, value) in sent.iter().filter(|(name, _)| !stays_behind(name) && !is_for_this_hop(name)) {
            if name == COOKIE {
                // HTTP/2 splits the line, and HTTP/1.1 apps expect it whole (RFC 9113 §8.2.3).
                let join = |earlier: Cow<'_, [u8]>| [&*earlier, value.as_bytes()].join(&b"; "[..]).into();
                cookie_line = Some(cookie_line.map_or(value.as_bytes().into(), join));
            } else if name == REFERER {
                self.referer_for_app(value, admission).into_iter().for_each(|value| emit(name, &value));
            } else if !self.carries_our_secret(name, value, admission) && !is_forged(name.as_str()) {
                emit(name, value);
            }
        }
        if let Some(line) = cookie_line.and_then(|line| self.cookies_for_app(line, admission)) {
            emit(&COOKIE, &line);
        }
        if admission.upgrade == Upgrade::Handshake {
            emit(&CONNECTION, &HeaderValue::from_static("upgrade"));
            emit(&UPGRADE, &HeaderValue::from_static("websocket"));
        }
        for (name, value) in IDENTITY.iter().zip(admission.identity_headers()) {
            value.into_iter().for_each(|value| emit(name, &value));
        }
    }

    /// Whether this value of the header `name` carries a secret of ours.
    pub fn carries_our_secret(&self, name: &HeaderName, value: &HeaderValue, admission: &Admission) -> bool {
        let mut sources = self.auth_scheme.sources.iter().chain(&self.own_auth_scheme.sources);
        if name == AUTHORIZATION || sources.any(|source| source.carrier.header() == Some(name)) {
            return self.is_or_holds_secret(value.as_bytes(), admission);
        }
        let is_our_csrf_token = || {
            let session = admission.principal.as_ref().and_then(|principal| principal.session_id());
            session.zip(value.to_str().ok()).is_some_and(|(id, sent)| self.engine.context.csrf_token(id).matches(sent))
        };
        self.holds_secret(value.as_bytes(), admission) || (name == X_CSRF_TOKEN && is_our_csrf_token())
    }

    fn cookies_for_app(&self, line: Cow<'_, [u8]>, admission: &Admission) -> Option<HeaderValue> {
        let is_ours = |name: &[u8], value: &[u8]| {
            self.is_our_cookie(name) || self.holds_secret(name, admission) || self.holds_secret(value, admission)
        };
        let kept = cookies::without(&line, is_ours).unwrap_or_else(|| line.into_owned());
        (!kept.is_empty()).then(|| headers::value(kept))
    }

    /// Cookies ignore ports, so another instance's session can arrive here too. No app gets either.
    fn is_our_cookie(&self, name: &[u8]) -> bool {
        let is_source = |source: &Source| matches!(&source.carrier, Carrier::Cookie(own) if own.as_bytes() == name);
        name.starts_with(cookie::SESSION_PREFIX.as_bytes())
            || self.app_sources.iter().any(is_source)
            || self.auth_scheme.private_cookies.iter().any(|own| own.as_bytes() == name)
    }

    /// The address of one of our own pages can hold a setup code, a link's token or a pairing code.
    fn referer_for_app<'v>(&self, sent: &'v HeaderValue, admission: &Admission) -> Option<Cow<'v, HeaderValue>> {
        let kept = match String::from_utf8_lossy(sent.as_bytes()).split_once('?') {
            Some((page, query))
                if page.contains(&self.settings().own_path("/"))
                    || self.query_for_app(query, admission).as_deref() != Some(query) =>
            {
                Cow::Owned(headers::value(page.to_owned()))
            }
            _ => Cow::Borrowed(sent),
        };
        (!self.holds_secret(kept.as_bytes(), admission)).then_some(kept)
    }

    /// The query without our tokens, or `None` if it held nothing else. A key is taken out even where it
    /// does not count, so that it stays out of the app's logs.
    pub fn query_for_app<'q>(&self, query: &'q str, admission: &Admission) -> Option<Cow<'q, str>> {
        let is_secret = |pair: &&str| {
            let mut tokens =
                form_urlencoded::parse(pair.as_bytes()).filter(|(name, _)| TOKEN_PARAMETERS.contains(&&**name));
            self.holds_secret(pair.as_bytes(), admission)
                || tokens.any(|(_, token)| self.is_or_holds_secret(token.as_bytes(), admission))
        };
        if !query.split('&').any(|pair| is_secret(&pair)) {
            return Some(query.into());
        }
        let kept = query.split('&').filter(|pair| !is_secret(pair)).collect::<Vec<_>>().join("&");
        (!kept.is_empty()).then(|| kept.into())
    }
}

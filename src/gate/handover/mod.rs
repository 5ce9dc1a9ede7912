//! What the app gets of an admitted request: none of our secrets, no forged identity, and the real one.

pub mod forgeable;
mod secrets;

use std::borrow::Cow;

use http::header::{AUTHORIZATION, CONNECTION, COOKIE, HOST, REFERER, UPGRADE};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::auth_scheme::{Carrier, Source};
use super::headers::{self, IDENTITY, X_CSRF_TOKEN};
use super::product::Introduction;
use super::visit::upgrade::Upgrade;
use super::{Admission, Gate, cookie, mcp};
use crate::model::app::AppHeader;
use crate::model::cookies;

/// Query parameters in which one way or another of reading requests takes a token.
const TOKEN_PARAMETERS: [&str; 4] = ["token", "access_token", "apiKey", "api_key"];

/// Who gets the headers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Recipient {
    App,
    /// A proxy that asked for a verdict. Anyone who can send requests through it may be able to read the answer, so
    /// it gets none of the app's secrets.
    Proxy,
}

impl Admission<'_> {
    /// The app's own `headers`, for a known caller.
    pub fn own_headers(&self, recipient: Recipient) -> impl Iterator<Item = (&AppHeader, HeaderValue)> {
        let gets_secrets = recipient == Recipient::App && !self.is_left_to_product();
        let is_given = move |header: &&AppHeader| {
            (gets_secrets || !header.may_be_secret()) && !(self.has_only_our_word() && header.name == AUTHORIZATION)
        };
        let given = self.app.route.headers.iter().filter(|_| self.principal.is_some()).filter(is_given);
        given.map(|header| {
            let mut value = headers::value(header.render(&self.identity_headers()));
            value.set_sensitive(true);
            (header, value)
        })
    }

    pub fn is_left_to_product(&self) -> bool {
        matches!(self.introduction, Introduction::LeftToProduct)
    }

    fn has_only_our_word(&self) -> bool {
        matches!(self.introduction, Introduction::Only(_))
    }

    /// Whether the app would take the client's header `name` for one of its own `headers`, or for our word.
    fn is_reserved(&self, name: &HeaderName) -> bool {
        if self.has_only_our_word() && name == AUTHORIZATION {
            return true;
        }
        let is_left_to_caller = || {
            let goes_without_ours = self.principal.is_none() || self.is_left_to_product();
            goes_without_ours && name == AUTHORIZATION && self.app.leaves_authorization_to_strangers
        };
        self.app.reserved_headers.iter().any(|own| headers::is_spelled(name.as_str(), own)) && !is_left_to_caller()
    }

    /// The client's cookies with the app's own in place of any that have their names.
    fn with_own_cookies(&self, sent: Option<HeaderValue>, recipient: Recipient) -> Option<HeaderValue> {
        if self.app.reserved_cookies.is_empty() {
            return sent;
        }
        let sent = sent.as_ref().map_or(&[][..], HeaderValue::as_bytes);
        let is_reserved = |name: &[u8], _: &[u8]| self.app.reserved_cookies.iter().any(|own| own == name);
        let kept = cookies::without(sent, is_reserved).unwrap_or_else(|| sent.to_vec());
        let own = self.own_headers(recipient).find(|(header, _)| header.is_cookie());
        let added = own.as_ref().map_or(&[][..], |(_, value)| value.as_bytes());
        joined_cookies(&kept, added)
    }
}

fn joined_cookies(first: &[u8], last: &[u8]) -> Option<HeaderValue> {
    let parts: Vec<&[u8]> = [first, last].into_iter().filter(|part| !part.is_empty()).collect();
    (!parts.is_empty()).then(|| headers::value(parts.join(&b"; "[..])))
}

impl Gate {
    /// Gives each header that the app should get to `emit`. `stays_behind` can hold back any that the client
    /// sent, but not the identity, which comes last.
    pub fn headers_for_app(
        &self,
        sent: &HeaderMap,
        admission: &Admission<'_>,
        recipient: Recipient,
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
        let goes_on = |name: &HeaderName| !stays_behind(name) && !is_for_this_hop(name) && !admission.is_reserved(name);
        let mut cookie_line: Option<Cow<'_, [u8]>> = None;
        for (name, value) in sent.iter().filter(|(name, _)| goes_on(name)) {
            if name == COOKIE {
                // HTTP/2 splits the line, and HTTP/1.1 apps expect it whole (RFC 9113 §8.2.3).
                let join = |earlier: Cow<'_, [u8]>| [&*earlier, value.as_bytes()].join(&b"; "[..]).into();
                cookie_line = Some(cookie_line.map_or(value.as_bytes().into(), join));
            } else if name == REFERER {
                self.referer_for_app(value, admission).into_iter().for_each(|value| emit(name, &value));
            } else if !self.carries_our_secret(name, value, admission) && !is_forged(name.as_str()) {
                match admission.mcp.filter(|_| recipient == Recipient::App) {
                    Some(_) => mcp::header_for_server(name, value).into_iter().for_each(|value| emit(name, &value)),
                    None => emit(name, value),
                }
            }
        }
        let cookie_line = cookie_line.and_then(|line| self.cookies_for_app(line, admission));
        let mut cookie_line = admission.with_own_cookies(cookie_line, recipient);
        match admission.introduction.credential().filter(|_| recipient == Recipient::App) {
            Some((name, cookie)) if name == COOKIE => {
                cookie_line =
                    joined_cookies(cookie_line.as_ref().map_or(&[], HeaderValue::as_bytes), cookie.as_bytes());
            }
            Some((name, value)) => emit(name, value),
            None => {}
        }
        if let Some(line) = cookie_line {
            emit(&COOKIE, &line);
        }
        if admission.lost_its_token() {
            self.auth_scheme.product.sign_of_a_token.iter().for_each(|name| emit(name, &HeaderValue::from_static("-")));
        }
        if admission.upgrade == Upgrade::Handshake {
            emit(&CONNECTION, &HeaderValue::from_static("upgrade"));
            emit(&UPGRADE, &HeaderValue::from_static("websocket"));
        }
        for (name, value) in IDENTITY.iter().zip(admission.identity_headers()) {
            value.into_iter().for_each(|value| emit(name, &value));
        }
        for (header, value) in admission.own_headers(recipient).filter(|(header, _)| !header.is_cookie()) {
            emit(&header.name, &value);
        }
    }

    /// Whether this value of the header `name` carries a secret of ours.
    pub fn carries_our_secret(&self, name: &HeaderName, value: &HeaderValue, admission: &Admission<'_>) -> bool {
        if self.credential_headers.contains(name) {
            return self.is_or_holds_secret(value.as_bytes(), admission);
        }
        let is_our_csrf_token = || {
            let session = admission.principal.as_ref().and_then(|principal| principal.session_id());
            session.zip(value.to_str().ok()).is_some_and(|(id, sent)| self.engine.context.csrf_token(id).matches(sent))
        };
        self.holds_secret(value.as_bytes(), admission) || (name == X_CSRF_TOKEN && is_our_csrf_token())
    }

    fn cookies_for_app(&self, line: Cow<'_, [u8]>, admission: &Admission<'_>) -> Option<HeaderValue> {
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
    fn referer_for_app<'v>(&self, sent: &'v HeaderValue, admission: &Admission<'_>) -> Option<Cow<'v, HeaderValue>> {
        // The strict reading is much the faster.
        let text =
            std::str::from_utf8(sent.as_bytes()).map_or_else(|_| String::from_utf8_lossy(sent.as_bytes()), Cow::from);
        let is_ours =
            |page: &str| page.contains(&self.settings().prefix) && page.contains(&self.settings().own_path("/"));
        let kept = match text.split_once('?') {
            Some((page, query)) if is_ours(page) || self.query_for_app(query, admission).as_deref() != Some(query) => {
                Cow::Owned(headers::value(page.to_owned()))
            }
            _ => Cow::Borrowed(sent),
        };
        (!self.holds_secret(kept.as_bytes(), admission)).then_some(kept)
    }

    /// The query without our tokens, or `None` if it held nothing else. A key is taken out even where it
    /// does not count, so that it stays out of the app's logs.
    pub fn query_for_app<'q>(&self, query: &'q str, admission: &Admission<'_>) -> Option<Cow<'q, str>> {
        let is_secret = |pair: &&str| {
            let name = pair.bytes().position(|byte| byte == b'=').and_then(|end| pair.get(..end)).unwrap_or(pair);
            let is_worth_decoding = TOKEN_PARAMETERS.contains(&name) || name.contains('%');
            let mut tokens = form_urlencoded::parse(if is_worth_decoding { pair.as_bytes() } else { b"" })
                .filter(|(name, _)| TOKEN_PARAMETERS.contains(&&**name));
            let is_read_by_product = |name: &str| {
                let mut carriers = self.auth_scheme.sources.iter().map(|source| &source.carrier);
                admission.has_only_our_word()
                    && carriers.any(|carrier| matches!(carrier, Carrier::Query(own) if *own == name))
            };
            self.holds_secret(pair.as_bytes(), admission)
                || tokens.any(|(name, token)| {
                    is_read_by_product(&name) || self.is_or_holds_secret(token.as_bytes(), admission)
                })
        };
        if !query.split('&').any(|pair| is_secret(&pair)) {
            return Some(query.into());
        }
        let kept = query.split('&').filter(|pair| !is_secret(pair)).collect::<Vec<_>>().join("&");
        (!kept.is_empty()).then(|| kept.into())
    }
}

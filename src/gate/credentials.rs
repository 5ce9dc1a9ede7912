//! Finding a credential in a request, and taking it out again before the app sees it.

use std::borrow::Cow;

use data_encoding::BASE64;
use http::header::{AUTHORIZATION, COOKIE};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Uri};

use super::headers::{self, IDENTITY};
use super::profile::{Carrier, Fallback, Profile, Source};
use super::{Admission, Gate, Visit, cookie};
use crate::engine::{Offer, Principal, is_own_token};
use crate::model::cookies;
use crate::model::error::{Code, Error, Result};
use crate::model::secret::Digest;

/// A request cannot make the gate look up more tokens than this per source.
const MOST_TOKENS: usize = 4;

/// A token that was recognised. Only those in a format that is not ours need remembering.
#[derive(Clone, Copy)]
pub(super) struct Place(Digest);

pub struct Presented<'g> {
    pub principal: Principal,
    pub carrier: &'g Carrier,
}

impl Presented<'_> {
    pub fn is_cookie(&self) -> bool {
        matches!(self.carrier, Carrier::Cookie(_))
    }

    /// Whether a browser would attach this credential by itself, even for another site's page.
    pub fn is_ambient(&self) -> bool {
        matches!(self.carrier, Carrier::Cookie(_) | Carrier::BasicPassword)
    }
}

fn after_scheme<'v>(value: &'v HeaderValue, scheme: &str) -> Option<&'v str> {
    let (sent, rest) = value.as_bytes().split_at_checked(scheme.len())?;
    sent.eq_ignore_ascii_case(scheme.as_bytes()).then(|| std::str::from_utf8(rest.trim_ascii()).ok())?
}

/// Some clients have only a username field to put a key in.
fn basic_password(value: &HeaderValue) -> Option<String> {
    let pair = String::from_utf8(BASE64.decode(after_scheme(value, "basic ")?.as_bytes()).ok()?).ok()?;
    let (user, password) = pair.split_once(':')?;
    Some(if password.is_empty() || is_own_token(user) { user } else { password }.to_owned())
}

fn query_value<'q>(pair: &'q str, name: &str) -> Option<Cow<'q, str>> {
    form_urlencoded::parse(pair.as_bytes()).next().filter(|(found, _)| found == name).map(|(_, value)| value)
}

impl Carrier {
    fn header(&self) -> Option<&HeaderName> {
        static AUTHORIZATION_HEADER: HeaderName = AUTHORIZATION;
        match self {
            Self::Bearer | Self::BasicPassword => Some(&AUTHORIZATION_HEADER),
            Self::Header(name) => Some(name),
            Self::Cookie(_) | Self::Query(_) => None,
        }
    }

    fn token_in<'v>(&self, value: &'v HeaderValue) -> Option<Cow<'v, str>> {
        match self {
            Self::Bearer => after_scheme(value, "bearer ").map(Cow::from),
            Self::BasicPassword => basic_password(value).map(Cow::from),
            _ => Some(String::from_utf8_lossy(value.as_bytes().trim_ascii())),
        }
        .filter(|token| !token.is_empty())
    }

    /// The `position`th token that the request has here.
    fn token<'v>(&self, visit: &Visit<'v>, position: usize) -> Option<Cow<'v, str>> {
        match self {
            Self::Cookie(name) => cookie::all(visit.headers, name).nth(position).map(Cow::from),
            Self::Query(name) => {
                let pairs = visit.query.filter(|_| visit.websocket)?.split('&');
                pairs.filter_map(|pair| query_value(pair, name)).filter(|token| !token.is_empty()).nth(position)
            }
            _ => visit.headers.get_all(self.header()?).iter().filter_map(|value| self.token_in(value)).nth(position),
        }
    }
}

impl Gate {
    pub(super) async fn authenticate<'g>(
        &self,
        visit: &Visit<'_>,
        profile: &Profile,
        sources: &'g [Source],
        recognised: &mut Option<Place>,
    ) -> Result<Presented<'g>> {
        let has_cookie =
            |source: &Source| matches!(source.carrier, Carrier::Cookie(_)) && source.carrier.token(visit, 0).is_some();
        if profile.forbids_mixing && visit.headers.contains_key(AUTHORIZATION) && profile.sources.iter().any(has_cookie)
        {
            return Err(Code::Csrf.saying("Send either the cookies or an Authorization header, not both."));
        }
        let mut failure: Option<Error> = None;
        for source in sources {
            for position in 0..MOST_TOKENS {
                let Some(token) = source.carrier.token(visit, position) else { break };
                let is_cookie = matches!(source.carrier, Carrier::Cookie(_));
                let is_foreign = !is_cookie && !is_own_token(&token);
                // Beside our cookie, a foreign token is the app's own, and must not count as a guess at ours.
                let is_for_app =
                    is_foreign && profile.fallback == Fallback::IfForeign && sources.iter().any(has_cookie);
                let offer =
                    Offer { token: &token, accept: source.accept, client: visit.client, may_be_chosen: !is_for_app };
                let verified = self.engine.verify(&offer).await;
                if is_foreign && verified.as_ref().err().is_none_or(|error| error.kind() != Code::InvalidToken) {
                    *recognised = Some(Place(Digest::of(&token)));
                }
                let error = match verified {
                    Ok(principal) => return Ok(Presented { principal, carrier: &source.carrier }),
                    Err(error) => error,
                };
                // A browser may hold a stale cookie beside a good one of the same name.
                let goes_on = is_cookie
                    || profile.fallback == Fallback::Always
                    || (profile.fallback == Fallback::IfForeign && is_foreign);
                if !goes_on || error.status().is_server_error() {
                    return Err(error);
                }
                failure = failure.filter(|first| first.kind() != Code::InvalidToken).or(Some(error));
            }
        }
        Err(failure.unwrap_or_else(|| Code::NoAuth.because("no credential")))
    }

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
        tokens.any(|token| self.is_ours(&token, admission))
    }

    /// Cookies ignore ports, so another instance's session can arrive here too. No app gets either.
    fn is_our_cookie(&self, name: &[u8]) -> bool {
        let is_source = |source: &Source| matches!(&source.carrier, Carrier::Cookie(own) if own.as_bytes() == name);
        name.starts_with(cookie::SESSION_PREFIX.as_bytes())
            || self.app_sources.iter().any(is_source)
            || self.profile.private_cookies.iter().any(|own| own.as_bytes() == name)
    }

    /// Removes our credentials and any forged identity, then adds the real identity.
    pub fn prepare_for_app(&self, parts: &mut Parts, admission: &Admission) {
        let is_secret = |name: &HeaderName, value: &HeaderValue| self.carries_our_secret(name, value, admission);
        let affected: Vec<HeaderName> = parts
            .headers
            .iter()
            .filter(|(name, value)| headers::speaks_for_the_gate(name.as_str()) || is_secret(name, value))
            .map(|(name, _)| name.clone())
            .collect();
        for name in affected {
            let is_apps =
                |value: &&HeaderValue| !headers::speaks_for_the_gate(name.as_str()) && !is_secret(&name, value);
            let kept: Vec<HeaderValue> = parts.headers.get_all(&name).iter().filter(is_apps).cloned().collect();
            parts.headers.remove(&name);
            parts.headers.extend(kept.into_iter().map(|value| (name.clone(), value)));
        }
        self.remove_cookies(&mut parts.headers);
        self.remove_query_tokens(&mut parts.uri, admission);
        for (name, value) in IDENTITY.into_iter().zip(admission.identity_headers()) {
            parts.headers.extend(value.map(|value| (name, value)));
        }
    }

    /// Also joins the lines, which HTTP/2 splits and HTTP/1.1 apps expect as one (RFC 9113 §8.2.3).
    fn remove_cookies(&self, headers: &mut HeaderMap) {
        let lines: Vec<&[u8]> = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
        let joined: Cow<'_, [u8]> = match lines.as_slice() {
            [] => return,
            [only] => (*only).into(),
            several => several.join(&b"; "[..]).into(),
        };
        let remaining = match cookies::without(&joined, |name| self.is_our_cookie(name)) {
            Some(remaining) => remaining,
            None if lines.len() == 1 => return,
            None => joined.into_owned(),
        };
        if remaining.is_empty() {
            headers.remove(COOKIE);
        } else {
            headers.insert(COOKIE, headers::value(remaining));
        }
    }

    /// A key put in the query is taken out even where it does not count, so that it stays out of the app's logs.
    pub fn remove_query_tokens(&self, uri: &mut Uri, admission: &Admission) {
        const NAMES: [&str; 4] = ["token", "access_token", "apiKey", "api_key"];
        let Some(query) = uri.query() else { return };
        let is_secret = |pair: &&str| {
            NAMES.iter().filter_map(|name| query_value(pair, name)).any(|token| self.is_ours(&token, admission))
        };
        if !query.split('&').any(|pair| is_secret(&pair)) {
            return;
        }
        let kept = query.split('&').filter(|pair| !is_secret(pair)).collect::<Vec<_>>().join("&");
        let mut pieces = uri.clone().into_parts();
        pieces.path_and_query = format!("{}{}{kept}", uri.path(), if kept.is_empty() { "" } else { "?" }).parse().ok();
        *uri = Uri::from_parts(pieces).unwrap_or_default();
    }
}

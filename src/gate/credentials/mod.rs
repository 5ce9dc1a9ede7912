//! Finding a credential in a request.

pub mod authorization;

use std::borrow::Cow;

use http::header::{ACCEPT, AUTHORIZATION};
use http::{HeaderName, HeaderValue, Method};

use super::auth_scheme::{AuthScheme, Carrier, Fallback, Source};
use super::visit::upgrade::Upgrade;
use super::{Gate, Visit, cookie};
use crate::engine::{Offer, Principal, is_own_token};
use crate::model::error::{Code, Error, Result};
use crate::model::secret::Digest;
use authorization::{after_scheme, basic_key, first_of_joined};

/// A request cannot make the gate look up more tokens than this per source.
pub(super) const MOST_TOKENS: usize = 4;

/// A token that was recognised. Only those in a format that is not ours need remembering.
#[derive(Clone, Copy)]
pub(super) struct Place(pub Digest);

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

/// People type their account's password into git and DAV clients. It is never checked, so every name gets these words.
fn not_a_key(error: Error) -> Error {
    if error.kind() != Code::InvalidToken {
        return error;
    }
    error
        .reworded(
            "That password is not an API key. Enter a key as the password; an account's password does not work here.",
        )
        .because("the Basic password is not an API key; a key goes there, and an account's password is never accepted")
}

fn query_value<'q>(pair: &'q str, name: &str) -> Option<Cow<'q, str>> {
    form_urlencoded::parse(pair.as_bytes()).next().filter(|(found, _)| found == name).map(|(_, value)| value)
}

/// A browser says so in `Accept`. Scripts that copy its requests often do not, and then the path has to.
fn asks_for_events(visit: &Visit<'_>) -> bool {
    let accepts_them = visit.text(&ACCEPT).is_some_and(|kinds| kinds.contains("text/event-stream"));
    visit.method == Method::GET && (accepts_them || visit.path.decoded().ends_with("/events"))
}

impl Carrier {
    pub(super) fn is_query(&self) -> bool {
        matches!(self, Self::Query(_) | Self::StreamQuery(_))
    }

    pub(super) fn header(&self) -> Option<&HeaderName> {
        static AUTHORIZATION_HEADER: HeaderName = AUTHORIZATION;
        match self {
            Self::Bearer | Self::BasicPassword => Some(&AUTHORIZATION_HEADER),
            Self::Header(name) => Some(name),
            Self::Cookie(_) | Self::Query(_) | Self::StreamQuery(_) => None,
        }
    }

    fn token_in<'v>(&self, value: &'v HeaderValue) -> Option<Cow<'v, str>> {
        let token = |bytes: &'v [u8]| match std::str::from_utf8(bytes) {
            Ok(text) => Cow::from(first_of_joined(text)),
            Err(_) => authorization::text(bytes.to_vec()).into(),
        };
        match self {
            Self::Bearer => after_scheme(value.as_bytes(), "bearer").map(token),
            Self::BasicPassword => basic_key(value.as_bytes()).map(Cow::from),
            _ => Some(token(value.as_bytes().trim_ascii())),
        }
        .filter(|token| !token.is_empty())
    }

    /// The `position`th token that the request has here.
    pub(super) fn token<'v>(&self, visit: &Visit<'v>, position: usize) -> Option<Cow<'v, str>> {
        match self {
            Self::Cookie(name) => cookie::all(visit.headers, name).nth(position).map(Cow::from),
            Self::Query(name) | Self::StreamQuery(name) => {
                let is_a_stream = || matches!(self, Self::StreamQuery(_)) && asks_for_events(visit);
                let pairs = visit.query.filter(|_| visit.upgrade == Upgrade::Handshake || is_a_stream())?.split('&');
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
        scheme: &AuthScheme,
        sources: &'g [Source],
        recognised: &mut Option<Place>,
    ) -> Result<Presented<'g>> {
        scheme.check_unmixed(visit.headers)?;
        let has_cookie =
            |source: &Source| matches!(source.carrier, Carrier::Cookie(_)) && source.carrier.token(visit, 0).is_some();
        let mut failure: Option<Error> = None;
        for source in sources {
            for position in 0..MOST_TOKENS {
                let Some(token) = source.carrier.token(visit, position) else { break };
                let is_cookie = matches!(source.carrier, Carrier::Cookie(_));
                let is_foreign = !is_cookie && !is_own_token(&token);
                // Beside our cookie, a foreign token is the app's own, and must not count as a guess at ours.
                let is_for_app = is_foreign && scheme.fallback == Fallback::IfForeign && sources.iter().any(has_cookie);
                // Any site can open a WebSocket from its visitor's address, and must not spend their guesses.
                let is_from_afar = source.carrier.is_query() && !self.knows_origin(visit, scheme);
                let may_be_chosen = !is_for_app && !is_from_afar;
                let offer = Offer { token: &token, accept: source.accept, client: visit.client, may_be_chosen };
                let verified = self.engine.verifier.verify(&offer).await;
                if is_foreign && verified.as_ref().err().is_none_or(|error| error.kind() != Code::InvalidToken) {
                    *recognised = Some(Place(Digest::of(&token)));
                }
                let error = match verified {
                    Ok(principal) => return Ok(Presented { principal, carrier: &source.carrier }),
                    Err(error) if is_foreign && !is_for_app && source.carrier == Carrier::BasicPassword => {
                        not_a_key(error)
                    }
                    Err(error) => error,
                };
                // A browser may hold a stale cookie beside a good one of the same name, in either order (RFC 6265 §4.2.2).
                let goes_on = is_cookie
                    || scheme.fallback == Fallback::Always
                    || (scheme.fallback == Fallback::IfForeign && is_foreign);
                if !goes_on || error.status().is_server_error() {
                    return Err(error);
                }
                failure = failure.filter(|first| first.kind() != Code::InvalidToken).or(Some(error));
            }
        }
        Err(failure.unwrap_or_else(|| Code::NoAuth.because("no credential")))
    }
}

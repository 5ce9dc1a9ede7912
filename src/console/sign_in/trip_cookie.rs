//! The cookie in which a browser keeps its trip to a provider. Each trip has its own, so that two tabs can sign in.

use std::time::Duration;

use http::HeaderValue;
use http::header::COOKIE;

use crate::console::ui::page::{Page, with_query};
use crate::console::ui::wording::NOT_SENT;
use crate::engine::{Errand, Trip};
use crate::gate::cookie::{self, CookieSpec, SESSION_PREFIX};
use crate::model::cookies;
use crate::model::error::Result;
use crate::model::secret::{Digest, Secret};

/// For all of a browser's trips together. Browsers drop a cookie of over 4 KiB, and proxies refuse a long header.
const ROOM: usize = 3000;

/// How much of the state's digest is in the cookie's name.
const DIGITS: usize = 10;

/// It begins as the session cookie's name does, so no app is given it.
fn prefix() -> String {
    format!("{SESSION_PREFIX}_provider_")
}

fn name_for(state: &str) -> String {
    format!("{}{}", prefix(), Digest::of(state).to_hex().get(..DIGITS).unwrap_or_default())
}

/// The name, if [`name_for`] could have made it.
fn as_a_trips(name: &[u8]) -> Option<&str> {
    let name = std::str::from_utf8(name).ok()?;
    let end = name.strip_prefix(&prefix())?;
    (end.len() == DIGITS && end.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(name)
}

/// `Lax`, because the browser comes back from another site.
fn set(page: &Page, name: &str, value: &str, lifetime: Duration) -> Result<HeaderValue> {
    let spec = CookieSpec { name, path: &page.url("/"), same_site: ::cookie::SameSite::Lax, http_only: true };
    Ok(page.call.gate.set_cookie(&page.call.visit()?, spec, value, lifetime))
}

/// Gives up the least that it has to: first an interrupted form, then the query of the way back, then the way back.
fn seal_to_fit(page: &Page, trip: &mut Trip) -> Result<Secret> {
    loop {
        let sealed = trip.seal(&page.engine().context)?;
        match &mut trip.errand {
            _ if sealed.expose().len() <= ROOM || trip.next.is_empty() => return Ok(sealed),
            Errand::Confirm { interrupted: form @ Some(_), .. } => {
                (*form, trip.next) = (None, with_query(trip.next.clone(), [("done", NOT_SENT)]));
            }
            _ => trip.next.truncate(trip.next.find(['?', '#']).unwrap_or(0)),
        }
    }
}

/// The `Set-Cookie` values that keep this trip, and drop the oldest ones for which there is no more room.
pub fn keep(page: &Page, trip: &mut Trip) -> Result<Vec<HeaderValue>> {
    let sealed = seal_to_fit(page, trip)?;
    let mut used = sealed.expose().len();
    let mut changes = vec![set(page, &name_for(&trip.state), sealed.expose(), Trip::LIFETIME)?];
    let sent = page.call.parts.headers.get_all(COOKIE).iter().flat_map(|line| cookies::sizes(line.as_bytes()));
    let trips: Vec<_> = sent.filter_map(|(name, size)| Some((as_a_trips(name)?, size))).collect();
    // Browsers list older cookies first (RFC 6265 §5.4).
    for (name, size) in trips.into_iter().rev() {
        used += size;
        if used > ROOM && changes.len() <= 8 {
            changes.push(set(page, name, "", Duration::ZERO)?);
        }
    }
    Ok(changes)
}

/// Empty if the browser has none for this state.
pub fn read<'p>(page: &'p Page, state: &str) -> &'p str {
    cookie::all(&page.call.parts.headers, &name_for(state)).next().unwrap_or_default()
}

pub fn clear(page: &Page, state: &str) -> Result<HeaderValue> {
    set(page, &name_for(state), "", Duration::ZERO)
}

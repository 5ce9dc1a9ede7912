//! Reading and setting cookies.

use std::time::Duration;

use cookie::{Cookie, SameSite};
use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue};

use super::{Gate, Visit, headers};
use crate::engine::{Engine, SignedIn};
use crate::model::cookies;

pub const SESSION_PREFIX: &str = "latch_session";

/// Cookies ignore ports, so each installation's name ends in part of its id, and two on one host do not collide.
pub fn session_name(engine: &Engine) -> String {
    let suffix: String = engine.context.instance_id.chars().rev().take(6).collect();
    engine.settings().cookie_name.clone().unwrap_or_else(|| format!("{SESSION_PREFIX}_{suffix}"))
}

pub fn all<'h>(headers: &'h HeaderMap, name: &str) -> impl Iterator<Item = &'h str> {
    headers.get_all(COOKIE).iter().flat_map(move |line| cookies::values(line.as_bytes(), name))
}

#[derive(Clone, Copy)]
pub struct CookieSpec<'a> {
    pub name: &'a str,
    pub path: &'a str,
    pub same_site: SameSite,
    pub http_only: bool,
}

impl<'a> CookieSpec<'a> {
    /// `HttpOnly`, `SameSite=Strict`, for every path.
    pub const fn strict(name: &'a str) -> Self {
        Self { name, path: "/", same_site: SameSite::Strict, http_only: true }
    }
}

impl Gate {
    pub fn cookie_name(&self) -> &str {
        &self.cookie_name
    }

    pub fn cookie_is_secure(&self, visit: &Visit<'_>) -> bool {
        self.settings().cookie_secure.unwrap_or(visit.https)
    }

    /// A host outside `cookie.domain` gets a cookie of its own, and so does the console's host.
    pub(super) fn cookie_domain(&self, visit: &Visit<'_>) -> Option<&str> {
        let behind_proxy = visit.host.is_internal() && self.settings().public_url.is_some();
        let covers = |domain: &&str| (visit.host.is_within(domain) || behind_proxy) && !self.is_console_host(visit);
        self.settings().cookie_domain.as_deref().filter(covers)
    }

    /// A `Set-Cookie` value.
    pub fn set_cookie(&self, visit: &Visit<'_>, spec: CookieSpec<'_>, value: &str, lifetime: Duration) -> HeaderValue {
        self.cookie_for(self.cookie_domain(visit), visit, spec, value, lifetime)
    }

    fn cookie_for(
        &self,
        domain: Option<&str>,
        visit: &Visit<'_>,
        spec: CookieSpec<'_>,
        value: &str,
        lifetime: Duration,
    ) -> HeaderValue {
        let mut cookie = Cookie::build((spec.name, value))
            .path(spec.path)
            .http_only(spec.http_only)
            .same_site(spec.same_site)
            .secure(self.cookie_is_secure(visit))
            .max_age(lifetime.try_into().unwrap_or_default());
        if let Some(domain) = domain {
            cookie = cookie.domain(domain);
        }
        headers::value(cookie.to_string())
    }

    /// The console's host sets a cookie of its own, but is sent the shared one too.
    pub fn clear_cookie(&self, visit: &Visit<'_>, spec: CookieSpec<'_>) -> Vec<HeaderValue> {
        let shared = self.settings().cookie_domain.as_deref();
        let also_sent = shared.filter(|domain| self.is_console_host(visit) && visit.host.is_within(domain));
        let domains = std::iter::once(self.cookie_domain(visit)).chain(also_sent.map(Some));
        domains.map(|domain| self.cookie_for(domain, visit, spec, "", Duration::ZERO)).collect()
    }

    /// `Lax`, so that a link from another site arrives signed in.
    fn session_spec(&self) -> CookieSpec<'_> {
        CookieSpec { same_site: SameSite::Lax, ..CookieSpec::strict(&self.cookie_name) }
    }

    pub fn set_session_cookie(&self, visit: &Visit<'_>, signed_in: &SignedIn) -> HeaderValue {
        self.set_cookie(visit, self.session_spec(), signed_in.token.expose(), signed_in.lifetime)
    }

    pub fn clear_session_cookie(&self, visit: &Visit<'_>) -> HeaderMap {
        self.clear_cookie(visit, self.session_spec()).into_iter().map(|cleared| (SET_COOKIE, cleared)).collect()
    }
}

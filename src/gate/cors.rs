//! CORS by allow-list (the Fetch standard, §3.3). It is off unless origins are listed or a dialect has its own.

use http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, AUTHORIZATION, ORIGIN, VARY,
};
use http::{HeaderMap, HeaderValue, Method};

use super::origin::NULL;
use super::{Gate, Visit, headers};
use crate::model::app::App;
use crate::model::error::{Code, Result};
use crate::model::pattern::{Case, Pattern};
use crate::model::settings::below;

const METHODS: &str = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";
const READ_BY_CLIENTS: &str = "Retry-After, WWW-Authenticate, Mcp-Session-Id";

#[derive(Clone, Default)]
pub struct CorsPolicy {
    /// Origins allowed beside the listed ones. They may send tokens, but never cookies.
    pub also_allows: Option<fn(&str) -> bool>,
    /// Refuse other origins outright, and answer every OPTIONS here, with or without an `Origin`.
    pub is_strict: bool,
    /// Makes `Access-Control-Allow-Headers` from the headers asked for. By default they are all allowed.
    pub allowed_headers: Option<fn(&[&str]) -> String>,
    pub forbids_authorization: bool,
    /// Public paths that a page of any origin may call.
    pub any_origin_paths: Vec<Pattern>,
}

/// What CORS adds to the answer.
#[derive(Default)]
pub struct Cors {
    headers: Option<Box<HeaderMap>>,
    /// The request is answered with these headers and 204, and goes no further.
    pub is_preflight: bool,
}

impl Cors {
    /// For what OAuth and MCP clients call, which may run in any page. With `*`, a browser sends no cookie.
    pub fn for_any_origin(visit: &Visit<'_>) -> Self {
        let mut headers = HeaderMap::new();
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
        headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(READ_BY_CLIENTS));
        let is_preflight = visit.method == Method::OPTIONS && visit.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD);
        if is_preflight {
            describe_allowed_requests(visit, &CorsPolicy::default(), &mut headers);
        }
        Self { headers: Some(Box::new(headers)), is_preflight }
    }

    pub fn apply(self, response: &mut HeaderMap) {
        let Some(headers) = self.headers else { return };
        for (name, value) in &*headers {
            if name == VARY || name == ACCESS_CONTROL_EXPOSE_HEADERS {
                response.append(name, value.clone());
            } else {
                response.insert(name, value.clone());
            }
        }
    }
}

impl Gate {
    /// `app` is `None` under Doorlatch's own prefix. A dialect's extra origins count only in its own app.
    pub fn cors(&self, visit: &Visit<'_>, app: Option<&App>) -> Result<Cors> {
        let is_for_mcp = app.and_then(|app| app.mcp.as_ref()).is_some_and(|server| server.endpoint.is(&visit.path));
        if is_for_mcp && visit.text(&ORIGIN).is_some_and(|origin| !self.is_listed_origin(origin)) {
            return Ok(Cors::for_any_origin(visit));
        }
        let policy = &app.map_or(&self.own_auth_scheme, |app| self.reading_for(app).0).cors;
        let is_off = self.settings().allowed_origins.is_empty() && policy.any_origin_paths.is_empty();
        if is_off && !policy.is_strict && !policy.forbids_authorization {
            return Ok(Cors::default());
        }
        // Our own page needs no grant, and one to `null` would be a grant to every sandboxed frame.
        let origin = visit.text(&ORIGIN).filter(|origin| *origin != NULL || !self.is_own_origin(visit, origin));
        let foreign = origin.filter(|origin| !self.is_own_origin(visit, origin));
        if foreign.is_some() && policy.forbids_authorization && visit.headers.contains_key(AUTHORIZATION) {
            return Err(Code::Csrf.saying("A page of another origin cannot send an Authorization header."));
        }
        let is_listed = origin.is_some_and(|origin| self.is_listed_origin(origin));
        let is_allowed = is_listed
            || origin.zip(policy.also_allows).is_some_and(|(origin, allows)| foreign.is_none() || allows(origin));
        if policy.is_strict && foreign.is_some() && !is_allowed {
            return Err(Code::OriginNotAllowed.into());
        }
        let products_path = app.and_then(|app| below(visit.path.decoded(), &app.dialect_mount));
        let is_for_anyone = products_path
            .is_some_and(|own| policy.any_origin_paths.iter().any(|path| path.matches(own, Case::Exact).is_some()));

        let mut headers = HeaderMap::new();
        headers.insert(VARY, HeaderValue::from_static("Origin"));
        let granted = match visit.headers.get(ORIGIN) {
            Some(origin) if is_allowed => Some(origin.clone()),
            Some(_) if is_for_anyone => Some(HeaderValue::from_static("*")),
            _ => None,
        };
        let asks = granted.is_some() && visit.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD);
        let is_preflight = visit.method == Method::OPTIONS && (asks || policy.is_strict);
        if let Some(granted) = granted {
            headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, granted);
            let exposed = if is_for_mcp { READ_BY_CLIENTS } else { "Retry-After" };
            headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(exposed));
        }
        if is_listed {
            headers.insert(ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
        }
        if is_preflight {
            describe_allowed_requests(visit, policy, &mut headers);
        }
        Ok(Cors { headers: Some(Box::new(headers)), is_preflight })
    }
}

fn describe_allowed_requests(visit: &Visit<'_>, policy: &CorsPolicy, answer: &mut HeaderMap) {
    let is_allowed = |name: &&str| {
        let is_forbidden = policy.forbids_authorization && name.eq_ignore_ascii_case("authorization");
        !matches!(*name, "" | "*") && !is_forbidden
    };
    let asked: Vec<&str> = visit
        .text(&ACCESS_CONTROL_REQUEST_HEADERS)
        .unwrap_or_default()
        .split(',')
        .map(str::trim)
        .filter(is_allowed)
        .collect();
    let allowed = match policy.allowed_headers {
        Some(choose) => choose(&asked),
        None if asked.is_empty() => "Content-Type, X-CSRF-Token".into(),
        None => asked.join(", "),
    };
    let unusual =
        visit.text(&ACCESS_CONTROL_REQUEST_METHOD).filter(|method| !METHODS.split(", ").any(|usual| usual == *method));
    answer.insert(
        ACCESS_CONTROL_ALLOW_METHODS,
        headers::value(unusual.map_or_else(|| METHODS.into(), |method| format!("{METHODS}, {method}"))),
    );
    answer.insert(ACCESS_CONTROL_ALLOW_HEADERS, headers::value(allowed));
    answer.insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600"));
    answer.append(VARY, HeaderValue::from_static("Access-Control-Request-Method, Access-Control-Request-Headers"));
}

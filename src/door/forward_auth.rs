//! Forward auth: another proxy describes a request, and gets the gate's verdict on it.
//!
//! Each endpoint reads one family of headers and never falls back to another, because a proxy passes on
//! whatever the client sent under the names that it does not set itself.

use axum::body::Body;
use axum::response::Response;
use http::header::LOCATION;
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::{Door, with_cors};
use crate::gate::headers::{
    self, IDENTITY, X_FORWARDED_HOST, X_FORWARDED_METHOD, X_FORWARDED_PROTO, X_FORWARDED_URI, X_ORIGINAL_METHOD,
    X_ORIGINAL_URL,
};
use crate::gate::visit::{Described, authority};
use crate::gate::{Admission, Peer, Visit};
use crate::model::error::{Code, Error, Result};
use crate::model::host::is_https;

/// nginx understands only 401 and 403, so any other status travels in this header.
const REAL_STATUS: HeaderName = HeaderName::from_static("latch-status");

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Proxy<'a> {
    /// Caddy, Traefik and HAProxy.
    Forwarded,
    Nginx,
    /// With the path of the request that it asks about.
    Envoy(&'a str),
}

impl<'a> Proxy<'a> {
    /// The endpoint at this path below the prefix.
    pub fn at(route: &'a str) -> Option<Self> {
        match route.strip_prefix("/verify")? {
            "" => Some(Self::Forwarded),
            "/nginx" => Some(Self::Nginx),
            rest => rest.strip_prefix("/envoy").map(Self::Envoy),
        }
    }
}

fn misconfigured(cause: String) -> Error {
    Code::UntrustedProxy.saying("The proxy's check is incomplete. Doorlatch's log says what to change.").because(cause)
}

fn required<'h>(headers: &'h HeaderMap, name: &HeaderName) -> Result<&'h str> {
    let mut values = headers.get_all(name).iter();
    match (values.next().and_then(|value| std::str::from_utf8(value.as_bytes()).ok()), values.next()) {
        (Some(value), None) if !value.is_empty() => Ok(value),
        _ => Err(misconfigured(format!(
            "the check needs exactly one {name} header; set it in the proxy, as `doorlatch snippet` shows"
        ))),
    }
}

fn scheme(text: &str) -> Result<bool> {
    is_https(text)
        .ok_or_else(|| misconfigured("the scheme in the check is not http or https; see `doorlatch snippet`".into()))
}

impl<'a> Proxy<'a> {
    fn method(self, parts: &Parts) -> Result<Method> {
        let named = match self {
            Self::Forwarded => required(&parts.headers, &X_FORWARDED_METHOD)?,
            Self::Nginx => required(&parts.headers, &X_ORIGINAL_METHOD)?,
            Self::Envoy(_) => return Ok(parts.method.clone()),
        };
        named.parse().map_err(|_| Code::Malformed.saying("The request's method is not valid."))
    }

    fn describe(self, parts: &'a Parts, method: &'a Method) -> Result<Described<'a>> {
        let headers = &parts.headers;
        let (https, authority, target) = match self {
            Self::Forwarded => (
                scheme(required(headers, &X_FORWARDED_PROTO)?)?,
                required(headers, &X_FORWARDED_HOST)?,
                required(headers, &X_FORWARDED_URI)?,
            ),
            Self::Nginx => {
                let (named, rest) = required(headers, &X_ORIGINAL_URL)?.split_once("://").unwrap_or_default();
                let (authority, target) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                (scheme(named)?, authority, target)
            }
            Self::Envoy(path) => {
                let whole = parts.uri.path_and_query().map_or("", |whole| whole.as_str());
                let target = whole.get(parts.uri.path().len() - path.len()..).unwrap_or_default();
                let https = headers.contains_key(X_FORWARDED_PROTO) && scheme(required(headers, &X_FORWARDED_PROTO)?)?;
                (https, authority(parts)?, target)
            }
        };
        Ok(Described { method, https, authority, target })
    }
}

impl Door {
    pub(super) async fn verify(&self, proxy: Proxy<'_>, parts: &Parts, peer: Peer) -> Response {
        let mut response =
            self.judge(proxy, parts, peer).await.unwrap_or_else(|error| self.refuse_unreadable(parts, peer, error));
        let status = response.status();
        if proxy == Proxy::Nginx && !matches!(status, StatusCode::OK | StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)
        {
            *response.status_mut() =
                if status.is_redirection() { StatusCode::UNAUTHORIZED } else { StatusCode::FORBIDDEN };
            response.headers_mut().insert(REAL_STATUS, status.as_u16().into());
        }
        response
    }

    async fn judge(&self, proxy: Proxy<'_>, parts: &Parts, peer: Peer) -> Result<Response> {
        if !self.settings().trusted_proxies.contains(peer.address) {
            let address = peer.address.to_canonical();
            return Err(Code::UntrustedProxy
                .because(format!("{address} is not a trusted proxy; if it is yours, add --trusted-proxy {address}")));
        }
        let method = proxy.method(parts)?;
        let visit = Visit::described(self.settings(), &parts.headers, peer, proxy.describe(parts, &method)?)?;
        let cors = match self.gate.cors(&visit, false) {
            // A proxy hands only refusals to the client, so a listed origin's preflight is left to the app.
            Ok(cors) if cors.is_preflight => return Ok(allowed(&Admission::anonymous())),
            Ok(cors) => cors,
            Err(error) => return Ok(self.deny(&visit, error)),
        };
        Ok(match self.gate.decide(&visit).await {
            Ok(admission) => {
                self.gate.engine.traffic.count_allowed();
                allowed(&admission)
            }
            Err(error) => with_cors(self.deny(&visit, error), cors),
        })
    }

    fn deny(&self, visit: &Visit<'_>, error: Error) -> Response {
        self.record(visit, &error);
        let mut response = self.turn_away(visit, error, true);
        if let Some(location) = response.headers_mut().get_mut(LOCATION)
            && let Some(path) = location.to_str().ok().filter(|location| location.starts_with('/'))
        {
            *location = headers::value(format!("{}{path}", visit.origin()));
        }
        response
    }
}

/// All four headers are always there, so that a proxy which copies them overwrites any that the client sent.
fn allowed(admission: &Admission) -> Response {
    let mut response = Response::new(Body::empty());
    for (name, value) in IDENTITY.into_iter().zip(admission.identity_headers()) {
        response.headers_mut().insert(name, value.unwrap_or(HeaderValue::from_static("")));
    }
    response
}

//! Forward auth: another proxy describes a request, and gets the gate's verdict on it.
//!
//! Each endpoint reads one family of headers and never falls back to another, because a proxy passes on
//! whatever the client sent under the names that it does not set itself.

use axum::body::Body;
use axum::response::Response;
use http::header::{AUTHORIZATION, CONTENT_TYPE, COOKIE, LOCATION};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::{Door, redirect, with_cors};
use crate::gate::headers::{
    self, IDENTITY, X_API_KEY, X_FORWARDED_HOST, X_FORWARDED_METHOD, X_FORWARDED_PROTO, X_FORWARDED_URI,
    X_ORIGINAL_METHOD, X_ORIGINAL_URL,
};
use crate::gate::visit::{Described, authority};
use crate::gate::{Admission, Peer, Visit};
use crate::model::error::{Code, Error, Result};
use crate::model::host::is_https;

/// nginx understands only 401 and 403 and drops the body, so a refusal also travels in these two.
const REAL_STATUS: HeaderName = HeaderName::from_static("latch-status");
const REAL_BODY: HeaderName = HeaderName::from_static("latch-body");
/// nginx has 4 KiB for all of an answer's headers, unless it is given more.
const LONGEST_REAL_BODY: usize = 1024;

/// Asks for what is left of [`Door::CARRIERS`] once our credentials are out. No page's script can send a `Sec-`
/// header, so none can use this to read the app's `HttpOnly` cookies through a proxy that exposes the check.
const STRIP: HeaderName = HeaderName::from_static("sec-latch-strip");
/// Envoy keeps a header that the answer lacks, unless this names it.
const ENVOY_REMOVES: HeaderName = HeaderName::from_static("x-envoy-auth-headers-to-remove");

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Proxy {
    /// Caddy, Traefik and HAProxy.
    Forwarded,
    Nginx,
    /// With the length of the path that it asks about, which ends the check's own.
    Envoy(usize),
}

impl Proxy {
    /// The endpoint at this path below the prefix.
    pub fn at(route: &str) -> Option<Self> {
        match route.strip_prefix("/verify")? {
            "" => Some(Self::Forwarded),
            "/nginx" => Some(Self::Nginx),
            rest => rest.strip_prefix("/envoy").map(|path| Self::Envoy(path.len())),
        }
    }
}

fn misconfigured(cause: String) -> Error {
    Code::UntrustedProxy.saying("The proxy's check is incomplete. Doorlatch's log says what to change.").because(cause)
}

/// The one value of each of `names`. A single pass costs less than hashing each name to look it up.
fn required<'h, const N: usize>(headers: &'h HeaderMap, names: [&HeaderName; N]) -> Result<[&'h str; N]> {
    let mut found = [None; N];
    for (sent, value) in headers {
        if let Some((_, slot)) = names.iter().zip(&mut found).find(|(name, _)| **name == sent) {
            // A repeated header is as bad as an empty one.
            *slot = Some(if slot.is_some() { "" } else { std::str::from_utf8(value.as_bytes()).unwrap_or_default() });
        }
    }
    let values = found.map(Option::unwrap_or_default);
    match names.iter().zip(values).find(|(_, value)| value.is_empty()) {
        None => Ok(values),
        Some((name, _)) => Err(misconfigured(format!(
            "the check needs exactly one {name} header; set it in the proxy, as `doorlatch snippet` shows"
        ))),
    }
}

fn method(name: &str) -> Result<Method> {
    name.parse().map_err(|_| Code::Malformed.saying("The request's method is not valid."))
}

fn scheme(text: &str) -> Result<bool> {
    is_https(text)
        .ok_or_else(|| misconfigured("the scheme in the check is not http or https; see `doorlatch snippet`".into()))
}

impl Proxy {
    fn describe(self, parts: &Parts) -> Result<(Method, Described<'_>)> {
        let headers = &parts.headers;
        let (method, https, authority, target) = match self {
            Self::Forwarded => {
                let family = [&X_FORWARDED_METHOD, &X_FORWARDED_PROTO, &X_FORWARDED_HOST, &X_FORWARDED_URI];
                let [named, proto, authority, target] = required(headers, family)?;
                (method(named)?, scheme(proto)?, authority, target)
            }
            Self::Nginx => {
                let [named, url] = required(headers, [&X_ORIGINAL_METHOD, &X_ORIGINAL_URL])?;
                let (proto, rest) = url.split_once("://").unwrap_or_default();
                let (authority, target) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                (method(named)?, scheme(proto)?, authority, target)
            }
            Self::Envoy(path_length) => {
                let whole = parts.uri.path_and_query().map_or("", |whole| whole.as_str());
                let target = whole.get(parts.uri.path().len() - path_length..).unwrap_or_default();
                let https = headers.contains_key(X_FORWARDED_PROTO)
                    && required(headers, [&X_FORWARDED_PROTO]).and_then(|[proto]| scheme(proto))?;
                (parts.method.clone(), https, authority(parts)?, target)
            }
        };
        Ok((method, Described { https, authority, target }))
    }
}

/// An admission, or the answer in its place.
type Verdict = std::result::Result<Admission, Response>;

impl Door {
    /// Every header that holds a credential, in any dialect.
    pub const CARRIERS: [HeaderName; 4] = [COOKIE, AUTHORIZATION, X_API_KEY, HeaderName::from_static("x-milady-token")];

    pub async fn verify(&self, proxy: Proxy, parts: Parts, peer: Peer) -> Response {
        let refusal = match self.judge(proxy, &parts, peer).await {
            Ok(Ok(admission)) => return self.allow(proxy, parts.headers, &admission),
            Ok(Err(refusal)) => refusal,
            Err(error) => self.refuse_unreadable(&parts, peer, error),
        };
        if proxy == Proxy::Nginx { Box::pin(refusal_for_nginx(refusal)).await } else { refusal }
    }

    async fn judge(&self, proxy: Proxy, parts: &Parts, peer: Peer) -> Result<Verdict> {
        if !self.settings().trusted_proxies.contains(peer.address) {
            let address = peer.address.to_canonical();
            return Err(Code::UntrustedProxy
                .because(format!("{address} is not a trusted proxy; if it is yours, add --trusted-proxy {address}")));
        }
        let (method, described) = proxy.describe(parts)?;
        let visit = Visit::described(self.settings(), &method, described, &parts.headers, peer)?;
        if self.routes.realm_of(self.settings(), &visit).is_some() {
            let cause = "this path is Doorlatch's own; have the proxy send it here, as `doorlatch snippet` shows";
            return Ok(Err(self.deny(&visit, misconfigured(cause.into()))));
        }
        if self.gate.is_console_host(&visit) {
            return Ok(Err(redirect(format!("{}{}", visit.origin(), self.settings().own_path("/")))));
        }
        // A preflight gets no pass here, since anyone can make one up and many apps answer OPTIONS as they do GET.
        // The printed configs send it to Doorlatch itself.
        let cors = match self.gate.cors(&visit, false) {
            Ok(cors) => cors,
            Err(error) => return Ok(Err(self.deny(&visit, error))),
        };
        Ok(self.gate.decide(&visit).await.map_err(|error| with_cors(self.deny(&visit, error), cors)))
    }

    /// All four identity headers are always there, so that a proxy which copies them overwrites any that the
    /// client sent.
    fn allow(&self, proxy: Proxy, sent: HeaderMap, admission: &Admission) -> Response {
        self.gate.engine.traffic.count_allowed();
        let mut answer = if sent.keys().any(|name| name == STRIP) {
            self.what_the_app_may_see(proxy, &sent, admission)
        } else {
            emptied(sent)
        };
        for (name, value) in IDENTITY.into_iter().zip(admission.identity_headers()) {
            answer.append(name, value.unwrap_or(HeaderValue::from_static("")));
        }
        let mut response = Response::new(Body::empty());
        *response.headers_mut() = answer;
        response
    }

    fn what_the_app_may_see(&self, proxy: Proxy, sent: &HeaderMap, admission: &Admission) -> HeaderMap {
        let (mut for_app, mut answer) = (HeaderMap::with_capacity(sent.len()), HeaderMap::new());
        self.gate.headers_for_app(sent, admission, |_| false, |name, value| _ = for_app.append(name, value.clone()));
        for name in Self::CARRIERS {
            answer.extend(for_app.get_all(&name).iter().map(|value| (name.clone(), value.clone())));
        }
        if matches!(proxy, Proxy::Envoy(_)) {
            let is_gone = |name: &&HeaderName| !for_app.contains_key(*name) && !IDENTITY.contains(name);
            let gone: Vec<&str> = sent.keys().filter(is_gone).map(HeaderName::as_str).collect();
            answer.insert(ENVOY_REMOVES, headers::value(gone.join(",")));
        }
        answer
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

/// hyper reads the next request into the answer's map, so one allocation serves a whole connection.
fn emptied(mut headers: HeaderMap) -> HeaderMap {
    headers.clear();
    headers
}

/// The body is repeated in a header: JSON as it is, and a page as its one message.
async fn refusal_for_nginx(response: Response) -> Response {
    let (mut head, body) = response.into_parts();
    let is_json =
        head.headers.get(CONTENT_TYPE).is_some_and(|kind| kind.to_str().is_ok_and(|kind| kind.contains("json")));
    let text = match axum::body::to_bytes(body, LONGEST_REAL_BODY).await {
        Ok(json) if is_json => json,
        _ => {
            head.headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
            head.extensions.get::<Error>().map_or("", Error::message).to_owned().into()
        }
    };
    head.headers.insert(REAL_BODY, headers::value(text.clone()));
    head.headers.insert(REAL_STATUS, head.status.as_u16().into());
    let needs_login = head.status.is_redirection() || head.status == StatusCode::UNAUTHORIZED;
    head.status = if needs_login { StatusCode::UNAUTHORIZED } else { StatusCode::FORBIDDEN };
    Response::from_parts(head, text.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gate::profile::Carrier;
    use crate::model::settings::Settings;

    #[test]
    fn every_header_that_a_dialect_reads_can_be_stripped() {
        for source in crate::dialect::ALL.iter().flat_map(|dialect| dialect.profile(&Settings::default()).sources) {
            if let Carrier::Header(name) = source.carrier {
                assert!(Door::CARRIERS.contains(&name), "{name}");
            }
        }
    }
}

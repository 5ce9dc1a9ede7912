//! Forward auth: another proxy describes a request, and gets the gate's verdict on it.
//!
//! Each endpoint reads one family of headers and never falls back to another, because a proxy passes on
//! whatever the client sent under the names that it does not set itself.

use axum::body::Body;
use axum::response::Response;
use http::header::{CONTENT_TYPE, LOCATION};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::promise::Promise;
use super::{Dispatcher, redirect, with_cors};
use crate::console::BarePage;
use crate::gate::access::Access;
use crate::gate::access::traffic::Notice;
use crate::gate::handover::Recipient;
use crate::gate::headers::{
    self, IDENTITY, X_FORWARDED_HOST, X_FORWARDED_METHOD, X_FORWARDED_PROTO, X_FORWARDED_URI, X_ORIGINAL_METHOD,
    X_ORIGINAL_URL,
};
use crate::gate::visit::{Described, authority};
use crate::gate::{Admission, Peer, Visit};
use crate::model::app::AppHeader;
use crate::model::error::{Code, Error, Result};
use crate::model::host::is_https;
use crate::model::oauth::well_known::WellKnown;

/// nginx understands only 401 and 403 and drops the body, so a refusal also travels in these two.
const REAL_STATUS: HeaderName = HeaderName::from_static("latch-status");
const REAL_BODY: HeaderName = HeaderName::from_static("latch-body");
/// The answer is for no shared cache although the caller has no name, because their address let them in.
const PRIVATE: HeaderName = HeaderName::from_static("latch-private");
/// nginx has 4 KiB for all of an answer's headers, unless it is given more.
const LONGEST_REAL_BODY: usize = 2048;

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
    /// Whether `name` is in a check only to describe the request.
    pub(super) fn describes_with(self, name: &HeaderName) -> bool {
        match self {
            Self::Forwarded => name == X_FORWARDED_METHOD || name == X_FORWARDED_URI,
            Self::Nginx => name == X_ORIGINAL_METHOD || name == X_ORIGINAL_URL,
            Self::Envoy(_) => false,
        }
    }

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

/// An admission, with how to strip the request if the proxy asked, or else the answer in its place.
type Verdict<'a> = std::result::Result<(Admission<'a>, Option<Box<HeaderMap>>), Response>;

impl Dispatcher {
    /// `on_admission` is called only if the answer lets the request through.
    pub async fn verify(
        &self,
        access: &Access,
        proxy: Proxy,
        parts: Parts,
        peer: Peer,
        on_admission: impl FnOnce(&Visit<'_>, &Admission<'_>),
    ) -> Response {
        let refusal = match self.judge(access, proxy, &parts, peer, on_admission).await {
            Ok(Ok((admission, None))) => return self.allow(access, emptied(parts.headers), &admission),
            Ok(Ok((admission, Some(stripping)))) => return self.allow(access, *stripping, &admission),
            Ok(Err(refusal)) => refusal,
            Err(error) => self.refuse_unreadable(&parts, peer, error),
        };
        if proxy == Proxy::Nginx { Box::pin(refusal_for_nginx(refusal)).await } else { refusal }
    }

    async fn judge<'a>(
        &self,
        access: &'a Access,
        proxy: Proxy,
        parts: &Parts,
        peer: Peer,
        on_admission: impl FnOnce(&Visit<'_>, &Admission<'_>),
    ) -> Result<Verdict<'a>> {
        if !self.settings().trusted_proxies.contains(peer.address) {
            let address = peer.address.to_canonical();
            return Err(Code::UntrustedProxy
                .because(format!("{address} is not a trusted proxy; if it is yours, add --trusted-proxy {address}")));
        }
        let (method, described) = proxy.describe(parts)?;
        let visit = Visit::described(self.settings(), &method, described, &parts.headers, peer)?;
        let app = access.app_of(&visit);
        let document = WellKnown::at(&self.settings().prefix, access.apps(), &visit.host, visit.path.decoded());
        if document.is_some() || self.routes.realm_of(self.settings(), app, &visit).is_some() {
            let cause = "this path is Doorlatch's own; have the proxy send it here, as `doorlatch snippet` shows";
            return Ok(Err(self.deny(&visit, misconfigured(cause.into()))));
        }
        if self.gate.is_console_host(&visit) {
            return Ok(Err(redirect(format!("{}{}", visit.origin(), self.settings().own_path("/")))));
        }
        // A preflight gets no pass here, since anyone can make one up and many apps answer OPTIONS as they do GET.
        // The printed configs send it to Doorlatch itself.
        let cors = match self.gate.cors(&visit, Some(app)) {
            Ok(cors) => cors,
            Err(error) => return Ok(Err(self.deny(&visit, error))),
        };
        let promise = Promise::made_in(visit.headers);
        let decided = self.gate.decide(access, app, &visit).await;
        if let Some(target) = decided.as_ref().ok().and_then(|admission| self.slash_redirect(&visit, admission)) {
            return Ok(Err(redirect(format!("{}{target}", visit.origin()))));
        }
        let verdict = decided.and_then(|admission| {
            let Some(promise) = promise else { return Ok((admission, None)) };
            promise.check_leads_to(app)?;
            let stripping = self.how_to_strip(proxy, promise, &visit, &admission)?;
            Ok((admission, Some(Box::new(stripping))))
        });
        let verdict = verdict.inspect(|(admission, _)| on_admission(&visit, admission));
        Ok(verdict.map_err(|error| with_cors(self.deny(&visit, error), cors)))
    }

    /// All four identity headers are always there, so that a proxy which copies them overwrites any that the
    /// client sent.
    fn allow(&self, access: &Access, mut answer: HeaderMap, admission: &Admission<'_>) -> Response {
        self.count_allowed(access, admission.app);
        for (name, value) in IDENTITY.into_iter().zip(admission.identity_headers()) {
            answer.append(name, value.unwrap_or(HeaderValue::from_static("")));
        }
        if !admission.app.route.headers.is_empty() || admission.introduction.credential().is_some() {
            add_own_headers(access, admission, &mut answer);
        }
        if admission.rests_on_address() && self.gate.answer_is_private(admission) {
            answer.insert(PRIVATE, HeaderValue::from_static("1"));
        }
        let mut response = Response::new(Body::empty());
        *response.headers_mut() = answer;
        response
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

/// Those that only describe the caller. As with the identity, they are there even if they are empty.
fn add_own_headers(access: &Access, admission: &Admission<'_>, answer: &mut HeaderMap) {
    let app = admission.app;
    for header in app.route.headers.iter().filter(|header| !header.may_be_secret()) {
        answer.insert(&header.name, HeaderValue::from_static(""));
    }
    admission.own_headers(Recipient::Proxy).for_each(|(header, value)| _ = answer.insert(&header.name, value));
    if (app.route.headers.iter().any(AppHeader::may_be_secret) || admission.introduction.credential().is_some())
        && access.traffic.is_news(app.position, Notice::SecretWithheld)
    {
        tracing::warn!(
            app = app.name,
            "a check's answer never holds a header that may be a secret, so the app goes without it; \
             have the proxy hand this app's requests to Doorlatch, as `doorlatch snippet` shows"
        );
    }
}

/// hyper reads the next request into the answer's map, so one allocation serves a whole connection.
fn emptied(mut headers: HeaderMap) -> HeaderMap {
    headers.clear();
    headers
}

/// The body is repeated in a header: a page in its bare form, and what is too long as its one message.
async fn refusal_for_nginx(response: Response) -> Response {
    let (mut head, body) = response.into_parts();
    let is_json =
        head.headers.get(CONTENT_TYPE).is_some_and(|kind| kind.to_str().is_ok_and(|kind| kind.contains("json")));
    let (body, is_one_line) =
        head.extensions.remove::<BarePage>().map_or((body, is_json), |page| (page.0.into(), true));
    let text = match axum::body::to_bytes(body, LONGEST_REAL_BODY).await {
        Ok(whole) if is_one_line => whole,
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

//! A request as the visitor made it, whichever proxies it passed on the way.

pub mod browser;
pub mod upgrade;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use http::header::{HOST, USER_AGENT};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Version};

use super::headers::{X_FORWARDED_FOR, X_FORWARDED_HOST, X_FORWARDED_PORT, X_FORWARDED_PROTO};
use crate::engine::Client;
use crate::model::audience::Audience;
use crate::model::error::{Code, Result};
use crate::model::host::{self, Host, Origin};
use crate::model::method_override::Overrides;
use crate::model::path::{Delivery, RequestPath};
use crate::model::settings::{Settings, below};
use upgrade::Upgrade;

/// The other end of the connection.
#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub address: IpAddr,
    pub tls: bool,
}

impl Peer {
    /// From the listener, or from axum in an embedding app. With neither, all callers share one address
    /// that is neither local nor trusted.
    pub fn of(parts: &Parts) -> Self {
        parts.extensions.get::<Self>().copied().unwrap_or_else(|| {
            let connected = parts.extensions.get::<axum::extract::ConnectInfo<SocketAddr>>();
            Self { address: connected.map_or(Ipv4Addr::UNSPECIFIED.into(), |info| info.0.ip()), tls: false }
        })
    }
}

pub struct Visit<'a> {
    pub method: &'a Method,
    pub https: bool,
    pub host: Host<'a>,
    pub path: RequestPath<'a>,
    pub query: Option<&'a str>,
    pub headers: &'a HeaderMap,
    pub client: IpAddr,
    pub upgrade: Upgrade,
    /// Whether the headers that describe the client are a trusted proxy's word.
    pub is_vouched_for: bool,
    /// A proxy described it, and wants a verdict.
    pub is_a_check: bool,
    /// The [`authority`] of the request itself, or the one that a proxy described.
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the binary reads it"))]
    pub sent_host: &'a str,
    /// The path from which [`path`](Self::path) can be worked out again.
    pub sent_path: (&'a str, Delivery),
}

/// What a proxy says about a request that it wants a verdict on.
pub struct Described<'a> {
    pub https: bool,
    pub authority: &'a str,
    pub target: &'a str,
}

/// The `Host` of a request, as sent. RFC 9112 §3.2.2 puts the request target's own authority first.
pub fn authority(parts: &Parts) -> Result<&str> {
    let mut hosts = parts.headers.get_all(HOST).iter();
    match (parts.uri.authority(), hosts.next(), hosts.next()) {
        (_, _, Some(_)) => Err(Code::Malformed.saying("The request has more than one Host header.")),
        (Some(authority), ..) => Ok(authority.as_str()),
        (None, Some(host), _) => Ok(std::str::from_utf8(host.as_bytes()).unwrap_or_default()),
        // HTTP/1.0 had no `Host`, and load balancers still probe that way.
        (None, None, _) if parts.version == Version::HTTP_10 => Ok("unnamed.invalid"),
        (None, None, _) => Ok(""),
    }
}

/// The last item of a header that each proxy appends to: the one that the nearest proxy wrote.
fn nearest(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get_all(name).iter().next_back()?.to_str().unwrap_or_default().rsplit(',').next().map(str::trim)
}

impl<'a> Visit<'a> {
    /// A request that came to Doorlatch itself.
    pub fn direct(settings: &Settings, parts: &'a Parts, peer: Peer, delivery: Delivery) -> Result<Self> {
        let headers = &parts.headers;
        let is_vouched_for = settings.trusted_proxies.contains(peer.address);
        let from_proxy = |name: HeaderName| is_vouched_for.then(|| nearest(headers, name)).flatten();
        let sent = authority(parts)?;
        let host = Host::parse(from_proxy(X_FORWARDED_HOST).unwrap_or(sent))?;
        let https = from_proxy(X_FORWARDED_PROTO)
            .and_then(host::is_https)
            .unwrap_or_else(|| peer.tls || is_behind_https(settings, &host));
        Ok(Self {
            method: &parts.method,
            https,
            host,
            path: RequestPath::parse(parts.uri.path(), delivery)?,
            query: parts.uri.query(),
            headers,
            client: client(settings, peer, headers),
            upgrade: Upgrade::of(&parts.method, headers),
            is_vouched_for,
            is_a_check: false,
            sent_host: sent,
            sent_path: (parts.uri.path(), delivery),
        })
    }

    /// A request that a trusted proxy asks about. The proxy will forward the path as the client sent it.
    pub fn described(
        settings: &Settings,
        method: &'a Method,
        request: Described<'a>,
        headers: &'a HeaderMap,
        peer: Peer,
    ) -> Result<Self> {
        let (path, query) =
            request.target.split_once('?').map_or((request.target, None), |(path, query)| (path, Some(query)));
        Ok(Self {
            method,
            https: request.https,
            host: Host::parse(request.authority)?,
            path: RequestPath::parse(path, Delivery::AsSent)?,
            query,
            headers,
            client: client(settings, peer, headers),
            upgrade: Upgrade::described(method, headers)?,
            // A check repeats the client's own headers.
            is_vouched_for: false,
            is_a_check: true,
            sent_host: request.authority,
            sent_path: (path, Delivery::AsSent),
        })
    }

    pub fn could_open_websocket(&self) -> bool {
        self.upgrade != Upgrade::None
    }

    pub fn text(&self, name: &HeaderName) -> Option<&'a str> {
        self.headers.get(name).map(|value| std::str::from_utf8(value.as_bytes()).unwrap_or("\u{fffd}"))
    }

    pub fn origin(&self) -> Origin {
        Origin::new(self.https, &self.host)
    }

    /// The port that a trusted proxy says the visitor used.
    pub(super) fn forwarded_port(&self) -> Option<u16> {
        nearest(self.headers, X_FORWARDED_PORT).filter(|_| self.is_vouched_for)?.parse().ok()
    }

    /// The normalised path, and the query as sent.
    pub fn target(&self) -> String {
        match self.query {
            Some(query) => format!("{}?{query}", self.path.normalised()),
            None => self.path.normalised().to_owned(),
        }
    }

    /// Of a request for one of Doorlatch's own routes.
    pub fn caller(&self, settings: &Settings) -> Client {
        let is_native = below(self.path.decoded(), &settings.prefix).is_some();
        Client {
            address: self.client,
            user_agent: self.text(&USER_AGENT).map(str::to_owned),
            audience: if is_native { Audience::Native } else { Audience::Dialect },
        }
    }

    /// A form's body can name one too, but bodies are not read.
    pub(super) fn method_overrides(&self) -> Result<Vec<Method>> {
        let mut found = Overrides::default();
        self.headers.iter().try_for_each(|(name, value)| found.note_header(name.as_str(), value.as_bytes()))?;
        self.query.into_iter().try_for_each(|query| found.note_query(query))?;
        Ok(found.0)
    }
}

/// The visitor's address.
pub fn client(settings: &Settings, peer: Peer, headers: &HeaderMap) -> IpAddr {
    // Looked up only if a trusted proxy is there to have sent them.
    let lines = std::iter::once_with(|| headers.get_all(X_FORWARDED_FOR)).flatten();
    settings.trusted_proxies.client(peer.address, lines.map(HeaderValue::as_bytes))
}

/// An https `public_url` speaks for its own host and for a proxy's name for us, but not for a visit by LAN address.
fn is_behind_https(settings: &Settings, host: &Host<'_>) -> bool {
    settings.public_url.as_ref().is_some_and(|public| {
        let shares_login = settings.cookie_domain.as_ref().is_some_and(|domain| host.is_within(domain));
        public.https && (public.host.name() == host.name() || host.is_internal() || shares_login)
    })
}

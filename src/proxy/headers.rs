//! The headers that a proxy must change, and no others.

use std::net::IpAddr;

use http::header::{CONNECTION, CONTENT_LENGTH, HOST, TE, TRANSFER_ENCODING, UPGRADE};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use crate::gate::headers::{
    X_FORWARDED_FOR, X_FORWARDED_HOST, X_FORWARDED_PROTO, is_spelled, lists, remove_where, value,
};
use crate::gate::visit::authority;
use crate::gate::{Peer, Visit};
use crate::model::error::{Code, Result};

const X_REAL_IP: HeaderName = HeaderName::from_static("x-real-ip");
const X_FORWARDED_PREFIX: HeaderName = HeaderName::from_static("x-forwarded-prefix");

/// RFC 9110 §7.6.1: the fixed hop-by-hop fields, and any that `Connection` names.
pub fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let connection: Vec<HeaderValue> = headers.get_all(CONNECTION).iter().cloned().collect();
    let named = |name: &str| {
        let mut options = connection.iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
        options.any(|option| option.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
    };
    // RFC 9112 §6.3: with both, the length is the one that is wrong.
    let is_chunked = headers.contains_key(TRANSFER_ENCODING);
    remove_where(headers, |name| match name {
        "connection" | "keep-alive" | "proxy-connection" | "proxy-authenticate" | "proxy-authorization" => true,
        "te" | "transfer-encoding" | "upgrade" => true,
        "content-length" if is_chunked => true,
        _ => named(name),
    });
}

/// Leaves the two fields that switch to WebSocket, and says whether that is the protocol named.
/// No other upgrade passes: an `h2c` tunnel would carry requests that the gate never saw.
pub fn keep_only_websocket_upgrade(headers: &mut HeaderMap) -> bool {
    let is_websocket = lists(headers, UPGRADE, "websocket");
    remove_hop_by_hop(headers);
    if is_websocket {
        headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
        headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
    }
    is_websocket
}

/// Headers in which a proxy tells the app about the client. Only a trusted proxy may send any.
fn describes_the_client(name: &str) -> bool {
    const KNOWN: [&str; 6] =
        ["forwarded", "x-forwarded-", "x-real-ip", "x-client-ip", "true-client-ip", "cf-connecting-ip"];
    KNOWN.iter().any(|known| is_spelled(name, known))
}

/// What the app is told about the visit, worked out while the request is still whole.
pub struct Forwarding {
    host: HeaderValue,
    external_host: HeaderValue,
    https: bool,
    chain: HeaderValue,
    client: HeaderValue,
    from_trusted_proxy: bool,
    websocket: bool,
    pub stripped_prefix: Option<HeaderValue>,
}

fn address(address: IpAddr) -> HeaderValue {
    value(address.to_canonical().to_string())
}

impl Forwarding {
    /// `upstream_host` replaces the client's `Host`.
    pub fn new(
        parts: &Parts,
        visit: &Visit<'_>,
        peer: Peer,
        trusted: bool,
        upstream_host: Option<&HeaderValue>,
    ) -> Result<Self> {
        if parts.method == Method::CONNECT {
            return Err(Code::MethodNotAllowed.saying("CONNECT is not proxied."));
        }
        if parts
            .headers
            .get_all(TRANSFER_ENCODING)
            .iter()
            .any(|coding| !coding.as_bytes().eq_ignore_ascii_case(b"chunked"))
        {
            return Err(Code::Malformed.saying("The only transfer coding taken is chunked."));
        }
        let sent_host = match parts.headers.get(HOST) {
            Some(host) if parts.uri.authority().is_none() => host.clone(),
            _ => value(authority(parts)?.to_owned()),
        };
        let client = address(visit.client);
        let earlier = parts.headers.get_all(X_FORWARDED_FOR).iter().map(HeaderValue::as_bytes);
        let chain = if trusted {
            value(earlier.chain([address(peer.address).as_bytes()]).collect::<Vec<_>>().join(&b", "[..]))
        } else {
            client.clone()
        };
        // The app must route by the same host that the rules saw.
        let is_renamed = trusted && parts.headers.contains_key(X_FORWARDED_HOST);
        let external_host = if is_renamed { value(visit.host.to_string()) } else { sent_host };
        Ok(Self {
            host: upstream_host.unwrap_or(&external_host).clone(),
            external_host,
            https: visit.https,
            chain,
            client,
            from_trusted_proxy: trusted,
            websocket: visit.websocket,
            stripped_prefix: None,
        })
    }

    /// Runs before the identity headers are added, so that `Connection` cannot name those away.
    pub fn apply(self, headers: &mut HeaderMap, has_body: bool) {
        let takes_trailers = lists(headers, TE, "trailers");
        if self.websocket {
            keep_only_websocket_upgrade(headers);
        } else {
            remove_hop_by_hop(headers);
        }
        remove_where(headers, |name| match name {
            // `Expect` was answered here. CGI would turn `Proxy` into the `HTTP_PROXY` variable.
            "expect" | "proxy" | "trailer" => true,
            _ => {
                describes_the_client(name)
                    && !(self.from_trusted_proxy
                        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-'))
            }
        });
        if takes_trailers {
            headers.insert(TE, HeaderValue::from_static("trailers"));
        }
        if has_body && !headers.contains_key(CONTENT_LENGTH) {
            headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        headers.insert(HOST, self.host);
        headers.insert(X_FORWARDED_FOR, self.chain);
        headers.insert(X_FORWARDED_HOST, self.external_host);
        headers.insert(X_FORWARDED_PROTO, HeaderValue::from_static(if self.https { "https" } else { "http" }));
        headers.insert(X_REAL_IP, self.client);
        headers.extend(self.stripped_prefix.map(|prefix| (X_FORWARDED_PREFIX, prefix)));
    }
}

//! The head of a request as the app gets it: changed where a proxy must change it, and nowhere else.

use std::io::Write;
use std::net::IpAddr;

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, ORIGIN, REFERER, TE, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderName, HeaderValue, Method, Version};

use super::hop_by_hop;
use super::upstream::{Protocol, Upstream};
use crate::gate::handover::Recipient;
use crate::gate::handover::forgeable::is_forgeable;
use crate::gate::headers::{SEC_LATCH_STRIP, X_FORWARDED_FOR, X_FORWARDED_HOST, lists};
use crate::gate::visit::upgrade::Upgrade;
use crate::gate::{Admission, Gate, Peer, Visit};
use crate::model::error::{Code, Result};
use crate::model::host::Origin;
use crate::model::path::{RequestPath, past};

pub struct Outgoing<'a> {
    pub gate: &'a Gate,
    pub parts: &'a Parts,
    pub visit: &'a Visit<'a>,
    pub admission: &'a Admission<'a>,
    pub peer: Peer,
    pub upstream: &'a Upstream,
    /// `None` where the client did not say.
    pub body_length: Option<u64>,
}

/// Every part of it came through the `http` crate's types, so none can hold a line break.
pub struct RequestHead {
    bytes: Vec<u8>,
    pub method: Method,
    pub body_length: Option<u64>,
    /// Whether the connection can carry another request afterwards, if the app agrees.
    pub allows_reuse: bool,
    pub protocol: Protocol,
    pub is_anonymous: bool,
    /// The product judges it by itself, so a refusal shows no wrong setting.
    pub is_left_to_product: bool,
}

impl RequestHead {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// For a body that has been read already, and that [`body_length`](Self::body_length) counts.
    pub fn append_body(&mut self, body: &[u8]) {
        self.bytes.extend_from_slice(body);
    }

    /// The same request with another credential. That comes after all that the client sent.
    pub fn with_replaced(&self, shown: &[u8], renewed: &[u8]) -> Self {
        let mut bytes = self.bytes.clone();
        if let Some(start) = bytes.windows(shown.len().max(1)).rposition(|window| window == shown) {
            bytes.splice(start..start + shown.len(), renewed.iter().copied());
        }
        Self { bytes, method: self.method.clone(), ..*self }
    }

    /// As the app is asked for it.
    pub fn path(&self) -> String {
        String::from_utf8_lossy(self.bytes.split(|byte| matches!(byte, b' ' | b'?')).nth(1).unwrap_or_default())
            .into_owned()
    }

    /// As the visitor asked for it.
    pub fn visitors_path(&self, upstream: &Upstream) -> String {
        format!("{}{}", upstream.prefix, self.path().get(upstream.address.base.len()..).unwrap_or_default())
    }

    pub fn has_query(&self) -> bool {
        self.bytes.split(|byte| *byte == b' ').nth(1).is_some_and(|target| target.contains(&b'?'))
    }

    /// The origin at which the visitor is, read back from the head, so that only an answer that needs it pays for it.
    pub fn visitors_origin(&self) -> Option<Origin> {
        let field = |name: &str| {
            let mut lines = self.bytes.split(|byte| *byte == b'\n');
            std::str::from_utf8(lines.find_map(|line| line.strip_prefix(name.as_bytes()))?.trim_ascii()).ok()
        };
        format!("{}://{}", field("x-forwarded-proto:")?, field("x-forwarded-host:")?).parse().ok()
    }

    fn text(&mut self, pieces: &[&str]) {
        pieces.iter().for_each(|piece| self.bytes.extend_from_slice(piece.as_bytes()));
    }

    fn field(&mut self, name: &str, value: impl AsRef<[u8]>) {
        [name.as_bytes(), b": ", value.as_ref(), b"\r\n"].iter().for_each(|piece| self.bytes.extend_from_slice(piece));
    }

    /// Returns where the text stands, so that it can be repeated.
    fn address(&mut self, address: IpAddr) -> std::ops::Range<usize> {
        let start = self.bytes.len();
        match address {
            // `Display` would take 4% of all the instructions of a request.
            IpAddr::V4(address) => {
                for octet in address.octets() {
                    let [hundreds, tens, ones] = [octet / 100, octet / 10 % 10, octet % 10].map(|digit| b'0' + digit);
                    match octet {
                        100.. => self.bytes.extend_from_slice(&[hundreds, tens, ones, b'.']),
                        10.. => self.bytes.extend_from_slice(&[tens, ones, b'.']),
                        _ => self.bytes.extend_from_slice(&[ones, b'.']),
                    }
                }
                self.bytes.pop();
            }
            IpAddr::V6(address) => _ = write!(self.bytes, "{address}"),
        }
        start..self.bytes.len()
    }
}

impl Outgoing<'_> {
    pub fn head(&self) -> Result<RequestHead> {
        let headers = &self.parts.headers;
        if self.parts.method == Method::CONNECT {
            return Err(Code::MethodNotAllowed.saying("CONNECT is not proxied."));
        }
        if self.body_length.is_none()
            && headers
                .get_all(TRANSFER_ENCODING)
                .iter()
                .any(|coding| !coding.as_bytes().eq_ignore_ascii_case(b"chunked"))
        {
            return Err(Code::Malformed.saying("The only transfer coding taken is chunked."));
        }
        let is_trusted = self.visit.is_vouched_for;
        // Such a proxy passes on what its client sent, and leaves it to us to be the app's only proxy.
        let stands_in = is_trusted && headers.contains_key(SEC_LATCH_STRIP);
        let mut head = RequestHead {
            bytes: Vec::with_capacity(1000),
            method: self.parts.method.clone(),
            body_length: self.body_length,
            // An app that answers HEAD as it does GET would send that body to whoever asks next.
            allows_reuse: !self.must_close() && self.parts.method != Method::HEAD,
            protocol: self.protocol(),
            is_anonymous: self.admission.principal.is_none(),
            is_left_to_product: self.admission.is_left_to_product(),
        };
        self.write_request_line(&mut head);
        self.write_forwarding(&mut head, is_trusted, stands_in);
        let stays_behind = |name: &HeaderName| match name.as_str() {
            // Written here, but for `Expect`, which is answered here.
            "host" | "content-length" | "trailer" | "expect" => true,
            "x-forwarded-for" | "x-forwarded-host" | "x-forwarded-proto" | "x-real-ip" => true,
            "x-forwarded-prefix" if !self.upstream.prefix.is_empty() => true,
            name => hop_by_hop::is_fixed(name) || (stands_in && is_forgeable(name)),
        };
        let is_renamed = self.upstream.settings.rewrite_origin || !self.upstream.address.base.is_empty();
        self.gate.headers_for_app(
            headers,
            self.admission,
            Recipient::App,
            stays_behind,
            |name, value| match is_renamed
                .then(|| self.as_from_the_app(name, value).or_else(|| self.below_the_base(name, value)))
                .flatten()
            {
                Some(rewritten) => head.field(name.as_str(), rewritten),
                None => head.field(name.as_str(), value),
            },
        );
        self.write_framing(&mut head);
        head.text(&["\r\n"]);
        Ok(head)
    }

    /// Over TLS, the app can be asked whether it speaks HTTP/2, and gRPC runs on nothing else.
    /// A WebSocket is always opened over HTTP/1.1.
    fn protocol(&self) -> Protocol {
        let is_grpc = || {
            let kind = self.visit.text(&CONTENT_TYPE).and_then(|kind| kind.strip_prefix("application/grpc"));
            self.parts.version == Version::HTTP_2 && kind.is_some_and(|rest| !rest.starts_with('-'))
        };
        let speaks_it = self.upstream.address.is_h2c || (self.upstream.has_tls() && is_grpc());
        if speaks_it && self.visit.upgrade != Upgrade::Handshake { Protocol::Http2 } else { Protocol::Http1 }
    }

    /// An app that is sent its own `Host` takes the visitor's origin for a foreign one. Any other origin is left, for
    /// the app to refuse.
    fn as_from_the_app(&self, name: &HeaderName, value: &HeaderValue) -> Option<String> {
        let is_asked_for = self.upstream.settings.rewrite_origin && self.upstream.own_host.is_some();
        let text = value.to_str().ok().filter(|_| is_asked_for && (name == ORIGIN || name == REFERER))?;
        let (origin, rest) = Origin::split_url(text)?;
        self.gate
            .is_own_origin(self.visit, &origin.to_string())
            .then(|| format!("{}{rest}", self.upstream.address.own_origin()))
    }

    /// A `Destination` that the gate has found to be this app's. As it is, it would lie outside the base path.
    fn below_the_base(&self, name: &HeaderName, value: &HeaderValue) -> Option<String> {
        let text = std::str::from_utf8(value.as_bytes())
            .ok()
            .filter(|_| name == "destination" && !self.upstream.address.base.is_empty())?;
        let (path, base) = (RequestPath::of_reference(text)?, &self.upstream.address.base);
        Some(format!("{base}{}", past(&self.upstream.prefix, path.normalised())))
    }

    /// An app may answer without reading the body, and then read it as the next request, which nobody judged.
    /// Nothing shows whether it has, so it is told that no request follows (RFC 9112 §9.6).
    fn must_close(&self) -> bool {
        self.body_length != Some(0) && !self.upstream.settings.keep_alive_after_body
    }

    /// The path that the rules saw, and the query as it was sent.
    fn write_request_line(&self, head: &mut RequestHead) {
        let rest = past(&self.upstream.prefix, self.visit.path.normalised());
        head.text(&[self.parts.method.as_str(), " ", &self.upstream.address.base, rest]);
        if let Some(query) = self.visit.query.and_then(|query| self.gate.query_for_app(query, self.admission)) {
            head.text(&["?", &query]);
        }
        head.text(&[" HTTP/1.1\r\n"]);
    }

    fn write_forwarding(&self, head: &mut RequestHead, is_trusted: bool, stands_in: bool) {
        let headers = &self.parts.headers;
        // The app must route by the same host that the rules saw.
        let renamed = (is_trusted && headers.contains_key(X_FORWARDED_HOST)).then(|| self.visit.host.to_string());
        let host = renamed.as_deref().unwrap_or(self.visit.sent_host);
        let own_host =
            if self.admission.mcp.is_some() { &self.upstream.own_host_for_mcp } else { &self.upstream.own_host };
        head.field("host", own_host.as_deref().unwrap_or(host));
        head.field("x-forwarded-host", host);
        head.field("x-forwarded-proto", if self.visit.https { "https" } else { "http" });
        head.text(&["x-real-ip: "]);
        let client = head.address(self.visit.client);
        head.text(&["\r\nx-forwarded-for: "]);
        if is_trusted && !stands_in {
            headers
                .get_all(X_FORWARDED_FOR)
                .iter()
                .for_each(|earlier| head.bytes.extend(earlier.as_bytes().iter().chain(b", ")));
            head.address(self.peer.address);
        } else {
            head.bytes.extend_from_within(client);
        }
        head.text(&["\r\n"]);
        if !self.upstream.prefix.is_empty() {
            head.field("x-forwarded-prefix", &self.upstream.prefix);
        }
    }

    /// Framing is never copied from the client, so the app cannot disagree about where the request ends.
    fn write_framing(&self, head: &mut RequestHead) {
        let headers = &self.parts.headers;
        let expects_body = matches!(self.parts.method, Method::POST | Method::PUT | Method::PATCH);
        match self.body_length {
            Some(0) if !expects_body && !headers.contains_key(CONTENT_LENGTH) => {}
            Some(length) => head.field("content-length", length.to_string()),
            None => head.field("transfer-encoding", "chunked"),
        }
        let takes_trailers = self.visit.upgrade != Upgrade::Handshake && lists(headers, TE, "trailers");
        match (self.must_close(), takes_trailers) {
            // Alone on its line, which is the only way that some servers know it.
            (true, true) => head.text(&["connection: close\r\nte: trailers\r\n"]),
            (true, false) => head.text(&["connection: close\r\n"]),
            (false, true) => head.text(&["connection: te\r\nte: trailers\r\n"]),
            (false, false) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn an_address_is_written_as_it_displays(address: IpAddr) {
            let mut head = RequestHead { bytes: b"x".to_vec(), method: Method::GET, body_length: None, allows_reuse: true, protocol: Protocol::Http1, is_anonymous: false, is_left_to_product: false };
            let place = head.address(address);
            prop_assert_eq!(&head.bytes[place], address.to_string().into_bytes());
        }
    }
}

//! The head of a request as the app gets it: changed where a proxy must change it, and nowhere else.

use std::io::Write;
use std::net::IpAddr;

use http::header::{CONTENT_LENGTH, TE, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderName, Method};

use super::hop_by_hop;
use super::upstream::Upstream;
use crate::gate::forgeable::is_forgeable;
use crate::gate::headers::{SEC_LATCH_STRIP, X_FORWARDED_FOR, X_FORWARDED_HOST, lists};
use crate::gate::upgrade::Upgrade;
use crate::gate::visit::authority;
use crate::gate::{Admission, Gate, Peer, Visit};
use crate::model::error::{Code, Result};
use crate::model::settings::Route;

pub struct Outgoing<'a> {
    pub gate: &'a Gate,
    pub parts: &'a Parts,
    pub visit: &'a Visit<'a>,
    pub admission: &'a Admission,
    pub peer: Peer,
    pub route: &'a Route,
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
}

impl RequestHead {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// For the log.
    pub fn path(&self) -> String {
        String::from_utf8_lossy(self.bytes.split(|byte| matches!(byte, b' ' | b'?')).nth(1).unwrap_or_default())
            .into_owned()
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
                    let digits = [octet / 100, octet / 10 % 10, octet % 10].map(|digit| b'0' + digit);
                    let leading_zeros = usize::from(octet < 100) + usize::from(octet < 10);
                    self.bytes.extend(digits.iter().skip(leading_zeros).chain(b"."));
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
        };
        self.write_request_line(&mut head);
        self.write_forwarding(&mut head, is_trusted, stands_in)?;
        let stays_behind = |name: &HeaderName| match name.as_str() {
            // Written here, but for `Expect`, which is answered here.
            "host" | "content-length" | "trailer" | "expect" => true,
            "x-forwarded-for" | "x-forwarded-host" | "x-forwarded-proto" | "x-real-ip" => true,
            "x-forwarded-prefix" if self.route.strip_prefix => true,
            name => hop_by_hop::is_fixed(name) || (stands_in && is_forgeable(name)),
        };
        self.gate
            .headers_for_app(headers, self.admission, stays_behind, |name, value| head.field(name.as_str(), value));
        self.write_framing(&mut head);
        head.text(&["\r\n"]);
        Ok(head)
    }

    /// An app may answer without reading the body, and then read it as the next request, which nobody judged.
    /// Nothing shows whether it has, so it is told that no request follows (RFC 9112 §9.6).
    fn must_close(&self) -> bool {
        self.body_length != Some(0) && !self.gate.settings().keep_alive_after_body
    }

    /// The path that the rules saw, and the query as it was sent.
    fn write_request_line(&self, head: &mut RequestHead) {
        let stripped = if self.route.strip_prefix { self.route.prefix.matches('/').count() } else { 0 };
        let rest = self.visit.path.normalised().splitn(stripped + 2, '/').nth(stripped + 1).unwrap_or_default();
        head.text(&[self.parts.method.as_str(), " /", rest]);
        if let Some(query) = self.visit.query.and_then(|query| self.gate.query_for_app(query, self.admission)) {
            head.text(&["?", &query]);
        }
        head.text(&[" HTTP/1.1\r\n"]);
    }

    fn write_forwarding(&self, head: &mut RequestHead, is_trusted: bool, stands_in: bool) -> Result<()> {
        let headers = &self.parts.headers;
        // The app must route by the same host that the rules saw.
        let renamed = (is_trusted && headers.contains_key(X_FORWARDED_HOST)).then(|| self.visit.host.to_string());
        let host = renamed.as_deref().map_or_else(|| authority(self.parts), Ok)?;
        head.field("host", self.upstream.own_host.as_deref().unwrap_or(host));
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
        if self.route.strip_prefix {
            head.field("x-forwarded-prefix", &self.route.prefix);
        }
        Ok(())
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
            let mut head = RequestHead { bytes: b"x".to_vec(), method: Method::GET, body_length: None, allows_reuse: true };
            let place = head.address(address);
            prop_assert_eq!(&head.bytes[place], address.to_string().into_bytes());
        }
    }
}

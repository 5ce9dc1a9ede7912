//! The head of the app's response, read strictly: whatever leaves doubt about where it ends is an error.

use std::mem::MaybeUninit;

use bytes::{Buf, Bytes, BytesMut};
use http::header::{CONNECTION, CONTENT_LENGTH, UPGRADE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::framing::Framing;
use super::hop_by_hop;

pub const MOST_FIELDS: usize = 256;
pub const LONGEST_HEAD: usize = 256 * 1024;

#[derive(Debug, PartialEq, Eq)]
pub struct ResponseHead {
    pub status: StatusCode,
    pub framing: Framing,
    pub keeps_alive: bool,
    pub is_websocket: bool,
}

/// What the fields say about the connection and the body.
#[derive(Default)]
struct Transport {
    length: Option<u64>,
    is_chunked: bool,
    closes: bool,
    is_websocket: bool,
    /// The fields that `Connection` names.
    named: Vec<HeaderName>,
}

impl Transport {
    fn note(&mut self, name: &str, value: &[u8]) -> Result<(), &'static str> {
        match name {
            "content-length" => {
                let digits =
                    std::str::from_utf8(value).ok().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
                let length = digits.and_then(|digits| digits.parse().ok()).filter(|length| *length <= i64::MAX as u64);
                let length = length.ok_or("its Content-Length is not a number")?;
                if self.length.replace(length).is_some_and(|earlier| earlier != length) {
                    return Err("it has two different Content-Lengths");
                }
            }
            "transfer-encoding" if value.eq_ignore_ascii_case(b"chunked") => self.is_chunked = true,
            "transfer-encoding" if value.eq_ignore_ascii_case(b"identity") => {}
            "transfer-encoding" => return Err("its Transfer-Encoding is not chunked"),
            "upgrade" => self.is_websocket = value.eq_ignore_ascii_case(b"websocket"),
            "connection" => {
                for option in hop_by_hop::items(value).filter(|option| !option.eq_ignore_ascii_case(b"keep-alive")) {
                    self.closes |= option.eq_ignore_ascii_case(b"close");
                    self.named.extend(HeaderName::from_bytes(option));
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// Takes the final head off the front of `received` and puts its end-to-end fields in `headers`.
/// `None` means that more must be read. Interim responses are dropped.
pub fn take_head(
    received: &mut BytesMut,
    method: &Method,
    headers: &mut HeaderMap,
) -> Result<Option<ResponseHead>, &'static str> {
    loop {
        let mut space = [MaybeUninit::uninit(); MOST_FIELDS];
        let mut parsed = httparse::Response::new(&mut []);
        // RFC 9112 §5.1 asks a proxy to remove such spaces, not to refuse them.
        let mut parser = httparse::ParserConfig::default();
        parser.allow_spaces_after_header_name_in_responses(true);
        let length = match parser.parse_response_with_uninit_headers(&mut parsed, received, &mut space) {
            Ok(httparse::Status::Complete(length)) => length,
            Ok(httparse::Status::Partial) if received.len() < LONGEST_HEAD => return Ok(None),
            Ok(httparse::Status::Partial) | Err(httparse::Error::TooManyHeaders) => {
                return Err("its headers are over 256 KiB or 256 lines");
            }
            Err(_) => return Err("it is not HTTP/1.1; if the app speaks https, give an https:// upstream"),
        };
        let status = parsed.code.and_then(|code| StatusCode::from_u16(code).ok()).ok_or("its status is not valid")?;
        let is_final = !status.is_informational() || status == StatusCode::SWITCHING_PROTOCOLS;
        let head = is_final
            .then(|| read_head(&parsed, status, method, received.get(..length).unwrap_or_default(), headers))
            .transpose()?;
        received.advance(length);
        if is_final {
            return Ok(head);
        }
    }
}

fn read_head(
    parsed: &httparse::Response<'_, '_>,
    status: StatusCode,
    method: &Method,
    raw: &[u8],
    headers: &mut HeaderMap,
) -> Result<ResponseHead, &'static str> {
    let mut transport = Transport::default();
    // One copy, which every value is a slice of.
    let shared = Bytes::copy_from_slice(raw);
    // The gateway and the server usually add as many as are left out here.
    headers.try_reserve(parsed.headers.len()).map_err(|_| "it has too many headers")?;
    for field in parsed.headers.iter() {
        let name = HeaderName::from_bytes(field.name.as_bytes()).map_err(|_| "a header's name is not valid")?;
        transport.note(name.as_str(), field.value)?;
        if !hop_by_hop::is_fixed(name.as_str()) && name != CONTENT_LENGTH {
            let start = field.value.first().and_then(|first| raw.element_offset(first)).unwrap_or(0);
            let value = HeaderValue::from_maybe_shared(shared.slice(start..start + field.value.len()));
            headers.append(name, value.map_err(|_| "a header's value is not valid")?);
        }
    }
    transport.named.iter().for_each(|name| drop(headers.remove(name)));
    // RFC 9112 §6.3, in its order.
    let has_no_body = method == Method::HEAD
        || status.is_informational()
        || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
    let framing = match transport.length {
        _ if has_no_body => Framing::Length(0),
        _ if transport.is_chunked => Framing::ChunkSize,
        Some(length) => Framing::Length(length),
        None => Framing::UntilClose,
    };
    // Otherwise the server writes the length from the body that it is given.
    if let Some(length) = transport.length.filter(|_| method == Method::HEAD && !transport.is_chunked) {
        headers.insert(CONTENT_LENGTH, length.into());
    }
    if status == StatusCode::SWITCHING_PROTOCOLS {
        headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
        headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
    }
    let is_doubtful = framing == Framing::UntilClose || (transport.is_chunked && transport.length.is_some());
    Ok(ResponseHead {
        status,
        framing,
        keeps_alive: parsed.version == Some(1) && !transport.closes && !is_doubtful,
        is_websocket: transport.is_websocket,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn parse(method: Method, text: &str) -> Result<Option<(Framing, bool)>, &'static str> {
        Ok(take_head(&mut text.into(), &method, &mut HeaderMap::new())?.map(|head| (head.framing, head.keeps_alive)))
    }

    #[test]
    fn the_body_and_the_connection_follow_rfc_9112() {
        for (method, head, framing, keeps_alive) in [
            (Method::GET, "HTTP/1.1 200 OK\r\nContent-Length: 5", Framing::Length(5), true),
            (Method::GET, "HTTP/1.0 200 OK\r\nContent-Length: 5", Framing::Length(5), false),
            (Method::GET, "HTTP/1.1 200\r\nContent-Length: 5\r\nConnection: x, Close", Framing::Length(5), false),
            (Method::HEAD, "HTTP/1.1 200 OK\r\nContent-Length: 5", Framing::Length(0), true),
            (Method::GET, "HTTP/1.1 304 Not Modified\r\nContent-Length: 5", Framing::Length(0), true),
            (Method::GET, "HTTP/1.1 204 No Content", Framing::Length(0), true),
            (Method::GET, "HTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked", Framing::ChunkSize, true),
            (
                Method::GET,
                "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Length: 5",
                Framing::ChunkSize,
                false,
            ),
            (Method::GET, "HTTP/1.1 200 OK", Framing::UntilClose, false),
        ] {
            assert_eq!(parse(method, &format!("{head}\r\n\r\n")), Ok(Some((framing, keeps_alive))), "{head}");
        }
    }

    #[test]
    fn doubtful_framing_and_endless_heads_are_errors() {
        let endless = format!("X: {}", "x".repeat(LONGEST_HEAD));
        for field in [
            "Content-Length: +5\r\n",
            "Content-Length: \r\n",
            "Content-Length: 5, 6\r\n",
            "Transfer-Encoding: gzip, chunked\r\n",
            &endless,
        ] {
            assert!(parse(Method::GET, &format!("HTTP/1.1 200 OK\r\n{field}\r\n")).is_err(), "{field:.40}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn fields_survive_however_the_head_is_split(fields in prop::collection::vec(("x-[ab]", "([!-~é][ -~]{0,6}[!-~])?"), 0..6), cut in 0usize..200) {
            let lines: String = fields.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
            let head = format!("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n{lines}\r\n");
            let (first, second) = head.as_bytes().split_at(cut % head.len());
            let (mut received, mut headers) = (BytesMut::from(first), HeaderMap::new());
            prop_assert_eq!(take_head(&mut received, &Method::GET, &mut headers), Ok(None));
            received.extend(second.iter().chain(b"body"));
            prop_assert!(take_head(&mut received, &Method::GET, &mut headers).unwrap().is_some());
            prop_assert_eq!(&received[..], b"body");
            prop_assert_eq!(headers, fields.iter().map(|(name, value)| (name.parse().unwrap(), HeaderValue::from_bytes(value.as_bytes()).unwrap())).collect());
        }
    }
}

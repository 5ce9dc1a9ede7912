//! What an app sends back. However the bytes are split into reads, the response must be the same.

#![no_main]

use bytes::BytesMut;
use doorlatch_fuzz::proxy::framing::Framing;
use doorlatch_fuzz::proxy::response::{ResponseHead, take_head};
use http::{HeaderMap, Method};

#[derive(Debug, Default, PartialEq)]
struct Response {
    head: Option<ResponseHead>,
    headers: HeaderMap,
    body: Vec<u8>,
    framing: Option<Framing>,
    left_over: BytesMut,
}

fn read(wire: &[u8], step: usize) -> Option<Response> {
    let mut response = Response::default();
    for piece in wire.chunks(step) {
        response.left_over.extend_from_slice(piece);
        if response.head.is_none() {
            response.head = take_head(&mut response.left_over, &Method::GET, &mut response.headers).ok()?;
            response.framing = response.head.as_ref().map(|head| head.framing);
        }
        while let Some(framing) = &mut response.framing
            && let Some(frame) = framing.next(&mut response.left_over).ok()?
        {
            response.body.extend(frame.into_data().unwrap_or_default());
        }
    }
    Some(response)
}

libfuzzer_sys::fuzz_target!(|wire: &[u8]| {
    let whole = read(wire, usize::MAX);
    assert_eq!(read(wire, 1 + wire.len() % 13), whole);
    if let Some(Response { headers, body, .. }) = whole {
        assert!(body.len() <= wire.len());
        assert!(!headers.contains_key("transfer-encoding") && !headers.contains_key("content-length"));
    }
});

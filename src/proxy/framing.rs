//! Where a response body ends (RFC 9112 §6.3 and §7.1).

use bytes::{Buf, Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue};
use http_body::Frame;
use httparse::Status;

use super::response::{LONGEST_HEAD, MOST_FIELDS};

/// What comes next on the connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// This many more bytes. Every other state but the next ends as `Length(0)`.
    Length(u64),
    UntilClose,
    ChunkSize,
    /// This many more bytes of a chunk, and then its line break.
    Chunk(u64),
    Trailers,
}

impl Framing {
    pub const DONE: Self = Self::Length(0);

    /// Takes the next piece off `received`. `None` means that the body is done or more must be read.
    pub fn next(&mut self, received: &mut BytesMut) -> Result<Option<Frame<Bytes>>, &'static str> {
        while !received.is_empty() {
            match self {
                Self::Length(0) => break,
                Self::UntilClose => return Ok(Some(Frame::data(received.split().freeze()))),
                Self::Chunk(0) if received.len() < 2 => break,
                Self::Chunk(0) if received.starts_with(b"\r\n") => {
                    received.advance(2);
                    *self = Self::ChunkSize;
                }
                Self::Chunk(0) => return Err("a chunk is longer than it says"),
                Self::Length(left) | Self::Chunk(left) => {
                    let piece = received.split_to(usize::try_from(*left).unwrap_or(usize::MAX).min(received.len()));
                    *left -= piece.len() as u64;
                    return Ok(Some(Frame::data(piece.freeze())));
                }
                Self::ChunkSize => match httparse::parse_chunk_size(received) {
                    Ok(Status::Complete((line, size))) if received.first().is_some_and(u8::is_ascii_hexdigit) => {
                        received.advance(line);
                        *self = if size == 0 { Self::Trailers } else { Self::Chunk(size) };
                    }
                    Ok(Status::Partial) if received.len() < LONGEST_HEAD => break,
                    _ => return Err("a chunk's size is not valid"),
                },
                Self::Trailers => {
                    let Some(trailers) = take_trailers(received)? else { break };
                    *self = Self::DONE;
                    return Ok((!trailers.is_empty()).then(|| Frame::trailers(trailers)));
                }
            }
        }
        Ok(None)
    }
}

fn take_trailers(received: &mut BytesMut) -> Result<Option<HeaderMap>, &'static str> {
    let mut space = [httparse::EMPTY_HEADER; MOST_FIELDS];
    let (length, fields) = match httparse::parse_headers(received, &mut space) {
        Ok(Status::Complete(parsed)) => parsed,
        Ok(Status::Partial) if received.len() < LONGEST_HEAD => return Ok(None),
        _ => return Err("its trailers are not valid"),
    };
    let convert = |field: &httparse::Header<'_>| {
        HeaderName::from_bytes(field.name.as_bytes()).ok().zip(HeaderValue::from_bytes(field.value).ok())
    };
    let trailers = fields.iter().filter_map(convert).collect();
    received.advance(length);
    Ok(Some(trailers))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// Feeds `wire` in reads of `step` bytes, and returns the body, the trailer count and what was left over.
    fn dechunk(wire: &[u8], step: usize) -> Result<(Vec<u8>, usize, BytesMut), &'static str> {
        let (mut framing, mut received, mut body, mut trailers) = (Framing::ChunkSize, BytesMut::new(), vec![], 0);
        for read in wire.chunks(step) {
            received.extend(read);
            while let Some(frame) = framing.next(&mut received)? {
                trailers += frame.trailers_ref().map_or(0, HeaderMap::len);
                body.extend(frame.into_data().unwrap_or_default());
            }
        }
        if framing == Framing::DONE { Ok((body, trailers, received)) } else { Err("unfinished") }
    }

    #[test]
    fn broken_chunks_are_errors() {
        for wire in
            ["1\r\nab\r\n0\r\n\r\n", "x\r\n", "\r\n\r\n", "-1\r\n", "11111111111111111\r\n", "0\r\nno colon\r\n\r\n"]
        {
            assert!(dechunk(wire.as_bytes(), 64).is_err_and(|why| why != "unfinished"), "{wire:?}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn a_chunked_body_reads_the_same_however_it_arrives(
            chunks in prop::collection::vec("[a0\r\n]{1,20}", 0..5), extension in "(;a=b)?", trailers in 0usize..3, step in 1usize..40,
        ) {
            let framed: String = chunks.iter().map(|chunk| format!("{:X}{extension}\r\n{chunk}\r\n", chunk.len())).collect();
            let wire = format!("{framed}0\r\n{}\r\n", "x-sum: 1\r\n".repeat(trailers));
            prop_assert_eq!(dechunk(format!("{wire}next").as_bytes(), step), Ok((chunks.concat().into_bytes(), trailers, "next".into())));
            prop_assert_eq!(dechunk(&wire.as_bytes()[..wire.len() - 1], step), Err("unfinished"));
        }
    }
}

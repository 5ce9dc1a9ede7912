//! A client's socket, which tells the connection's [`Load`] what passes, and paces the reading of HTTP/2.
//! Its small writes go by the worker's [`Courier`].

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::load::Load;
use crate::proxy::courier::{Courier, Line, SMALL_WRITE, length_of};

/// One byte can unpack to a header field of a hundred.
const STRANGERS_READ: usize = 8 * 1024;

/// The frames of several streams go in one write, up to as much as TLS takes at once.
const HTTP2_WRITE: usize = 64 * 1024;

/// How much more an HTTP/2 connection may read before it has to hand over the requests that it has.
///
/// The `h2` crate unpacks all that it can read before it hands over the first request. Unpaced, it would hold the
/// headers of every stream at once, before any could be refused.
#[derive(Clone, Default)]
pub struct Pace(Arc<AtomicUsize>);

impl Pace {
    /// The connection yields only once it has handed over every request, so each poll starts a new allowance.
    pub fn drive<C: Future>(&self, mut connection: Pin<&mut C>) -> impl Future<Output = C::Output> {
        std::future::poll_fn(move |cx| {
            self.0.store(STRANGERS_READ, Relaxed);
            connection.as_mut().poll(cx)
        })
    }
}

/// Follows the frames of HTTP/2 (RFC 9113 §4.1) just far enough to know when a header block is unfinished.
struct Frames {
    to_skip: usize,
    head: Vec<u8>,
    is_in_header_block: bool,
}

impl Frames {
    fn new() -> Self {
        const PREFACE_LENGTH: usize = 24;
        Self { to_skip: PREFACE_LENGTH, head: Vec::new(), is_in_header_block: false }
    }

    fn follow(&mut self, mut bytes: &[u8]) {
        const HEADERS: u8 = 1;
        const PUSH_PROMISE: u8 = 5;
        const CONTINUATION: u8 = 9;
        const END_HEADERS: u8 = 4;
        loop {
            let skipped = self.to_skip.min(bytes.len());
            self.to_skip -= skipped;
            if let (&[.., flags, _, _, _, _], 9, 0) = (self.head.as_slice(), self.head.len(), self.to_skip) {
                // A frame is unpacked only once it is whole.
                if matches!(self.head.get(3), Some(&(HEADERS | PUSH_PROMISE | CONTINUATION))) {
                    self.is_in_header_block = flags & END_HEADERS == 0;
                }
                self.head.clear();
            }
            let Some([next, rest @ ..]) = bytes.get(skipped..) else { return };
            self.head.push(*next);
            bytes = rest;
            if let &[high, middle, low, _, _, _, _, _, _] = self.head.as_slice() {
                self.to_skip = u32::from_be_bytes([0, high, middle, low]) as usize;
            }
        }
    }
}

pub struct Metered {
    socket: Line,
    courier: Arc<Courier>,
    load: Arc<Load>,
    http2: Option<(Pace, Frames)>,
}

impl Metered {
    /// `pace` is for HTTP/2.
    pub fn new(socket: Line, courier: &Arc<Courier>, load: &Arc<Load>, pace: Option<Pace>) -> Self {
        load.note_protocol(pace.is_some());
        let http2 = pace.map(|pace| (pace, Frames::new()));
        Self { socket, courier: courier.clone(), load: load.clone(), http2 }
    }
}

impl AsyncRead for Metered {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let Self { socket, load, http2, .. } = self.get_mut();
        if load.is_exempt() {
            return Pin::new(socket).poll_read(cx, buffer);
        }
        ready!(load.poll_turn(cx));
        let Some((Pace(allowance), frames)) = http2 else {
            let before = buffer.filled().len();
            ready!(Pin::new(socket).poll_read(cx, buffer))?;
            load.note_read(buffer.filled().len() - before);
            return Poll::Ready(Ok(()));
        };
        if allowance.load(Relaxed) == 0 {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let mut part = ReadBuf::new(buffer.initialize_unfilled_to(allowance.load(Relaxed).min(buffer.remaining())));
        ready!(Pin::new(socket).poll_read(cx, &mut part))?;
        frames.follow(part.filled());
        let read = part.filled().len();
        buffer.advance(read);
        allowance.fetch_sub(read, Relaxed);
        load.note_header_block(frames.is_in_header_block);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Metered {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let is_exempt = self.load.is_exempt();
        // HTTP/1.1 offers all that it holds. HTTP/2 offers one frame, and its streams are counted on their own.
        if !is_exempt && self.http2.is_none() {
            self.load.note_write(length_of(slices));
        }
        self.socket.poll_gather(cx, slices, if is_exempt && self.http2.is_some() { HTTP2_WRITE } else { SMALL_WRITE })
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// hyper and the tunnel both flush each time that they are woken.
    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.poll_flush_by(&self.courier, cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn an_unfinished_header_block_is_seen_however_the_bytes_are_cut(
            sent in prop::collection::vec((0..10u8, any::<u8>(), prop::collection::vec(any::<u8>(), 0..300)), 0..8),
            piece in 1..400usize,
        ) {
            let mut bytes = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec();
            for (kind, flags, payload) in &sent {
                bytes.extend(&(payload.len() as u32).to_be_bytes()[1..]);
                bytes.extend([*kind, *flags, 0, 0, 0, 1].iter().chain(payload));
            }
            let mut frames = Frames::new();
            bytes.chunks(piece).for_each(|piece| frames.follow(piece));
            let last_of_a_block = sent.iter().rfind(|(kind, ..)| [1, 5, 9].contains(kind));
            prop_assert_eq!(frames.is_in_header_block, last_of_a_block.is_some_and(|(_, flags, _)| flags & 4 == 0));
        }
    }
}

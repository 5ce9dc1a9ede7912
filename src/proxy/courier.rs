//! Sends a worker's small writes in rounds, once every task that is ready has had its turn.
//!
//! A write wakes the process that reads it, and fills the processor's caches with the kernel's code. Writes that follow
//! each other share both costs. Nothing waits for a timer, so a worker with one request sends at once.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::Notify;

use super::upstream::Socket;

/// Up to this many bytes, a copy costs less than a write of their own.
pub const SMALL_WRITE: usize = 4 * 1024;

/// An idle connection keeps no buffer that is larger.
pub const LARGEST_KEPT: usize = 2 * 1024;

pub fn length_of(slices: &[IoSlice<'_>]) -> usize {
    slices.iter().map(|slice| slice.len()).sum()
}

#[derive(Default)]
pub struct Courier {
    waiting: Mutex<Vec<Arc<Mutex<Outbox>>>>,
    wanted: Notify,
}

impl Courier {
    /// Runs as a task of the worker whose sockets these are.
    pub async fn run(self: Arc<Self>) {
        let mut round = Vec::new();
        let rounds = async {
            loop {
                self.wanted.notified().await;
                std::mem::swap(&mut round, &mut *self.waiting.lock());
                round.drain(..).for_each(|outbox| outbox.lock().deliver());
            }
        };
        // Otherwise tokio would report every socket after the 128th as full.
        tokio::task::coop::unconstrained(rounds).await
    }
}

struct Outbox {
    socket: Box<dyn Socket>,
    gathered: Vec<u8>,
    sent: usize,
    /// The task that has left the sending to the courier.
    writer: Option<Waker>,
    /// What the courier met, for the writer to find.
    failure: Option<io::ErrorKind>,
}

impl Outbox {
    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        // A socket wakes only the last task that found it full, so the courier must not try after this one.
        self.writer = None;
        self.failure.map_or(Ok(()), Err)?;
        while let Some(unsent @ [_, ..]) = self.gathered.get(self.sent..) {
            match ready!(Pin::new(&mut self.socket).poll_write(cx, unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                sent => self.sent += sent,
            }
        }
        self.sent = 0;
        self.gathered.clear();
        if self.gathered.capacity() > LARGEST_KEPT {
            self.gathered = Vec::new();
        }
        Poll::Ready(Ok(()))
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    /// If the socket is full, it is the writer that is woken when there is room.
    fn deliver(&mut self) {
        let Some(writer) = self.writer.take() else { return };
        if let Poll::Ready(Err(cause)) = self.poll_flush(&mut Context::from_waker(&writer)) {
            self.failure = Some(cause.kind());
            writer.wake();
        }
    }
}

/// A socket whose writes can be left to the courier. As an [`AsyncWrite`] it writes at once, behind what was gathered.
#[derive(Clone)]
pub struct Line(Arc<Mutex<Outbox>>);

impl Line {
    pub fn new(socket: Box<dyn Socket>) -> Self {
        Self(Arc::new(Mutex::new(Outbox { socket, gathered: Vec::new(), sent: 0, writer: None, failure: None })))
    }

    /// Keeps the bytes for the next flush, but never more than `most` in all.
    pub fn poll_gather(&self, cx: &mut Context<'_>, slices: &[IoSlice<'_>], most: usize) -> Poll<io::Result<usize>> {
        let (mut outbox, length) = (self.0.lock(), length_of(slices));
        if outbox.gathered.len() + length > most {
            ready!(outbox.poll_send(cx))?;
        }
        if length > most {
            return Pin::new(&mut outbox.socket).poll_write_vectored(cx, slices);
        }
        // One large piece is likely to be followed by more, and growing would copy it again.
        let room = if length > SMALL_WRITE { most - outbox.gathered.len() } else { length };
        outbox.gathered.reserve(room);
        slices.iter().for_each(|slice| outbox.gathered.extend_from_slice(slice));
        Poll::Ready(Ok(length))
    }

    /// Leaves what was gathered to the courier. The task must call this again whenever it is woken, since that is how
    /// it learns of a failure, and how the rest is sent if the socket was full.
    pub fn poll_flush_by(&self, courier: &Courier, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut outbox = self.0.lock();
        if outbox.gathered.is_empty() || outbox.failure.is_some() {
            return outbox.poll_flush(cx);
        }
        if outbox.writer.replace(cx.waker().clone()).is_none() {
            let mut waiting = courier.waiting.lock();
            waiting.push(self.0.clone());
            if waiting.len() == 1 {
                courier.wanted.notify_one();
            }
        }
        Poll::Ready(Ok(()))
    }

    pub fn has_unsent(&self) -> bool {
        !self.0.lock().gathered.is_empty()
    }
}

impl AsyncRead for Line {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.lock().socket).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Line {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let mut outbox = self.0.lock();
        ready!(outbox.poll_send(cx))?;
        Pin::new(&mut outbox.socket).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll_gather(cx, slices, 0)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.lock().poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut outbox = self.0.lock();
        ready!(outbox.poll_send(cx))?;
        Pin::new(&mut outbox.socket).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use bytes::Buf;
    use futures_util::FutureExt;
    use proptest::prelude::*;
    use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};

    use super::*;

    fn connected(room: usize) -> (Arc<Courier>, Line, DuplexStream) {
        let ((ours, theirs), courier) = (duplex(room), Arc::<Courier>::default());
        tokio::spawn(courier.clone().run());
        (courier, Line::new(Box::new(ours)), theirs)
    }

    async fn gather(line: &Line, bytes: &[u8], most: usize) -> usize {
        poll_fn(|cx| line.poll_gather(cx, &[IoSlice::new(bytes)], most)).await.unwrap()
    }

    /// As a task does that is waiting for something else.
    async fn flush_until_it_fails(line: &Line, courier: &Courier) -> io::Error {
        poll_fn(|cx| match line.poll_flush_by(courier, cx) {
            Poll::Ready(Err(cause)) => Poll::Ready(cause),
            _ => Poll::Pending,
        })
        .await
    }

    #[tokio::test]
    async fn a_peer_that_reads_nothing_holds_up_the_writer() {
        let ((_, line, _peer), mut taken) = (connected(10), 0);
        while let Some(gathered) = gather(&line, &[0; 100], 1000).now_or_never() {
            taken += gathered;
        }
        assert_eq!(taken, 1000);
    }

    #[tokio::test]
    async fn the_pieces_of_a_chunk_leave_in_one_write_behind_what_was_gathered() {
        let ((_, mut line, mut peer), mut received) = (connected(100), [0; 12]);
        gather(&line, b"head", 10).await;
        let mut chunk = Buf::chain(Buf::chain(&b"3\r\n"[..], &b"abc"[..]), &b"\r\n"[..]);
        assert_eq!(line.write_buf(&mut chunk).await.unwrap(), 8);
        peer.read_exact(&mut received).await.unwrap();
        assert_eq!(&received, b"head3\r\nabc\r\n");
    }

    #[tokio::test]
    async fn the_writer_hears_of_a_failure_that_the_courier_met() {
        let (courier, line, _) = connected(10);
        gather(&line, b"lost", 10).await;
        assert_eq!(flush_until_it_fails(&line, &courier).await.kind(), io::ErrorKind::BrokenPipe);
    }

    #[tokio::test]
    async fn what_was_flushed_is_sent_although_the_writer_has_gone() {
        let ((courier, line, mut peer), mut received) = (connected(10), String::new());
        gather(&line, b"last", 10).await;
        poll_fn(|cx| line.poll_flush_by(&courier, cx)).await.unwrap();
        drop(line);
        peer.read_to_string(&mut received).await.unwrap();
        assert_eq!(received, "last");
    }

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 128, ..crate::model::seeded() })]
        #[test]
        fn every_byte_arrives_in_order_while_the_line_stays_open(
            writes in prop::collection::vec((prop::sample::select(&[1usize, 300, 4097, 9000][..]), 0..3), 0..8),
            most in prop::sample::select(&[0, SMALL_WRITE, 10_000][..]),
            room in prop::sample::select(&[100, 5000, 1 << 20][..]),
        ) {
            let sent: Vec<u8> = (0..writes.iter().map(|(size, _)| size).sum()).map(|at| (at % 251) as u8).collect();
            let (mut received, whole) = (vec![0; sent.len()], sent.clone());
            tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
                let (courier, line, mut peer) = connected(room);
                tokio::spawn(async move {
                    let mut rest = &whole[..];
                    for (size, then) in writes {
                        let mut piece = rest.split_off(..size).unwrap();
                        while !piece.is_empty() {
                            piece = &piece[gather(&line, piece, most).await..];
                        }
                        if then > 0 {
                            poll_fn(|cx| line.poll_flush_by(&courier, cx)).await.unwrap();
                        }
                        if then > 1 {
                            tokio::task::yield_now().await;
                        }
                    }
                    flush_until_it_fails(&line, &courier).await
                });
                let patience = std::time::Duration::from_secs(20);
                tokio::time::timeout(patience, peer.read_exact(&mut received)).await.unwrap().unwrap();
            });
            prop_assert!(received == sent);
        }
    }
}

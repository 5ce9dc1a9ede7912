//! One connection to an app.

use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::BytesMut;
use http::{HeaderMap, Method};
use hyper::body::Incoming;
use tokio::io::{AsyncReadExt, AsyncWrite, ReadHalf, WriteHalf};
use tokio::task::JoinHandle;
use tokio::time::{Instant, Sleep};

use super::response::{self, ResponseHead};
use super::upload::{self, Progress};
use super::upstream::{Protocol, Socket, Upstream};
use crate::gate::pass::PROMPT;
use crate::gate::pass::revocable::Revocable;
use crate::model::error::{AnySource, Code, Error, Result};

pub type Reader = ReadHalf<Box<dyn Socket>>;
pub type Writer = WriteHalf<Box<dyn Socket>>;

/// Reads start small, and grow while they keep filling the buffer.
const SMALLEST_READ: usize = 4 * 1024;
const LARGEST_READ: usize = 128 * 1024;

/// An upload runs in a task of its own, so that it goes on whether or not the client is reading the answer.
/// It gives the writer back if the whole body was sent.
struct Uploading(JoinHandle<Result<Option<Writer>>>);

impl Drop for Uploading {
    fn drop(&mut self) {
        self.0.abort();
    }
}

pub struct Connection {
    pub upstream: Arc<Upstream>,
    pub peer: Option<IpAddr>,
    pub received: BytesMut,
    /// The response said that the connection stays open.
    pub is_reusable: bool,
    reader: Reader,
    writer: Option<Writer>,
    uploading: Option<Uploading>,
    read_size: usize,
    /// Kept from request to request, because moving a timer later costs far less than making one.
    alarm: Pin<Box<Sleep>>,
}

impl Connection {
    pub async fn connect(upstream: &Arc<Upstream>) -> Result<Box<Self>> {
        let (socket, peer) = upstream.connect(Protocol::Http1).await?;
        let (reader, writer) = tokio::io::split(socket);
        Ok(Box::new(Self {
            upstream: upstream.clone(),
            peer,
            received: BytesMut::new(),
            is_reusable: false,
            reader,
            writer: Some(writer),
            uploading: None,
            read_size: SMALLEST_READ,
            alarm: Box::pin(tokio::time::sleep(Duration::ZERO)),
        }))
    }

    pub fn broken(&self, why: impl Into<AnySource>) -> Error {
        Code::UpstreamDown.because(format!("no usable answer from {}", self.upstream.address)).caused_by(why)
    }

    /// Notes that a request starts. The alarm rings once its answer is no longer prompt.
    pub fn set_alarm(&mut self) {
        self.alarm.as_mut().reset(Instant::now() + PROMPT);
    }

    /// Since its last request started, and so no less than it has been idle.
    pub fn unused_for(&self) -> Duration {
        (Instant::now() + PROMPT).duration_since(self.alarm.deadline())
    }

    pub fn poll_alarm(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.alarm.as_mut().poll(cx)
    }

    /// Ready once `unsent` is empty and on its way.
    pub fn poll_send(&mut self, cx: &mut Context<'_>, unsent: &mut &[u8]) -> Poll<Result<()>> {
        let Some(writer) = &mut self.writer else { return Poll::Ready(Ok(())) };
        while !unsent.is_empty() {
            match ready!(Pin::new(&mut *writer).poll_write(cx, unsent)) {
                Ok(sent @ 1..) => *unsent = unsent.get(sent..).unwrap_or_default(),
                Ok(_) => return Poll::Ready(Err(self.broken("it stopped reading"))),
                Err(cause) => return Poll::Ready(Err(self.broken(cause))),
            }
        }
        Pin::new(writer).poll_flush(cx).map_err(|cause| self.broken(cause))
    }

    pub fn start_upload(&mut self, body: Revocable<Incoming>, length: Option<u64>, progress: Arc<Progress>) {
        self.uploading =
            self.writer.take().map(|writer| Uploading(tokio::spawn(upload::send(writer, body, length, progress))));
    }

    /// An error if the upload failed on the client's side.
    fn check_upload(&mut self, cx: &mut Context<'_>) -> Result<()> {
        if let Some(Poll::Ready(ended)) = self.uploading.as_mut().map(|upload| Pin::new(&mut upload.0).poll(cx)) {
            self.uploading = None;
            self.writer = ended.map_err(Error::internal)??;
        }
        Ok(())
    }

    /// Adds to `received`. It gives 0 when the app has closed the connection.
    pub fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<usize>> {
        self.check_upload(cx)?;
        if self.received.capacity() - self.received.len() < self.read_size / 2 {
            self.received.reserve(self.read_size);
        }
        let read = ready!(pin!(self.reader.read_buf(&mut self.received)).poll(cx));
        if self.received.len() == self.received.capacity() {
            self.read_size = (self.read_size * 2).min(LARGEST_READ);
        }
        Poll::Ready(read.map_err(|cause| self.broken(cause)))
    }

    pub fn poll_head(
        &mut self,
        cx: &mut Context<'_>,
        method: &Method,
        headers: &mut HeaderMap,
    ) -> Poll<Result<ResponseHead>> {
        while ready!(self.poll_receive(cx))? > 0 {
            if let Some(head) =
                response::take_head(&mut self.received, method, headers).map_err(|why| self.broken(why))?
            {
                return Poll::Ready(Ok(head));
            }
        }
        Poll::Ready(Err(self.broken("it closed the connection")))
    }

    /// Readies the connection for another request. False if anything of the last one is left over in either
    /// direction, since that would become part of somebody else's.
    pub fn recycle(&mut self) -> bool {
        let is_clean = self.is_reusable
            && self.received.is_empty()
            && self.check_upload(&mut Context::from_waker(Waker::noop())).is_ok();
        if self.read_size > SMALLEST_READ {
            (self.read_size, self.received) = (SMALLEST_READ, BytesMut::new());
        }
        is_clean && self.writer.is_some()
    }

    /// False if the app has closed the connection or spoken out of turn. It costs no system call otherwise.
    pub fn is_quiet(&mut self) -> bool {
        self.poll_receive(&mut Context::from_waker(Waker::noop())).is_pending()
    }

    /// The two directions, and what was read past the response's head.
    pub fn into_halves(self) -> Result<(Reader, Writer, Vec<u8>)> {
        let writer = self.writer.ok_or_else(|| Error::internal("an upgrade came during an upload"))?;
        Ok((self.reader, writer, self.received.to_vec()))
    }
}

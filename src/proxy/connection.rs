//! One connection to an app.

use std::cell::RefCell;
use std::io::IoSlice;
use std::mem::MaybeUninit;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use http::{HeaderMap, Method};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};
use tokio::task::JoinHandle;
use tokio::time::{Instant, Sleep};

use super::courier::{Courier, LARGEST_KEPT, Line, SMALL_WRITE};
use super::response::{self, ResponseHead};
use super::upload::{Progress, Upload};
use super::upstream::{Protocol, Upstream};
use crate::gate::pass::PROMPT;
use crate::model::error::{AnySource, Code, Error, Result};

/// Most answers fit in one read of this size. It goes by way of the stack, so a connection that waits holds no large buffer.
const USUAL_READ: usize = 32 * 1024;

/// While reads come back at least as full as that, they go straight into a buffer of this size.
const BULK_READ: usize = 64 * 1024;

thread_local! {
    /// That buffer. Each read is split off it, and usually sent on before the next one, so one serves many answers.
    static BULK: RefCell<BytesMut> = RefCell::default();
}

/// An upload runs in a task of its own, so that it goes on whether or not the client is reading the answer.
/// It gives the writer back if the whole body was sent.
struct Uploading(JoinHandle<Result<Option<Line>>>);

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
    reader: Line,
    writer: Option<Line>,
    uploading: Option<Uploading>,
    is_in_bulk: bool,
    /// `received` has too much room to keep once it is empty.
    has_grown: bool,
    /// Kept from request to request, because moving a timer later costs far less than making one.
    alarm: Pin<Box<Sleep>>,
}

impl Connection {
    pub async fn connect(upstream: &Arc<Upstream>) -> Result<Box<Self>> {
        let (socket, peer) = upstream.connect(Protocol::Http1).await?;
        let reader = Line::new(socket);
        let writer = reader.clone();
        Ok(Box::new(Self {
            upstream: upstream.clone(),
            peer,
            received: BytesMut::new(),
            is_reusable: false,
            reader,
            writer: Some(writer),
            uploading: None,
            is_in_bulk: false,
            has_grown: false,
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

    /// For a request of Doorlatch's own, which may be made away from any worker.
    pub async fn send(&mut self, request: &[u8]) -> Result<()> {
        let mut writer = self.reader.clone();
        writer.write_all(request).await.map_err(|cause| self.broken(cause))?;
        writer.flush().await.map_err(|cause| self.broken(cause))
    }

    /// Ready once `unsent` is empty and on its way. It must be called each time that the task wakes, until the answer.
    pub fn poll_send(&mut self, cx: &mut Context<'_>, unsent: &mut impl Buf, courier: &Courier) -> Poll<Result<()>> {
        let Some(writer) = &mut self.writer else { return Poll::Ready(Ok(())) };
        while unsent.has_remaining() {
            let mut head_and_body = [IoSlice::new(&[]); 2];
            unsent.chunks_vectored(&mut head_and_body);
            match ready!(writer.poll_gather(cx, &head_and_body, SMALL_WRITE)) {
                Ok(sent @ 1..) => unsent.advance(sent),
                Ok(_) => return Poll::Ready(Err(self.broken("it stopped reading"))),
                Err(cause) => return Poll::Ready(Err(self.broken(cause))),
            }
        }
        writer.poll_flush_by(courier, cx).map_err(|cause| self.broken(cause))
    }

    pub fn start_upload(&mut self, upload: Upload, progress: Arc<Progress>) {
        self.uploading = self.writer.take().map(|writer| Uploading(tokio::spawn(upload.send(writer, progress))));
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
        self.shed_spare_room();
        let read = if self.is_in_bulk { self.poll_read_in_bulk(cx) } else { self.poll_read(cx) };
        let read = ready!(read).map_err(|cause| self.broken(cause))?;
        self.has_grown |= self.is_in_bulk || self.received.len() > LARGEST_KEPT;
        self.is_in_bulk = read >= USUAL_READ;
        Poll::Ready(Ok(read))
    }

    fn shed_spare_room(&mut self) {
        if self.has_grown && self.received.is_empty() {
            (self.has_grown, self.received) = (false, BytesMut::new());
        }
    }

    fn poll_read_in_bulk(&mut self, cx: &mut Context<'_>) -> Poll<std::io::Result<usize>> {
        BULK.with_borrow_mut(|bulk| {
            if !bulk.try_reclaim(BULK_READ) && bulk.capacity() < USUAL_READ {
                *bulk = BytesMut::with_capacity(BULK_READ);
            }
            let read = ready!(pin!(self.reader.read_buf(bulk)).poll(cx))?;
            self.received.unsplit(bulk.split());
            Poll::Ready(Ok(read))
        })
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<std::io::Result<usize>> {
        let mut space = [MaybeUninit::uninit(); USUAL_READ];
        let mut read = ReadBuf::uninit(&mut space);
        ready!(Pin::new(&mut self.reader).poll_read(cx, &mut read))?;
        self.received.extend_from_slice(read.filled());
        Poll::Ready(Ok(read.filled().len()))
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
        self.shed_spare_room();
        self.is_in_bulk = false;
        is_clean && self.writer.as_ref().is_some_and(|writer| !writer.has_unsent())
    }

    /// False if the app has closed the connection or spoken out of turn. It costs no system call otherwise.
    pub fn is_quiet(&mut self) -> bool {
        let mut cx = Context::from_waker(Waker::noop());
        Pin::new(&mut self.reader).poll_read(&mut cx, &mut ReadBuf::new(&mut [0])).is_pending()
    }

    /// The two directions, and what was read past the response's head.
    pub fn into_halves(self) -> Result<(Line, Line, Vec<u8>)> {
        let writer = self.writer.ok_or_else(|| Error::internal("an upgrade came during an upload"))?;
        Ok((self.reader, writer, self.received.to_vec()))
    }
}

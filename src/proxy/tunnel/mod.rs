//! A WebSocket after its handshake: bytes copied both ways until one side closes or access is lost.

mod frames;

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::timeout;

use super::courier::Line;
use frames::Frames;

/// How long one direction may go on after the other has ended.
const LINGER: Duration = Duration::from_secs(5);

/// How long a frame that is under way when access is lost has to arrive, so that a close frame can follow it.
const LAST_FRAME: Duration = Duration::from_millis(100);

/// How long the client has to read its close frame. Nothing passes meanwhile.
const LAST_WORD: Duration = Duration::from_millis(500);

/// Holds a buffer only while the receiver is behind, so an idle tunnel costs almost no memory.
#[derive(Default)]
struct Direction {
    unsent: Vec<u8>,
    /// Of what has been sent.
    frames: Frames,
    source_ended: bool,
    done: bool,
}

impl Direction {
    fn poll_copy(
        &mut self,
        cx: &mut Context<'_>,
        from: &mut (impl AsyncRead + Unpin),
        to: &mut (impl AsyncWrite + Unpin),
    ) -> Poll<io::Result<()>> {
        let (mut from, mut to) = (Pin::new(from), Pin::new(to));
        while !self.done {
            while !self.unsent.is_empty() {
                let sent = ready!(to.as_mut().poll_write(cx, &self.unsent))?;
                if sent == 0 {
                    return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
                }
                let rest = self.unsent.split_off(sent);
                self.frames.pass(&std::mem::replace(&mut self.unsent, rest));
            }
            ready!(to.as_mut().poll_flush(cx))?;
            if self.source_ended {
                ready!(to.as_mut().poll_shutdown(cx))?;
                self.done = true;
            } else {
                let mut space = [MaybeUninit::uninit(); 32 * 1024];
                let mut received = ReadBuf::uninit(&mut space);
                ready!(from.as_mut().poll_read(cx, &mut received))?;
                self.source_ended = received.filled().is_empty();
                self.unsent = received.filled().to_vec();
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Sends the rest of the frame that is under way, and nothing after it.
    async fn finish_frame(
        &mut self,
        from: &mut (impl AsyncRead + Unpin),
        to: &mut (impl AsyncWrite + Unpin),
    ) -> io::Result<()> {
        while !self.frames.is_at_border() {
            if self.unsent.is_empty() {
                self.unsent.reserve(32 * 1024);
                if from.read_buf(&mut self.unsent).await? == 0 {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
            }
            self.unsent.truncate(self.frames.pass_within_frame(&self.unsent));
            to.write_all(&std::mem::take(&mut self.unsent)).await?;
        }
        Ok(())
    }

    /// A close frame can stand only between two frames. Without one, a client takes the end for a network fault.
    async fn close(&self, to: &mut (impl AsyncWrite + Unpin), is_for_server: bool) -> io::Result<()> {
        if self.frames.is_at_border() && !self.frames.has_closed() && !self.done {
            to.write_all(&frames::closing(is_for_server)).await?;
        }
        to.shutdown().await
    }
}

/// `early` is what the app sent right behind its handshake.
pub async fn run(
    client: OnUpgrade,
    (mut from_app, mut to_app, early): (Line, Line, Vec<u8>),
    access_lost: impl Future<Output = ()>,
) {
    let mut access_lost = pin!(access_lost);
    let mut client = tokio::select! {
        biased;
        upgraded = client => match upgraded {
            Ok(client) => TokioIo::new(client),
            Err(_) => return,
        },
        () = &mut access_lost => return,
    };
    let (mut up, mut down) = (Direction::default(), Direction { unsent: early, ..Direction::default() });
    let mut linger = None;
    let copying = poll_fn(|cx| {
        let polled = [up.poll_copy(cx, &mut client, &mut to_app), down.poll_copy(cx, &mut from_app, &mut client)];
        let failed = polled.iter().any(|direction| matches!(direction, Poll::Ready(Err(_))));
        match (up.done, down.done) {
            (false, false) if !failed => Poll::Pending,
            (true, false) | (false, true) if !failed => {
                linger.get_or_insert_with(|| Box::pin(tokio::time::sleep(LINGER))).as_mut().poll(cx)
            }
            _ => Poll::Ready(()),
        }
    });
    tokio::select! {
        biased;
        () = access_lost => tracing::info!("closed a WebSocket that lost access"),
        () = copying => return,
    }
    // Boxed, so that an open tunnel does not hold room for its end.
    Box::pin(async move {
        let closing = async {
            let _ = down.finish_frame(&mut from_app, &mut client).await;
            // The app is given no more of a frame that the client had begun.
            tokio::join!(down.close(&mut client, false), up.close(&mut to_app, true)).0
        };
        let is_told = matches!(timeout(LAST_FRAME, closing).await, Ok(Ok(())));
        drop((from_app, to_app));
        // Closing with the client's bytes unread would reset the connection, and could lose the frame.
        if is_told {
            let _ = timeout(LAST_WORD, tokio::io::copy(&mut client, &mut tokio::io::sink())).await;
        }
    })
    .await;
}

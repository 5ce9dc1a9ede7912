//! A WebSocket after its handshake: bytes copied both ways until one side closes or access is lost.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::connection::{Reader, Writer};

/// How long one direction may go on after the other has ended.
const LINGER: Duration = Duration::from_secs(5);

/// Holds a buffer only while the receiver is behind, so an idle tunnel costs almost no memory.
#[derive(Default)]
struct Direction {
    unsent: Vec<u8>,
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
                self.unsent = self.unsent.split_off(sent);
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
}

/// `early` is what the app sent right behind its handshake.
pub async fn run(
    client: OnUpgrade,
    (mut from_app, mut to_app, early): (Reader, Writer, Vec<u8>),
    access_lost: impl Future<Output = ()>,
) {
    let copying = async {
        let Ok(mut client) = client.await.map(TokioIo::new) else { return };
        let (mut up, mut down) = (Direction::default(), Direction { unsent: early, ..Direction::default() });
        let mut linger = None;
        poll_fn(|cx| {
            let polled = [up.poll_copy(cx, &mut client, &mut to_app), down.poll_copy(cx, &mut from_app, &mut client)];
            let failed = polled.iter().any(|direction| matches!(direction, Poll::Ready(Err(_))));
            match (up.done, down.done) {
                (false, false) if !failed => Poll::Pending,
                (true, false) | (false, true) if !failed => {
                    linger.get_or_insert_with(|| Box::pin(tokio::time::sleep(LINGER))).as_mut().poll(cx)
                }
                _ => Poll::Ready(()),
            }
        })
        .await;
    };
    tokio::select! {
        biased;
        () = access_lost => tracing::info!("closed a WebSocket that lost access"),
        () = copying => {}
    }
}

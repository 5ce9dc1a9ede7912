//! A response body that is still arriving from the app.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

use super::Pool;
use super::connection::Connection;
use super::framing::Framing;
use crate::model::error::{Error, Result};

/// Dropping it before the end closes the connection, which is how the app learns that the client has left.
pub struct Download {
    connection: Option<Box<Connection>>,
    framing: Framing,
    pool: Arc<Pool>,
}

impl Download {
    pub fn new(connection: Box<Connection>, framing: Framing, pool: Arc<Pool>) -> Self {
        Self { connection: Some(connection), framing, pool }
    }

    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Frame<Bytes>>>> {
        while let Some(connection) = &mut self.connection {
            let frame = self.framing.next(&mut connection.received).map_err(|why| connection.broken(why))?;
            if self.framing == Framing::DONE {
                self.connection.take().into_iter().for_each(|connection| self.pool.give_back(connection));
                return Poll::Ready(Ok(frame));
            }
            if frame.is_some() {
                return Poll::Ready(Ok(frame));
            }
            match ready!(connection.poll_receive(cx))? {
                0 if self.framing == Framing::UntilClose => self.connection = None,
                0 => return Poll::Ready(Err(connection.broken("it closed the connection before the body's end"))),
                _ => {}
            }
        }
        Poll::Ready(Ok(None))
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>>>> {
        let next = ready!(self.poll_next(cx))
            .inspect_err(|error| tracing::warn!(cause = error.cause(), "a response broke off"));
        Poll::Ready(next.transpose())
    }

    fn is_end_stream(&self) -> bool {
        self.connection.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        match self.framing {
            Framing::Length(left) => SizeHint::with_exact(left),
            _ => SizeHint::default(),
        }
    }
}

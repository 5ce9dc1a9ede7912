//! One worker's idle connections to the apps. No other thread touches them, so nothing is contended.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::{Request, Response};
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;

use super::upload::Upload;
use super::upstream::Upstream;
use crate::model::error::{Code, Error, Result};

const MOST_IDLE: usize = 256;

struct Connection {
    upstream: Arc<Upstream>,
    sender: SendRequest<Upload>,
    /// Survived a whole round of [`Pool::close_idle`] unused.
    is_old: bool,
}

#[derive(Default)]
pub struct Pool(Mutex<Vec<Connection>>);

fn broke(upstream: &Upstream, cause: &hyper::Error) -> Error {
    Code::UpstreamDown.because(format!("{} did not answer properly: {cause}", upstream.origin))
}

impl Pool {
    fn take(&self, upstream: &Arc<Upstream>) -> Option<Connection> {
        let mut idle = self.0.lock();
        let newest = idle
            .iter()
            .rposition(|connection| Arc::ptr_eq(&connection.upstream, upstream) && connection.sender.is_ready())?;
        Some(Connection { is_old: false, ..idle.remove(newest) })
    }

    fn give_back(&self, connection: Connection) {
        let mut idle = self.0.lock();
        if idle.len() < MOST_IDLE && !connection.sender.is_closed() {
            idle.push(connection);
        }
    }

    /// Closes the connections that have not been used since the last call.
    pub fn close_idle(&self) {
        self.0.lock().retain_mut(|connection| {
            !std::mem::replace(&mut connection.is_old, true) && !connection.sender.is_closed()
        });
    }

    pub async fn send(
        self: &Arc<Self>,
        upstream: &Arc<Upstream>,
        mut request: Request<Upload>,
    ) -> Result<Response<Download>> {
        if let Some(mut connection) = self.take(upstream) {
            let spare = repeatable(&request);
            request = match connection.sender.try_send_request(request).await {
                Ok(response) => return Ok(self.download(response, connection)),
                // The app may close an idle connection just as it is reused (RFC 9112 §9.3.1).
                Err(mut failure) => match (failure.take_message(), failure.into_error()) {
                    (Some(unsent), _) => unsent,
                    (None, cause) => spare.filter(|_| !cause.is_parse()).ok_or_else(|| broke(upstream, &cause))?,
                },
            };
        }
        Box::pin(async {
            let (sender, driver) = http1::handshake(TokioIo::new(upstream.connect().await?))
                .await
                .map_err(|cause| broke(upstream, &cause))?;
            tokio::spawn(driver.with_upgrades());
            let mut connection = Connection { upstream: upstream.clone(), sender, is_old: false };
            let response = connection.sender.send_request(request).await.map_err(|cause| broke(upstream, &cause))?;
            Ok(self.download(response, connection))
        })
        .await
    }

    fn download(self: &Arc<Self>, response: Response<Incoming>, connection: Connection) -> Response<Download> {
        response.map(|body| Download { body, ended: false, borrowed: Some((self.clone(), connection)) })
    }
}

/// A copy of a request that can safely be sent twice.
fn repeatable(request: &Request<Upload>) -> Option<Request<Upload>> {
    (request.method().is_idempotent() && request.body().is_end_stream()).then(|| {
        let mut copy = Request::new(Upload::default());
        (*copy.method_mut(), *copy.uri_mut(), *copy.headers_mut()) =
            (request.method().clone(), request.uri().clone(), request.headers().clone());
        copy
    })
}

/// The app's response body. Its connection goes back to the pool if the body was read to its end.
pub struct Download {
    body: Incoming,
    ended: bool,
    borrowed: Option<(Arc<Pool>, Connection)>,
}

impl Body for Download {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let frame = Pin::new(&mut self.body).poll_frame(cx);
        self.ended = matches!(frame, Poll::Ready(None));
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.ended || self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        if let Some((pool, connection)) = self.borrowed.take().filter(|_| self.is_end_stream()) {
            pool.give_back(connection);
        }
    }
}

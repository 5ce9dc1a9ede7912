//! The reverse proxy: one admitted request to the app, and its answer back, both streamed.
//!
//! It speaks HTTP/1.1 to the app itself, with `httparse`, in the task that serves the client. A general
//! client puts a second task, two channels and a copy of the headers into every request, and then cannot
//! keep up with nginx. Only HTTP/2 goes through hyper's client.

pub mod answer;
mod connection;
pub mod courier;
mod download;
mod framing;
mod hop_by_hop;
mod http2;
mod pool;
pub mod request;
mod response;
pub mod symptoms;
mod tunnel;
mod upload;
pub mod upstream;

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use axum::body::Body;
use axum::response::Response;
use bytes::{Buf, Bytes};
use http::{HeaderMap, StatusCode};
use http_body::Body as _;
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;

pub use pool::Pool;

use crate::gate::Gate;
use crate::gate::pass::revocable::Revocable;
use crate::gate::pass::{PROMPT, Pass};
use crate::model::error::{Code, Error, Result};
use connection::Connection;
use download::Download;
use framing::Framing;
use request::RequestHead;
use response::ResponseHead;
use upload::Upload;
use upstream::{Protocol, Upstream};

pub struct Exchange<'a> {
    pub gate: &'a Arc<Gate>,
    pub pool: &'a Arc<Pool>,
    pub upstream: &'a Arc<Upstream>,
    pub head: &'a RequestHead,
    pub pass: Arc<Pass>,
    /// The client's side of a WebSocket handshake.
    pub upgrade: Option<OnUpgrade>,
    /// The request's emptied header map, whose memory the response takes over.
    pub headers: HeaderMap,
}

impl Exchange<'_> {
    /// With no `body`, the head is the whole request.
    pub async fn run(mut self, body: Option<Incoming>) -> Result<Response> {
        if self.head.protocol == Protocol::Http2 {
            return Box::pin(self.run_http2(body)).await;
        }
        let mut body = body.filter(|body| !body.is_end_stream());
        let can_repeat = body.is_none() && self.head.method.is_idempotent();
        let mut pooled = self.pool.take(self.upstream, can_repeat);
        let (connection, head) = loop {
            let is_reused = pooled.is_some();
            let mut connection = match pooled.take() {
                Some(connection) => connection,
                None => Box::pin(Connection::connect(self.upstream)).await?,
            };
            match self.ask(&mut connection, body.take()).await {
                Ok(head) => break (connection, head),
                // The app may close an idle connection just as it is reused (RFC 9112 §9.3.1).
                Err(error)
                    if is_reused
                        && can_repeat
                        && error.kind() == Code::UpstreamDown
                        && connection.received.is_empty() => {}
                Err(error) => return Err(error),
            }
        };
        let body = self.body(connection, &head)?;
        let mut response = Response::new(body);
        (*response.status_mut(), *response.headers_mut()) = (head.status, self.headers);
        Ok(response)
    }

    /// Sends the request, and waits for the head of the answer.
    async fn ask(&mut self, connection: &mut Connection, body: Option<Incoming>) -> Result<ResponseHead> {
        let upload = |body| Box::new(Upload::new(Revocable::new(body, self.gate, &self.pass), self.head.body_length));
        let mut upload = body.map(upload);
        let whole = upload.as_mut().and_then(|upload| upload.take_whole());
        let mut upload = upload.filter(|_| whole.is_none());
        let mut unsent = self.head.bytes().chain(whole.unwrap_or_default());
        let progress = upload.as_ref().map(|_| Arc::<upload::Progress>::default());
        let mut give_up = None;
        connection.set_alarm();
        poll_fn(|cx| {
            if connection.poll_send(cx, &mut unsent, &self.pool.courier)?.is_ready() {
                // Nothing counts this memory, so it is not held while the app works.
                *unsent.last_mut() = Bytes::new();
                if let Some((upload, progress)) = upload.take().zip(progress.clone()) {
                    connection.start_upload(*upload, progress);
                }
                if let Poll::Ready(head) = connection.poll_head(cx, &self.head.method, &mut self.headers) {
                    return Poll::Ready(head);
                }
            }
            std::task::ready!(connection.poll_alarm(cx));
            let waiting = || Box::pin(lose_patience(self.gate, self.upstream, self.pass.clone(), progress.clone()));
            give_up.get_or_insert_with(waiting).as_mut().poll(cx).map(Err)
        })
        .await
    }

    fn body(&mut self, mut connection: Box<Connection>, head: &ResponseHead) -> Result<Body> {
        if head.status == StatusCode::SWITCHING_PROTOCOLS {
            let client = self.upgrade.take().filter(|_| head.is_websocket);
            let client = client.ok_or_else(|| connection.broken("it switched to a protocol that was not asked for"))?;
            tokio::spawn(tunnel::run(
                client,
                connection.into_halves()?,
                self.gate.clone().access_lost(self.pass.clone()),
            ));
            return Ok(Body::empty());
        }
        connection.is_reusable = head.keeps_alive && self.head.allows_reuse;
        Ok(match head.framing {
            Framing::Length(length) if length <= connection.received.len() as u64 => {
                let whole = connection.received.split_to(length as usize).freeze();
                self.pool.give_back(connection);
                if whole.is_empty() { Body::empty() } else { whole.into() }
            }
            framing => {
                Body::new(Revocable::new(Download::new(connection, framing, self.pool.clone()), self.gate, &self.pass))
            }
        })
    }
}

/// Most answers come before a watch is needed.
async fn once_slow<T>(watch: impl Future<Output = T>) -> T {
    tokio::time::sleep(PROMPT).await;
    watch.await
}

/// Resolves when waiting for a slow answer must stop.
async fn lose_patience(
    gate: &Arc<Gate>,
    upstream: &Upstream,
    pass: Arc<Pass>,
    progress: Option<Arc<upload::Progress>>,
) -> Error {
    tokio::select! {
        () = gate.clone().access_lost(pass) => Code::InvalidToken.because("the request lost access while the app was answering"),
        () = upload::stalled(progress.as_deref(), upstream.settings.response_timeout) => {
            Code::UpstreamTimeout.because(format!("{} sent no answer within proxy.response_timeout", upstream.address))
        }
    }
}

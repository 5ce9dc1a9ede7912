//! HTTP/2 to the app, with hyper's client, so that gRPC has its trailers and its streams.
//!
//! A connection carries one request at a time. Then no caller's slow stream uses up the window that others need, and no
//! request waits behind the app's limit on streams.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::BoxError;
use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use http::header::HOST;
use http::{HeaderName, HeaderValue, Request, Uri};
use http_body::{Frame, SizeHint};
use hyper::body::Incoming;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::time::Instant;

use super::request::RequestHead;
use super::response::LONGEST_HEAD;
use super::upload::Progress;
use super::upstream::{Protocol, Upstream};
use super::{Exchange, Pool, hop_by_hop, lose_patience};
use crate::gate::pass::revocable::Revocable;
use crate::model::error::{AnySource, Code, Error, Result};

/// How much of an answer the app may send ahead of the client.
const WINDOW: u32 = 1024 * 1024;

pub struct Channel {
    upstream: Arc<Upstream>,
    peer: Option<IpAddr>,
    sender: SendRequest<Body>,
    idle_since: Instant,
}

fn broken(upstream: &Upstream, why: impl Into<AnySource>) -> Error {
    Code::UpstreamDown.because(format!("no usable HTTP/2 answer from {}", upstream.address)).caused_by(why)
}

impl Channel {
    pub(super) async fn open(upstream: &Arc<Upstream>) -> Result<Self> {
        let (socket, peer) = upstream.connect(Protocol::Http2).await?;
        let mut builder = Builder::new(TokioExecutor::new());
        builder
            .initial_stream_window_size(WINDOW)
            .initial_connection_window_size(WINDOW)
            .max_header_list_size(LONGEST_HEAD as u32);
        let (sender, connection) =
            builder.handshake(TokioIo::new(socket)).await.map_err(|cause| broken(upstream, cause))?;
        // It ends once the sender and the last stream are dropped.
        tokio::spawn(connection);
        Ok(Self { upstream: upstream.clone(), peer, sender, idle_since: Instant::now() })
    }

    pub(super) fn serves(&self, upstream: &Arc<Upstream>, longest_idle: Duration) -> bool {
        upstream.can_reuse(&self.upstream, self.peer)
            && !self.sender.is_closed()
            && self.idle_since.elapsed() < longest_idle
    }

    pub(super) async fn send(&mut self, request: Request<Body>) -> Result<http::Response<Incoming>> {
        self.sender.send_request(request).await.map_err(|cause| broken(&self.upstream, cause))
    }
}

/// The head is written in one place for both protocols, so that each guard holds for both. This reads it back.
fn request_of(head: &RequestHead, upstream: &Upstream, body: Option<Body>) -> Result<Request<Body>, BoxError> {
    let mut space = vec![httparse::EMPTY_HEADER; head.bytes().iter().filter(|byte| **byte == b'\n').count()];
    let mut parsed = httparse::Request::new(&mut space);
    let httparse::Status::Complete(length) = parsed.parse(head.bytes())? else { return Err("the head is cut".into()) };
    let body = body.unwrap_or_else(|| head.bytes().get(length..).unwrap_or_default().to_vec().into());
    let (mut request, mut uri) =
        (Request::new(body), Uri::builder().scheme(if upstream.has_tls() { "https" } else { "http" }));
    for field in parsed.headers.iter() {
        let name = HeaderName::try_from(field.name)?;
        // RFC 9113 §8.2.2 and §8.3.1.
        if name == HOST {
            uri = uri.authority(field.value);
        } else if field.name == "te" || !hop_by_hop::is_fixed(field.name) {
            request.headers_mut().append(name, HeaderValue::from_bytes(field.value)?);
        }
    }
    (*request.method_mut(), *request.uri_mut()) =
        (head.method.clone(), uri.path_and_query(parsed.path.unwrap_or("/")).build()?);
    Ok(request)
}

impl Exchange<'_> {
    pub(super) async fn run_http2(self, body: Option<Incoming>) -> Result<Response> {
        let progress = Arc::<Progress>::default();
        let upload = |body| Upload { body: Revocable::new(body, self.gate, &self.pass), progress: progress.clone() };
        let request = request_of(self.head, self.upstream, body.map(upload).map(Body::new))
            .map_err(|cause| Error::from(Code::Malformed).caused_by(cause))?;
        let asking = async {
            let unsent = match self.pool.take_channel(self.upstream) {
                None => request,
                Some(mut channel) => match channel.sender.try_send_request(request).await {
                    Ok(response) => return Ok((response, channel)),
                    // The app retired the connection first, so it has seen nothing of the request.
                    Err(mut error) => error.take_message().ok_or_else(|| broken(self.upstream, error.into_error()))?,
                },
            };
            let mut channel = Channel::open(self.upstream).await?;
            channel.send(unsent).await.map(|response| (response, channel))
        };
        let (response, channel) = tokio::select! {
            biased;
            error = super::once_slow(lose_patience(self.gate, self.upstream, self.pass.clone(), Some(progress))) => return Err(error),
            answered = asking => answered?,
        };
        let (head, body) = response.into_parts();
        let download = Download { body, channel: Some(channel), pool: self.pool.clone(), has_ended: false };
        let mut response = Response::new(Body::new(Revocable::new(download, self.gate, &self.pass)));
        (*response.status_mut(), *response.headers_mut()) = (head.status, head.headers);
        Ok(response)
    }
}

struct Upload {
    body: Revocable<Incoming>,
    progress: Arc<Progress>,
}

impl http_body::Body for Upload {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx)).transpose()?;
        // Trailers are dropped, as over HTTP/1.1. gRPC has none in a request.
        let data = frame.and_then(|frame| frame.into_data().ok());
        Poll::Ready(data.inspect(|data| self.progress.add(data.len())).map(Frame::data).map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}

/// Dropping it before the end resets the stream and closes the connection.
struct Download {
    body: Incoming,
    channel: Option<Channel>,
    pool: Arc<Pool>,
    has_ended: bool,
}

impl http_body::Body for Download {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        self.has_ended = frame.as_ref().is_none_or(|frame| frame.as_ref().is_ok_and(Frame::is_trailers));
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        if let Some(channel) =
            self.channel.take().filter(|_| self.has_ended || http_body::Body::is_end_stream(&self.body))
        {
            self.pool
                .give_back_channel(channel.upstream.server.number, Channel { idle_since: Instant::now(), ..channel });
        }
    }
}

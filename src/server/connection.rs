//! One client connection: who it is from, TLS, the choice of HTTP version, and the limits on both.

use std::convert::Infallible;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use axum::response::Response;
use futures_util::FutureExt;
use futures_util::future::{Either, ready};
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::gateway::Gateway;
use super::load::{Held, MOST_STREAMS};
use super::metered::{Metered, Pace};
use super::proxy_protocol;
use super::registry::Entry;
use super::tls::Tls;
use crate::dispatch::head::{MOST_HEADER_BYTES, fit_headers, header_bytes};
use crate::gate::Peer;
use crate::model::error::{Code, Error, Result};
use crate::proxy::courier::Line;
use crate::proxy::upstream::Socket;

const HEADER_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a client may go on sending after the last answer: in all, and between two packets.
const LINGER: Duration = Duration::from_secs(10);
const LINGER_IDLE: Duration = Duration::from_secs(1);

/// An HTTP/2 connection that starts no request for this long is told to finish those that it has.
const HTTP2_IDLE: Duration = Duration::from_secs(60);

/// How much of their bodies the streams of one HTTP/2 connection may send, together, ahead of what has been read.
const HTTP2_WINDOW: u32 = 1024 * 1024;

/// The next piece of an answer joins the queue of its stream once less than this is left there.
const HTTP2_UNSENT: usize = 16 * 1024;

/// How much of a body an HTTP/1.1 connection takes in before it passes that on. More would only leave the caches.
const HTTP1_BUFFER: usize = 128 * 1024;

const NOT_TLS: &str = "This port speaks https. Start the address with https://.";

/// What a port speaks.
#[derive(Clone)]
pub enum Entrance {
    Http,
    Https(Arc<Tls>),
    /// Plain http, only to send the visitor on.
    ToHttps,
}

struct Client {
    gateway: Arc<Gateway>,
    peer: Peer,
    /// It speaks plain http to a site that has https.
    is_sent_on: bool,
    entry: Entry,
    requests: AtomicU64,
    /// The PROXY header, the handshake and the first request's headers share one limit.
    deadline: Instant,
}

pub async fn serve(
    socket: std::net::TcpStream,
    address: SocketAddr,
    entrance: Entrance,
    gateway: Arc<Gateway>,
    entry: Entry,
) {
    let Ok(mut socket) = TcpStream::from_std(socket) else { return };
    let mut client = Client {
        gateway,
        peer: Peer { address: address.ip().to_canonical(), tls: false },
        is_sent_on: !matches!(entrance, Entrance::Http),
        entry,
        requests: AtomicU64::new(0),
        deadline: Instant::now() + HEADER_TIMEOUT,
    };
    if client.gateway.dispatcher.settings().expects_proxy_header_from(client.peer.address) {
        let Some(address) = Box::pin(client.read_proxy_header(&mut socket)).await else { return };
        client.peer.address = address;
        client.entry.note_visitor(address);
    }
    let mut start = [0; 6];
    let Some(Ok(1..)) = client.in_time(socket.peek(&mut start)).await else { return };
    // A method starts with a letter, and a TLS record never does.
    let is_plain = start.first().is_some_and(u8::is_ascii_alphabetic);
    match entrance {
        _ if proxy_protocol::could_begin_with(&start) => Box::pin(client.refuse_proxy_header(socket)).await,
        Entrance::Https(tls) if !is_plain => Box::pin(client.serve_tls(socket, &tls)).await,
        Entrance::Https(tls) if tls.shelf().is_none() => Box::pin(client.refuse(socket, NOT_TLS)).await,
        // HTTP/2 without TLS opens with `PRI` (RFC 9113 §3.4), which starts no HTTP/1 method.
        _ => Arc::new(client).speak(Box::new(socket), start.starts_with(b"PRI")).await,
    }
}

impl Client {
    async fn in_time<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            done = work => Some(done),
            () = sleep_until(self.deadline) => None,
            () = self.entry.asked_to_end.notified() => None,
        }
    }

    /// The protocol forbids guessing: a proxy that sends no header would pass on one that its client wrote.
    async fn read_proxy_header(&self, socket: &mut TcpStream) -> Option<IpAddr> {
        let outcome = self.in_time(proxy_protocol::read_client(socket)).await?;
        if outcome.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::InvalidData) {
            let cause = "a trusted proxy sent no valid PROXY header; turn that on there, or turn proxy_protocol off";
            self.gateway.dispatcher.record_unparsed(self.peer, &Code::Malformed.because(cause));
        }
        outcome.ok()
    }

    async fn refuse_proxy_header(self, socket: TcpStream) {
        let address = self.peer.address;
        let cause = format!(
            "a PROXY header came from {address}; if that is your proxy, add --proxy-protocol --trusted-proxy {address}"
        );
        self.gateway.dispatcher.record_unparsed(self.peer, &Code::Malformed.because(cause));
        self.refuse(socket, "No PROXY header is expected from this address.").await;
    }

    async fn refuse(self, mut socket: TcpStream, why: &str) {
        let answer =
            format!("HTTP/1.1 400 Bad Request\r\ncontent-type: text/plain\r\nconnection: close\r\n\r\n{why}\n");
        if socket.write_all(answer.as_bytes()).await.is_ok() && socket.shutdown().await.is_ok() {
            self.linger(socket).await;
        }
    }

    async fn serve_tls(mut self, socket: TcpStream, tls: &Tls) {
        (self.peer.tls, self.is_sent_on) = (true, false);
        if let Some(Some(stream)) = self.in_time(tls.accept(socket)).await {
            let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
            Arc::new(self).speak(Box::new(stream), is_http2).await;
        }
    }

    async fn speak(self: &Arc<Self>, socket: Box<dyn Socket>, is_http2: bool) {
        // Before any buffer is made, so that those who wait in a flood hold next to nothing.
        std::future::poll_fn(|cx| self.entry.load.poll_turn(cx)).await;
        let line = Line::new(socket);
        if is_http2 { Box::pin(self.http2(line)).await } else { Box::pin(self.http1(line)).await }
    }

    fn service(
        self: &Arc<Self>,
    ) -> impl Service<http::Request<Incoming>, Response = Response, Error = Infallible, Future: Send + 'static> + use<>
    {
        let client = self.clone();
        service_fn(move |request: http::Request<Incoming>| {
            client.note_request();
            let client = client.clone();
            async move {
                let Client { gateway, peer, entry, .. } = &*client;
                if client.is_sent_on && !gateway.plain_http().is_probe(request.uri().path()) {
                    return Ok(Box::pin(gateway.send_on(request, entry)).await);
                }
                Ok(gateway.handle(request, *peer, entry).await)
            }
        })
    }

    /// Refuses in the call itself and not in its future, so that a refused request's headers are freed at once.
    fn http2_service(
        self: &Arc<Self>,
    ) -> impl Service<http::Request<Incoming>, Response = Response, Error = Infallible, Future: Send + 'static> + use<>
    {
        let (client, service) = (self.clone(), self.service());
        service_fn(move |mut request: http::Request<Incoming>| match client.take_in_stream(&mut request) {
            // Boxed, because the future is large and is moved several times on its way into a task.
            Ok(held) => Either::Left(Box::pin(service.call(request)).inspect(move |_| drop(held))),
            Err(error) => {
                client.note_request();
                client.entry.load.note_verdict(false);
                Either::Right(ready(Ok(client.gateway.dispatcher.refuse_unreadable(
                    &request.into_parts().0,
                    client.peer,
                    error,
                ))))
            }
        })
    }

    fn take_in_stream(&self, request: &mut http::Request<Incoming>) -> Result<Option<Held>> {
        const STREAM: usize = 2048;
        const HEADER_LINE: usize = 128;
        let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
        let host = request.uri().authority().map_or(0, |host| host.as_str().len());
        let headers = request.headers_mut();
        fit_headers(headers)?;
        self.entry.load.hold(STREAM + host + target + headers.len() * HEADER_LINE + header_bytes(headers))
    }

    fn note_request(&self) {
        let is_first = self.requests.fetch_add(1, Ordering::Relaxed) == 0;
        if is_first {
            self.entry.note_first_request();
        }
        self.entry.load.note_request(is_first);
    }

    fn requests(&self) -> u64 {
        self.requests.load(Ordering::Relaxed)
    }

    async fn http1(self: &Arc<Self>, mut line: Line) {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT);
        builder.max_header_size(MOST_HEADER_BYTES).max_buf_size(HTTP1_BUFFER);
        let socket = Metered::new(line.clone(), &self.gateway.pool.courier, &self.entry.load, None);
        let mut connection = builder.serve_connection(TokioIo::new(socket), self.service()).with_upgrades();
        let outcome = tokio::select! {
            biased;
            outcome = &mut connection => Some(outcome),
            () = self.entry.asked_to_end.notified() => None,
        };
        match outcome {
            Some(Ok(())) => {}
            Some(Err(cause)) if cause.is_parse() => self.note_unreadable(cause),
            // hyper's wait for the next request begins when the courier has the answer, which a slow reader may not.
            Some(Err(cause)) if cause.is_timeout() => return self.entry.let_finish(line.flush()).await,
            None if self.requests() > 0 => {
                Pin::new(&mut connection).graceful_shutdown();
                return self.entry.let_finish(connection).await;
            }
            Some(Err(_)) | None => return,
        }
        // After an upgrade there are no parts, and the line is the tunnel's.
        if connection.into_parts().is_some() {
            self.linger(line).await;
        }
    }

    /// hyper has already answered, with no body, so only the log can name the cause.
    fn note_unreadable(&self, cause: hyper::Error) {
        let code = if cause.is_parse_too_large() { Code::HeadersTooLarge } else { Code::Malformed };
        self.gateway.dispatcher.record_unparsed(self.peer, &Error::from(code).caused_by(cause));
    }

    /// Closing with a refused upload still unread would reset the connection, and a client that sends before it
    /// reads would never see why (RFC 9112 §9.6).
    async fn linger(&self, mut socket: impl Socket) {
        let discarding = async {
            let mut unwanted = Vec::with_capacity(16 * 1024);
            while let Ok(Ok(1..)) = timeout(LINGER_IDLE, socket.read_buf(&mut unwanted)).await {
                unwanted.clear();
            }
        };
        tokio::select! {
            _ = timeout(LINGER, discarding) => {}
            () = self.entry.asked_to_end.notified() => {}
        }
    }

    async fn http2(self: &Arc<Self>, line: Line) {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder
            .timer(TokioTimer::new())
            .max_concurrent_streams(MOST_STREAMS)
            .max_header_list_size(MOST_HEADER_BYTES as u32)
            .initial_connection_window_size(HTTP2_WINDOW)
            .max_send_buf_size(HTTP2_UNSENT)
            .keep_alive_interval(HTTP2_IDLE);
        let pace = Pace::default();
        let socket = Metered::new(line, &self.gateway.pool.courier, &self.entry.load, Some(pace.clone()));
        let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), self.http2_service()));
        let gone_quiet = async {
            sleep_until(self.deadline).await;
            let mut seen = 0;
            while std::mem::replace(&mut seen, self.requests()) != seen {
                sleep(HTTP2_IDLE).await;
            }
        };
        tokio::select! {
            biased;
            _ = pace.drive(connection.as_mut()) => return,
            () = self.entry.asked_to_end.notified() => {}
            () = gone_quiet => {}
        }
        if self.requests() > 0 {
            connection.as_mut().graceful_shutdown();
            self.entry.let_finish(pace.drive(connection)).await;
        }
    }
}

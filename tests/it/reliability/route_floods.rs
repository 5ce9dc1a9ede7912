//! A flood of each public route, while someone at another address signs in.
//!
//! The short form floods all of a site's routes at once, and asserts only what is answered. The full form floods
//! each by itself, and also asserts the login's time and the server's memory.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::join_all;
use http::Request;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::AsyncWriteExt;

use super::rig::process::{peak_megabytes, start_limited};
use super::rig::stranger::{Attempt, cookie_name, sites};
use super::rig::{is_full, sized};
use crate::support::client::connect_from;
use crate::support::{Server, eventually};

#[derive(Clone, Copy, Debug)]
enum Manner {
    KeepAlive,
    HangUp,
    Http2,
}

/// How many requests share one HTTP/2 connection.
const STREAMS: usize = 16;

struct Flood {
    server: SocketAddr,
    cookie: String,
    attempts: Vec<Attempt>,
    sent: AtomicUsize,
}

impl Flood {
    fn next(&self, source: Ipv4Addr) -> (Attempt, Request<Full<Bytes>>) {
        let attempt = self.attempts[self.sent.fetch_add(1, Ordering::Relaxed) % self.attempts.len()];
        (attempt, attempt.request(source, &self.cookie))
    }

    /// `None` once the server has ended the connection, as it may.
    async fn exchange<F>(&self, source: Ipv4Addr, send: impl FnOnce(Request<Full<Bytes>>) -> F) -> Option<()>
    where
        F: Future<Output = hyper::Result<http::Response<hyper::body::Incoming>>>,
    {
        let (attempt, request) = self.next(source);
        let response = send(request).await.ok()?;
        // 409 is for a site that is no longer new, because it has the user who signs in.
        let status = response.status().as_u16();
        assert!([attempt.status, 409, 429, 503].contains(&status), "{} gave {status}", attempt.line);
        response.into_body().collect().await.ok().map(drop)
    }

    async fn one_connection(&self, manner: Manner, source: Ipv4Addr) -> Option<()> {
        let mut socket = connect_from(source, self.server).await.ok()?;
        match manner {
            Manner::HangUp => {
                let (head, body) = self.next(source).1.into_parts();
                let line = |(name, value): (_, &http::HeaderValue)| format!("{name}: {}\r\n", value.to_str().unwrap());
                let lines: String = head.headers.iter().map(line).collect();
                let start = format!("{} {} HTTP/1.1\r\n{lines}\r\n", head.method, head.uri);
                socket.write_all(&[start.as_bytes(), &body.collect().await.unwrap().to_bytes()].concat()).await.ok()?;
                // Long enough for the server to begin, and too short for it to finish.
                tokio::time::sleep(Duration::from_millis(20)).await;
                None
            }
            Manner::KeepAlive => {
                let (mut sender, connection) = http1::handshake(TokioIo::new(socket)).await.ok()?;
                tokio::spawn(connection);
                loop {
                    sender.ready().await.ok()?;
                    self.exchange(source, |request| sender.send_request(request)).await?;
                }
            }
            Manner::Http2 => {
                let (sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(socket)).await.ok()?;
                tokio::spawn(connection);
                let stream = |mut sender: http2::SendRequest<_>| async move {
                    while self.exchange(source, |request| sender.send_request(request)).await.is_some() {}
                };
                join_all(vec![sender; STREAMS].into_iter().map(stream)).await;
                None
            }
        }
    }

    /// On a thread of its own, so that the login is timed by an idle client.
    fn run(self: Arc<Self>, manner: Manner, sources: Vec<Ipv4Addr>, until: tokio::sync::oneshot::Receiver<()>) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let mut senders = tokio::task::JoinSet::new();
            for source in sources {
                let flood = self.clone();
                senders.spawn(async move {
                    loop {
                        flood.one_connection(manner, source).await;
                        tokio::task::yield_now().await;
                    }
                });
            }
            tokio::select! {
                _ = until => {}
                ended = senders.join_next() => panic!("{ended:?}"),
            }
        });
    }
}

/// Returns how long the login took. Each `round` has addresses of its own, so that none starts locked out.
async fn log_in_during(server: &Server, attempts: &[Attempt], manner: Manner, many: bool, round: usize) -> Duration {
    let at_once = sized(32, 1024);
    let connections = if matches!(manner, Manner::Http2) { at_once / STREAMS } else { at_once };
    // There are more rounds than one byte can count, and 127.0 is left to the login.
    let address = |number: usize| [127, round % 255 + 1, round / 255 * 8 + number % 8, number / 8 + 1];
    let source = |number| address(if many { number } else { 0 }).map(|part| u8::try_from(part).unwrap()).into();
    let sources = (0..connections).map(source).collect();
    let (cookie, attempts) = (cookie_name(server).await, attempts.to_vec());
    let flood = Arc::new(Flood { server: server.address, cookie, attempts, sent: AtomicUsize::new(0) });
    let (stop, until) = tokio::sync::oneshot::channel();
    let running = flood.clone();
    let running = tokio::task::spawn_blocking(move || running.run(manner, sources, until));
    eventually("the flood", async || (flood.sent.load(Ordering::Relaxed) >= at_once).then_some(())).await;
    tokio::time::sleep(Duration::from_millis(sized(0, 300) as u64)).await;
    let began = Instant::now();
    server.client().from(1).login("ada").await;
    let took = began.elapsed();
    drop(stop);
    running.await.unwrap();
    took
}

#[tokio::test]
async fn a_login_gets_through_a_flood_of_any_public_route() {
    let manners = [Manner::KeepAlive, Manner::HangUp, Manner::Http2];
    let (mut slowest, mut largest) = (Duration::ZERO, 0);
    for site in sites() {
        let launch = site.launch().await;
        // Snippbot's first run ends with its first user, so that route is flooded as it is afterwards.
        launch.add_user("ada", "viewer").await;
        let (server, mut round) = (start_limited(&launch, 10_000).await, 0);
        for attempts in site.attempts.chunks(sized(site.attempts.len(), 1)) {
            let mut times = Vec::new();
            for (manner, many) in manners.into_iter().flat_map(|manner| [(manner, false), (manner, true)]) {
                round += 1;
                times.push(log_in_during(&server, attempts, manner, many, round).await);
            }
            (slowest, largest) = (slowest.max(*times.iter().max().unwrap()), largest.max(peak_megabytes(&server)));
            let millis: Vec<_> = times.iter().map(Duration::as_millis).collect();
            println!(
                "{}: {}: logins {millis:?} ms, peak so far {} MB",
                site.name,
                attempts[0].line,
                peak_megabytes(&server)
            );
        }
    }
    println!("In each list: {manners:?}, from one address and then many. Slowest {slowest:?}, peak {largest} MB");
    assert!(!is_full() || (slowest < Duration::from_secs(1) && largest < 100));
}

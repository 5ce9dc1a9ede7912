//! The limits on one HTTP/2 connection, and that ordinary traffic does not meet them.

use axum::body::Body;
use futures_util::future::join_all;
use hyper::client::conn::http2::{SendRequest, handshake};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tower::ServiceExt;

use super::rig::cluster::launch_on;
use super::rig::http2::*;
use super::rig::is_full;
use super::rig::process::{peak_megabytes, start_limited};
use crate::support::database::Storage;
use crate::support::*;

async fn start() -> Server {
    start_limited(&launch_on(Storage::new().await).await.flags(&["--public", "/public/**"]), 1024).await
}

async fn connect(server: &Server) -> SendRequest<Body> {
    let socket = TokioIo::new(server.client().connect().await);
    let (sender, connection) = handshake(TokioExecutor::new(), socket).await.unwrap();
    tokio::spawn(connection);
    sender
}

async fn send(sender: &SendRequest<Body>, client: &Client, path: &str, body: Body) -> Reply {
    let request = client.without("host").request("POST", &format!("http://localhost{path}"), body);
    Reply::read(sender.clone().send_request(request).await.unwrap()).await
}

fn with_lines(client: &Client, name: &str, count: usize) -> Client {
    (0..count).fold(client.clone(), |client, number| client.also(name, &format!("n{number}=1")))
}

#[tokio::test]
async fn more_than_100_header_lines_are_refused_but_cookies_count_as_one() {
    let server = start().await;
    let (sender, client) = (connect(&server).await, server.client());
    for path in ["/public/x", "/guarded", "/_latch/api/login", "/_latch/verify/envoy/"] {
        send(&sender, &with_lines(&client, "a", 100), path, Body::empty()).await.refuses(431, "headers_too_large");
    }
    let browser = with_lines(&with_lines(&client, "a", 60), "cookie", 180);
    let cookies = send(&sender, &browser, "/public/x", Body::empty()).await.is(200).app_saw("cookie").unwrap();
    assert_eq!(cookies.split("; ").count(), 180);
    // The client adds `content-length`.
    send(&sender, &with_lines(&client, "a", 99), "/guarded", Body::empty()).await.is(401);
    send(&sender, &client.header("a", &"x".repeat(66_000)), "/public/x", Body::empty()).await.is(431);
}

#[tokio::test]
async fn the_tower_layer_holds_its_own_routes_to_the_same_header_limits() {
    let site = Embedded::start(doorlatch::Doorlatch::builder()).await;
    let client = site.client();
    let long = client.header("a", &"x".repeat(66_000));
    for (client, status) in [(with_lines(&client, "a", 99), 200), (with_lines(&client, "a", 100), 431), (long, 431)] {
        let guarded = app::router().layer(site.latch.layer());
        assert_eq!(
            guarded.oneshot(client.request("GET", "/_latch/healthz", Body::empty())).await.unwrap().status(),
            status
        );
    }
}

#[tokio::test]
async fn a_browsers_100_streams_and_a_large_upload_pass_without_a_credential() {
    let server = start().await;
    let (sender, browser) = (connect(&server).await, server.client().header("cookie", &"c=1; ".repeat(1600)));
    for reply in join_all((0..100).map(|_| send(&sender, &browser, "/public/x", "hello".into()))).await {
        assert_eq!(reply.is(200).field("body"), "hello");
    }
    let upload = "x".repeat(8 << 20);
    assert!(send(&sender, &browser, "/public/x", upload.clone().into()).await.is(200).field("body") == upload);
}

#[tokio::test]
async fn stalled_bodies_beyond_a_connections_room_are_refused_at_once() {
    let server = start().await;
    let (sender, client) = (connect(&server).await, server.client());
    let stalled = || Body::from_stream(futures_util::stream::pending::<std::io::Result<String>>());
    let requests = (0..100).map(|_| Box::pin(send(&sender, &client, "/_latch/api/login", stalled())));
    futures_util::future::select_all(requests).await.0.refuses(503, "busy");
}

/// Runs `bytes` against a new server, and returns how many of up to `count` requests were answered.
async fn cost_of(what: &str, bytes: &[u8], count: usize) -> usize {
    let server = start().await;
    let (before, mut socket) = (peak_megabytes(&server), server.client().connect().await);
    let answered = answers(&mut socket, bytes, count).await;
    server.client().get("/_latch/healthz").await.is(200);
    let grown = peak_megabytes(&server) - before;
    println!("one HTTP/2 connection with {what}: {grown} MB more");
    assert!(!is_full() || grown < 10);
    answered
}

#[tokio::test]
async fn streams_of_1900_tiny_headers_are_each_refused() {
    let block = post("/_latch/api/login", 1900);
    let bytes = streams(200, |stream| frame(HEADERS, END_HEADERS, stream, &block));
    assert_eq!(cost_of("200 streams of 1,900 headers", &bytes, 200).await, 200);
}

#[tokio::test]
async fn streams_that_stall_in_their_bodies_are_mostly_refused() {
    let block = post("/_latch/api/login", 95);
    let bytes = streams(200, |stream| {
        [frame(HEADERS, END_HEADERS, stream, &block), frame(DATA, 0, stream, &[0; 4096])].concat()
    });
    assert_eq!(cost_of("200 stalled bodies", &bytes, 140).await, 140);
}

#[tokio::test]
async fn a_header_block_without_end_closes_the_connection() {
    let start = streams(1, |stream| frame(HEADERS, 0, stream, &post("/", 0)));
    let bytes = [start, frame(CONTINUATION, 0, 1, &[]).repeat(1000)].concat();
    assert_eq!(cost_of("CONTINUATION frames without end", &bytes, 1).await, 0);
}

#[tokio::test]
async fn streams_that_are_reset_as_they_open_close_the_connection() {
    const CANCEL: [u8; 4] = [0, 0, 0, 8];
    let block = post("/_latch/api/login", 0);
    let reset =
        |stream| [frame(HEADERS, END_HEADERS | END_STREAM, stream, &block), frame(RST_STREAM, 0, stream, &CANCEL)];
    assert!(cost_of("10,000 rapid resets", &streams(10_000, |stream| reset(stream).concat()), 10_000).await < 200);
}

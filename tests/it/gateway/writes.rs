//! Bytes are gathered into fewer writes, and none is lost, held back or put out of order by that.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Path;
use axum::routing::get;
use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::stream;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};
use tokio::time::{sleep, timeout};

use crate::support::*;

async fn gateway_to(url: &str) -> (Server, String) {
    let launch = Launch::new().await.flags(&["--upstream", url]);
    let (_, key) = launch.add_key("operator", &[]).await;
    (launch.start().await, key)
}

async fn read_once(socket: &mut (impl AsyncRead + Unpin)) -> String {
    let mut received = Vec::with_capacity(64 * 1024);
    timeout(PATIENCE, socket.read_buf(&mut received)).await.unwrap().unwrap();
    String::from_utf8(received).unwrap()
}

#[tokio::test]
async fn a_small_body_leaves_with_its_head_and_a_part_of_one_does_not_wait_for_the_rest() {
    let app = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (server, key) = gateway_to(&format!("http://{}", app.local_addr().unwrap())).await;
    let post = async |body: &str| {
        let mut client = server.client().connect().await;
        let head = format!("POST / HTTP/1.1\r\nhost: a\r\nauthorization: Bearer {key}\r\ncontent-length: 10\r\n\r\n");
        client.write_all((head + body).as_bytes()).await.unwrap();
        (client, timeout(PATIENCE, app.accept()).await.unwrap().unwrap().0)
    };

    let (_client, mut seen) = post("firstother").await;
    assert!(read_once(&mut seen).await.ends_with("content-length: 10\r\nconnection: close\r\n\r\nfirstother"));

    let ((mut client, mut seen), mut request) = (post("first").await, String::new());
    while !request.ends_with("\r\n\r\nfirst") {
        request += &Some(read_once(&mut seen).await).filter(|more| !more.is_empty()).unwrap();
    }
    client.write_all(b"other").await.unwrap();
    assert_eq!(read_once(&mut seen).await, "other");
}

fn pattern(length: usize) -> Bytes {
    (0..length).map(|at| ((at + length) % 251) as u8).collect()
}

#[tokio::test]
async fn answers_of_every_size_share_one_http2_connection_intact() {
    let app = App::with(axum::Router::new().route("/of/{length}", get(async |Path(length)| pattern(length)))).await;
    let (server, key) = gateway_to(&app.url()).await;
    let script = server.client().bearer(&key);
    let (sender, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), TokioIo::new(script.connect().await))
            .await
            .unwrap();
    tokio::spawn(connection);
    let lengths = [0, 2, 2048, 4097, 16_384, 32_768, 32_769, 65_536, 131_073, 1 << 20].repeat(3);
    let fetch = async |length| {
        let request = script.request("GET", &format!("http://app.test/of/{length}"), Full::<Bytes>::default());
        let answer = sender.clone().send_request(request).await.unwrap().into_body().collect().await.unwrap();
        assert!(answer.to_bytes() == pattern(length), "{length}");
    };
    timeout(PATIENCE, join_all(lengths.into_iter().map(fetch))).await.unwrap();
}

/// A worker reads every large answer into the same buffer, of which a stalled client still holds a piece.
#[tokio::test]
async fn large_answers_do_not_mix_while_some_clients_stall() {
    let in_chunks = async |Path(length)| {
        let chunks: Vec<_> = pattern(length).chunks(70_001).map(|chunk| Ok::<_, Infallible>(chunk.to_vec())).collect();
        Body::from_stream(stream::iter(chunks))
    };
    let routes = axum::Router::new().route("/whole/{length}", get(async |Path(length)| pattern(length)));
    let app = App::with(routes.route("/chunked/{length}", get(in_chunks))).await;
    let launch = Launch::new().await.flags(&["--upstream", &app.url()]).config("workers = 1");
    let (_, key) = launch.add_key("operator", &[]).await;
    let server = launch.start().await;
    let script = server.client().bearer(&key);
    let open = async |length: usize| {
        let kind = if length.is_multiple_of(2) { "whole" } else { "chunked" };
        (length, script.open("GET", &format!("/{kind}/{length}"), Body::empty()).await)
    };
    let finish = async |(length, answer): (usize, http::Response<Incoming>)| {
        assert!(answer.into_body().collect().await.unwrap().to_bytes() == pattern(length), "{length}");
    };

    let stalled = join_all((12_000_000..12_000_002).map(open)).await;
    let others = join_all((1_000_000..1_000_008).map(async |length| finish(open(length).await).await));
    timeout(PATIENCE, others).await.unwrap();
    timeout(PATIENCE, join_all(stalled.into_iter().map(finish))).await.unwrap();
}

/// The last answer of some of these clients finds the socket full, and is still there when the wait for their next
/// request runs out.
#[tokio::test]
async fn a_client_that_is_slow_to_read_gets_its_last_answer_whole() {
    let answered = Arc::new(AtomicUsize::new(0));
    let counter = answered.clone();
    let answer = async move || {
        counter.fetch_add(1, SeqCst);
        "~".repeat(3800)
    };
    let app = App::with(axum::Router::new().route("/page", get(answer))).await;
    let (server, key) = gateway_to(&app.url()).await;
    let address = server.client().connect().await.peer_addr().unwrap();
    let ask = async |count: usize| {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(4096).unwrap();
        let (answers, mut requests) = socket.connect(address).await.unwrap().into_split();
        let all = format!("GET /page HTTP/1.1\r\nhost: a\r\nauthorization: Bearer {key}\r\n\r\n").repeat(count);
        tokio::spawn(async move { requests.write_all(all.as_bytes()).await.map(|()| requests.forget()) });
        answers
    };

    let (_stuck, mut fitting) = (ask(5000).await, 0);
    while std::mem::replace(&mut fitting, answered.load(SeqCst)) != fitting || fitting == 0 {
        sleep(Duration::from_millis(500)).await;
    }
    let slow = async |count| {
        let (mut answers, mut missing) = (ask(count).await, count * 3800);
        sleep(Duration::from_secs(16)).await;
        while missing > 0 {
            let received = read_once(&mut answers).await;
            assert!(!received.is_empty(), "{missing} bytes never came");
            missing -= received.matches('~').count();
        }
    };
    join_all((fitting.saturating_sub(3)..fitting).map(slow)).await;
}

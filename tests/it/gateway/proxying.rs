//! The proxy changes nothing but what it must.

use std::convert::Infallible;

use axum::body::Body;
use axum::response::AppendHeaders;
use axum::routing::{get, post};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt, stream};
use http_body_util::{BodyExt, Full};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio_tungstenite::tungstenite::Message;

use super::head;
use crate::support::client::closed;
use crate::support::site::Site;
use crate::support::*;

async fn site_with(routes: axum::Router) -> Site {
    Site::around(App::with(routes).await, |launch| launch).await
}

#[tokio::test]
async fn a_request_arrives_whole_but_for_its_hop_by_hop_headers() {
    let site = Site::start().await;
    let hops = ["keep-alive", "proxy-authorization", "proxy-connection", "te", "upgrade", "proxy"];
    let client = hops
        .iter()
        .fold(site.script.also("x-twice", "1").also("x-twice", "2"), |client, name| client.header(name, "h2c"));
    let reply =
        client.header("connection", "upgrade").header("host", "App.test:81").send("PATCH", "/a?b=c", "the body").await;
    assert_eq!(["method", "target", "body"].map(|name| reply.field(name)), ["PATCH", "/a?b=c", "the body"]);
    assert_eq!(
        ["host", "x-twice", "content-length"].map(|name| reply.app_saw(name).unwrap()),
        ["App.test:81", "1 | 2", "8"]
    );
    assert!(hops.iter().all(|name| reply.app_saw(name).is_none()), "{}", reply.text());
    assert_eq!(reply.app_saw("connection").unwrap(), "close");
    assert_eq!(client.header("connection", "upgrade").get("/").await.app_saw("connection"), None);
}

#[tokio::test]
async fn a_response_arrives_whole_but_for_its_hop_by_hop_headers() {
    let headers = [
        ("set-cookie", "a=1"),
        ("set-cookie", "b=2"),
        ("location", "/x"),
        ("connection", "x-hop"),
        ("x-hop", "1"),
        ("keep-alive", "5"),
    ];
    let site = site_with(
        axum::Router::new()
            .route("/", get(async move || (http::StatusCode::IM_A_TEAPOT, AppendHeaders(headers), "tea"))),
    )
    .await;
    let reply = site.script.get("/").await.is(418);
    assert_eq!(
        (reply.all("set-cookie"), reply.header("location"), reply.text()),
        (vec!["a=1", "b=2"], Some("/x"), "tea".into())
    );
    assert!(["x-hop", "keep-alive", "connection"].iter().all(|name| reply.header(name).is_none()), "{reply:?}");
    let head_only = site.script.send("HEAD", "/", "").await;
    assert_eq!((head_only.header("content-length"), head_only.body.len()), (Some("3"), 0));
}

/// How many connections the app saw for twenty requests.
async fn connections_used(site: &Site, method: &str, body: &'static str) -> usize {
    let earlier = site.app.seen().len();
    for _ in 0..20 {
        site.script.send(method, "/", body).await.is(200);
    }
    let seen = site.app.seen();
    seen[earlier..].iter().map(|request| request["peer"].to_string()).collect::<std::collections::HashSet<_>>().len()
}

#[tokio::test]
async fn a_connection_is_reused_unless_a_body_could_be_left_in_it() {
    let site = Site::with(|launch| launch.env("DOORLATCH_WORKERS", "1")).await;
    for method in ["GET", "POST"] {
        assert!(connections_used(&site, method, "").await <= 4);
    }
    for (method, body) in [("GET", "body"), ("POST", "body"), ("HEAD", "")] {
        assert_eq!(connections_used(&site, method, body).await, 20);
    }
    let reply = site.script.header("te", "trailers").send("GET", "/", "a search").await;
    assert_eq!((reply.field("body"), reply.app_saw("connection")), ("a search".into(), Some("close".into())));
}

#[tokio::test]
async fn a_setting_reuses_connections_after_a_body() {
    let trusting = |launch: Launch| launch.env("DOORLATCH_PROXY_DANGER_KEEP_ALIVE_AFTER_BODY", "true");
    let site = Site::with(|launch| trusting(launch).env("DOORLATCH_WORKERS", "1")).await;
    assert!(connections_used(&site, "POST", "body").await <= 4);
}

#[tokio::test]
async fn each_piece_crosses_in_both_directions_before_the_next_is_sent() {
    let site = site_with(axum::Router::new().route("/echo", post(async |body: Body| body))).await;
    let (send, mut pieces) = mpsc::channel::<Result<Bytes, Infallible>>(1);
    let body = Body::from_stream(stream::poll_fn(move |cx| pieces.poll_recv(cx)));
    send.send(Ok("first".into())).await.unwrap();
    let mut echoed = site.script.open("POST", "/echo", body).await.into_body();
    for (expected, next) in [("first", "second"), ("second", "third")] {
        assert_eq!(
            tokio::time::timeout(PATIENCE, echoed.frame()).await.unwrap().unwrap().unwrap().into_data().unwrap(),
            expected
        );
        send.send(Ok(next.into())).await.unwrap();
    }
    drop(send);
    assert_eq!(echoed.collect().await.unwrap().to_bytes(), "third");
}

fn gibibyte() -> Body {
    let block: Bytes = (0..(1u32 << 20) + 1024).map(|number| (number % 251) as u8).collect();
    Body::from_stream(
        stream::iter(0..1024).map(move |number| Ok::<_, Infallible>(block.slice(number..number + (1 << 20)))),
    )
}

async fn fingerprint(body: Body) -> String {
    let (mut pieces, mut sum, mut length) = (body.into_data_stream(), crc32fast::Hasher::new(), 0);
    while let Some(piece) = pieces.next().await.transpose().unwrap() {
        sum.update(&piece);
        length += piece.len();
    }
    format!("{length} {}", sum.finalize())
}

#[tokio::test]
async fn a_gibibyte_passes_intact_each_way() {
    let site = site_with(axum::Router::new().route("/big", get(async || gibibyte()).post(fingerprint))).await;
    let expected = fingerprint(gibibyte()).await;
    assert!(expected.starts_with("1073741824 "));
    let sized = site.script.header("content-length", "1073741824");
    assert_eq!(Reply::read(sized.open("POST", "/big", gibibyte()).await).await.text(), expected);
    assert_eq!(
        fingerprint(Body::new(site.script.open("GET", "/big", Full::default()).await.into_body())).await,
        expected
    );
}

#[tokio::test]
async fn a_stream_that_goes_quiet_outlasts_every_timeout() {
    let events = async || {
        let late = stream::once(tokio::time::sleep(std::time::Duration::from_secs(11))).map(|()| "late");
        Body::from_stream(stream::iter(["early "]).chain(late).map(Ok::<_, Infallible>))
    };
    let app = App::with(axum::Router::new().route("/quiet", get(events))).await;
    let site = Site::around(app, |launch| launch.env("DOORLATCH_PROXY_RESPONSE_TIMEOUT", "5s")).await;
    let mut socket = site.script.websocket("/ws").await.unwrap();
    assert_eq!(site.script.get("/quiet").await.text(), "early late");
    assert!(client::echoes(&mut socket).await);
}

#[tokio::test]
async fn a_websocket_keeps_its_subprotocol_its_large_messages_and_its_close() {
    let site = Site::start().await;
    let offer = site.script.header("sec-websocket-protocol", "other, chat");
    assert_eq!(offer.upgrading().open("GET", "/ws", Full::default()).await.headers()["sec-websocket-protocol"], "chat");
    let mut socket = offer.websocket("/ws").await.unwrap();
    let large = Message::binary((0..3_000_000u32).map(|number| (number % 253) as u8).collect::<Vec<_>>());
    socket.send(large.clone()).await.unwrap();
    assert!(socket.next().await.unwrap().unwrap() == large);
    socket.close(None).await.unwrap();
    closed(&mut socket).await;
    assert_eq!(site.app.seen()[0]["headers"]["remote-user"], "key:test");
}

#[tokio::test]
async fn http2_clients_are_served_with_their_cookies_joined() {
    let site = Site::start().await;
    let owner = site.server.owner().await.also("cookie", "a=1").also("cookie", "b=2").without("host");
    let (mut sender, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), TokioIo::new(owner.connect().await)).await.unwrap();
    tokio::spawn(connection);
    for method in ["POST", "GET"] {
        let unsized_body = Body::from_stream(stream::iter([Ok::<_, Infallible>("over h2")]));
        let reply =
            Reply::read(sender.send_request(owner.request(method, "http://app.test/x?y", unsized_body)).await.unwrap())
                .await;
        assert_eq!([reply.app_saw("cookie").unwrap(), reply.app_saw("host").unwrap()], ["a=1; b=2", "app.test"]);
        assert_eq!([reply.field("target"), reply.field("body")], ["/x?y", "over h2"]);
    }
}

#[tokio::test]
async fn only_an_admitted_request_is_told_to_continue() {
    let site = Site::start().await;
    for (client, expected) in [(site.script.clone(), "HTTP/1.1 100"), (site.server.client(), "HTTP/1.1 401")] {
        let (mut socket, mut status) = (client.connect().await, [0; 12]);
        socket
            .write_all(
                (head(&client, "PUT / HTTP/1.1") + "expect: 100-continue\r\ncontent-length: 5\r\n\r\n").as_bytes(),
            )
            .await
            .unwrap();
        socket.read_exact(&mut status).await.unwrap();
        assert_eq!(status, expected.as_bytes());
    }
}

#[tokio::test]
async fn no_second_request_is_smuggled_to_the_app() {
    let site = Site::with(|launch| launch.flags(&["--public", "/open"])).await;
    let hidden = "GET /private HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n";
    for framing in [
        format!("content-length: 4\r\ntransfer-encoding: chunked\r\n\r\n{:x}\r\n{hidden}\r\n0\r\n\r\n", hidden.len()),
        format!("transfer-encoding: chunked\r\ncontent-length: 60\r\n\r\n0\r\n\r\n{hidden}"),
        format!("connection: content-length\r\ncontent-length: {}\r\n\r\n{hidden}", hidden.len()),
        format!("transfer-encoding: gzip, chunked\r\n\r\n0\r\n\r\n{hidden}"),
        format!("connection: upgrade\r\nupgrade: websocket\r\n\r\n{hidden}"),
    ] {
        for method in ["GET", "POST"] {
            let answer =
                site.server.client().raw(format!("{method} /open HTTP/1.1\r\nhost: a\r\n{framing}{hidden}")).await;
            assert!(answer.starts_with("HTTP/1.1 "), "{answer}");
        }
    }
    assert!(site.app.seen().iter().all(|request| request["target"] == "/open"), "{:?}", site.app.seen());
    let closing = site.script.header("connection", "close");
    assert!(closing.raw(head(&closing, "CONNECT 127.0.0.1:1 HTTP/1.1") + "\r\n").await.starts_with("HTTP/1.1 4"));
}

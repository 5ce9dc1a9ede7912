//! Apps that are down, slow, old or wrong.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use http_body_util::{BodyExt, Full};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

use crate::support::site::start_with_key;
use crate::support::*;

const OK: &str = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok";

/// On each connection, reads a request head and sends the next of `answers`; after the last, it closes.
/// `None` never answers. The counter is of request heads read.
async fn scripted(answers: &'static [Option<&'static str>]) -> (Launch, Arc<AtomicUsize>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, requests) = (format!("http://{}", listener.local_addr().unwrap()), Arc::new(AtomicUsize::new(0)));
    let counter = requests.clone();
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let (mut lines, counter) = (BufReader::new(socket).lines(), counter.clone());
            tokio::spawn(async move {
                for answer in answers {
                    while !lines.next_line().await.ok()??.is_empty() {}
                    counter.fetch_add(1, Ordering::SeqCst);
                    match answer {
                        Some(answer) => lines.get_mut().write_all(answer.as_bytes()).await.ok()?,
                        None => std::future::pending().await,
                    }
                }
                Some(())
            });
        }
    });
    (Launch::new().await.flags(&["--upstream", &url]).env("DOORLATCH_WORKERS", "1"), requests)
}

#[tokio::test]
async fn an_app_that_is_down_gives_502_and_the_log_names_it() {
    // Bound but not listening, so the port stays ours and refuses connections.
    let reserved = tokio::net::TcpSocket::new_v4().unwrap();
    reserved.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}", reserved.local_addr().unwrap());
    let (server, script) = start_with_key(Launch::new().await.flags(&["--upstream", &url])).await;
    assert!(!script.get("/").await.refuses(502, "upstream_unreachable").text().contains("127.0.0.1"));
    assert!(script.browsing().get("/").await.is(502).header("content-type").unwrap().starts_with("text/html"));
    assert_eq!(script.handshake("/ws").await, 502);
    assert!(server.logged("Connection refused").await.contains(&url));
    server.client().get("/").await.is(401);

    tokio::spawn(axum::serve(reserved.listen(8).unwrap(), app::router()).into_future());
    script.get("/").await.is(200);
}

#[tokio::test]
async fn an_app_that_never_answers_gives_504() {
    let (server, script) =
        start_with_key(scripted(&[None]).await.0.env("DOORLATCH_PROXY_RESPONSE_TIMEOUT", "1s")).await;
    script.get("/").await.refuses(504, "upstream_timeout");
    server.logged("proxy.response_timeout").await;
}

#[tokio::test]
async fn an_answer_that_is_not_http_or_was_not_asked_for_gives_502() {
    for answers in [
        &[Some("SSH-2.0-OpenSSH\r\n")],
        &[Some("")],
        &[Some("HTTP/1.1 200 OK\r\ncontent-length: 1\r\ncontent-length: 2\r\n\r\nok")],
        &[Some("HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: h2c\r\n\r\n")],
    ] {
        let (_server, script) = start_with_key(scripted(answers).await.0).await;
        script.get("/").await.refuses(502, "upstream_unreachable");
        assert_eq!(script.handshake("/ws").await, 502);
    }
}

#[tokio::test]
async fn every_way_of_framing_a_body_is_read() {
    for answers in [
        &[Some("HTTP/1.0 200 OK\r\n\r\nok")],
        &[Some("HTTP/1.1 103 Early Hints\r\nlink: </a>\r\n\r\nHTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok")],
        &[Some(
            "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1;note=x\r\no\r\n1\r\nk\r\n0\r\nx-sum: 1\r\n\r\n",
        )],
        &[Some("HTTP/1.1 200 OK\r\ncontent-length: 1\r\ntransfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n")],
    ] {
        let (_server, script) = start_with_key(scripted(answers).await.0).await;
        for _ in 0..2 {
            assert_eq!(script.get("/").await.is(200).text(), "ok");
        }
    }
}

#[tokio::test]
async fn a_body_that_the_app_cuts_short_does_not_pass_for_whole() {
    for answers in [
        &[Some("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf")],
        &[Some("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n")],
    ] {
        let (_server, script) = start_with_key(scripted(answers).await.0).await;
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(hyper_util::rt::TokioIo::new(script.connect().await)).await.unwrap();
        tokio::spawn(connection);
        let whole = async {
            sender
                .send_request(script.request("GET", "/", Full::<bytes::Bytes>::default()))
                .await?
                .into_body()
                .collect()
                .await
        };
        assert!(whole.await.is_err());
    }
}

#[tokio::test]
async fn bytes_after_a_response_never_become_the_next_callers_answer() {
    const TWO: &str =
        "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nokHTTP/1.1 200 OK\r\ncontent-length: 6\r\n\r\nsecret";
    let (_server, script) = start_with_key(scripted(&[Some(TWO), None]).await.0).await;
    for _ in 0..3 {
        assert_eq!(script.get("/").await.text(), "ok");
    }
}

#[tokio::test]
async fn a_read_is_sent_again_when_a_reused_connection_dies_but_a_write_is_not() {
    let (launch, requests) = scripted(&[Some(OK), Some("")]).await;
    let (_server, script) = start_with_key(launch).await;
    for _ in 0..3 {
        script.get("/").await.is(200);
    }
    let before = requests.load(Ordering::SeqCst);
    script.send("POST", "/", "").await;
    assert_eq!(requests.load(Ordering::SeqCst), before + 1);
}

#[tokio::test]
async fn an_app_that_refuses_an_upload_early_is_heard() {
    let (_server, script) =
        start_with_key(scripted(&[Some("HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\n\r\n"), None]).await.0).await;
    let endless = futures_util::stream::pending::<Result<bytes::Bytes, std::convert::Infallible>>();
    assert_eq!(script.open("POST", "/", axum::body::Body::from_stream(endless)).await.status(), 413);
}

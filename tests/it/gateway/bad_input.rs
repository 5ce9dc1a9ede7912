use axum::body::Body;
use sqlx::Executor;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::head;
use crate::support::database::Storage;
use crate::support::site::Site;
use crate::support::*;

#[tokio::test]
async fn a_bad_body_is_400_and_names_the_cause() {
    let site = Site::start().await;
    let owner = site.server.owner().await;
    for (body, cause) in [
        (&b"{"[..], "not valid JSON"),
        (b"\xff\xfe", "not valid JSON"),
        (b"[\"k\", \"viewer\"]", "JSON object"),
        (b"", "missing field `name`"),
        (br#"{"name": 5, "role": "viewer"}"#, "name: invalid type"),
        (br#"{"name": "k", "role": "boss"}"#, "unknown variant `boss`"),
        (br#"{"name": "k", "role": "viewer", "expire_in": 5}"#, "unknown field `expire_in`"),
        (br#"{"name": "k", "role": "viewer", "expires_in": -1}"#, "expires_in"),
        (br#"{"name": "k", "role": "viewer", "expires_in": 18446744073709551615}"#, "100 years"),
        (br#"{"name": "k\u0000\r\n", "role": "viewer"}"#, "control characters"),
    ] {
        let reply = owner.send("POST", "/_latch/api/keys", body).await.is(400);
        assert!(reply.field("detail").contains(cause), "{}", reply.text());
        assert_eq!(reply.header("content-type"), Some("application/problem+json"));
    }
    site.server.client().try_login("a\0b", &"p".repeat(60_000)).await.is(401);
    assert_eq!(
        owner.send("PUT", "/_latch/api/login", "").await.refuses(405, "method_not_allowed").header("allow"),
        Some("POST")
    );
}

#[tokio::test]
async fn a_body_over_64_kib_is_413_on_our_routes_without_being_waited_for() {
    let site = Site::start().await;
    let client = site.server.client();
    let announced =
        client.raw(head(&client, "POST /_latch/api/login HTTP/1.1") + "content-length: 65537\r\n\r\n").await;
    assert!(announced.starts_with("HTTP/1.1 413") && announced.contains("64 KiB"), "{announced}");
    let unannounced =
        Body::from_stream(futures_util::stream::iter([Ok::<_, std::convert::Infallible>(" ".repeat(65_537))]));
    Reply::read(client.open("POST", "/_latch/api/login", unannounced).await).await.refuses(413, "body_too_large");
    client.send("POST", "/_latch/api/login", " ".repeat(65_536)).await.is(400);
}

#[tokio::test]
async fn headers_over_64_kib_are_431() {
    let site = Site::start().await;
    site.script.header("x-large", &"x".repeat(60_000)).get("/").await.is(200);
    let too_large = site.script.header("x-large", &"x".repeat(66_000));
    assert!(too_large.raw(head(&too_large, "GET / HTTP/1.1") + "\r\n").await.starts_with("HTTP/1.1 431"));
    site.server.logged("headers_too_large").await;
}

#[tokio::test]
async fn bytes_that_are_no_request_are_400_and_logged() {
    let site = Site::start().await;
    assert!(site.script.raw("GET / HTTP/1.1\r\nno colon\r\n\r\n").await.starts_with("HTTP/1.1 400"));
    site.server.logged("invalid HTTP header").await;
}

#[tokio::test]
async fn a_client_that_sends_a_whole_upload_before_it_reads_hears_the_refusal() {
    let site = Site::start().await;
    let (stranger, upload) = (site.server.client(), vec![b'x'; 30_000_000]);
    for (path, status) in [("/files", 401), ("/_latch/api/login", 413)] {
        let (mut socket, mut answer) = (stranger.connect().await, String::new());
        let head = head(&stranger, &format!("POST {path} HTTP/1.1"));
        socket.write_all(format!("{head}content-length: {}\r\n\r\n", upload.len()).as_bytes()).await.unwrap();
        socket.write_all(&upload).await.unwrap();
        socket.read_to_string(&mut answer).await.unwrap();
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{answer}");
    }
}

#[tokio::test]
async fn a_client_that_dawdles_is_cut_off() {
    let site = Site::start().await;
    let client = site.server.client();
    let (silent, half_a_head, half_a_second_head, half_a_body) = tokio::join!(
        client.raw(""),
        client.raw("GET / HTTP/1.1\r\nhost"),
        client.raw("GET /_latch/healthz HTTP/1.1\r\nhost: a\r\n\r\nGET /"),
        client.raw(head(&client, "POST /_latch/api/login HTTP/1.1") + "content-length: 9\r\n\r\n{"),
    );
    assert_eq!([silent, half_a_head], ["", ""]);
    assert!(half_a_second_head.starts_with("HTTP/1.1 200") && half_a_body.starts_with("HTTP/1.1 408"));
}

#[tokio::test]
async fn a_taken_port_is_named_and_nothing_is_created() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let launch = Launch::new().await.flags(&["--listen", &address]);
    launch.refuses_to_start(&format!("cannot listen on {address}: Address already in use")).await;
    assert!(!launch.storage.data_dir().exists());
}

#[tokio::test]
async fn a_data_folder_that_cannot_be_written_is_named() {
    let launch = Launch::on(Storage::sqlite());
    launch.write("a-file", "");
    launch
        .clone()
        .flags(&["--data-dir", "a-file/data"])
        .refuses_to_start("cannot create the data folder a-file/data")
        .await;
    // Not even root can write here.
    launch.flags(&["--data-dir", "/proc"]).refuses_to_start("/proc").await;
}

#[tokio::test]
async fn a_file_that_is_no_database_is_named_and_left_alone() {
    let launch = Launch::on(Storage::sqlite()).flags(&["--data-dir", "."]);
    let junk = "not a database, but somebody's notes ".repeat(100);
    launch.write("doorlatch.db", &junk);
    launch.refuses_to_start("doorlatch.db: file is not a database").await;
    assert_eq!(std::fs::read_to_string(launch.storage.folder().join("doorlatch.db")).unwrap(), junk);
}

#[tokio::test]
async fn a_database_from_a_newer_version_is_refused_and_left_whole() {
    let launch = Launch::new().await;
    launch.add_key("viewer", &[]).await;
    launch.storage.connect().await.execute("INSERT INTO doorlatch_migrations (version) VALUES (999)").await.unwrap();
    launch.refuses_to_start("newer version of Doorlatch (storage format 999").await;
    launch.cli(&["key", "list"]).await.fails_with("newer version");
    assert_eq!(launch.storage.count("api_keys").await, 1);
}

#[tokio::test]
async fn a_bad_flag_is_named() {
    for (flags, cause) in [
        (["--upstream", "localhost"], "--upstream: \"localhost\" is not an upstream like"),
        (["--upstream", "http://127.0.0.1:3000/app?a"], "its base path must be a plain one"),
        (["--listen", "84800"], "--listen"),
        (["--trusted-proxy", "10.0.0.0/99"], "--trusted-proxy"),
        (["--public", "health"], "must start with a slash"),
        (["--dialect", "malard"], "choose one of"),
        (["--database-url", "mysql://db"], "postgres:// or sqlite://"),
        (["--config", "missing.toml"], "cannot read missing.toml"),
    ] {
        Launch::on(Storage::sqlite()).flags(&flags).refuses_to_start(cause).await;
    }
}

#[tokio::test]
async fn a_refusal_that_leaves_a_body_unread_says_that_the_connection_ends() {
    let server = Launch::new().await.start().await;
    for (target, length, status) in [("/", 2, 401), ("/_latch/api/login", 70_000, 413)] {
        let answer = server
            .client()
            .raw(format!("POST {target} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {length}\r\n\r\n"))
            .await;
        assert!(
            answer.starts_with(&format!("HTTP/1.1 {status}")) && answer.contains("\r\nconnection: close\r\n"),
            "{answer}"
        );
    }
    assert_eq!(server.client().get("/").await.is(401).header("connection"), None);
}

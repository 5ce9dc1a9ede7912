use std::sync::Arc;

use rustix::process::Signal;
use tokio::sync::Barrier;

use crate::support::site::Site;
use crate::support::*;

#[tokio::test]
async fn sigterm_closes_the_port_finishes_the_request_under_way_and_exits_cleanly() {
    let barrier = Arc::new(Barrier::new(2));
    let in_app = barrier.clone();
    let slow = axum::routing::get(async move || (in_app.wait().await, in_app.wait().await, "finished").2);
    let mut site = Site::around(App::with(axum::Router::new().route("/slow", slow)).await, |launch| {
        launch.env("DOORLATCH_SHUTDOWN_DRAIN", "1h")
    })
    .await;
    let (mut socket, _silent) = (site.script.websocket("/ws").await.unwrap(), site.script.connect().await);
    let stop = async {
        barrier.wait().await;
        site.server.signal(Signal::TERM);
        eventually("the port to close", async || tokio::net::TcpStream::connect(site.server.address).await.err()).await;
        barrier.wait().await;
    };
    assert_eq!(tokio::join!(site.script.get("/slow"), stop).0.text(), "finished");
    assert!(site.server.exited().await.success());
    client::closed(&mut socket).await;
}

#[tokio::test]
async fn an_endless_stream_holds_up_the_exit_only_until_the_drain_limit() {
    let mut site = Site::with(|launch| launch.env("DOORLATCH_SHUTDOWN_DRAIN", "1s")).await;
    let _events = site.script.open("GET", "/events", http_body_util::Full::default()).await;
    site.server.signal(Signal::TERM);
    assert!(site.server.exited().await.success());
}

#[tokio::test]
async fn the_probes_need_no_credential_and_no_host() {
    let site = Site::start().await;
    for probe in ["/_latch/healthz", "/_latch/readyz"] {
        site.server.client().get(probe).await.is(200);
        assert!(site.server.client().raw(format!("HEAD {probe} HTTP/1.0\r\n\r\n")).await.contains(" 200 OK"));
    }
}

#[tokio::test]
async fn the_log_says_why_in_json_and_holds_no_secret() {
    let site =
        Site::with(|launch| launch.env("DOORLATCH_LOG_FORMAT", "json").env("DOORLATCH_LOG_LEVEL", "debug")).await;
    let owner = site.server.owner().await;
    let (_, key) = owner.add_key(json!({ "role": "viewer" })).await;
    let client = site.server.client();
    client.try_login(PASSWORD, PASSWORD).await.is(401);
    client.post("/_latch/api/login", json!({ "username": "owner", "password": [PASSWORD] })).await.is(400);
    client.from(7).bearer(&key).send("DELETE", &format!("/a%0Ab?token={key}"), "").await.is(403);

    let line: Value = serde_json::from_str(&site.server.logged("insufficient_role").await).unwrap();
    assert_eq!([&line["client"], &line["method"], &line["path"]], ["127.0.1.7", "DELETE", "/a%0Ab"]);
    assert!(line["cause"].as_str().unwrap().contains("needs operator"));
    let (log, cookie) = (site.server.log(), owner.headers["cookie"].to_str().unwrap().split_once('=').unwrap().1);
    assert!([PASSWORD, &key, cookie].iter().all(|secret| !log.contains(secret)), "{log}");
    assert!(log.lines().all(|line| serde_json::from_str::<Value>(line).is_ok()), "{log}");
}

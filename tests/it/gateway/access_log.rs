use std::io::{BufRead, BufReader};

use rustix::process::Signal;
use tokio::io::AsyncWriteExt;

use super::head;
use crate::support::site::Site;
use crate::support::*;

fn logging(launch: Launch, format: &str) -> Launch {
    launch.env("DOORLATCH_LOG_ACCESS", "true").env("DOORLATCH_LOG_FORMAT", format)
}

fn entries(server: &Server) -> Vec<Value> {
    let lines = server.log().lines().map(|line| line.parse().unwrap()).collect::<Vec<Value>>();
    lines.into_iter().filter(|line| line["message"] == "admitted" || line["message"] == "checked").collect()
}

#[tokio::test]
async fn each_admitted_request_has_a_line_with_its_caller_and_without_its_query() {
    let flags = ["--public", "/open", "--trusted-proxy", "127.0.0.1"];
    let mut site = Site::with(|launch| logging(launch, "json").flags(&flags)).await;
    let (id, key) = site.server.launch.add_key("viewer", &[]).await;
    let viewer = site.server.client().bearer(&key).header("x-forwarded-for", "2001:db8::7");
    viewer.get("/a%22b?token=hunter2").await.is(200);
    viewer.send("POST", "/refused", "").await.is(403);
    viewer.get("/_latch/verify/envoy/asked?token=hunter2").await.is(200);
    viewer.send("POST", "/_latch/verify/envoy/refused", "").await.is(403);
    site.server.client().from(9).get("/open").await.is(200);
    // What is still queued is written before the process ends.
    site.server.signal(Signal::TERM);
    site.server.exited().await;
    site.server.logged("/open").await;

    let mut found = entries(&site.server);
    found.sort_by_key(|line| line["path"].to_string());
    let fields = ["message", "path", "client", "user", "role", "credential", "status"];
    assert_eq!(
        found.iter().map(|line| json!(fields.map(|field| &line[field]))).collect::<Vec<_>>(),
        [
            json!(["admitted", "/a%22b", "2001:db8::7", "key:test", "viewer", id, 200]),
            json!(["checked", "/asked", "2001:db8::7", "key:test", "viewer", id, null]),
            json!(["admitted", "/open", "127.0.1.9", null, null, null, 200]),
        ]
    );
    assert!(found[0]["timestamp"].as_str().unwrap().parse::<jiff::Timestamp>().is_ok());
    assert!(!site.server.log().contains("hunter2") && !site.server.log().contains(&key));
}

#[tokio::test]
async fn a_name_stays_inside_its_field_and_the_log_is_off_unless_asked_for() {
    let site = Site::with(|launch| logging(launch, "text").env("DOORLATCH_LOG_LEVEL", "warn")).await;
    let made = site.server.launch.cli(&["key", "create", r#"x" role="owner"#, "--role", "viewer"]).await.ok();
    site.server.client().bearer(made.stdout.trim()).get("/page").await.is(200);
    let line = site.server.logged(" INFO admitted method=\"GET\"").await;
    assert!(
        line.contains(r#" user="key:x\" role=\"owner" role="viewer" "#) && line.contains(" status=200 ms="),
        "{line}"
    );

    let quiet = Site::start().await;
    quiet.script.get("/first").await.is(200);
    quiet.server.client().get("/second").await.is(401);
    quiet.server.logged("/second").await;
    assert!(!quiet.server.log().contains("/first"));
}

#[tokio::test]
async fn a_request_whose_client_left_and_one_that_failed_have_their_lines() {
    let site = Site::with(|launch| logging(launch, "json")).await;
    let mut socket = site.script.connect().await;
    let unfinished = format!("{}content-length: 9\r\n\r\nhalf", head(&site.script, "POST /slow HTTP/1.1"));
    socket.write_all(unfinished.as_bytes()).await.unwrap();
    eventually("the app to be asked", async || site.app.seen().pop()).await;
    drop(socket);
    let line = site.server.logged("\"admitted\"").await;
    assert!(line.contains("/slow") && !line.contains("\"status\":200"), "{line}");

    let socket = site.server.launch.storage.folder().join("nothing.sock");
    let launch = logging(Launch::new().await, "json").flags(&["--upstream", &format!("unix:{}", socket.display())]);
    let (server, script) = site::start_with_key(launch).await;
    script.get("/").await.is(502);
    assert!(server.logged("\"admitted\"").await.contains("\"status\":502"));
}

#[tokio::test]
async fn a_log_that_nobody_reads_holds_up_no_request_and_what_it_drops_is_counted() {
    const SENT: usize = 3000;
    let launch =
        logging(Launch::new().await, "text").flags(&["--trusted-proxy", "127.0.0.1"]).env("DOORLATCH_WORKERS", "1");
    let (_, key) = launch.add_key("admin", &[]).await;
    let mut child = launch.serve_command().spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let listening = log.find(|line| line.contains("listening on")).unwrap();
    let admin = Client::new(listening.split_once("://").unwrap().1.trim().parse().unwrap()).bearer(&key);
    let stop = Stop(child);

    let check = format!("{}\r\n", head(&admin, &format!("GET /_latch/verify/envoy/{} HTTP/1.1", "x".repeat(500))));
    for _ in 0..SENT / 50 {
        // A refusal is logged too, and must not wait either.
        let answers = admin.raw(check.repeat(50) + "GET / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n").await;
        assert_eq!(answers.matches("HTTP/1.1 200").count(), 50);
    }
    let metrics = admin.get("/_latch/metrics").await.is(200).text();
    let dropped = metrics.lines().find_map(|line| line.strip_prefix("doorlatch_log_lines_dropped_total "));
    let dropped: usize = dropped.unwrap().parse().unwrap();
    assert!(dropped > 0);

    let reading = tokio::task::spawn_blocking(|| log.collect::<Vec<_>>());
    rustix::process::kill_process(rustix::process::Pid::from_child(&stop.0), Signal::TERM).unwrap();
    let lines = reading.await.unwrap();
    assert_eq!(lines.iter().filter(|line| line.contains(" checked ")).count() + dropped, SENT);
    assert!(lines.iter().any(|line| line.contains("lines were left out")));
}

struct Stop(std::process::Child);

impl Drop for Stop {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

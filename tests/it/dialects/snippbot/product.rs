//! What Snippbot is sent. `e2e/products/test_snippbot.py` has the real one.

use rustix::process::Signal;

use super::*;
use crate::support::client::{closed, echoes};

const ITS_KEY: &str = "Bearer snippbots-own-key";
const ENDED_DEVICE: &str = "Invalid or expired device token";
const DEVICE: &str = "devt_0123456789012345678901234567890123456789012";

fn config(app: &App, more: &str) -> String {
    let route = format!("name = 'snippbot'\nupstream = '{}'\nheaders = {{ Authorization = '{ITS_KEY}' }}", app.url());
    format!("dialect = 'snippbot'\ntrusted_proxy = ['127.0.0.1']\n[[route]]\n{route}\n{more}")
}

async fn given_its_key(more: &str) -> (Server, App) {
    let app = App::start().await;
    (Launch::new().await.config(config(&app, more)).start().await, app)
}

/// Adds alice, and returns her session's token.
async fn session_of_alice(server: &Server) -> String {
    server.launch.add_user("alice", "owner").await;
    server.client().post("/api/auth/login", alice(PASSWORD)).await.is(200).field("token")
}

async fn with_role(server: &Server, role: &str) -> Client {
    server.client().bearer(&server.launch.add_key(role, &[]).await.1)
}

#[tokio::test]
async fn what_it_checks_itself_gets_the_callers_own_credential_and_never_its_key() {
    // A rule that closes the paths does not bring the key in either.
    for (rule, strangers_get) in [("", 200), ("[[route.rule]]\npath = '/**'\nrole = 'viewer'", 401)] {
        let (server, app) = given_its_key(rule).await;
        let alice = server.client().bearer(&session_of_alice(&server).await);
        assert_eq!(alice.get("/api/agents").await.app_saw("authorization").unwrap(), ITS_KEY);
        for (method, path) in [
            ("GET", "/api/setup/status"),
            ("POST", "/api/setup/complete"),
            ("GET", "/api/avatars/a.png"),
            ("POST", "/api/webhooks/w1/receive"),
            ("POST", "/api/loops/events/push"),
            ("POST", "/api/devices/pair/claim"),
            ("POST", "/api/devices/pair/qr/claim"),
            ("POST", "/api/auth/device/pair"),
            ("POST", "/api/auth/device/refresh"),
            ("PUT", "/api/auth/device/biometric"),
            ("GET", "/api/assets/ast_1/stream"),
            ("GET", "/api/marketplace/featured"),
            ("GET", "/gateway/api/agents/snipp/avatar"),
            ("GET", "/health/ready"),
        ] {
            let known = alice.send(method, path, "").await.is(200);
            assert_eq!((known.app_saw("authorization"), known.app_saw("remote-user")), (None, Some("alice".into())));
            let stranger = server.client().bearer("the-senders-own").send(method, path, "").await.is(strangers_get);
            assert!(strangers_get == 401 || stranger.app_saw("authorization").unwrap() == "Bearer the-senders-own");
        }
        assert_eq!(server.client().handshake("/device/ws").await, if rule.is_empty() { 101 } else { 401 });
        assert_eq!(alice.handshake("/device/ws").await, 101);
        let with_key = |seen: &&Value| seen["headers"]["authorization"] == ITS_KEY;
        assert_eq!(app.seen().iter().filter(with_key).count(), 1);
        assert!(app.seen().iter().all(|seen| seen["headers"]["x-forwarded-for"].is_string()));
    }
}

#[tokio::test]
async fn the_paths_beside_those_are_closed_and_only_an_admin_pairs_or_lists_devices() {
    let (server, app) = given_its_key("").await;
    for (method, path) in [
        ("GET", "/api/webhooks/w1/receive"),
        ("POST", "/api/webhooks/w1"),
        ("POST", "/api/marketplace/install"),
        ("GET", "/api/setup/../agents"),
        ("GET", "/api/setup/..%2Fagents"),
        ("POST", "/api/tools/execute"),
        ("GET", "/gateway/api/agents/snipp"),
        ("GET", "/gateway/api/agents/snipp%23/avatar"),
        ("GET", "/gateway/api/agents/snipp%3F/avatar"),
    ] {
        server.client().send(method, path, "").await.has_error(401, MISSING);
    }
    let (operator, admin) = (with_role(&server, "operator").await, with_role(&server, "admin").await);
    let paths = ["/api/devices/pair", "/api/devices/pair/qr", "/api/auth/device/revoke", "/api/auth/device/tokens"];
    for path in paths {
        server.client().post(path, json!({})).await.is(401);
        operator.post(path, json!({})).await.is(403);
    }
    assert!(app.seen().is_empty());
    for path in paths {
        assert_eq!(admin.post(path, json!({})).await.app_saw("authorization").unwrap(), ITS_KEY);
    }
}

#[tokio::test]
async fn only_a_token_that_was_taken_out_spares_a_request_its_csrf_check() {
    let (server, _app) = given_its_key("").await;
    let alice = server.client().bearer(&session_of_alice(&server).await);
    let browser = server.client().login("alice").await;
    for (client, sign) in [(alice, Some("-")), (browser, None), (server.client(), None)] {
        assert_eq!(client.post("/api/setup/profile", json!({})).await.app_saw("x-api-key").as_deref(), sign);
    }
}

#[tokio::test]
async fn a_devices_token_is_asked_about_once_and_goes_on_alone_within_snippbots_api() {
    let closing = "[[route.rule]]\npath = '/api/setup/**'\nrole = 'viewer'
        [[route.rule]]\npath = '/api/secrets/**'\nrole = 'admin'
        [[route]]\npath = '/wiki'\nupstream = 'http://127.0.0.1:1'\nheaders = { Authorization = 'Bearer wiki' }";
    let (server, app) = given_its_key(closing).await;
    let device = server.client().bearer(DEVICE);
    let reply = device.header("remote-user", "alice").post("/api/chat/messages", json!({})).await.is(200);
    assert_eq!(
        (reply.app_saw("authorization"), reply.app_saw("remote-user")),
        (Some(format!("Bearer {DEVICE}")), None)
    );
    assert!(reply.header("cache-control").unwrap().contains("private"));

    for path in ["/api/setup/reset", "/API/agents", "/api/secrets/a", "/wiki/api/a", "/elsewhere"] {
        assert!(matches!(device.post(path, json!({})).await.status, 400 | 401), "{path}");
    }
    let check = device.header("x-original-url", "http://localhost/api/agents").header("x-original-method", "GET");
    check.get("/_latch/verify/nginx").await.is(401);
    device.get("/api/agents").await.is(200);
    let asked: Vec<Value> = app.seen().iter().map(|seen| seen["target"].clone()).collect();
    assert_eq!(asked, ["/api/auth/device/info", "/api/chat/messages", "/api/agents"]);

    let mut socket = server.client().websocket(&format!("/ws/events?token={DEVICE}")).await.ok().unwrap();
    assert_eq!(app.seen()[3]["target"], format!("/ws/events?token={DEVICE}"));
    server.signal(Signal::HUP);
    server.logged("reloaded").await;
    assert!(echoes(&mut socket).await);
    server.launch.write("doorlatch.toml", config(&app, "project = 'bots'\nmembers_only = true"));
    server.signal(Signal::HUP);
    closed(&mut socket).await;
}

#[tokio::test]
async fn an_app_that_is_given_no_key_is_not_trusted_with_devices() {
    start().await.client().bearer(DEVICE).get("/api/agents").await.has_error(401, ENDED_DEVICE);
}

#[tokio::test]
async fn a_token_that_snippbot_does_not_vouch_for_goes_nowhere() {
    for (theirs, ours) in [(401, 401), (429, 502), (500, 502)] {
        let answer = axum::routing::get(async move || http::StatusCode::from_u16(theirs).unwrap());
        let app = App::with(axum::Router::new().route("/api/auth/device/info", answer)).await;
        let server = Launch::new().await.config(config(&app, "")).start().await;
        server.client().bearer(DEVICE).get("/api/files/assets/stream").await.is(ours);
        assert!(app.seen().is_empty());
    }
}

#[tokio::test]
async fn an_event_stream_takes_the_token_from_the_query_and_ends_with_it() {
    let (server, app) = given_its_key("").await;
    let token = session_of_alice(&server).await;
    let listener = server.client().header("accept", "text/event-stream");
    let reply = listener.get(&format!("/api/runs/1/stream?a=1&token={token}")).await.is(200);
    assert_eq!(reply.json()["target"], "/api/runs/1/stream?a=1");
    listener.post(&format!("/api/runs/1/stream?token={token}"), json!({})).await.has_error(401, MISSING);
    server.client().get(&format!("/api/agents?token={token}")).await.has_error(401, MISSING);

    let target = format!("/api/projects/1/events?token={token}");
    let events = server.client().open("GET", &target, String::new()).await;
    assert_eq!(app.seen()[1]["headers"]["authorization"], ITS_KEY);
    server.client().bearer(&token).send("POST", "/api/auth/logout", "").await.is(200);
    assert!(http_body_util::BodyExt::collect(events.into_body()).await.is_err());
}

#[tokio::test]
async fn a_key_that_has_ended_or_is_no_full_admins_pairs_no_device() {
    let (server, app) = given_its_key("").await;
    let (id, key) = server.launch.add_key("admin", &[]).await;
    let pair = async |body: String| server.client().send("POST", "/api/auth/device/pair", body).await;
    let body = json!({ "api_key": format!("\u{a0}{key} ") }).to_string();
    assert_eq!(pair(body.clone()).await.is(200).field("body"), body);
    server.launch.cli(&["key", "revoke", &id]).await.ok();
    pair(body.clone()).await.has_error(401, ENDED_KEY);
    with_role(&server, "operator").await.send("POST", "/api/auth/device%2Fpair", body.clone()).await.is(401);
    for (role, limits) in [("operator", &[][..]), ("admin", &["--path", "/api/**"])] {
        pair(json!({ "api_key": server.launch.add_key(role, limits).await.1 }).to_string()).await.is(403);
    }
    pair(body.replacen('{', r#"{"api_key": "another", "#, 1)).await.is(401);
    pair(body.replacen('{', r#"{"n": NaN, "#, 1)).await.is(400);
    pair(" ".repeat(70_000) + &body).await.is(413);
    assert_eq!(app.seen().len(), 1);
}

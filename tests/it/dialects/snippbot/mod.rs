mod product;

use super::*;

const KEYS: &str = "/api/auth/keys";
const MISSING: &str = "Missing Authorization header";
const ENDED_SESSION: &str = "Invalid or expired session";
const ENDED_KEY: &str = "Invalid or revoked API key";
const NO_SUCH_KEY: &str = "API key not found or already revoked";

fn alice(password: &str) -> Value {
    json!({ "username": "alice", "password": password })
}

/// Registers alice, and returns a client with her session.
pub async fn register(client: &Client) -> Client {
    client.bearer(&client.post("/api/auth/register", alice(PASSWORD)).await.is(201).field("token"))
}

async fn login(client: &Client, password: &str) -> Client {
    client.bearer(&client.post("/api/auth/login", alice(password)).await.is(200).field("token"))
}

async fn create_key(client: &Client) -> Reply {
    client.post(KEYS, json!({ "name": "CI automation" })).await
}

async fn validate(client: &Client) -> Reply {
    client.send("POST", "/api/auth/validate", "").await
}

async fn start() -> Server {
    speaking("snippbot").await.start().await
}

#[tokio::test]
async fn registering_makes_the_one_account_and_signs_it_in() {
    let server = start().await;
    let client = server.client();
    client.get("/api/auth/bootstrap").await.answers(200, json!({ "needs_setup": true }));
    client.get("/api/agents").await.has_error(401, MISSING);

    let created = client.post("/api/auth/register", alice("mypassword123")).await;
    let (id, token) = (created.field("user_id"), created.field("token"));
    let message = "Account created successfully";
    created.answers(
        201,
        json!({ "user_id": id, "username": "alice", "token": token, "token_type": "session", "message": message }),
    );
    assert!(id.starts_with("usr_"));
    assert_spelled(&token, "sess_", 43, BASE64URL);
    assert_eq!(client.bearer(&token).get("/api/agents").await.app_saw("remote-role").unwrap(), "owner");

    client.get("/api/auth/bootstrap").await.answers(200, json!({ "needs_setup": false }));
    let second = json!({ "username": "bob", "password": PASSWORD });
    client.bearer(&token).post("/api/auth/register", second).await.has_error(409, "Account already exists");
}

#[tokio::test]
async fn a_username_has_three_characters_and_a_password_eight() {
    let server = start().await;
    for (body, complaint) in [
        (json!({ "username": "al", "password": PASSWORD }), "Username must be at least 3 characters"),
        (json!({ "password": PASSWORD }), "Username must be at least 3 characters"),
        (alice("ééééééé"), "Password must be at least 8 characters"),
        (json!({ "username": "alice" }), "Password must be at least 8 characters"),
    ] {
        server.client().post("/api/auth/register", body).await.has_error(400, complaint);
    }
    server.client().post("/api/auth/register", json!({ "username": "abc", "password": "12345678" })).await.is(201);
}

#[tokio::test]
async fn login_gives_a_bearer_session_and_no_cookie() {
    let server = start().await;
    let id = validate(&register(&server.client()).await).await.field("user_id");
    let reply = server.client().post("/api/auth/login", json!({ "username": "ALICE", "password": PASSWORD })).await;
    let token = reply.field("token");
    let expected = json!({
        "token": token, "token_type": "session", "expires_in": 86400,
        "user": { "id": id, "username": "alice" }, "user_id": id, "username": "alice",
    });
    assert_eq!(reply.answers(200, expected).header("set-cookie"), None);
    assert_spelled(&token, "sess_", 43, BASE64URL);
    let valid = json!({ "valid": true, "token_type": "session", "user_id": id, "username": "alice" });
    validate(&server.client().bearer(&token)).await.answers(200, valid);
}

#[tokio::test]
async fn a_failed_login_says_what_was_wrong_but_not_which_half() {
    let server = start().await;
    let client = server.client();
    register(&client).await;
    client.send("POST", "/api/auth/login", "username=alice").await.has_error(400, "Invalid JSON");
    for body in [json!({}), alice(""), json!({ "password": PASSWORD })] {
        client.post("/api/auth/login", body).await.has_error(400, "Username and password are required");
    }
    for body in [alice("not the password"), json!({ "username": "nobody", "password": PASSWORD })] {
        client.post("/api/auth/login", body).await.has_error(401, "Invalid username or password");
    }
}

#[tokio::test]
async fn every_protected_route_names_the_credential_that_failed() {
    let server = start().await;
    let client = server.client();
    create_key(&register(&client).await).await.is(200);
    for (method, path) in [
        ("POST", "/api/auth/validate"),
        ("POST", "/api/auth/logout"),
        ("POST", "/api/auth/change-password"),
        ("POST", KEYS),
        ("GET", KEYS),
        ("GET", "/api/auth/keys/key_abc123"),
        ("DELETE", "/api/auth/keys/key_abc123"),
        ("GET", "/api/agents?after=sess_1"),
    ] {
        for (caller, text) in [
            (client.clone(), MISSING),
            (client.bearer("sess_abc123"), ENDED_SESSION),
            (client.bearer("snip_a"), ENDED_KEY),
        ] {
            let reply = caller.send(method, path, r#"{"name":"x"}"#).await.has_error(401, text);
            assert_eq!(reply.header("www-authenticate"), Some("Bearer"));
        }
    }
}

#[tokio::test]
async fn logout_ends_that_session_alone() {
    let server = start().await;
    let (first, second) = (register(&server.client()).await, login(&server.client(), PASSWORD).await);
    let key = server.client().bearer(&create_key(&first).await.field("key"));
    let mut socket = first.websocket("/ws").await.unwrap();
    for client in [&first, &key] {
        client.send("POST", "/api/auth/logout", "").await.answers(200, json!({ "success": true }));
    }
    validate(&first).await.has_error(401, ENDED_SESSION);
    client::closed(&mut socket).await;
    validate(&second).await.is(200);
    validate(&key).await.is(200);
}

#[tokio::test]
async fn a_session_lasts_a_day() {
    let site = Embedded::start(library("snippbot")).await;
    let session = register(&site.client()).await;
    site.advance(86_399);
    create_key(&session).await.is(200);
    site.advance(1);
    validate(&session).await.has_error(401, ENDED_SESSION);
}

#[tokio::test]
async fn a_key_is_shown_once_then_listed_with_its_last_use() {
    let server = start().await;
    let session = register(&server.client()).await;
    let created = create_key(&session).await.is(200);
    let (id, secret, created_at) = (created.field("id"), created.field("key"), created.json()["created_at"].clone());
    assert!(id.starts_with("key_"));
    assert_spelled(&secret, "snip_", 43, BASE64URL);
    assert_utc_to_the_second(&created_at);
    assert_eq!(created.field("name"), "CI automation");

    let unused = json!({
        "id": id, "name": "CI automation", "key_prefix": secret[..9], "created_at": created_at,
        "last_used": null, "last_used_at": null, "revoked_at": null, "is_active": true,
    });
    session.get(KEYS).await.answers(200, json!({ "keys": [unused], "count": 1 }));
    session.get(&format!("{KEYS}/{id}")).await.answers(200, unused);

    let key = server.client().bearer(&secret);
    let valid = json!({ "valid": true, "token_type": "api_key", "key_id": id, "name": "CI automation" });
    validate(&key).await.answers(200, valid);
    let used = eventually("the use to be listed", async || {
        Some(key.get(KEYS).await.json()["keys"][0].clone()).filter(|listed| !listed["last_used"].is_null())
    })
    .await;
    assert_utc_to_the_second(&used["last_used"]);
    assert_eq!(used["last_used"], used["last_used_at"]);
}

#[tokio::test]
async fn a_key_needs_a_name() {
    let server = start().await;
    for body in [json!({}), json!({ "name": "" }), json!({ "name": "  " })] {
        server.client().post(KEYS, body).await.has_error(400, "name is required");
    }
    create_key(&server.client()).await.is(200);
}

#[tokio::test]
async fn a_key_can_make_list_and_revoke_any_key() {
    let server = start().await;
    let first = server.client().bearer(&create_key(&server.client()).await.field("key"));
    let owners = create_key(&register(&server.client()).await).await;
    let (path, revoked) = (format!("{KEYS}/{}", owners.field("id")), server.client().bearer(&owners.field("key")));
    create_key(&first).await.is(200);
    assert_eq!(revoked.get(KEYS).await.json()["count"], 3);

    assert!(first.delete(&path).await.is(204).body.is_empty());
    revoked.get("/api/agents").await.has_error(401, ENDED_KEY);
    first.delete(&path).await.has_error(404, NO_SUCH_KEY);
    first.delete("/api/auth/keys/key_abc123").await.has_error(404, NO_SUCH_KEY);
    first.get("/api/auth/keys/key_abc123").await.has_error(404, NO_SUCH_KEY);

    assert_eq!(first.get(KEYS).await.json()["count"], 2);
    let all = first.get("/api/auth/keys?include_revoked=true").await.json();
    let ended: Vec<_> = all["keys"].as_array().unwrap().iter().filter(|key| key["is_active"] == false).collect();
    assert_eq!((&all["count"], ended.len()), (&json!(3), 1));
    assert_utc_to_the_second(&ended[0]["revoked_at"]);
}

#[tokio::test]
async fn the_first_key_needs_no_credential_and_no_later_one_ever_does() {
    let server = start().await;
    let client = server.client();
    let first = create_key(&client).await.is(200);
    client.get("/api/auth/bootstrap").await.answers(200, json!({ "needs_setup": false }));
    create_key(&client).await.has_error(401, MISSING);

    let key = client.bearer(&first.field("key"));
    key.post("/api/agents", json!({})).await.is(200);
    key.delete(&format!("{KEYS}/{}", first.field("id"))).await.is(204);
    create_key(&server.restart().await.client()).await.has_error(401, MISSING);
}

#[tokio::test]
async fn the_keyless_key_closes_ten_minutes_after_registration() {
    for (wait, status) in [(599, 200), (600, 401)] {
        let site = Embedded::start(library("snippbot")).await;
        site.advance(3600);
        register(&site.client()).await;
        site.advance(wait);
        create_key(&site.client()).await.is(status);
    }
}

#[tokio::test]
async fn a_clock_that_is_set_back_does_not_reopen_the_keyless_key() {
    let site = Embedded::start(library("snippbot")).await;
    register(&site.client()).await;
    site.advance(600);
    site.clock.set_back(std::time::Duration::from_secs(3600));
    create_key(&site.client()).await.is(401);
}

#[tokio::test]
async fn changing_the_password_ends_every_session_and_keeps_the_keys() {
    let server = start().await;
    let (first, second) = (register(&server.client()).await, login(&server.client(), PASSWORD).await);
    let key = server.client().bearer(&create_key(&first).await.field("key"));
    let change = async |client: &Client, current: &str, new: &str| {
        client.post("/api/auth/change-password", json!({ "current_password": current, "new_password": new })).await
    };
    let wrong = change(&first, "not the password", "a new password").await;
    assert_eq!(wrong.has_error(403, "Current password is incorrect").header("www-authenticate"), None);
    change(&first, PASSWORD, "short").await.has_error(400, "Password must be at least 8 characters");
    change(&key, PASSWORD, "a new password").await.is(403);
    change(&first, PASSWORD, "a new password").await.answers(200, json!({ "success": true }));
    for session in [first, second] {
        validate(&session).await.has_error(401, ENDED_SESSION);
    }
    validate(&key).await.is(200);
    server.client().post("/api/auth/login", alice(PASSWORD)).await.is(401);
    login(&server.client(), "a new password").await;
}

#[tokio::test]
async fn tokens_travel_as_bearer_or_in_a_websockets_query() {
    let server = start().await;
    let client = server.client();
    let session = client.post("/api/auth/register", alice(PASSWORD)).await.field("token");
    for token in [session, create_key(&client).await.field("key")] {
        assert_eq!(client.handshake(&format!("/ws/events?token={token}")).await, 101);
        client.get(&format!("/api/agents?token={token}")).await.has_error(401, MISSING);
        client.header("x-api-key", &token).get("/api/agents").await.has_error(401, MISSING);
    }
    client.websocket("/ws?token=sess_abc123").await.err().unwrap().has_error(401, ENDED_SESSION);
}

#[tokio::test]
async fn health_and_pages_are_public_and_nothing_else() {
    let server = start().await;
    for path in ["/health", "/", "/setup", "/assets/app.js"] {
        assert_eq!(server.client().get(path).await.reached_app_as(), None);
    }
    for (method, path) in [("GET", "/api/x"), ("GET", "/ws"), ("GET", "/gateway/x"), ("POST", "/setup")] {
        server.client().send(method, path, "").await.has_error(401, MISSING);
    }
}

#[tokio::test]
async fn a_viewer_cannot_widen_their_access_or_touch_other_keys() {
    let server = start().await;
    let owners = format!("{KEYS}/{}", create_key(&register(&server.client()).await).await.field("id"));
    let viewer = server.client().bearer(&server.launch.add_key("viewer", &[]).await.1);
    server.client().bearer(&create_key(&viewer).await.field("key")).post("/api/agents", json!({})).await.is(403);
    viewer.get(&owners).await.is(404);
    viewer.delete(&owners).await.is(404);
}

#[tokio::test]
async fn remember_days_lengthens_one_session_and_it_can_still_be_ended() {
    let site = Embedded::start(library("snippbot")).await;
    let (client, brief) = (site.client(), register(&site.client()).await);
    let remember = async |days: Value| {
        client
            .post("/api/auth/login", json!({ "username": "alice", "password": PASSWORD, "remember_days": days }))
            .await
    };
    for days in [json!(0), json!(91), json!(-1), json!(1.5), json!("7"), json!(true)] {
        remember(days).await.has_error(400, "remember_days must be an integer from 1 to 90");
    }
    assert_eq!(remember(Value::Null).await.json()["expires_in"], 86400);
    let (week, ended) = (remember(json!(7)).await, client.bearer(&remember(json!(90)).await.field("token")));
    assert_eq!(week.json()["expires_in"], 7 * 86400);
    ended.send("POST", "/api/auth/logout", "").await.is(200);
    site.advance(7 * 86400 - 1);
    let week = client.bearer(&week.field("token"));
    for (session, status) in [(&brief, 401), (&ended, 401), (&week, 200)] {
        validate(session).await.is(status);
    }
    site.advance(1);
    validate(&week).await.has_error(401, ENDED_SESSION);
}

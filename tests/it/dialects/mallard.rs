use sha2::{Digest, Sha256};

use super::*;

const STATS: &str = "/api/stats/main?site_id=example.com&period=30d";
const LOCKED_OUT: &str = "Too many failed login attempts. Try again later.";
const FLAGS: &str = "HttpOnly; Max-Age=86400; Path=/; SameSite=Strict";

/// Sets the password, and returns a client with the session cookie.
pub async fn set_up(client: &Client) -> Client {
    client.with_session(&client.post("/api/auth/setup", json!({ "password": PASSWORD })).await.is(200))
}

async fn login(client: &Client, password: &str) -> Reply {
    client.post("/api/auth/login", json!({ "password": password })).await
}

async fn fail(client: &Client, times: usize) {
    for _ in 0..times {
        login(client, "wrong").await.has_error(401, "Invalid password");
    }
}

async fn create_key(client: &Client, scope: &str) -> Reply {
    client.post("/api/keys", json!({ "name": "ci-pipeline", "scope": scope })).await
}

async fn assert_status(client: &Client, setup_required: bool, authenticated: bool) {
    let expected = json!({ "setup_required": setup_required, "authenticated": authenticated });
    client.get("/api/auth/status").await.answers(200, expected);
}

async fn start() -> Server {
    speaking("mallard").await.start().await
}

#[tokio::test]
async fn the_app_is_open_until_setup_sets_the_password_once() {
    let server = start().await;
    let client = server.client();
    assert_status(&client, true, true).await;
    client.get(STATS).await.is(200);
    login(&client, PASSWORD).await.has_error(400, "No admin password configured. Use /api/auth/setup first.");
    let setup = async |password: &str| client.post("/api/auth/setup", json!({ "password": password })).await;
    setup("1234567").await.has_error(400, "Password must be at least 8 characters");

    let done = setup("12345678").await;
    let (token, flags) = done.cookie_set("mm_session");
    let admin = client.with_session(&done.answers(200, json!({ "token": token })));
    assert_spelled(&token, "", 64, HEX);
    assert_eq!(flags, FLAGS);
    assert_status(&admin, false, true).await;
    assert_eq!(admin.get(STATS).await.reached_app_as().unwrap(), "admin");
    assert_status(&client, false, false).await;
    client.get(STATS).await.has_error(401, "Authentication required");
    setup(PASSWORD).await.has_error(409, "Admin password already configured");
    login(&client, "12345678").await.is(200);
}

#[tokio::test]
async fn the_password_is_stored_as_argon2id() {
    let server = start().await;
    set_up(&server.client()).await;
    let query = sqlx::query_scalar("SELECT password_hash FROM users");
    let hash: String = query.fetch_one(&mut server.launch.storage.connect().await).await.unwrap();
    assert!(hash.starts_with("$argon2id$"), "{hash}");
}

#[tokio::test]
async fn login_sets_the_cookie_and_logout_always_clears_it() {
    let server = start().await;
    let client = server.client();
    let other = set_up(&client).await;
    let reply = login(&client, PASSWORD).await;
    let (token, flags) = reply.cookie_set("mm_session");
    assert_eq!(flags, FLAGS);
    let admin = client.with_session(&reply.answers(200, json!({ "token": token })));
    admin.get(STATS).await.is(200);
    client.bearer(&token).get(STATS).await.is(401);

    for caller in [&admin, &admin, &client, &client.header("cookie", "mm_session=junk")] {
        let reply = caller.send("POST", "/api/auth/logout", "").await.answers(200, json!({ "status": "logged_out" }));
        assert_eq!(reply.cookie_set("mm_session"), (String::new(), FLAGS.replace("86400", "0")));
        admin.get(STATS).await.is(401);
    }
    other.get(STATS).await.is(200);
}

#[tokio::test]
async fn a_session_lasts_24_hours() {
    let site = Embedded::start(library("mallard")).await;
    let admin = set_up(&site.client()).await;
    site.advance(86_399);
    create_key(&admin, "Admin").await.is(201);
    site.advance(1);
    admin.get(STATS).await.is(401);
    assert_status(&admin, false, false).await;
}

#[tokio::test]
async fn a_restart_keeps_the_password_and_keys_and_ends_sessions_unless_nodes_share_them() {
    let server = start().await;
    let admin = set_up(&server.client()).await;
    let key = create_key(&admin, "ReadOnly").await.field("key");
    let server = server.restart().await;
    assert_status(&admin.at(server.address), false, server.launch.storage.url.is_some()).await;
    server.client().bearer(&key).get(STATS).await.is(200);
    login(&server.client(), PASSWORD).await.is(200);
}

#[tokio::test]
async fn five_failures_lock_the_address_for_300_seconds() {
    let site = Embedded::start(library("mallard")).await;
    let client = site.client();
    let admin = set_up(&client).await;
    fail(&client, 5).await;
    assert_eq!(login(&client, PASSWORD).await.has_error(429, LOCKED_OUT).header("retry-after"), Some("300"));
    admin.get(STATS).await.is(200);
    login(&client.from(2), PASSWORD).await.is(200);
    site.advance(299);
    assert_eq!(login(&client, "wrong").await.has_error(429, LOCKED_OUT).header("retry-after"), Some("1"));
    site.advance(1);
    fail(&client, 4).await;
    login(&client, PASSWORD).await.is(200);
}

#[tokio::test]
async fn failures_count_while_they_are_consecutive_and_a_success_clears_them() {
    let site = Embedded::start(library("mallard")).await;
    let client = site.client();
    set_up(&client).await;
    fail(&client, 4).await;
    login(&client, PASSWORD).await.is(200);
    fail(&client, 4).await;
    site.advance(3600);
    fail(&client, 1).await;
    login(&client, PASSWORD).await.is(429);
}

#[tokio::test]
async fn the_products_variables_and_toml_names_are_read() {
    let toml = "session_ttl_secs = 60\nmax_login_attempts = 2\nlogin_lockout_secs = 7200\nsecure_cookies = true\n";
    let by_variables = speaking("mallard").await.config("session_ttl_secs = 5\nmax_login_attempts = 9\n");
    let by_variables = by_variables.env("MALLARD_SESSION_TTL", "60").env("MALLARD_MAX_LOGIN_ATTEMPTS", "2");
    let by_variables = by_variables.env("MALLARD_LOGIN_LOCKOUT", "7200").env("MALLARD_SECURE_COOKIES", "true");
    for launch in [by_variables, speaking("mallard").await.config(toml)] {
        let server = launch.env("MALLARD_ADMIN_PASSWORD", PASSWORD).start().await;
        let client = server.client();
        assert_status(&client, false, false).await;
        let flags = login(&client, PASSWORD).await.cookie_set("mm_session").1;
        assert_eq!(flags, "HttpOnly; Max-Age=60; Path=/; SameSite=Strict; Secure");
        fail(&client, 2).await;
        let wait: u32 = login(&client, PASSWORD).await.is(429).header("retry-after").unwrap().parse().unwrap();
        assert!((7000..=7200).contains(&wait), "{wait}");
    }
}

#[tokio::test]
async fn zero_attempts_turns_the_lockout_off() {
    let server = speaking("mallard").await.config("max_login_attempts = 0").start().await;
    set_up(&server.client()).await;
    fail(&server.client(), 7).await;
    login(&server.client(), PASSWORD).await.is(200);
}

#[tokio::test]
async fn a_variable_that_cannot_be_used_stops_the_start_by_name() {
    for (name, value) in [("MALLARD_ADMIN_PASSWORD", "short"), ("MALLARD_MAX_LOGIN_ATTEMPTS", "many")] {
        speaking("mallard").await.env(name, value).refuses_to_start(name).await;
    }
}

#[tokio::test]
async fn a_key_is_shown_once_and_then_known_by_its_hash() {
    let server = start().await;
    let admin = set_up(&server.client()).await;
    admin.get("/api/keys").await.answers(200, json!([]));
    let created = create_key(&admin, "ReadOnly").await;
    let secret = created.field("key");
    let hash = data_encoding::HEXLOWER.encode(&Sha256::digest(&secret));
    created.answers(201, json!({ "key": secret, "key_hash": hash, "name": "ci-pipeline", "scope": "ReadOnly" }));
    assert_spelled(&secret, "mm_", 64, HEX);

    let created_at = admin.get("/api/keys").await.json()[0]["created_at"].clone();
    assert_utc_to_the_second(&created_at);
    let listed = |revoked: bool| json!([{ "key_hash": hash, "name": "ci-pipeline", "scope": "ReadOnly", "created_at": created_at, "revoked": revoked }]);
    admin.get("/api/keys").await.answers(200, listed(false));
    let key = server.client().bearer(&secret);
    assert_status(&key, false, true).await;

    for _ in 0..2 {
        admin.delete(&format!("/api/keys/{hash}")).await.answers(200, json!({ "status": "revoked" }));
        key.get(STATS).await.is(401);
    }
    assert_status(&key, false, false).await;
    admin.get("/api/keys").await.answers(200, listed(true));
    for unknown in ["a1b2c3", &"0".repeat(64), &secret] {
        admin.delete(&format!("/api/keys/{unknown}")).await.has_error(404, "Key not found");
    }
}

#[tokio::test]
async fn a_key_needs_a_name_of_1_to_128_characters_and_a_known_scope() {
    let server = start().await;
    let admin = set_up(&server.client()).await;
    let named = async |name: &str| admin.post("/api/keys", json!({ "name": name, "scope": "Admin" })).await;
    for name in ["", &"n".repeat(129)] {
        named(name).await.has_error(400, "Key name must be 1-128 characters");
    }
    named(&"n".repeat(128)).await.is(201);
    for scope in ["", "admin", "Owner"] {
        create_key(&admin, scope).await.has_error(400, "scope must be ReadOnly or Admin");
    }
}

#[tokio::test]
async fn read_only_keys_read_stats_and_admin_keys_do_everything_by_either_header() {
    let server = start().await;
    let (client, admin) = (server.client(), set_up(&server.client()).await);
    for (name, scheme) in [("authorization", "Bearer "), ("x-api-key", "")] {
        let holding = |created: &Reply| client.header(name, &format!("{scheme}{}", created.field("key")));
        let created = create_key(&admin, "ReadOnly").await;
        let (reader, manager) = (holding(&created), holding(&create_key(&admin, "Admin").await));
        assert_eq!(reader.get(STATS).await.is(200).field("target"), STATS);
        let revocation = format!("/api/keys/{}", created.field("key_hash"));
        for (method, path, success) in [
            ("PUT", "/api/config", 200),
            ("GET", "/api/keys", 200),
            ("POST", "/api/keys", 201),
            ("DELETE", &revocation, 200),
        ] {
            for (caller, status) in [(&client, 401), (&reader, 403), (&manager, success)] {
                let reply =
                    caller.send_json(method, path, json!({ "name": "n", "scope": "ReadOnly" })).await.is(status);
                assert_eq!(reply.json()["error"].is_string(), status >= 400);
            }
        }
    }
}

#[tokio::test]
async fn the_cookie_comes_first_then_bearer_then_x_api_key_and_each_falls_through() {
    let server = start().await;
    let admin = set_up(&server.client()).await;
    let reader = create_key(&admin, "ReadOnly").await.field("key");
    let manager = create_key(&admin, "Admin").await.field("key");
    let stale = server.client().header("cookie", "mm_session=junk");
    for (client, role) in [
        (admin.bearer(&reader), "owner"),
        (stale.bearer(&reader).header("x-api-key", &manager), "viewer"),
        (stale.bearer("mm_junk").header("x-api-key", &manager), "admin"),
    ] {
        assert_eq!(client.get(STATS).await.app_saw("remote-role").unwrap(), role);
    }
}

#[tokio::test]
async fn events_health_and_pages_are_public_and_nothing_else() {
    let server = start().await;
    let client = server.client();
    set_up(&client).await;
    for path in ["/", "/mallard.js", "/health", "/health/ready", "/healthz", "/api/event"] {
        assert_eq!(client.get(path).await.reached_app_as(), None);
    }
    for (method, path) in [("GET", "/metrics"), ("GET", "/api/events"), ("POST", "/")] {
        client.send(method, path, "").await.is(401);
    }
    let site = client.header("origin", "https://blog.example").header("access-control-request-method", "POST");
    for (method, status) in [("OPTIONS", 204), ("POST", 200)] {
        let reply = site.send(method, "/api/event", "").await.is(status);
        assert_eq!(reply.header("access-control-allow-origin"), Some("*"));
        assert_eq!(site.send(method, STATS, "").await.is(401).header("access-control-allow-origin"), None);
    }
}

#[tokio::test]
async fn an_owner_of_another_name_is_the_admin() {
    let server = start().await;
    server.owner().await;
    let admin = server.client().with_session(&login(&server.client(), PASSWORD).await);
    assert_eq!(admin.get(STATS).await.reached_app_as().unwrap(), "owner");
}

#[tokio::test]
async fn only_an_admin_erases_visitors_data() {
    let server = speaking("mallard").await.env("MALLARD_ADMIN_PASSWORD", PASSWORD).start().await;
    for (role, status) in [("viewer", 403), ("operator", 403), ("admin", 200)] {
        let key = server.client().bearer(&server.launch.add_key(role, &[]).await.1);
        key.delete("/api/gdpr/erase?site_id=example.com").await.is(status);
        key.header("x-http-method-override", "DELETE").post("/api/gdpr/erase", json!({})).await.is(status);
    }
}

#[tokio::test]
async fn the_metrics_token_opens_mallards_metrics_and_nothing_else() {
    const TOKEN: &str = "a-token-for-prometheus";
    let wiki = App::start().await;
    let launch =
        speaking("mallard").await.env("MALLARD_METRICS_TOKEN", TOKEN).flags(&["--upstream-header", "X-API-Key: own"]);
    let config = format!("route = [{{ host = 'wiki.test', upstream = '{}' }}]", wiki.url());
    let server = launch.config(config).start().await;
    let (scraper, shown) = (server.client().bearer(TOKEN), Some(format!("Bearer {TOKEN}")));
    server.client().get("/metrics").await.is(401);
    assert_eq!(scraper.get("/metrics").await.is(200).app_saw("authorization"), shown);

    let admin = set_up(&server.client()).await;
    for client in [&scraper, &admin] {
        assert_eq!(client.get("/metrics").await.is(200).app_saw("authorization"), shown);
    }
    let stats = admin.get(STATS).await;
    assert_eq!((stats.app_saw("authorization"), stats.app_saw("x-api-key")), (None, Some("own".into())));
    for path in [STATS, "/api/keys", "/metrics/../api/stats", "/_latch/metrics"] {
        scraper.get(path).await.is(401);
    }
    assert_status(&scraper, false, false).await;
    scraper.header("host", "wiki.test").get("/metrics").await.is(401);
    scraper.post("/metrics", json!({})).await.is(403);
    server.client().header("x-api-key", TOKEN).get("/metrics").await.is(401);
}

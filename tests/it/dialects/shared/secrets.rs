use super::*;

/// The server at its most talkative, and the app that records what it is sent.
async fn watched(dialect: &str, prepare: impl FnOnce(Launch) -> Launch) -> (Server, App) {
    let app = App::start().await;
    let launch = Launch::guarding(&app).await.env("DOORLATCH_DIALECT", dialect).env("DOORLATCH_LOG_LEVEL", "debug");
    (prepare(launch).start().await, app)
}

async fn assert_kept(server: &Server, app: &App, secrets: &[&str]) {
    server.client().get("/_latch/api/the-last-request").await.is(404);
    server.logged("the-last-request").await;
    assert!(!app.seen().is_empty());
    let files = std::fs::read_dir(server.launch.storage.data_dir()).into_iter().flatten();
    let stored: Vec<u8> = files.flat_map(|file| std::fs::read(file.unwrap().path()).unwrap_or_default()).collect();
    let stored = String::from_utf8_lossy(&stored).into_owned();
    for (place, text) in [("the app", json!(app.seen()).to_string()), ("the log", server.log()), ("the data", stored)] {
        for secret in secrets {
            assert!(!text.contains(secret), "{secret} reached {place}");
        }
    }
}

#[tokio::test]
async fn a_clients_copy_of_miladys_token_stays_with_doorlatch_wherever_it_is_sent() {
    // With a token of its own, Milady has no use for this one.
    let own = |launch| closed(launch).flags(&["--upstream-header", "Authorization: Bearer another"]);
    let (server, app) = watched("milady", |launch| own(launch).env("MILADY_ALLOW_WS_QUERY_TOKEN", "1")).await;
    let everywhere = server.client().bearer(TOKEN).header("x-milady-token", TOKEN).header("x-api-key", TOKEN);
    let reply = everywhere.header("x-milady-export-token", "the app's").get("/api/agents").await;
    assert_eq!(reply.app_saw("x-milady-export-token").unwrap(), "the app's");
    everywhere.bearer("wrong").get(&format!("/?api_key={TOKEN}")).await.is(200);
    server.client().get(&format!("/api/agents?token={TOKEN}")).await.is(401);
    assert_eq!(server.client().handshake(&format!("/ws?clientId=7&token={TOKEN}&apiKey={TOKEN}")).await, 101);
    assert_eq!(app.seen().last().unwrap()["target"], "/ws?clientId=7");
    assert_kept(&server, &app, &[TOKEN]).await;
}

#[tokio::test]
async fn snippbots_password_session_and_key_stay_with_doorlatch() {
    let (server, app) = watched("snippbot", closed).await;
    let client = server.client();
    let session = client.post("/api/auth/register", json!({ "username": "alice", "password": PASSWORD })).await;
    let (session, key) =
        (session.field("token"), client.post("/api/auth/keys", json!({ "name": "n" })).await.field("key"));
    client.post("/api/auth/login", json!({ "username": PASSWORD, "password": PASSWORD })).await.is(401);
    for token in [&session, &key] {
        assert_eq!(client.handshake(&format!("/ws?token={token}")).await, 101);
        client.bearer(token).get("/api/agents").await.is(200);
        client.bearer(token).send("POST", "/api/auth/logout", "").await.is(200);
        client.bearer(token).get("/health").await.is(200);
    }
    assert_kept(&server, &app, &[PASSWORD, &session, &key]).await;
}

#[tokio::test]
async fn mallards_setup_code_session_and_key_stay_with_doorlatch() {
    let (server, app) = watched("mallard", |launch| launch).await;
    let client = server.client();
    let key = client.post("/api/keys", json!({ "name": "n", "scope": "Admin" })).await.field("key");
    let open = client.bearer(&key).header("x-setup-code", &server.setup_code().await).get("/api/stats").await;
    assert_eq!(open.app_saw("x-setup-code"), None);
    let session = client.post("/api/auth/setup", json!({ "password": PASSWORD })).await.field("token");
    let browser = client.header("cookie", &format!("theme=dark; mm_session={session}")).header("x-api-key", &key);
    assert_eq!(browser.bearer(&session).get("/api/stats").await.app_saw("cookie").unwrap(), "theme=dark");
    client.bearer(&session).get("/health").await.is(200);
    assert_kept(&server, &app, &[PASSWORD, &session, &key]).await;
}

#[tokio::test]
async fn docsfys_keys_stay_with_doorlatch_whether_generated_or_chosen() {
    const CHOSEN: &str = "a-key-that-eve-chose";
    let (server, app) = watched("docsfy", closed).await;
    let client = server.client();
    let generated = docsfy::add_user(&client, "bob", "user").await;
    let eve = client.bearer(&docsfy::add_user(&client, "eve", "viewer").await);
    eve.post("/api/auth/rotate-key", json!({ "new_key": CHOSEN })).await.is(200);
    let login = client.post("/api/auth/login", json!({ "username": "eve", "api_key": CHOSEN })).await;
    for key in [ADMIN_KEY, &generated, CHOSEN] {
        client.with_session(&login).bearer(key).get("/docs/project/").await.is(200);
        client.bearer(key).get("/health").await.is(200);
        assert_eq!(client.handshake(&format!("/api/ws?token={key}")).await, 101);
    }
    assert_kept(&server, &app, &[ADMIN_KEY, &generated, CHOSEN, &login.cookie_set("docsfy_session").0]).await;
}

#[tokio::test]
async fn certautopilots_cookies_and_key_stay_with_doorlatch() {
    let (server, app) = watched("certautopilot", closed).await;
    server.launch.add_user("alice", "admin").await;
    let (_, key) = server.launch.add_key("viewer", &[]).await;
    let login = server.client().post("/api/v1/auth/login", json!({ "email": "alice", "password": PASSWORD })).await;
    let browser = server.client().with_session(&login).without("x-csrf-token");
    browser.get("/api/v1/settings").await.is(200);
    browser.bearer(&key).get("/").await.is(200);
    server.client().bearer(&key).get("/api/v1/settings").await.is(200);
    let [access, refresh, csrf] = ["cap_access", "cap_refresh", "cap_csrf"].map(|name| login.cookie_set(name).0);
    assert_kept(&server, &app, &[PASSWORD, &key, &access, &refresh, &csrf]).await;
}

use super::*;

#[tokio::test]
async fn keys_from_the_command_line_and_the_api_have_the_dialects_format_and_open_its_app() {
    for (dialect, prefix) in DIALECTS.into_iter().zip(["latch_", "snip_", "mm_", "docsfy_", "cap_"]) {
        let server = closed(speaking(dialect).await).start().await;
        server.launch.add_user("ada", "admin").await;
        let console = server.client().login("ada").await;
        assert_eq!(console.get("/api/things").await.reached_app_as().unwrap(), "ada");
        for (id, secret) in
            [server.launch.add_key("viewer", &[]).await, console.add_key(json!({ "role": "viewer" })).await]
        {
            assert!(secret.starts_with(prefix), "{secret}");
            let key = server.client().bearer(&secret);
            key.get("/api/things").await.is(200);
            key.post("/api/things", json!({})).await.is(403);
            assert_eq!(key.get("/_latch/api/me").await.field("credential_id"), id);
            server.launch.cli(&["key", "revoke", &id]).await.ok();
            key.get("/api/things").await.is(401);
        }
    }
}

#[tokio::test]
async fn what_a_dialect_makes_is_managed_under_the_prefix() {
    let server = speaking("snippbot").await.start().await;
    let session = snippbot::register(&server.client()).await;
    let created = session.post("/api/auth/keys", json!({ "name": "CI" })).await;
    let console = server.client().login("alice").await;
    assert_eq!(console.get("/_latch/api/me").await.field("role"), "owner");
    assert_eq!(console.get("/_latch/api/keys").await.json()["items"][0]["id"], created.field("id"));
    console.delete(&format!("/_latch/api/keys/{}", created.field("id"))).await.is(204);
    assert_eq!(session.get("/api/auth/keys").await.json()["count"], 0);
    console.delete("/_latch/api/users/alice/sessions").await.is(204);
    session.get("/api/auth/keys").await.is(401);

    let server = docsfy::launch().await.start().await;
    let bob = server.client().bearer(&docsfy::add_user(&server.client(), "bob", "user").await);
    assert_eq!(server.launch.cli(&["user", "list", "--json"]).await.json()["items"][0]["role"], "operator");
    server.launch.cli(&["user", "disable", "bob"]).await.ok();
    bob.get("/api/auth/me").await.is(401);
}

#[tokio::test]
async fn any_role_may_open_a_dialects_websocket_but_no_other() {
    for (dialect, path) in [("milady", "/ws"), ("snippbot", "/ws"), ("docsfy", "/api/ws")] {
        let server = closed(speaking(dialect).await).start().await;
        let viewer = server.client().bearer(&server.launch.add_key("viewer", &[]).await.1);
        assert_eq!((viewer.handshake(path).await, viewer.handshake("/api/terminal").await), (101, 403));
    }
}

#[tokio::test]
async fn a_rule_closes_the_apps_public_pages() {
    for dialect in DIALECTS {
        let launch = closed(speaking(dialect).await).config("[[rule]]\npath = \"/reports/**\"\nrole = \"viewer\"\n");
        let server = launch.start().await;
        server.client().get("/").await.is(200);
        server.client().get("/reports/1").await.is(401);
        let redirect = server.client().browsing().get("/reports/1").await;
        assert_eq!(redirect.header("location"), Some("/_latch/login?next=%2Freports%2F1"));
    }
}

#[tokio::test]
async fn a_page_of_another_origin_cannot_write_with_a_dialects_cookie() {
    for login in &LOGINS[1..] {
        let site = login.start(|builder| builder).await;
        let browser = site.client().with_session(&login.attempt(&site.client(), PASSWORD, Value::Null).await);
        let logout = login.path.replace("login", "logout");
        for (name, value) in [("origin", "https://evil.example"), ("sec-fetch-site", "same-site")] {
            for path in ["/api/things", &logout] {
                browser.header(name, value).post(path, json!({})).await.is(403);
            }
        }
        browser.post("/api/things", json!({})).await.is(200);
    }
}

#[tokio::test]
async fn an_unknown_dialect_is_refused_with_the_known_ones() {
    speaking("malard").await.refuses_to_start(&DIALECTS.join(", ")).await;
}

#[tokio::test]
async fn a_rule_that_closes_every_page_keeps_the_dialects_narrower_guards() {
    let config = "[[rule]]\npath = '/**'\nrole = 'viewer'\n";
    let server = docsfy::launch().await.config(config).start().await;
    let viewer = server.client().bearer(&server.launch.add_key("viewer", &[]).await.1);
    server.client().get("/").await.is(401);
    viewer.get("/api/projects").await.is(200);
    viewer.post("/api/projects", json!({})).await.is(403);
    viewer.get("/api/admin/settings").await.is(403);

    let server = docsfy::launch().await.config(format!("{config}methods = ['GET']")).start().await;
    let viewer = server.client().bearer(&server.launch.add_key("viewer", &[]).await.1);
    assert_eq!([viewer.handshake("/api/ws").await, viewer.handshake("/api/terminal").await], [101, 403]);

    let server = speaking("certautopilot").await.config(config).start().await;
    server.launch.cli(&["project", "add", "p1"]).await.ok();
    let scoped = server.client().bearer(&server.launch.add_key("viewer", &["--project", "p1"]).await.1);
    scoped.get("/api/v1/projects/p1/certificates").await.is(200);
    scoped.get("/api/v1/projects/p2/certificates").await.is(403);
}

#[tokio::test]
async fn certautopilots_other_auth_routes_take_any_credential() {
    let server = speaking("certautopilot").await.start().await;
    server.launch.cli(&["project", "add", "p1"]).await.ok();
    let scoped = server.client().bearer(&server.launch.add_key("viewer", &["--project", "p1"]).await.1);
    scoped.get("/api/v1/auth/sessions").await.is(200);
    scoped.get("/api/v1/auth/..%2fusers").await.is(403);
    server.client().get("/api/v1/auth/sessions").await.is(401);
    scoped.header("cookie", "cap_access=x").post("/api/v1/auth/login", json!({})).await.is(403);
}

#[tokio::test]
async fn another_sites_page_cannot_guess_at_a_chosen_token_or_lock_its_holder_out() {
    let server = speaking("docsfy").await.env("ADMIN_KEY", PASSWORD).start().await;
    let page = server.client().header("origin", "https://other.example");
    for number in 0..6 {
        assert_eq!(page.handshake(&format!("/api/ws?token=wrong{number}")).await, 403);
    }
    let right = format!("/api/ws?token={}", PASSWORD.replace(' ', "+"));
    assert_eq!([page.handshake(&right).await, server.client().handshake(&right).await], [403, 101]);
}

#[tokio::test]
async fn what_a_first_client_needs_is_printed_at_any_log_level() {
    let launch = speaking("snippbot").await;
    launch.add_user("ann", "owner").await;
    let server = launch.start().await;
    let remote = server.client().header("via", "1.1 proxy");
    let code = server.logged("X-Setup-Code: ").await.rsplit(' ').next().unwrap().to_owned();
    remote.header("x-setup-code", &code).post("/api/auth/keys", json!({ "name": "first" })).await.is(200);

    let quiet = speaking("milady").await.env("MILADY_API_TOKEN", PASSWORD).env("DOORLATCH_LOG_LEVEL", "error");
    let server = quiet.start().await;
    server.client().get("/api/auth/status").await.is(200);
    server.logged("Pairing code: ").await;
}

#[tokio::test]
async fn a_users_ordinary_key_cannot_replace_the_key_that_they_sign_in_with() {
    let server = docsfy::launch().await.start().await;
    let login_key = server.client().bearer(&docsfy::add_user(&server.client(), "carol", "admin").await);
    let ordinary = server.client().bearer(&server.launch.add_key("admin", &["--user", "carol"]).await.1);
    for path in ["/api/auth/rotate-key", "/api/admin/users/carol/rotate-key"] {
        ordinary.post(path, json!({})).await.is(403);
    }
    login_key.post("/api/auth/rotate-key", json!({})).await.is(200);
}

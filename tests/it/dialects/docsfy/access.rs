use super::*;

#[tokio::test]
async fn a_stranger_gets_401_from_the_api_and_the_login_page_from_the_docs() {
    let server = launch().await.start().await;
    let client = server.client();
    for reader in [client.header("accept", "text/html"), client.browsing().header("cookie", "docsfy_session=old")] {
        assert_eq!(reader.get("/docs/project/index.html").await.is(302).header("location"), Some("/login"));
        reader.get("/api/status").await.has_detail(401, "Unauthorized");
    }
    client.get("/docs/project/search.json").await.has_detail(401, "Unauthorized");
    client.post("/api/models/refresh", json!({})).await.has_detail(401, "Unauthorized");
    for path in ["/", "/login", "/health", "/admin", "/assets/app.js", "/api/models"] {
        assert_eq!(client.browsing().get(path).await.reached_app_as(), None);
    }
}

#[tokio::test]
async fn viewers_read_users_write_and_admins_administer() {
    let server = launch().await.start().await;
    let client = server.client();
    let viewer = client.bearer(&add_user(&client, "eve", "viewer").await);
    let user = client.bearer(&add_user(&client, "bob", "user").await);
    let admin = client.bearer(&add_user(&client, "ada", "admin").await);
    viewer.browsing().get("/docs/project/").await.is(200);
    viewer.post("/api/generate", json!({})).await.has_detail(403, "Write access required.");
    user.post("/api/generate", json!({})).await.is(200);
    for (method, path) in [
        ("GET", "/api/admin/settings"),
        ("POST", "/api/admin/projects/site/access"),
        ("GET", USERS),
        ("POST", USERS),
        ("POST", "/api/admin/users/new/rotate-key"),
        ("DELETE", "/api/admin/users/new"),
    ] {
        let body = json!({ "username": "new" });
        client.send_json(method, path, body.clone()).await.has_detail(401, "Unauthorized");
        for caller in [&viewer, &user] {
            caller.send_json(method, path, body.clone()).await.has_detail(403, "Admin access required");
        }
        admin.send_json(method, path, body).await.is(200);
    }
}

#[tokio::test]
async fn the_websocket_takes_a_query_token_or_the_cookie_from_any_role() {
    let server = launch().await.start().await;
    let client = server.client();
    let key = add_user(&client, "eve", "viewer").await;
    let browser = session(&client, "eve", &key).await.header("origin", &format!("http://{}", server.address));
    for (caller, query, status) in [
        (&client, format!("?token={key}"), 101),
        (&client, format!("?token={ADMIN_KEY}"), 101),
        (&browser, String::new(), 101),
        (&browser, "?token=wrong".into(), 101),
        (&browser.header("origin", "https://evil.example"), String::new(), 403),
        (&client, "?token=wrong".into(), 403),
        (&client, String::new(), 403),
    ] {
        assert_eq!(caller.handshake(&format!("/api/ws{query}")).await, status, "{query}");
    }
    client.get(&format!("/api/status?token={key}")).await.is(401);
}

#[tokio::test]
async fn admin_key_is_an_admin_as_a_token_and_the_owner_as_a_password() {
    let server = launch().await.start().await;
    let token = server.client().bearer(ADMIN_KEY);
    assert_eq!(token.get("/_latch/api/me").await.field("role"), "admin");
    token.post("/_latch/api/users", json!({ "username": "eve", "role": "owner", "password": PASSWORD })).await.is(403);
    let console = server.client().with_session(&server.client().try_login("admin", ADMIN_KEY).await);
    assert_eq!(console.get("/_latch/api/me").await.field("role"), "owner");
}

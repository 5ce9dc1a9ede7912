use super::*;

#[tokio::test]
async fn one_secret_is_both_the_login_and_the_bearer_token() {
    let server = launch().await.start().await;
    let client = server.client();
    let mut accounts = vec![("admin", "admin", ADMIN_KEY.to_owned())];
    for (username, role) in [("ada", "admin"), ("bob", "user"), ("eve", "viewer")] {
        accounts.push((username, role, add_user(&client, username, role).await));
    }
    for (username, role, key) in accounts {
        let reply = login(&client, username, &key).await.answers(200, identity(username, role));
        let (token, flags) = reply.cookie_set("docsfy_session");
        assert_eq!(flags, "HttpOnly; Max-Age=28800; Path=/; SameSite=Strict; Secure");
        assert!(!token.contains(&key));
        for caller in [client.with_session(&reply), client.bearer(&key)] {
            caller.get(ME).await.answers(200, identity(username, role));
            assert_eq!(caller.get("/api/status").await.reached_app_as().unwrap(), username);
        }
        client.bearer(&token).get(ME).await.is(401);
        client.header("cookie", &format!("docsfy_session={key}")).get(ME).await.is(401);
    }
}

#[tokio::test]
async fn a_key_signs_in_only_the_user_who_owns_it() {
    let server = launch().await.start().await;
    let client = server.client();
    let key = add_user(&client, "alice", "user").await;
    add_user(&client, "bob", "user").await;
    let bodies = [
        json!({ "username": "bob", "api_key": key }),
        json!({ "username": "admin", "api_key": key }),
        json!({ "username": "alice", "api_key": ADMIN_KEY }),
        json!({ "username": "nobody", "api_key": ADMIN_KEY }),
        json!({ "username": "alice", "password": key }),
        json!({ "api_key": key }),
        json!({}),
    ];
    for (body, address) in bodies.into_iter().zip(1..) {
        let reply = client.from(address).browsing().post("/api/auth/login", body).await;
        assert_eq!(reply.has_detail(401, "Invalid username or password").header("set-cookie"), None);
    }
    login(&client, "Alice", &key).await.answers(200, identity("alice", "user"));
}

#[tokio::test]
async fn the_login_body_is_a_json_object_whatever_its_content_type() {
    let server = launch().await.start().await;
    let form = server.client().header("content-type", "application/x-www-form-urlencoded");
    for (body, text) in
        [("", "Invalid JSON body"), ("{", "Invalid JSON body"), ("[]", NOT_AN_OBJECT), ("1", NOT_AN_OBJECT)]
    {
        form.send("POST", "/api/auth/login", body).await.has_detail(400, text);
    }
    form.send("POST", "/api/auth/login", json!({ "username": "admin", "api_key": ADMIN_KEY }).to_string())
        .await
        .is(200);
}

#[tokio::test]
async fn bearer_comes_first_and_falls_back_to_the_cookie() {
    let server = launch().await.start().await;
    let key = add_user(&server.client(), "alice", "viewer").await;
    let admin = session(&server.client(), "admin", ADMIN_KEY).await;
    admin.bearer(&key).get(ME).await.answers(200, identity("alice", "viewer"));
    admin.bearer("not a key").get(ME).await.answers(200, identity("admin", "admin"));
    server.client().bearer("not a key").get(ME).await.has_detail(401, "Unauthorized");
    server.client().get(ME).await.has_detail(401, "Unauthorized");
}

#[tokio::test]
async fn logout_ends_the_cookies_session_leaves_the_key_and_is_always_safe() {
    let server = launch().await.start().await;
    let client = server.client();
    let key = add_user(&client, "alice", "user").await;
    let (leaving, staying) = (session(&client, "alice", &key).await, session(&client, "alice", &key).await);
    for caller in [&leaving.bearer(&key), &leaving, &client, &client.bearer(&key)] {
        let reply = caller.send("POST", "/api/auth/logout", "").await.answers(200, json!({ "ok": true }));
        assert_eq!(reply.cookie_set("docsfy_session"), (String::new(), CLEARED.to_owned()));
        leaving.get(ME).await.is(401);
    }
    staying.get(ME).await.is(200);
    client.bearer(&key).get(ME).await.is(200);
}

#[tokio::test]
async fn a_session_lasts_eight_hours() {
    let site = Embedded::start(library("docsfy").set("ADMIN_KEY", ADMIN_KEY)).await;
    let admin = session(&site.client(), "admin", ADMIN_KEY).await;
    site.advance(28_799);
    admin.post(USERS, json!({ "username": "alice" })).await.is(200);
    site.advance(1);
    admin.get(ME).await.has_detail(401, "Unauthorized");
    admin.send("POST", "/api/auth/logout", "").await.is(200);
}

#[tokio::test]
async fn a_new_role_or_a_deletion_holds_on_the_next_request() {
    let server = launch().await.start().await;
    let key = add_user(&server.client(), "alice", "user").await;
    let callers = [session(&server.client(), "alice", &key).await, server.client().bearer(&key)];
    for (ours, theirs) in [("admin", "admin"), ("viewer", "viewer"), ("operator", "user")] {
        server.launch.cli(&["user", "role", "alice", ours]).await.ok();
        for caller in &callers {
            caller.get(ME).await.answers(200, identity("alice", theirs));
        }
    }
    server.client().bearer(ADMIN_KEY).delete("/api/admin/users/alice").await.is(200);
    add_user(&server.client(), "alice", "user").await;
    for caller in callers {
        caller.get(ME).await.is(401);
    }
}

use super::*;

#[tokio::test]
async fn users_are_created_listed_newest_first_and_deleted() {
    let server = launch().await.start().await;
    let admin = server.client().bearer(ADMIN_KEY);
    admin.get(USERS).await.answers(200, json!({ "users": [] }));
    let created = admin.post(USERS, json!({ "username": "alice" })).await;
    let key = created.field("api_key");
    let created = created.answers(200, json!({ "username": "alice", "api_key": key, "role": "user" }));
    assert_eq!(created.header("cache-control"), Some("no-store"));
    assert_spelled(&key, "docsfy_", 43, BASE64URL);
    add_user(&admin, "Bob", "viewer").await;

    let listed = admin.get(USERS).await.json();
    let users = listed["users"].as_array().unwrap();
    assert_eq!(users.len(), 2);
    for (user, (username, role)) in users.iter().zip([("Bob", "viewer"), ("alice", "user")]) {
        let created_at = user["created_at"].as_str().unwrap();
        jiff::civil::DateTime::strptime("%Y-%m-%d %H:%M:%S", created_at).unwrap();
        let id = user["id"].as_i64().unwrap();
        assert_eq!(*user, json!({ "id": id, "username": username, "role": role, "created_at": created_at }));
    }

    admin.delete("/api/admin/users/alice").await.answers(200, json!({ "deleted": "alice" }));
    admin.delete("/api/admin/users/alice").await.has_detail(404, "User 'alice' not found");
    server.client().bearer(&key).get(ME).await.is(401);
}

#[tokio::test]
async fn a_bad_name_or_role_or_a_duplicate_is_400() {
    let server = launch().await.start().await;
    let admin = server.client().bearer(ADMIN_KEY);
    for name in ["ab", "0.a-b_c", &"n".repeat(50)] {
        add_user(&admin, name, "user").await;
    }
    let misspelt = ["a", ".ab", "a b", "a@b.example", "zoë", &"n".repeat(51)];
    let refusals = misspelt.map(|name| (json!({ "username": name }), "Invalid username: ")).into_iter().chain([
        (json!({}), "Username is required"),
        (json!({ "username": "admin" }), "Username 'admin' is reserved"),
        (json!({ "username": "ADMIN" }), "Username 'admin' is reserved"),
        (json!({ "username": "eve", "role": "owner" }), "Invalid role: 'owner'"),
        (json!({ "username": "eve", "role": "operator" }), "Invalid role: 'operator'"),
        (json!({ "username": "AB" }), "User 'AB' already exists"),
        (json!([]), NOT_AN_OBJECT),
    ]);
    for (body, start) in refusals {
        let detail = admin.post(USERS, body).await.is(400).field("detail");
        assert!(detail.starts_with(start), "{detail}");
    }
    admin.send("POST", USERS, "{").await.has_detail(400, "Malformed JSON in request body");
    assert_eq!(admin.get(USERS).await.json()["users"].as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn an_admin_rotates_a_users_key() {
    let server = launch().await.start().await;
    let (client, admin) = (server.client(), server.client().bearer(ADMIN_KEY));
    let old = add_user(&client, "alice", "user").await;
    let browser = session(&client, "alice", &old).await;
    let path = "/api/admin/users/alice/rotate-key";
    let generated = admin.send("POST", path, "").await.is(200).field("new_api_key");
    for (caller, status) in [(browser, 401), (client.bearer(&old), 401), (client.bearer(&generated), 200)] {
        caller.get(ME).await.is(status);
    }
    admin
        .post(path, json!({ "new_key": "short" }))
        .await
        .has_detail(400, "API key must be at least 16 characters long");
    let chosen = admin.post(path, json!({ "new_key": PASSWORD })).await;
    chosen.answers(200, json!({ "username": "alice", "new_api_key": PASSWORD }));
    login(&client, "alice", PASSWORD).await.is(200);
    admin.post("/api/admin/users/x/rotate-key", json!({})).await.has_detail(404, "User 'x' not found");
}

#[tokio::test]
async fn no_admin_removes_themselves_or_takes_over_an_owner() {
    let server = launch().await.start().await;
    let ada = server.client().bearer(&add_user(&server.client(), "ada", "admin").await);
    ada.delete("/api/admin/users/Ada").await.has_detail(400, "Cannot delete your own account");
    let built_in = server.client().bearer(ADMIN_KEY);
    built_in.delete("/api/admin/users/admin").await.has_detail(400, "Cannot delete your own account");
    ada.delete("/api/admin/users/admin").await.has_detail(404, "User 'admin' not found");
    ada.post("/api/admin/users/admin/rotate-key", json!({})).await.has_detail(404, "User 'admin' not found");

    server.launch.add_user("root", "owner").await;
    let outranked = "You cannot act on a user whose role is above your own.";
    ada.delete("/api/admin/users/root").await.has_detail(403, outranked);
    ada.post("/api/admin/users/root/rotate-key", json!({})).await.has_detail(403, outranked);
}

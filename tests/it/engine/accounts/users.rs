use crate::support::steps::*;
use crate::support::*;

async fn try_add(admin: &Client, username: &str, role: &str, email: Option<&str>) -> Reply {
    let body = json!({ "username": username, "role": role, "password": PASSWORD, "email": email });
    admin.post("/_latch/api/users", body).await
}

#[tokio::test]
async fn one_person_has_one_name_in_any_spelling_and_may_sign_in_by_email() {
    let (site, owner) = site().await;
    let id = try_add(&owner, "Joe", "viewer", Some("Joe@Example.com")).await.is(201).field("id");
    for (username, email, field) in [
        ("joe", None, "username"),
        (" ＪＯＥ ", None, "username"),
        ("joe@example.com", None, "username"),
        ("other", Some("JOE@example.COM"), "email"),
    ] {
        assert_eq!(try_add(&owner, username, "viewer", email).await.refuses(409, "conflict").field("field"), field);
    }
    for spelling in ["JOE", "joe@example.com"] {
        let seen = site.client().login(spelling).await.get("/").await;
        assert_eq!(seen.app_saw("remote-user").unwrap(), "Joe");
        assert_eq!(seen.app_saw("remote-email").unwrap(), "Joe@Example.com");
    }
    for reference in [&id, "jOe", "joe@example.com"] {
        assert_eq!(owner.get(&format!("/_latch/api/users/{reference}")).await.field("id"), id);
    }
}

#[tokio::test]
async fn a_bad_field_is_named_and_nothing_is_stored() {
    let (site, owner) = site().await;
    for (field, value) in [
        ("username", "".to_owned()),
        ("username", "key:ci".into()),
        ("username", "a\r\nRemote-Role: owner".into()),
        ("username", "a".repeat(65)),
        ("email", "no at sign".into()),
        ("password", "7 chars".into()),
        ("password", "p".repeat(1025)),
    ] {
        let mut body = json!({ "username": "ann", "role": "viewer", "password": PASSWORD });
        body[field] = value.into();
        assert_eq!(owner.post("/_latch/api/users", body).await.refuses(400, "invalid_request").field("field"), field);
    }
    assert!(
        try_add(&owner, "ann", "boss", None).await.refuses(400, "invalid_request").field("detail").contains("role")
    );
    owner.send("POST", "/_latch/api/users", "{").await.refuses(400, "malformed_request");
    assert_eq!(site.storage.count("users").await, 1);
}

#[tokio::test]
async fn a_change_holds_from_the_very_next_request_for_every_credential() {
    let (site, owner) = site().await;
    let cookie = owner.add_user("ann", "operator").await;
    let (key, _) = key_holder(&cookie, json!({ "role": "operator" })).await;
    let tokens = Tokens::of(&owner, "ann").await;
    let statuses = async |method: &str| {
        let mut statuses = Vec::new();
        for client in [&cookie, &tokens.client, &key] {
            statuses.push(client.send(method, "/", "").await.status);
        }
        statuses
    };
    assert_eq!(statuses("POST").await, [200; 3]);
    change_user(&owner, "ann", json!({ "role": "viewer", "email": "ann@example.com" })).await.is(200);
    assert_eq!((statuses("POST").await, statuses("GET").await), (vec![403; 3], vec![200; 3]));
    assert_eq!(key.get("/").await.app_saw("remote-email").unwrap(), "ann@example.com");

    change_user(&owner, "ann", json!({ "role": "admin", "email": "" })).await.is(200);
    assert_eq!(tokens.client.get("/").await.app_saw("remote-role").unwrap(), "admin");
    assert_eq!(key.get("/").await.app_saw("remote-role").unwrap(), "operator");
    assert_eq!(key.get("/").await.app_saw("remote-email"), None);

    change_user(&owner, "ann", json!({ "disabled": true })).await.is(200);
    assert_eq!(statuses("GET").await, [401; 3]);
    site.client().try_login("ann", PASSWORD).await.refuses(401, "invalid_credentials");
    change_user(&owner, "ann", json!({ "disabled": false })).await.is(200);
    assert_eq!(statuses("GET").await, [401, 401, 200]);
    tokens.try_refresh().await.is(401);

    owner.delete("/_latch/api/users/ann").await.is(204);
    try_add(&owner, "ann", "admin", None).await.is(201);
    assert_eq!(statuses("GET").await, [401; 3]);
}

#[tokio::test]
async fn nobody_grants_above_their_role_or_acts_on_a_higher_one() {
    let (_site, owner) = site().await;
    let admin = owner.add_user("admin", "admin").await;
    add_project(&owner, "blog").await;
    let (key, _) = owner.add_key(json!({ "role": "viewer" })).await;
    let session = owner.get("/_latch/api/me").await.field("credential_id");
    for (method, route, body) in [
        ("POST", "users", json!({ "username": "eve", "role": "owner", "password": PASSWORD })),
        ("POST", "invitations", json!({ "username": "eve", "role": "owner" })),
        ("PATCH", "users/admin", json!({ "role": "owner" })),
        ("PUT", "projects/blog/grants/admin", json!({ "role": "owner" })),
        ("PUT", "projects/blog/grants/owner", json!({ "role": "viewer" })),
        ("PATCH", "users/owner", json!({ "role": "viewer" })),
        ("PATCH", "users/owner", json!({ "password": NEW_PASSWORD })),
        ("PATCH", "users/owner", json!({ "email": "eve@example.com" })),
        ("PATCH", "users/owner", json!({ "disabled": true })),
        ("DELETE", "users/owner", json!({})),
        ("DELETE", "users/owner/totp", json!({})),
        ("DELETE", "users/owner/sessions", json!({})),
        ("POST", "users/owner/link", json!({})),
        ("DELETE", &format!("sessions/{session}"), json!({})),
        ("DELETE", &format!("keys/{key}"), json!({})),
        ("POST", &format!("keys/{key}/rotate"), json!({})),
        ("POST", "keys", json!({ "name": "k", "role": "viewer", "user": "owner" })),
        ("POST", "pairings", json!({ "user": "owner" })),
    ] {
        let reply = admin.send_json(method, &format!("/_latch/api/{route}"), body).await;
        assert_eq!((reply.status, reply.json()["code"].as_str()), (403, Some("insufficient_role")), "{method} {route}");
    }
    try_add(&admin, "peer", "admin", None).await.is(201);
}

#[tokio::test]
async fn only_an_admin_learns_which_names_exist() {
    let (_site, owner) = site().await;
    let ann = owner.add_user("ann", "operator").await;
    for user in ["owner", "nobody"] {
        ann.delete(&format!("/_latch/api/users/{user}/sessions")).await.is(403);
        ann.post("/_latch/api/keys", json!({ "name": "k", "role": "viewer", "user": user })).await.is(403);
        ann.post("/_latch/api/pairings", json!({ "user": user })).await.is(403);
    }
    ann.add_key(json!({ "role": "viewer", "user": "ANN" })).await;
}

#[tokio::test]
async fn the_last_owner_who_can_sign_in_stays() {
    let (site, owner) = site().await;
    let token = invite(&owner, "heir", "owner").await;
    for change in [json!({ "role": "admin" }), json!({ "disabled": true })] {
        change_user(&owner, "owner", change).await.refuses(409, "last_owner");
    }
    owner.delete("/_latch/api/users/owner").await.refuses(409, "last_owner");
    redeem(&site.client(), &token, PASSWORD).await.is(204);
    owner.delete("/_latch/api/users/owner").await.is(204);
}

#[tokio::test]
async fn a_list_comes_in_pages_and_a_search_takes_wildcards_literally() {
    let (_site, owner) = site().await;
    for name in ["a_b", "axb", "Zoë"] {
        invite(&owner, name, "viewer").await;
    }
    let first = owner.get("/_latch/api/users?limit=3").await;
    assert_eq!(column(&first.json(), "username"), ["Zoë", "axb", "a_b"]);
    let last = owner.get(&format!("/_latch/api/users?limit=3&cursor={}", first.field("next_cursor"))).await.json();
    assert_eq!((column(&last, "username"), &last["next_cursor"]), (vec![json!("owner")], &Value::Null));
    for (search, found) in [("A_B", &["a_b"][..]), ("ZO%C3%8B", &["Zoë"]), ("%25", &[]), ("%00'", &[])] {
        assert_eq!(listed(&owner, &format!("users?search={search}"), "username").await, found);
    }
    for query in ["limit=0", "limit=many", "cursor=x"] {
        owner.get(&format!("/_latch/api/users?{query}")).await.refuses(400, "invalid_request");
    }
}

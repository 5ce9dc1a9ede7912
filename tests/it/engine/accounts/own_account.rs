//! What people do to their own account: password, profile, sessions, and entering the password again.

use crate::support::steps::*;
use crate::support::*;

#[tokio::test]
async fn a_new_password_ends_other_sessions_tokens_and_codes_but_not_keys() {
    let (site, owner) = site().await;
    let (other, tokens) = (site.client().login("owner").await, Tokens::of(&owner, "owner").await);
    let (key, _) = key_holder(&owner, json!({ "role": "viewer" })).await;
    let code = pairing_code(&owner, json!({})).await;
    for (current, new, status, field) in
        [("wrong", NEW_PASSWORD, 401, "current_password"), (PASSWORD, "short", 400, "new_password")]
    {
        let body = json!({ "current_password": current, "new_password": new });
        assert_eq!(owner.post("/_latch/api/me/password", body).await.is(status).field("field"), field);
        other.get("/").await.is(200);
        tokens.client.get("/").await.is(200);
    }
    let body = json!({ "current_password": PASSWORD, "new_password": NEW_PASSWORD });
    owner.post("/_latch/api/me/password", body).await.is(204);
    for (client, status) in [(&owner, 200), (&key, 200), (&other, 401), (&tokens.client, 401)] {
        client.get("/").await.is(status);
    }
    tokens.try_refresh().await.is(401);
    pair(&site.client(), &code).await.is(403);
    site.client().try_login("owner", PASSWORD).await.is(401);
    site.client().try_login("owner", NEW_PASSWORD).await.is(200);
}

#[tokio::test]
async fn a_password_set_by_an_admin_signs_the_user_out() {
    let (site, owner) = site().await;
    let ann = owner.add_user("ann", "viewer").await;
    ann.get("/").await.is(200);
    change_user(&owner, "ann", json!({ "password": NEW_PASSWORD })).await.is(200);
    ann.get("/").await.is(401);
    site.client().try_login("ann", NEW_PASSWORD).await.is(200);
}

#[tokio::test]
async fn after_ten_minutes_a_cookie_needs_the_password_again_for_each_sensitive_change() {
    let (site, owner) = site().await;
    owner.add_user("ann", "viewer").await;
    add_project(&owner, "blog").await;
    let (other, tokens) = (site.client().login("owner").await, Tokens::of(&owner, "owner").await);
    site.advance(599);
    let (key, _) = owner.add_key(json!({ "role": "viewer" })).await;
    let (spare, _) = owner.add_key(json!({ "role": "viewer" })).await;
    site.advance(1);
    let rotation = format!("keys/{key}/rotate");
    let changes = [
        ("POST", "keys", json!({ "name": "k", "role": "viewer" })),
        ("POST", &rotation, json!({})),
        ("POST", "pairings", json!({})),
        ("POST", "users", json!({ "username": "bob", "role": "viewer", "password": PASSWORD })),
        ("POST", "invitations", json!({ "username": "cat", "role": "viewer" })),
        ("POST", "users/ann/link", json!({})),
        ("PATCH", "users/ann", json!({ "role": "admin" })),
        ("PUT", "projects/blog/grants/ann", json!({ "role": "viewer" })),
        ("DELETE", "projects/blog/grants/ann", json!({})),
        ("DELETE", "projects/blog", json!({})),
        ("DELETE", "users/ann/totp", json!({})),
        ("DELETE", "users/ann", json!({})),
        ("POST", "signing-keys/rotate", json!({})),
    ];
    reauth(&owner, "wrong").await.refuses(401, "invalid_credentials");
    for (method, route, body) in changes.clone() {
        owner.send_json(method, &format!("/_latch/api/{route}"), body).await.refuses(403, "reauth_required");
    }
    // Taking a key away is never held up, and a JWT is not something that the app's scripts can ride on.
    owner.delete(&format!("/_latch/api/keys/{spare}")).await.is(204);
    tokens.client.add_key(json!({ "role": "viewer" })).await;

    reauth(&owner, PASSWORD).await.is(204);
    for (method, route, body) in changes {
        let reply = owner.send_json(method, &format!("/_latch/api/{route}"), body).await;
        assert!(reply.status < 300, "{method} {route}: {}", reply.text());
    }
    other.post("/_latch/api/pairings", json!({})).await.refuses(403, "reauth_required");
}

#[tokio::test]
async fn every_route_that_takes_a_password_shares_one_lockout() {
    let (site, owner) = site().await;
    let attempts = |password: &str| {
        [
            ("POST", "login", json!({ "username": "owner", "password": password })),
            ("POST", "token", json!({ "username": "owner", "password": password })),
            ("POST", "me/reauth", json!({ "password": password })),
            ("POST", "me/password", json!({ "current_password": password, "new_password": NEW_PASSWORD })),
            ("POST", "me/totp", json!({ "password": password })),
            ("DELETE", "me/totp", json!({ "password": password })),
            ("POST", "me/totp/recovery-codes", json!({ "password": password })),
        ]
    };
    // Five routes from each end, so that each of the seven helps to lock an address.
    for skipped in [0, 2] {
        let client = owner.from(skipped + 1);
        for (method, route, body) in attempts("wrong").into_iter().skip(skipped.into()).take(5) {
            client.send_json(method, &format!("/_latch/api/{route}"), body).await.refuses(401, "invalid_credentials");
        }
        for (method, route, body) in attempts(PASSWORD) {
            let refused = client.send_json(method, &format!("/_latch/api/{route}"), body).await;
            assert_eq!(refused.refuses(429, "auth_rate_limited").header("retry-after"), Some("300"));
        }
        site.advance(300);
        reauth(&client, PASSWORD).await.is(204);
    }
}

#[tokio::test]
async fn an_admin_lists_and_lifts_lockouts() {
    let (_site, owner) =
        site_with(with_projects().set("login.max_attempts", "1").set("trusted_proxy", "127.0.0.1")).await;
    for (address, shown) in [("192.0.2.7", "192.0.2.7"), ("2001:db8::7", "2001:db8::/64")] {
        let visitor = stranger(&owner).header("x-forwarded-for", address);
        visitor.try_login("owner", "wrong").await.is(401);
        visitor.try_login("owner", PASSWORD).await.is(429);
        assert_eq!(listed(&owner, "lockouts", "address").await, [shown]);
        owner.delete(&format!("/_latch/api/lockouts/{}", shown.replace('/', "%2F"))).await.is(204);
        visitor.try_login("owner", PASSWORD).await.is(200);
    }
}

#[tokio::test]
async fn a_profile_changes_field_by_field_and_refuses_junk() {
    let (_site, owner) = site().await;
    let change = async |method: &str, body: Value| owner.send_json(method, "/_latch/api/me/profile", body).await;
    change("PATCH", json!({ "timezone": "America/Sao_Paulo" })).await.is(200);
    change("PUT", json!({ "language": "pt-BR", "notifications": { "digest": false } })).await.is(200);
    for (field, junk) in
        [("timezone", json!("<b>")), ("language", json!("")), ("notifications", json!({ "a b": true }))]
    {
        assert_eq!(change("PATCH", json!({ field: junk })).await.is(400).field("field"), field);
    }
    assert_eq!(
        owner.get("/_latch/api/me/profile").await.json(),
        json!({ "timezone": "America/Sao_Paulo", "language": "pt-BR", "notifications": { "digest": false } })
    );
}

#[tokio::test]
async fn people_list_and_end_their_own_sessions_and_admins_anyones() {
    let (site, owner) = site().await;
    let ann = owner.add_user("ann", "viewer").await;
    let laptop = site.client().from(9).header("user-agent", "Laptop").login("ann").await;
    let phone = Tokens::of(&ann, "ann").await;
    let sessions = ann.get("/_latch/api/sessions").await.json();
    assert_eq!(column(&sessions, "kind"), ["token", "cookie", "cookie"]);
    assert_eq!(column(&sessions, "current"), [false, false, true]);
    let listed_laptop = &sessions["items"][1];
    assert_eq!([&listed_laptop["address"], &listed_laptop["user_agent"]], ["127.0.1.9", "Laptop"]);

    let owners = owner.get("/_latch/api/me").await;
    ann.delete(&format!("/_latch/api/sessions/{}", owners.field("credential_id"))).await.is(404);
    assert_eq!(listed(&ann, &format!("sessions?user_id={}", owners.field("id")), "username").await, ["ann"; 3]);
    laptop.get("/").await.is(200);
    ann.delete(&format!("/_latch/api/sessions/{}", listed_laptop["id"].as_str().unwrap())).await.is(204);
    laptop.get("/").await.is(401);
    ann.delete("/_latch/api/users/ann/sessions").await.is(204);
    phone.client.get("/").await.is(401);

    assert_eq!(listed(&owner, "sessions", "username").await, ["ann", "owner"]);
    owner.delete("/_latch/api/users/ann/sessions").await.is(204);
    ann.get("/").await.is(401);
}

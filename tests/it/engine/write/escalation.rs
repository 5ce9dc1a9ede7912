//! No key obtains a wider or longer-lived credential than itself, by any route.

use crate::support::steps::*;
use crate::support::*;

async fn try_create(key: &Client, mut fields: Value) -> Reply {
    fields["name"] = "child".into();
    key.post("/_latch/api/keys", fields).await
}

#[tokio::test]
async fn a_key_obtains_no_role_above_its_own_though_its_user_has_one() {
    let (site, owner) = site().await;
    add_project(&owner, "blog").await;
    grant(&owner, "blog", "owner", "admin").await.is(200);
    let (stronger, _) = owner.add_key(json!({ "role": "operator" })).await;
    let (key, _) = key_holder(&owner, json!({ "role": "viewer" })).await;
    for refused in [
        try_create(&key, json!({ "role": "operator" })).await,
        try_create(&key, json!({ "role": "operator", "project": "blog" })).await,
        try_create(&key, json!({ "role": "viewer", "service": true })).await,
        rotate(&key, &stronger, json!({})).await,
        key.delete(&format!("/_latch/api/keys/{stronger}")).await,
        key.post("/_latch/api/pairings", json!({ "role": "operator" })).await,
    ] {
        refused.refuses(403, "insufficient_role");
    }
    assert_eq!(pair(&site.client(), &pairing_code(&key, json!({})).await).await.field("role"), "viewer");
}

#[tokio::test]
async fn a_users_key_obtains_no_key_that_would_survive_that_user() {
    let (_site, owner) = site().await;
    owner.add_user("ann", "viewer").await;
    let (service, _) = owner.add_key(json!({ "role": "viewer", "service": true })).await;
    let (key, _) = key_holder(&owner, json!({ "role": "admin" })).await;
    for refused in [
        try_create(&key, json!({ "role": "viewer", "service": true })).await,
        try_create(&key, json!({ "role": "viewer", "user": "ann" })).await,
        rotate(&key, &service, json!({})).await,
        key.post("/_latch/api/pairings", json!({ "user": "ann" })).await,
    ] {
        refused.refuses(403, "insufficient_role");
    }
    assert_eq!(try_create(&key, json!({ "role": "admin" })).await.field("username"), "owner");
}

#[tokio::test]
async fn an_owners_key_is_no_way_into_an_owners_account() {
    let (_site, owner) = site().await;
    let (key, _) = key_holder(&owner, json!({ "role": "admin" })).await;
    for refused in [
        change_user(&key, "owner", json!({ "password": NEW_PASSWORD })).await,
        key.post("/_latch/api/users/owner/link", json!({})).await,
        key.delete("/_latch/api/users/owner/totp").await,
        key.post("/_latch/api/invitations", json!({ "username": "eve", "role": "owner" })).await,
    ] {
        refused.refuses(403, "insufficient_role");
    }
    invite(&key, "colleague", "admin").await;
}

#[tokio::test]
async fn whatever_an_expiring_key_obtains_expires_with_it() {
    let (site, owner) = site().await;
    let (lasting, _) = owner.add_key(json!({ "role": "viewer" })).await;
    let (key, id) = key_holder(&owner, json!({ "role": "admin", "expires_in": 100 })).await;
    try_create(&key, json!({ "role": "viewer", "expires_in": 101 })).await.refuses(403, "insufficient_role");
    rotate(&key, &lasting, json!({})).await.refuses(403, "insufficient_role");
    site.advance(50);
    let unused_code = pairing_code(&key, json!({})).await;
    let obtained = [
        try_create(&key, json!({ "role": "viewer" })).await,
        pair(&site.client(), &pairing_code(&key, json!({})).await).await,
        rotate(&key, &id, json!({ "overlap": 86_400 })).await,
    ]
    .map(|reply| site.client().bearer(&reply.field("key")));
    for (wait, status) in [(49, 200), (1, 401)] {
        site.advance(wait);
        for client in obtained.iter().chain([&key]) {
            client.get("/").await.is(status);
        }
    }
    pair(&site.client(), &unused_code).await.refuses(410, "pairing_expired");
}

#[tokio::test]
async fn whatever_a_rate_limited_key_obtains_draws_on_its_rate() {
    let (site, owner) = site().await;
    let (unlimited, _) = owner.add_key(json!({ "role": "viewer" })).await;
    let (key, id) = key_holder(&owner, json!({ "role": "admin", "rate_limit": 6 })).await;
    try_create(&key, json!({ "role": "viewer", "rate_limit": 7 })).await.refuses(403, "insufficient_role");
    rotate(&key, &unlimited, json!({})).await.refuses(403, "insufficient_role");
    let obtained = [
        try_create(&key, json!({ "role": "viewer" })).await,
        pair(&site.client(), &pairing_code(&key, json!({})).await).await,
        rotate(&key, &id, json!({ "overlap": 60 })).await,
    ];
    key.get("/").await.is(200);
    for reply in obtained {
        site.client().bearer(&reply.field("key")).get("/").await.refuses(429, "rate_limited");
    }
}

#[tokio::test]
async fn a_key_that_expires_or_has_a_rate_takes_access_away_but_gives_none() {
    let (_site, owner) = site().await;
    add_project(&owner, "blog").await;
    for (name, limit) in [("ann", "expires_in"), ("bob", "rate_limit")] {
        invite(&owner, name, "operator").await;
        let (key, _) = key_holder(&owner, json!({ "role": "admin", "service": true, limit: 1000 })).await;
        let user = format!("/_latch/api/users/{name}");
        for refused in [
            key.post("/_latch/api/users", json!({ "username": "eve", "role": "viewer", "password": PASSWORD })).await,
            key.post("/_latch/api/invitations", json!({ "username": "eve", "role": "viewer" })).await,
            key.post(&format!("{user}/link"), json!({})).await,
            key.delete(&format!("{user}/totp")).await,
            change_user(&key, name, json!({ "password": NEW_PASSWORD })).await,
            change_user(&key, name, json!({ "role": "admin" })).await,
            change_user(&key, name, json!({ "email": "owner@example.com" })).await,
            grant(&key, "blog", name, "viewer").await,
        ] {
            refused.refuses(403, "insufficient_role");
        }
        change_user(&key, name, json!({ "role": "viewer", "disabled": true })).await.is(200);
        change_user(&key, name, json!({ "disabled": false })).await.refuses(403, "insufficient_role");
    }
}

#[tokio::test]
async fn the_codes_and_links_that_a_key_gave_out_end_with_it() {
    let (site, owner) = site().await;
    for (name, overlap) in [("ann", 0), ("bob", 30)] {
        let (key, id) = key_holder(&owner, json!({ "role": "admin" })).await;
        let (code, token) = (pairing_code(&key, json!({})).await, invite(&key, name, "admin").await);
        rotate(&owner, &id, json!({ "overlap": overlap })).await.is(200);
        site.advance(overlap);
        pair(&site.client(), &code).await.is(if overlap == 0 { 403 } else { 410 });
        redeem(&site.client(), &token, PASSWORD).await.refuses(410, "link_expired");
    }
}

#[tokio::test]
async fn neither_a_users_key_nor_their_own_token_resets_an_account() {
    let (_site, owner) = site().await;
    let admin = owner.add_user("ann", "admin").await;
    owner.add_user("bob", "viewer").await;
    let (key, _) = key_holder(&admin, json!({ "role": "admin" })).await;
    let (service, _) = key_holder(&admin, json!({ "role": "admin", "service": true })).await;
    let token = Tokens::of(&admin, "ann").await.client;
    for (caller, user, is_refused) in [
        (&key, "ann", true),
        (&key, "bob", true),
        (&token, "ann", true),
        (&admin, "ann", true),
        (&token, "bob", false),
        (&service, "bob", false),
    ] {
        for reply in [
            change_user(caller, user, json!({ "password": NEW_PASSWORD })).await,
            caller.post(&format!("/_latch/api/users/{user}/link"), json!({})).await,
            caller.delete(&format!("/_latch/api/users/{user}/totp")).await,
        ] {
            assert_eq!(reply.status == 403, is_refused, "{user}: {}", reply.text());
            assert!(is_refused || reply.status < 300, "{}", reply.text());
        }
    }
}

#[tokio::test]
async fn a_slower_key_keeps_its_own_rate_and_costs_its_maker_one_request_for_one() {
    let (site, owner) = site().await;
    let (maker, _) = key_holder(&owner, json!({ "role": "viewer", "rate_limit": 5 })).await;
    let (slow, _) = key_holder(&maker, json!({ "role": "viewer", "rate_limit": 1 })).await;
    slow.get("/").await.is(200);
    slow.get("/").await.refuses(429, "rate_limited");
    for status in [200, 200, 200, 429] {
        maker.get("/").await.is(status);
    }
    site.advance(60);
    for status in [200, 200, 200, 200, 200, 429] {
        maker.get("/").await.is(status);
    }
    slow.get("/").await.refuses(429, "rate_limited");
    site.advance(12);
    slow.get("/").await.is(200);
}

#[tokio::test]
async fn a_line_of_ever_slower_keys_is_short() {
    let (_site, owner) = site().await;
    let mut maker = owner;
    for rate in (93..=100).rev() {
        maker = key_holder(&maker, json!({ "role": "viewer", "rate_limit": rate })).await.0;
    }
    try_create(&maker, json!({ "role": "viewer", "rate_limit": 1 })).await.refuses(403, "insufficient_role");
    try_create(&maker, json!({ "role": "viewer" })).await.is(201);
}

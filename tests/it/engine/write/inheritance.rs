//! What a credential makes inherits its limits, however long the chain.

use crate::support::steps::*;
use crate::support::*;

/// Whether `caller` may reset `user`, on which every route must agree.
async fn resets(caller: &Client, user: &str) -> bool {
    let replies = [
        caller.post(&format!("/_latch/api/users/{user}/link"), json!({})).await,
        caller.delete(&format!("/_latch/api/users/{user}/totp")).await,
        change_user(caller, user, json!({ "password": PASSWORD })).await,
    ];
    let statuses = replies.map(|reply| reply.status);
    assert!(statuses == [403; 3] || statuses == [201, 204, 200], "{statuses:?}");
    statuses[0] != 403
}

/// The owner, and the JWT of the admin `ann`. There is also a viewer named `vic`.
async fn with_stolen_token() -> (Embedded, Client, Client) {
    let (site, owner) = site().await;
    let ann = owner.add_user("ann", "admin").await;
    owner.add_user("vic", "viewer").await;
    (site, owner, Tokens::of(&ann, "ann").await.client)
}

fn service() -> Value {
    json!({ "role": "admin", "service": true })
}

#[tokio::test]
async fn no_service_key_that_came_from_a_token_resets_its_user() {
    let (site, owner, token) = with_stolen_token().await;
    let ((first, _), (_, tokens_id)) = (key_holder(&token, service()).await, key_holder(&token, service()).await);
    let (_, owners_id) = key_holder(&owner, service()).await;
    let holding = |reply: Reply| site.client().bearer(&reply.field("key"));
    for key in [
        key_holder(&first, json!({ "role": "admin" })).await.0,
        holding(pair(&site.client(), &pairing_code(&first, json!({ "role": "admin" })).await).await),
        holding(rotate(&token, &owners_id, json!({})).await),
        holding(rotate(&owner, &tokens_id, json!({})).await),
        first,
    ] {
        assert!(!resets(&key, "ann").await && resets(&key, "vic").await);
    }
}

#[tokio::test]
async fn no_admin_that_a_token_let_in_resets_its_user() {
    let (site, owner, token) = with_stolen_token().await;
    for (name, role) in [("reset", "admin"), ("promoted", "viewer"), ("enabled", "admin"), ("without-totp", "admin")] {
        owner.add_user(name, role).await;
    }
    token.add_user("added", "admin").await.add_user("added-in-turn", "admin").await;
    redeem(&site.client(), &invite(&token, "invited", "admin").await, PASSWORD).await.is(204);
    change_user(&token, "reset", json!({ "password": PASSWORD })).await.is(200);
    change_user(&token, "promoted", json!({ "role": "admin" })).await.is(200);
    change_user(&owner, "enabled", json!({ "disabled": true })).await.is(200);
    change_user(&token, "enabled", json!({ "disabled": false })).await.is(200);
    token.delete("/_latch/api/users/without-totp/totp").await.is(204);
    let earlier_link = invite(&owner, "promoted-while-invited", "viewer").await;
    change_user(&token, "promoted-while-invited", json!({ "role": "admin" })).await.is(200);
    redeem(&site.client(), &earlier_link, PASSWORD).await.is(204);
    for name in
        ["promoted-while-invited", "added", "added-in-turn", "invited", "reset", "promoted", "enabled", "without-totp"]
    {
        let admin = site.client().login(name).await;
        assert!(!resets(&admin, "ann").await && resets(&admin, "vic").await, "{name}");
    }

    let added = site.client().login("added").await;
    added.delete("/_latch/api/users/ann").await.is(204);
    let again = json!({ "username": "Ann", "role": "admin", "password": PASSWORD });
    added.post("/_latch/api/users", again).await.refuses(403, "insufficient_role");
}

#[tokio::test]
async fn an_admin_that_a_users_key_added_resets_nobody_until_given_a_new_password() {
    let (site, owner, token) = with_stolen_token().await;
    let (key, _) = key_holder(&token, json!({ "role": "admin" })).await;
    let (anns_key, _) = token.add_key(json!({ "role": "viewer" })).await;
    let eve = key.add_user("eve", "admin").await;
    for caller in [&eve, &key_holder(&eve, service()).await.0] {
        assert!(!resets(caller, "ann").await && !resets(caller, "vic").await);
        for refused in [
            caller.post("/_latch/api/keys", json!({ "name": "x", "role": "viewer", "user": "vic" })).await,
            caller.post("/_latch/api/pairings", json!({ "user": "vic" })).await,
            rotate(caller, &anns_key, json!({})).await,
        ] {
            assert!(refused.refuses(403, "insufficient_role").field("detail").contains("Ask another admin"));
        }
    }
    eve.add_key(json!({ "role": "admin" })).await;
    eve.post("/_latch/api/me/password", json!({ "current_password": PASSWORD, "new_password": PASSWORD }))
        .await
        .is(204);
    assert!(!resets(&eve, "vic").await);

    let link = owner.post("/_latch/api/users/eve/link", json!({})).await.field("url");
    redeem(&site.client(), &link_token(&link), PASSWORD).await.is(204);
    assert!(resets(&site.client().login("eve").await, "ann").await);
}

#[tokio::test]
async fn admins_who_were_added_in_person_can_rescue_each_other() {
    let (_site, owner) = site().await;
    let ann = owner.add_user("ann", "admin").await;
    assert!(!resets(&key_holder(&ann, service()).await.0, "ann").await);
    assert!(resets(&ann.add_user("bob", "admin").await, "ann").await);
}

#[tokio::test]
async fn a_key_cannot_take_on_another_services_name() {
    let (site, owner) = site().await;
    let seen_as = async |reply: Reply| {
        site.client().bearer(&reply.is(201).field("key")).get("/").await.app_saw("remote-user").unwrap()
    };
    let named = |name: &str, role: &str| json!({ "name": name, "role": role });
    let paired = async |maker: &Client, name: &str| {
        let code = pairing_code(maker, json!({})).await;
        seen_as(site.client().post("/_latch/api/pair", json!({ "code": code, "name": name })).await).await
    };
    let (ci, _) = key_holder(&owner, json!({ "name": "ci", "role": "operator", "service": true })).await;
    for (asked, given) in [("deploy", "key:ci/deploy"), ("ci", "key:ci"), ("ci/a", "key:ci/a"), ("cid", "key:ci/cid")] {
        assert_eq!(seen_as(ci.post("/_latch/api/keys", named(asked, "viewer")).await).await, given);
    }
    assert_eq!(paired(&ci, "deploy").await, "key:ci/deploy");

    let (admin, _) = key_holder(&owner, service()).await;
    assert_eq!(seen_as(admin.post("/_latch/api/keys", named("deploy", "viewer")).await).await, "key:deploy");
    assert_eq!(paired(&admin, "tablet").await, "key:tablet");
    assert!(paired(&admin, "Deploy").await.starts_with("key:Deploy ("));
}

#[tokio::test]
async fn a_pairing_code_for_someone_else_ends_with_its_givers_power() {
    let (site, owner) = site().await;
    owner.add_user("vic", "viewer").await;
    for (name, method, route, change) in [
        ("demoted", "PATCH", "", json!({ "role": "operator" })),
        ("reset", "PATCH", "", json!({ "password": PASSWORD })),
        ("without-totp", "DELETE", "/totp", json!({})),
        ("removed", "DELETE", "", json!({})),
    ] {
        let admin = owner.add_user(name, "admin").await;
        let code = pairing_code(&admin, json!({ "user": "vic" })).await;
        owner.send_json(method, &format!("/_latch/api/users/{name}{route}"), change).await;
        assert!(matches!(pair(&site.client(), &code).await.status, 403 | 410), "{name}");
    }
    let (service, _) = key_holder(&owner, service()).await;
    let codes =
        [pairing_code(&service, json!({ "user": "vic" })).await, pairing_code(&owner, json!({ "user": "vic" })).await];
    change_user(&owner, "vic", json!({ "role": "owner" })).await.is(200);
    pair(&site.client().from(1), &codes[0]).await.refuses(410, "pairing_expired");
    pair(&site.client().from(1), &codes[1]).await.is(201);
}

#[tokio::test]
async fn lifting_a_lockout_buys_no_endless_guesses() {
    let (site, owner, token) = with_stolen_token().await;
    let (key, _) = key_holder(&token, service()).await;
    let (guesser, lockout) = (site.client().from(7), "/_latch/api/lockouts/127.0.1.7");
    let lock_out = async || {
        for _ in 0..5 {
            guesser.try_login("vic", "a wrong guess").await.is(401);
        }
        guesser.try_login("vic", PASSWORD).await.is(429);
    };
    site.advance(600);
    lock_out().await;
    owner.delete(lockout).await.refuses(403, "reauth_required");
    token.delete(lockout).await.refuses(403, "reauth_required");
    key.delete(lockout).await.is(204);
    key.delete(lockout).await.is(404);

    // A wait is a lower bound, which no slow machine can break.
    let began = std::time::Instant::now();
    lock_out().await;
    assert!(began.elapsed().as_millis() >= 100 + 200 + 400 + 800 + 1600, "the account lost its delay");
    for program in [&key, &key.add_user("eve", "admin").await] {
        program.delete(lockout).await.refuses(403, "insufficient_role");
    }
    reauth(&owner, PASSWORD).await.is(204);
    owner.delete(lockout).await.is(204);
}

#[tokio::test]
async fn a_jwt_claims_no_role_until_its_user_has_enrolled() {
    let (site, owner) = site_with(with_projects().set("totp.required_from", "admin")).await;
    let role = |tokens: &Tokens| {
        let claims = data_encoding::BASE64URL_NOPAD.decode(tokens.access.split('.').nth(1).unwrap().as_bytes());
        serde_json::from_slice::<Value>(&claims.unwrap()).unwrap()["role"].clone()
    };
    let tokens = Tokens::of(&owner, "owner").await.refreshed().await;
    assert_eq!(role(&tokens), "none");
    Authenticator::enrol(&tokens.client, &site.clock).await;
    assert_eq!(role(&tokens.refreshed().await), "owner");
}

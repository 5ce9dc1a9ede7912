//! JWTs, refresh tokens and signing keys.

use std::cell::Cell;

use data_encoding::BASE64URL_NOPAD;
use hmac::{Hmac, KeyInit, Mac};

use crate::support::client::{closed, echoes};
use crate::support::steps::*;
use crate::support::*;

fn part(jwt: &str, index: usize) -> String {
    String::from_utf8(BASE64URL_NOPAD.decode(jwt.split('.').nth(index).unwrap().as_bytes()).unwrap()).unwrap()
}

fn signing_key(tokens: &Tokens) -> Value {
    serde_json::from_str::<Value>(&part(&tokens.access, 0)).unwrap()["kid"].clone()
}

async fn published(client: &Client, field: &str) -> Vec<Value> {
    column(&json!({ "items": stranger(client).get("/_latch/jwks.json").await.json()["keys"] }), field)
}

#[tokio::test]
async fn a_jwt_lasts_fifteen_minutes_and_each_refresh_token_seven_days() {
    let (site, owner) = site().await;
    let reply = site.client().post("/_latch/api/token", json!({ "username": "owner", "password": PASSWORD })).await;
    assert_eq!((reply.field("token_type").as_str(), reply.json()["expires_in"].as_u64()), ("Bearer", Some(900)));
    assert_eq!((reply.header("cache-control"), reply.header("set-cookie")), (Some("no-store"), None));
    let mut tokens = Tokens::read(&owner, reply);
    site.advance(899);
    assert_eq!(tokens.client.get("/").await.app_saw("authorization"), None);
    site.advance(1);
    tokens.client.get("/").await.refuses(401, "expired_token");
    for _ in 0..2 {
        tokens = tokens.refreshed().await;
        tokens.client.get("/").await.is(200);
        site.advance(7 * 86_400 - 1);
    }
    site.advance(1);
    tokens.try_refresh().await.is(401);
}

#[tokio::test]
async fn a_spent_refresh_token_gets_its_successor_for_ten_seconds_and_then_ends_the_family() {
    let (site, owner) = site().await;
    let (first, other_family) = (Tokens::of(&owner, "owner").await, Tokens::of(&owner, "owner").await);
    let second = first.refreshed().await;
    site.advance(9);
    assert_eq!(first.refreshed().await.refresh, second.refresh);
    first.client.get("/").await.is(200);
    site.advance(1);
    first.try_refresh().await.refuses(401, "invalid_token");
    for tokens in [&first, &second] {
        tokens.client.get("/").await.refuses(401, "invalid_token");
        tokens.try_refresh().await.refuses(401, "invalid_token");
    }
    other_family.refreshed().await.client.get("/").await.is(200);
    assert_eq!(listed(&owner, "audit?action=token.reuse", "actor").await, ["owner"]);
}

#[tokio::test]
async fn reuse_after_the_successor_was_spent_closes_the_familys_websockets() {
    let server = Launch::guarding(&App::start().await).await.start().await;
    let owner = server.owner().await;
    let first = Tokens::of(&owner, "owner").await;
    let mut socket = first.client.websocket("/ws").await.unwrap();
    let third = first.refreshed().await.refreshed().await;
    let (mut newest, mut unrelated) =
        (third.client.websocket("/ws").await.unwrap(), owner.websocket("/ws").await.unwrap());
    assert!(echoes(&mut socket).await);
    first.try_refresh().await.is(401);
    third.client.get("/").await.is(401);
    closed(&mut socket).await;
    closed(&mut newest).await;
    assert!(echoes(&mut unrelated).await);
}

#[tokio::test]
async fn logout_ends_the_whole_family() {
    let (_site, owner) = site().await;
    let first = Tokens::of(&owner, "owner").await;
    let second = first.refreshed().await;
    second.client.get("/").await.is(200);
    first.client.post("/_latch/api/logout", json!({})).await.is(204);
    second.client.get("/").await.is(401);
    second.try_refresh().await.is(401);
}

#[tokio::test]
async fn no_kind_of_token_passes_for_another() {
    let (site, owner) = site().await;
    let (tokens, (_, key)) = (Tokens::of(&owner, "owner").await, owner.add_key(json!({ "role": "viewer" })).await);
    let (cookie_name, session) = owner.headers["cookie"].to_str().unwrap().split_once('=').unwrap();
    for token in [&tokens.refresh, session] {
        site.client().bearer(token).get("/").await.is(401);
    }
    for token in [&tokens.access, &key] {
        site.client().header("cookie", &format!("{cookie_name}={token}")).get("/").await.is(401);
        site.client().post("/_latch/api/token/refresh", json!({ "refresh_token": token })).await.is(401);
    }
}

#[tokio::test]
async fn a_forged_jwt_is_refused() {
    let ((site, owner), (_elsewhere, foreigner)) = (site().await, site().await);
    let (real, foreign) = (Tokens::of(&owner, "owner").await.access, Tokens::of(&foreigner, "owner").await.access);
    let (header, claims) = (part(&real, 0), part(&real, 1));
    let signature = |jwt: &str| jwt.rsplit('.').next().unwrap().to_owned();
    let unsigned =
        |header: &str, claims: &str| [header, claims].map(|part| BASE64URL_NOPAD.encode(part.as_bytes())).join(".");
    let public_key = BASE64URL_NOPAD.decode(published(&owner, "x").await[0].as_str().unwrap().as_bytes()).unwrap();
    let with_public_key_as_secret = |header: &str| {
        let message = unsigned(header, &claims);
        let mac = Hmac::<sha2::Sha256>::new_from_slice(&public_key).unwrap().chain_update(&message).finalize();
        format!("{message}.{}", BASE64URL_NOPAD.encode(&mac.into_bytes()))
    };
    let rebuilt = format!("{}.{}", unsigned(&header, &claims), signature(&real));
    site.client().bearer(&rebuilt).get("/").await.is(200);
    for forged in [
        format!("{}.", unsigned(&header, &claims)),
        format!("{}.", unsigned(&header.replace("EdDSA", "none"), &claims)),
        format!("{}.", unsigned(&header.replace('}', r#","alg":"none"}"#), &claims)),
        with_public_key_as_secret(&header.replace("EdDSA", "HS256")),
        with_public_key_as_secret(&header.replace('}', r#","alg":"HS256"}"#)),
        format!("{}.{}", unsigned(&header, &claims.replace(r#""exp":"#, r#""exp":1"#)), signature(&real)),
        format!("{}.{}", unsigned(&header, &claims), signature(&foreign)),
        foreign.clone(),
    ] {
        site.client().bearer(&forged).get("/").await.refuses(401, "invalid_token");
    }
}

#[tokio::test]
async fn rotating_the_signing_key_signs_nobody_out() {
    let (site, owner) = site().await;
    let old = Tokens::of(&owner, "owner").await;
    let kid = owner.post("/_latch/api/signing-keys/rotate", json!({})).await.is(200).json()["kid"].clone();
    let new = old.refreshed().await;
    assert_eq!(signing_key(&new), kid);
    assert!(kid != signing_key(&old) && published(&owner, "kid").await.contains(&signing_key(&old)));
    for tokens in [&old, &new] {
        tokens.client.get("/").await.is(200);
    }
    site.advance(7 * 86_400);
    assert_eq!(published(&owner, "kid").await, [kid]);
}

#[tokio::test]
async fn retiring_the_old_key_at_once_only_makes_its_holders_refresh() {
    let (_site, owner) = site().await;
    let old = Tokens::of(&owner, "owner").await;
    old.client.get("/").await.is(200);
    let kid = owner.post("/_latch/api/signing-keys/rotate", json!({ "retire_now": true })).await.field("kid");
    old.client.get("/").await.refuses(401, "expired_token");
    assert_eq!(published(&owner, "kid").await, [kid]);
    old.refreshed().await.client.get("/").await.is(200);
}

#[tokio::test]
async fn a_jwt_issued_during_a_rotation_works_at_once() {
    let (_site, owner) = site().await;
    let (mut tokens, rotating) = (Tokens::of(&owner, "owner").await, Cell::new(true));
    let rotations = async {
        for _ in 0..5 {
            owner.post("/_latch/api/signing-keys/rotate", json!({})).await.is(200);
        }
        rotating.set(false);
    };
    let refreshes = async {
        while rotating.get() {
            tokens = tokens.refreshed().await;
            tokens.client.get("/").await.is(200);
        }
    };
    tokio::join!(rotations, refreshes);
}

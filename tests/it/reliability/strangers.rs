//! What a stranger sends takes no write lock, and is counted all the same.
//!
//! Each test holds the lock itself, so a request that wanted it would get no answer but 503.

use std::net::Ipv4Addr;

use futures_util::future::join_all;

use super::rig::stranger::{plausible, sites};
use crate::support::*;

async fn site() -> (Embedded, Client) {
    let site = Embedded::start(doorlatch::Doorlatch::builder()).await;
    let owner = site.owner().await;
    (site, owner)
}

async fn failures(owner: &Client, filter: &str) -> usize {
    let page = owner.get(&format!("/_latch/api/audit?outcome=failure&limit=500&{filter}")).await.is(200).json();
    page["items"].as_array().unwrap().len()
}

async fn pair(device: &Client, code: &str) -> Reply {
    device.post("/_latch/api/pair", json!({ "code": code, "name": "phone" })).await
}

async fn refresh(client: &Client, token: &str) -> Reply {
    client.post("/_latch/api/token/refresh", json!({ "refresh_token": token })).await
}

#[tokio::test]
async fn every_public_route_answers_invalid_input_without_the_write_lock() {
    for site in sites() {
        let server = site.launch().await.start().await;
        let cookie = super::rig::stranger::cookie_name(&server).await;
        if site.name == "native" {
            // The first request for the RSA key makes it.
            server.client().get("/_latch/oauth/jwks").await.is(200);
        }
        let _lock = server.launch.storage.hold_write_lock().await;
        join_all(site.attempts.iter().zip(1..).map(async |(attempt, number)| {
            let (head, body) = attempt.request(Ipv4Addr::new(192, 0, 2, number), &cookie).into_parts();
            let mut client = server.client();
            client.headers.extend(head.headers);
            let target = head.uri.path_and_query().unwrap().as_str();
            let reply = Reply::read(client.open(head.method.as_str(), target, body).await).await;
            let is_expected = reply.status == attempt.status && reply.text().contains(attempt.answer);
            assert!(is_expected, "{}: {} gave {}: {}", site.name, attempt.line, reply.status, reply.text());
        }))
        .await;
    }
}

#[tokio::test]
async fn guesses_count_while_the_lock_is_busy_and_are_stored_once_it_is_free() {
    let (site, owner) = site().await;
    let code = owner.post("/_latch/api/pairings", json!({})).await.is(201).field("code");
    let (guesser, device) = (site.client().from(1), site.client().from(2));
    for _ in 0..2 {
        guesser.try_login("owner", "wrong").await.is(401);
        pair(&device, "AAAA-AAAA").await.is(403);
    }
    let lock = site.storage.hold_write_lock().await;
    for _ in 0..3 {
        let (login, paired) = tokio::join!(guesser.try_login("owner", "wrong"), pair(&device, "AAAA-AAAA"));
        assert_eq!((login.status, paired.status), (401, 403));
    }
    let right_guesses_are_refused = async || {
        guesser.try_login("owner", PASSWORD).await.refuses(429, "auth_rate_limited");
        pair(&device, &code).await.refuses(429, "auth_rate_limited");
    };
    right_guesses_are_refused().await;
    drop(lock);
    assert_eq!([failures(&owner, "action=login").await, failures(&owner, "action=pairing").await], [5, 5]);
    assert_eq!(site.storage.count("lockouts").await, 1);
    right_guesses_are_refused().await;
    pair(&site.client().from(3), &code).await.is(201);
}

#[tokio::test]
async fn the_lockout_for_wrong_chosen_tokens_takes_no_write_lock() {
    let site = sites().into_iter().find(|site| site.name == "milady").unwrap();
    let server = site.launch().await.start().await;
    let lock = server.launch.storage.hold_write_lock().await;
    for number in 0..5 {
        server.client().bearer(&format!("guess-{number}")).get("/api/app").await.is(401);
    }
    server.client().bearer("chosen by a person").get("/api/app").await.is(429);
    server.client().try_login("admin", PASSWORD).await.is(429);
    drop(lock);
    eventually("the lockout", async || (server.launch.storage.count("lockouts").await == 1).then_some(())).await;
}

#[tokio::test]
async fn a_password_without_its_code_and_a_wrong_code_take_no_write_lock() {
    let (site, owner) = site().await;
    let seed = owner.post("/_latch/api/me/totp", json!({ "password": PASSWORD })).await.is(200).field("secret");
    owner.post("/_latch/api/me/totp/confirm", json!({ "otp": totp(&seed, unix_seconds(&site.clock)) })).await.is(200);
    let _lock = site.storage.hold_write_lock().await;
    site.client().try_login("owner", PASSWORD).await.refuses(401, "mfa_required");
    let login = json!({ "username": "owner", "password": PASSWORD, "otp": "AAAA-AAAA-AAAA" });
    site.client().post("/_latch/api/login", login).await.refuses(401, "invalid_credentials");
}

#[tokio::test]
async fn a_refresh_token_that_is_repeated_in_its_grace_or_has_expired_takes_no_write_lock() {
    let site = Embedded::start(doorlatch::Doorlatch::builder()).await;
    site.owner().await;
    let client = site.client();
    let first = client.post("/_latch/api/token", json!({ "username": "owner", "password": PASSWORD })).await.is(200);
    let successor = refresh(&client, &first.field("refresh_token")).await.is(200).field("refresh_token");
    let _lock = site.storage.hold_write_lock().await;
    let repeated = refresh(&client, &first.field("refresh_token")).await.is(200);
    assert_eq!(repeated.field("refresh_token"), successor);
    client.bearer(&repeated.field("access_token")).get("/").await.is(200);
    site.advance(366 * 24 * 3600);
    refresh(&client, &successor).await.refuses(401, "expired_token");
}

#[tokio::test]
async fn one_address_cannot_fill_the_audit_log_with_bad_links_and_tokens() {
    let (site, owner) = site().await;
    let redeem = async |client: Client| {
        client.post("/_latch/api/links/redeem", json!({ "token": "wrong", "password": PASSWORD })).await.is(410)
    };
    join_all((0..20).map(async |number| {
        redeem(site.client().from(1)).await;
        refresh(&site.client().from(1), &plausible("latchr_", number)).await.is(401);
    }))
    .await;
    redeem(site.client().from(2)).await;
    assert_eq!([failures(&owner, "address=127.0.1.1").await, failures(&owner, "address=127.0.1.2").await], [10, 1]);
    site.advance(600);
    redeem(site.client().from(1)).await;
    assert_eq!(failures(&owner, "address=127.0.1.1").await, 11);
}

#[tokio::test]
async fn a_server_that_is_stopped_stores_the_failures_that_it_still_holds() {
    let mut server = Launch::new().await.start().await;
    let lock = server.launch.storage.hold_write_lock().await;
    server.client().try_login("nobody", "wrong").await.is(401);
    server.signal(rustix::process::Signal::TERM);
    server.logged("then stopping").await;
    drop(lock);
    assert!(server.exited().await.success());
    assert_eq!(server.launch.storage.count("failed_attempts").await, 1);
}

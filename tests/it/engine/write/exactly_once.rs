//! Each one-time thing has exactly one effect, and the role rules hold, when requests arrive together.

use std::collections::BTreeSet;

use futures_util::future::join_all;

use crate::support::steps::*;
use crate::support::*;

/// 32 tries at once, each from an address of its own so that no lockout or queue decides the matter.
async fn race(site: &Embedded, attempt: impl AsyncFn(Client, u8) -> Reply) -> Vec<Reply> {
    join_all((1..=32).map(|number| attempt(site.client().from(number), number))).await
}

/// The number of the one try that won.
#[track_caller]
fn only_winner(replies: &[Reply], won: u16, lost: u16) -> usize {
    let statuses: Vec<u16> = replies.iter().map(|reply| reply.status).collect();
    let count = |wanted: u16| statuses.iter().filter(|status| **status == wanted).count();
    assert_eq!((count(won), count(lost)), (1, 31), "{statuses:?}");
    statuses.iter().position(|status| *status == won).unwrap() + 1
}

#[tokio::test(flavor = "multi_thread")]
async fn setup_makes_one_owner() {
    let site = Embedded::start(with_projects()).await;
    let link = site.latch.setup_path().await.unwrap().unwrap();
    let code = link.split_once("code=").unwrap().1;
    let replies = race(&site, async |client, number| {
        let body = json!({ "code": code, "username": format!("user{number}"), "password": PASSWORD });
        client.post("/_latch/api/setup", body).await
    })
    .await;
    only_winner(&replies, 201, 409);
    assert_eq!((site.storage.count("users").await, site.storage.count("sessions").await), (1, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pairing_code_makes_one_key() {
    let (site, owner) = site().await;
    let code = pairing_code(&owner, json!({})).await;
    only_winner(&race(&site, async |client, _| pair(&client, &code).await).await, 201, 403);
    assert_eq!(site.storage.count("api_keys").await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_totp_code_and_a_recovery_code_each_start_one_session() {
    let (site, owner) = site().await;
    let authenticator = Authenticator::enrol(&owner, &site.clock).await;
    for (otp, sessions) in [(&authenticator.code(&site, 1), 2), (&authenticator.recovery_codes[0], 3)] {
        only_winner(&race(&site, async |client, _| login_with_code(&client, "owner", otp).await).await, 200, 401);
        assert_eq!(site.storage.count("sessions").await, sessions);
        site.advance(301);
    }
    assert_eq!(site.storage.count("recovery_codes").await, 9);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refresh_token_has_one_successor() {
    let (site, owner) = site().await;
    let tokens = Tokens::of(&owner, "owner").await;
    let replies = race(&site, async |_, _| tokens.try_refresh().await).await;
    let successors: Vec<Tokens> = replies.into_iter().map(|reply| Tokens::read(&owner, reply)).collect();
    assert_eq!(successors.iter().map(|next| &next.refresh).collect::<BTreeSet<_>>().len(), 1);
    assert_eq!(site.storage.count("refresh_tokens").await, 2);
    successors[31].refreshed().await.client.get("/").await.is(200);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_invitation_sets_one_password() {
    let (site, owner) = site().await;
    let token = invite(&owner, "ann", "viewer").await;
    let replies =
        race(&site, async |client, number| redeem(&client, &token, &format!("password {number}")).await).await;
    let winner = only_winner(&replies, 204, 410);
    site.client().try_login("ann", &format!("password {winner}")).await.is(200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_rotated_at_once_has_one_successor() {
    let (site, owner) = site().await;
    let (id, _) = owner.add_key(json!({ "role": "viewer" })).await;
    only_winner(&race(&site, async |_, _| rotate(&owner, &id, json!({})).await).await, 200, 409);
    assert_eq!(listed(&owner, "keys", "id").await.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_goes_to_one_user_however_it_is_spelled() {
    let (site, owner) = site().await;
    let replies = race(&site, async |_, number| {
        let username = ["joe", "Joe", "JOE", "ｊｏｅ"][usize::from(number % 4)];
        owner.post("/_latch/api/invitations", json!({ "username": username, "role": "viewer" })).await
    })
    .await;
    only_winner(&replies, 201, 409);
}

#[tokio::test(flavor = "multi_thread")]
async fn two_owners_who_act_against_each_other_or_themselves_leave_one() {
    for (method, body) in
        [("PATCH", json!({ "role": "admin" })), ("PATCH", json!({ "disabled": true })), ("DELETE", json!({}))]
    {
        for targets in [["second", "owner"], ["owner", "second"]] {
            let (site, first) = site().await;
            let second = first.add_user("second", "owner").await;
            let acts = [&first, &second].into_iter().zip(targets).map(async |(actor, target)| {
                actor.send_json(method, &format!("/_latch/api/users/{target}"), body.clone()).await.status
            });
            let mut statuses = join_all(acts).await;
            statuses.sort_unstable();
            assert!(matches!(statuses[..], [200 | 204, 401 | 403 | 409]), "{method} {body}: {statuses:?}");
            assert_eq!(site.storage.count("users WHERE role = 'owner' AND disabled = 0").await, 1);
        }
    }
}

/// The demotion bypasses the change feed, so the cache goes on admitting an admin. That is the state of a request
/// that passed its route's policy just before a real demotion, and only the check in the transaction can stop it.
#[tokio::test]
async fn an_actor_demoted_between_the_check_and_the_write_changes_nothing() {
    let (site, owner) = site().await;
    owner.add_user("ann", "viewer").await;
    add_project(&owner, "blog").await;
    let (key, _) = owner.add_key(json!({ "role": "viewer", "service": true })).await;
    let admin = owner.add_user("admin", "admin").await;
    admin.get("/_latch/api/users").await.is(200);
    run_sql(&site, "UPDATE users SET role = 'viewer' WHERE username = 'admin'").await;
    let entries = site.storage.count("audit").await;
    for (method, route, body, status) in [
        ("POST", "users", json!({ "username": "eve", "role": "viewer", "password": PASSWORD }), 403),
        ("POST", "invitations", json!({ "username": "eve", "role": "viewer" }), 403),
        ("PATCH", "users/admin", json!({ "role": "admin" }), 403),
        ("DELETE", "users/ann", json!({}), 403),
        ("DELETE", "users/ann/totp", json!({}), 403),
        ("DELETE", "users/ann/sessions", json!({}), 403),
        ("POST", "users/ann/link", json!({}), 403),
        ("POST", "keys", json!({ "name": "k", "role": "admin" }), 403),
        ("POST", "keys", json!({ "name": "k", "role": "viewer", "service": true }), 403),
        ("POST", &format!("keys/{key}/rotate"), json!({}), 404),
        ("DELETE", &format!("keys/{key}"), json!({}), 404),
        ("POST", "pairings", json!({ "role": "operator" }), 403),
        ("POST", "projects", json!({ "id": "wiki" }), 403),
        ("PUT", "projects/blog/grants/ann", json!({ "role": "viewer" }), 403),
        ("DELETE", "projects/blog", json!({}), 403),
        ("DELETE", "lockouts/127.0.0.1", json!({}), 403),
        ("POST", "signing-keys/rotate", json!({}), 403),
    ] {
        let reply = admin.send_json(method, &format!("/_latch/api/{route}"), body).await;
        assert_eq!(reply.status, status, "{method} {route}: {}", reply.text());
    }
    assert_eq!(site.storage.count("audit").await, entries);
    assert_eq!(admin.get("/").await.app_saw("remote-role").unwrap(), "admin", "the cache was to stay stale");
}

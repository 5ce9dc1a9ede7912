//! What one node does, the others know.

use std::time::Instant;

use futures_util::future::join_all;
use http_body_util::{BodyExt, Full};
use sqlx::Executor;
use tokio::time::timeout;

use super::rig::cluster::{CHECK, Cluster, launch_on};
use crate::support::client::{closed, echoes};
use crate::support::database::Storage;
use crate::support::{Client, PASSWORD, PATIENCE, Reply, Value, json, totp, unix_seconds};

/// Sends one body to every node at once, and returns the replies by rising status.
async fn post_to_all(cluster: &Cluster, target: &str, body: Value) -> Vec<Reply> {
    let clients = cluster.everywhere(&cluster.anonymous(0));
    let mut replies = join_all(clients.iter().map(|client| client.post(target, body.clone()))).await;
    replies.sort_by_key(|reply| reply.status);
    replies
}

fn statuses(replies: &[Reply]) -> Vec<u16> {
    replies.iter().map(|reply| reply.status).collect()
}

async fn refresh(node: Client, tokens: &Reply) -> Reply {
    node.post("/_latch/api/token/refresh", json!({ "refresh_token": tokens.field("refresh_token") })).await
}

#[tokio::test]
async fn a_session_works_on_every_node_until_any_node_ends_it() {
    let cluster = Cluster::of(3).await;
    let ada = cluster.admin(0).add_user("ada", "viewer").await;
    cluster.expect_everywhere(&ada, 200).await;
    ada.at(cluster.nodes[1].address).post("/_latch/api/logout", json!({})).await.is(204);
    cluster.expect_everywhere(&ada, 401).await;
}

#[tokio::test]
async fn a_key_follows_its_users_role_and_its_revocation_on_every_node() {
    let cluster = Cluster::of(3).await;
    let (id, key) = cluster.admin(0).add_user("ada", "viewer").await.add_key(json!({ "role": "viewer" })).await;
    let device = cluster.anonymous(0).bearer(&key);
    cluster.expect_everywhere(&device, 200).await;
    for (node, role, status) in [(1, "none", 403), (2, "viewer", 200)] {
        cluster.admin(node).send_json("PATCH", "/_latch/api/users/ada", json!({ "role": role })).await.is(200);
        cluster.expect_everywhere(&device, status).await;
    }
    cluster.launch.cli(&["key", "revoke", &id]).await.ok();
    cluster.expect_everywhere(&device, 401).await;
}

#[tokio::test]
async fn nodes_agree_on_a_refresh_tokens_successor_and_reuse_ends_the_family_on_all() {
    let cluster = Cluster::of(3).await;
    cluster.launch.add_user("ada", "viewer").await;
    let login = json!({ "username": "ada", "password": PASSWORD });
    let first = cluster.anonymous(0).post("/_latch/api/token", login).await.is(200);
    let spent = json!({ "refresh_token": first.field("refresh_token") });
    let second = post_to_all(&cluster, "/_latch/api/token/refresh", spent).await;
    assert_eq!(statuses(&second), [200; 3]);
    assert!(second.iter().all(|reply| reply.field("refresh_token") == second[0].field("refresh_token")));

    let third = refresh(cluster.anonymous(1), &second[0]).await.is(200);
    let holder = cluster.anonymous(0).bearer(&third.field("access_token"));
    cluster.expect_everywhere(&holder, 200).await;
    refresh(cluster.anonymous(2), &first).await.refuses(401, "invalid_token");
    cluster.expect_everywhere(&holder, 401).await;
    refresh(cluster.anonymous(0), &third).await.refuses(401, "invalid_token");
}

#[tokio::test]
async fn guesses_spread_over_nodes_share_one_lockout() {
    let cluster = Cluster::of(3).await;
    cluster.launch.add_user("ada", "viewer").await;
    let guessers = cluster.everywhere(&cluster.anonymous(0).from(7));
    let guesses = join_all(guessers.iter().cycle().take(9).map(|client| client.try_login("ada", "not this one"))).await;
    assert_eq!(guesses.iter().filter(|reply| reply.status == 401).count(), 5, "{:?}", statuses(&guesses));
    for guesser in &guessers {
        guesser.try_login("ada", PASSWORD).await.refuses(429, "auth_rate_limited");
    }
    cluster.anonymous(1).from(8).login("ada").await;
    cluster.admin(2).delete("/_latch/api/lockouts/127.0.1.7").await.is(204);
    guessers[0].login("ada").await;
}

#[tokio::test]
async fn the_setup_code_of_one_node_makes_one_owner_on_any() {
    let cluster = Cluster::of(3).await;
    let setup = json!({ "code": cluster.nodes[0].setup_code().await, "username": "owner", "password": PASSWORD });
    assert_eq!(statuses(&post_to_all(&cluster, "/_latch/api/setup", setup).await), [201, 409, 409]);
    for node in &cluster.nodes {
        assert_eq!(node.client().get("/_latch/api/status").await.json()["setup_required"], false);
    }
}

#[tokio::test]
async fn a_pairing_code_sent_to_every_node_gives_one_key() {
    let cluster = Cluster::of(3).await;
    let code = cluster.admin(0).post("/_latch/api/pairings", json!({})).await.is(201).field("code");
    let replies = post_to_all(&cluster, "/_latch/api/pair", json!({ "code": code, "name": "phone" })).await;
    assert_eq!(statuses(&replies), [201, 403, 403]);
    cluster.expect_everywhere(&cluster.anonymous(0).bearer(&replies[0].field("key")), 200).await;
}

#[tokio::test]
async fn a_one_time_code_sent_to_every_node_signs_in_once() {
    let cluster = Cluster::of(3).await;
    let ada = cluster.everywhere(&cluster.admin(0).add_user("ada", "viewer").await);
    let seed = ada[0].post("/_latch/api/me/totp", json!({ "password": PASSWORD })).await.is(200).field("secret");
    let now = unix_seconds(&doorlatch::Clock::default());
    let confirmed = ada[1].post("/_latch/api/me/totp/confirm", json!({ "otp": totp(&seed, now) })).await.is(200);
    for otp in [json!(totp(&seed, now + 30)), confirmed.json()["recovery_codes"][0].clone()] {
        let login = json!({ "username": "ada", "password": PASSWORD, "otp": otp });
        let replies = post_to_all(&cluster, "/_latch/api/login", login).await;
        assert_eq!(statuses(&replies), [200, 401, 401], "{otp}");
    }
}

#[tokio::test]
async fn a_revocation_closes_its_streams_on_every_node_and_no_others() {
    let cluster = Cluster::of(3).await;
    let ada = cluster.admin(0).add_user("ada", "operator").await;
    let (id, key) = ada.add_key(json!({ "role": "operator" })).await;
    let (mut doomed, mut spared) = (Vec::new(), Vec::new());
    for client in cluster.everywhere(&cluster.anonymous(0).bearer(&key)) {
        let events = client.open("GET", "/events", Full::default()).await;
        assert_eq!(events.status(), 200);
        doomed.push((client.websocket("/ws").await.unwrap(), events.into_body()));
        spared.push(ada.at(client.address).websocket("/ws").await.unwrap());
    }
    // This concerns every stream above, and takes nothing from any.
    cluster.admin(1).send_json("PATCH", "/_latch/api/users/ada", json!({ "role": "admin" })).await.is(200);
    for (socket, _) in &mut doomed {
        assert!(echoes(socket).await);
    }

    let asked = Instant::now();
    cluster.admin(0).delete(&format!("/_latch/api/keys/{id}")).await.is(204);
    for (mut socket, events) in doomed {
        closed(&mut socket).await;
        assert!(timeout(PATIENCE, events.collect()).await.unwrap().is_err());
    }
    println!("streams on three nodes were closed {:?} after the revocation was sent", asked.elapsed());
    for socket in &mut spared {
        assert!(echoes(socket).await);
    }
}

#[tokio::test]
async fn a_node_that_cannot_find_its_place_in_the_feed_forgets_everything() {
    let cluster = Cluster::of(1).await;
    let swept = "DELETE FROM changes WHERE seq < (SELECT MAX(seq) FROM changes)";
    // As after a failover: the same numbers, for other changes.
    let rewritten = "UPDATE changes SET at = at + 1, kind = 'session', subject = 'another'";
    for loss in [swept, rewritten] {
        let (id, key) = cluster.launch.add_key("viewer", &[]).await;
        let (other, _) = cluster.launch.add_key("viewer", &[]).await;
        let device = cluster.anonymous(0).bearer(&key);
        // Not through the app: with no request or stream under way, the node reads none of what follows.
        device.get(CHECK).await.is(200);
        for id in [id, other] {
            cluster.launch.cli(&["key", "revoke", &id]).await.ok();
        }
        cluster.launch.storage.connect().await.execute(loss).await.unwrap();
        device.get(CHECK).await.is(401);
    }
}

#[tokio::test]
async fn checks_go_on_while_another_process_holds_sqlites_write_lock() {
    let cluster = Cluster::start(launch_on(Storage::sqlite()).await, 1).await;
    let (_, key) = cluster.launch.add_key("viewer", &[]).await;
    let mut stalled = cluster.launch.storage.connect().await;
    stalled.execute("BEGIN IMMEDIATE").await.unwrap();
    let admin = cluster.admin(0);
    tokio::join!(admin.add_key(json!({ "role": "viewer" })), async {
        cluster.expect_everywhere(&cluster.anonymous(0).bearer(&key), 200).await;
        stalled.execute("ROLLBACK").await.unwrap();
    });
}

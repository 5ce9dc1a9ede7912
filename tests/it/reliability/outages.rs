//! A node that loses its database, and a database that loses a node.

use std::time::Instant;

use rustix::process::Signal;
use sqlx::Executor;

use super::rig::cluster::{Cluster, launch_on, once_available};
use super::rig::postgres::Postgres;
use super::rig::relay::{Link, Relay};
use crate::support::client::{closed, echoes};
use crate::support::{eventually, json};

/// Node 0 reaches the database directly, and node 1 through the relay.
async fn pair_with_relay(postgres: &Postgres) -> (Cluster, Relay) {
    let mut cluster = Cluster::start(launch_on(postgres.storage().await).await, 1).await;
    let relay = Relay::to(cluster.launch.storage.url.as_ref().unwrap()).await;
    cluster.join_through(&relay.url).await;
    (cluster, relay)
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn a_node_cut_off_from_the_database_refuses_closes_its_streams_and_recovers() {
    let postgres = Postgres::new().await;
    let (cluster, relay) = pair_with_relay(&postgres).await;
    let (admin, anonymous) = (cluster.admin(1), cluster.anonymous(1));
    for cut in [Link::Reset, Link::Silent] {
        let mut socket = admin.websocket("/ws").await.unwrap();
        assert!(echoes(&mut socket).await);
        relay.set(cut);
        let cut_at = Instant::now();
        let unready = eventually("readyz to fail", async || {
            (anonymous.get("/_latch/readyz").await.status == 503).then(|| cut_at.elapsed())
        });
        let (unready, streams_closed) = tokio::join!(unready, async {
            closed(&mut socket).await;
            cut_at.elapsed()
        });
        admin.get("/").await.refuses(503, "store_unavailable");
        anonymous.try_login("ada", "any password").await.refuses(503, "store_unavailable");
        anonymous.get("/_latch/healthz").await.is(200);
        let viewer = json!({ "name": "test", "role": "viewer" });
        let made_meanwhile = cluster.admin(0).post("/_latch/api/keys", viewer.clone()).await.is(201).field("key");

        relay.set(Link::Whole);
        let repaired_at = Instant::now();
        once_available(async || anonymous.get("/_latch/readyz").await).await.is(200);
        once_available(async || anonymous.bearer(&made_meanwhile).get("/").await).await.is(200);
        once_available(async || admin.post("/_latch/api/keys", viewer.clone()).await).await.is(201);
        let recovered = repaired_at.elapsed();
        println!("{cut:?}: 503 after {unready:?}, streams closed after {streams_closed:?}, back after {recovered:?}");
    }
    cluster.nodes[1].logged("the database is back").await;
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn connections_that_fall_silent_between_queries_do_not_use_up_the_pool() {
    let postgres = Postgres::new().await;
    let (cluster, relay) = pair_with_relay(&postgres).await;
    relay.set(Link::SilentAtPing);
    // Each listing takes a connection, and there are eight.
    for _ in 0..20 {
        once_available(async || cluster.admin(1).get("/_latch/api/users").await).await.is(200);
    }
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn a_node_paused_with_the_write_lock_loses_it_and_its_write() {
    let postgres = Postgres::new().await;
    let cluster = Cluster::start(launch_on(postgres.storage().await).await, 2).await;
    // This stops a writer in the middle of its transaction, for long enough to pause it there.
    let mut obstacle = cluster.launch.storage.connect().await;
    obstacle.execute("BEGIN; LOCK TABLE projects").await.unwrap();
    let paused = cluster.admin(1);
    let (interrupted, ()) = tokio::join!(paused.post("/_latch/api/projects", json!({ "id": "lost" })), async {
        let waiting = "pg_locks WHERE NOT granted AND locktype = 'relation'";
        eventually("the write to begin", async || (cluster.launch.storage.count(waiting).await > 0).then_some(()))
            .await;
        cluster.nodes[1].signal(Signal::STOP);
        obstacle.execute("COMMIT").await.unwrap();
        let asked = Instant::now();
        cluster.admin(0).post("/_latch/api/projects", json!({ "id": "kept" })).await.is(201);
        println!("the other node's write waited {:?}", asked.elapsed());
        cluster.nodes[1].signal(Signal::CONT);
    });
    interrupted.refuses(503, "store_unavailable");
    paused.get("/_latch/api/projects/kept").await.is(200);
    paused.post("/_latch/api/projects", json!({ "id": "lost" })).await.is(201);
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn a_stream_that_cannot_be_rechecked_in_time_is_closed() {
    let postgres = Postgres::new().await;
    let cluster = Cluster::start(launch_on(postgres.storage().await).await, 1).await;
    let mut socket = cluster.admin(0).add_user("ada", "operator").await.websocket("/ws").await.unwrap();
    let mut obstacle = cluster.launch.storage.connect().await;
    let announce = "INSERT INTO changes SELECT MAX(seq) + 1, 'user', (SELECT id FROM users), MAX(at) FROM changes";
    obstacle.execute("BEGIN; LOCK TABLE sessions").await.unwrap();
    cluster.launch.storage.connect().await.execute(announce).await.unwrap();
    closed(&mut socket).await;
    // The node gave up on that read, and did not wait for the database to end it.
    assert!(cluster.launch.storage.count("pg_locks WHERE NOT granted AND mode = 'AccessShareLock'").await > 0);
    cluster.anonymous(0).get("/_latch/readyz").await.is(200);
}

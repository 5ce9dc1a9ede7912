//! A database that goes back in time, to before a key and a session that a node has cached.

use sqlx::{AssertSqlSafe, Executor};

use super::rig::cluster::{CHECK, Cluster, launch_on, once_available};
use super::rig::postgres::Postgres;
use super::rig::relay::Relay;
use crate::support::client::{closed, echoes};
use crate::support::database::Storage;
use crate::support::{Client, Socket, eventually, json};

/// What is made after the moment that the database will go back to, and a stream from before it.
struct Doomed {
    clients: [Client; 2],
    sockets: Vec<Socket>,
    older: Socket,
}

impl Doomed {
    async fn make(cluster: &Cluster, node: usize) -> Self {
        let (admin, anonymous) = (cluster.admin(node), cluster.anonymous(node));
        let (_, key) = admin.add_key(json!({ "role": "operator" })).await;
        let clients = [anonymous.bearer(&key), anonymous.login("ada").await];
        let mut sockets = Vec::new();
        for client in &clients {
            sockets.push(client.websocket("/ws").await.unwrap());
        }
        Self { clients, sockets, older: admin.websocket("/ws").await.unwrap() }
    }

    /// Returns the stream whose key the database still has.
    async fn assert_gone(mut self) -> Socket {
        for socket in &mut self.sockets {
            closed(socket).await;
        }
        for client in self.clients {
            once_available(async || client.get(CHECK).await).await.is(401);
        }
        self.older
    }
}

async fn with_ada(storage: Storage) -> Cluster {
    let launch = launch_on(storage).await;
    launch.add_user("ada", "operator").await;
    Cluster::start(launch, 1).await
}

/// Notes the present, and returns a script that goes back to it while every connection stays open, as it seems
/// to behind a pooler.
async fn way_back(storage: &Storage) -> AssertSqlSafe<String> {
    let mut script = "BEGIN;".to_owned();
    for table in ["api_keys", "sessions", "changes"] {
        script += &format!("DELETE FROM {table} WHERE seq > {};", storage.count(table).await);
    }
    AssertSqlSafe(script + "COMMIT")
}

#[tokio::test]
async fn a_restore_under_open_connections_ends_what_it_lacks_and_nothing_else() {
    let cluster = with_ada(Storage::new().await).await;
    let restore = way_back(&cluster.launch.storage).await;
    let doomed = Doomed::make(&cluster, 0).await;
    cluster.launch.storage.connect().await.execute(restore).await.unwrap();
    assert!(echoes(&mut doomed.assert_gone().await).await);
}

#[tokio::test]
async fn a_credential_that_was_made_and_cached_within_one_lease_is_dropped_too() {
    let cluster = with_ada(Storage::new().await).await;
    let (storage, anonymous) = (&cluster.launch.storage, cluster.anonymous(0));
    for is_key in [true, false] {
        let restore = way_back(storage).await;
        let client = match is_key {
            true => anonymous.bearer(&cluster.admin(0).add_key(json!({ "role": "viewer" })).await.1),
            false => anonymous.login("ada").await,
        };
        // With no stream open, nothing makes the node read the feed between this and the restore.
        client.get(CHECK).await.is(200);
        storage.connect().await.execute(restore).await.unwrap();
        eventually("a refusal", async || (client.get(CHECK).await.status == 401).then_some(())).await;
    }
}

#[tokio::test]
async fn a_sqlite_folder_that_is_swapped_for_a_restored_one_is_noticed() {
    let cluster = with_ada(Storage::sqlite()).await;
    let (launch, folder) = (&cluster.launch, cluster.launch.storage.folder());
    launch.cli(&["backup", "backup"]).await.ok();
    launch.cli(&["restore", "backup", "--data-dir", "restored"]).await.ok();
    let doomed = Doomed::make(&cluster, 0).await;
    std::fs::rename(launch.storage.data_dir(), folder.join("old")).unwrap();
    std::fs::rename(folder.join("restored"), launch.storage.data_dir()).unwrap();
    doomed.assert_gone().await;
    cluster.admin(0).add_key(json!({ "role": "viewer" })).await;
    assert_eq!(launch.storage.count("api_keys").await, 2);
    cluster.nodes[0].logged("the database file was replaced").await;
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn a_failover_to_a_replica_that_lags_ends_what_the_replica_lacks() {
    let mut primary = Postgres::new().await;
    let cluster = with_ada(primary.storage().await).await;
    let mut replica = primary.copy();
    let doomed = Doomed::make(&cluster, 0).await;
    primary.stop();
    replica.start_in_place_of(&primary).await;
    doomed.assert_gone().await;
    once_available(async || cluster.admin(0).get(CHECK).await).await.is(200);
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn after_a_switch_no_pooled_connection_still_reads_the_old_primary() {
    let primary = Postgres::new().await;
    let mut cluster = with_ada(primary.storage().await).await;
    let relay = Relay::to(cluster.launch.storage.url.as_ref().unwrap()).await;
    cluster.nodes.clear();
    cluster.join_through(&relay.url).await;
    let mut replica = primary.copy();
    replica.start().await;
    let doomed = Doomed::make(&cluster, 0).await;
    relay.lead_to(replica.port);
    end_feed_readers(&primary).await;
    assert!(echoes(&mut doomed.assert_gone().await).await);
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn a_new_connection_drops_the_cache_even_where_the_feed_looks_the_same() {
    let postgres = Postgres::new().await;
    let cluster = with_ada(postgres.storage().await).await;
    let doomed = Doomed::make(&cluster, 0).await;
    let loss = "DELETE FROM sessions; DELETE FROM api_keys WHERE seq > 1";
    cluster.launch.storage.connect().await.execute(loss).await.unwrap();
    end_feed_readers(&postgres).await;
    doomed.assert_gone().await;
}

async fn end_feed_readers(postgres: &Postgres) {
    let readers = "pg_stat_activity WHERE query LIKE 'SELECT seq, at,% FROM changes%'";
    postgres.execute(&format!("SELECT pg_terminate_backend(pid) FROM {readers}")).await;
}

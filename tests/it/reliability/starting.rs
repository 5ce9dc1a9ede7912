//! Joining a database, and being refused by one.

use futures_util::future::join_all;
use sqlx::Executor;

use super::rig::cluster::launch_on;
use super::rig::postgres::Postgres;
use crate::support::Launch;

#[tokio::test]
async fn nodes_that_start_together_on_an_empty_database_become_one_installation() {
    let launch = Launch::new().await;
    let nodes = join_all((0..6).map(|_| launch.start())).await;
    let codes = join_all(nodes.iter().map(|node| node.setup_code())).await;
    assert!(codes.iter().all(|code| *code == codes[0]), "{codes:?}");
    assert_eq!(launch.storage.count("signing_keys").await, 1);
    let owner = nodes[0].owner().await;
    for node in &nodes {
        owner.at(node.address).get("/_latch/api/me").await.is(200);
    }
}

#[tokio::test]
async fn a_node_with_a_wrong_or_missing_server_secret_refuses_to_start_and_says_why() {
    let launch = Launch::new().await;
    let (_, key) = launch.add_key("viewer", &[]).await;
    let file = launch.storage.data_dir().join("secret");
    let (right, wrong) = (std::fs::read_to_string(&file).unwrap(), "ab".repeat(32));

    let misconfigured = launch.clone().env("DOORLATCH_SECRET", &wrong);
    misconfigured.refuses_to_start("DOORLATCH_SECRET is not the one this database was made with").await;
    std::fs::write(&file, &wrong).unwrap();
    launch.refuses_to_start("secret is not the one this database was made with").await;
    std::fs::remove_file(&file).unwrap();
    launch.refuses_to_start("secret is missing").await;
    assert!(!file.exists(), "a new secret was made for an old database");

    let node = launch.env("DOORLATCH_SECRET", right.trim()).start().await;
    node.client().bearer(&key).get("/_latch/api/me").await.is(200);
}

#[tokio::test]
async fn a_database_of_a_later_format_is_refused() {
    let launch = Launch::new().await;
    launch.add_key("viewer", &[]).await;
    launch.storage.connect().await.execute("INSERT INTO doorlatch_migrations VALUES (9999)").await.unwrap();
    launch.refuses_to_start("written by a newer version").await;
}

#[tokio::test]
async fn a_database_url_that_would_be_weaker_than_it_reads_is_refused() {
    let launch = Launch::new().await;
    // The test's own port, though no connection should be tried.
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for (query, cause) in [
        ("sslmod=verify-full", "a parameter that is not supported"),
        ("sslrootcert=ca.pem", "add sslmode=verify-full"),
        ("sslmode=prefer&sslrootcert=ca.pem", "add sslmode=verify-full"),
        ("sslmode=require&sslrootcert=system", "needs sslmode=verify-full"),
        ("sslmode=require&sslcert=client.pem", "sslcert and sslkey together"),
    ] {
        let url = format!("postgres://ada:hunter2@{}/latch?{query}", listener.local_addr().unwrap());
        let refused = launch.cli(&["user", "list", "--database-url", &url]).await;
        refused.fails_with(cause);
        assert!(!refused.stderr.contains("hunter2"));
    }
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn a_standby_or_a_stopped_server_is_refused_by_name() {
    let mut postgres = Postgres::new().await;
    let launch = launch_on(postgres.storage().await).await;
    launch.add_key("viewer", &[]).await;
    postgres.stop();
    launch.refuses_to_start("cannot open the PostgreSQL database 127.0.0.1:").await;
    postgres.write("standby.signal", "");
    postgres.start().await;
    launch.refuses_to_start("this server is a standby").await;
}

//! After a clean stop, `doorlatch.db` and `secret` are the whole instance.

use doorlatch::Doorlatch;
use rustix::process::Signal;
use sqlx::{AnyConnection, Executor};

use super::rig::cluster::launch_on;
use crate::support::database::Storage;
use crate::support::{Client, Launch, app, json};

fn log_size(storage: &Storage) -> Option<u64> {
    storage.data_dir().join("doorlatch.db-wal").metadata().ok().map(|log| log.len())
}

/// By another process, since to close the file in this one would release the locks of its own connections.
fn copy_of(storage: &Storage) -> Launch {
    assert_eq!(log_size(storage).unwrap_or(0), 0, "the log still holds data");
    let copy = Storage::sqlite();
    std::fs::create_dir(copy.data_dir()).unwrap();
    let files = ["doorlatch.db", "secret"].map(|name| storage.data_dir().join(name));
    assert!(std::process::Command::new("cp").args(files).arg(copy.data_dir()).status().unwrap().success());
    Launch::on(copy)
}

async fn assert_copy_accepts(storage: &Storage, key: &str) {
    copy_of(storage).start().await.client().bearer(key).get("/_latch/api/me").await.is(200);
}

/// While it is open, no connection of Doorlatch's is the last one, so SQLite leaves the log alone.
async fn bystander(storage: &Storage) -> AnyConnection {
    let mut connection = storage.connect().await;
    connection.execute("SELECT COUNT(*) FROM users").await.unwrap();
    connection
}

#[tokio::test]
async fn a_stopped_server_leaves_the_file_whole() {
    for (signal, is_shared) in [(Signal::TERM, false), (Signal::INT, false), (Signal::TERM, true)] {
        let launch = launch_on(Storage::sqlite()).await;
        let mut server = launch.start().await;
        let _other = if is_shared { Some(bystander(&launch.storage).await) } else { None };
        let (_, key) = server.owner().await.add_key(json!({ "role": "operator" })).await;
        let _socket = server.client().bearer(&key).websocket("/ws").await.unwrap();
        server.signal(signal);
        assert!(server.exited().await.success());
        assert_eq!(log_size(&launch.storage).is_some(), is_shared);
        assert_copy_accepts(&launch.storage, &key).await;
    }
}

#[tokio::test]
async fn every_command_leaves_the_file_whole() {
    let launch = Launch::on(Storage::sqlite());
    let (_, key) = launch.add_key("viewer", &[]).await;
    assert_copy_accepts(&launch.storage, &key).await;

    let mut other = bystander(&launch.storage).await;
    launch.write("keys.csv", "name,role,key\nold,viewer,an-imported-key");
    launch.cli(&["import", "keys", "keys.csv"]).await.ok();
    assert_copy_accepts(&launch.storage, "an-imported-key").await;

    for (command, rows) in [&["backup", "backup"][..], &["user", "list"], &["user", "remove", "nobody"]].iter().zip(1..)
    {
        other.execute("INSERT INTO meta SELECT 'note' || COUNT(*), '' FROM meta").await.unwrap();
        launch.cli(command).await;
        assert_eq!(copy_of(&launch.storage).storage.count("meta WHERE name LIKE 'note%'").await, rows);
    }

    let restored = Launch::on(Storage::sqlite());
    restored.cli(&["restore", launch.storage.folder().join("backup").to_str().unwrap()]).await.ok();
    std::fs::copy(launch.storage.data_dir().join("secret"), restored.storage.data_dir().join("secret")).unwrap();
    assert_copy_accepts(&restored.storage, &key).await;
}

#[tokio::test]
async fn a_start_that_fails_halfway_leaves_the_file_whole() {
    let launch = Launch::on(Storage::sqlite()).flags(&["--dialect", "milady", "--listen", "0.0.0.0:0"]);
    launch.refuses_to_start("--danger-allow-open").await;
    assert_eq!(copy_of(&launch.storage).storage.count("signing_keys").await, 1);
}

#[tokio::test]
async fn a_reader_that_holds_the_log_back_is_reported_and_nothing_is_lost() {
    let launch = Launch::on(Storage::sqlite());
    launch.add_key("viewer", &[]).await;
    let mut reader = launch.storage.connect().await;
    reader.execute("BEGIN; SELECT COUNT(*) FROM users").await.unwrap();
    let warning = launch.cli(&["project", "add", "web"]).await.ok().stderr;
    assert!(warning.contains("still in") && warning.contains("doorlatch.db-wal"), "{warning}");
    reader.execute("COMMIT").await.unwrap();
    assert_eq!(launch.cli(&["project", "list"]).await.ok().stderr, "");
    assert_eq!(copy_of(&launch.storage).storage.count("projects").await, 1);
}

#[tokio::test]
async fn the_library_leaves_the_file_whole_when_closed_or_dropped() {
    for is_closed in [true, false] {
        let storage = Storage::sqlite();
        let folder = storage.data_dir();
        let (send, sent) = tokio::sync::oneshot::channel();
        let (leave, may_leave) = tokio::sync::oneshot::channel::<()>();
        let main = async move {
            let latch = Doorlatch::builder().data_dir(folder).build().await.unwrap();
            let client = Client::new(app::serve(latch.router()).await);
            let path = latch.setup_path().await.unwrap().unwrap();
            let owner = client.set_up(path.split_once("code=").unwrap().1).await;
            let (_, key) = owner.add_key(json!({ "role": "viewer" })).await;
            if is_closed {
                latch.close().await;
                owner.get("/_latch/api/keys").await.refuses(503, "store_unavailable");
            }
            send.send(key).unwrap();
            may_leave.await.unwrap();
        };
        let app = std::thread::spawn(|| tokio::runtime::Runtime::new().unwrap().block_on(main));
        let key = sent.await.unwrap();
        let _other = bystander(&storage).await;
        if is_closed {
            assert_copy_accepts(&storage, &key).await;
        }
        leave.send(()).unwrap();
        app.join().unwrap();
        assert_copy_accepts(&storage, &key).await;
    }
}

//! A database on a small file system that fills up.

use std::io::Read;
use std::path::Path;
use std::process::Command;

use super::rig::cluster::{Cluster, launch_on};
use super::rig::postgres::{Postgres, hand_over};
use crate::support::database::Storage;
use crate::support::json;

struct SmallDisk(tempfile::TempDir);

fn as_root(words: &[&str], path: &Path) -> bool {
    let sudo: &[&str] = if rustix::process::geteuid().is_root() { &[] } else { &["sudo", "-n"] };
    let words = [sudo, words].concat();
    Command::new(words[0]).args(&words[1..]).arg(path).status().is_ok_and(|status| status.success())
}

impl SmallDisk {
    fn mount() -> Self {
        let folder = tempfile::tempdir().unwrap();
        assert!(as_root(&["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs"], folder.path()), "cannot mount a tmpfs");
        Self(folder)
    }

    fn fill(&self) {
        let mut filler = std::fs::File::create(self.0.path().join("filler")).unwrap();
        let full = std::io::copy(&mut std::io::repeat(1).take(64 << 20), &mut filler).unwrap_err();
        assert_eq!(full.kind(), std::io::ErrorKind::StorageFull);
    }

    fn free(&self) {
        std::fs::remove_file(self.0.path().join("filler")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        as_root(&["umount", "--lazy"], self.0.path());
    }
}

async fn trial(mut cluster: Cluster, disk: &SmallDisk) {
    let admin = cluster.admin(0);
    let mut keys = vec![admin.add_key(json!({ "role": "viewer" })).await];
    let (doomed_id, doomed) = admin.add_key(json!({ "role": "viewer" })).await;
    let (revocation, doomed) = (format!("/_latch/api/keys/{doomed_id}"), admin.bearer(&doomed));
    disk.fill();

    // Pages that are already allocated take some more.
    let refused = loop {
        let reply = admin.post("/_latch/api/keys", json!({ "name": "test", "role": "viewer" })).await;
        if reply.status != 201 {
            break reply.refuses(503, "store_unavailable");
        }
        keys.push((reply.field("id"), reply.field("key")));
        assert!(keys.len() < 5000, "the full disk was never noticed");
    };
    assert!(refused.text().contains("disk is full"), "{}", refused.text());
    let command = cluster.launch.cli(&["key", "create", "test", "--role", "viewer"]).await;
    command.fails_with(if cluster.launch.storage.url.is_some() { "No space left" } else { "disk is full" });
    for (_, key) in &keys {
        admin.bearer(key).get("/").await.is(200);
    }
    match admin.delete(&revocation).await.status {
        204 => doomed.get("/").await.is(401),
        503 => doomed.get("/").await.is(200),
        other => panic!("a revocation on a full disk answered {other}"),
    };

    disk.free();
    admin.delete(&revocation).await.is(204);
    keys.push(admin.add_key(json!({ "role": "viewer" })).await);
    let restarted = cluster.nodes.remove(0).restart().await;
    cluster.nodes.push(restarted);
    cluster.expect_everywhere(&doomed, 401).await;
    for (_, key) in &keys {
        cluster.expect_everywhere(&admin.bearer(key), 200).await;
    }
    // The admin's key is listed too, and none whose creation was refused.
    let listed = cluster.admin(0).get("/_latch/api/keys?limit=500").await.json();
    assert_eq!(listed["items"].as_array().unwrap().len(), keys.len() + 1);
    println!("{} keys were acknowledged after the disk filled, and all were kept", keys.len() - 2);
}

#[tokio::test]
#[ignore = "mounts a file system"]
async fn sqlite_on_a_full_disk_says_so_loses_nothing_and_recovers() {
    let disk = SmallDisk::mount();
    let launch = launch_on(Storage::sqlite()).await.env("DOORLATCH_DATA_DIR", disk.0.path().to_str().unwrap());
    trial(Cluster::start(launch, 1).await, &disk).await;
}

#[tokio::test]
#[ignore = "mounts a file system and starts a PostgreSQL server"]
async fn postgres_on_a_full_disk_says_so_loses_nothing_and_recovers() {
    let disk = SmallDisk::mount();
    let tables = disk.0.path().join("tables");
    std::fs::create_dir(&tables).unwrap();
    hand_over(&tables);
    let postgres = Postgres::new().await;
    postgres.execute(&format!("CREATE TABLESPACE small LOCATION '{}'", tables.display())).await;
    postgres.execute("ALTER DATABASE template1 SET TABLESPACE small").await;
    trial(Cluster::start(launch_on(postgres.storage().await).await, 1).await, &disk).await;
}

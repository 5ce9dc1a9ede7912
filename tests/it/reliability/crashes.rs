//! `kill -9` in the middle of writes.

use std::cell::RefCell;
use std::collections::BTreeMap;

use futures_util::future::join_all;
use rustix::process::Signal;

use super::rig::cluster::Cluster;
use super::rig::line::Line;
use super::rig::{Dice, sized};
use crate::support::{Client, eventually, json};

/// The status that each key must get, going by the writes that were acknowledged.
type Promises = BTreeMap<String, u16>;

/// Creates keys, and revokes them too if `revokes`, until the server dies.
async fn write_until_killed(admin: &Client, revokes: bool, promises: &RefCell<Promises>) -> Option<()> {
    let (mut line, admin) = (Line::default(), admin.header("content-type", "application/json"));
    loop {
        let body = json!({ "name": "test", "role": "viewer" }).to_string();
        let created = line.send(&admin, "POST", "/_latch/api/keys", body).await?.is(201);
        if revokes {
            let target = format!("/_latch/api/keys/{}", created.field("id"));
            line.send(&admin, "DELETE", &target, String::new()).await?.is(204);
        }
        promises.borrow_mut().insert(created.field("key"), if revokes { 401 } else { 200 });
    }
}

async fn assert_kept(cluster: &Cluster, promises: &Promises) {
    let mut line = Line::default();
    for (key, status) in promises {
        assert_eq!(line.check(&cluster.anonymous(0).bearer(key)).await, Some(*status));
    }
}

#[tokio::test]
async fn every_acknowledged_write_survives_a_kill() {
    let (mut cluster, mut dice, mut all) = (Cluster::of(1).await, Dice::new(), Promises::new());
    let kills = sized(5, 100);
    for _ in 0..kills {
        let (admin, promises) = (cluster.admin(0), RefCell::default());
        let writers = [false, false, true, true].map(|revokes| write_until_killed(&admin, revokes, &promises));
        tokio::join!(join_all(writers), async {
            eventually("a revocation", async || promises.borrow().values().any(|status| *status == 401).then_some(()))
                .await;
            tokio::time::sleep(dice.millis_below(100)).await;
            cluster.nodes[0].signal(Signal::KILL);
        });
        let restarted = cluster.nodes.remove(0).restart().await;
        cluster.nodes.push(restarted);
        let promises = promises.into_inner();
        assert_kept(&cluster, &promises).await;
        all.extend(promises);
    }
    assert_kept(&cluster, &all).await;

    // Acknowledged or not, a write is there with its audit entry or not at all.
    let storage = &cluster.launch.storage;
    for (rows, action) in [("api_keys", "key.create"), ("api_keys WHERE revoked_at IS NOT NULL", "key.revoke")] {
        assert_eq!(storage.count(rows).await, storage.count(&format!("audit WHERE action = '{action}'")).await);
    }
    if storage.url.is_none() {
        assert_eq!(storage.count("pragma_integrity_check WHERE integrity_check <> 'ok'").await, 0);
    }
    let revoked = all.values().filter(|status| **status == 401).count();
    println!("{kills} kills: {} acknowledged keys and {revoked} acknowledged revocations, all present", all.len());
}

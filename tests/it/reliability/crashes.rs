//! `kill -9` in the middle of writes.

use std::cell::RefCell;
use std::collections::BTreeMap;

use futures_util::future::join_all;
use rustix::process::Signal;

use super::rig::cluster::Cluster;
use super::rig::line::Line;
use super::rig::{Dice, sized};
use crate::support::steps::{Authenticator, login_with_code};
use crate::support::{Client, Launch, eventually, json};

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

#[tokio::test]
async fn a_rotation_of_the_secret_is_all_or_nothing_wherever_it_is_killed() {
    let (launch, mut dice) = (Launch::new().await, Dice::new());
    let authenticator = Authenticator::enrol(&launch.start().await.owner().await, &Default::default()).await;
    let chosen: String = (0..300).map(|number| format!("k,viewer,chosen-{number}\n")).collect();
    launch.write("keys.csv", format!("name,role,key\n{chosen}"));
    launch.cli(&["import", "keys", "keys.csv"]).await.ok();
    let new_files = || -> Vec<_> {
        let names = launch.storage.data_dir().read_dir().unwrap().map(|entry| entry.unwrap().file_name());
        names.filter(|name| name.to_str().unwrap().starts_with("secret.new-")).collect()
    };
    let (kills, mut span) = (sized(6, 300), None);
    for _ in 0..=kills {
        let (left_over, mut child) = (new_files(), launch.command(&["secret", "rotate"]).spawn().unwrap());
        // The time counts from its first file. The first run is left to finish, and shows how long the rest takes.
        while new_files().iter().all(|name| left_over.contains(name)) && child.try_wait().unwrap().is_none() {
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
        let began = std::time::Instant::now();
        if let Some(span) = span {
            tokio::time::sleep(dice.millis_below(span)).await;
            child.kill().unwrap();
        }
        child.wait().unwrap();
        span = span.or(Some(began.elapsed().as_millis() as usize + 1));
        let again = launch.cli(&["import", "keys", "keys.csv", "--json"]).await.json();
        assert_eq!(again["keys_skipped"], 300);
    }
    let server = launch.start().await;
    server.client().bearer("chosen-299").get("/_latch/api/me").await.is(200);
    let code = crate::support::totp(&authenticator.secret, crate::support::unix_seconds(&Default::default()) + 30);
    for otp in [&code, &authenticator.recovery_codes[0]] {
        login_with_code(&server.client(), "owner", otp).await.is(200);
    }
    let done = launch.storage.count("audit WHERE action = 'secret.rotate'").await - 1;
    println!("{kills} kills: {done} rotations went through, the others did not, and nothing was lost");
}

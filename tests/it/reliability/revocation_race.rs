//! Revocations racing with checks on three nodes. No check sent after a revocation returned may be accepted.
//!
//! Each credential is first accepted by every node, so that it is in every cache, and is then checked without
//! pause until every node refuses it. More checks leave with the revocation, and the moment that it returns.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use rustix::process::Signal;
use sqlx::{AssertSqlSafe, Executor};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::rig::cluster::{Cluster, launch_on, once_available};
use super::rig::line::Line;
use super::rig::postgres::Postgres;
use super::rig::relay::{Link, Relay};
use super::rig::{Dice, sized};
use crate::support::{Client, PASSWORD, PATIENCE, Value, eventually, json};

/// The node that faults happen to. The other two do the revoking.
const VICTIM: usize = 2;

/// A check that met a fault is given up after this long, and sent again.
const CHECK_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq)]
enum Revoker {
    Api,
    Cli,
    /// Writes what a revocation writes, and does not wait for the nodes to hear of it.
    Impatient,
}

enum Revocation {
    Call { caller: Client, method: &'static str, path: String, body: Value, status: u16 },
    Command(Vec<String>),
    Sql(String),
}

enum Fault<'a> {
    None,
    Pause,
    Cut(&'a Relay, Link),
    Restart(&'a mut Postgres),
}

#[derive(Debug, Default)]
struct Tally {
    revocations: usize,
    accepted_before: usize,
    sent_during: usize,
    accepted_during: usize,
    sent_after: usize,
    unavailable_after: usize,
    accepted_after: usize,
}

/// One credential, and every check of it as (when it was sent, its status).
struct Race {
    holders: Vec<Client>,
    revocation: Revocation,
    checks: RefCell<Vec<(Instant, Option<u16>)>>,
    /// When the revocation was sent, and when it returned.
    span: Cell<Option<(Instant, Instant)>>,
}

async fn created(client: &Client, path: &str, body: Value) -> crate::support::Reply {
    let reply = once_available(async || client.post(&format!("/_latch/api/{path}"), body.clone()).await).await;
    assert!(reply.status < 300, "{}", reply.text());
    reply
}

/// Makes a credential, and says how it will be taken away.
async fn prepare(cluster: &Cluster, revoker: Revoker, number: usize, mut dice: Dice) -> (Client, Revocation) {
    let (admin, anonymous) = (cluster.admin(dice.below(VICTIM)), cluster.anonymous(dice.below(VICTIM)));
    let call = |caller: &Client, method, path: &str, body, status| Revocation::Call {
        caller: caller.clone(),
        method,
        path: format!("/_latch/api/{path}"),
        body,
        status,
    };
    let login = json!({ "username": "ada", "password": PASSWORD });
    let way = dice.below(if revoker == Revoker::Api { 8 } else { 5 });
    if way == 5 {
        let session = anonymous.with_session(&created(&anonymous, "login", login).await);
        return (session.clone(), call(&session, "POST", "logout", json!({}), 204));
    }
    if way > 5 {
        let tokens = created(&anonymous, "token", login).await;
        let holder = anonymous.bearer(&tokens.field("access_token"));
        if way == 6 {
            return (holder.clone(), call(&holder, "POST", "logout", json!({}), 204));
        }
        let spent = json!({ "refresh_token": tokens.field("refresh_token") });
        let successor = created(&anonymous, "token/refresh", spent.clone()).await.field("refresh_token");
        created(&anonymous, "token/refresh", json!({ "refresh_token": successor })).await;
        return (holder, call(&anonymous, "POST", "token/refresh", spent, 401));
    }

    let user = format!("user{number}");
    created(&admin, "invitations", json!({ "username": user, "role": "viewer" })).await;
    let key = created(&admin, "keys", json!({ "name": "test", "role": "viewer", "user": user })).await;
    let id = key.field("id");
    let (command, method, path, body, status) = match way {
        0 => (format!("key revoke {id}"), "DELETE", format!("keys/{id}"), json!({}), 204),
        1 => (format!("key rotate {id}"), "POST", format!("keys/{id}/rotate"), json!({}), 200),
        2 => (format!("user disable {user}"), "PATCH", format!("users/{user}"), json!({ "disabled": true }), 200),
        3 => (format!("user role {user} none"), "PATCH", format!("users/{user}"), json!({ "role": "none" }), 200),
        _ => (format!("user remove {user}"), "DELETE", format!("users/{user}"), json!({}), 204),
    };
    let revocation = match revoker {
        Revoker::Api => call(&admin, method, &path, body, status),
        Revoker::Cli => Revocation::Command(command.split(' ').map(str::to_owned).collect()),
        Revoker::Impatient => Revocation::Sql(format!(
            "UPDATE api_keys SET revoked_at = 1 WHERE id = '{id}'; \
             INSERT INTO changes SELECT MAX(seq) + 1, 'everything', '', MAX(at) FROM changes"
        )),
    };
    (anonymous.bearer(&key.field("key")), revocation)
}

impl Revocation {
    async fn carry_out(&self, cluster: &Cluster) {
        match self {
            Self::Call { caller, method, path, body, status } => {
                let first = caller.send_json(method, path, body.clone()).await;
                if first.status != 503 {
                    first.is(*status);
                    return;
                }
                // The failed try may have committed, and then this one is told that the thing is gone.
                let again = once_available(async || caller.send_json(method, path, body.clone()).await).await;
                assert!([*status, 401, 404, 409].contains(&again.status), "{}", again.text());
            }
            Self::Command(words) => {
                drop(cluster.launch.cli(&words.iter().map(String::as_str).collect::<Vec<_>>()).await.ok())
            }
            Self::Sql(sql) => {
                cluster.launch.storage.connect().await.execute(AssertSqlSafe(sql.clone())).await.unwrap();
            }
        }
    }
}

impl Race {
    async fn check(&self, line: &mut Line, holder: &Client) -> Option<u16> {
        let sent = Instant::now();
        let status = timeout(CHECK_PATIENCE, line.check(holder)).await.ok().flatten();
        assert!(matches!(status, None | Some(200 | 401 | 403 | 503)), "{status:?}");
        self.checks.borrow_mut().push((sent, status));
        status
    }

    /// One check on each node. The connections are left open.
    async fn check_all(&self, lines: &mut [Line]) -> Vec<Option<u16>> {
        join_all(lines.iter_mut().zip(&self.holders).map(|(line, holder)| self.check(line, holder))).await
    }

    async fn warm_up(&self) -> [Line; 3] {
        let mut lines = <[Line; 3]>::default();
        eventually("every node to accept", async || (self.check_all(&mut lines).await == [Some(200); 3]).then_some(()))
            .await;
        lines
    }

    async fn check_until_refused(&self, holder: &Client, pause: Duration) {
        let mut line = Line::default();
        loop {
            let returned = self.span.get().map(|(_, returned)| returned);
            let status = self.check(&mut line, holder).await;
            if returned.is_some() && matches!(status, Some(401 | 403)) {
                return;
            }
            assert!(returned.is_none_or(|at| at.elapsed() < PATIENCE * 2), "a node still answers {status:?}");
            sleep(pause).await;
        }
    }

    async fn revoke(&self, cluster: &Cluster, mut lines: [Line; 3], done: impl Fn()) {
        let (sent, mut others) = (Instant::now(), <[Line; 3]>::default());
        tokio::join!(self.check_all(&mut others), async {
            self.revocation.carry_out(cluster).await;
            self.span.set(Some((sent, Instant::now())));
            done();
            self.check_all(&mut lines).await
        });
    }

    fn count(&self, tally: &mut Tally) {
        let (began, returned) = self.span.get().unwrap();
        let checks = self.checks.borrow();
        let count = |when: &dyn Fn(Instant) -> bool, status: Option<u16>| {
            checks.iter().filter(|check| when(check.0) && status.is_none_or(|status| check.1 == Some(status))).count()
        };
        let (before, during, after) = (|at| at < began, |at| began <= at && at < returned, |at| returned <= at);
        assert!(count(&before, Some(200)) >= 3 && count(&during, None) >= 3 && count(&after, None) >= 6);
        tally.revocations += 1;
        tally.accepted_before += count(&before, Some(200));
        tally.sent_during += count(&during, None);
        tally.accepted_during += count(&during, Some(200));
        tally.sent_after += count(&after, None);
        tally.unavailable_after += count(&after, Some(503));
        tally.accepted_after += count(&after, Some(200));
    }
}

impl Fault<'_> {
    /// Lasts until the revocations have returned, or for a second if it is what holds them up.
    async fn strike(&mut self, cluster: &Cluster, all_returned: &Notify, dice: &mut Dice) {
        sleep(dice.millis_below(150)).await;
        match self {
            Self::None => return,
            Self::Pause => cluster.nodes[VICTIM].signal(Signal::STOP),
            Self::Cut(relay, link) => relay.set(*link),
            Self::Restart(postgres) => return postgres.restart().await,
        }
        let _ = timeout(Duration::from_secs(1), all_returned.notified()).await;
        sleep(dice.millis_below(150)).await;
        match self {
            Self::Cut(relay, _) => relay.set(Link::Whole),
            _ => cluster.nodes[VICTIM].signal(Signal::CONT),
        }
    }
}

/// Races `width` revocations at once, with one fault among them.
async fn round(
    cluster: &Cluster,
    revoker: Revoker,
    fault: &mut Fault<'_>,
    width: usize,
    dice: &mut Dice,
    tally: &mut Tally,
) {
    let prepared =
        join_all((0..width).map(|lane| prepare(cluster, revoker, tally.revocations + lane, dice.split()))).await;
    let races: Vec<Race> = prepared
        .into_iter()
        .map(|(holder, revocation)| Race {
            holders: cluster.everywhere(&holder),
            revocation,
            checks: RefCell::default(),
            span: Cell::default(),
        })
        .collect();
    let lines = join_all(races.iter().map(Race::warm_up)).await;

    let all_returned = Notify::new();
    let done = || {
        if races.iter().all(|race| race.span.get().is_some()) {
            all_returned.notify_one();
        }
    };
    let delays: Vec<Duration> = races.iter().map(|_| dice.millis_below(200)).collect();
    let revoking = races.iter().zip(lines).zip(delays).map(async |((race, lines), delay)| {
        sleep(delay).await;
        race.revoke(cluster, lines, &done).await;
    });
    let pause = Duration::from_millis(width as u64);
    let checking =
        races.iter().flat_map(|race| race.holders.iter().map(move |holder| race.check_until_refused(holder, pause)));
    tokio::join!(join_all(checking), join_all(revoking), fault.strike(cluster, &all_returned, dice));
    races.iter().for_each(|race| race.count(tally));
}

async fn trial(cluster: &Cluster, revoker: Revoker, mut fault: Fault<'_>) {
    cluster.launch.add_user("ada", "viewer").await;
    let width = if revoker == Revoker::Cli { sized(4, 10) } else { sized(8, 25) };
    let (mut dice, mut tally) = (Dice::new(), Tally::default());
    while tally.revocations < sized(24, 1000) {
        round(cluster, revoker, &mut fault, width, &mut dice, &mut tally).await;
    }
    println!("{} rounds: {tally:?}", tally.revocations / width);
    assert_eq!(tally.accepted_after, 0);
    assert!(tally.accepted_during > 0, "no check raced with a revocation");
    for admin in cluster.everywhere(&cluster.admin(0)) {
        created(&admin, "keys", json!({ "name": "after the trial", "role": "viewer" })).await;
    }
}

async fn trial_with_cut(link: Link) {
    let postgres = Postgres::new().await;
    let mut cluster = Cluster::start(launch_on(postgres.storage().await).await, VICTIM).await;
    let relay = Relay::to(cluster.launch.storage.url.as_ref().unwrap()).await;
    cluster.join_through(&relay.url).await;
    trial(&cluster, Revoker::Api, Fault::Cut(&relay, link)).await;
}

#[tokio::test]
async fn the_race_catches_a_revocation_that_does_not_wait() {
    let (cluster, mut dice, mut tally) = (Cluster::of(3).await, Dice::new(), Tally::default());
    while tally.accepted_after == 0 || tally.revocations < sized(1, 100) {
        assert!(tally.revocations < 200, "the race cannot see a window: {tally:?}");
        round(&cluster, Revoker::Impatient, &mut Fault::None, 1, &mut dice, &mut tally).await;
    }
    println!("{tally:?}");
}

#[tokio::test]
async fn nothing_slips_in_when_another_node_revokes() {
    trial(&Cluster::of(3).await, Revoker::Api, Fault::None).await;
}

#[tokio::test]
async fn nothing_slips_in_when_the_command_line_revokes() {
    trial(&Cluster::of(3).await, Revoker::Cli, Fault::None).await;
}

#[tokio::test]
async fn nothing_slips_in_when_a_node_is_paused() {
    trial(&Cluster::of(3).await, Revoker::Api, Fault::Pause).await;
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn nothing_slips_in_when_a_link_is_reset() {
    trial_with_cut(Link::Reset).await;
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn nothing_slips_in_when_a_link_falls_silent() {
    trial_with_cut(Link::Silent).await;
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn nothing_slips_in_when_postgres_restarts() {
    let mut postgres = Postgres::new().await;
    let cluster = Cluster::start(launch_on(postgres.storage().await).await, 3).await;
    trial(&cluster, Revoker::Api, Fault::Restart(&mut postgres)).await;
}

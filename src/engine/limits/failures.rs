//! Failed attempts on their way to the database.
//!
//! A request that has shown nothing valid never takes the write lock. Its failure joins a bounded queue, which one
//! task stores in batches, so all strangers together put at most one short write ahead of anyone.
//!
//! The request waits a moment for its batch, and takes its verdict from it: counted, or locked out meanwhile. That
//! keeps the limits exact across nodes. If the lock is busy for longer it answers anyway, and until the failure is
//! stored it counts from memory, on this node.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quick_cache::unsync::Cache;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::{sleep, timeout};

use crate::engine::limits::calls::{busy, give_up_place};
use crate::engine::limits::token_lockout::MOST_ADDRESSES;
use crate::engine::verify::lease;
use crate::engine::write::transaction::Write;
use crate::engine::{Actor, Engine};
use crate::model::error::{Code, Error, Result};
use crate::model::forwarding::Bucket;
use crate::model::record::Outcome;
use crate::model::time::Timestamp;
use crate::store::attempts::Purpose;

/// For each [`Kind`], so that a flood of one leaves room for the others.
const ROOM: usize = 512;

const BATCH: usize = 32;

/// How long a request waits for its failure to be stored.
const PATIENCE: Duration = Duration::from_millis(300);

const SHORTEST_REST: Duration = Duration::from_millis(5);
const LONGEST_REST: Duration = Duration::from_millis(100);
const REST_AFTER_ERROR: Duration = Duration::from_secs(1);

/// No lockout limits these, so without a limit one address could push every other failure out of the audit log.
const NOTES_PER_ADDRESS: u32 = 10;
const NOTES_WINDOW: Duration = Duration::from_secs(600);

/// In the order in which they are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A wrong password or one-time code.
    Login,
    /// The last of an address's guesses at chosen tokens, which locks it out.
    LastGuess,
    Pairing,
    /// A wrong secret that is too long to guess. It is only for the audit log.
    Note,
}

/// Room in the queue. It is taken before a guess is judged, so that every wrong one can be counted.
pub struct Room {
    kind: Kind,
    _taken: OwnedSemaphorePermit,
}

pub struct Failure<'a> {
    pub actor: &'a Actor,
    /// Who the caller claimed to be.
    pub name: Option<&'a str>,
    /// What a failed login is counted against.
    pub account: &'a str,
    pub action: &'static str,
    pub error: Error,
}

struct Queued {
    room: Room,
    at: Timestamp,
    address: Bucket,
    actor: Actor,
    name: Option<String>,
    account: String,
    action: &'static str,
    error: Error,
}

/// Takes the error that the caller is to get.
type Verdict = oneshot::Sender<Error>;

pub struct Failures {
    rooms: [Arc<Semaphore>; 4],
    /// Sorted by kind, and then oldest first. A failure leaves only once it is committed.
    queue: Mutex<VecDeque<(Arc<Queued>, Verdict)>>,
    /// When each address's window began, and its notes since.
    notes: Mutex<Cache<Bucket, (Timestamp, u32)>>,
    wake_writer: Arc<Notify>,
}

impl Failures {
    pub fn new() -> Self {
        Self {
            rooms: std::array::from_fn(|_| Semaphore::new(ROOM).into()),
            queue: Mutex::default(),
            notes: Mutex::new(Cache::new(MOST_ADDRESSES)),
            wake_writer: Arc::default(),
        }
    }

    pub fn room(&self, kind: Kind) -> Result<Room> {
        let taken = self.rooms.get(kind as usize).and_then(|room| room.clone().try_acquire_owned().ok());
        taken
            .map(|taken| Room { kind, _taken: taken })
            .ok_or_else(|| busy("too many failures are waiting to be stored"))
    }

    /// When the failures of `address` happened that came after `since` and are not yet stored, oldest first.
    /// Ask before reading the stored ones, so that none is missed in between.
    pub fn unstored(&self, kind: Kind, address: Bucket, since: Timestamp) -> Vec<Timestamp> {
        let queue = self.queue.lock();
        let of_address = queue.iter().map(|(queued, _)| queued).filter(|queued| queued.address == address);
        of_address.filter(|queued| queued.room.kind == kind && queued.at > since).map(|queued| queued.at).collect()
    }

    fn may_note(&self, address: Bucket, now: Timestamp) -> bool {
        let mut notes = self.notes.lock();
        let open_window =
            notes.get(&address).copied().filter(|(began, _)| (*began..*began + NOTES_WINDOW).contains(&now));
        let (began, count) = open_window.unwrap_or((now, 0));
        notes.insert(address, (began, count.saturating_add(1)));
        count < NOTES_PER_ADDRESS
    }

    fn push(&self, queued: Queued, verdict: Verdict) {
        let mut queue = self.queue.lock();
        let place = queue.partition_point(|(other, _)| other.room.kind as u8 <= queued.room.kind as u8);
        queue.insert(place, (Arc::new(queued), verdict));
        self.wake_writer.notify_one();
    }

    fn remove(&self, stored: &Arc<Queued>) -> Option<Verdict> {
        let mut queue = self.queue.lock();
        let place = queue.iter().position(|(queued, _)| Arc::ptr_eq(queued, stored))?;
        queue.remove(place).map(|(_, verdict)| verdict)
    }

    fn is_empty(&self) -> bool {
        self.queue.lock().is_empty()
    }
}

impl Drop for Failures {
    fn drop(&mut self) {
        self.wake_writer.notify_one();
    }
}

impl Engine {
    /// Counts a wrong guess, and returns the error for it.
    pub(in crate::engine) async fn count_failure(&self, room: Room, failure: Failure<'_>) -> Error {
        let Failure { actor, name, account, action, error } = failure;
        let Ok(address) = actor.address() else { return error };
        let mut actor = actor.clone();
        // It can be 64 KiB long, and is not recorded.
        actor.client.iter_mut().for_each(|client| client.user_agent = None);
        let (name, account) = (name.map(str::to_owned), account.to_owned());
        let (verdict, judged) = oneshot::channel();
        let queued = Queued { room, at: self.now(), address, actor, name, account, action, error: error.clone() };
        self.failures.push(queued, verdict);
        give_up_place();
        timeout(PATIENCE, judged).await.ok().and_then(Result::ok).unwrap_or(error)
    }

    /// Puts a failure that counts toward no lockout in the audit log, within its address's limit, and returns `error`.
    pub(in crate::engine) async fn note_failure(
        &self,
        actor: &Actor,
        name: Option<&str>,
        action: &'static str,
        error: Error,
    ) -> Error {
        let is_allowed = actor.address().is_ok_and(|address| self.failures.may_note(address, self.now()));
        match self.failures.room(Kind::Note) {
            Ok(room) if is_allowed => {
                self.count_failure(room, Failure { actor, name, account: "", action, error }).await
            }
            _ => error,
        }
    }

    pub(in crate::engine) fn start_failure_writer(self: &Arc<Self>) {
        let (engine, wake) = (Arc::downgrade(self), self.failures.wake_writer.clone());
        tokio::spawn(async move {
            loop {
                wake.notified().await;
                let Some(engine) = engine.upgrade() else { return };
                let began = Instant::now();
                // Resting for as long as the batch took leaves the lock free at least half of the time.
                let rest = match engine.store_batch().await {
                    Ok(()) => began.elapsed().clamp(SHORTEST_REST, LONGEST_REST),
                    Err(error) => {
                        tracing::warn!(cause = error.cause(), "cannot store failed attempts; counting them in memory");
                        REST_AFTER_ERROR
                    }
                };
                if !engine.failures.is_empty() {
                    wake.notify_one();
                }
                drop(engine);
                sleep(rest).await;
            }
        });
    }

    /// Gives the failures that are queued now a moment to be stored, before they are read or the database closes.
    pub(in crate::engine) async fn flush_failures(&self) {
        let queued: Vec<_> = self.failures.queue.lock().iter().map(|(queued, _)| Arc::downgrade(queued)).collect();
        let stored = async {
            while queued.iter().any(|queued| queued.strong_count() > 0) {
                give_up_place();
                sleep(SHORTEST_REST).await;
            }
        };
        let _ = timeout(Duration::from_secs(2), stored).await;
    }

    async fn store_batch(&self) -> Result<()> {
        if self.failures.is_empty() {
            return Ok(());
        }
        let mut write = self.begin(&Actor::server()).await?;
        let batch: Vec<_> = self.failures.queue.lock().iter().take(BATCH).map(|(queued, _)| queued.clone()).collect();
        let mut errors = Vec::new();
        for queued in &batch {
            errors.push(match write.store_failure(queued).await {
                Ok(()) => queued.error.clone(),
                Err(error) if error.kind() == Code::LockedOut => error,
                Err(error) => return Err(error),
            });
        }
        let has_announced = write.commit_without_waiting().await?;
        let verdicts: Vec<_> = batch.into_iter().map(|queued| self.failures.remove(&queued)).collect();
        if has_announced {
            lease::wait_out().await;
        }
        for (verdict, error) in verdicts.into_iter().zip(errors) {
            let _ = verdict.map(|verdict| verdict.send(error));
        }
        Ok(())
    }
}

impl Write<'_> {
    /// Refuses a guess that another node's have overtaken: its address had no tries left.
    async fn store_failure(&mut self, queued: &Queued) -> Result<()> {
        let (engine, address) = (self.engine, queued.address);
        (self.actor, self.now) = (queued.actor.clone(), queued.at);
        match queued.room.kind {
            Kind::Login => {
                engine.refuse_if_lockout_is_stored(&mut self.tx, address).await?;
                self.count_failed_login(address, &queued.account).await?;
            }
            Kind::LastGuess => return self.lock_out(address, self.now + engine.settings.lockout, "wrong keys").await,
            Kind::Pairing => {
                engine.refuse_if_out_of_tries(&mut self.tx, address, &[]).await?;
                self.tx.add_failure(Purpose::Pairing, address, "", self.now).await?;
            }
            Kind::Note => {}
        }
        self.record(queued.name.as_deref(), queued.action, Outcome::Failure, "", queued.error.cause()).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixture::{PASSWORD, client, engine, log_in};
    use crate::model::secret::Secret;

    fn fill(engine: &Engine, kind: Kind) -> Vec<Room> {
        std::iter::from_fn(|| engine.failures.room(kind).ok()).collect()
    }

    #[tokio::test]
    async fn no_guess_is_judged_without_room_to_count_it() {
        let (engine, _folder) = engine().await;
        let _full = [fill(&engine, Kind::Login), fill(&engine, Kind::Pairing)];
        for password in [PASSWORD, "wrong"] {
            assert_eq!(log_in(&engine, client(1), password).await.err().unwrap().kind(), Code::Busy);
        }
        let paired = engine.pair(client(1), &Secret::new("AAAA-AAAA"), "phone").await;
        assert_eq!(paired.err().unwrap().kind(), Code::Busy);
    }

    #[tokio::test]
    async fn floods_of_other_kinds_leave_room_for_logins() {
        let (engine, _folder) = engine().await;
        let _full = [Kind::LastGuess, Kind::Pairing, Kind::Note].map(|kind| fill(&engine, kind));
        assert_eq!(log_in(&engine, client(1), "wrong").await.err().unwrap().kind(), Code::InvalidCredentials);
        log_in(&engine, client(1), PASSWORD).await.unwrap();
    }

    #[tokio::test]
    async fn a_guess_counts_although_its_caller_hangs_up_once_it_is_being_judged() {
        let (engine, _folder) = engine().await;
        let (guesser, address) = (engine.clone(), Bucket::of(client(1).address));
        let guess = async move { log_in(&guesser, client(1), "wrong").await.is_ok() };
        let judging = async {
            while engine.failures.rooms[Kind::Login as usize].available_permits() == ROOM {
                tokio::task::yield_now().await;
            }
        };
        // The hash of the owner's password may not have given its thread back yet.
        engine.hasher.until_idle().await;
        tokio::select! {
            _ = engine.run_call(client(1).address, guess) => panic!("answered before it was judged"),
            () = judging => {}
        }
        let _after_the_guess = engine.turns.take(address).await;
        engine.flush_failures().await;
        let counted = engine.store.read().await.unwrap().failures_from(Purpose::Login, address, Timestamp(0)).await;
        assert_eq!(counted.unwrap().0, 1);
    }
}

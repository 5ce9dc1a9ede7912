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
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::unsync::Cache;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::{sleep, timeout};

use super::calls::{busy, give_up_place};
use crate::model::error::{Error, Result};
use crate::model::forwarding::Bucket;
use crate::model::record::Author;
use crate::model::time::{Clock, Timestamp};

/// The most addresses that any count held in memory remembers.
pub const MOST_ADDRESSES: usize = 20_000;

/// For each [`Kind`], so that a flood of one leaves room for the others.
const ROOM: usize = 512;

/// How long a request waits for its failure to be stored.
const PATIENCE: Duration = Duration::from_millis(300);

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
    pub author: Author,
    /// Who the caller claimed to be.
    pub name: Option<&'a str>,
    /// What a failed login is counted against.
    pub account: &'a str,
    pub action: &'static str,
    pub error: Error,
}

pub struct Queued {
    room: Room,
    pub at: Timestamp,
    pub address: Bucket,
    pub author: Author,
    pub name: Option<String>,
    pub account: String,
    pub action: &'static str,
    pub error: Error,
}

impl Queued {
    pub fn kind(&self) -> Kind {
        self.room.kind
    }
}

/// Takes the error that the caller is to get.
type Verdict = oneshot::Sender<Error>;

pub struct Failures {
    clock: Clock,
    rooms: [Arc<Semaphore>; 4],
    /// Sorted by kind, and then oldest first. A failure leaves only once it is committed.
    queue: Mutex<VecDeque<(Arc<Queued>, Verdict)>>,
    /// When each address's window began, and its notes since.
    notes: Mutex<Cache<Bucket, (Timestamp, u32)>>,
    wake_writer: Arc<Notify>,
}

impl Failures {
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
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

    /// Counts a wrong guess, and returns the error for it.
    pub async fn count(&self, room: Room, failure: Failure<'_>) -> Error {
        let Failure { author, name, account, action, error } = failure;
        let Some(address) = author.address.map(Bucket::of) else { return error };
        let (at, name, account) = (self.clock.timestamp(), name.map(str::to_owned), account.to_owned());
        let (verdict, judged) = oneshot::channel();
        self.push(Queued { room, at, address, author, name, account, action, error: error.clone() }, verdict);
        give_up_place();
        timeout(PATIENCE, judged).await.ok().and_then(Result::ok).unwrap_or(error)
    }

    /// Puts a failure that counts toward no lockout in the audit log, within its address's limit, and returns `error`.
    pub async fn note(&self, author: Author, name: Option<&str>, action: &'static str, error: Error) -> Error {
        let now = self.clock.timestamp();
        let is_allowed = author.address.is_some_and(|address| self.may_note(Bucket::of(address), now));
        match self.room(Kind::Note) {
            Ok(room) if is_allowed => self.count(room, Failure { author, name, account: "", action, error }).await,
            _ => error,
        }
    }

    /// Gives the failures that are queued now a moment to be stored, before they are read or the database closes.
    pub async fn flush(&self) {
        let queued: Vec<_> = self.queue.lock().iter().map(|(queued, _)| Arc::downgrade(queued)).collect();
        let stored = async {
            while queued.iter().any(|queued| queued.strong_count() > 0) {
                give_up_place();
                sleep(Duration::from_millis(5)).await;
            }
        };
        let _ = timeout(Duration::from_secs(2), stored).await;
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

    /// Is notified when a failure is queued, and when the queue is dropped.
    pub fn wakeups(&self) -> Arc<Notify> {
        self.wake_writer.clone()
    }

    /// The next to be stored. They stay in the queue until they are [removed](Self::remove).
    pub fn next_batch(&self, most: usize) -> Vec<Arc<Queued>> {
        self.queue.lock().iter().take(most).map(|(queued, _)| queued.clone()).collect()
    }

    pub fn remove(&self, stored: &Arc<Queued>) -> Option<Verdict> {
        let mut queue = self.queue.lock();
        let place = queue.iter().position(|(queued, _)| Arc::ptr_eq(queued, stored))?;
        queue.remove(place).map(|(_, verdict)| verdict)
    }

    pub fn is_empty(&self) -> bool {
        self.queue.lock().is_empty()
    }

    #[cfg(test)]
    pub fn has_all_its_room(&self, kind: Kind) -> bool {
        self.rooms[kind as usize].available_permits() == ROOM
    }
}

impl Drop for Failures {
    fn drop(&mut self) {
        self.wake_writer.notify_one();
    }
}

//! Slows down guessing: a lockout per address, and a delay per account that never refuses.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;

use super::actor::not_allowed;
use super::write::Write;
use super::{Actor, Engine};
use crate::model::error::{Code, Error, Result};
use crate::model::forwarding::Bucket;
use crate::model::record::{Lockout, Outcome};
use crate::model::role::Role;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::attempts::Purpose;
use crate::store::feed::Change;

const MOST_WAITING_PER_ADDRESS: usize = 64;
const FIRST_DELAY: Duration = Duration::from_millis(100);
const LONGEST_DELAY: Duration = Duration::from_secs(2);

pub fn locked_out(until: Timestamp, now: Timestamp) -> Error {
    Error::from(Code::LockedOut).retry_in(until.since(now))
}

/// Lets each address make one attempt at a time, so that no single address can fill the hashing queue.
#[derive(Default)]
pub struct Turns(Mutex<HashMap<Bucket, Arc<tokio::sync::Mutex<()>>>>);

pub struct Turn<'a> {
    turns: &'a Turns,
    address: Bucket,
    held: Option<OwnedMutexGuard<()>>,
}

impl Turns {
    pub async fn take(&self, address: Bucket) -> Result<Turn<'_>> {
        let mut turn = Turn { turns: self, address, held: None };
        let queue = self.0.lock().entry(address).or_default().clone();
        if Arc::strong_count(&queue) > MOST_WAITING_PER_ADDRESS {
            return Err(Code::LockedOut.because("too many attempts at once").retry_in(Duration::from_secs(1)));
        }
        turn.held = Some(queue.lock_owned().await);
        Ok(turn)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.held = None;
        let mut queues = self.turns.0.lock();
        if queues.get(&self.address).is_some_and(|queue| Arc::strong_count(queue) == 1) {
            queues.remove(&self.address);
        }
    }
}

impl Engine {
    pub(super) fn failure_memory(&self) -> Duration {
        self.settings.lockout.max(self.conventions.failure_memory)
    }

    pub(super) async fn refuse_if_locked(&self, db: &mut Db, address: Bucket) -> Result<()> {
        let now = self.now();
        let until = if self.settings.max_attempts == 0 { None } else { db.lockout_end(address, now).await? };
        until.map_or(Ok(()), |until| Err(locked_out(until, now)))
    }

    /// Hashes a new password for a caller who is no admin, and so must not be able to fill the queue.
    pub(super) async fn hash_in_turn(&self, actor: &Actor, password: &Secret) -> Result<String> {
        let _turn = self.turns.take(actor.address()?).await?;
        self.hasher.hash(password).await
    }

    /// Doubles with each failure past the limit, from whatever address.
    pub(super) async fn account_delay(&self, db: &mut Db, account: &str) -> Result<Duration> {
        let limit = self.settings.max_attempts;
        let failures = db.failures_on(account, self.now() - self.settings.lockout).await?;
        Ok(match u32::try_from(failures - i64::from(limit)) {
            Ok(excess) if limit > 0 => FIRST_DELAY.saturating_mul(1 << excess.min(16)).min(LONGEST_DELAY),
            _ => Duration::ZERO,
        })
    }

    /// The 500 lockouts that end last.
    pub async fn lockouts(&self, actor: &Actor) -> Result<Vec<Lockout>> {
        actor.require(Role::Admin)?;
        self.store.read().await?.lockouts(self.now(), 500).await
    }

    /// Each time buys the address more guesses. So a person needs a recent password, and a key, which has none, can
    /// do it once for as long as a lockout lasts. The accounts that were guessed at keep their delay.
    pub async fn unlock(&self, actor: &Actor, address: &str) -> Result<()> {
        let mut write = self.begin(&actor.clone().needing_recent_password(true)).await?;
        write.actor.require(Role::Admin)?;
        let missing = || Code::NotFound.saying("That address is not locked out.");
        let address = Bucket::parse(address).ok_or_else(missing)?;
        let (lifted, _) = write.tx.failures_from(Purpose::Lifted, address, write.now - self.settings.lockout).await?;
        if !write.tx.unlock(address).await? {
            return Err(missing());
        }
        write.require_recent_password().await?;
        if lifted > 0 && write.actor.key().is_some() {
            return Err(not_allowed("That address was let back in a moment ago. Only a person can do so again."));
        }
        write.tx.add_failure(Purpose::Lifted, address, "", write.now).await?;
        write.audit("lockout.clear", &address.to_string(), "").await?;
        write.announce(Change::Lockout(address, Timestamp(0))).await?;
        write.commit().await
    }
}

impl Write<'_> {
    pub async fn count_failed_login(&mut self, address: Bucket, account: &str) -> Result<()> {
        let settings = &self.engine.settings;
        if settings.max_attempts == 0 {
            return Ok(());
        }
        self.tx.add_failure(Purpose::Login, address, account, self.now).await?;
        let (failures, _) =
            self.tx.failures_from(Purpose::Login, address, self.now - self.engine.failure_memory()).await?;
        // The count starts afresh after a lockout, even where the failures that led to it are still remembered.
        if failures % settings.max_attempts == 0 {
            self.lock_out(address, self.now + settings.lockout, "failed logins").await?;
        }
        Ok(())
    }

    pub async fn lock_out(&mut self, address: Bucket, until: Timestamp, why: &str) -> Result<()> {
        tracing::warn!(%address, %until, why, "locked out");
        self.tx.lock_out(address, until).await?;
        self.record(None, "lockout.start", Outcome::Failure, &address.to_string(), why).await?;
        self.announce(Change::Lockout(address, until)).await
    }
}

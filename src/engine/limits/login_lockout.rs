//! Slows down guessing: a lockout per address, and a delay per account that never refuses.

use std::time::Duration;

use crate::engine::limits::calls::unless_abandoned;
use crate::engine::limits::failures::Kind;
use crate::engine::limits::turns::Turn;
use crate::engine::write::actor::not_allowed;
use crate::engine::write::transaction::Write;
use crate::engine::{Actor, Engine};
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

impl Engine {
    pub(in crate::engine) fn failure_memory(&self) -> Duration {
        self.settings.lockout.max(self.conventions.failure_memory)
    }

    pub(in crate::engine) async fn take_turn(&self, address: Bucket) -> Result<Turn> {
        if self.turns.length(address) >= MOST_WAITING_PER_ADDRESS {
            return Err(Code::LockedOut.because("too many attempts at once").retry_in(Duration::from_secs(1)));
        }
        unless_abandoned(self.turns.take(address)).await
    }

    /// Failures that are still on their way to the database count too.
    pub(in crate::engine) async fn refuse_if_locked(&self, db: &mut Db, address: Bucket) -> Result<()> {
        let (now, limit, lockout) = (self.now(), self.settings.max_attempts, self.settings.lockout);
        let since = now - self.failure_memory();
        let unstored = self.failures.unstored(Kind::Login, address, since);
        let mut began = self.failures.unstored(Kind::LastGuess, address, now - lockout).pop();
        if let Some(last) = unstored.last().filter(|_| limit > 0) {
            let (stored, _) = db.failures_from(Purpose::Login, address, since).await?;
            // Asked again, because those that were stored meanwhile would count twice.
            let unstored = self.failures.unstored(Kind::Login, address, since);
            began = began.or(Some(*last).filter(|_| (stored % limit) as usize + unstored.len() >= limit as usize));
        }
        match began.map(|began| began + lockout).filter(|until| now < *until) {
            Some(until) => Err(locked_out(until, now)),
            None => self.refuse_if_lockout_is_stored(db, address).await,
        }
    }

    pub(in crate::engine) async fn has_failed_lately(&self, db: &mut Db, address: Bucket) -> Result<bool> {
        Ok(db.failures_from(Purpose::Login, address, self.now() - self.settings.lockout).await?.0 > 0)
    }

    pub(in crate::engine) async fn refuse_if_lockout_is_stored(&self, db: &mut Db, address: Bucket) -> Result<()> {
        let now = self.now();
        let until = if self.settings.max_attempts == 0 { None } else { db.lockout_end(address, now).await? };
        until.map_or(Ok(()), |until| Err(locked_out(until, now)))
    }

    /// Hashes a new password for a caller who is no admin, and so must not be able to fill the queue.
    pub(in crate::engine) async fn hash_in_turn(&self, actor: &Actor, password: &Secret) -> Result<String> {
        let _turn = self.take_turn(actor.address()?).await?;
        self.hasher.hash(password).await
    }

    /// Doubles with each failure past the limit, from whatever address.
    pub(in crate::engine) async fn account_delay(&self, db: &mut Db, account: &str) -> Result<Duration> {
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
        self.flush_failures().await;
        self.store.read().await?.lockouts(self.now(), 500).await
    }

    /// Each time buys the address more guesses. So a person needs a recent password, and a key, which has none, can
    /// do it once for as long as a lockout lasts. The accounts that were guessed at keep their delay.
    pub async fn unlock(&self, actor: &Actor, address: &str) -> Result<()> {
        self.flush_failures().await;
        let mut write = self.begin(&actor.clone().needing_recent_password(true)).await?;
        write.actor.require(Role::Admin)?;
        let missing = || Code::NotFound.saying("That address is not locked out.");
        let address = Bucket::parse(address).ok_or_else(missing)?;
        let (lifted, _) = write.tx.failures_from(Purpose::Lifted, address, write.now - self.settings.lockout).await?;
        if !write.tx.unlock(address).await? {
            return Err(missing());
        }
        write.require_recent_password().await?;
        if lifted > 0 && write.actor_comes_from_a_program().await? {
            return Err(not_allowed(
                "That address was let back in a moment ago. A key, or an admin whom a key or token let in, cannot do so again yet.",
            ));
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

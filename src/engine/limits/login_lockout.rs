//! Limits guesses at passwords and one-time codes. An address that fails too often is locked out. An account that is
//! guessed at answers more slowly but never refuses, so that strangers cannot lock its owner out.

use std::sync::Arc;
use std::time::Duration;

use super::calls::unless_abandoned;
use super::failures::{Failures, Kind};
use super::turns::{Turn, Turns};
use crate::engine::context::Context;
use crate::model::error::{Code, Error, Result};
use crate::model::forwarding::Bucket;
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::attempts::Purpose;

const MOST_WAITING_PER_ADDRESS: usize = 64;
const FIRST_DELAY: Duration = Duration::from_millis(100);
const LONGEST_DELAY: Duration = Duration::from_secs(2);

pub fn locked_out(until: Timestamp, now: Timestamp) -> Error {
    Error::from(Code::LockedOut).retry_in(until.since(now))
}

pub struct LoginLockout {
    context: Arc<Context>,
    failures: Arc<Failures>,
    /// Each address makes one attempt at a time, so that no single address can fill the hashing queue.
    turns: Turns,
}

impl LoginLockout {
    pub fn new(context: &Arc<Context>, failures: &Arc<Failures>) -> Self {
        Self { context: context.clone(), failures: failures.clone(), turns: Turns::new(1) }
    }

    pub async fn take_turn(&self, address: Bucket) -> Result<Turn> {
        if self.turns.length(address) >= MOST_WAITING_PER_ADDRESS {
            return Err(Code::LockedOut.because("too many attempts at once").retry_in(Duration::from_secs(1)));
        }
        unless_abandoned(self.turns.take(address)).await
    }

    /// Failures that are still on their way to the database count too.
    pub async fn refuse_if_locked(&self, db: &mut Db, address: Bucket) -> Result<()> {
        let (now, limit, lockout) =
            (self.context.now(), self.context.settings.max_attempts, self.context.settings.lockout);
        let since = now - self.context.failure_memory();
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

    pub async fn has_failed_lately(&self, db: &mut Db, address: Bucket) -> Result<bool> {
        Ok(db.failures_from(Purpose::Login, address, self.context.now() - self.context.settings.lockout).await?.0 > 0)
    }

    pub async fn refuse_if_lockout_is_stored(&self, db: &mut Db, address: Bucket) -> Result<()> {
        let now = self.context.now();
        let until = if self.context.settings.max_attempts == 0 { None } else { db.lockout_end(address, now).await? };
        until.map_or(Ok(()), |until| Err(locked_out(until, now)))
    }

    /// Doubles with each failure past the limit, from whatever address.
    pub async fn account_delay(&self, db: &mut Db, account: &str) -> Result<Duration> {
        let limit = self.context.settings.max_attempts;
        let failures = db.failures_on(account, self.context.now() - self.context.settings.lockout).await?;
        Ok(match u32::try_from(failures - i64::from(limit)) {
            Ok(excess) if limit > 0 => FIRST_DELAY.saturating_mul(1 << excess.min(16)).min(LONGEST_DELAY),
            _ => Duration::ZERO,
        })
    }
}

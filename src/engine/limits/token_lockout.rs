//! Limits guesses at tokens that a person chose, which could be guessed as a password could.
//!
//! Such a token is checked on every request, so the count lives in memory and is per node. The lockout that
//! it leads to is the login lockout: stored, shared by all nodes, and mirrored here through the feed.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use super::failures::{Failure, Failures, Kind, MOST_ADDRESSES};
use super::login_lockout::locked_out;
use crate::model::error::{Code, Result};
use crate::model::forwarding::Bucket;
use crate::model::record::{Author, Lockout};
use crate::model::secret::Digest;
use crate::model::settings::Settings;
use crate::model::time::Timestamp;

/// Bounds the memory for one address where `login.max_attempts` is set very high.
const MOST_REMEMBERED: usize = 100;

struct Guess {
    token: Digest,
    at: Timestamp,
    /// False while its lookup is still running.
    wrong: bool,
}

pub struct TokenLockout {
    failures: Arc<Failures>,
    limit: usize,
    window: Duration,
    /// Only different tokens count, so a client that repeats one stale token locks nobody out.
    recent: Cache<Bucket, Arc<Mutex<Vec<Guess>>>>,
    lockouts: Cache<Bucket, Timestamp>,
}

impl TokenLockout {
    pub fn new(settings: &Settings, failures: &Arc<Failures>) -> Self {
        Self {
            failures: failures.clone(),
            limit: (settings.max_attempts as usize).min(MOST_REMEMBERED),
            window: settings.lockout,
            recent: Cache::new(MOST_ADDRESSES),
            lockouts: Cache::new(MOST_ADDRESSES),
        }
    }

    pub fn set_lockout(&self, address: Bucket, until: Timestamp) {
        self.lockouts.insert(address, until);
        self.recent.remove(&address);
    }

    pub fn replace_lockouts(&self, stored: Vec<Lockout>) {
        self.lockouts.clear();
        for lockout in stored {
            Bucket::parse(&lockout.address)
                .into_iter()
                .for_each(|address| self.lockouts.insert(address, lockout.until));
        }
    }

    fn check_lockout(&self, address: Bucket, now: Timestamp) -> Result<()> {
        let until = self.lockouts.get(&address).filter(|until| self.limit > 0 && now < *until);
        until.map_or(Ok(()), |until| Err(locked_out(until, now)))
    }

    fn of(&self, address: Bucket) -> Arc<Mutex<Vec<Guess>>> {
        self.recent.get_or_insert_with(&address, || Ok::<_, ()>(Arc::default())).unwrap_or_default()
    }

    pub fn begin(&self, address: Bucket, token: Digest, now: Timestamp) {
        let recent = self.of(address);
        let mut recent = recent.lock();
        recent.retain(|guess| guess.at.is_within(self.window, now));
        if recent.len() < self.limit && recent.iter().all(|guess| guess.token != token) {
            recent.push(Guess { token, at: now, wrong: false });
        }
    }

    pub fn withdraw(&self, address: Bucket, token: Digest) {
        self.recent.get(&address).into_iter().for_each(|recent| recent.lock().retain(|guess| guess.token != token));
    }

    /// Refuses even a right secret from an address that has used up its guesses. Only the configured
    /// secret clears the count: a user's own key must not buy more guesses at better ones.
    pub fn accept_right(&self, address: Bucket, token: Digest, clears: bool, now: Timestamp) -> Result<()> {
        self.check_lockout(address, now)?;
        let Some(recent) = self.recent.get(&address) else { return Ok(()) };
        let mut recent = recent.lock();
        recent.retain(|guess| guess.at.is_within(self.window, now) && guess.token != token);
        if self.limit > 0 && recent.len() >= self.limit {
            return Err(locked_out(now + self.window, now));
        }
        if clears {
            recent.clear();
        }
        Ok(())
    }

    pub async fn count_wrong(&self, client: IpAddr, token: Digest, now: Timestamp) -> Result<()> {
        // The lockout already holds on this node. Without room, only the other nodes do not hear of it.
        if self.mark_wrong(Bucket::of(client), token, now)?.is_some()
            && let Ok(room) = self.failures.room(Kind::LastGuess)
        {
            let (author, error) = (Author { address: Some(client), ..Author::default() }, Code::InvalidToken.into());
            self.failures
                .count(room, Failure { author, name: None, account: "", action: "lockout.start", error })
                .await;
        }
        Ok(())
    }

    /// Returns the end of the lockout, if this guess began one.
    fn mark_wrong(&self, address: Bucket, token: Digest, now: Timestamp) -> Result<Option<Timestamp>> {
        let recent = self.of(address);
        let mut recent = recent.lock();
        self.check_lockout(address, now)?;
        recent.iter_mut().filter(|guess| guess.token == token).for_each(|guess| guess.wrong = true);
        let used_up = self.limit > 0 && recent.iter().filter(|guess| guess.wrong).count() >= self.limit;
        Ok(used_up.then_some(now + self.window).inspect(|until| self.lockouts.insert(address, *until)))
    }
}

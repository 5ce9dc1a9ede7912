//! Revocation with no window.
//!
//! A process may answer from its cache only if its last successful read of the change feed *began* less
//! than [`LEASE`] before the request arrived. A writer waits a little longer after its commit before it returns.
//! So a request sent after that return meets a cache that has seen the change, or gets 503.
//!
//! The lease runs on the monotonic clock, not the injected one: it is about real time between processes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::identity::Credential;
use crate::engine::limits::{give_up_place, unless_abandoned};
use crate::model::error::{Code, Error, Result};

const LEASE: Duration = Duration::from_millis(100);

/// Allows for nodes whose clocks run at slightly different rates.
const MARGIN: Duration = Duration::from_millis(2);

/// With this much left, a request asks for renewal but does not wait for it.
const RENEW_AHEAD: Duration = Duration::from_millis(45);

/// How long a request waits for a renewal. With the stream watch's tick it stays under a second.
pub const PATIENCE: Duration = Duration::from_millis(700);

pub struct Lease {
    origin: Instant,
    /// Nanoseconds after `origin`.
    valid_until: AtomicU64,
    requested: AtomicBool,
    wake_renewer: Arc<Notify>,
    last_attempt: watch::Sender<Option<Error>>,
    /// The `seq` of the newest key whose creation the reader has seen.
    newest_key: AtomicI64,
}

fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

impl Lease {
    pub fn new() -> Self {
        Self {
            origin: Instant::now(),
            valid_until: AtomicU64::new(0),
            requested: AtomicBool::new(false),
            wake_renewer: Arc::default(),
            last_attempt: watch::Sender::new(None),
            newest_key: AtomicI64::new(0),
        }
    }

    pub fn now(&self) -> u64 {
        nanos(self.origin.elapsed())
    }

    fn request_renewal(&self) {
        if !self.requested.load(Ordering::Relaxed) && !self.requested.swap(true, Ordering::SeqCst) {
            self.wake_renewer.notify_one();
        }
    }

    /// Returns once the cache reflects every revocation that returned before this call.
    pub async fn hold(&self) -> Result<()> {
        let arrival = self.now();
        let left = self.valid_until.load(Ordering::Acquire).saturating_sub(arrival);
        if left < nanos(RENEW_AHEAD) {
            self.request_renewal();
        }
        if left > 0 { Ok(()) } else { Box::pin(self.await_renewal(arrival)).await }
    }

    /// Returns once the reader has seen the creation of a credential that was just read from the database.
    pub async fn witness(&self, credential: &Credential) -> Result<()> {
        match credential {
            Credential::Key { seq, .. } if *seq <= self.newest_key.load(Ordering::Acquire) => Ok(()),
            // Only a read that begins after now gives a lease that lasts this long.
            _ => self.await_renewal(self.now() + nanos(LEASE)).await,
        }
    }

    /// Is notified when a renewal is wanted, and when the lease is dropped.
    pub fn wakeups(&self) -> Arc<Notify> {
        self.wake_renewer.clone()
    }

    /// For a read of the feed that `began` at that [time](Self::now), once the cache reflects what it found.
    pub fn extend(&self, began: u64, newest_key: i64) {
        self.newest_key.store(newest_key, Ordering::Release);
        self.valid_until.store(began + nanos(LEASE), Ordering::Release);
    }

    /// Wakes the requests that wait for a renewal. Returns whether the attempt before this one had failed.
    pub fn report(&self, outcome: &Result<()>) -> bool {
        self.requested.store(false, Ordering::SeqCst);
        self.last_attempt.send_replace(outcome.clone().err()).is_some()
    }

    async fn await_renewal(&self, arrival: u64) -> Result<()> {
        let mut attempts = self.last_attempt.subscribe();
        let renewed = async {
            while self.valid_until.load(Ordering::Acquire) <= arrival {
                self.request_renewal();
                attempts.changed().await.map_err(Error::internal)?;
                if let Some(error) = attempts.borrow_and_update().clone() {
                    return Err(error);
                }
            }
            Ok(())
        };
        timeout(PATIENCE, renewed)
            .await
            .unwrap_or_else(|_| Err(Code::Unavailable.because("the database did not answer in time")))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.wake_renewer.notify_one();
    }
}

/// Called after a commit that takes access away, and before saying so.
pub async fn wait_out_lease() {
    give_up_place();
    sleep(LEASE + MARGIN).await;
}

/// Called before saying that a credential has already ended. Whoever ended it may still be waiting for every node to hear.
///
/// Any stranger can cause this wait, so it must not outlast the connection by which its memory is counted.
pub async fn wait_out_others_revocation() {
    let _ = unless_abandoned(wait_out_lease()).await;
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::sync::oneshot;

    use super::*;
    use crate::engine::limits::Calls;

    #[tokio::test]
    async fn the_wait_for_anothers_revocation_is_whole_unless_the_caller_hangs_up() {
        let (calls, address, start) = (Calls::default(), [192, 0, 2, 1].into(), std::time::Instant::now());
        calls.run(address, wait_out_others_revocation()).await.unwrap();
        assert!(start.elapsed() >= LEASE + MARGIN);

        let (ended, outcome) = oneshot::channel();
        let work = async move { ended.send(wait_out_others_revocation().now_or_never()) };
        assert!(calls.run(address, work).now_or_never().is_none());
        assert_eq!(outcome.await, Ok(Some(())));
    }
}

//! Revocation with no window.
//!
//! A process may answer from its cache only if its last successful read of the change feed *began* less
//! than [`LEASE`] before the request arrived. A writer waits [`LEASE`] after its commit before it returns.
//! So a request sent after that return meets a cache that has seen the change, or gets 503.
//!
//! The lease runs on the monotonic clock, not the injected one: it is about real time between processes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::Engine;
use crate::model::error::{Code, Error, Result};
use crate::store::Db;
use crate::store::feed::{Change, Cursor};

pub const LEASE: Duration = Duration::from_millis(100);

/// Allows for nodes whose clocks run at slightly different rates.
const MARGIN: Duration = Duration::from_millis(2);

/// With this much left, a request asks for renewal but does not wait for it.
const RENEW_AHEAD: Duration = Duration::from_millis(45);

/// How long a request waits for a renewal. With the stream watch's tick it stays under a second.
const PATIENCE: Duration = Duration::from_millis(700);

/// A read that takes longer than this is given up, and its connection replaced.
const READ_TIMEOUT: Duration = Duration::from_secs(2);

const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(50);

pub struct Lease {
    origin: Instant,
    /// Nanoseconds after `origin`.
    valid_until: AtomicU64,
    requested: AtomicBool,
    wake_renewer: Arc<Notify>,
    last_attempt: watch::Sender<Option<Error>>,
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
        }
    }

    fn now(&self) -> u64 {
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
pub async fn wait_out() {
    sleep(LEASE + MARGIN).await;
}

#[derive(Default)]
struct Reader {
    db: Option<Db>,
    cursor: Option<Cursor>,
}

impl Engine {
    /// Whether this process can vouch for its answers.
    pub async fn ready(&self) -> Result<()> {
        self.lease.hold().await
    }

    pub(super) async fn start_lease(self: &Arc<Self>) -> Result<()> {
        let mut reader = Reader::default();
        self.renew(&mut reader).await?;
        let (engine, wake) = (Arc::downgrade(self), self.lease.wake_renewer.clone());
        tokio::spawn(async move {
            loop {
                wake.notified().await;
                let Some(engine) = engine.upgrade() else { return };
                engine.renew_and_report(&mut reader).await;
            }
        });
        Ok(())
    }

    async fn renew_and_report(self: &Arc<Self>, reader: &mut Reader) {
        let had_connection = reader.db.is_some();
        let mut outcome = self.renew(reader).await;
        if outcome.is_err() && had_connection {
            // The connection may have died while idle, with the database itself fine.
            outcome = self.renew(reader).await;
        }
        self.lease.requested.store(false, Ordering::SeqCst);
        let failed_before = self.lease.last_attempt.send_replace(outcome.clone().err()).is_some();
        match &outcome {
            Ok(()) if failed_before => tracing::info!("the database is back"),
            Err(error) if !failed_before => {
                tracing::error!(cause = error.cause(), "cannot read the database; refusing requests until it is back")
            }
            _ => {}
        }
        if outcome.is_err() {
            sleep(PAUSE_AFTER_FAILURE).await;
        }
    }

    async fn renew(self: &Arc<Self>, reader: &mut Reader) -> Result<()> {
        let mut db = match reader.db.take() {
            Some(db) => db,
            None => self.store.dedicated().await?,
        };
        let began = self.lease.now();
        let read = timeout(READ_TIMEOUT, self.catch_up(&mut db, reader.cursor)).await;
        reader.cursor = read.map_err(|_| Code::Unavailable.because("the database did not answer in time"))??;
        reader.db = Some(db);
        self.lease.valid_until.store(began + nanos(LEASE), Ordering::Release);
        Ok(())
    }

    async fn catch_up(self: &Arc<Self>, db: &mut Db, cursor: Option<Cursor>) -> Result<Option<Cursor>> {
        let (mut changes, cursor) = db.changes_after(cursor).await?;
        if changes.contains(&Change::Everything) {
            self.instance.store(Arc::new(self.load_instance(db).await?));
            if self.has_guessable_secrets() {
                self.guesses.replace_lockouts(db.lockouts(self.now(), super::guesses::MOST_ADDRESSES as i64).await?);
            }
        }
        changes.retain(|change| match change {
            Change::Lockout(address, until) => {
                self.guesses.set_lockout(*address, *until);
                false
            }
            _ => true,
        });
        if !changes.is_empty() {
            let stale = super::cache::Stale::from(changes);
            self.cache.drop_stale(&stale);
            self.recheck_streams(&stale);
        }
        Ok(cursor)
    }
}

//! Revocation with no window.
//!
//! A process may answer from its cache only if its last successful read of the change feed *began* less
//! than [`LEASE`] before the request arrived. A writer waits [`LEASE`] after its commit before it returns.
//! So a request sent after that return meets a cache that has seen the change, or gets 503.
//!
//! A database can also go back in time, by a failover or a restore. The reader then misses its last row, or has
//! had to connect again, and drops the whole cache. For that to work, a credential is cached only once the reader
//! has seen the row that its creation added.
//!
//! The lease runs on the monotonic clock, not the injected one: it is about real time between processes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, Notify, watch};
use tokio::time::{sleep, timeout};

use crate::engine::{Credential, Engine};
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
    reader: Mutex<Reader>,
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
            reader: Mutex::default(),
            newest_key: AtomicI64::new(0),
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

    /// Returns once the reader has seen the creation of a credential that was just read from the database.
    pub async fn witness(&self, credential: &Credential) -> Result<()> {
        match credential {
            Credential::Key { seq, .. } if *seq <= self.newest_key.load(Ordering::Acquire) => Ok(()),
            // Only a read that begins after now gives a lease that lasts this long.
            _ => self.await_renewal(self.now() + nanos(LEASE)).await,
        }
    }

    /// Closes the reader's connection, unless a read hangs on it.
    pub async fn close(&self) {
        if let Ok(mut reader) = timeout(PATIENCE, self.reader.lock()).await
            && let Some(db) = reader.db.take()
        {
            db.close().await;
        }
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
    crate::engine::limits::calls::give_up_place();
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

    pub(in crate::engine) async fn start_lease(self: &Arc<Self>) -> Result<()> {
        self.renew(&mut *self.lease.reader.lock().await).await?;
        let (engine, wake) = (Arc::downgrade(self), self.lease.wake_renewer.clone());
        tokio::spawn(async move {
            loop {
                wake.notified().await;
                let Some(engine) = engine.upgrade() else { return };
                engine.renew_and_report(&mut *engine.lease.reader.lock().await).await;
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
        if self.store.was_replaced()
            && let Some(db) = reader.db.take()
        {
            tracing::warn!("the database file was replaced while in use; stop Doorlatch before doing that");
            db.close().await;
        }
        let mut db = match reader.db.take() {
            Some(db) => db,
            None => {
                // This connection may reach another server, whatever its feed looks like.
                reader.cursor = None;
                self.store.dedicated().await?
            }
        };
        let began = self.lease.now();
        let read = timeout(READ_TIMEOUT, self.catch_up(&mut db, reader.cursor)).await;
        reader.cursor = read.map_err(|_| Code::Unavailable.because("the database did not answer in time"))??;
        reader.db = Some(db);
        self.lease.valid_until.store(began + nanos(LEASE), Ordering::Release);
        Ok(())
    }

    async fn catch_up(self: &Arc<Self>, db: &mut Db, cursor: Option<Cursor>) -> Result<Option<Cursor>> {
        let news = db.news_after(cursor).await?;
        let mut changes = news.changes.unwrap_or_else(|| {
            // Before the cache is dropped, so that no later fill can come from the old server.
            self.store.reconnect();
            vec![Change::Everything]
        });
        if changes.contains(&Change::Everything) {
            self.instance.store(Arc::new(self.load_instance(db).await?));
            if self.has_guessable_secrets() {
                self.guesses.replace_lockouts(
                    db.lockouts(self.now(), crate::engine::limits::token_lockout::MOST_ADDRESSES as i64).await?,
                );
            }
            // What was just read is newer than any lockout in the feed.
            changes = vec![Change::Everything];
        }
        changes.retain(|change| match change {
            Change::Lockout(address, until) => {
                self.guesses.set_lockout(*address, *until);
                false
            }
            _ => true,
        });
        if !changes.is_empty() {
            let stale = crate::engine::verify::cache::Stale::from(changes);
            self.cache.drop_stale(&stale);
            self.recheck_streams(&stale);
        }
        self.lease.newest_key.store(news.newest_key, Ordering::Release);
        Ok(news.cursor)
    }
}

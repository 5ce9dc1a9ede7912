//! Reads the change feed, applies it to what this process holds in memory, and so renews the lease.
//!
//! A database can also go back in time, by a failover or a restore. The reader then misses its last row, or has
//! had to connect again, and drops the whole cache. For that to work, a credential is cached only once the reader
//! has seen the row that its creation added.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

use super::cache::{IdentityCache, Stale};
use super::instance::Instance;
use super::lease::{Lease, PATIENCE};
use super::lookup::Lookup;
use super::streams::Streams;
use crate::engine::context::Context;
use crate::engine::limits::{MOST_ADDRESSES, TokenLockout};
use crate::model::error::{Code, Result};
use crate::store::feed::{Change, Cursor};
use crate::store::{Db, ReadOnly};

/// A read that takes longer than this is given up, and its connection replaced.
const READ_TIMEOUT: Duration = Duration::from_secs(2);

const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(50);

/// All that holds a copy of something stored.
pub struct Followers {
    pub cache: Arc<IdentityCache>,
    pub lookup: Arc<Lookup>,
    pub lockout: Arc<TokenLockout>,
    pub streams: Arc<Streams>,
}

pub struct FeedReader {
    context: Arc<Context>,
    store: ReadOnly,
    lease: Arc<Lease>,
    followers: Followers,
    position: Mutex<Position>,
}

#[derive(Default)]
struct Position {
    db: Option<Db>,
    cursor: Option<Cursor>,
}

impl FeedReader {
    /// Reads once, and then whenever the lease asks, until the result is dropped.
    pub async fn start(
        context: &Arc<Context>,
        store: ReadOnly,
        lease: &Arc<Lease>,
        followers: Followers,
    ) -> Result<Arc<Self>> {
        let started = Arc::new(Self {
            context: context.clone(),
            store,
            lease: lease.clone(),
            followers,
            position: Mutex::default(),
        });
        started.renew(&mut *started.position.lock().await).await?;
        let (reader, wake) = (Arc::downgrade(&started), lease.wakeups());
        tokio::spawn(async move {
            loop {
                wake.notified().await;
                let Some(reader) = reader.upgrade() else { return };
                reader.renew_and_report(&mut *reader.position.lock().await).await;
            }
        });
        Ok(started)
    }

    /// Closes the connection, unless a read hangs on it.
    pub async fn close(&self) {
        if let Ok(mut position) = timeout(PATIENCE, self.position.lock()).await
            && let Some(db) = position.db.take()
        {
            db.close().await;
        }
    }

    async fn renew_and_report(&self, position: &mut Position) {
        let had_connection = position.db.is_some();
        let mut outcome = self.renew(position).await;
        if outcome.is_err() && had_connection {
            // The connection may have died while idle, with the database itself fine.
            outcome = self.renew(position).await;
        }
        let failed_before = self.lease.report(&outcome);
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

    async fn renew(&self, position: &mut Position) -> Result<()> {
        if self.store.was_replaced()
            && let Some(db) = position.db.take()
        {
            tracing::warn!("the database file was replaced while in use; stop Doorlatch before doing that");
            db.close().await;
        }
        let mut db = match position.db.take() {
            Some(db) => db,
            None => {
                // This connection may reach another server, whatever its feed looks like.
                position.cursor = None;
                self.store.dedicated().await?
            }
        };
        let began = self.lease.now();
        let read = timeout(READ_TIMEOUT, self.catch_up(&mut db, position.cursor)).await;
        let (cursor, newest_key) =
            read.map_err(|_| Code::Unavailable.because("the database did not answer in time"))??;
        *position = Position { db: Some(db), cursor };
        self.lease.extend(began, newest_key);
        Ok(())
    }

    /// Returns where the next read starts, and the `seq` of the newest key.
    async fn catch_up(&self, db: &mut Db, cursor: Option<Cursor>) -> Result<(Option<Cursor>, i64)> {
        let Followers { cache, lookup, lockout, streams } = &self.followers;
        let news = db.news_after(cursor).await?;
        let mut changes = news.changes.unwrap_or_else(|| {
            // Before the cache is dropped, so that no later fill can come from the old server.
            self.store.reconnect();
            vec![Change::Everything]
        });
        if changes.contains(&Change::Everything) {
            self.context.secret.require_current(db, &self.context.instance_id).await?;
            lookup.instance.store(Arc::new(Instance::load(db, &self.context.secret).await?));
            if lookup.has_guessable_secrets() {
                lockout.replace_lockouts(db.lockouts(self.context.now(), MOST_ADDRESSES as i64).await?);
            }
            // What was just read is newer than any lockout in the feed.
            changes = vec![Change::Everything];
        }
        changes.retain(|change| match change {
            Change::Lockout(address, until) => {
                lockout.set_lockout(*address, *until);
                false
            }
            _ => true,
        });
        if !changes.is_empty() {
            let stale = Stale::from(changes);
            cache.drop_stale(&stale);
            streams.recheck_stale(&stale);
        }
        Ok((news.cursor, news.newest_key))
    }
}

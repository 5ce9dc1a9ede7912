//! Ends WebSockets and long responses when their credential loses access.
//!
//! The verifier does the checking, and a stream only waits for the result. A stream whose client has stopped
//! reading is not polled, so any work of its own would stall while holding a database connection.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::cache::{IdentityCache, Stale};
use super::identity::{Identity, Principal};
use super::lease::Lease;
use super::lookup::Lookup;
use crate::engine::context::Context;
use crate::model::error::Result;
use crate::model::secret::Digest;

/// How often the feed and the clock are checked while streams are open.
const TICK: Duration = Duration::from_millis(150);

/// A stream that a change may concern is ended unless it is cleared this soon. With the tick it stays under a second.
const RECHECK_PATIENCE: Duration = Duration::from_millis(800);

struct Watcher {
    identity: Arc<Identity>,
    expires_at: AtomicI64,
    ended: Notify,
}

impl Watcher {
    /// `current` is what the credential stands for now, if it is known to stand for anything.
    fn settle(&self, current: Option<&Identity>) {
        match current {
            Some(current) if current.keeps_all_of(&self.identity) => {
                // Rechecks can finish out of order, so the earlier end stands until it is reached.
                self.expires_at.fetch_min(current.streams_until().0, Ordering::Relaxed);
            }
            _ => self.ended.notify_one(),
        }
    }
}

pub struct Streams {
    context: Arc<Context>,
    lease: Arc<Lease>,
    cache: Arc<IdentityCache>,
    lookup: Arc<Lookup>,
    watchers: Mutex<HashMap<u64, Arc<Watcher>>>,
    next_id: AtomicU64,
    first_opened: Arc<Notify>,
}

impl Drop for Streams {
    fn drop(&mut self) {
        self.first_opened.notify_one();
    }
}

struct Registration<'a>(&'a Streams, u64);

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        self.0.watchers.lock().remove(&self.1);
    }
}

impl Streams {
    /// Starts the task that watches the clock and the lease, until the result is dropped.
    pub fn start(
        context: &Arc<Context>,
        lease: &Arc<Lease>,
        cache: &Arc<IdentityCache>,
        lookup: &Arc<Lookup>,
    ) -> Arc<Self> {
        let started = Arc::new(Self {
            context: context.clone(),
            lease: lease.clone(),
            cache: cache.clone(),
            lookup: lookup.clone(),
            watchers: Mutex::default(),
            next_id: AtomicU64::new(0),
            first_opened: Arc::default(),
        });
        let (streams, first_opened) = (Arc::downgrade(&started), started.first_opened.clone());
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(TICK).await;
                let Some(streams) = streams.upgrade() else { return };
                if streams.len() == 0 {
                    drop(streams);
                    first_opened.notified().await;
                    continue;
                }
                let blind = streams.lease.hold().await.is_err();
                let now = streams.context.now();
                let over = streams.select(|watcher| blind || watcher.expires_at.load(Ordering::Relaxed) <= now.0);
                let (renewable, over): (Vec<_>, Vec<_>) =
                    over.into_iter().partition(|watcher| !blind && watcher.identity.may_have_been_renewed(now));
                over.iter().for_each(|watcher| watcher.ended.notify_one());
                // The recheck brings the new end, or ends the stream.
                renewable.iter().for_each(|watcher| watcher.expires_at.store(i64::MAX, Ordering::Relaxed));
                streams.recheck(renewable);
            }
        });
        started
    }

    /// Resolves when the stream has to end.
    pub async fn watch(self: &Arc<Self>, principal: Principal) {
        let identity = principal.identity;
        let expires_at = AtomicI64::new(identity.streams_until().0);
        let watcher = Arc::new(Watcher { identity, expires_at, ended: Notify::new() });
        let _registration = self.register(watcher.clone());
        if self.cache.generation() != principal.generation {
            // A change came between the check and the registration, and may have been about this credential.
            self.recheck(vec![watcher.clone()]);
        }
        watcher.ended.notified().await;
    }

    pub fn recheck_stale(self: &Arc<Self>, stale: &Stale) {
        self.recheck(self.select(|watcher| stale.includes(&watcher.identity)));
    }

    fn recheck(self: &Arc<Self>, watchers: Vec<Arc<Watcher>>) {
        if watchers.is_empty() {
            return;
        }
        let (streams, deadline) = (self.clone(), Instant::now() + RECHECK_PATIENCE);
        tokio::spawn(async move {
            // Thousands of streams of one credential share one read.
            let mut found: HashMap<Digest, Option<Arc<Identity>>> = HashMap::new();
            for watcher in watchers {
                let digest = watcher.identity.token_digest;
                if !found.contains_key(&digest) && Instant::now() < deadline {
                    let current = timeout_at(deadline, streams.current(&watcher.identity)).await;
                    let is_live = |current: &Arc<Identity>| streams.context.now() < current.streams_until();
                    found.insert(digest, current.ok().and_then(Result::ok).filter(is_live));
                }
                watcher.settle(found.get(&digest).and_then(Option::as_deref));
            }
        });
    }

    pub async fn current(&self, known: &Arc<Identity>) -> Result<Arc<Identity>> {
        if known.credential.id().is_none() {
            return Ok(known.clone());
        }
        let generation = self.cache.generation();
        if let Some(cached) =
            self.cache.get(&known.token_digest).filter(|cached| self.context.now() < cached.streams_until())
        {
            return Ok(cached);
        }
        let current = self.lookup.reload_from_pool(known).await?;
        self.cache.fill(known.token_digest, Some(&current), generation);
        Ok(current)
    }

    fn register(&self, watcher: Arc<Watcher>) -> Registration<'_> {
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        let mut watchers = self.watchers.lock();
        watchers.insert(id, watcher);
        if watchers.len() == 1 {
            self.first_opened.notify_one();
        }
        Registration(self, id)
    }

    pub fn len(&self) -> usize {
        self.watchers.lock().len()
    }

    fn select(&self, wanted: impl Fn(&Watcher) -> bool) -> Vec<Arc<Watcher>> {
        self.watchers.lock().values().filter(|watcher| wanted(watcher)).cloned().collect()
    }
}

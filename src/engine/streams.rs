//! Ends WebSockets and long responses when their credential loses access.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};

use super::Engine;
use super::cache::Stale;
use super::identity::{Identity, Principal};
use crate::model::error::Result;

/// How often the feed and the clock are checked while streams are open.
const TICK: Duration = Duration::from_millis(150);

struct Watcher {
    identity: Arc<Identity>,
    expires_at: AtomicI64,
    ended: AtomicBool,
    wake: Notify,
}

pub struct Streams {
    watchers: Mutex<HashMap<u64, Arc<Watcher>>>,
    next_id: AtomicU64,
    first_opened: Arc<Notify>,
    /// Thousands of streams of one credential then share one read, through the cache.
    rechecking: Semaphore,
}

impl Default for Streams {
    fn default() -> Self {
        Self {
            watchers: Mutex::default(),
            next_id: AtomicU64::new(0),
            first_opened: Arc::default(),
            rechecking: Semaphore::new(2),
        }
    }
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

    pub fn recheck(&self, stale: &Stale) {
        self.watchers
            .lock()
            .values()
            .filter(|watcher| stale.includes(&watcher.identity))
            .for_each(|watcher| watcher.wake.notify_one());
    }

    fn end_where(&self, over: impl Fn(&Watcher) -> bool) {
        for watcher in self.watchers.lock().values().filter(|watcher| over(watcher)) {
            watcher.ended.store(true, Ordering::SeqCst);
            watcher.wake.notify_one();
        }
    }
}

impl Engine {
    /// Resolves once the principal is revoked, has expired or has lost any role, or once this process
    /// can no longer tell. A change that takes nothing away leaves it pending.
    pub async fn access_lost(self: Arc<Self>, principal: Principal) {
        let granted = principal.identity;
        let watcher = Arc::new(Watcher {
            expires_at: AtomicI64::new(granted.expires_at.0),
            identity: granted.clone(),
            ended: AtomicBool::new(false),
            wake: Notify::new(),
        });
        let _registration = self.streams.register(watcher.clone());
        if self.cache.generation() != principal.generation {
            // A change came between the check and the registration, and may have been about this credential.
            watcher.wake.notify_one();
        }
        loop {
            watcher.wake.notified().await;
            if watcher.ended.load(Ordering::SeqCst) {
                return;
            }
            match Box::pin(self.current(&granted)).await {
                Ok(current) if current.roles.covers(&granted.roles) && (granted.must_enrol || !current.must_enrol) => {
                    watcher.expires_at.store(current.expires_at.0, Ordering::Relaxed);
                }
                _ => return,
            }
        }
    }

    async fn current(&self, known: &Arc<Identity>) -> Result<Arc<Identity>> {
        if known.credential.id().is_none() {
            return Ok(known.clone());
        }
        let _turn = self.streams.rechecking.acquire().await;
        let generation = self.cache.generation();
        if let Some(cached) = self.cache.get(&known.token_digest) {
            return Ok(cached);
        }
        let current = self.reload(&mut self.store.read().await?, known).await?;
        self.cache.fill(known.token_digest, Some(&current), generation);
        Ok(current)
    }

    pub(super) fn start_stream_watch(self: &Arc<Self>) {
        let (engine, first_opened) = (Arc::downgrade(self), self.streams.first_opened.clone());
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(TICK).await;
                let Some(engine) = engine.upgrade() else { return };
                if engine.streams.len() == 0 {
                    drop(engine);
                    first_opened.notified().await;
                    continue;
                }
                let blind = engine.lease.hold().await.is_err();
                let now = engine.now();
                engine.streams.end_where(|watcher| blind || watcher.expires_at.load(Ordering::Relaxed) <= now.0);
            }
        });
    }
}

//! Where an app's name leads now. A new connection always looks the name up, but a busy one would stay for ever at an
//! address that the name has left.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use tokio::time::Instant;

const LOOK_EVERY: Duration = Duration::from_secs(1);

pub struct Whereabouts {
    name: String,
    /// `None` until a lookup has succeeded.
    addresses: ArcSwapOption<Vec<IpAddr>>,
    origin: Instant,
    /// Milliseconds after `origin`. It is the largest number while a lookup is under way.
    next_look: AtomicU64,
}

impl Whereabouts {
    pub fn new(name: &str) -> Arc<Self> {
        Arc::new(Self { name: name.into(), addresses: None.into(), origin: Instant::now(), next_look: 0.into() })
    }

    fn millis_after(&self, wait: Duration) -> u64 {
        u64::try_from((self.origin.elapsed() + wait).as_millis()).unwrap_or(u64::MAX)
    }

    /// It answers by the last lookup and never waits for the next, which it starts if one is due.
    pub fn include(self: &Arc<Self>, address: IpAddr) -> bool {
        let due = self.next_look.load(Relaxed);
        if self.millis_after(Duration::ZERO) >= due
            && self.next_look.compare_exchange(due, u64::MAX, Relaxed, Relaxed).is_ok()
        {
            tokio::spawn(self.clone().look());
        }
        self.addresses.load().as_ref().is_none_or(|addresses| addresses.contains(&address))
    }

    /// A failed lookup ends no connection: each of them reached the app, and may be the only way there.
    async fn look(self: Arc<Self>) {
        let found = tokio::net::lookup_host((&*self.name, 0)).await.ok();
        self.addresses.store(found.map(|found| Arc::new(found.map(|socket| socket.ip()).collect())));
        self.next_look.store(self.millis_after(LOOK_EVERY), Relaxed);
    }
}

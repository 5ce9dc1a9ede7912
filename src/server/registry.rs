//! The open connections, so that they can be asked to end: at shutdown, or when there are too many.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;

/// Connections that have yet to send a whole request. Each can hold 64 KiB of headers.
const MOST_SILENT: usize = 2048;

const SHED_AT_ONCE: usize = 16;

/// However fast others arrive, a connection has this long to show a credential before it can be cut.
const GRACE: Duration = Duration::from_secs(1);

struct Handle {
    opened_at: Instant,
    asked_to_end: Arc<Notify>,
    cut: Arc<Notify>,
}

/// Oldest first, and only those not yet asked to end.
type Group = BTreeMap<u64, Handle>;

#[derive(Default)]
struct Open {
    next_id: u64,
    count: usize,
    silent: Group,
    /// They have sent requests, but none that a credential or a trusted proxy's check got through.
    strangers: Group,
    admitted: Group,
    warned_at: Option<Instant>,
}

impl Open {
    /// Ends the oldest connections of the largest group, which is where a flood is. An admitted one may finish
    /// its request; a stranger may not, or a slow body or an unread answer would hold its place.
    /// Returns whether there is anything to wait for.
    fn shed(&mut self) -> bool {
        let mostly_silent = self.silent.len() >= self.strangers.len().max(self.admitted.len()).min(MOST_SILENT);
        let (group, may_finish) = if mostly_silent {
            (&mut self.silent, false)
        } else if self.strangers.len() >= self.admitted.len() {
            (&mut self.strangers, false)
        } else {
            (&mut self.admitted, true)
        };
        let found_any = !group.is_empty();
        for _ in 0..SHED_AT_ONCE {
            let Some(oldest) = group.first_entry().filter(|oldest| oldest.get().opened_at.elapsed() >= GRACE) else {
                break;
            };
            let handle = oldest.remove();
            handle.asked_to_end.notify_one();
            if !may_finish {
                handle.cut.notify_one();
            }
        }
        found_any
    }
}

#[derive(Default)]
pub struct Registry(Mutex<Open>);

pub struct Entry {
    registry: Arc<Registry>,
    id: u64,
    is_admitted: AtomicBool,
    pub asked_to_end: Arc<Notify>,
    cut: Arc<Notify>,
}

impl Registry {
    pub fn enter(self: &Arc<Self>) -> Entry {
        let (mut open, asked_to_end, cut) = (self.0.lock(), Arc::<Notify>::default(), Arc::<Notify>::default());
        let id = open.next_id;
        open.next_id += 1;
        open.count += 1;
        open.silent
            .insert(id, Handle { opened_at: Instant::now(), asked_to_end: asked_to_end.clone(), cut: cut.clone() });
        Entry { registry: self.clone(), id, is_admitted: AtomicBool::new(false), asked_to_end, cut }
    }

    pub fn is_crowded(&self) -> bool {
        self.0.lock().silent.len() >= MOST_SILENT
    }

    /// Returns once a connection has closed, or none is left to ask. New ones wait in the kernel's queue meanwhile.
    pub async fn make_room(&self, why: &str) {
        let before = {
            let mut open = self.0.lock();
            if open.warned_at.is_none_or(|at| at.elapsed() > Duration::from_secs(10)) {
                open.warned_at = Some(Instant::now());
                tracing::warn!(why, connections = open.count, "closing idle connections to make room");
            }
            open.count
        };
        loop {
            let worth_waiting = self.0.lock().shed();
            // The workers need a moment to close them.
            tokio::time::sleep(Duration::from_millis(2)).await;
            if !worth_waiting || self.0.lock().count < before {
                return;
            }
        }
    }

    pub async fn drain(&self) {
        {
            let open = self.0.lock();
            let all = [&open.silent, &open.strangers, &open.admitted].into_iter().flat_map(Group::values);
            all.for_each(|handle| handle.asked_to_end.notify_one());
        }
        while self.0.lock().count > 0 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

impl Entry {
    pub fn note_first_request(&self) {
        let mut open = self.registry.0.lock();
        if let Some(handle) = open.silent.remove(&self.id) {
            open.strangers.insert(self.id, handle);
        }
    }

    /// From now on this connection is never cut in the middle of a request.
    pub fn note_credential(&self) {
        if !self.is_admitted.load(Ordering::Relaxed) {
            self.is_admitted.store(true, Ordering::Relaxed);
            let mut open = self.registry.0.lock();
            if let Some(handle) = open.strangers.remove(&self.id) {
                open.admitted.insert(self.id, handle);
            }
        }
    }

    /// Waits for the last request of a connection that was asked to end, unless it is to be cut.
    pub async fn let_finish(&self, connection: impl Future) {
        tokio::select! {
            biased;
            _ = connection => {}
            () = self.cut.notified() => {}
        }
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let mut open = self.registry.0.lock();
        open.count -= 1;
        open.silent.remove(&self.id);
        open.strangers.remove(&self.id);
        open.admitted.remove(&self.id);
    }
}

//! The open connections, so that they can be asked to end: at shutdown, or when there are too many.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;

/// Connections that have yet to send a whole request. Each can hold 64 KiB of headers.
const MOST_SILENT: usize = 2048;

const SHED_AT_ONCE: usize = 16;

#[derive(Default)]
struct Open {
    next_id: u64,
    count: usize,
    /// Oldest first, and only those not yet asked to end.
    silent: BTreeMap<u64, Arc<Notify>>,
    speaking: BTreeMap<u64, Arc<Notify>>,
    warned_at: Option<Instant>,
}

#[derive(Default)]
pub struct Registry(Mutex<Open>);

pub struct Entry {
    registry: Arc<Registry>,
    id: u64,
    pub asked_to_end: Arc<Notify>,
}

impl Registry {
    pub fn enter(self: &Arc<Self>) -> Entry {
        let (mut open, asked_to_end) = (self.0.lock(), Arc::<Notify>::default());
        let id = open.next_id;
        open.next_id += 1;
        open.count += 1;
        open.silent.insert(id, asked_to_end.clone());
        Entry { registry: self.clone(), id, asked_to_end }
    }

    pub fn is_crowded(&self) -> bool {
        self.0.lock().silent.len() >= MOST_SILENT
    }

    /// Ends the oldest silent connections, but not the newest half, whose requests may be on their way.
    /// If those are too few, old connections are asked to end after their current request.
    pub async fn make_room(&self, why: &str) {
        {
            let mut open = self.0.lock();
            if open.warned_at.is_none_or(|at| at.elapsed() > Duration::from_secs(10)) {
                open.warned_at = Some(Instant::now());
                tracing::warn!(why, connections = open.count, "closing idle connections to make room");
            }
            let silent = (open.silent.len() / 2).min(SHED_AT_ONCE);
            for number in 0..SHED_AT_ONCE {
                let oldest = if number < silent { open.silent.pop_first() } else { open.speaking.pop_first() };
                oldest.into_iter().for_each(|(_, asked_to_end)| asked_to_end.notify_one());
            }
        }
        // The workers need a moment to close them.
        tokio::time::sleep(Duration::from_millis(1)).await;
    }

    pub async fn drain(&self) {
        {
            let open = self.0.lock();
            open.silent.values().chain(open.speaking.values()).for_each(|asked_to_end| asked_to_end.notify_one());
        }
        while self.0.lock().count > 0 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

impl Entry {
    pub fn note_first_request(&self) {
        let mut open = self.registry.0.lock();
        if let Some(asked_to_end) = open.silent.remove(&self.id) {
            open.speaking.insert(self.id, asked_to_end);
        }
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let mut open = self.registry.0.lock();
        open.count -= 1;
        open.silent.remove(&self.id);
        open.speaking.remove(&self.id);
    }
}

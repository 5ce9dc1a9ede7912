//! The open connections, so that they can be asked to end: at shutdown, or when they are too many or too large.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::load::{Budget, Load};
use crate::model::forwarding::Bucket;

/// Connections that have yet to send a whole request. Each can hold 64 KiB of headers.
const MOST_SILENT: usize = 2048;

const SHED_AT_ONCE: usize = 16;

/// However fast others arrive, a connection has this long to show a credential before it can be cut.
const GRACE: Duration = Duration::from_secs(1);

/// Addresses, or networks, whose loads differ by less than this are treated alike.
const FAIR_SHARE: usize = 256 * 1024;

struct Handle {
    address: Bucket,
    load: Arc<Load>,
    /// It was asked to end for its size, and may finish what it is doing with the app.
    is_finishing: bool,
    opened_at: Instant,
    asked_to_end: Arc<Notify>,
    cut: Arc<Notify>,
}

/// A stranger's connection that could be ended to keep the budget.
struct Candidate {
    id: u64,
    address: Bucket,
    bytes: usize,
    /// It has yet to get an answer that it came for.
    is_waiting: bool,
}

/// Those of the address that holds most come first, and then those of the network that does. Among equals, the
/// answered go before the waiting, and the old before the new. By age alone, a flood that reconnects would soon
/// leave a login as the oldest.
fn in_order_of_ending(mut candidates: Vec<Candidate>) -> impl Iterator<Item = Candidate> {
    candidates.sort_unstable_by_key(|candidate| Reverse((candidate.is_waiting, candidate.id)));
    let (mut addresses, mut networks) = (HashMap::new(), HashMap::new());
    let rank = |candidate: Candidate| {
        let share = |held: &mut HashMap<Bucket, usize>, bucket| {
            *held.entry(bucket).and_modify(|sum| *sum += candidate.bytes).or_insert(candidate.bytes) / FAIR_SHARE
        };
        ((share(&mut addresses, candidate.address), share(&mut networks, candidate.address.network())), candidate)
    };
    let mut ranked: Vec<_> = candidates.into_iter().map(rank).collect();
    ranked.sort_by_key(|(shares, _)| *shares);
    ranked.into_iter().rev().map(|(_, candidate)| candidate)
}

/// Oldest first, and without those that were shed.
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

    /// Ends strangers' connections until the rest fit the budget. One that is with the app may finish.
    /// Returns whether any had to go.
    fn keep_budget(&mut self, budget: &Budget) -> bool {
        let counts = |handle: &Handle| {
            let is_leaving = handle.is_finishing && handle.load.is_with_app();
            handle.load.draws_on(budget) && !is_leaving && !handle.load.is_being_judged()
        };
        let counted = self.silent.iter().chain(&self.strangers).filter(|(_, handle)| counts(handle));
        let candidate = |(id, handle): (&u64, &Handle)| Candidate {
            id: *id,
            address: handle.address,
            bytes: handle.load.bytes(),
            is_waiting: handle.load.has_call_under_way() || self.silent.contains_key(id),
        };
        let candidates: Vec<_> = counted.map(candidate).filter(|candidate| candidate.bytes > 0).collect();
        let mut total: usize = candidates.iter().map(|candidate| candidate.bytes).sum();
        if total <= budget.bytes {
            return false;
        }
        for Candidate { id, bytes, .. } in in_order_of_ending(candidates) {
            if total <= budget.bytes / 4 * 3 {
                break;
            }
            total -= bytes;
            let group = if self.silent.contains_key(&id) { &mut self.silent } else { &mut self.strangers };
            let Some(handle) = group.get_mut(&id) else { continue };
            handle.is_finishing = true;
            handle.asked_to_end.notify_one();
            if !handle.load.is_with_app() {
                handle.cut.notify_one();
                group.remove(&id);
            }
        }
        true
    }

    fn warn(&mut self, why: &str) {
        if self.warned_at.is_none_or(|at| at.elapsed() > Duration::from_secs(10)) {
            self.warned_at = Some(Instant::now());
            tracing::warn!(why, connections = self.count, "closing idle connections to make room");
        }
    }
}

#[derive(Default)]
pub struct Registry(Mutex<Open>);

pub struct Entry {
    registry: Arc<Registry>,
    id: u64,
    pub load: Arc<Load>,
    pub asked_to_end: Arc<Notify>,
    cut: Arc<Notify>,
}

impl Registry {
    pub fn enter(self: &Arc<Self>, address: IpAddr, budget: &Arc<Budget>) -> Entry {
        let (mut open, asked_to_end, cut) = (self.0.lock(), Arc::<Notify>::default(), Arc::<Notify>::default());
        let id = open.next_id;
        open.next_id += 1;
        open.count += 1;
        let load = Arc::new(Load::new(budget));
        let handle = Handle {
            address: Bucket::of(address),
            load: load.clone(),
            is_finishing: false,
            opened_at: Instant::now(),
            asked_to_end: asked_to_end.clone(),
            cut: cut.clone(),
        };
        open.silent.insert(id, handle);
        Entry { registry: self.clone(), id, load, asked_to_end, cut }
    }

    pub fn keep_budget(&self, budget: &Budget) {
        let mut open = self.0.lock();
        if open.keep_budget(budget) {
            open.warn("connections without a credential hold too much memory");
        }
    }

    pub fn is_crowded(&self) -> bool {
        self.0.lock().silent.len() >= MOST_SILENT
    }

    /// Returns once a connection has closed, or none is left to ask. New ones wait in the kernel's queue meanwhile.
    pub async fn make_room(&self, why: &str) {
        let before = {
            let mut open = self.0.lock();
            open.warn(why);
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

    /// A proxy's connections are not all one visitor's, so each counts toward the one that it last carried.
    pub fn note_visitor(&self, address: IpAddr) {
        let Open { silent, strangers, .. } = &mut *self.registry.0.lock();
        if let Some(handle) = strangers.get_mut(&self.id).or(silent.get_mut(&self.id)) {
            handle.address = Bucket::of(address);
        }
    }

    /// From now on this connection is never cut in the middle of a request.
    pub fn note_credential(&self) {
        if !self.load.is_exempt() {
            self.load.exempt();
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
        // The socket lives on if it has become a WebSocket.
        self.load.exempt();
        let mut open = self.registry.0.lock();
        open.count -= 1;
        open.silent.remove(&self.id);
        open.strangers.remove(&self.id);
        open.admitted.remove(&self.id);
    }
}

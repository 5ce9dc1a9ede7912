//! A queue for each address, so that one address puts only a few pieces of work ahead of anyone else's.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::model::forwarding::Bucket;

/// An address has an entry only while it holds a turn or waits for one.
type Queues = Arc<Mutex<HashMap<Bucket, Arc<Semaphore>>>>;

pub struct Turns {
    at_once: usize,
    queues: Queues,
}

pub struct Turn {
    queues: Queues,
    address: Bucket,
    held: Option<OwnedSemaphorePermit>,
}

impl Turns {
    pub fn new(at_once: usize) -> Self {
        Self { at_once, queues: Queues::default() }
    }

    /// How many hold a turn of this address or wait for one.
    pub fn length(&self, address: Bucket) -> usize {
        self.queues.lock().get(&address).map_or(0, |queue| Arc::strong_count(queue) - 1)
    }

    pub async fn take(&self, address: Bucket) -> Turn {
        let mut turn = Turn { queues: self.queues.clone(), address, held: None };
        let queue = self.queues.lock().entry(address).or_insert_with(|| Semaphore::new(self.at_once).into()).clone();
        turn.held = queue.acquire_owned().await.ok();
        turn
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.held = None;
        let mut queues = self.queues.lock();
        if queues.get(&self.address).is_some_and(|queue| Arc::strong_count(queue) == 1) {
            queues.remove(&self.address);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn an_address_waits_only_for_itself_and_leaves_nothing_behind() {
        let turns = Turns::new(2);
        let [busy, other] = ["192.0.2.1", "192.0.2.2"].map(|address| Bucket::parse(address).unwrap());
        let held = [turns.take(busy).await, turns.take(busy).await];
        let mut third = Box::pin(turns.take(busy));
        assert!(third.as_mut().now_or_never().is_none());
        assert!(turns.take(other).now_or_never().is_some());
        assert_eq!((turns.length(busy), turns.length(other)), (3, 0));
        drop(held);
        drop(third);
        assert!(turns.queues.lock().is_empty());
    }
}

//! Tokens that miss the cache at the same time are looked for in one query.
//!
//! The trip to the database costs far more than the row, and after a restart every key in use misses. It also
//! keeps made-up tokens away from the connection pool: however many there are, they hold two connections.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::runtime::{self, Handle};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use crate::model::error::{Error, Result};
use crate::model::record::Key;
use crate::model::secret::Digest;
use crate::store::ReadOnly;
use crate::store::keys::MOST_DIGESTS;

/// With two, one connection that has fallen silent does not hold up every read.
const QUERIES_AT_ONCE: usize = 2;

/// Enough to fill every query.
pub const READS_AT_ONCE: usize = MOST_DIGESTS * QUERIES_AT_ONCE;

pub struct Found {
    pub key: Option<Key>,
    pub is_session: bool,
}

struct Wanted {
    digest: Digest,
    may_be_session: bool,
    answer: oneshot::Sender<Result<Found>>,
    /// Held here and not by the caller, so that reads whose callers have left cannot pile up.
    _place: OwnedSemaphorePermit,
}

/// `None` once its query has begun.
type Batch = Mutex<Option<Vec<Wanted>>>;

pub struct KeyReads {
    /// The batch that the next read on each runtime joins, so that none waits for a thread that is busy or has stopped.
    /// Its task owns it.
    open: Mutex<Vec<(runtime::Id, Weak<Batch>)>>,
    places: Arc<Semaphore>,
    queries: Arc<Semaphore>,
    /// A task holds the store only while it reads, so that dropping the engine closes the database there and then.
    store: Arc<ReadOnly>,
}

impl KeyReads {
    pub fn new(store: ReadOnly) -> Self {
        // As many may wait as are being read.
        let [places, queries] = [2 * READS_AT_ONCE, QUERIES_AT_ONCE].map(Semaphore::new).map(Arc::new);
        Self { open: Mutex::default(), places, queries, store: Arc::new(store) }
    }

    /// The read begins after this call does, so it sees every change that came before.
    pub async fn read(&self, digest: Digest, may_be_session: bool) -> Result<Found> {
        let (answer, answered) = oneshot::channel();
        let _place = self.places.clone().acquire_owned().await.map_err(Error::internal)?;
        self.join(Wanted { digest, may_be_session, answer, _place });
        answered.await.map_err(Error::internal)?
    }

    fn join(&self, wanted: Wanted) {
        let (here, mut open) = (Handle::current().id(), self.open.lock());
        if let Some(batch) = open.iter().find(|(runtime, _)| *runtime == here).and_then(|(_, batch)| batch.upgrade())
            && let Some(others) = batch.lock().as_mut().filter(|others| others.len() < MOST_DIGESTS)
        {
            return others.push(wanted);
        }
        let batch = Arc::new(Mutex::new(Some(vec![wanted])));
        open.retain(|(runtime, batch)| *runtime != here && batch.strong_count() > 0);
        open.push((here, Arc::downgrade(&batch)));
        let (queries, store) = (self.queries.clone(), Arc::downgrade(&self.store));
        // On the caller's own thread, behind the requests that arrived with this one. They join the batch meanwhile,
        // and their answers cross no thread.
        tokio::spawn(async move {
            let _query = queries.acquire().await;
            let batch = batch.lock().take();
            if let Some((store, batch)) = store.upgrade().zip(batch) {
                answer_together(&store, batch).await;
            }
        });
    }
}

async fn answer_together(store: &ReadOnly, mut batch: Vec<Wanted>) {
    batch.retain(|wanted| !wanted.answer.is_closed());
    if batch.is_empty() {
        return;
    }
    let found = read_together(store, &batch).await;
    for Wanted { digest, answer, .. } in batch {
        let own = |(keys, sessions): &(Vec<Key>, Vec<Digest>)| Found {
            key: keys.iter().find(|key| key.digest == digest).cloned(),
            is_session: sessions.contains(&digest),
        };
        let _ = answer.send(found.as_ref().map(own).map_err(Error::clone));
    }
}

async fn read_together(store: &ReadOnly, batch: &[Wanted]) -> Result<(Vec<Key>, Vec<Digest>)> {
    let mut db = store.read().await?;
    let keys = db.keys_by_digest(&batch.iter().map(|wanted| wanted.digest).collect::<Vec<_>>()).await?;
    let may_be_session = |wanted: &&Wanted| wanted.may_be_session && keys.iter().all(|key| key.digest != wanted.digest);
    let others: Vec<Digest> = batch.iter().filter(may_be_session).map(|wanted| wanted.digest).collect();
    let sessions = if others.is_empty() { Vec::new() } else { db.session_digests_among(&others).await? };
    Ok((keys, sessions))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures_util::FutureExt;

    use super::*;
    use crate::engine::fixture;

    #[tokio::test]
    async fn a_read_does_not_wait_for_a_runtime_that_has_stopped() {
        let (engine, _folder) = fixture::engine().await;
        let reads = KeyReads::new(ReadOnly::of(&engine.store));
        let stopped = runtime::Builder::new_current_thread().build().unwrap();
        let entered = stopped.enter();
        assert!(reads.read(Digest::of("first"), false).now_or_never().is_none());
        drop(entered);

        let second = tokio::time::timeout(Duration::from_secs(20), reads.read(Digest::of("second"), false)).await;
        stopped.shutdown_background();
        assert!(second.unwrap().unwrap().key.is_none());
    }
}

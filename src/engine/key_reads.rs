//! Keys that miss the cache at the same time are read in one query.
//!
//! The trip to the database costs far more than the row, and after a restart every key in use misses.

use std::sync::Arc;

use tokio::sync::{Semaphore, mpsc, oneshot};

use super::Engine;
use crate::model::error::{Error, Result};
use crate::model::record::Key;
use crate::model::secret::Digest;
use crate::store::keys::MOST_DIGESTS;

/// With two, one connection that has fallen silent does not hold up every read.
const QUERIES_AT_ONCE: usize = 2;

pub struct Wanted(Digest, oneshot::Sender<Result<Option<Key>>>);

pub fn queue() -> (mpsc::Sender<Wanted>, mpsc::Receiver<Wanted>) {
    mpsc::channel(MOST_DIGESTS * QUERIES_AT_ONCE)
}

impl Engine {
    /// The read begins after this call does, so it sees every change that came before.
    pub(super) async fn read_key(&self, digest: Digest) -> Result<Option<Key>> {
        let (answer, answered) = oneshot::channel();
        self.wanted_keys.send(Wanted(digest, answer)).await.map_err(Error::internal)?;
        answered.await.map_err(Error::internal)?
    }

    pub(super) fn start_key_reads(self: &Arc<Self>, mut queue: mpsc::Receiver<Wanted>) {
        let (engine, queries) = (Arc::downgrade(self), Arc::new(Semaphore::new(QUERIES_AT_ONCE)));
        tokio::spawn(async move {
            while let Ok(permit) = queries.clone().acquire_owned().await {
                let mut batch = Vec::new();
                queue.recv_many(&mut batch, MOST_DIGESTS).await;
                let Some(engine) = engine.upgrade().filter(|_| !batch.is_empty()) else { return };
                tokio::spawn(async move {
                    engine.answer_together(batch).await;
                    drop(permit);
                });
            }
        });
    }

    async fn answer_together(&self, batch: Vec<Wanted>) {
        let digests: Vec<Digest> = batch.iter().map(|Wanted(digest, _)| *digest).collect();
        let found = async { self.store.read().await?.keys_by_digest(&digests).await }.await;
        for Wanted(digest, answer) in batch {
            let own = |keys: &Vec<Key>| keys.iter().find(|key| key.digest == digest).cloned();
            let _ = answer.send(found.as_ref().map(own).map_err(Error::clone));
        }
    }
}

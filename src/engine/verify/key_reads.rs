//! Tokens that miss the cache at the same time are looked for in one query.
//!
//! The trip to the database costs far more than the row, and after a restart every key in use misses. It also
//! keeps made-up tokens away from the connection pool: however many there are, they hold two connections.

use std::sync::Arc;

use tokio::sync::{Semaphore, mpsc, oneshot};

use crate::engine::Engine;
use crate::engine::limits::turns::Turns;
use crate::model::error::{Error, Result};
use crate::model::record::Key;
use crate::model::secret::Digest;
use crate::store::keys::MOST_DIGESTS;

/// With two, one connection that has fallen silent does not hold up every read.
const QUERIES_AT_ONCE: usize = 2;

/// What one address may have under way, so that another address waits behind little.
pub struct ColdTurns {
    /// Enough to fill every query.
    pub batched: Turns,
    /// For the reads that follow, one token at a time, once a token is known to be or to have been ours.
    pub single: Turns,
}

impl Default for ColdTurns {
    fn default() -> Self {
        Self { batched: Turns::new(MOST_DIGESTS * QUERIES_AT_ONCE), single: Turns::new(8) }
    }
}

pub struct Found {
    pub key: Option<Key>,
    pub is_session: bool,
}

pub struct Wanted {
    digest: Digest,
    may_be_session: bool,
    answer: oneshot::Sender<Result<Found>>,
}

pub fn queue() -> (mpsc::Sender<Wanted>, mpsc::Receiver<Wanted>) {
    mpsc::channel(MOST_DIGESTS * QUERIES_AT_ONCE)
}

impl Engine {
    /// The read begins after this call does, so it sees every change that came before.
    pub(in crate::engine) async fn read_digest(&self, digest: Digest, may_be_session: bool) -> Result<Found> {
        let (answer, answered) = oneshot::channel();
        self.wanted_keys.send(Wanted { digest, may_be_session, answer }).await.map_err(Error::internal)?;
        answered.await.map_err(Error::internal)?
    }

    pub(in crate::engine) fn start_key_reads(self: &Arc<Self>, mut queue: mpsc::Receiver<Wanted>) {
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

    async fn answer_together(&self, mut batch: Vec<Wanted>) {
        batch.retain(|wanted| !wanted.answer.is_closed());
        if batch.is_empty() {
            return;
        }
        let found = self.read_together(&batch).await;
        for Wanted { digest, answer, .. } in batch {
            let own = |(keys, sessions): &(Vec<Key>, Vec<Digest>)| Found {
                key: keys.iter().find(|key| key.digest == digest).cloned(),
                is_session: sessions.contains(&digest),
            };
            let _ = answer.send(found.as_ref().map(own).map_err(Error::clone));
        }
    }

    async fn read_together(&self, batch: &[Wanted]) -> Result<(Vec<Key>, Vec<Digest>)> {
        let mut db = self.store.read().await?;
        let keys = db.keys_by_digest(&batch.iter().map(|wanted| wanted.digest).collect::<Vec<_>>()).await?;
        let may_be_session =
            |wanted: &&Wanted| wanted.may_be_session && keys.iter().all(|key| key.digest != wanted.digest);
        let others: Vec<Digest> = batch.iter().filter(may_be_session).map(|wanted| wanted.digest).collect();
        let sessions = if others.is_empty() { Vec::new() } else { db.session_digests_among(&others).await? };
        Ok((keys, sessions))
    }
}

//! Tokens that miss the cache at the same time are looked for in one query.
//!
//! The trip to the database costs far more than the row, and after a restart every key in use misses. It also
//! keeps made-up tokens away from the connection pool: however many there are, they hold two connections.

use std::sync::Arc;

use tokio::sync::{Semaphore, mpsc, oneshot};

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
}

pub struct KeyReads {
    queue: mpsc::Sender<Wanted>,
    /// The task holds the store only while it reads, so that dropping the engine closes the database there and then.
    _store: Arc<ReadOnly>,
}

impl KeyReads {
    /// The task that this starts ends when the result is dropped.
    pub fn start(store: ReadOnly) -> Self {
        let (sender, mut queue) = mpsc::channel(READS_AT_ONCE);
        let queries = Arc::new(Semaphore::new(QUERIES_AT_ONCE));
        let kept = Arc::new(store);
        let store = Arc::downgrade(&kept);
        tokio::spawn(async move {
            while let Ok(permit) = queries.clone().acquire_owned().await {
                let mut batch = Vec::new();
                queue.recv_many(&mut batch, MOST_DIGESTS).await;
                let Some(store) = store.upgrade().filter(|_| !batch.is_empty()) else { return };
                tokio::spawn(async move {
                    answer_together(&store, batch).await;
                    drop(permit);
                });
            }
        });
        Self { queue: sender, _store: kept }
    }

    /// The read begins after this call does, so it sees every change that came before.
    pub async fn read(&self, digest: Digest, may_be_session: bool) -> Result<Found> {
        let (answer, answered) = oneshot::channel();
        self.queue.send(Wanted { digest, may_be_session, answer }).await.map_err(Error::internal)?;
        answered.await.map_err(Error::internal)?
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

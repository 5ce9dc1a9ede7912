//! The one task that stores queued failures, in batches, and tells each waiting request its verdict.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::counting::{count_failed_login, lock_out};
use crate::engine::limits::{Failures, Kind, LoginLockout, Queued, refuse_if_out_of_tries};
use crate::engine::verify::wait_out_lease;
use crate::engine::write::{Actor, Database, Write};
use crate::model::error::{Code, Result};
use crate::model::record::Outcome;
use crate::store::attempts::Purpose;

const BATCH: usize = 32;

const SHORTEST_REST: Duration = Duration::from_millis(5);
const LONGEST_REST: Duration = Duration::from_millis(100);
const REST_AFTER_ERROR: Duration = Duration::from_secs(1);

pub struct FailureWriter {
    database: Arc<Database>,
    failures: Arc<Failures>,
    lockout: Arc<LoginLockout>,
}

impl FailureWriter {
    /// The task ends when the result is dropped.
    pub fn start(database: &Arc<Database>, failures: &Arc<Failures>, lockout: &Arc<LoginLockout>) -> Arc<Self> {
        let started =
            Arc::new(Self { database: database.clone(), failures: failures.clone(), lockout: lockout.clone() });
        let (writer, wake) = (Arc::downgrade(&started), failures.wakeups());
        tokio::spawn(async move {
            loop {
                wake.notified().await;
                let Some(writer) = writer.upgrade() else { return };
                let began = Instant::now();
                // Resting for as long as the batch took leaves the lock free at least half of the time.
                let rest = match writer.store_batch().await {
                    Ok(()) => began.elapsed().clamp(SHORTEST_REST, LONGEST_REST),
                    Err(error) => {
                        tracing::warn!(cause = error.cause(), "cannot store failed attempts; counting them in memory");
                        REST_AFTER_ERROR
                    }
                };
                if !writer.failures.is_empty() {
                    wake.notify_one();
                }
                drop(writer);
                sleep(rest).await;
            }
        });
        started
    }

    async fn store_batch(&self) -> Result<()> {
        if self.failures.is_empty() {
            return Ok(());
        }
        let mut write = self.database.begin(&Actor::server()).await?;
        let batch = self.failures.next_batch(BATCH);
        let mut errors = Vec::new();
        for queued in &batch {
            errors.push(match self.store(&mut write, queued).await {
                Ok(()) => queued.error.clone(),
                Err(error) if error.kind() == Code::LockedOut => error,
                Err(error) => return Err(error),
            });
        }
        let has_announced = write.commit_without_waiting().await?;
        let verdicts: Vec<_> = batch.into_iter().map(|queued| self.failures.remove(&queued)).collect();
        if has_announced {
            wait_out_lease().await;
        }
        for (verdict, error) in verdicts.into_iter().zip(errors) {
            let _ = verdict.map(|verdict| verdict.send(error));
        }
        Ok(())
    }

    /// Refuses a guess that another node's have overtaken: its address had no tries left.
    async fn store(&self, write: &mut Write<'_>, queued: &Queued) -> Result<()> {
        let (context, address) = (write.context, queued.address);
        (write.author, write.now) = (queued.author.clone(), queued.at);
        match queued.kind() {
            Kind::Login => {
                self.lockout.refuse_if_lockout_is_stored(&mut write.tx, address).await?;
                count_failed_login(write, address, &queued.account).await?;
            }
            Kind::LastGuess => {
                return lock_out(write, address, queued.at + context.settings.lockout, "wrong keys").await;
            }
            Kind::Pairing => {
                refuse_if_out_of_tries(&mut write.tx, address, &[], context.now()).await?;
                write.tx.add_failure(Purpose::Pairing, address, "", write.now).await?;
            }
            Kind::Note => {}
        }
        write.record(queued.name.as_deref(), queued.action, Outcome::Failure, "", &queued.error.cause()).await
    }
}

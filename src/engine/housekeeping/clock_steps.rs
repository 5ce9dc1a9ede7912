//! Recovering from a clock that was ahead and has been corrected.

use std::sync::Arc;
use std::time::Duration;

use crate::engine::context::Context;
use crate::model::error::Result;
use crate::model::time::Timestamp;
use crate::store::Store;
use crate::store::feed::Change;
use crate::store::future_stamps::Stamp;

const TICK: Duration = Duration::from_millis(250);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(10);

pub struct ClockWatch {
    pub context: Arc<Context>,
    pub store: Arc<Store>,
}

impl ClockWatch {
    /// Mends what is stored whenever the time of day steps back.
    pub fn start(self: &Arc<Self>) {
        let watch = Arc::downgrade(self);
        tokio::spawn(async move {
            let mut last_seen = None;
            while let Some(watch) = watch.upgrade() {
                let checked = watch.check_clock(last_seen).await.ok();
                last_seen = checked.or(last_seen);
                drop(watch);
                tokio::time::sleep(if checked.is_some() { TICK } else { PAUSE_AFTER_FAILURE }).await;
            }
        });
    }

    /// Returns the present. A clock is often corrected by a restart, so at first the audit log says what time it was.
    async fn check_clock(&self, last_seen: Option<Timestamp>) -> Result<Timestamp> {
        let last_seen = match last_seen {
            Some(time) => time,
            None => self.store.read().await?.latest_recorded_time().await?,
        };
        let now = self.context.now();
        if last_seen.is_ahead_of(now) {
            self.mend_future_stamps().await?;
        }
        Ok(now)
    }

    async fn mend_future_stamps(&self) -> Result<()> {
        let mut wrong = Vec::new();
        let mut db = self.store.read().await?;
        for stamp in Stamp::all(self.context.now(), &self.context.settings) {
            if db.has_future(&stamp).await? {
                wrong.push(stamp);
            }
        }
        drop(db);
        if wrong.is_empty() {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        for stamp in &wrong {
            tx.mend(stamp).await?;
        }
        // Every process holds the lockouts in memory too.
        tx.append_change(&Change::Everything, self.context.now()).await?;
        tx.commit().await?;
        tracing::warn!("some stored times lay in the future, as after a clock is set back; they have been corrected");
        Ok(())
    }
}

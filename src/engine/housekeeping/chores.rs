//! The periodic work of a serving process.

use std::sync::Arc;
use std::time::Duration;

use crate::engine::Engine;
use crate::engine::keys::pairing;
use crate::model::error::Result;

/// The most last-use times written a second. More wait their turn, so this work stays small under any load.
pub const USES_PER_FLUSH: usize = 1000;

impl Engine {
    pub fn start_housekeeping(self: &Arc<Self>) {
        self.start_clock_watch();
        let sweep_every = self.settings.audit_retention.as_secs().clamp(1, 60);
        let engine = Arc::downgrade(self);
        tokio::spawn(async move {
            for second in 1u64.. {
                tokio::time::sleep(Duration::from_secs(1)).await;
                let Some(engine) = engine.upgrade() else { return };
                engine.traffic.sample(engine.now());
                engine.flush_usage(USES_PER_FLUSH).await;
                if second % sweep_every == 0
                    && let Err(error) = engine.sweep().await
                {
                    tracing::warn!(cause = error.cause(), "cannot sweep expired records");
                }
            }
        });
    }

    /// Deletes expired sessions, tokens, codes, counters and audit entries.
    pub(in crate::engine) async fn sweep(&self) -> Result<()> {
        let now = self.now();
        self.budgets.forget_idle(self.clock.steady());
        let mut tx = self.store.write().await?;
        tx.sweep(now, now - self.failure_memory().max(pairing::WINDOW), now - self.settings.audit_retention).await?;
        tx.commit().await
    }
}

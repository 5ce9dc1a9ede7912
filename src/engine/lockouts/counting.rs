//! Stores a failed login, and the lockout that it may begin.

use crate::engine::write::Write;
use crate::model::error::Result;
use crate::model::forwarding::Bucket;
use crate::model::record::Outcome;
use crate::model::time::Timestamp;
use crate::store::attempts::Purpose;
use crate::store::feed::Change;

pub async fn count_failed_login(write: &mut Write<'_>, address: Bucket, account: &str) -> Result<()> {
    let settings = &write.context.settings;
    if settings.max_attempts == 0 {
        return Ok(());
    }
    write.tx.add_failure(Purpose::Login, address, account, write.now).await?;
    let (failures, _) =
        write.tx.failures_from(Purpose::Login, address, write.now - write.context.failure_memory()).await?;
    // The count starts afresh after a lockout, even where the failures that led to it are still remembered.
    if failures % settings.max_attempts == 0 {
        lock_out(write, address, write.now + settings.lockout, "failed logins").await?;
    }
    Ok(())
}

pub async fn lock_out(write: &mut Write<'_>, address: Bucket, until: Timestamp, why: &str) -> Result<()> {
    tracing::warn!(%address, %until, why, "locked out");
    write.tx.lock_out(address, until).await?;
    write.record(None, "lockout.start", Outcome::Failure, &address.to_string(), why).await?;
    write.announce(Change::Lockout(address, until)).await
}

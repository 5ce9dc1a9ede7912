//! Listing lockouts, and lifting one.

use std::sync::Arc;

use crate::engine::limits::Failures;
use crate::engine::write::{Actor, Database, not_allowed};
use crate::model::error::{Code, Result};
use crate::model::forwarding::Bucket;
use crate::model::record::{Lockout, LockoutPaging, Page};
use crate::model::role::Role;
use crate::model::time::Timestamp;
use crate::store::attempts::Purpose;
use crate::store::feed::Change;

pub struct Lockouts {
    database: Arc<Database>,
    failures: Arc<Failures>,
}

impl Lockouts {
    pub(in crate::engine) fn new(database: &Arc<Database>, failures: &Arc<Failures>) -> Self {
        Self { database: database.clone(), failures: failures.clone() }
    }

    /// Those that end last come first.
    pub async fn list(&self, actor: &Actor, paging: &LockoutPaging) -> Result<Page<Lockout>> {
        actor.require(Role::Admin)?;
        self.failures.flush().await;
        self.database.read().await?.page_of_lockouts(self.database.now(), paging).await
    }

    /// Each time buys the address more guesses. So a person needs a recent password, and a key, which has none, can
    /// do it once for as long as a lockout lasts. The accounts that were guessed at keep their delay.
    pub async fn unlock(&self, actor: &Actor, address: &str) -> Result<()> {
        self.failures.flush().await;
        let mut write = self.database.begin(&actor.clone().needing_recent_password(true)).await?;
        write.actor.require(Role::Admin)?;
        let missing = || Code::NotFound.saying("That address is not locked out.");
        let address = Bucket::parse(address).ok_or_else(missing)?;
        let (lifted, _) =
            write.tx.failures_from(Purpose::Lifted, address, write.now - write.context.settings.lockout).await?;
        if !write.tx.unlock(address).await? {
            return Err(missing());
        }
        write.require_recent_password().await?;
        if lifted > 0 && write.actor_comes_from_a_program().await? {
            return Err(not_allowed(
                "That address was let back in a moment ago. A key, or an admin whom a key or token let in, cannot do so again yet.",
            ));
        }
        write.tx.add_failure(Purpose::Lifted, address, "", write.now).await?;
        write.audit("lockout.clear", &address.to_string(), "").await?;
        write.announce(Change::Lockout(address, Timestamp(0))).await?;
        write.commit().await
    }
}

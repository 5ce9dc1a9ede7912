//! Reading the audit log. Entries are written by [`crate::engine::write::transaction::Write`], in the transaction of their change.

use crate::engine::{Actor, Engine};
use crate::model::error::Result;
use crate::model::record::{AuditEntry, AuditFilter, Page, Paging};
use crate::model::role::Role;

impl Engine {
    pub async fn audit_log(&self, actor: &Actor, filter: &AuditFilter, paging: Paging) -> Result<Page<AuditEntry>> {
        actor.require(Role::Admin)?;
        self.flush_failures().await;
        self.store.read().await?.audit(filter, paging).await
    }
}

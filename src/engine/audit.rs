//! Reading the audit log. Each change writes its own entry, in its own transaction.

use std::sync::Arc;

use super::limits::Failures;
use super::write::{Actor, Database};
use crate::model::error::Result;
use crate::model::record::{AuditEntry, AuditFilter, Page, Paging};
use crate::model::role::Role;

pub struct AuditLog {
    database: Arc<Database>,
    failures: Arc<Failures>,
}

impl AuditLog {
    pub(in crate::engine) fn new(database: &Arc<Database>, failures: &Arc<Failures>) -> Self {
        Self { database: database.clone(), failures: failures.clone() }
    }

    pub async fn list(&self, actor: &Actor, filter: &AuditFilter, paging: Paging) -> Result<Page<AuditEntry>> {
        actor.require(Role::Admin)?;
        self.failures.flush().await;
        self.database.read().await?.audit(filter, paging).await
    }
}

//! The audit log.

use super::query::{Row, sql};
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::name::canonical;
use crate::model::record::{AuditEntry, AuditFilter, Outcome, Page, Paging};
use crate::model::time::Timestamp;

pub struct Event<'a> {
    pub at: Timestamp,
    pub actor: Option<&'a str>,
    pub credential: Option<&'a str>,
    pub action: &'static str,
    pub outcome: Outcome,
    pub target: Option<&'a str>,
    pub detail: Option<&'a str>,
    pub address: Option<String>,
}

fn read_entry(row: &mut Row) -> Result<AuditEntry> {
    let seq: i64 = row.next()?;
    Ok(AuditEntry {
        seq,
        id: seq.to_string(),
        outcome: if row.next::<Option<i64>>()?.is_some() { Outcome::Failure } else { Outcome::Success },
        at: row.next()?,
        actor: row.next()?,
        credential: row.next()?,
        action: row.next()?,
        target: row.next()?,
        detail: row.next()?,
        address: row.next()?,
    })
}

impl Db {
    pub async fn audit(&mut self, filter: &AuditFilter, paging: Paging) -> Result<Page<AuditEntry>> {
        let query =
            sql!("SELECT seq, failure_seq, at, actor, credential, action, target, detail, address FROM audit t")
                .then(match filter.outcome {
                    Some(Outcome::Success) => "WHERE failure_seq IS NULL",
                    Some(Outcome::Failure) => "WHERE failure_seq IS NOT NULL",
                    None => "WHERE 1 = 1",
                })
                .with_some("AND actor_key = ?", filter.actor.as_deref().map(canonical))
                .with_some(
                    "AND SUBSTR(action || '.', 1, LENGTH(?)) = ?",
                    filter.action.as_ref().map(|action| format!("{action}.")),
                )
                .with_some("AND LOWER(target) = LOWER(?)", filter.target.as_ref())
                .with_some("AND address = ?", filter.address.as_ref())
                .with_some("AND at >= ?", filter.since)
                .with_some("AND at < ?", filter.until);
        Ok(paging.page(self.all(query.paged(paging), read_entry).await?, |entry| entry.seq))
    }
}

impl Tx {
    /// Keeps only the newest `max_failures` failures, so that strangers cannot fill the disk
    /// or push out the record of real changes.
    pub async fn append_audit(&mut self, event: Event<'_>, max_failures: u32) -> Result<()> {
        let mut failure_seq = None;
        if event.outcome == Outcome::Failure {
            let next = self.number(sql!("SELECT MAX(failure_seq) FROM audit")).await? + 1;
            failure_seq = Some(next);
        }
        let insert = sql!(
            "INSERT INTO audit (seq, failure_seq, at, actor, actor_key, credential, action, target, detail, address) \
             VALUES ((SELECT COALESCE(MAX(seq), 0) + 1 FROM audit), $1, $2, $3, $4, $5, $6, $7, $8, $9)",
            failure_seq,
            event.at,
            event.actor,
            event.actor.map(canonical),
            event.credential,
            event.action,
            event.target,
            event.detail,
            event.address,
        );
        self.run(insert).await?;
        if let Some(newest) = failure_seq {
            self.run(sql!("DELETE FROM audit WHERE failure_seq <= $1", newest - i64::from(max_failures))).await?;
        }
        Ok(())
    }
}

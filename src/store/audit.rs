//! The audit log.

use super::query::{Row, sql};
use super::{Backend, Db, Tx};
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

/// A `LIKE` pattern that `target` fits in any letter case: its length and its digits. Most rows fail it, and that is
/// much quicker than lowering them. Beyond ASCII, the case can change the length.
fn outline(target: &str) -> Option<String> {
    // SQLite refuses a very long pattern.
    let is_plain = target.is_ascii() && target.len() <= 256;
    is_plain.then(|| target.chars().map(|c| if c.is_ascii_digit() { c } else { '_' }).collect())
}

impl Db {
    pub async fn audit(&mut self, filter: &AuditFilter, mut paging: Paging) -> Result<Page<AuditEntry>> {
        let mut first_row = None;
        if let (Backend::Sqlite, Some(since), Some(until)) = (self.backend, filter.since, filter.until) {
            let Some((first, last_seq)) = self.audit_stretch(since, until).await? else {
                return Ok(Page::whole(Vec::new()));
            };
            (first_row, paging.before) = (Some(first), paging.before.min(last_seq + 1));
        }
        let query =
            sql!("SELECT seq, failure_seq, at, actor, credential, action, target, detail, address FROM audit t")
                // SQLite would take an index for any condition that has one, and then sort all that it found.
                .then(if self.backend == Backend::Sqlite { "NOT INDEXED" } else { "" })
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
                .with_some("AND target LIKE ?", filter.target.as_deref().and_then(outline))
                // Without the subquery, PostgreSQL lowers the argument again for each row.
                .with_some("AND LOWER(target) = (SELECT LOWER(?))", filter.target.as_ref())
                .with_some("AND address = ?", filter.address.as_ref())
                .with_some("AND at >= ?", filter.since)
                .with_some("AND at < ?", filter.until)
                .with_some("AND t.rowid >= ?", first_row);
        Ok(paging.page(self.all(self.scan("audit", query, paging), read_entry).await?, |entry| entry.seq))
    }

    /// In SQLite, the `rowid` of the first entry of a time and the `seq` of its last. Entries of other times can lie
    /// between them, if the clock was set back.
    async fn audit_stretch(&mut self, since: Timestamp, until: Timestamp) -> Result<Option<(i64, i64)>> {
        let query = "SELECT ends.first_row, t.seq FROM (SELECT MIN(rowid) AS first_row, MAX(rowid) AS last_row \
                     FROM audit WHERE at >= $1 AND at < $2) ends JOIN audit t ON t.rowid = ends.last_row";
        self.first(sql!(query, since, until), |row| Ok((row.next()?, row.next()?))).await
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

//! Paging a large table under conditions that no index answers, so that a page may have to look at every row.

use super::query::{Query, sql};
use super::{Backend, Db};
use crate::model::error::Result;
use crate::model::record::Paging;

impl Db {
    /// As [`Query::paged`], where `t` is `table`.
    ///
    /// To SQLite `seq` is only an index, and going from there to each row takes twice as long as reading the table.
    /// The table's own order is the same: a new row gets both the highest `seq` and the highest `rowid`, and a backup
    /// lists rows by `seq`. A cursor stays a `seq`, which survives a restore.
    pub(super) fn scan(&self, table: &'static str, query: Query, paging: Paging) -> Query {
        match self.backend {
            Backend::Postgres => query.paged(paging),
            Backend::Sqlite => query
                .then("AND t.rowid <= (SELECT rowid FROM")
                .then(table)
                .with("WHERE seq < ? ORDER BY seq DESC LIMIT 1)", paging.before)
                .with("ORDER BY t.rowid DESC LIMIT ?", paging.limit + 1),
        }
    }

    /// As [`scan`](Self::scan), and only one user's rows if there is a `user_id`.
    pub(super) async fn scan_for(
        &mut self,
        user_id: Option<&str>,
        table: &'static str,
        query: Query,
        paging: Paging,
    ) -> Result<Query> {
        Ok(match user_id {
            None => self.scan(table, query, paging),
            // The plus keeps SQLite from the index.
            Some(id) if self.backend == Backend::Sqlite && self.holds_half(id, table).await? => {
                self.scan(table, query.with("AND +t.user_id = ?", id), paging)
            }
            Some(id) => query.with("AND t.user_id = ?", id).paged(paging),
        })
    }

    /// From there on the table is quicker to read than the user's index. PostgreSQL's statistics tell it so, but
    /// SQLite has none.
    async fn holds_half(&mut self, user_id: &str, table: &'static str) -> Result<bool> {
        let rows = sql!("SELECT 1 FROM").then(table).with("WHERE user_id = ? LIMIT 1 OFFSET COALESCE(", user_id);
        let span = rows.then("(SELECT MAX(seq) FROM").then(table).then(") - (SELECT MIN(seq) FROM").then(table);
        self.any(span.then("), 0) / 2")).await
    }
}

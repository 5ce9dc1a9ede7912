//! Paging a large table under conditions that no index answers, so that a page may have to look at every row.

use super::query::Query;
use super::{Backend, Db};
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
}

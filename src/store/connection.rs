//! A connection for reading, and a transaction for writing.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use futures_util::future::BoxFuture;
use sqlx::any::AnyRow;
use sqlx::pool::PoolConnection;
use sqlx::{Any, AnyConnection, AssertSqlSafe, Executor};
use tokio::sync::OwnedMutexGuard;

use super::Backend;
use super::query::{Query, Row};
use crate::model::error::{Code, Error, Result};

/// Longer than the wait for the write lock. It ends queries on a link that has gone silent.
const QUERY_TIMEOUT: Duration = Duration::from_secs(25);

pub fn store_error(error: sqlx::Error) -> Error {
    let cause = match &error {
        sqlx::Error::Database(database) => database.message().to_owned(),
        other => other.to_string(),
    };
    if cause.contains("disk is full") || cause.contains("No space left") {
        return Code::Unavailable
            .saying("The database's disk is full, so nothing was changed. Free some space and try again.")
            .because(cause);
    }
    Code::Unavailable.because(cause)
}

enum Link {
    Pooled(PoolConnection<Any>),
    Dedicated(AnyConnection),
}

pub struct Db {
    link: Option<Link>,
    pub(super) backend: Backend,
    /// Set while a query runs. If it is still set on drop, the connection's state is unknown.
    interrupted: bool,
    in_transaction: bool,
}

impl Db {
    pub(super) fn pooled(connection: PoolConnection<Any>, backend: Backend) -> Self {
        Self { link: Some(Link::Pooled(connection)), backend, interrupted: false, in_transaction: false }
    }

    pub(super) fn dedicated(connection: AnyConnection, backend: Backend) -> Self {
        Self { link: Some(Link::Dedicated(connection)), backend, interrupted: false, in_transaction: false }
    }

    async fn guarded<T>(
        &mut self,
        work: impl for<'c> FnOnce(&'c mut AnyConnection) -> BoxFuture<'c, sqlx::Result<T>>,
    ) -> Result<T> {
        let connection = match &mut self.link {
            Some(Link::Pooled(connection)) => &mut **connection,
            Some(Link::Dedicated(connection)) => connection,
            None => return Err(Code::Unavailable.because("the connection is closed")),
        };
        self.interrupted = true;
        let outcome = tokio::time::timeout(QUERY_TIMEOUT, work(connection)).await;
        let outcome = outcome.map_err(|_| Code::Unavailable.because("the database did not answer a query"))?;
        self.interrupted = false;
        outcome.map_err(store_error)
    }

    /// Runs statements that take no arguments.
    pub(super) async fn script(&mut self, sql: &'static str) -> Result<()> {
        self.guarded(|connection| connection.execute(sql)).await.map(drop)
    }

    pub(super) async fn all<T>(&mut self, query: Query, read: impl Fn(&mut Row) -> Result<T>) -> Result<Vec<T>> {
        let (sql, arguments) = query.finish()?;
        let rows: Vec<AnyRow> =
            self.guarded(|connection| connection.fetch_all(sqlx::query_with(AssertSqlSafe(sql), arguments))).await?;
        rows.into_iter().map(|row| read(&mut Row::new(row))).collect()
    }

    pub(super) async fn first<T>(&mut self, query: Query, read: impl Fn(&mut Row) -> Result<T>) -> Result<Option<T>> {
        Ok(self.all(query, read).await?.into_iter().next())
    }

    pub(super) async fn any(&mut self, query: Query) -> Result<bool> {
        Ok(self.first(query, |_| Ok(())).await?.is_some())
    }

    /// Zero where the query gives NULL or no row.
    pub(super) async fn number(&mut self, query: Query) -> Result<i64> {
        Ok(self.first(query, Row::next::<Option<i64>>).await?.flatten().unwrap_or(0))
    }
}

impl Drop for Db {
    fn drop(&mut self) {
        let Some(Link::Pooled(connection)) = self.link.take() else { return };
        let runtime = tokio::runtime::Handle::try_current();
        match runtime {
            Ok(_) if !self.interrupted && !self.in_transaction => drop(connection),
            Ok(runtime) if !self.interrupted => {
                // Marked as interrupted until the rollback succeeds, so that a failed one closes the connection.
                let mut db = Self::pooled(connection, self.backend);
                db.interrupted = true;
                runtime.spawn(async move {
                    let failed = db.script("ROLLBACK").await.is_err();
                    db.interrupted = failed;
                    drop(db);
                });
            }
            // Closing rolls back whatever was open, and frees the pool's slot at once.
            _ => drop(connection.detach()),
        }
    }
}

/// A transaction that holds the write lock. Dropping it rolls it back.
pub struct Tx {
    db: Db,
    _turn: OwnedMutexGuard<()>,
}

impl Tx {
    pub(super) async fn begin(mut db: Db, turn: OwnedMutexGuard<()>) -> Result<Self> {
        db.in_transaction = true;
        db.script(db.backend.begin_write()).await?;
        Ok(Self { db, _turn: turn })
    }

    pub async fn commit(mut self) -> Result<()> {
        self.db.script("COMMIT").await?;
        self.db.in_transaction = false;
        Ok(())
    }

    /// Returns the number of rows changed.
    pub(super) async fn run(&mut self, query: Query) -> Result<u64> {
        let (sql, arguments) = query.finish()?;
        let done =
            self.db.guarded(|connection| connection.execute(sqlx::query_with(AssertSqlSafe(sql), arguments))).await?;
        Ok(done.rows_affected())
    }
}

impl Deref for Tx {
    type Target = Db;
    fn deref(&self) -> &Db {
        &self.db
    }
}

impl DerefMut for Tx {
    fn deref_mut(&mut self) -> &mut Db {
        &mut self.db
    }
}

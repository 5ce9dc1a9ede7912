//! A connection for reading, and a transaction for writing.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use futures_util::future::BoxFuture;
use sqlx::any::AnyRow;
use sqlx::pool::PoolConnection;
use sqlx::{Any, AnyConnection, AssertSqlSafe, Connection, Executor};
use tokio::sync::OwnedMutexGuard;

use super::Backend;
use super::query::{Query, Row, Value};
use crate::model::error::{Code, Error, Result};

/// Longer than the wait for the write lock. It ends queries on a link that has gone silent.
const QUERY_TIMEOUT: Duration = Duration::from_secs(25);

/// How long a pooled connection has to answer a ping. Past that its link is taken for dead.
pub(super) const PING_TIMEOUT: Duration = Duration::from_secs(2);

/// Reads as the database's own words, without the driver's around them.
struct DriverError(sqlx::Error);

/// PostgreSQL's details can quote a whole row, with its password hash. So neither this nor `source` shows them.
impl std::fmt::Debug for DriverError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}

impl std::fmt::Display for DriverError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.0 {
            sqlx::Error::Database(database) => f.write_str(database.message()),
            other => other.fmt(f),
        }
    }
}

impl std::error::Error for DriverError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match &self.0 {
            sqlx::Error::Database(_) => None,
            other => Some(other),
        }
    }
}

pub fn store_error(error: sqlx::Error) -> Error {
    let source = DriverError(error);
    let words = source.to_string();
    if words.contains("disk is full") || words.contains("No space left") {
        return Code::Unavailable
            .saying("The database's disk is full, so nothing was changed. Free some space and try again.")
            .caused_by(source);
    }
    if words.starts_with("prepared statement \"sqlx_") {
        return Code::Unavailable.because("a connection pooler must be in session mode").caused_by(source);
    }
    Error::from(Code::Unavailable).caused_by(source)
}

enum Held {
    Pooled(PoolConnection<Any>),
    Dedicated(AnyConnection),
}

pub struct Db {
    held: Option<Held>,
    pub(super) backend: Backend,
    /// Set while a query runs. If it is still set on drop, the connection's state is unknown.
    interrupted: bool,
    in_transaction: bool,
    /// After an error PostgreSQL answers COMMIT by rolling back, and SQLite may already have left the transaction.
    /// Neither complains, so whatever follows is refused here.
    failure: Option<Error>,
}

impl Db {
    pub(super) fn pooled(connection: PoolConnection<Any>, backend: Backend) -> Self {
        Self::new(Held::Pooled(connection), backend)
    }

    pub(super) fn dedicated(connection: AnyConnection, backend: Backend) -> Self {
        Self::new(Held::Dedicated(connection), backend)
    }

    fn new(held: Held, backend: Backend) -> Self {
        Self { held: Some(held), backend, interrupted: false, in_transaction: false, failure: None }
    }

    async fn guarded<T>(
        &mut self,
        work: impl for<'c> FnOnce(&'c mut AnyConnection) -> BoxFuture<'c, sqlx::Result<T>>,
    ) -> Result<T> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let connection = match &mut self.held {
            Some(Held::Pooled(connection)) => &mut **connection,
            Some(Held::Dedicated(connection)) => connection,
            None => return Err(Code::Unavailable.because("the connection is closed")),
        };
        self.interrupted = true;
        let outcome = tokio::time::timeout(QUERY_TIMEOUT, work(connection)).await;
        self.interrupted = outcome.is_err();
        let outcome = match outcome {
            Ok(answer) => answer.map_err(store_error),
            Err(_) => Err(Code::Unavailable.because("the database did not answer a query")),
        };
        self.failure = outcome.as_ref().err().filter(|_| self.in_transaction).cloned();
        outcome
    }

    /// Returns once a dedicated connection has closed. Dropping one only starts that.
    pub async fn close(mut self) {
        if let Some(Held::Dedicated(connection)) = self.held.take_if(|held| matches!(held, Held::Dedicated(_))) {
            let _ = tokio::time::timeout(PING_TIMEOUT, connection.close()).await;
        }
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

    /// `head`, then a parenthesised list of arguments for each row.
    pub(super) fn with_rows(&self, head: &[&'static str], rows: Vec<Vec<Value>>) -> Query {
        let start = |values| head.iter().fold(Query::new("", values), |query, text| query.then(text));
        if self.backend == Backend::Postgres {
            return start(Vec::new()).tuples(rows);
        }
        // SQLite searches a list for each numbered argument, so the time to bind those grows with their square.
        let (count, width) = (rows.len(), rows.first().map_or(0, Vec::len));
        (0..count).fold(start(rows.into_iter().flatten().collect()), |query, row| {
            (1..width).fold(query.then(if row == 0 { "(?" } else { ", (?" }), |query, _| query.then(",?")).then(")")
        })
    }
}

impl Drop for Db {
    fn drop(&mut self) {
        let Some(Held::Pooled(mut connection)) = self.held.take() else { return };
        let runtime = tokio::runtime::Handle::try_current();
        match runtime {
            Ok(runtime) if !self.interrupted && !self.in_transaction => {
                // Left to itself the pool pings with no time limit, so a silent link would keep the slot for good.
                let returning = connection.return_to_pool();
                runtime.spawn(async { tokio::time::timeout(PING_TIMEOUT, returning).await });
            }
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

#[cfg(test)]
mod tests {
    use std::error::Error as _;

    use sqlx::Connection;

    use super::store_error;
    use crate::model::settings::Settings;
    use crate::store::query::sql;
    use crate::store::{Location, Store};

    #[tokio::test]
    async fn a_transaction_that_met_an_error_cannot_commit() {
        let folder = tempfile::tempdir().unwrap();
        let settings = Settings { data_dir: folder.path().into(), ..Settings::default() };
        let store = Store::open(Location::from_settings(&settings).unwrap()).await.unwrap();
        let insert = || sql!("INSERT INTO meta (name, value) VALUES ('a', 'b')");
        let mut tx = store.write().await.unwrap();
        tx.run(insert()).await.unwrap();
        assert!(tx.run(insert()).await.is_err());
        assert!(tx.commit().await.is_err());
        assert_eq!(store.read().await.unwrap().number(sql!("SELECT COUNT(*) FROM meta")).await.unwrap(), 0);
    }

    #[tokio::test]
    async fn of_a_refused_statement_only_the_message_can_be_reached() {
        let mut connection = sqlx::SqliteConnection::connect("sqlite::memory:").await.unwrap();
        let error = store_error(sqlx::query("SELECT * FROM nothing_here").execute(&mut connection).await.unwrap_err());
        let source = error.source().unwrap();
        assert_eq!([error.cause(), format!("{source:?}")], ["no such table: nothing_here"; 2]);
        assert!(source.source().is_none());
        assert!(store_error(sqlx::Error::PoolTimedOut).source().unwrap().source().unwrap().is::<sqlx::Error>());
    }
}

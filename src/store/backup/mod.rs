//! Reading every row as of one moment, and loading rows into an empty database.
//!
//! Neither goes through [`Store::open`](super::Store::open), which would first migrate the database.

mod layout;

use std::sync::Arc;

use serde_json::Value as Json;

pub use layout::{Table, tables_of};

use super::feed::Change;
pub use super::import::ROWS_PER_STATEMENT;
pub use super::migrate::FORMAT;
use super::query::{Query, Row, Value, sql};
use super::{Backend, Db, Location, Tx, migrate};
use crate::model::error::{Error, Result};
use crate::model::time::Timestamp;

const ROWS_PER_READ: i64 = 2000;

/// One row: integers, text and nulls, in the order of [`Table::columns`].
pub type Cells = Vec<Json>;

async fn connect(location: &Location) -> Result<Db> {
    sqlx::any::install_default_drivers();
    let connection = location.connect().await;
    let connection = connection
        .map_err(|error| Error::config(format!("cannot open {location}: {}", error.cause())).quoting(error))?;
    Ok(Db::dedicated(connection, location.backend))
}

fn stored(cell: &Json, is_integer: bool) -> Option<Value> {
    match cell {
        Json::Null if is_integer => Some(Value::Integer(None)),
        Json::Null => Some(Value::Text(None)),
        Json::Number(number) if is_integer => Some(Value::Integer(Some(number.as_i64()?))),
        Json::String(text) if !is_integer => Some(Value::Text(Some(text.clone()))),
        _ => None,
    }
}

/// The database as it stood at one moment. It holds no lock that a writer waits for.
pub struct Snapshot {
    pub db: Db,
    /// Zero for a database that Doorlatch has never used.
    pub format: i64,
}

impl Snapshot {
    pub async fn take(location: &Location) -> Result<Self> {
        let mut db = connect(location).await?;
        db.script(match location.backend {
            Backend::Sqlite => "BEGIN",
            // A slow disk under the backup may leave the transaction idle, and it holds up nobody.
            Backend::Postgres => {
                "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL idle_in_transaction_session_timeout = 0"
            }
        })
        .await?;
        let format = migrate::stored_format(&mut db).await;
        let format = format
            .map_err(|error| Error::config(format!("cannot read {location}: {}", error.cause())).quoting(error))?;
        Ok(Self { db, format })
    }

    /// The next rows after the row `last`, and none at the end. Rows that share their first cell come together.
    pub async fn rows_after(&mut self, table: &Table, last: Option<&Cells>) -> Result<Vec<Cells>> {
        let (integers, key) = (table.integers(), table.columns.split(',').next().unwrap_or_default());
        let start = last.and_then(|row| stored(row.first()?, *integers.first()?));
        let beyond: &[&str] = if start.is_some() { &[key, "> $1"] } else { &["1 = 1"] };
        let text = [
            &["SELECT", table.columns, "FROM", table.name, "WHERE"],
            beyond,
            &["AND", key, "<= (SELECT MAX(", key, ") FROM (SELECT", key, "FROM", table.name, "WHERE"],
            beyond,
        ];
        let query = text.concat().into_iter().fold(Query::new("", start.into_iter().collect()), Query::then);
        let read = |row: &mut Row| {
            let cell = |is_integer: &bool| match is_integer {
                true => row.next::<Option<i64>>().map(Json::from),
                false => row.next::<Option<String>>().map(Json::from),
            };
            integers.iter().map(cell).collect::<Result<Cells>>()
        };
        self.db.all(query.with("ORDER BY 1 LIMIT ?) page) ORDER BY 1", ROWS_PER_READ), read).await
    }
}

/// One transaction that makes the tables and fills them. Dropping it leaves the database empty.
pub struct Loader(Tx);

impl Loader {
    /// Makes the tables as they were in `format`. SQLite is not put in WAL mode yet, so the result is one file.
    pub async fn begin(location: &Location, format: i64) -> Result<Self> {
        let db = connect(location).await?;
        let mut tx = Tx::begin(db, Arc::new(tokio::sync::Mutex::new(())).lock_owned().await).await?;
        if tx.any(sql!(location.backend.find_table(), "doorlatch_migrations")).await? {
            return Err(Error::config(format!(
                "{location} is not empty: Doorlatch has used it before. Restore into a new folder or a new database"
            )));
        }
        tx.expect_many_rows().await?;
        let made = migrate::upgrade(&mut tx, format).await;
        made.map_err(|error| {
            Error::config(format!("cannot make the tables in {location}: {}", error.cause())).quoting(error)
        })?;
        Ok(Self(tx))
    }

    /// At most [`ROWS_PER_STATEMENT`] rows.
    pub async fn insert(&mut self, table: &Table, rows: &[Cells]) -> Result<()> {
        let integers = table.integers();
        let typed = |row: &Cells| {
            let values = row.iter().zip(&integers).map(|(cell, is_integer)| stored(cell, *is_integer));
            values.collect::<Option<Vec<Value>>>().filter(|_| row.len() == integers.len())
        };
        let rows = rows.iter().map(typed).collect::<Option<Vec<_>>>();
        let rows = rows.ok_or_else(|| Error::config(format!("a row of {} does not fit that table", table.name)))?;
        self.0.insert_rows(table.name, table.columns, rows).await
    }

    /// Brings the loaded data up to this version's format, and commits.
    pub async fn finish(mut self, now: Timestamp) -> Result<()> {
        migrate::upgrade(&mut self.0, FORMAT).await?;
        self.0.append_change(&Change::Everything, now).await?;
        self.0.commit().await
    }
}

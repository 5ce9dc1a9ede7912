//! Another product's SQLite file, which is read and never changed.

use std::io::Read;
use std::path::Path;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use sqlx::{AnyConnection, Connection};

use crate::model::error::Error;
use crate::model::import::{Place, Rows, Table};
use crate::model::name::printable;
use crate::store::connection::store_error;
use crate::store::query::{Row, sql};
use crate::store::{Backend, Db};

const MAGIC: &[u8; 16] = b"SQLite format 3\0";

/// One snapshot of the file, even while its product is running.
pub struct ForeignDatabase {
    db: Db,
    /// Each table that has been read, with the columns that were.
    read: Vec<(&'static str, Vec<&'static str>)>,
}

fn unreadable(error: Error) -> String {
    format!("The database cannot be read: {}.", error.cause())
}

impl ForeignDatabase {
    pub async fn open(path: &Path) -> Result<Self, String> {
        let cannot_open = |cause: std::io::Error| format!("The file cannot be read: {cause}.");
        let path = path.canonicalize().map_err(cannot_open)?;
        let mut start = Vec::new();
        std::fs::File::open(&path).and_then(|file| file.take(16).read_to_end(&mut start)).map_err(cannot_open)?;
        if start != MAGIC {
            return Err("The file is not a SQLite database.".into());
        }
        // With no log beside it the file is whole, and `immutable` keeps SQLite from making one there.
        let has_log = ["-wal", "-journal"].iter().any(|suffix| {
            let mut log = path.clone().into_os_string();
            log.push(suffix);
            Path::new(&log).exists()
        });
        let file = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC).to_string();
        let url = format!("sqlite://{}?mode=ro&immutable={}", file.replace("%2F", "/"), !has_log);
        sqlx::any::install_default_drivers();
        let connection = AnyConnection::connect(&url).await.map_err(store_error).map_err(unreadable)?;
        let mut db = Db::dedicated(connection, Backend::Sqlite);
        db.script("BEGIN").await.map_err(unreadable)?;
        Ok(Self { db, read: Vec::new() })
    }

    /// Notes that name the tables and columns which [`rows`](Self::rows) has not read. A row number is no loss.
    pub async fn left_unread(&mut self) -> Result<Vec<String>, String> {
        let query = sql!(
            "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table' \
             AND t.name NOT LIKE 'sqlite!_%' ESCAPE '!' AND t.sql NOT LIKE 'CREATE VIRTUAL%' \
             AND NOT (c.pk = 1 AND UPPER(c.type) = 'INTEGER') ORDER BY t.name, c.cid"
        );
        let all: Vec<(String, String)> =
            self.db.all(query, |row| Ok((row.next()?, row.next()?))).await.map_err(unreadable)?;
        let (mut tables, mut columns) = (Vec::new(), Vec::new());
        for (table, column) in all {
            match self.read.iter().find(|(name, _)| name.eq_ignore_ascii_case(&table)) {
                Some((_, read)) if read.iter().any(|name| name.eq_ignore_ascii_case(&column)) => {}
                Some(_) => columns.push(printable(&format!("{table}.{column}"), 64)),
                None => tables.push(printable(&table, 64)),
            }
        }
        tables.dedup();
        let lists = [("columns", columns), ("tables", tables)].into_iter().filter(|(_, names)| !names.is_empty());
        Ok(lists.map(|(kind, names)| format!("These {kind} are not imported: {}.", names.join(", "))).collect())
    }

    /// Oldest first.
    pub async fn rows<const N: usize>(&mut self, table: &Table<N>) -> Result<Rows<N>, String> {
        self.read.push((table.name, table.columns.to_vec()));
        let columns = table.columns.iter();
        let select =
            columns.fold(sql!("SELECT rowid"), |query, name| query.then(", CAST(").then(name).then("AS TEXT)"));
        let read = |row: &mut Row| {
            let place = Place::Row { table: table.name, number: row.next()? };
            let mut cells = [const { String::new() }; N];
            for cell in &mut cells {
                *cell = row.next::<Option<String>>()?.unwrap_or_default();
            }
            Ok((place, cells))
        };
        let rows = self.db.all(select.then("FROM").then(table.name).then("ORDER BY rowid"), read).await;
        rows.map_err(|error| match error.cause() {
            cause if cause.starts_with("no such") => format!(
                "The database has {cause}. Check the format, and that any file ending in -wal was copied along with it."
            ),
            _ => unreadable(error),
        })
    }
}

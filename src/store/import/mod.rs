//! Looking up and storing many rows at a time, and reading other products' databases.

mod foreign;

pub use foreign::ForeignDatabase;

use super::query::{Argument, Value, sql};
use super::{Backend, Db, Tx};
use crate::model::error::Result;
use crate::model::name::canonical;
use crate::model::record::Key;
use crate::model::secret::Digest;

/// Enough that round trips no longer count, and far below either database's limit on arguments.
pub const ROWS_PER_STATEMENT: usize = 500;

#[derive(Clone)]
pub struct KnownKey {
    pub id: String,
    pub revoked: bool,
}

impl Db {
    /// Those of the digests that are stored, revoked keys included.
    pub async fn known_keys(&mut self, digests: &[Digest]) -> Result<Vec<(Digest, KnownKey)>> {
        if digests.is_empty() {
            return Ok(Vec::new());
        }
        let select = "SELECT digest, id, revoked_at FROM api_keys WHERE digest IN";
        let query = self.with_rows(&[select], vec![digests.iter().map(Argument::value).collect()]);
        self.all(query, |row| {
            Ok((row.next()?, KnownKey { id: row.next()?, revoked: row.next::<Option<i64>>()?.is_some() }))
        })
        .await
    }
}

impl Tx {
    pub async fn expect_many_rows(&mut self) -> Result<()> {
        let tuning = match self.backend {
            // Digests land all over their index. Without 256 MiB of cache, almost every row would write out a page.
            Backend::Sqlite => "PRAGMA cache_size = -262144",
            // A plan made while the table is still small would scan all of it for every later lookup.
            Backend::Postgres => "SET LOCAL enable_seqscan = off; SET LOCAL jit = off",
        };
        self.script(tuning).await
    }

    /// Makes running nodes plan their lookups anew, for a table that may no longer be small.
    pub async fn note_many_keys(&mut self) -> Result<()> {
        if self.backend == Backend::Postgres { self.script("ANALYZE api_keys").await } else { Ok(()) }
    }

    /// At most [`ROWS_PER_STATEMENT`] rows, each with a value for every one of the comma-separated `columns`.
    pub(super) async fn insert_rows(
        &mut self,
        table: &'static str,
        columns: &'static str,
        rows: Vec<Vec<Value>>,
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let query = self.with_rows(&["INSERT INTO", table, "(", columns, ") VALUES"], rows);
        self.run(query).await.map(drop)
    }

    /// For keys that have no paths and no rate limit, as imported ones never do.
    pub async fn insert_imported_keys(&mut self, keys: &[Key]) -> Result<()> {
        let last = self.number(sql!("SELECT MAX(seq) FROM api_keys")).await?;
        let columns = "seq, id, digest, scheme, kind, role, name, name_key, prefix, user_id, project_id, \
                       created_at, expires_at, last_used_at, revoked_at";
        let values = |(key, seq): (&Key, i64)| {
            let mut row = vec![seq.value(), key.id.value(), key.digest.value()];
            row.extend([key.scheme.as_str(), key.kind.as_str(), key.role.as_str()].map(str::value));
            row.extend([&key.name, &canonical(&key.name), &key.prefix].map(String::value));
            row.extend([&key.user_id, &key.project].map(Option::value));
            row.extend([Some(key.created_at), key.expires_at, key.last_used_at, key.revoked_at].map(|at| at.value()));
            row
        };
        self.insert_rows("api_keys", columns, keys.iter().zip(last + 1..).map(values).collect()).await
    }
}

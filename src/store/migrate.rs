//! Schema versions. A released migration is never edited; a change is a new file at the end of the list.

use super::query::sql;
use super::{Db, Store, Tx};
use crate::model::error::{Error, Result};

const MIGRATIONS: &[&str] = &[
    include_str!("migrations/0001_initial.sql"),
    include_str!("migrations/0002_passkeys_and_providers.sql"),
    include_str!("migrations/0003_oauth.sql"),
    include_str!("migrations/0004_certificates.sql"),
];

pub const FORMAT: i64 = MIGRATIONS.len() as i64;

pub async fn run(store: &Store) -> Result<()> {
    if stored_format(&mut store.read().await?).await? == FORMAT {
        return Ok(());
    }
    // Read again under the write lock: another process may have migrated meanwhile.
    let mut tx = store.write().await?;
    upgrade(&mut tx, FORMAT).await?;
    tx.commit().await
}

/// Stops at the format `target`, so that an old backup can be loaded into the schema that it came from.
pub async fn upgrade(tx: &mut Tx, target: i64) -> Result<()> {
    let stored = stored_format(tx).await?;
    tx.script("CREATE TABLE IF NOT EXISTS doorlatch_migrations (version BIGINT NOT NULL PRIMARY KEY)").await?;
    for (version, migration) in (1..=target).zip(MIGRATIONS).filter(|(version, _)| *version > stored) {
        tx.script(migration).await?;
        tx.run(sql!("INSERT INTO doorlatch_migrations (version) VALUES ($1)", version)).await?;
    }
    Ok(())
}

/// Zero for a database that Doorlatch has never used.
pub async fn stored_format(db: &mut Db) -> Result<i64> {
    if !db.any(sql!(db.backend.find_table(), "doorlatch_migrations")).await? {
        return Ok(0);
    }
    match db.number(sql!("SELECT MAX(version) FROM doorlatch_migrations")).await? {
        stored if stored > FORMAT => Err(Error::config(format!(
            "it was written by a newer version of Doorlatch (storage format {stored}; this version reads up to {FORMAT}). \
             Upgrade Doorlatch. Nothing was changed"
        ))),
        stored => Ok(stored),
    }
}

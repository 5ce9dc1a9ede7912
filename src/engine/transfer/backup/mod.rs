//! Backing up and restoring. Neither opens an engine, which would tie an empty database to a server secret.

mod file;

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use crate::engine::server_secret::{Tie, file as secret_file};
use crate::model::error::{AnySource, Error, Result};
use crate::model::settings::Settings;
use crate::model::time::Timestamp;
use crate::store::Location;
use crate::store::backup::{FORMAT, Loader, ROWS_PER_STATEMENT, Snapshot, Table, tables_of};
use file::{Header, Line, Reader, Writer};

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum SecretState {
    Right,
    Wrong,
    Missing,
}

#[derive(Serialize)]
pub struct Summary {
    pub created_at: String,
    pub storage_format: i64,
    /// By table.
    pub rows: BTreeMap<&'static str, usize>,
    /// Whether the server secret at hand is the one that belongs with the backup.
    pub secret: SecretState,
    /// Where that secret was looked for.
    pub secret_source: String,
}

impl Summary {
    fn new(header: &Header, settings: &Settings) -> Result<Self> {
        let tie = Tie { instance_id: header.instance_id.clone(), check: header.secret_check.clone() };
        let secret = match secret_file::find_for(settings, &tie)? {
            Some(secret) if secret.fits(&tie) => SecretState::Right,
            Some(_) => SecretState::Wrong,
            None => SecretState::Missing,
        };
        let secret_source = match settings.secret {
            Some(_) => "DOORLATCH_SECRET".into(),
            None => secret_file::path(settings).display().to_string(),
        };
        let (created_at, storage_format) = (header.created_at.clone(), header.storage_format);
        Ok(Self { created_at, storage_format, rows: BTreeMap::new(), secret, secret_source })
    }
}

/// With `replace`, an earlier backup at `path` gives way. No other file ever does.
pub async fn back_up(settings: &Settings, path: &Path, replace: bool, now: Timestamp) -> Result<Summary> {
    if path.symlink_metadata().is_ok() && !(replace && Reader::open(path).is_ok()) {
        let advice = if replace { "and is not a backup, so it stays" } else { "already; --force replaces a backup" };
        return Err(Error::config(format!("{} exists {advice}", path.display())));
    }
    let unused = |place: String| {
        Error::config(format!("there is nothing to back up in {place}; check --data-dir or --database-url"))
    };
    if settings.database_url.is_none() && !settings.data_dir.join("doorlatch.db").exists() {
        return Err(unused(settings.data_dir.display().to_string()));
    }
    let location = Location::from_settings(settings)?;
    let mut snapshot = Snapshot::take(&location).await?;
    let tables = tables_of(snapshot.format).ok_or_else(|| unused(location.to_string()))?;
    let tie = Tie::of(&mut snapshot.db).await?.ok_or_else(|| unused(location.to_string()))?;
    let header = Header {
        doorlatch_backup: file::VERSION,
        storage_format: snapshot.format,
        created_at: now.to_string(),
        instance_id: tie.instance_id,
        secret_check: tie.check,
    };
    let mut summary = Summary::new(&header, settings)?;

    let cannot_write = |cause: std::io::Error| Error::config_from(format!("cannot write {}", path.display()), cause);
    let mut writer = Writer::beside(path, &settings.data_dir).map_err(cannot_write)?;
    writer.write(&header).map_err(cannot_write)?;
    for table in tables {
        writer.write(&Line::Table { table: table.name.into(), columns: table.columns.into() }).map_err(cannot_write)?;
        let count = summary.rows.entry(table.name).or_default();
        let mut rows = snapshot.rows_after(table, None).await?;
        while !rows.is_empty() {
            rows.iter().try_for_each(|row| writer.write(row)).map_err(cannot_write)?;
            *count += rows.len();
            rows = snapshot.rows_after(table, rows.last()).await?;
        }
    }
    snapshot.db.close().await;
    writer.finish(path, replace).map_err(cannot_write).map(|()| summary)
}

pub async fn restore(settings: &Settings, path: &Path, now: Timestamp) -> Result<Summary> {
    let refuse = |why: String| Error::config(format!("cannot restore {}: {why}. Nothing was changed", path.display()));
    let unreadable = |cause: AnySource| refuse(cause.to_string()).quoting(cause);
    // The whole file is checked before the database is touched, and again as it is loaded.
    let (mut reader, _) = Reader::open(path).map_err(unreadable)?;
    while !matches!(reader.next().map_err(unreadable)?, Line::End { .. }) {}

    let (reader, header) = Reader::open(path).map_err(unreadable)?;
    let tables = tables_of(header.storage_format).ok_or_else(|| {
        refuse(format!(
            "it was written by a newer version of Doorlatch (storage format {}; this version reads up to {FORMAT})",
            header.storage_format
        ))
    })?;
    let mut summary = Summary::new(&header, settings)?;
    if summary.secret == SecretState::Wrong {
        let source = &summary.secret_source;
        return Err(refuse(format!(
            "the server secret in {source} is not the one that the backup was made with; \
             use that one, and an empty folder or database (after a rotation, it is in a file `secret.until-…`)"
        )));
    }
    let location = Location::from_settings(settings)?;
    let mut loader = Loader::begin(&location, header.storage_format)
        .await
        .map_err(|error| refuse(error.to_string()).quoting(error))?;
    summary.rows =
        load(reader, &tables, &mut loader).await.map_err(|error| refuse(error.to_string()).quoting(error))?;
    loader.finish(now).await?;
    secret_file::find(settings)?.inspect(|secret| secret_file::hand_over(settings, secret));
    Ok(summary)
}

async fn load(mut reader: Reader, tables: &[&Table], loader: &mut Loader) -> Result<BTreeMap<&'static str, usize>> {
    let unreadable = |cause: AnySource| Error::config(cause.to_string()).quoting(cause);
    let out_of_order = || Error::config("its tables are not those of its storage format");
    let mut counts = BTreeMap::new();
    let mut line = reader.next().map_err(unreadable)?;
    for expected in tables {
        if !matches!(&line, Line::Table { table, columns } if table == expected.name && columns == expected.columns) {
            return Err(out_of_order());
        }
        let (count, mut rows) = (counts.entry(expected.name).or_default(), Vec::new());
        line = loop {
            match reader.next().map_err(unreadable)? {
                Line::Row(cells) => rows.push(cells),
                other => break other,
            }
            *count += 1;
            if rows.len() == ROWS_PER_STATEMENT {
                loader.insert(expected, &std::mem::take(&mut rows)).await?;
            }
        };
        loader.insert(expected, &rows).await?;
    }
    if matches!(line, Line::End { .. }) { Ok(counts) } else { Err(out_of_order()) }
}

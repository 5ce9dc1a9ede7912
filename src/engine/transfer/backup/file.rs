//! The backup file: one JSON value a line.
//!
//! A [`Header`], then for each table a heading and its rows, then the SHA-256 of all the lines before.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::model::error::AnySource;
use crate::model::error::Result;
use crate::model::secret::{Digest, random_id};
use crate::store::backup::Cells;
use crate::store::private_files::{create_private_file, folder_of};

/// The version of this framing. What the rows hold is told by [`Header::storage_format`].
pub const VERSION: i64 = 1;

/// Far longer than any row. It bounds the memory spent on a file that is no backup.
const LONGEST_LINE: u64 = 1 << 20;

const DAMAGED: &str = "it is cut short or damaged";

#[derive(Serialize, Deserialize)]
pub struct Header {
    pub doorlatch_backup: i64,
    pub storage_format: i64,
    pub created_at: String,
    pub instance_id: String,
    /// Shows whether a server secret is the right one, and nothing about the secret.
    pub secret_check: String,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub enum Line {
    Row(Cells),
    Table { table: String, columns: String },
    End { sha256: String },
}

/// Writes beside the destination. Nothing appears under that name before [`finish`](Self::finish).
pub struct Writer {
    file: BufWriter<File>,
    hash: Sha256,
    draft: PathBuf,
}

impl Writer {
    /// Root gives the backup only to the owner of `data_dir`, who can read all of it anyway, and only in their folder.
    pub fn beside(destination: &Path, data_dir: &Path) -> io::Result<Self> {
        let draft = destination.with_file_name(format!(".{}.part", random_id("doorlatch")));
        let owner = |folder: &Path| folder.metadata().map(|folder| folder.uid()).ok();
        let file = if owner(folder_of(destination)) == owner(data_dir) {
            create_private_file(&draft)?
        } else {
            File::options().write(true).create_new(true).mode(0o600).open(&draft)?
        };
        Ok(Self { file: BufWriter::new(file), hash: Sha256::new(), draft })
    }

    pub fn write(&mut self, value: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(value)?;
        line.push(b'\n');
        self.hash.update(&line);
        self.file.write_all(&line)
    }

    pub fn finish(mut self, destination: &Path, replace: bool) -> io::Result<()> {
        self.write(&Line::End { sha256: checksum(&self.hash) })?;
        self.file.flush()?;
        self.file.get_ref().sync_all()?;
        // A link, unlike a rename, fails if a file has appeared there meanwhile. Some mounts have no links.
        if replace || std::fs::hard_link(&self.draft, destination).is_err() {
            if !replace && destination.exists() {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
            std::fs::rename(&self.draft, destination)?;
        }
        File::open(std::path::absolute(destination)?.parent().unwrap_or(Path::new("/")))?.sync_all()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.draft);
    }
}

fn checksum(hash: &Sha256) -> String {
    Digest(hash.clone().finalize().into()).to_hex()
}

pub struct Reader {
    file: BufReader<File>,
    hash: Sha256,
    line: Vec<u8>,
}

impl Reader {
    pub fn open(path: &Path) -> Result<(Self, Header), AnySource> {
        let file = File::open(path)?;
        if !file.metadata().is_ok_and(|about| about.is_file()) {
            return Err("it is not a regular file, and a backup is read twice".into());
        }
        let mut reader = Self { file: BufReader::new(file), hash: Sha256::new(), line: Vec::new() };
        reader.read_line()?;
        let first: serde_json::Value = serde_json::from_slice(&reader.line).unwrap_or_default();
        match first.get("doorlatch_backup").and_then(serde_json::Value::as_i64) {
            Some(VERSION) => Ok((reader, serde_json::from_value(first).map_err(|_| DAMAGED)?)),
            Some(_) => Err("it was written by a newer version of Doorlatch. Upgrade Doorlatch".into()),
            None => Err(format!("it was not written by `doorlatch backup`, or {DAMAGED}").into()),
        }
    }

    /// Adds the line before to the hash, so that the last line is never in it.
    fn read_line(&mut self) -> Result<(), AnySource> {
        self.hash.update(&self.line);
        self.line.clear();
        let read = (&mut self.file).take(LONGEST_LINE).read_until(b'\n', &mut self.line);
        Ok(read.map(drop)?)
    }

    /// Gives [`Line::End`] only if the whole file is as it was written.
    pub fn next(&mut self) -> Result<Line, AnySource> {
        self.read_line()?;
        let line = serde_json::from_slice(self.line.strip_suffix(b"\n").ok_or(DAMAGED)?).map_err(|_| DAMAGED)?;
        if let Line::End { sha256 } = &line
            && (*sha256 != checksum(&self.hash) || !self.file.fill_buf().is_ok_and(<[u8]>::is_empty))
        {
            return Err("it is damaged: its checksum does not match".into());
        }
        Ok(line)
    }
}

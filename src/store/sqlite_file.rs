//! The SQLite file on disk, and the write-ahead log beside it.
//!
//! A commit goes to the log, and SQLite moves it into the file only now and then, or when the last connection of
//! the last process closes. People copy the file alone, so whoever is done with it empties the log first.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use sqlx::any::AnyConnectOptions;
use sqlx::{ConnectOptions, Connection, Executor, Row};

use super::private_files::create_private_file;

/// How long to wait for another process that is in the middle of a read or a write.
const PATIENCE: Duration = Duration::from_secs(3);

pub struct SqliteFile {
    pub options: AnyConnectOptions,
    path: PathBuf,
    inode: AtomicU64,
    finished: AtomicBool,
}

impl SqliteFile {
    /// Makes the file if it is missing, so that only its owner can read it. SQLite gives the files that it makes
    /// beside it the same owner and mode.
    pub fn at(path: PathBuf) -> io::Result<Self> {
        const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.');
        // An existing file is never opened: closing it would release the POSIX locks that SQLite holds in this process.
        if !path.exists()
            && let Err(cause) = create_private_file(&path)
            && cause.kind() != io::ErrorKind::AlreadyExists
        {
            return Err(cause);
        }
        rustix::fs::access(&path, rustix::fs::Access::WRITE_OK)?;
        let url = format!("sqlite://{}", percent_encode(path.as_os_str().as_encoded_bytes(), RESERVED));
        let (options, inode) = (url.parse().map_err(io::Error::other)?, path.metadata()?.ino().into());
        Ok(Self { options, path, inode, finished: AtomicBool::new(false) })
    }

    /// Whether another file has taken this one's name since the last call. Open connections still read the old one.
    pub fn was_replaced(&self) -> bool {
        self.path.metadata().is_ok_and(|file| self.inode.swap(file.ino(), Ordering::Relaxed) != file.ino())
    }

    /// SQLite keeps the log beside the file that a link leads to.
    fn log_holds_data(&self) -> bool {
        self.path.canonicalize().is_ok_and(|path| {
            let mut log = path.into_os_string();
            log.push("-wal");
            Path::new(&log).metadata().is_ok_and(|log| log.len() > 0)
        })
    }

    /// Moves all that the log holds into the file. If that fails the log stays, and nothing is lost.
    pub async fn finish(&self) -> Result<(), String> {
        if self.finished.swap(true, Ordering::Relaxed) || !self.log_holds_data() {
            return Ok(());
        }
        let cause = match self.checkpoint().await {
            Ok(true) => return Ok(()),
            Ok(false) => "another process is using it".into(),
            Err(error) => super::connection::store_error(error).cause(),
        };
        let path = self.path.display();
        Err(format!("the newest writes are still in {path}-wal ({cause}), so do not copy {path} without that file"))
    }

    async fn checkpoint(&self) -> sqlx::Result<bool> {
        let (mut connection, began) = (self.options.connect().await?, Instant::now());
        // In short tries, because other processes' writes wait for each.
        connection.execute("PRAGMA busy_timeout = 100; PRAGMA synchronous = FULL").await?;
        let is_whole = loop {
            let outcome = connection.fetch_one("PRAGMA wal_checkpoint(TRUNCATE)").await?;
            let (busy, logged, moved): (i64, i64, i64) =
                (outcome.try_get(0)?, outcome.try_get(1)?, outcome.try_get(2)?);
            if busy == 0 || began.elapsed() > PATIENCE {
                // A reader can keep the log from being emptied although the file has all of it.
                break busy == 0 || (logged >= 0 && moved == logged);
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        };
        connection.close().await.map(|()| is_whole)
    }
}

/// For a start that failed halfway, and for an embedding app that never calls `close`.
impl Drop for SqliteFile {
    fn drop(&mut self) {
        if *self.finished.get_mut() || !self.log_holds_data() {
            return;
        }
        // On a thread of its own, since the caller's runtime may be shutting down and cannot be blocked on.
        let finish = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
            if let Ok(Err(warning)) = runtime.map(|runtime| runtime.block_on(self.finish())) {
                tracing::warn!("{warning}");
            }
        };
        std::thread::scope(|scope| _ = std::thread::Builder::new().spawn_scoped(scope, finish).map(|done| done.join()));
    }
}

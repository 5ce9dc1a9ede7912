//! SQL for SQLite and PostgreSQL, written once.
//!
//! Reads go through a [`Db`] and writes through a [`Tx`]. Every `Tx`, in every process, holds one lock, so
//! writes run one after another. That is what makes "exactly one winner" and "the last owner stays" simple
//! checks, and what keeps the change feed in commit order.

pub mod attempts;
pub mod audit;
#[cfg(feature = "cli")]
pub mod backup;
pub mod bars;
#[cfg(feature = "cli")]
pub mod certificates;
mod challenges;
mod connection;
pub mod feed;
pub mod future_stamps;
#[cfg(feature = "cli")]
pub mod import;
pub mod keys;
mod location;
pub mod meta;
mod migrate;
pub mod oauth;
pub mod one_time;
mod passkeys;
mod postgres;
pub mod private_files;
#[cfg(feature = "cli")]
mod product_accounts;
mod projects;
mod provider_accounts;
mod query;
#[cfg(feature = "cli")]
pub mod rekeying;
mod scan;
pub mod sessions;
pub mod signing_keys;
mod sqlite_file;
mod sweep;
pub mod users;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use sqlx::AnyPool;
use sqlx::any::AnyPoolOptions;
use tokio::sync::Mutex;

pub use connection::{Db, Tx};
pub use location::{Backend, Location};

use crate::model::error::{Code, Result};
use connection::store_error;
use sqlite_file::SqliteFile;

/// How long a write waits for its turn in this process.
const WRITE_QUEUE_WAIT: Duration = Duration::from_secs(30);

pub struct Store {
    location: Location,
    pool: AnyPool,
    /// Queues this process's writers here, where waiting costs no connection.
    write_turn: Arc<Mutex<()>>,
    connections_taken: AtomicU64,
    /// A pooled connection that was opened before this is not used again.
    trusted_since: Arc<parking_lot::Mutex<Instant>>,
}

impl Store {
    /// Connects, and brings the schema up to date.
    pub async fn open(location: Location) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let backend = location.backend;
        let trusted_since = Arc::new(parking_lot::Mutex::new(Instant::now()));
        let oldest = trusted_since.clone();
        let pool = AnyPoolOptions::new()
            .max_connections(if backend == Backend::Sqlite { 3 } else { 8 })
            .test_before_acquire(false)
            .before_acquire(move |connection, about| {
                let is_trusted = about.age <= oldest.lock().elapsed();
                Box::pin(async move { if is_trusted { backend.is_alive(connection).await } else { Ok(false) } })
            })
            .acquire_timeout(Duration::from_secs(5))
            .idle_timeout(Duration::from_secs(60))
            .after_connect(move |connection, _| Box::pin(backend.prepare(connection)))
            .connect_lazy_with(location.options.clone());
        let store =
            Self { location, pool, write_turn: Arc::default(), connections_taken: AtomicU64::new(0), trusted_since };
        let opened = async {
            store.location.first_contact().await?;
            migrate::run(&store).await
        };
        opened.await.map_err(|error| {
            error.kind().saying(format!("cannot open {}: {}", store.location, error.cause())).quoting(error)
        })?;
        Ok(store)
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    pub async fn read(&self) -> Result<Db> {
        self.connections_taken.fetch_add(1, Ordering::Relaxed);
        Ok(Db::pooled(self.pool.acquire().await.map_err(store_error)?, self.location.backend))
    }

    pub async fn write(&self) -> Result<Tx> {
        let turn = tokio::time::timeout(WRITE_QUEUE_WAIT, self.write_turn.clone().lock_owned()).await;
        let turn = turn.map_err(|_| Code::Unavailable.because("earlier writes did not finish in time"))?;
        Tx::begin(self.read().await?, turn).await
    }

    /// How often anything but the change feed has gone to the database.
    pub fn uses(&self) -> u64 {
        self.connections_taken.load(Ordering::Relaxed)
    }

    /// The error is a warning: nothing is lost, but a SQLite file could not be left whole by itself.
    pub async fn close(&self) -> Result<(), String> {
        // An unreachable server must not hold up the exit.
        let _ = tokio::time::timeout(Duration::from_secs(1), self.pool.close()).await;
        match &self.location.file {
            Some(file) => file.finish().await,
            None => Ok(()),
        }
    }
}

/// The store as the verifier has it. It can read and follow the change feed, and has no way to write.
#[derive(Clone)]
pub struct ReadOnly(Arc<Store>);

impl ReadOnly {
    pub fn of(store: &Arc<Store>) -> Self {
        Self(store.clone())
    }

    pub async fn read(&self) -> Result<Db> {
        self.0.read().await
    }

    /// A connection outside the pool, for work that must not queue behind requests.
    pub async fn dedicated(&self) -> Result<Db> {
        if self.0.pool.is_closed() {
            return Err(Code::Unavailable.because("the database has been closed"));
        }
        if self.0.location.backend == Backend::Sqlite {
            // The file may be a restored one, which is not yet in WAL mode.
            self.0.location.first_contact().await?;
        }
        Ok(Db::dedicated(self.0.location.connect().await?, self.0.location.backend))
    }

    /// For when the URL may have come to mean another database, while the pool's connections still reach the old one.
    pub fn reconnect(&self) {
        *self.0.trusted_since.lock() = Instant::now();
    }

    /// Whether a SQLite file has been swapped for another since the last call.
    pub fn was_replaced(&self) -> bool {
        self.0.location.file.as_ref().is_some_and(SqliteFile::was_replaced)
    }
}

//! Where the database is, and all that differs between SQLite and PostgreSQL.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use sqlx::any::AnyConnectOptions;
use sqlx::{AnyConnection, ConnectOptions, Connection, Executor};

use super::connection::{PING_TIMEOUT, store_error};
use super::postgres;
use super::private_files::create_private_folder;
use super::sqlite_file::SqliteFile;
use crate::model::error::{AnySource, Code, Error, Result};
use crate::model::settings::Settings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Sqlite,
    Postgres,
}

impl Backend {
    /// An acknowledged write is on disk, and a paused node gives up the write lock. A standby is refused,
    /// because its copy of the change feed lags and a lease on it would prove nothing. The keep-alives
    /// make PostgreSQL free the slots of a link that died silently, which by default takes two hours.
    /// SQLite makes no temporary files, since the data folder may be the only one that can be written.
    pub(super) async fn prepare(self, connection: &mut AnyConnection) -> sqlx::Result<()> {
        let settings = match self {
            Self::Sqlite => {
                "PRAGMA busy_timeout = 20000; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; \
                 PRAGMA journal_size_limit = 16777216; PRAGMA temp_store = MEMORY"
            }
            Self::Postgres => {
                "SET idle_in_transaction_session_timeout = '3s'; SET lock_timeout = '20s'; \
                 SET synchronous_commit = on; SET client_min_messages = error; \
                 SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 3; SET tcp_keepalives_count = 3; \
                 DO $$ BEGIN IF pg_is_in_recovery() THEN \
                 RAISE 'this server is a standby; connect to the primary'; END IF; END $$"
            }
        };
        connection.execute(settings).await.map(drop)
    }

    /// Asked before an idle connection is used. The pool's own test would wait out the whole request on a silent link.
    pub(super) async fn is_alive(self, connection: &mut AnyConnection) -> sqlx::Result<bool> {
        if self == Self::Postgres {
            tokio::time::timeout(PING_TIMEOUT, connection.ping()).await.map_err(std::io::Error::from)??;
        }
        Ok(true)
    }

    /// Starts a transaction that holds the one write lock.
    pub(super) fn begin_write(self) -> &'static str {
        match self {
            Self::Sqlite => "BEGIN IMMEDIATE",
            Self::Postgres => "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(465558922088)::text",
        }
    }

    pub(super) fn find_table(self) -> &'static str {
        match self {
            Self::Sqlite => "SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = $1",
            Self::Postgres => "SELECT 1 FROM pg_tables WHERE schemaname = current_schema() AND tablename::text = $1",
        }
    }
}

pub struct Location {
    pub backend: Backend,
    pub(super) options: AnyConnectOptions,
    pub(super) file: Option<SqliteFile>,
    _relay: Option<postgres::Relay>,
    /// Names the database without its password.
    description: String,
}

impl Location {
    pub fn from_settings(settings: &Settings) -> Result<Self> {
        let Some(url) = &settings.database_url else {
            create_private_folder(&settings.data_dir)?;
            return Self::sqlite(&settings.data_dir.join("doorlatch.db"));
        };
        match url.expose().split_once(':') {
            Some(("postgres" | "postgresql", _)) => Self::postgres(url.expose()),
            Some(("sqlite", rest)) => {
                let path = rest.strip_prefix("//").unwrap_or(rest);
                match path.split('?').next().unwrap_or(path) {
                    "" | ":memory:" => {
                        Err(Error::config("database_url must name a SQLite file, as in sqlite:///var/lib/doorlatch.db"))
                    }
                    path => Self::sqlite(Path::new(path)),
                }
            }
            _ => Err(Error::config("database_url must start with postgres:// or sqlite://")),
        }
    }

    fn sqlite(path: &Path) -> Result<Self> {
        let refuse =
            |cause: AnySource| Error::config_from(format!("cannot write the database {}", path.display()), cause);
        let absolute = std::path::absolute(path).map_err(|cause| refuse(cause.into()))?;
        let description = format!("the database {}", absolute.display());
        let file = SqliteFile::at(absolute).map_err(|cause| refuse(cause.into()))?;
        Ok(Self {
            backend: Backend::Sqlite,
            options: file.options.clone(),
            file: Some(file),
            _relay: None,
            description,
        })
    }

    fn postgres(url: &str) -> Result<Self> {
        let server = postgres::Server::at(url)?;
        let description = format!("the PostgreSQL database {server}");
        let (relay, options) = postgres::Relay::start(server)
            .map_err(|cause| Error::config_from("cannot open a loopback port, which PostgreSQL needs", cause))?;
        Ok(Self { backend: Backend::Postgres, options, file: None, _relay: Some(relay), description })
    }

    pub(super) async fn connect(&self) -> Result<AnyConnection> {
        let connecting = async {
            let mut connection = self.options.connect().await?;
            self.backend.prepare(&mut connection).await.map(|()| connection)
        };
        match tokio::time::timeout(CONNECT_TIMEOUT, connecting).await {
            Ok(connected) => connected.map_err(store_error),
            Err(_) => Err(Code::Unavailable.because("no connection within 5 s")),
        }
    }

    /// Connects once outside the pool, which would retry and then report only a timeout.
    pub(super) async fn first_contact(&self) -> Result<()> {
        let mut connection = self.connect().await?;
        if self.backend == Backend::Sqlite {
            // Entering WAL mode ignores the busy timeout, and two processes may start together.
            let mut tries = 0..100;
            while let Err(error) = connection.execute("PRAGMA journal_mode = WAL").await {
                if !error.to_string().contains("locked") || tries.next().is_none() {
                    return Err(store_error(error));
                }
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        }
        connection.close().await.map_err(store_error)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.description)
    }
}

//! Accounts, sessions, keys, tokens, pairing, TOTP, throttles and the audit log.
//!
//! Reading starts at [`Engine::verify`], which turns a token into a [`Principal`] from a cache that the
//! [`lease`] keeps honest. Every change is a [`write::transaction::Write`]: one transaction that checks its actor again,
//! makes the change, records it, and tells the other processes.

mod accounts;
mod audit;
#[cfg(test)]
mod fixture;
mod housekeeping;
pub mod keys;
mod limits;
mod password_hash;
mod server_secret;
mod sessions;
mod sign_in;
pub mod traffic;
pub mod transfer;
mod verify;
mod write;

use std::sync::Arc;
use std::time::Duration;

pub use accounts::users::{NewUser, UserChange};
pub use keys::api_keys::{IssuedKey, KeyHolder, NewKey};
pub use keys::pairing::{IssuedPairing, PairingState};
pub use sessions::jwt::COMMON_START as JWT_START;
pub use sessions::manage::SignedIn;
pub use sign_in::attempt::{Login, Proof};
pub use sign_in::links::IssuedLink;
pub use verify::identity::{Credential, Identity, Principal};
pub use verify::verifier::{Accept, OWN_PREFIXES, Offer, is_own_token};
pub use write::actor::{Actor, Client, FirstRun};

use crate::model::error::Result;
use crate::model::role::Role;
use crate::model::secret::{Secret, TokenFormat};
use crate::model::settings::Settings;
use crate::model::time::{Clock, Timestamp};
use crate::store::{Backend, Location, Store};

/// The choices that a dialect makes for the engine.
#[derive(Clone, Debug)]
pub struct Conventions {
    pub key_format: TokenFormat,
    pub session_format: TokenFormat,
    /// How long a spent refresh token still gets its successor, for tabs that refresh together.
    pub refresh_grace: Duration,
    /// How long failed logins keep counting toward a lockout, where that is longer than the lockout itself.
    pub failure_memory: Duration,
    /// Any admin may revoke any key, even an owner's: the product has one account and one list of keys.
    pub shared_keys: bool,
    pub configured_token: Option<ConfiguredToken>,
}

impl Default for Conventions {
    fn default() -> Self {
        Self {
            key_format: TokenFormat::KEY,
            session_format: TokenFormat::SESSION,
            refresh_grace: Duration::from_secs(10),
            failure_memory: Duration::ZERO,
            shared_keys: false,
            configured_token: None,
        }
    }
}

/// A token that comes from the environment and is never stored.
#[derive(Clone, Debug)]
pub struct ConfiguredToken {
    pub secret: Secret,
    pub name: &'static str,
    pub role: Role,
}

pub struct Engine {
    pub settings: Settings,
    pub conventions: Conventions,
    pub traffic: Arc<traffic::Traffic>,
    clock: Clock,
    store: Store,
    secret: server_secret::ServerSecret,
    instance_id: String,
    instance: arc_swap::ArcSwap<verify::instance::Instance>,
    configured: Option<Arc<Identity>>,
    lease: verify::lease::Lease,
    cache: verify::cache::IdentityCache,
    wanted_keys: tokio::sync::mpsc::Sender<verify::key_reads::Wanted>,
    streams: verify::streams::Streams,
    hasher: password_hash::hasher::Hasher,
    places: limits::calls::Places,
    /// Each address makes one attempt at a time, so that no single address can fill the hashing queue.
    turns: limits::turns::Turns,
    cold_turns: verify::key_reads::ColdTurns,
    failures: limits::failures::Failures,
    guesses: limits::token_lockout::Guesses,
    budgets: limits::key_rate::Budgets,
    usage: verify::usage::Usage,
    strangers_writing: tokio::sync::Semaphore,
}

impl Engine {
    /// Opens the store. The background tasks that this starts end when the engine is dropped.
    pub async fn open(settings: Settings, conventions: Conventions, clock: Clock) -> Result<Arc<Self>> {
        let store = Store::open(Location::from_settings(&settings)?).await?;
        let (secret, instance_id) = verify::instance::claim(&store, &settings, clock.timestamp()).await?;
        let traffic = Arc::<traffic::Traffic>::default();
        let (wanted_keys, key_queue) = verify::key_reads::queue();
        let engine = Arc::new(Self {
            instance: arc_swap::ArcSwap::default(),
            configured: conventions.configured_token.as_ref().map(|token| Arc::new(Identity::configured(token))),
            lease: verify::lease::Lease::new(),
            cache: verify::cache::IdentityCache::new(settings.cache_capacity),
            wanted_keys,
            streams: verify::streams::Streams::default(),
            hasher: password_hash::hasher::Hasher::new(traffic.clone()),
            places: limits::calls::Places::default(),
            turns: limits::turns::Turns::new(1),
            cold_turns: verify::key_reads::ColdTurns::default(),
            failures: limits::failures::Failures::new(),
            guesses: limits::token_lockout::Guesses::new(&settings),
            budgets: limits::key_rate::Budgets::default(),
            usage: verify::usage::Usage::default(),
            strangers_writing: tokio::sync::Semaphore::new(write::transaction::STRANGERS_AT_ONCE),
            traffic,
            settings,
            conventions,
            clock,
            store,
            secret,
            instance_id,
        });
        engine.start_lease().await?;
        engine.start_key_reads(key_queue);
        engine.start_failure_writer();
        engine.start_stream_watch();
        Ok(engine)
    }

    pub fn now(&self) -> Timestamp {
        self.clock.timestamp()
    }

    /// The same on every node of one installation, and different between installations.
    pub fn instance_id(&self) -> &str {
        &self.instance_id
    }

    /// Whether other nodes may be serving from the same database.
    pub fn is_clustered(&self) -> bool {
        self.store.location().backend == Backend::Postgres
    }

    /// Writes what is still batched, and closes the database. The error is a warning: nothing is lost,
    /// but a SQLite file could not be left whole by itself.
    pub async fn close(&self) -> Result<(), String> {
        self.flush_failures().await;
        let _ = tokio::time::timeout(Duration::from_secs(2), self.flush_usage(usize::MAX)).await;
        self.lease.close().await;
        self.store.close().await
    }
}

//! Accounts, sessions, keys, tokens, pairing, TOTP, throttles and the audit log.
//!
//! Reading starts at [`Engine::verify`], which turns a token into a [`Principal`] from a cache that the
//! [`lease`] keeps honest. Every change is a [`write::Write`]: one transaction that checks its actor again,
//! makes the change, records it, and tells the other processes.

mod actor;
mod audit;
pub mod backup;
mod cache;
mod calls;
mod clock_steps;
mod failures;
#[cfg(test)]
mod fixture;
mod guesses;
pub mod handoff;
mod housekeeping;
mod identity;
pub mod import;
mod inheritance;
mod instance;
mod jwt;
mod key_reads;
mod keys;
mod lease;
mod legacy_hash;
mod links;
mod login;
mod login_keys;
mod pairing;
mod password;
mod projects;
mod rate;
mod refresh;
mod server_secret;
mod service_names;
mod sessions;
mod setup;
mod streams;
mod throttle;
mod totp;
pub mod traffic;
mod turns;
mod usage;
mod users;
mod verifier;
mod write;

use std::sync::Arc;
use std::time::Duration;

pub use actor::{Actor, Client, FirstRun};
pub use identity::{Credential, Identity, Principal};
pub use jwt::COMMON_START as JWT_START;
pub use keys::{IssuedKey, KeyHolder, NewKey};
pub use links::IssuedLink;
pub use login::{Login, Proof};
pub use pairing::{IssuedPairing, PairingState};
pub use sessions::SignedIn;
pub use users::{NewUser, UserChange};
pub use verifier::{Accept, OWN_PREFIXES, Offer, is_own_token};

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
    instance: arc_swap::ArcSwap<instance::Instance>,
    configured: Option<Arc<Identity>>,
    lease: lease::Lease,
    cache: cache::IdentityCache,
    wanted_keys: tokio::sync::mpsc::Sender<key_reads::Wanted>,
    streams: streams::Streams,
    hasher: password::Hasher,
    places: calls::Places,
    /// Each address makes one attempt at a time, so that no single address can fill the hashing queue.
    turns: turns::Turns,
    cold_turns: key_reads::ColdTurns,
    failures: failures::Failures,
    guesses: guesses::Guesses,
    budgets: rate::Budgets,
    usage: usage::Usage,
    strangers_writing: tokio::sync::Semaphore,
}

impl Engine {
    /// Opens the store. The background tasks that this starts end when the engine is dropped.
    pub async fn open(settings: Settings, conventions: Conventions, clock: Clock) -> Result<Arc<Self>> {
        let store = Store::open(Location::from_settings(&settings)?).await?;
        let (secret, instance_id) = instance::claim(&store, &settings, clock.timestamp()).await?;
        let traffic = Arc::<traffic::Traffic>::default();
        let (wanted_keys, key_queue) = key_reads::queue();
        let engine = Arc::new(Self {
            instance: arc_swap::ArcSwap::default(),
            configured: conventions.configured_token.as_ref().map(|token| Arc::new(Identity::configured(token))),
            lease: lease::Lease::new(),
            cache: cache::IdentityCache::new(settings.cache_capacity),
            wanted_keys,
            streams: streams::Streams::default(),
            hasher: password::Hasher::new(traffic.clone()),
            places: calls::Places::default(),
            turns: turns::Turns::new(1),
            cold_turns: key_reads::ColdTurns::default(),
            failures: failures::Failures::new(),
            guesses: guesses::Guesses::new(&settings),
            budgets: rate::Budgets::default(),
            usage: usage::Usage::default(),
            strangers_writing: tokio::sync::Semaphore::new(write::STRANGERS_AT_ONCE),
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

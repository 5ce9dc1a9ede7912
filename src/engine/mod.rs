//! Everything that Doorlatch knows and decides about users and credentials, by subject.
//!
//! Each subject owns its state, and its `mod.rs` lists all that it shows to the others. A subject uses only those
//! declared below it here. [`Engine`] opens them all and has no logic of its own.

#[cfg(test)]
mod fixture;

#[cfg(feature = "cli")]
pub mod transfer;

#[cfg(feature = "cli")]
mod secret_rotation;

#[cfg(feature = "cli")]
mod certificates;

mod housekeeping;

mod audit;

mod oauth;

mod sign_in;

mod keys;

mod accounts;

mod process;

mod secret_check;

mod sessions;

mod lockouts;

mod write;

mod password_hash;

mod verify;

mod limits;

pub mod traffic;

mod context;

mod server_secret;

use std::sync::Arc;
use std::time::Duration;

#[cfg(feature = "cli")]
pub use accounts::Holding;
pub use accounts::{NewUser, UserChange};
#[cfg(feature = "cli")]
pub use certificates::{CaAccount, CertificateRecord, Issued, OrderClaim};
pub use context::{ConfiguredToken, Context, Conventions};
pub use keys::{IssuedKey, IssuedPairing, KeyHolder, NewKey, PairingState, TokenPairing};
pub use limits::{Turns, unless_abandoned};
pub use oauth::{
    Approval, ClientChange, CodeExchange, DEVICE_POLL_INTERVAL, IssuedClient, IssuedDevice, IssuedTokens, NewClient,
    WaitingDevice, claims_of,
};
pub use process::Process;
pub use sessions::{SignedIn, Term};
pub use sign_in::{Again, Arrival, Errand, IssuedLink, NewPasskey, Next, Proof, Trip, ways};
pub use verify::{
    Accept, Credential, Identity, JWT_START, OWN_PREFIXES, Offer, Principal, Verifier, invalid, is_own_token,
};
pub use write::{Actor, Client, FirstRun};

use crate::model::error::Result;
use crate::model::settings::Settings;
use crate::model::time::{Clock, Timestamp};
use crate::store::{Backend, Location, ReadOnly, Store};

pub struct Engine {
    pub context: Arc<Context>,
    pub verifier: Arc<Verifier>,

    pub sign_in: sign_in::SignIn,
    pub reproof: sign_in::Reproof,
    pub passkeys: sign_in::Passkeys,
    pub providers: sign_in::Providers,
    pub own_password: sign_in::OwnPassword,
    pub totp: sign_in::Totp,
    pub setup: sign_in::Setup,
    pub links: Arc<sign_in::Links>,

    pub sessions: sessions::Sessions,
    pub refresh_tokens: Arc<sessions::RefreshTokens>,
    pub signing_keys: sessions::SigningKeys,

    pub clients: oauth::Clients,
    pub registrations: oauth::Registrations,
    pub consents: oauth::Consents,
    pub devices: oauth::Devices,
    pub grants: Arc<oauth::Grants>,
    pub id_tokens: Arc<oauth::IdTokens>,

    pub keys: keys::Keys,
    pub login_keys: Arc<keys::LoginKeys>,
    pub pairings: keys::Pairings,

    pub users: accounts::Users,
    pub projects: accounts::Projects,
    #[cfg(feature = "cli")]
    pub product_accounts: accounts::ProductAccounts,

    pub lockouts: lockouts::Lockouts,
    pub audit: audit::AuditLog,
    #[cfg(feature = "cli")]
    pub importer: transfer::import::Importer,
    #[cfg(feature = "cli")]
    pub secret_rotation: secret_rotation::SecretRotation,
    #[cfg(feature = "cli")]
    pub certificates: certificates::Certificates,
    pub calls: limits::Calls,
    pub traffic: Arc<traffic::Traffic>,
    pub housekeeping: Arc<housekeeping::Housekeeping>,

    store: Arc<Store>,
    database: Arc<write::Database>,
    failures: Arc<limits::Failures>,
    _failure_writer: Arc<lockouts::FailureWriter>,
}

impl Engine {
    /// Opens the store. The background tasks that this starts end when the engine is dropped.
    pub async fn open(
        process: Process,
        mut settings: Settings,
        conventions: Conventions,
        clock: Clock,
    ) -> Result<Arc<Self>> {
        let store = Arc::new(Store::open(Location::from_settings(&settings)?).await?);
        let (secret, instance_id) = secret_check::tie_or_check(&store, &settings, clock.timestamp()).await?;
        process.share_settings(&store, &mut settings).await?;
        let context = Arc::new(Context { settings, conventions, instance_id, clock, secret });

        let (traffic, key_rates) = (Arc::<traffic::Traffic>::default(), Arc::<limits::KeyRates>::default());
        let failures = Arc::new(limits::Failures::new(context.clock.clone()));
        let lockout = Arc::new(limits::LoginLockout::new(&context, &failures));
        let hasher = Arc::new(password_hash::Hasher::new(traffic.clone()));
        let verifier = Arc::new(Verifier::start(&context, ReadOnly::of(&store), &failures, &key_rates).await?);
        let database = Arc::new(write::Database::new(&context, &store, &verifier));
        let attempts = Arc::new(sign_in::Attempts::new(&database, &verifier, &hasher, &lockout, &failures));
        let links = Arc::new(sign_in::Links::new(&database, &failures, &attempts));
        let login_keys = Arc::new(keys::LoginKeys::new(&database, &verifier, &key_rates));
        let refresh_tokens = Arc::new(sessions::RefreshTokens::new(&database, &verifier, &failures));
        let id_tokens = Arc::new(oauth::IdTokens::new(&database));
        let grants = Arc::new(oauth::Grants::new(&database, &verifier, &refresh_tokens, &id_tokens));
        Ok(Arc::new(Self {
            sign_in: sign_in::SignIn::new(&attempts),
            reproof: sign_in::Reproof::new(&attempts),
            passkeys: sign_in::Passkeys::new(&database),
            providers: sign_in::Providers::new(&attempts, &links),
            own_password: sign_in::OwnPassword::new(&attempts),
            totp: sign_in::Totp::new(&database, &lockout, &attempts),
            setup: sign_in::Setup::new(&database, &failures, &hasher),
            sessions: sessions::Sessions::new(&database),
            signing_keys: sessions::SigningKeys::new(&database),
            clients: oauth::Clients::new(&database),
            registrations: oauth::Registrations::new(&database),
            consents: oauth::Consents::new(&database),
            devices: oauth::Devices::new(&database, &failures, &lockout, &grants),
            keys: keys::Keys::new(&database, &login_keys),
            pairings: keys::Pairings::new(&database, &verifier, &failures, &lockout),
            users: accounts::Users::new(&database, &hasher),
            projects: accounts::Projects::new(&database),
            #[cfg(feature = "cli")]
            product_accounts: accounts::ProductAccounts::new(&database),
            lockouts: lockouts::Lockouts::new(&database, &failures),
            audit: audit::AuditLog::new(&database, &failures),
            #[cfg(feature = "cli")]
            importer: transfer::import::Importer::new(&database),
            #[cfg(feature = "cli")]
            secret_rotation: secret_rotation::SecretRotation::new(&database),
            #[cfg(feature = "cli")]
            certificates: certificates::Certificates::new(&database),
            calls: limits::Calls::default(),
            housekeeping: Arc::new(housekeeping::Housekeeping::new(&database, &store, &traffic, &key_rates)),
            _failure_writer: lockouts::FailureWriter::start(&database, &failures, &lockout),
            context,
            verifier,
            links,
            refresh_tokens,
            grants,
            id_tokens,
            login_keys,
            traffic,
            store,
            database,
            failures,
        }))
    }

    pub fn settings(&self) -> &Settings {
        &self.context.settings
    }

    pub fn now(&self) -> Timestamp {
        self.context.now()
    }

    /// Whether other nodes may be serving from the same database.
    pub fn is_clustered(&self) -> bool {
        self.store.location().backend == Backend::Postgres
    }

    /// Names the database, without its password.
    #[cfg(feature = "cli")]
    pub fn location(&self) -> String {
        self.store.location().to_string()
    }

    /// How often anything but the change feed has gone to the database.
    pub fn store_uses(&self) -> u64 {
        self.store.uses()
    }

    /// Writes what is still batched, and closes the database. The error is a warning: nothing is lost,
    /// but a SQLite file could not be left whole by itself.
    pub async fn close(&self) -> Result<(), String> {
        self.failures.flush().await;
        let _ = tokio::time::timeout(Duration::from_secs(2), self.database.flush_all_usage()).await;
        self.verifier.close().await;
        self.store.close().await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The runtime has one thread, so no task can let go of the store between the drop and the check.
    #[tokio::test]
    async fn no_idle_task_keeps_the_database_open_once_the_engine_is_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let settings = Settings { data_dir: folder.path().into(), ..Settings::default() };
        let engine = Engine::open(Process::Server, settings, Conventions::default(), Clock::manual()).await.unwrap();
        let (store, log) = (Arc::downgrade(&engine.store), folder.path().join("doorlatch.db-wal"));
        assert_ne!(log.metadata().unwrap().len(), 0);
        drop(engine);
        assert_eq!(store.strong_count(), 0);
        assert_eq!(log.metadata().map_or(0, |log| log.len()), 0);
    }
}

//! Fetching what a client publishes about itself: its metadata document, and its keys.
//!
//! The client chooses the address, so only a signed-in user's request, or a client that a user has allowed, leads here.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use quick_cache::sync::Cache;
use tokio::sync::Semaphore;

use crate::engine::{Context, unless_abandoned};
use crate::federation::Kept;
use crate::model::error::{Code, Error, Result};
use crate::model::host::Origin;
use crate::model::oauth::{OauthClient, metadata};
use crate::model::settings::Settings;
use crate::outbound::fetch::{Bounds, Fetcher};
use crate::outbound::tls::Trust;

pub const KEPT_FOR: Duration = Duration::from_secs(300);
/// Whoever mends their document need not wait.
const FAULT_KEPT_FOR: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(5);
const MOST_KEPT: usize = 64;
const AT_ONCE: usize = 16;

pub struct Documents {
    /// Made on first use, since the system's roots take memory that most servers never need.
    fetcher: OnceLock<Result<Fetcher, String>>,
    kept: OnceLock<Cache<String, Arc<Kept<Bytes>>>>,
    turns: Semaphore,
}

impl Documents {
    pub fn new(settings: &Settings) -> Result<Self> {
        let documents = Self { fetcher: OnceLock::new(), kept: OnceLock::new(), turns: Semaphore::new(AT_ONCE) };
        if let Some(file) = &settings.oauth_ca_file {
            let unusable = |cause| Error::config(format!("oauth.ca_file: cannot use {}: {cause}", file.display()));
            documents.fetcher(settings).map_err(unusable)?;
        }
        Ok(documents)
    }

    fn fetcher(&self, settings: &Settings) -> Result<&Fetcher, String> {
        let new = || {
            Fetcher::new(&mut Trust::default(), settings.oauth_ca_file.as_deref()).map_err(|cause| cause.to_string())
        };
        self.fetcher.get_or_init(new).as_ref().map_err(Clone::clone)
    }

    /// A copy that is younger than `oldest` will do. The cause of a failure is for the log alone.
    pub(super) async fn fetch(&self, context: &Context, address: &str, oldest: Duration) -> Result<Arc<Bytes>, String> {
        let settings = &context.settings;
        let is_listed =
            |(origin, _): (Origin, _)| settings.private_document_hosts.iter().any(|host| host == origin.host.name());
        let bounds =
            Bounds { only_public: !Origin::split_url(address).is_some_and(is_listed), largest: metadata::LARGEST };
        let fetching = async {
            let _turn = self.turns.acquire().await;
            self.fetcher(settings)?.get_within(address, bounds).await
        };
        let in_time = async {
            let too_slow = |_| Err(format!("it did not answer within {} seconds", PATIENCE.as_secs()));
            tokio::time::timeout(PATIENCE, fetching).await.unwrap_or_else(too_slow)
        };
        let cache = self.kept.get_or_init(|| Cache::new(MOST_KEPT));
        let Ok(kept) = cache.get_or_insert_with(address, || Ok::<_, std::convert::Infallible>(Arc::default()));
        unless_abandoned(kept.get(context, oldest, Box::pin(in_time))).await.map_err(|error| error.cause())?
    }

    pub(super) async fn client(&self, context: &Context, address: &str) -> Result<OauthClient> {
        match self.read(context, address, KEPT_FOR).await {
            Err(_) => self.read(context, address, FAULT_KEPT_FOR).await,
            found => found,
        }
    }

    async fn read(&self, context: &Context, address: &str, oldest: Duration) -> Result<OauthClient> {
        let json = self.fetch(context, address, oldest).await.map_err(|cause| {
            Code::InvalidClientMetadata
                .saying("The document that describes this app could not be fetched. An admin can find the cause in the log.")
                .because(format!("the client document {address}: {cause}"))
        })?;
        metadata::read_document(&json, address, context.now()).map_err(|fault| {
            Code::InvalidClientMetadata
                .saying(format!("The document that describes this app is not valid. {}", fault.message()))
        })
    }
}

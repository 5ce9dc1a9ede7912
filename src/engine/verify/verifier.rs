//! Turns a token into a [`Principal`]. A warm check is one SHA-256 and one cache lookup.

use std::sync::Arc;

use super::cache::IdentityCache;
use super::feed::{FeedReader, Followers};
use super::identity::{Credential, Identity, Principal, invalid};
use super::jwt::JWT_START;
use super::lease::Lease;
use super::lookup::{Lookup, unknown};
use super::offer::{Offer, is_own_token};
use super::streams::Streams;
use super::usage::Usage;
use crate::engine::context::Context;
use crate::engine::limits::{Failures, KeyRates, TokenLockout};
use crate::model::error::{Code, Result};
use crate::model::forwarding::Bucket;
use crate::model::secret::{Digest, TokenFormat};
use crate::store::ReadOnly;

/// Longer than any credential, including a chosen one.
const LONGEST_TOKEN: usize = 2048;

pub struct Verifier {
    context: Arc<Context>,
    configured: Option<Arc<Identity>>,
    lease: Arc<Lease>,
    cache: Arc<IdentityCache>,
    lockout: Arc<TokenLockout>,
    streams: Arc<Streams>,
    feed: Arc<FeedReader>,
    pub(in crate::engine) lookup: Arc<Lookup>,
    pub(in crate::engine) usage: Usage,
}

impl Verifier {
    /// Reads the change feed once, and starts the tasks that end when the verifier is dropped.
    pub(in crate::engine) async fn start(
        context: &Arc<Context>,
        store: ReadOnly,
        failures: &Arc<Failures>,
        key_rates: &Arc<KeyRates>,
    ) -> Result<Self> {
        let (lease, cache) = (Arc::new(Lease::new()), Arc::new(IdentityCache::new(context.settings.cache_capacity)));
        let lockout = Arc::new(TokenLockout::new(&context.settings, failures));
        let lookup = Arc::new(Lookup::start(context, &store, key_rates));
        let streams = Streams::start(context, &lease, &cache, &lookup);
        let followers = Followers {
            cache: cache.clone(),
            lookup: lookup.clone(),
            lockout: lockout.clone(),
            streams: streams.clone(),
        };
        Ok(Self {
            context: context.clone(),
            configured: context
                .conventions
                .configured_token
                .as_ref()
                .map(|token| Arc::new(Identity::configured(token))),
            feed: FeedReader::start(context, store, &lease, followers).await?,
            usage: Usage::default(),
            lease,
            cache,
            lockout,
            streams,
            lookup,
        })
    }

    pub async fn verify(&self, offer: &Offer<'_>) -> Result<Principal> {
        self.lease.hold().await?;
        let generation = self.cache.generation();
        let digest = Digest::of(offer.token);
        let configured =
            self.configured.as_ref().filter(|known| offer.accept.configured && known.token_digest.matches(&digest));
        let mut identity = match configured.cloned().or_else(|| self.cache.get(&digest)) {
            Some(identity) => identity,
            None => Box::pin(self.verify_cold(offer, digest, generation)).await?,
        };
        if !offer.accept.allows(&identity.credential) || (identity.is_chosen() && !offer.may_be_chosen) {
            return Err(unknown());
        }
        let now = self.context.now();
        if identity.is_chosen() {
            let is_top_secret = matches!(identity.credential, Credential::Configured);
            self.lockout.accept_right(Bucket::of(offer.client), digest, is_top_secret, now)?;
        }
        if now >= identity.good_until {
            identity = Box::pin(self.renewed(identity, Bucket::of(offer.client), generation)).await?;
        }
        self.usage.note(&identity, now);
        Ok(Principal { identity, generation })
    }

    /// Refuses a credential that has reached its end, unless the database has a later one for it.
    async fn renewed(&self, mut identity: Arc<Identity>, address: Bucket, generation: u64) -> Result<Arc<Identity>> {
        if identity.may_have_been_renewed(self.context.now()) {
            let _turn = self.lookup.single_turns.take(address).await;
            identity = self.lookup.reload_at_its_end(&identity).await?;
            self.cache.fill(identity.token_digest, Some(&identity), generation);
        }
        identity.require_live(self.context.now()).map(|()| identity)
    }

    async fn verify_cold(&self, offer: &Offer<'_>, digest: Digest, generation: u64) -> Result<Arc<Identity>> {
        let address = Bucket::of(offer.client);
        let is_guess =
            offer.may_be_chosen && (offer.accept.keys || offer.accept.configured) && self.could_be_a_guess(offer.token);
        // Noted before the lookup, or guesses sent together would all be tried before the first one counted.
        if is_guess {
            self.lockout.begin(address, digest, self.context.now());
        }
        let found = self.load_into_cache(offer.token, digest, address, generation).await;
        if is_guess {
            match &found {
                Err(error) if error.kind() == Code::InvalidToken => {
                    self.lockout.count_wrong(offer.client, digest, self.context.now()).await?
                }
                _ => self.lockout.withdraw(address, digest),
            }
        }
        found
    }

    /// A token in a generated format has 256 random bits, so a wrong one is a stale client and no guess.
    fn could_be_a_guess(&self, token: &str) -> bool {
        self.lookup.has_guessable_secrets()
            && !TokenFormat::KEY.fits(token)
            && !TokenFormat::ACCESS.fits(token)
            && !token.starts_with(JWT_START)
            && !self.context.conventions.key_format.fits(token)
    }

    async fn load_into_cache(
        &self,
        token: &str,
        digest: Digest,
        address: Bucket,
        generation: u64,
    ) -> Result<Arc<Identity>> {
        if token.len() > LONGEST_TOKEN || self.cache.is_unknown(&digest) {
            return Err(unknown());
        }
        let found = self.lookup.load(token, digest, address).await.map(Arc::new);
        match &found {
            Ok(identity) => {
                self.lease.witness(&identity.credential).await?;
                self.cache.fill(digest, Some(identity), generation)
            }
            // Our own formats are left out, so that the log keeps saying exactly why they fail.
            Err(error) if error.kind() == Code::InvalidToken && !is_own_token(token) => {
                self.cache.fill(digest, None, generation)
            }
            Err(_) => {}
        }
        found
    }

    /// Refuses a principal that has lost any access since it was verified, for a request that had to wait.
    pub async fn confirm(&self, principal: &Principal) -> Result<()> {
        self.lease.hold().await?;
        let is_unchanged = self.cache.generation() == principal.generation;
        if is_unchanged && self.context.now() < principal.streams_until() {
            return Ok(());
        }
        let current = self.streams.current(&principal.identity).await?;
        let holds = current.keeps_all_of(principal) && self.context.now() < current.streams_until();
        holds.then_some(()).ok_or_else(|| invalid("the credential lost access while its request was arriving"))
    }

    /// Counts one request against the key's rate, if it has one.
    pub fn charge(&self, principal: &Principal) -> Result<()> {
        principal.budget().map_or(Ok(()), |budget| budget.spend(self.context.clock.steady()))
    }

    /// Resolves once the principal is revoked, has expired or has lost any role, or once this process
    /// can no longer tell. A change that takes nothing away leaves it pending.
    pub async fn access_lost(self: Arc<Self>, principal: Principal) {
        self.streams.watch(principal).await;
    }

    /// Whether this is the digest of a secret that was lately presented, or of the configured one. It grants nothing.
    pub fn has_in_use(&self, digest: &Digest) -> bool {
        self.cache.contains(digest)
            || self.configured.as_ref().is_some_and(|configured| configured.token_digest.matches(digest))
    }

    /// Whether this process can vouch for its answers.
    pub async fn ready(&self) -> Result<()> {
        self.lease.hold().await
    }

    /// A number that moves with each change to a user or a credential, on any node.
    #[cfg(feature = "cli")]
    pub async fn generation(&self) -> Result<u64> {
        self.lease.hold().await.map(|()| self.cache.generation())
    }

    /// Whether there is no owner yet. It is answered from memory, because an open app asks on every request.
    pub async fn setup_required(&self) -> Result<bool> {
        self.lease.hold().await?;
        Ok(self.lookup.instance.load().setup_required)
    }

    /// The id and the base64url public key of each key whose JWTs may still be live.
    pub async fn public_signing_keys(&self) -> Result<Vec<(String, String)>> {
        self.lease.hold().await?;
        let (instance, now) = (self.lookup.instance.load(), self.context.now());
        let live = instance.signing_keys.iter().filter(|key| key.retires_at.is_none_or(|end| now < end));
        Ok(live.map(|key| (key.id.clone(), key.public_key.clone())).collect())
    }

    pub fn cached_credentials(&self) -> usize {
        self.cache.len()
    }

    pub fn open_streams(&self) -> usize {
        self.streams.len()
    }

    pub(in crate::engine) async fn close(&self) {
        self.feed.close().await;
    }
}

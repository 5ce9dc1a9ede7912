//! Turns a token into a [`Principal`]. A warm check is one SHA-256 and one cache lookup.

use std::net::IpAddr;
use std::sync::Arc;

use crate::engine::Engine;
use crate::engine::server_secret::{Purpose, hmac};
use crate::engine::sessions::jwt;
use crate::engine::verify::identity::{Credential, Identity, Principal, invalid};
use crate::engine::verify::key_reads::Found;
use crate::model::audience::Audience;
use crate::model::error::{Code, Result};
use crate::model::forwarding::Bucket;
use crate::model::record::{DigestScheme, Key};
use crate::model::secret::{Digest, TokenFormat};
use crate::store::Db;

/// Longer than any credential, including a chosen one.
const LONGEST_TOKEN: usize = 2048;

/// The kinds of credential that count where a token was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Accept {
    pub keys: bool,
    pub sessions: bool,
    pub jwts: bool,
    pub configured: bool,
    /// Whose sessions and JWTs.
    pub audience: Audience,
}

impl Accept {
    pub const NOTHING: Self =
        Self { keys: false, sessions: false, jwts: false, configured: false, audience: Audience::Native };
    pub const KEYS: Self = Self { keys: true, ..Self::NOTHING };
    pub const SESSIONS: Self = Self { sessions: true, ..Self::NOTHING };
    pub const JWTS: Self = Self { jwts: true, ..Self::NOTHING };
    pub const CONFIGURED: Self = Self { configured: true, ..Self::NOTHING };

    pub const fn or(self, other: Self) -> Self {
        Self {
            keys: self.keys || other.keys,
            sessions: self.sessions || other.sessions,
            jwts: self.jwts || other.jwts,
            configured: self.configured || other.configured,
            audience: self.audience,
        }
    }

    fn allows(self, credential: &Credential) -> bool {
        match credential {
            Credential::Key { .. } => self.keys,
            Credential::Session { id, .. } => self.sessions && self.audience.takes(id),
            Credential::Token { id, .. } => self.jwts && self.audience.takes(id),
            Credential::Configured => self.configured,
        }
    }
}

pub struct Offer<'a> {
    pub token: &'a str,
    pub accept: Accept,
    pub client: IpAddr,
    /// Whether the token may be a secret that a person chose. If so, a wrong one counts as a guess.
    pub may_be_chosen: bool,
}

pub const OWN_PREFIXES: [&str; 3] = [TokenFormat::KEY.prefix, jwt::COMMON_START, TokenFormat::REFRESH.prefix];

/// Whether the token is in one of Doorlatch's own formats, valid or not. Anything else may be the app's.
pub fn is_own_token(token: &str) -> bool {
    OWN_PREFIXES.iter().any(|prefix| token.starts_with(prefix))
}

impl Engine {
    pub async fn verify(&self, offer: &Offer<'_>) -> Result<Principal> {
        self.lease.hold().await?;
        let generation = self.cache.generation();
        let digest = Digest::of(offer.token);
        let configured =
            self.configured.as_ref().filter(|known| offer.accept.configured && known.token_digest.matches(&digest));
        let identity = match configured.cloned().or_else(|| self.cache.get(&digest)) {
            Some(identity) => identity,
            None => Box::pin(self.verify_cold(offer, digest, generation)).await?,
        };
        if !offer.accept.allows(&identity.credential) || (identity.is_chosen() && !offer.may_be_chosen) {
            return Err(unknown());
        }
        let now = self.now();
        if identity.is_chosen() {
            let is_top_secret = matches!(identity.credential, Credential::Configured);
            self.guesses.accept_right(Bucket::of(offer.client), digest, is_top_secret, now)?;
        }
        if now >= identity.expires_at {
            return Err(Code::ExpiredToken.into());
        }
        self.usage.note(&identity, now);
        Ok(Principal { identity, generation })
    }

    async fn verify_cold(&self, offer: &Offer<'_>, digest: Digest, generation: u64) -> Result<Arc<Identity>> {
        let address = Bucket::of(offer.client);
        let is_guess =
            offer.may_be_chosen && (offer.accept.keys || offer.accept.configured) && self.could_be_a_guess(offer.token);
        // Noted before the lookup, or guesses sent together would all be tried before the first one counted.
        if is_guess {
            self.guesses.begin(address, digest, self.now());
        }
        let found = self.look_up(offer.token, digest, address, generation).await;
        if is_guess {
            match &found {
                Err(error) if error.kind() == Code::InvalidToken => {
                    self.count_wrong_guess(offer.client, digest).await?
                }
                _ => self.guesses.withdraw(address, digest),
            }
        }
        found
    }

    pub(in crate::engine) fn has_guessable_secrets(&self) -> bool {
        self.configured.is_some() || self.instance.load().has_chosen_keys
    }

    /// A token in a generated format has 256 random bits, so a wrong one is a stale client and no guess.
    fn could_be_a_guess(&self, token: &str) -> bool {
        self.has_guessable_secrets()
            && !TokenFormat::KEY.fits(token)
            && !token.starts_with(jwt::COMMON_START)
            && !self.conventions.key_format.fits(token)
    }

    async fn look_up(&self, token: &str, digest: Digest, address: Bucket, generation: u64) -> Result<Arc<Identity>> {
        if token.len() > LONGEST_TOKEN || self.cache.is_unknown(&digest) {
            return Err(unknown());
        }
        let found = self.load(token, digest, address).await.map(Arc::new);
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

    async fn load(&self, token: &str, digest: Digest, address: Bucket) -> Result<Identity> {
        if token.starts_with(jwt::COMMON_START) {
            let claims = self.read_jwt(token)?;
            let _turn = self.cold_turns.single.take(address).await;
            let mut db = self.store.read().await?;
            let session =
                db.session_by_id(&claims.session_id).await?.ok_or_else(|| invalid("the token's family has ended"))?;
            return self
                .session_identity(&mut db, session, Some((&claims.signing_key, claims.expires_at)), digest)
                .await;
        }
        if is_own_token(token) && !TokenFormat::KEY.fits(token) {
            return Err(invalid("the token is not a key, or its checksum is wrong"));
        }
        let found = self.find_token(token, digest, address).await?;
        if found.key.is_none() && !found.is_session {
            return Err(unknown());
        }
        let reads_more = found.key.as_ref().is_none_or(|key| key.user_id.is_some());
        let _turn = if reads_more { Some(self.cold_turns.single.take(address).await) } else { None };
        if let Some(key) = found.key {
            return self.key_identity_from_pool(key, digest).await;
        }
        let mut db = self.store.read().await?;
        let session = db.session_by_digest(digest).await?.ok_or_else(unknown)?;
        self.session_identity(&mut db, session, None, digest).await
    }

    /// As [`find_key`](Self::find_key), by the batched reads, which also tell whether the token is a session's.
    async fn find_token(&self, token: &str, digest: Digest, address: Bucket) -> Result<Found> {
        let _turn = self.cold_turns.batched.take(address).await;
        let mut best = Found { key: None, is_session: false };
        for (scheme, digest) in self.digests_of(token, digest) {
            let found = self.read_digest(digest, scheme == DigestScheme::Sha256 && !is_own_token(token)).await?;
            best.is_session |= found.is_session;
            match found.key.filter(|key| key.scheme == scheme) {
                Some(key) if key.revoked_at.is_none() => return Ok(Found { key: Some(key), ..best }),
                revoked => best.key = best.key.or(revoked),
            }
        }
        Ok(best)
    }

    /// Every digest under which a key may have been stored.
    fn digests_of(&self, token: &str, plain: Digest) -> Vec<(DigestScheme, Digest)> {
        let mut digests = vec![(DigestScheme::Sha256, plain)];
        let instance = self.instance.load_full();
        if instance.has_chosen_keys {
            digests.push((DigestScheme::Hmac, self.secret.mac(Purpose::ChosenKey, token)));
            let imported =
                instance.imported_hmac_keys.iter().map(|key| hmac(key.expose().as_bytes(), &[token.as_bytes()]));
            digests.extend(imported.map(|digest| (DigestScheme::Hmac, digest)));
        }
        digests
    }

    /// The key that `token` is, under whichever digest it was stored, revoked or not.
    pub(in crate::engine) async fn find_key(&self, db: &mut Db, token: &str) -> Result<Option<Key>> {
        let mut revoked = None;
        for (scheme, digest) in self.digests_of(token, Digest::of(token)) {
            match db.key_by_digest(digest).await?.filter(|key| key.scheme == scheme) {
                Some(key) if key.revoked_at.is_none() => return Ok(Some(key)),
                found => revoked = revoked.or(found),
            }
        }
        Ok(revoked)
    }

    /// Counts one request against the key's rate, if it has one.
    pub fn charge(&self, principal: &Principal) -> Result<()> {
        principal.budget().map_or(Ok(()), |budget| budget.spend(self.clock.steady()))
    }
}

fn unknown() -> crate::model::error::Error {
    invalid("no such credential, or not one that is accepted there")
}

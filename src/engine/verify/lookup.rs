//! Finds a credential in the database, and works out what it stands for. This is the cold path behind the cache.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::time::{Instant, sleep};

use super::access_token::AccessToken;
use super::identity::{Credential, Identity, KeyLimits, header, invalid};
use super::instance::Instance;
use super::jwt::{JWT_START, read_jwt};
use super::key_reads::{Found, KeyReads, READS_AT_ONCE};
use super::offer::is_own_token;
use crate::engine::context::Context;
use crate::engine::limits::{KeyRates, Turns, sources_of};
use crate::model::error::{Code, Error, Result};
use crate::model::forwarding::Bucket;
use crate::model::oauth::Reach;
use crate::model::pattern::Pattern;
use crate::model::record::{DigestScheme, Key, Session, User};
use crate::model::role::{Role, Roles};
use crate::model::secret::{Digest, TokenFormat};
use crate::model::time::Timestamp;
use crate::store::{Db, ReadOnly};

/// Uses are stored every second.
const RENEWAL_PATIENCE: Duration = Duration::from_secs(2);

pub struct Lookup {
    context: Arc<Context>,
    store: ReadOnly,
    pub(super) instance: ArcSwap<Instance>,
    key_reads: KeyReads,
    key_rates: Arc<KeyRates>,
    /// What one address may have under way in the batched reads, so that another address waits behind little.
    batched_turns: Turns,
    /// The same for the reads that follow, one token at a time, once a token is known to be or to have been ours.
    pub(super) single_turns: Turns,
}

pub(super) fn unknown() -> Error {
    invalid("no such credential, or not one that is accepted there")
}

async fn active_user(db: &mut Db, id: &str) -> Result<User> {
    db.user_by_id(id).await?.filter(|user| !user.disabled).ok_or_else(|| invalid("the user is disabled or removed"))
}

impl Lookup {
    pub(super) fn start(context: &Arc<Context>, store: &ReadOnly, key_rates: &Arc<KeyRates>) -> Self {
        Self {
            context: context.clone(),
            store: store.clone(),
            instance: ArcSwap::default(),
            key_reads: KeyReads::new(store.clone()),
            key_rates: key_rates.clone(),
            batched_turns: Turns::new(READS_AT_ONCE),
            single_turns: Turns::new(8),
        }
    }

    pub(super) fn has_guessable_secrets(&self) -> bool {
        self.context.conventions.configured_token.is_some() || self.instance.load().has_chosen_keys
    }

    pub(super) async fn load(&self, token: &str, digest: Digest, address: Bucket) -> Result<Identity> {
        if token.starts_with(JWT_START) {
            let claims = read_jwt(token, &self.instance.load(), self.context.now())?;
            let _turn = self.single_turns.take(address).await;
            let mut db = self.store.read().await?;
            let session =
                db.session_by_id(&claims.session_id).await?.ok_or_else(|| invalid("the token's family has ended"))?;
            return self
                .session_identity(&mut db, session, Some((&claims.signing_key, claims.expires_at)), digest)
                .await;
        }
        if token.starts_with(TokenFormat::ACCESS.prefix) {
            let AccessToken { grant_id, expires_at } = AccessToken::read(&self.context, token)?;
            if expires_at <= self.context.now() {
                return Err(Code::ExpiredToken.into());
            }
            let _turn = self.single_turns.take(address).await;
            return self.grant_identity(&mut self.store.read().await?, &grant_id, expires_at, digest).await;
        }
        if is_own_token(token) && !TokenFormat::KEY.fits(token) {
            return Err(invalid("the token is not a key, or its checksum is wrong"));
        }
        let found = self.find_token(token, digest, address).await?;
        if found.key.is_none() && !found.is_session {
            return Err(unknown());
        }
        let reads_more = found.key.as_ref().is_none_or(|key| key.user_id.is_some());
        let _turn = if reads_more { Some(self.single_turns.take(address).await) } else { None };
        if let Some(key) = found.key {
            return self.key_identity_from_pool(key, digest).await;
        }
        let mut db = self.store.read().await?;
        let session = db.session_by_digest(digest).await?.ok_or_else(unknown)?;
        self.session_identity(&mut db, session, None, digest).await
    }

    /// As [`find_key`](Self::find_key), by the batched reads, which also tell whether the token is a session's.
    async fn find_token(&self, token: &str, digest: Digest, address: Bucket) -> Result<Found> {
        let _turn = self.batched_turns.take(address).await;
        let mut best = Found { key: None, is_session: false };
        for (scheme, digest) in self.digests_of(token, digest) {
            let found = self.key_reads.read(digest, scheme == DigestScheme::Sha256 && !is_own_token(token)).await?;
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
        let keyed = self.instance.load().keyed_digests(&self.context.secret, token).into_iter();
        [(DigestScheme::Sha256, plain)].into_iter().chain(keyed.map(|digest| (DigestScheme::Hmac, digest))).collect()
    }

    /// The key that `token` is, under whichever digest it was stored, revoked or not.
    pub async fn find_key(&self, db: &mut Db, token: &str) -> Result<Option<Key>> {
        let mut revoked = None;
        for (scheme, digest) in self.digests_of(token, Digest::of(token)) {
            match db.key_by_digest(digest).await?.filter(|key| key.scheme == scheme) {
                Some(key) if key.revoked_at.is_none() => return Ok(Some(key)),
                found => revoked = revoked.or(found),
            }
        }
        Ok(revoked)
    }

    pub async fn key_identity(&self, db: &mut Db, key: Key, token_digest: Digest) -> Result<Identity> {
        let user = match key.user_id.as_deref().filter(|_| key.revoked_at.is_none()) {
            Some(id) => Some(active_user(db, id).await?),
            None => None,
        };
        self.identity_of(key, user, token_digest)
    }

    /// As [`key_identity`](Self::key_identity), but a service key takes no connection.
    async fn key_identity_from_pool(&self, key: Key, token_digest: Digest) -> Result<Identity> {
        match key.user_id {
            Some(_) => self.key_identity(&mut self.store.read().await?, key, token_digest).await,
            None => self.identity_of(key, None, token_digest),
        }
    }

    fn identity_of(&self, key: Key, user: Option<User>, token_digest: Digest) -> Result<Identity> {
        if key.revoked_at.is_some() {
            return Err(invalid("the key was revoked"));
        }
        let is_second_hand = key.is_second_hand();
        let service_name = format!("key:{}", key.name);
        let budget = sources_of(&key).zip(key.rate_limit).map(|(sources, limit)| self.key_rates.share(sources, limit));
        let credential = Credential::Key {
            id: key.id,
            seq: key.seq,
            name: key.name,
            kind: key.kind,
            chosen: key.scheme == DigestScheme::Hmac,
        };
        let narrow = |mut roles: Roles| {
            if is_second_hand {
                roles.instance = roles.instance.min(Role::Operator);
            }
            roles.narrowed(key.role, key.project.as_deref())
        };
        let mut identity = match user {
            Some(user) => {
                let roles = narrow(user.roles());
                Identity::of_user(&self.context.settings, credential, user, roles, token_digest)?
            }
            None => {
                // With no user behind it, what a service key is given in a project is its own.
                Identity::new(credential, header(&service_name)?, narrow(Roles::everywhere(Role::Owner)), token_digest)
            }
        };
        let parse =
            |paths: Vec<String>| paths.iter().map(|path| path.parse()).collect::<Result<Vec<Pattern>, String>>();
        let paths = key.paths.map(parse).transpose().map_err(Error::internal)?;
        if key.project.is_some() || paths.is_some() || budget.is_some() {
            identity.limits = Some(Box::new(KeyLimits { project: key.project, paths, budget }));
        }
        identity.use_noted_at = AtomicI64::new(key.last_used_at.map_or(0, |at| at.0));
        Ok(identity.expiring(key.expires_at.unwrap_or(Timestamp::NEVER)))
    }

    /// `jwt` is the signing key's id and the expiry, for a token family.
    async fn session_identity(
        &self,
        db: &mut Db,
        session: Session,
        jwt: Option<(&str, Timestamp)>,
        token_digest: Digest,
    ) -> Result<Identity> {
        let (id, seq, settings) = (session.id.clone(), session.seq, &self.context.settings);
        let (credential, expires_at) = match jwt {
            None => (Credential::Session { id, seq }, session.expires_at),
            Some((signing_key, expires_at)) => {
                let retires_at = self.instance.load().signing_key(signing_key)?.retires_at.unwrap_or(Timestamp::NEVER);
                (
                    Credential::Token { id, seq, signing_key: signing_key.to_owned(), expires_at },
                    expires_at.min(retires_at),
                )
            }
        };
        let user = active_user(db, &session.user_id).await?;
        let (must_enrol, roles) = (settings.holds_back(&user, &session), user.roles());
        let mut identity = Identity::of_user(settings, credential, user, roles, token_digest)?;
        if let Some(holder) = &mut identity.holder {
            holder.idle_limit = session.remembered_until.and(settings.remember);
        }
        Ok(Identity { must_enrol, ..identity.expiring(expires_at) })
    }

    /// What a token of the grant stands for, which ends at `token_end` or with the grant.
    pub async fn grant_identity(
        &self,
        db: &mut Db,
        id: &str,
        token_end: Timestamp,
        digest: Digest,
    ) -> Result<Identity> {
        let ended = || invalid("the grant has ended");
        let (session, grant) = db.session_by_id(id).await?.zip(db.grant(id).await?).ok_or_else(ended)?;
        let (user, settings) = (active_user(db, &session.user_id).await?, &self.context.settings);
        let client = db.client(&grant.terms.client_id).await?.ok_or_else(ended)?;
        let admitted = client.require_admits(&user.roles(), grant.terms.reach == Reach::Userinfo);
        admitted.map_err(|_| invalid("the user no longer has a role for this client"))?;
        let (must_enrol, roles) = (settings.holds_back(&user, &session), user.roles().granted_as(grant.role));
        let credential =
            Credential::Grant { id: session.id, seq: session.seq, grant: Box::new(grant), expires_at: token_end };
        let identity = Identity::of_user(settings, credential, user, roles, digest)?;
        Ok(Identity { must_enrol, ..identity.expiring(token_end.min(session.expires_at)) })
    }

    pub(super) async fn reload_from_pool(&self, known: &Arc<Identity>) -> Result<Arc<Identity>> {
        self.reload(&mut self.store.read().await?, known).await
    }

    /// As [`reload`](Self::reload), for a credential that has reached the end that it was read with. A use that this
    /// process has noted renews a session only once it is stored, so that is waited for.
    pub(super) async fn reload_at_its_end(&self, known: &Arc<Identity>) -> Result<Arc<Identity>> {
        let noted_at = Timestamp(known.use_noted_at.load(Ordering::Relaxed));
        let is_in_use = known.idle_limit().is_some_and(|limit| noted_at.is_within(limit, self.context.now()));
        let deadline = Instant::now() + RENEWAL_PATIENCE;
        while let Some(id) = known.session_id().filter(|_| is_in_use && Instant::now() < deadline) {
            let (session, now) = (self.store.read().await?.session_by_id(id).await?, self.context.now());
            if !session.is_some_and(|found| found.expires_at <= now && Some(now) < found.remembered_until) {
                break;
            }
            sleep(RENEWAL_PATIENCE / 20).await;
        }
        self.reload_from_pool(known).await
    }

    /// What the same credential stands for now.
    pub async fn reload(&self, db: &mut Db, known: &Arc<Identity>) -> Result<Arc<Identity>> {
        let ended = || invalid("the session has ended");
        Ok(Arc::new(match &known.credential {
            Credential::Configured => return Ok(known.clone()),
            Credential::Key { id, .. } => {
                let key = db.key_by_id(id).await?.ok_or_else(|| invalid("the key was revoked"))?;
                self.key_identity(db, key, known.token_digest).await?
            }
            Credential::Session { id, .. } => {
                let session = db.session_by_id(id).await?.ok_or_else(ended)?;
                self.session_identity(db, session, None, known.token_digest).await?
            }
            Credential::Grant { id, expires_at, .. } => {
                self.grant_identity(db, id, *expires_at, known.token_digest).await?
            }
            Credential::Token { id, signing_key, expires_at, .. } => {
                let session = db.session_by_id(id).await?.ok_or_else(ended)?;
                self.session_identity(db, session, Some((signing_key, *expires_at)), known.token_digest).await?
            }
        }))
    }
}

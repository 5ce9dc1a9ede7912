//! API keys. Whatever a key makes or rotates is no wider and lives no longer than that key.

use std::time::Duration;

use crate::engine::accounts::projects::find_project;
use crate::engine::accounts::users::require_enabled;
use crate::engine::housekeeping::chores::USES_PER_FLUSH;
use crate::engine::keys::service_names::keep_below_maker;
use crate::engine::limits::key_rate;
use crate::engine::verify::identity::Identity;
use crate::engine::write::actor::not_allowed;
use crate::engine::write::transaction::{Write, find_user};
use crate::engine::{Actor, Engine};
use crate::model::error::{Code, Error, Result};
use crate::model::pattern::Pattern;
use crate::model::record::{DigestScheme, Key, KeyFilter, KeyKind, Page, Paging, User};
use crate::model::role::Role;
use crate::model::secret::{Digest, Secret, random_id};
use crate::model::{name, time};
use crate::store::Db;
use crate::store::bars::Heir;
use crate::store::feed::Change;

const MOST_PATHS: usize = 32;
const HIGHEST_RATE: u32 = 1_000_000;

pub enum KeyHolder {
    /// The caller's user. A caller who has none gets a service key.
    Caller,
    Service,
    /// By id, username or email.
    User(String),
}

pub struct NewKey {
    pub name: String,
    pub role: Role,
    pub holder: KeyHolder,
    pub project: Option<String>,
    pub paths: Option<Vec<String>>,
    pub lifetime: Option<Duration>,
    pub rate_limit: Option<u32>,
}

impl NewKey {
    pub fn new(name: impl Into<String>, role: Role) -> Self {
        Self {
            name: name.into(),
            role,
            holder: KeyHolder::Caller,
            project: None,
            paths: None,
            lifetime: None,
            rate_limit: None,
        }
    }

    fn check(&self) -> Result<()> {
        check_key_role(self.role)?;
        if let Some(paths) = &self.paths {
            // An empty list must never come to mean "every path".
            if !(1..=MOST_PATHS).contains(&paths.len()) {
                return Err(Error::invalid("paths", "Give 1 to 32 paths, or leave them out to allow every path."));
            }
            paths
                .iter()
                .try_for_each(|path| path.parse::<Pattern>().map(drop))
                .map_err(|why| Error::invalid("paths", why))?;
        }
        if self.lifetime.is_some_and(|lifetime| lifetime.is_zero() || lifetime > time::LONGEST) {
            return Err(Error::invalid("expires_in", "A key's lifetime is from 1 second to 100 years."));
        }
        if self.rate_limit.is_some_and(|limit| !(1..=HIGHEST_RATE).contains(&limit)) {
            return Err(Error::invalid("rate_limit", "A rate limit is from 1 to 1,000,000 requests a minute."));
        }
        Ok(())
    }
}

pub(in crate::engine) fn check_key_role(role: Role) -> Result<()> {
    if (Role::Viewer..=Role::Admin).contains(&role) {
        Ok(())
    } else {
        Err(Error::invalid("role", "A key's role is viewer, operator or admin."))
    }
}

pub struct IssuedKey {
    pub key: Key,
    /// Shown once. Only its digest is stored.
    pub secret: Secret,
}

/// Refuses a key that would outlive or outrun the key that asks for it.
fn check_within(issuer: &Identity, key: &Key) -> Result<()> {
    if issuer.expiry().is_some_and(|end| key.expires_at.is_none_or(|own| own > end)) {
        return Err(not_allowed("A key cannot obtain a key that outlives it.").about("expires_in"));
    }
    if issuer.rate_limit().is_some_and(|limit| key.rate_limit.is_none_or(|own| own > limit)) {
        return Err(not_allowed("A key cannot obtain a key with a higher rate limit than its own.").about("rate_limit"));
    }
    if issuer.user_id().is_some_and(|user| key.user_id.as_deref() != Some(user)) {
        return Err(not_allowed("A user's key can only obtain keys of that same user."));
    }
    Ok(())
}

/// Limits that were left out are the issuing key's own.
pub(in crate::engine) fn inherit_limits(issuer: &Identity, key: &mut Key) -> Result<()> {
    key.expires_at = key.expires_at.or(issuer.expiry());
    key.rate_limit = key.rate_limit.or(issuer.rate_limit());
    let own = key_rate::sources_of(key).filter(|_| key.rate_limit != issuer.rate_limit());
    key.budget = key_rate::joined(own, issuer.budget())?;
    keep_below_maker(issuer, key)?;
    check_within(issuer, key)
}

/// For the audit log.
pub(in crate::engine) fn describe(key: &Key) -> String {
    format!("{} ({}) for {}", key.name, key.role, key.username.as_deref().unwrap_or("a service"))
}

fn no_such_key() -> Error {
    Code::NotFound.saying("There is no such key.")
}

/// Other people's keys do not exist for anyone but an admin.
fn can_see(actor: &Actor, key: &Key) -> bool {
    actor.is_admin() || (key.user_id.is_some() && key.user_id.as_deref() == actor.user_id()) || is_itself(actor, key)
}

fn is_itself(actor: &Actor, key: &Key) -> bool {
    actor.key().and_then(Identity::key_id) == Some(&key.id)
}

async fn holder_of(db: &mut Db, key: &Key) -> Result<Option<User>> {
    match &key.user_id {
        Some(id) => db.user_by_id(id).await,
        None => Ok(None),
    }
}

impl Write<'_> {
    /// A new key with no limits, not yet stored.
    pub fn draft_key(&self, name: &str, role: Role, kind: KeyKind, holder: Option<&User>) -> Result<IssuedKey> {
        let format = self.engine.conventions.key_format;
        let secret = format.generate();
        let key = Key {
            seq: 0,
            id: random_id("key"),
            name: name::label("name", name)?,
            prefix: format.hint(&secret),
            kind,
            role,
            user_id: holder.map(|user| user.id.clone()),
            username: holder.map(|user| user.username.clone()),
            project: None,
            paths: None,
            rate_limit: None,
            created_at: self.now,
            expires_at: None,
            last_used_at: None,
            revoked_at: None,
            digest: secret.digest(),
            scheme: DigestScheme::Sha256,
            budget: None,
        };
        Ok(IssuedKey { key, secret })
    }

    pub async fn store_key(&mut self, key: &mut Key) -> Result<()> {
        self.tx.insert_keys(std::slice::from_mut(key)).await
    }

    /// Only a service key needs them stored. A user's key resets nobody.
    async fn pass_bars_to_key(&mut self, key: &Key, replaced: Option<&Key>) -> Result<()> {
        if key.user_id.is_some() {
            return Ok(());
        }
        let mut bars = self.bars_for_key().await?;
        if let Some(old) = replaced {
            bars = bars.and(self.tx.bars(Heir::Key(&old.id)).await?);
        }
        self.tx.set_bars(Heir::Key(&key.id), &bars).await
    }

    async fn announce_key(&mut self, key: &Key) -> Result<()> {
        // A chosen key is cached under a digest that must not be stored, so it cannot be named.
        self.announce(if key.scheme == DigestScheme::Sha256 { Change::Key(key.digest) } else { Change::Everything })
            .await
    }

    pub async fn revoke_key(&mut self, key: &Key) -> Result<()> {
        self.tx.revoke_key(&key.id, self.now).await?;
        self.announce_key(key).await
    }

    /// The key with this id, if the actor may end it.
    async fn key_to_change(&mut self, id: &str, any_admin_may: bool) -> Result<Key> {
        self.actor.require(Role::None)?;
        let key = self.tx.key_by_id(id).await?.filter(|key| can_see(&self.actor, key)).ok_or_else(no_such_key)?;
        let holder = holder_of(&mut self.tx, &key).await?;
        let is_own = key.user_id.is_some() && key.user_id.as_deref() == self.actor.user_id();
        if let Some(holder) = holder.filter(|_| !is_own && !any_admin_may) {
            self.actor.may_administer(&holder)?;
        }
        if self.actor.key().is_some()
            && !is_itself(&self.actor, &key)
            && key.role > self.actor.role_within(key.project.as_deref())
        {
            return Err(not_allowed("A key cannot act on a key whose role is above its own."));
        }
        Ok(key)
    }

    /// The user that a new credential is for, if the actor may make one for them.
    pub async fn holder_for(&mut self, holder: &KeyHolder) -> Result<Option<User>> {
        let reference = match holder {
            KeyHolder::Caller => self.actor.user_id().map(str::to_owned),
            KeyHolder::User(reference) => Some(reference.clone()),
            KeyHolder::Service => self.actor.require(Role::Admin).map(|()| None)?,
        };
        let Some(reference) = reference else { return Ok(None) };
        self.require_admin_unless_own(&reference).await?;
        let user = find_user(&mut self.tx, &reference).await?;
        if self.actor.user_id() != Some(&user.id) {
            self.actor.may_administer(&user)?;
        }
        self.require_may_hold_key_of(&user.id).await?;
        require_enabled(&user)?;
        Ok(Some(user))
    }
}

impl Engine {
    pub async fn create_key(&self, actor: &Actor, new: NewKey) -> Result<IssuedKey> {
        actor.require(Role::None)?;
        new.check()?;
        let mut write = self.begin(actor).await?;
        write.actor.require(Role::None)?;
        let project = new.project.as_deref();
        write.actor.may_grant(new.role, project)?;
        let holder = write.holder_for(&new.holder).await?;
        if let Some(user) = holder.as_ref().filter(|user| user.roles().within(project) < new.role) {
            return Err(not_allowed(format!(
                "A key cannot outrank its user, and {} is not {}.",
                user.username, new.role
            ))
            .about("role"));
        }
        if let Some(project) = project {
            find_project(&mut write.tx, project).await?;
        }
        let IssuedKey { key, secret } = write.draft_key(&new.name, new.role, KeyKind::Api, holder.as_ref())?;
        let expires_at = new.lifetime.map(|lifetime| write.now + lifetime);
        let mut key = Key { project: new.project, paths: new.paths, rate_limit: new.rate_limit, expires_at, ..key };
        write.actor.key().into_iter().try_for_each(|issuer| inherit_limits(issuer, &mut key))?;
        write.require_recent_password().await?;
        write.store_key(&mut key).await?;
        write.pass_bars_to_key(&key, None).await?;
        write.audit("key.create", &key.id, &describe(&key)).await?;
        write.commit().await.map(|()| IssuedKey { key, secret })
    }

    /// Admins see every key, and others their own.
    pub async fn keys(&self, actor: &Actor, mut filter: KeyFilter, paging: Paging) -> Result<Page<Key>> {
        actor.require(Role::None)?;
        if !actor.is_admin() {
            match actor.user_id() {
                Some(id) => filter.user_id = Some(id.to_owned()),
                None => {
                    let own = self.key(actor, actor.key().and_then(Identity::key_id).unwrap_or_default()).await?;
                    return Ok(Page { items: vec![own], next_cursor: None });
                }
            }
        }
        self.flush_usage(USES_PER_FLUSH).await;
        self.store.read().await?.keys(&filter, self.now(), paging).await
    }

    pub async fn key(&self, actor: &Actor, id: &str) -> Result<Key> {
        actor.require(Role::None)?;
        self.flush_usage(USES_PER_FLUSH).await;
        self.store.read().await?.key_by_id(id).await?.filter(|key| can_see(actor, key)).ok_or_else(no_such_key)
    }

    /// Finds a key by the hex SHA-256 that [`Key::digest`] holds.
    pub async fn key_by_hash(&self, actor: &Actor, hex: &str) -> Result<Key> {
        actor.require(Role::Admin)?;
        self.store
            .read()
            .await?
            .key_by_digest(Digest::from_hex(hex).ok_or_else(no_such_key)?)
            .await?
            .ok_or_else(no_such_key)
    }

    /// Returns whether the key was still unrevoked.
    pub async fn revoke_key(&self, actor: &Actor, id: &str) -> Result<bool> {
        let mut write = self.begin(actor).await?;
        let key = write.key_to_change(id, self.conventions.shared_keys).await?;
        if key.revoked_at.is_none() {
            write.revoke_key(&key).await?;
            write.audit("key.revoke", &key.id, &key.name).await?;
        }
        write.commit_revocation().await.map(|()| key.revoked_at.is_none())
    }

    /// The new key has the old one's limits and expiry. The old one works for `overlap` more.
    pub async fn rotate_key(&self, actor: &Actor, id: &str, overlap: Duration) -> Result<IssuedKey> {
        let mut write = self.begin(actor).await?;
        let old = write.key_to_change(id, false).await?;
        if overlap > time::LONGEST {
            return Err(Error::invalid("overlap", "An overlap is at most 100 years."));
        }
        if !old.is_live(write.now) {
            return Err(Code::Conflict.saying("That key is revoked or has expired. Create a new one."));
        }
        if old.kind == KeyKind::Login {
            drop(write);
            return self.replace_login_key(actor, old.user_id.as_deref().unwrap_or_default(), None).await;
        }
        write.actor.key().into_iter().try_for_each(|issuer| check_within(issuer, &old))?;
        if let Some(user_id) = &old.user_id {
            write.require_may_hold_key_of(user_id).await?;
        }
        write.require_recent_password().await?;
        let IssuedKey { key: fresh, secret } = write.draft_key(&old.name, old.role, old.kind, None)?;
        let mut key = Key {
            user_id: old.user_id.clone(),
            username: old.username.clone(),
            project: old.project.clone(),
            paths: old.paths.clone(),
            rate_limit: old.rate_limit,
            expires_at: old.expires_at,
            budget: key_rate::joined(key_rate::sources_of(&old), write.actor.key().and_then(Identity::budget))?,
            ..fresh
        };
        write.store_key(&mut key).await?;
        write.pass_bars_to_key(&key, Some(&old)).await?;
        if overlap.is_zero() {
            write.revoke_key(&old).await?;
        } else {
            let end = write.now + overlap;
            write.tx.set_key_expiry(&old.id, old.expires_at.map_or(end, |own| own.min(end))).await?;
            write.announce_key(&old).await?;
        }
        write.audit("key.rotate", &old.id, &format!("{}, replaced by {}", old.name, key.id)).await?;
        write.commit().await.map(|()| IssuedKey { key, secret })
    }
}

//! API keys: making, listing, revoking and rotating them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join;

use super::issue::{
    IssuedKey, KeyHolder, check_key_role, check_within, describe, draft_key, holder_for, inherit_limits, store_key,
};
use super::login_keys::LoginKeys;
use crate::engine::accounts::find_project;
use crate::engine::limits::{joined, sources_of};
use crate::engine::verify::Identity;
use crate::engine::write::{Actor, Database, Write, not_allowed};
use crate::model::error::{Code, Error, Result};
use crate::model::pattern::Pattern;
use crate::model::record::{DigestScheme, Key, KeyFilter, KeyKind, Page, Paging, User};
use crate::model::role::Role;
use crate::model::secret::Digest;
use crate::model::time;
use crate::store::Db;
use crate::store::bars::Heir;
use crate::store::feed::Change;

const MOST_PATHS: usize = 32;
const HIGHEST_RATE: u32 = 1_000_000;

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

fn outranks(user: &User, role: Role) -> Error {
    let mut message = format!("A key cannot outrank its user, and {} is not {role}.", user.username);
    if let Some(grant) = user.projects.iter().find(|grant| grant.role >= role) {
        message += &format!(" A key that is limited to the project {} can have that role.", grant.id);
    }
    not_allowed(message).about("role")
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

/// A key below admin is kept out of an app for members, and must not get in by making a key for its project.
fn is_second_hand(actor: &Actor, key: &Key) -> bool {
    key.project.is_some() && actor.key().is_some() && !actor.is_admin()
}

async fn holder_of(db: &mut Db, key: &Key) -> Result<Option<User>> {
    match &key.user_id {
        Some(id) => db.user_by_id(id).await,
        None => Ok(None),
    }
}

/// Only a service key needs them stored. A user's key resets nobody.
async fn pass_bars_to_key(write: &mut Write<'_>, key: &Key, replaced: Option<&Key>) -> Result<()> {
    if key.user_id.is_some() {
        return Ok(());
    }
    let mut bars = write.bars_for_key().await?;
    if let Some(old) = replaced {
        bars = bars.and(write.tx.bars(Heir::Key(&old.id)).await?);
    }
    write.tx.set_bars(Heir::Key(&key.id), &bars).await
}

async fn announce_key(write: &mut Write<'_>, key: &Key) -> Result<()> {
    // A chosen key is cached under a digest that must not be stored, so it cannot be named.
    write.announce(if key.scheme == DigestScheme::Sha256 { Change::Key(key.digest) } else { Change::Everything }).await
}

async fn revoke_key(write: &mut Write<'_>, key: &Key) -> Result<()> {
    write.tx.revoke_key(&key.id, write.now).await?;
    announce_key(write, key).await
}

/// The key with this id, if the actor may end it.
async fn key_to_change(write: &mut Write<'_>, id: &str, any_admin_may: bool) -> Result<Key> {
    write.actor.require(Role::None)?;
    let key = write.tx.key_by_id(id).await?.filter(|key| can_see(&write.actor, key)).ok_or_else(no_such_key)?;
    let holder = holder_of(&mut write.tx, &key).await?;
    let is_own = key.user_id.is_some() && key.user_id.as_deref() == write.actor.user_id();
    if let Some(holder) = holder.filter(|_| !is_own && !any_admin_may) {
        write.actor.may_administer(&holder)?;
    }
    if write.actor.key().is_some()
        && !is_itself(&write.actor, &key)
        && key.role > write.actor.role_within(key.project.as_deref())
    {
        return Err(not_allowed("A key cannot act on a key whose role is above its own."));
    }
    Ok(key)
}

pub struct Keys {
    database: Arc<Database>,
    login_keys: Arc<LoginKeys>,
}

impl Keys {
    pub(in crate::engine) fn new(database: &Arc<Database>, login_keys: &Arc<LoginKeys>) -> Self {
        Self { database: database.clone(), login_keys: login_keys.clone() }
    }

    pub async fn create(&self, actor: &Actor, new: NewKey) -> Result<IssuedKey> {
        actor.require(Role::None)?;
        new.check()?;
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::None)?;
        let project = new.project.as_deref();
        write.actor.may_grant(new.role, project)?;
        let holder = holder_for(&mut write, &new.holder).await?;
        if let Some(user) = holder.as_ref().filter(|user| user.roles().within(project) < new.role) {
            return Err(outranks(user, new.role));
        }
        if let Some(project) = project {
            find_project(&mut write.tx, project).await?;
        }
        let IssuedKey { key, secret } = draft_key(&write, &new.name, new.role, KeyKind::Api, holder.as_ref())?;
        let expires_at = new.lifetime.map(|lifetime| write.now + lifetime);
        let mut key = Key { project: new.project, paths: new.paths, rate_limit: new.rate_limit, expires_at, ..key };
        if is_second_hand(&write.actor, &key) {
            key.mark_second_hand();
        }
        write.actor.key().into_iter().try_for_each(|issuer| inherit_limits(issuer, &mut key))?;
        write.require_recent_password().await?;
        store_key(&mut write, &mut key).await?;
        pass_bars_to_key(&mut write, &key, None).await?;
        write.audit("key.create", &key.id, &describe(&key)).await?;
        write.commit().await.map(|()| IssuedKey { key, secret })
    }

    /// Admins see every key, and others their own.
    pub async fn list(&self, actor: &Actor, filter: KeyFilter, paging: Paging) -> Result<Page<Key>> {
        actor.require(Role::None)?;
        self.database.flush_usage().await;
        self.list_stored(actor, filter, paging).await
    }

    /// Reads both at once, since each may have to look at every key.
    pub async fn list_both(&self, actor: &Actor, filters: [KeyFilter; 2], paging: Paging) -> Result<[Page<Key>; 2]> {
        actor.require(Role::None)?;
        self.database.flush_usage().await;
        let [first, second] = filters.map(|filter| self.list_stored(actor, filter, paging));
        try_join(first, second).await.map(Into::into)
    }

    async fn list_stored(&self, actor: &Actor, mut filter: KeyFilter, paging: Paging) -> Result<Page<Key>> {
        if !actor.is_admin() {
            match actor.user_id() {
                Some(id) => filter.user_id = Some(id.to_owned()),
                None => {
                    let own = self.get(actor, actor.key().and_then(Identity::key_id).unwrap_or_default()).await?;
                    return Ok(Page { items: vec![own], next_cursor: None });
                }
            }
        }
        self.database.read().await?.keys(&filter, self.database.now(), paging).await
    }

    pub async fn get(&self, actor: &Actor, id: &str) -> Result<Key> {
        actor.require(Role::None)?;
        self.database.flush_usage().await;
        self.database.read().await?.key_by_id(id).await?.filter(|key| can_see(actor, key)).ok_or_else(no_such_key)
    }

    /// Whether `token` is or was a generated key.
    #[cfg(feature = "cli")]
    pub async fn has_had(&self, token: &str) -> Result<bool> {
        Ok(self.database.read().await?.key_by_digest(Digest::of(token)).await?.is_some())
    }

    /// Finds a key by the hex SHA-256 that [`Key::digest`] holds.
    pub async fn by_hash(&self, actor: &Actor, hex: &str) -> Result<Key> {
        actor.require(Role::Admin)?;
        self.database
            .read()
            .await?
            .key_by_digest(Digest::from_hex(hex).ok_or_else(no_such_key)?)
            .await?
            .ok_or_else(no_such_key)
    }

    /// Returns whether the key was still unrevoked.
    pub async fn revoke(&self, actor: &Actor, id: &str) -> Result<bool> {
        let mut write = self.database.begin(actor).await?;
        let key = key_to_change(&mut write, id, self.database.context.conventions.shared_keys).await?;
        if key.revoked_at.is_none() {
            revoke_key(&mut write, &key).await?;
            // Without it, all of the user's access may rest on a provider.
            if let Some(user_id) = key.user_id.clone().filter(|_| key.kind == KeyKind::Login) {
                write.announce(Change::User(user_id)).await?;
            }
            write.audit("key.revoke", &key.id, &key.name).await?;
        }
        write.commit_revocation().await.map(|()| key.revoked_at.is_none())
    }

    /// The new key has the old one's limits and expiry. The old one works for `overlap` more.
    pub async fn rotate(&self, actor: &Actor, id: &str, overlap: Duration) -> Result<IssuedKey> {
        let mut write = self.database.begin(actor).await?;
        let old = key_to_change(&mut write, id, false).await?;
        if overlap > time::LONGEST {
            return Err(Error::invalid("overlap", "An overlap is at most 100 years."));
        }
        if !old.is_live(write.now) {
            return Err(Code::Conflict.saying("That key is revoked or has expired. Create a new one."));
        }
        if old.kind == KeyKind::Login {
            drop(write);
            return self.login_keys.replace(actor, old.user_id.as_deref().unwrap_or_default(), None).await;
        }
        write.actor.key().into_iter().try_for_each(|issuer| check_within(issuer, &old))?;
        if let Some(user_id) = &old.user_id {
            write.require_may_hold_key_of(user_id).await?;
        }
        write.require_recent_password().await?;
        let IssuedKey { key: fresh, secret } = draft_key(&write, &old.name, old.role, old.kind, None)?;
        let mut key = Key {
            user_id: old.user_id.clone(),
            username: old.username.clone(),
            project: old.project.clone(),
            paths: old.paths.clone(),
            rate_limit: old.rate_limit,
            expires_at: old.expires_at,
            budget: joined(sources_of(&old), write.actor.key().and_then(Identity::budget))?,
            ..fresh
        };
        if old.is_second_hand() || is_second_hand(&write.actor, &key) {
            key.mark_second_hand();
        }
        store_key(&mut write, &mut key).await?;
        pass_bars_to_key(&mut write, &key, Some(&old)).await?;
        if overlap.is_zero() {
            revoke_key(&mut write, &old).await?;
        } else {
            let end = write.now + overlap;
            write.tx.set_key_expiry(&old.id, old.expires_at.map_or(end, |own| own.min(end))).await?;
            announce_key(&mut write, &old).await?;
        }
        write.audit("key.rotate", &old.id, &format!("{}, replaced by {}", old.name, key.id)).await?;
        write.commit().await.map(|()| IssuedKey { key, secret })
    }
}

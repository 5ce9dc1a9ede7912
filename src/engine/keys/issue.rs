//! What making any kind of key takes. Whatever a key obtains is no wider and lives no longer than that key.

use super::service_names::keep_below_maker;
use crate::engine::accounts::require_enabled;
use crate::engine::limits::{joined, sources_of};
use crate::engine::verify::Identity;
use crate::engine::write::{Write, find_user, not_allowed};
use crate::model::error::{Error, Result};
use crate::model::name;
use crate::model::record::{DigestScheme, Key, KeyKind, User};
use crate::model::role::Role;
use crate::model::secret::{Secret, random_id};

pub enum KeyHolder {
    /// The caller's user. A caller who has none gets a service key.
    Caller,
    Service,
    /// By id, username or email.
    User(String),
}

pub struct IssuedKey {
    pub key: Key,
    /// Shown once. Only its digest is stored.
    pub secret: Secret,
}

pub(super) fn check_key_role(role: Role) -> Result<()> {
    if (Role::Viewer..=Role::Admin).contains(&role) {
        Ok(())
    } else {
        Err(Error::invalid("role", "A key's role is viewer, operator or admin."))
    }
}

/// Refuses a key that would outlive or outrun the key that asks for it.
pub(super) fn check_within(issuer: &Identity, key: &Key) -> Result<()> {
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
pub(super) fn inherit_limits(issuer: &Identity, key: &mut Key) -> Result<()> {
    key.expires_at = key.expires_at.or(issuer.expiry());
    key.rate_limit = key.rate_limit.or(issuer.rate_limit());
    let own = sources_of(key).filter(|_| key.rate_limit != issuer.rate_limit());
    key.budget = joined(own, issuer.budget())?;
    keep_below_maker(issuer, key)?;
    check_within(issuer, key)
}

/// For the audit log.
pub(super) fn describe(key: &Key) -> String {
    format!("{} ({}) for {}", key.name, key.role, key.username.as_deref().unwrap_or("a service"))
}

/// A new key with no limits, not yet stored.
pub(super) fn draft_key(
    write: &Write<'_>,
    name: &str,
    role: Role,
    kind: KeyKind,
    holder: Option<&User>,
) -> Result<IssuedKey> {
    let format = write.context.conventions.key_format;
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
        created_at: write.now,
        expires_at: None,
        last_used_at: None,
        revoked_at: None,
        digest: secret.digest(),
        scheme: DigestScheme::Sha256,
        budget: None,
    };
    Ok(IssuedKey { key, secret })
}

pub(super) async fn store_key(write: &mut Write<'_>, key: &mut Key) -> Result<()> {
    write.tx.insert_keys(std::slice::from_mut(key)).await
}

/// The user that a new credential is for, if the actor may make one for them.
pub(super) async fn holder_for(write: &mut Write<'_>, holder: &KeyHolder) -> Result<Option<User>> {
    let reference = match holder {
        KeyHolder::Caller => write.actor.user_id().map(str::to_owned),
        KeyHolder::User(reference) => Some(reference.clone()),
        KeyHolder::Service => write.actor.require(Role::Admin).map(|()| None)?,
    };
    let Some(reference) = reference else { return Ok(None) };
    write.require_admin_unless_own(&reference).await?;
    let user = find_user(&mut write.tx, &reference).await?;
    if write.actor.user_id() != Some(&user.id) {
        write.actor.may_administer(&user)?;
    }
    write.require_may_hold_key_of(&user.id).await?;
    require_enabled(&user)?;
    Ok(Some(user))
}

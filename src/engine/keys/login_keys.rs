//! Login keys: one secret that is both a user's API key and their password.

use std::sync::Arc;

use super::issue::{IssuedKey, draft_key, store_key};
use crate::engine::accounts::{NewUser, add_user, drop_passkeys_and_providers};
use crate::engine::limits::KeyRates;
use crate::engine::server_secret::Purpose;
use crate::engine::sessions::sign_out_user;
use crate::engine::verify::{Credential, Verifier, is_own_token};
use crate::engine::write::{Actor, Database, Write, not_allowed};
use crate::model::error::{Code, Error, Result};
use crate::model::record::{DigestScheme, KeyKind, User};
use crate::model::role::Role;
use crate::model::secret::Secret;
use crate::store::bars::Heir;
use crate::store::feed::Change;
use crate::store::meta::Fact;

const SHORTEST_CHOSEN_KEY: usize = 16;
const CHOICES_A_MINUTE: u32 = 10;

fn too_many_choices(error: Error) -> Error {
    let wait = std::time::Duration::from_secs(error.retry_after().unwrap_or(1));
    Code::LockedOut.saying("Too many keys were chosen in a short time. Try again in a moment.").retry_in(wait)
}

fn check_chosen(key: &str) -> Result<()> {
    if key.chars().count() < SHORTEST_CHOSEN_KEY || key.len() > 1024 {
        return Err(Error::invalid("key", "A key has from 16 characters to 1,024 bytes."));
    }
    if key.trim() != key || key.chars().any(char::is_control) || is_own_token(key) {
        return Err(Error::invalid(
            "key",
            "A key has no control characters, no space at either end, and does not start with latch_.",
        ));
    }
    Ok(())
}

/// The key's role is the highest that a key can have, so that it follows its user's.
fn draft_login_key(write: &Write<'_>, user: &User) -> Result<IssuedKey> {
    draft_key(write, "Login key", Role::Admin, KeyKind::Login, Some(user))
}

/// A login key is a password. So one's own is replaced with itself, with a session that it began, or at the
/// console; a token or another key that could do it would be a way into the account.
async fn require_may_replace_login_key(write: &mut Write<'_>, user: &User) -> Result<()> {
    let credential = write.actor.identity().map(|identity| &identity.credential);
    let by_login_key = matches!(credential, Some(Credential::Key { kind: KeyKind::Login, .. }));
    let is_own = write.actor.user_id() == Some(&user.id);
    if is_own && (by_login_key || matches!(credential, Some(Credential::Session { .. }))) {
        return write.actor.require(Role::None);
    }
    if by_login_key {
        write.actor.may_administer(user)?;
        write.require_no_bar_on(user).await?;
    } else {
        write.require_may_reset(user).await?;
    }
    write.replace_bars_of(Heir::User(&user.id)).await
}

/// Whether `chosen` is somebody else's secret. If it is an ended login key, that record makes way.
async fn is_taken(write: &mut Write<'_>, verifier: &Verifier, chosen: &Secret) -> Result<bool> {
    let context = write.context;
    match verifier.lookup.find_key(&mut write.tx, chosen.expose()).await? {
        Some(key) if key.kind == KeyKind::Login && key.revoked_at.is_some() => {
            if key.digest == context.secret.lasting_mac(Purpose::ChosenKey, chosen.expose()) {
                write.tx.delete_key(&key.id).await?;
            }
            Ok(false)
        }
        Some(_) => Ok(true),
        None => {
            Ok(context.conventions.configured_token.as_ref().is_some_and(|token| token.secret.matches(chosen.expose())))
        }
    }
}

pub struct LoginKeys {
    database: Arc<Database>,
    verifier: Arc<Verifier>,
    key_rates: Arc<KeyRates>,
}

impl LoginKeys {
    pub(in crate::engine) fn new(
        database: &Arc<Database>,
        verifier: &Arc<Verifier>,
        key_rates: &Arc<KeyRates>,
    ) -> Self {
        Self { database: database.clone(), verifier: verifier.clone(), key_rates: key_rates.clone() }
    }

    pub async fn add_user(&self, actor: &Actor, new: NewUser) -> Result<(User, IssuedKey)> {
        let new = new.checked()?;
        let mut write = self.database.begin(actor).await?;
        let user = add_user(&mut write, new, None).await?;
        let mut issued = draft_login_key(&write, &user)?;
        store_key(&mut write, &mut issued.key).await?;
        write.commit().await.map(|()| (user, issued))
    }

    /// Gives the user a new login key, generated or `chosen`, and ends their old one, their password and their sessions.
    pub async fn replace(&self, actor: &Actor, user: &str, chosen: Option<Secret>) -> Result<IssuedKey> {
        chosen.iter().try_for_each(|key| check_chosen(key.expose()))?;
        let (mut write, user) = self.database.begin(actor).await?.user_to_restrict(user).await?;
        require_may_replace_login_key(&mut write, &user).await?;
        if user.role == Role::Owner {
            return Err(not_allowed("An owner signs in with a password, since a key is never an owner."));
        }
        write.require_recent_password().await?;
        if write.actor.user_id() != Some(&user.id) {
            // It would take the place of the ways in that work.
            if user.passkeys > 0 || !user.providers.is_empty() {
                write.context.settings.require_passwords(&user).map_err(|error| {
                    error.reworded("A login key signs nobody in here. Make the user a reset link instead.")
                })?;
            }
            drop_passkeys_and_providers(&mut write, &user).await?;
        }
        let mut issued = draft_login_key(&write, &user)?;
        if let Some(old) = write.tx.login_key(&user.id).await? {
            write.tx.revoke_key(&old.id, write.now).await?;
        }
        if let Some(chosen) = chosen {
            // "Taken" would confirm a guess at another user's key, so each try by a caller spends from a small budget.
            if let Some(identity) = actor.identity() {
                let chooser = identity.user_id().unwrap_or(identity.name());
                self.key_rates
                    .share(chooser.into(), CHOICES_A_MINUTE)
                    .spend(write.context.clock.steady())
                    .map_err(too_many_choices)?;
            }
            if is_taken(&mut write, &self.verifier, &chosen).await? {
                return Err(Code::Conflict.saying("That key cannot be used. Choose another.").about("key"));
            }
            issued.key.digest = write.context.secret.lasting_mac(Purpose::ChosenKey, chosen.expose());
            (issued.key.scheme, issued.key.prefix, issued.secret) = (DigestScheme::Hmac, String::new(), chosen);
            write.tx.set_fact(Fact::ChosenKeys, "yes").await?;
            write.announce(Change::Everything).await?;
        }
        store_key(&mut write, &mut issued.key).await?;
        write.tx.set_password(&user.id, None).await?;
        sign_out_user(&mut write, &user, None).await?;
        write.audit("key.rotate", &issued.key.id, &format!("login key of {}", user.username)).await?;
        write.commit().await.map(|()| issued)
    }
}

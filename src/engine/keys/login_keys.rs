//! Login keys: one secret that is both a user's API key and their password.

use crate::engine::accounts::users::NewUser;
use crate::engine::server_secret::Purpose;
use crate::engine::verify::identity::Credential;
use crate::engine::write::actor::not_allowed;
use crate::engine::write::transaction::Write;
use crate::engine::{Actor, Engine, IssuedKey, is_own_token};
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

impl Write<'_> {
    /// The key's role is the highest that a key can have, so that it follows its user's.
    fn draft_login_key(&self, user: &User) -> Result<IssuedKey> {
        self.draft_key("Login key", Role::Admin, KeyKind::Login, Some(user))
    }

    /// A login key is a password. So one's own is replaced with itself, with a session that it began, or at the
    /// console; a token or another key that could do it would be a way into the account.
    async fn require_may_replace_login_key(&mut self, user: &User) -> Result<()> {
        let credential = self.actor.identity().map(|identity| &identity.credential);
        let by_login_key = matches!(credential, Some(Credential::Key { kind: KeyKind::Login, .. }));
        let is_own = self.actor.user_id() == Some(&user.id);
        if is_own && (by_login_key || matches!(credential, Some(Credential::Session { .. }))) {
            return self.actor.require(Role::None);
        }
        if by_login_key {
            self.actor.may_administer(user)?;
            self.require_no_bar_on(user).await?;
        } else {
            self.require_may_reset(user).await?;
        }
        self.replace_bars_of(Heir::User(&user.id)).await
    }

    /// Whether `chosen` is somebody else's secret. If it is an ended login key, that record makes way.
    async fn is_taken(&mut self, chosen: &Secret) -> Result<bool> {
        let engine = self.engine;
        match engine.find_key(&mut self.tx, chosen.expose()).await? {
            Some(key) if key.kind == KeyKind::Login && key.revoked_at.is_some() => {
                if key.digest == engine.secret.mac(Purpose::ChosenKey, chosen.expose()) {
                    self.tx.delete_key(&key.id).await?;
                }
                Ok(false)
            }
            Some(_) => Ok(true),
            None => Ok(engine
                .conventions
                .configured_token
                .as_ref()
                .is_some_and(|token| token.secret.matches(chosen.expose()))),
        }
    }
}

impl Engine {
    pub async fn add_user_with_login_key(&self, actor: &Actor, new: NewUser) -> Result<(User, IssuedKey)> {
        let new = new.checked()?;
        let mut write = self.begin(actor).await?;
        let user = write.add_user(new, None).await?;
        let mut issued = write.draft_login_key(&user)?;
        write.store_key(&mut issued.key).await?;
        write.commit().await.map(|()| (user, issued))
    }

    /// Gives the user a new login key, generated or `chosen`, and ends their old one, their password and their sessions.
    pub async fn replace_login_key(&self, actor: &Actor, user: &str, chosen: Option<Secret>) -> Result<IssuedKey> {
        chosen.iter().try_for_each(|key| check_chosen(key.expose()))?;
        let (mut write, user) = self.begin(actor).await?.user_to_restrict(user).await?;
        write.require_may_replace_login_key(&user).await?;
        if user.role == Role::Owner {
            return Err(not_allowed("An owner signs in with a password, since a key is never an owner."));
        }
        write.require_recent_password().await?;
        let mut issued = write.draft_login_key(&user)?;
        if let Some(old) = write.tx.login_key(&user.id).await? {
            write.tx.revoke_key(&old.id, write.now).await?;
        }
        if let Some(chosen) = chosen {
            // "Taken" would confirm a guess at another user's key, so each try by a caller spends from a small budget.
            if let Some(identity) = actor.identity() {
                let chooser = identity.user_id().unwrap_or(identity.name());
                self.budgets
                    .share(chooser.into(), CHOICES_A_MINUTE)
                    .spend(self.clock.steady())
                    .map_err(too_many_choices)?;
            }
            if write.is_taken(&chosen).await? {
                return Err(Code::Conflict.saying("That key cannot be used. Choose another.").about("key"));
            }
            issued.key.digest = self.secret.mac(Purpose::ChosenKey, chosen.expose());
            (issued.key.scheme, issued.key.prefix, issued.secret) = (DigestScheme::Hmac, String::new(), chosen);
            write.tx.set_fact(Fact::ChosenKeys, "yes").await?;
            write.announce(Change::Everything).await?;
        }
        write.store_key(&mut issued.key).await?;
        write.tx.set_password(&user.id, None).await?;
        write.sign_out_user(&user, None).await?;
        write.audit("key.rotate", &issued.key.id, &format!("login key of {}", user.username)).await?;
        write.commit().await.map(|()| issued)
    }
}

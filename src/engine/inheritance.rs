//! What a credential makes inherits its limits, through any chain.
//!
//! A token cannot reset its own user, and a user's key cannot reset anyone. Neither would hold if it could make a
//! service key or an admin who can. So each user and service key carries the [`Bars`] of whatever gave it its access.

use super::actor::not_allowed;
use super::identity::Credential;
use super::write::{Write, find_user};
use crate::model::bars::Bars;
use crate::model::error::{Error, Result};
use crate::model::record::{KeyKind, User};
use crate::store::bars::Heir;

fn inherited_limit(what: &str) -> Error {
    not_allowed(format!(
        "You cannot {what}, because the key or token that gave you your access could not. Ask another admin, or use \
         the command line. A new password from either lifts this limit from an account."
    ))
}

impl Write<'_> {
    async fn inherited_bars(&mut self) -> Result<Bars> {
        let Some(identity) = self.actor.identity() else { return Ok(Bars::default()) };
        match (&identity.credential, identity.user_id()) {
            (Credential::Key { kind: KeyKind::Api | KeyKind::Device, .. }, Some(_)) => Ok(Bars::EVERYONE),
            (_, Some(user_id)) => self.tx.bars(Heir::User(user_id)).await,
            (Credential::Key { id, .. }, None) => self.tx.bars(Heir::Key(id)).await,
            (_, None) => Ok(Bars::default()),
        }
    }

    /// What a service key gets from the actor: every limit that the actor has.
    pub async fn bars_for_key(&mut self) -> Result<Bars> {
        let inherited = self.inherited_bars().await?;
        Ok(match self.actor.identity().filter(|identity| identity.user_id().is_some()) {
            Some(identity) => inherited.and_user(identity.name()),
            None => inherited,
        })
    }

    /// What a user gets from the actor. Admins must be able to rescue each other, so someone who is there in person
    /// passes on only what they inherited.
    pub async fn bars_for_user(&mut self) -> Result<Bars> {
        if self.actor_is_there_in_person().await? { self.inherited_bars().await } else { self.bars_for_key().await }
    }

    /// They have just typed their password at the console, or hold what can replace it and have no second factor.
    async fn actor_is_there_in_person(&mut self) -> Result<bool> {
        let Some((identity, user_id)) = self.actor.identity().zip(self.actor.user_id()) else { return Ok(false) };
        let stands_for_password = match &identity.credential {
            Credential::Session { .. } if self.actor.needs_recent_password => return Ok(true),
            Credential::Session { .. } | Credential::Key { kind: KeyKind::Login, .. } => true,
            _ => false,
        };
        Ok(stands_for_password && !find_user(&mut self.tx, user_id).await?.totp_enabled)
    }

    /// For a change that raises what someone who is already in the account can do.
    pub async fn pass_bars_to(&mut self, user: &User) -> Result<()> {
        let bars = self.bars_for_user().await?;
        self.tx.add_bars(Heir::User(&user.id), bars).await
    }

    /// For a change that leaves nobody in the account but whom the actor lets in.
    pub async fn replace_bars_of(&mut self, heir: Heir<'_>) -> Result<()> {
        let bars = self.bars_for_user().await?;
        self.tx.set_bars(heir, &bars).await
    }

    /// Refuses a reset that the actor's maker could not have made.
    pub async fn require_no_bar_on(&mut self, user: &User) -> Result<()> {
        let bars = self.inherited_bars().await?;
        if bars.everyone || bars.names(&user.username) {
            return Err(inherited_limit(&format!("reset {}", user.username)));
        }
        Ok(())
    }

    /// Removing a user and adding another of that name would be a reset too.
    pub async fn require_no_bar_on_name(&mut self, username: &str) -> Result<()> {
        if self.inherited_bars().await?.names(username) {
            return Err(inherited_limit(&format!("add a user named {username}")));
        }
        Ok(())
    }

    /// To the app, a user's key is that user.
    pub async fn require_may_hold_key_of(&mut self, user_id: &str) -> Result<()> {
        let is_users_key = self.actor.key().is_some_and(|key| key.user_id().is_some());
        match self.actor.user_id() == Some(user_id) {
            false if is_users_key => Err(not_allowed("A user's key can only obtain keys of that same user.")),
            false if self.inherited_bars().await?.everyone => Err(inherited_limit("obtain another user's key")),
            _ => Ok(()),
        }
    }
}

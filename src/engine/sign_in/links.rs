//! One-time links with which a user sets a password: an invitation, or a reset.

use std::sync::Arc;

use super::attempt::Attempts;
use crate::engine::accounts::{NewUser, add_user, replace_password, require_enabled};
use crate::engine::limits::Failures;
use crate::engine::verify::Identity;
use crate::engine::write::{Actor, Client, Database, Write, find_user};
use crate::model::error::{Code, Result};
use crate::model::name;
use crate::model::record::{Outcome, User};
use crate::model::role::Role;
use crate::model::secret::{Secret, TokenFormat};
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::bars::Heir;
use crate::store::one_time::Link;

pub struct IssuedLink {
    pub user: User,
    /// The link's path and query, which hold its secret.
    pub target: Secret,
    pub expires_at: Timestamp,
}

async fn issue_link(write: &mut Write<'_>, user: User) -> Result<IssuedLink> {
    let (token, settings) = (TokenFormat::LINK.generate(), &write.context.settings);
    let link = Link {
        user_id: user.id.clone(),
        issuer_user_id: write.actor.user_id().map(str::to_owned),
        issuer_key_id: write.actor.key().and_then(Identity::key_id).map(str::to_owned),
        issuer_role: write.actor.role(),
        expires_at: write.now + settings.link_ttl,
    };
    write.tx.replace_link(&link, token.digest()).await?;
    write.replace_bars_of(Heir::Link(&user.id)).await?;
    write.audit("link.create", &user.username, if user.has_password { "reset" } else { "invitation" }).await?;
    let target = Secret::new(format!("{}?token={}", settings.own_path("/welcome"), token.expose()));
    Ok(IssuedLink { user, target, expires_at: link.expires_at })
}

/// A link holds only while whoever made it could still make it.
async fn linked_user(db: &mut Db, token: &Secret, now: Timestamp) -> Result<User> {
    let link = db.link(token.digest()).await?.filter(|link| now < link.expires_at).ok_or(Code::LinkExpired)?;
    let user = find_user(db, &link.user_id).await?;
    let issuer_role = match &link.issuer_user_id {
        Some(id) => find_user(db, id).await?.role.min(link.issuer_role),
        None => link.issuer_role,
    };
    if let Some(id) = &link.issuer_key_id
        && !db.key_by_id(id).await?.is_some_and(|key| key.is_live(now))
    {
        return Err(Code::LinkExpired.because("the key that made the link has expired"));
    }
    if user.disabled || issuer_role < user.roles().highest().max(Role::Admin) {
        return Err(Code::LinkExpired.because("the user is disabled, or now outranks whoever made the link"));
    }
    Ok(user)
}

pub struct Links {
    database: Arc<Database>,
    failures: Arc<Failures>,
    attempts: Arc<Attempts>,
}

impl Links {
    pub(in crate::engine) fn new(database: &Arc<Database>, failures: &Arc<Failures>, attempts: &Arc<Attempts>) -> Self {
        Self { database: database.clone(), failures: failures.clone(), attempts: attempts.clone() }
    }

    /// Adds a user who has no password yet, and the link with which they set one.
    pub async fn invite(&self, actor: &Actor, new: NewUser) -> Result<IssuedLink> {
        let new = new.checked()?;
        let mut write = self.database.begin(actor).await?;
        let user = add_user(&mut write, new, None).await?;
        let link = issue_link(&mut write, user).await?;
        write.commit().await.map(|()| link)
    }

    /// The user's present password works until the link is used.
    pub async fn create(&self, actor: &Actor, user: &str) -> Result<IssuedLink> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::Admin)?;
        let user = find_user(&mut write.tx, user).await?;
        write.require_may_reset(&user).await?;
        write.require_recent_password().await?;
        require_enabled(&user)?;
        let link = issue_link(&mut write, user).await?;
        write.commit().await.map(|()| link)
    }

    /// Whom a link is for, without using it up.
    pub async fn peek(&self, token: &Secret) -> Result<User> {
        linked_user(&mut self.database.read().await?, token, self.database.now()).await
    }

    /// Sets the password. It signs nobody in, so a user with TOTP still has to show a code.
    pub async fn redeem(&self, client: Client, token: &Secret, password: &Secret) -> Result<User> {
        let actor = Actor::stranger(client);
        match self.peek(token).await {
            Err(error) if error.kind() == Code::LinkExpired => {
                return Err(self.failures.note(actor.author(), None, "link.redeem", error).await);
            }
            peeked => peeked?,
        };
        name::check_new_password("password", password)?;
        let hash = self.attempts.hash_in_turn(&actor, password).await?;
        let mut write = self.database.begin(&actor).await?;
        let user = linked_user(&mut write.tx, token, write.now).await?;
        replace_password(&mut write, &user, &hash, None).await?;
        let bars = write.tx.bars(Heir::Link(&user.id)).await?;
        write.tx.set_bars(Heir::User(&user.id), &bars).await?;
        write.record(Some(&user.username), "user.password", Outcome::Success, &user.username, "by link").await?;
        write.commit().await.map(|()| User { has_password: true, ..user })
    }
}

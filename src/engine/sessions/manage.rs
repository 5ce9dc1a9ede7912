//! Starting, listing and ending sessions and token families.

use std::time::Duration;

use crate::engine::housekeeping::chores::USES_PER_FLUSH;
use crate::engine::server_secret::Purpose;
use crate::engine::verify::lease;
use crate::engine::write::transaction::Write;
use crate::engine::{Actor, Engine};
use crate::model::audience::Audience;
use crate::model::error::{Code, Error, Result};
use crate::model::name::printable;
use crate::model::record::{Outcome, Page, Paging, Session, SessionFilter, SessionKind, User};
use crate::model::role::Role;
use crate::model::secret::{Secret, TokenFormat};
use crate::store::feed::Change;

pub struct SignedIn {
    pub user: User,
    /// The session's secret, or a token family's JWT.
    pub token: Secret,
    /// How long `token` lasts.
    pub lifetime: Duration,
    pub refresh_token: Option<Secret>,
    pub csrf_token: Secret,
}

fn can_see(actor: &Actor, session: &Session) -> bool {
    actor.is_admin() || actor.user_id() == Some(&session.user_id)
}

fn no_such_session() -> Error {
    Code::NotFound.saying("There is no such session.")
}

impl Write<'_> {
    pub async fn start_session(&mut self, mut user: User, kind: SessionKind, action: &'static str) -> Result<SignedIn> {
        let engine = self.engine;
        let client = self.actor.client.as_ref();
        let mut session = Session {
            seq: 0,
            id: client.map_or(Audience::Native, |client| client.audience).new_session_id(),
            kind,
            user_id: user.id.clone(),
            username: user.username.clone(),
            address: client.map(|client| client.address.to_string()),
            user_agent: client.and_then(|client| client.user_agent.as_deref()).map(|agent| printable(agent, 256)),
            created_at: self.now,
            expires_at: self.now + engine.settings.session_ttl,
            last_used_at: None,
            proved_at: self.now,
        };
        user.last_login_at = Some(self.now);
        self.tx.set_last_login(&user.id, self.now).await?;
        self.record(Some(&user.username), action, Outcome::Success, &session.id, kind.as_str()).await?;
        match kind {
            SessionKind::Cookie => {
                let token = engine.conventions.session_format.generate();
                self.tx.insert_session(&mut session, Some(token.digest())).await?;
                let csrf_token = engine.csrf_token(&session.id);
                Ok(SignedIn { user, token, lifetime: engine.settings.session_ttl, refresh_token: None, csrf_token })
            }
            SessionKind::Token => {
                self.tx.insert_session(&mut session, None).await?;
                let refresh_token = TokenFormat::REFRESH.generate();
                self.tx
                    .insert_refresh_token(refresh_token.digest(), &session.id, self.now + engine.settings.refresh_ttl)
                    .await?;
                self.issue_tokens(user, &session.id, refresh_token).await
            }
        }
    }

    pub async fn end_session(&mut self, session_id: &str) -> Result<()> {
        self.tx.delete_session(session_id).await?;
        self.announce(Change::Session(session_id.to_owned())).await
    }

    /// Ends the user's sessions, but for `keep`, and every half-finished step that could start new access.
    pub async fn sign_out_user(&mut self, user: &User, keep: Option<&str>) -> Result<()> {
        self.tx.delete_sessions_of(&user.id, keep).await?;
        self.tx.cancel_codes_of_user(&user.id).await?;
        self.tx.cancel_steps_of_user(&user.id).await?;
        self.announce(Change::User(user.id.clone())).await
    }
}

impl Engine {
    /// Bound to the session, and derived rather than stored.
    pub fn csrf_token(&self, session_id: &str) -> Secret {
        Secret::new(self.secret.mac(Purpose::Csrf, session_id).to_hex())
    }

    /// Ends the actor's own session or token family. With none to end it only waits, as every revocation does.
    pub async fn logout(&self, actor: &Actor) -> Result<()> {
        let begun = match actor.person() {
            Ok((_, session_id)) => self.begin(actor).await.map(|write| (write, session_id)),
            Err(_) => Err(Code::NoAuth.into()),
        };
        match begun {
            Ok((mut write, session_id)) => {
                write.end_session(session_id).await?;
                write.audit("logout", session_id, "").await?;
                write.commit().await
            }
            Err(error) if error.status() == http::StatusCode::UNAUTHORIZED => {
                lease::wait_out().await;
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    /// Admins see everyone's sessions, and others their own.
    pub async fn sessions(&self, actor: &Actor, mut filter: SessionFilter, paging: Paging) -> Result<Page<Session>> {
        actor.require(Role::None)?;
        if !actor.is_admin() {
            filter.user_id = Some(actor.person()?.0.to_owned());
        }
        self.flush_usage(USES_PER_FLUSH).await;
        self.store.read().await?.sessions(&filter, self.now(), paging).await
    }

    pub async fn session(&self, actor: &Actor, id: &str) -> Result<Session> {
        actor.require(Role::None)?;
        let found = self.store.read().await?.session_by_id(id).await?;
        found.filter(|session| can_see(actor, session)).ok_or_else(no_such_session)
    }

    pub async fn end_session(&self, actor: &Actor, id: &str) -> Result<()> {
        let mut write = self.begin(actor).await?;
        write.actor.require(Role::None)?;
        let Some(session) = write.tx.session_by_id(id).await?.filter(|session| can_see(&write.actor, session)) else {
            return write.commit_revocation().await.and(Err(no_such_session()));
        };
        let (mut write, user) = write.user_to_restrict(&session.user_id).await?;
        write.actor.may_act_for(&user)?;
        write.end_session(id).await?;
        write.audit("session.end", id, &user.username).await?;
        write.commit().await
    }

    /// Ends all of a user's sessions and token families, except the one that is asking.
    pub async fn end_sessions_of(&self, actor: &Actor, user: &str) -> Result<()> {
        let mut write = self.begin(actor).await?;
        write.actor.require(Role::None)?;
        write.require_admin_unless_own(user).await?;
        let (mut write, user) = write.user_to_restrict(user).await?;
        write.actor.may_act_for(&user)?;
        write.sign_out_user(&user, actor.person().ok().map(|(_, session_id)| session_id)).await?;
        write.audit("session.end_all", &user.username, "").await?;
        write.commit().await
    }

    /// For dialects whose product forgets its sessions when it restarts.
    pub async fn end_every_session(&self) -> Result<()> {
        let mut write = self.begin(&Actor::server()).await?;
        if write.tx.delete_all_sessions().await? > 0 {
            write.announce(Change::Everything).await?;
            write.audit("session.end_all", "", "restart").await?;
        }
        write.commit().await
    }
}

//! Listing sessions and token families, and ending them on request.

use std::sync::Arc;

use super::end::{end_session, sign_out_user};
use crate::engine::verify::{Identity, wait_out_others_revocation};
use crate::engine::write::{Actor, Database};
use crate::model::error::{Code, Error, Result};
use crate::model::record::{Page, Paging, Session, SessionFilter};
use crate::model::role::Role;
use crate::model::time::Timestamp;
use crate::store::feed::Change;

fn can_see(actor: &Actor, session: &Session) -> bool {
    actor.is_admin() || actor.user_id() == Some(&session.user_id)
}

fn no_such_session() -> Error {
    Code::NotFound.saying("There is no such session.")
}

pub struct Sessions {
    database: Arc<Database>,
}

impl Sessions {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    /// Ends the actor's own session or token family. With none to end it only waits, as every revocation does.
    pub async fn logout(&self, actor: &Actor) -> Result<()> {
        let begun = match actor.person() {
            Ok((_, session_id)) => self.database.begin(actor).await.map(|write| (write, session_id)),
            Err(_) => Err(Code::NoAuth.into()),
        };
        match begun {
            Ok((mut write, session_id)) => {
                end_session(&mut write, session_id).await?;
                write.audit("logout", session_id, "").await?;
                write.commit().await
            }
            Err(error) if error.status() == http::StatusCode::UNAUTHORIZED => {
                wait_out_others_revocation().await;
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    /// Admins see everyone's sessions, and others their own.
    pub async fn list(&self, actor: &Actor, mut filter: SessionFilter, paging: Paging) -> Result<Page<Session>> {
        actor.require(Role::None)?;
        if !actor.is_admin() {
            filter.user_id = Some(actor.person()?.0.to_owned());
        }
        self.database.flush_usage().await;
        self.database.read().await?.sessions(&filter, self.database.now(), paging).await
    }

    pub async fn get(&self, actor: &Actor, id: &str) -> Result<Session> {
        actor.require(Role::None)?;
        let found = self.database.read().await?.session_by_id(id).await?;
        found.filter(|session| can_see(actor, session)).ok_or_else(no_such_session)
    }

    /// When the caller's credential ends. A remembered session has been renewed since it was cached.
    pub async fn expiry_of(&self, identity: &Identity) -> Result<Option<Timestamp>> {
        let Some(id) = identity.idle_limit().and(identity.session_id()) else { return Ok(identity.expiry()) };
        Ok(self.database.read().await?.session_by_id(id).await?.map(|session| session.expires_at))
    }

    pub async fn end(&self, actor: &Actor, id: &str) -> Result<()> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::None)?;
        let Some(session) = write.tx.session_by_id(id).await?.filter(|session| can_see(&write.actor, session)) else {
            return write.commit_revocation().await.and(Err(no_such_session()));
        };
        let (mut write, user) = write.user_to_restrict(&session.user_id).await?;
        write.actor.may_act_for(&user)?;
        end_session(&mut write, id).await?;
        write.audit("session.end", id, &user.username).await?;
        write.commit().await
    }

    /// Ends all of a user's sessions and token families, except the one that is asking.
    pub async fn end_all_of(&self, actor: &Actor, user: &str) -> Result<()> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::None)?;
        write.require_admin_unless_own(user).await?;
        let (mut write, user) = write.user_to_restrict(user).await?;
        write.actor.may_act_for(&user)?;
        sign_out_user(&mut write, &user, actor.person().ok().map(|(_, session_id)| session_id)).await?;
        write.audit("session.end_all", &user.username, "").await?;
        write.commit().await
    }

    /// For dialects whose product forgets its sessions when it restarts.
    pub async fn end_every_session(&self) -> Result<()> {
        let mut write = self.database.begin(&Actor::server()).await?;
        if write.tx.delete_all_sessions().await? > 0 {
            write.announce(Change::Everything).await?;
            write.audit("session.end_all", "", "restart").await?;
        }
        write.commit().await
    }
}

//! One change: a transaction, its actor as the database knows them now, its audit entry and its announcement.

use std::time::Duration;

use crate::engine::Engine;
use crate::engine::limits::calls;
use crate::engine::verify::lease;
use crate::engine::write::actor::{Actor, FirstRun, Who};
use crate::model::error::{Code, Error, Result};
use crate::model::name::printable;
use crate::model::record::{Outcome, User};
use crate::model::role::Role;
use crate::model::time::Timestamp;
use crate::store::audit::Event;
use crate::store::feed::Change;
use crate::store::{Db, Tx};

/// Strangers queue apart, so a flood of logins or refreshes puts only this many writes ahead of a revocation.
pub const STRANGERS_AT_ONCE: usize = 2;

const RECENT_PASSWORD: Duration = Duration::from_secs(600);
const FIRST_KEY_WINDOW: Duration = Duration::from_secs(600);

pub struct Write<'e> {
    pub engine: &'e Engine,
    pub tx: Tx,
    pub actor: Actor,
    pub now: Timestamp,
    announced: bool,
    _stranger_turn: Option<tokio::sync::SemaphorePermit<'e>>,
}

impl Engine {
    pub(in crate::engine) async fn begin(&self, actor: &Actor) -> Result<Write<'_>> {
        // Fails within a second when the database is out of reach, where the pool would take longer.
        self.lease.hold().await?;
        calls::give_up_place();
        let stranger_turn = match actor.who {
            Who::Stranger => self.strangers_writing.acquire().await.ok(),
            _ => None,
        };
        let mut tx = self.store.write().await?;
        let now = self.now();
        let mut actor = actor.clone();
        match &mut actor.who {
            Who::Holder(identity) => {
                *identity = self.reload(&mut tx, identity).await?;
                if now >= identity.expires_at {
                    return Err(Code::ExpiredToken.into());
                }
            }
            Who::FirstRun(window) => check_first_run(&mut tx, *window, now).await?,
            Who::Stranger | Who::System(_) => {}
        }
        Ok(Write { engine: self, tx, actor, now, announced: false, _stranger_turn: stranger_turn })
    }

    /// Whether a sensitive change would now be refused until the password is entered again.
    pub async fn needs_password_again(&self, actor: &Actor) -> Result<bool> {
        password_is_stale(&mut self.store.read().await?, actor, self.now()).await
    }

    /// Refuses once the window for first-run calls has closed.
    pub async fn first_run_is_open(&self, window: FirstRun) -> Result<()> {
        check_first_run(&mut self.store.read().await?, window, self.now()).await
    }
}

async fn check_first_run(db: &mut Db, window: FirstRun, now: Timestamp) -> Result<()> {
    let owner = db.first_owner().await?;
    match window {
        FirstRun::UntilOwner if owner.is_some() => Err(Code::SetupDone.into()),
        FirstRun::UntilAnyUser if db.has_users().await? => Err(Code::SetupDone.into()),
        FirstRun::UntilFirstKey
            if db.has_had_keys().await?
                || owner.is_some_and(|owner| !owner.created_at.is_within(FIRST_KEY_WINDOW, now)) =>
        {
            Err(Code::NoAuth.because("the first key can no longer be made without credentials"))
        }
        _ => Ok(()),
    }
}

async fn password_is_stale(db: &mut Db, actor: &Actor, now: Timestamp) -> Result<bool> {
    let Some((_, session_id)) = actor.person().ok().filter(|_| actor.needs_recent_password) else { return Ok(false) };
    Ok(db.session_by_id(session_id).await?.is_none_or(|session| !session.proved_at.is_within(RECENT_PASSWORD, now)))
}

/// Finds a user by id, username or email.
pub async fn find_user(db: &mut Db, reference: &str) -> Result<User> {
    let found = match db.user_by_id(reference).await? {
        Some(user) => Some(user),
        None => db.user_by_name(reference).await?,
    };
    found.ok_or_else(|| Code::NotFound.saying(format!("There is no user {:?}.", printable(reference, 64))))
}

impl Write<'_> {
    /// Called by whatever makes a credential or changes a user.
    pub async fn require_recent_password(&mut self) -> Result<()> {
        if password_is_stale(&mut self.tx, &self.actor, self.now).await? {
            Err(Code::ReauthRequired.into())
        } else {
            Ok(())
        }
    }

    /// Comes before looking a user up, so that only an admin learns which names exist.
    pub async fn require_admin_unless_own(&mut self, reference: &str) -> Result<()> {
        match find_user(&mut self.tx, reference).await {
            Ok(user) if self.actor.user_id() == Some(&user.id) => Ok(()),
            Err(error) if error.kind() != Code::NotFound => Err(error),
            _ => self.actor.require(Role::Admin),
        }
    }

    pub async fn audit(&mut self, action: &'static str, target: &str, detail: &str) -> Result<()> {
        self.record(None, action, Outcome::Success, target, detail).await
    }

    /// `name` stands in for the actor's, for a stranger who has just shown who they are or claimed to be someone.
    pub async fn record(
        &mut self,
        name: Option<&str>,
        action: &'static str,
        outcome: Outcome,
        target: &str,
        detail: &str,
    ) -> Result<()> {
        let event = Event {
            at: self.now,
            actor: name.or(self.actor.name()),
            credential: self.actor.identity().and_then(|identity| identity.credential.id()),
            action,
            outcome,
            target: Some(target).filter(|text| !text.is_empty()),
            detail: Some(detail).filter(|text| !text.is_empty()),
            address: self.actor.client.as_ref().map(|client| client.address.to_string()),
        };
        self.tx.append_audit(event, self.engine.settings.audit_max_failures).await
    }

    /// Tells every process. [`commit`](Self::commit) then returns only when all have heard.
    pub async fn announce(&mut self, change: Change) -> Result<()> {
        self.announced = true;
        self.tx.append_change(&change, self.now).await
    }

    /// Makes [`commit`](Self::commit) wait until every process has heard of all earlier changes.
    pub fn wait_for_every_process(&mut self) {
        self.announced = true;
    }

    pub async fn commit(self) -> Result<()> {
        if self.commit_without_waiting().await? {
            lease::wait_out().await;
        }
        Ok(())
    }

    /// Returns whether the caller has to wait out the lease before it reports the change.
    pub async fn commit_without_waiting(self) -> Result<bool> {
        self.tx.commit().await.map(|()| self.announced)
    }

    /// Commits a revocation. It waits even if it found nothing left to do, because whoever got there
    /// first may still be waiting for the other processes.
    pub async fn commit_revocation(mut self) -> Result<()> {
        self.wait_for_every_process();
        self.commit().await
    }

    /// Records the failed attempt of a caller who is signed in, and returns the error for it.
    pub async fn commit_failure(mut self, name: Option<&str>, action: &'static str, error: Error) -> Error {
        let recorded = self.record(name, action, Outcome::Failure, "", error.cause()).await;
        match recorded {
            Ok(()) => self.commit().await.err().unwrap_or(error),
            Err(store_error) => store_error,
        }
    }

    /// As [`find_user`], for a call that takes access away: "not found" may mean "removed a moment ago".
    pub async fn user_to_restrict(mut self, reference: &str) -> Result<(Self, User)> {
        match find_user(&mut self.tx, reference).await {
            Ok(user) => Ok((self, user)),
            Err(error) if error.kind() == Code::NotFound => self.commit_revocation().await.and(Err(error)),
            Err(error) => Err(error),
        }
    }
}

//! The database as a subject gets it. A subject can read it freely, and change it only through a [`Write`].

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use super::actor::{Actor, FirstRun, Who};
use super::transaction::{Write, password_is_stale};
use crate::engine::context::Context;
use crate::engine::limits::give_up_place;
use crate::engine::verify::Verifier;
use crate::model::error::{Code, Result};
use crate::model::time::Timestamp;
use crate::store::{Db, Store};

/// Strangers queue apart, so a flood of logins or refreshes puts only this many writes ahead of a revocation.
const STRANGERS_AT_ONCE: usize = 2;

const FIRST_KEY_WINDOW: Duration = Duration::from_secs(600);

pub struct Database {
    pub context: Arc<Context>,
    pub(super) store: Arc<Store>,
    pub(super) verifier: Arc<Verifier>,
    strangers_writing: Semaphore,
}

impl Database {
    pub fn new(context: &Arc<Context>, store: &Arc<Store>, verifier: &Arc<Verifier>) -> Self {
        Self {
            context: context.clone(),
            store: store.clone(),
            verifier: verifier.clone(),
            strangers_writing: Semaphore::new(STRANGERS_AT_ONCE),
        }
    }

    pub fn now(&self) -> Timestamp {
        self.context.now()
    }

    pub async fn read(&self) -> Result<Db> {
        self.store.read().await
    }

    /// Takes the write lock, and then reads the actor again: they may have lost access while they waited for it.
    pub async fn begin(&self, actor: &Actor) -> Result<Write<'_>> {
        // Fails within a second when the database is out of reach, where the pool would take longer.
        self.verifier.ready().await?;
        give_up_place();
        let stranger_turn = match actor.who {
            Who::Stranger => self.strangers_writing.acquire().await.ok(),
            _ => None,
        };
        let mut tx = self.store.write().await?;
        self.context.secret.require_current(&mut tx, &self.context.instance_id).await?;
        let now = self.now();
        let mut actor = actor.clone();
        match &mut actor.who {
            Who::Holder(identity) => {
                *identity = self.verifier.lookup.reload(&mut tx, identity).await?;
                identity.require_live(now)?;
            }
            Who::FirstRun(window) => check_first_run(&mut tx, *window, now).await?,
            Who::Stranger | Who::System(_) => {}
        }
        Ok(Write::new(&self.context, tx, actor, now, stranger_turn))
    }

    /// Whether a sensitive change would now be refused until the password is entered again.
    pub async fn needs_password_again(&self, actor: &Actor) -> Result<bool> {
        password_is_stale(&mut self.store.read().await?, actor, self.now()).await
    }

    /// Refuses once the window for first-run calls has closed.
    pub async fn first_run_is_open(&self, window: FirstRun) -> Result<()> {
        check_first_run(&mut self.store.read().await?, window, self.now()).await
    }

    #[cfg(test)]
    pub fn has_strangers_writing(&self) -> bool {
        self.strangers_writing.available_permits() < STRANGERS_AT_ONCE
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

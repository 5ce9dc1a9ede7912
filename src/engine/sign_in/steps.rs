//! One step of signing in: what the caller shows, and what comes next.

use std::sync::Arc;
use std::time::Duration;

use super::attempt::{Attempts, Proved, Settled};
use super::ways::password::Password;
use super::ways::ticket::Ticket;
use crate::engine::sessions::{SignedIn, start_session};
use crate::engine::write::{Actor, Client};
use crate::model::error::{Code, Result};
use crate::model::record::SessionKind;
use crate::model::secret::Secret;

/// What a caller shows. Each variant is one file in [`super::ways`].
pub enum Proof {
    Password(Password),
    Ticket(Ticket),
}

/// Where a step that was not refused leads.
pub enum Next {
    Done(Box<SignedIn>),
    /// The account also needs a one-time code. The next step shows it together with this ticket.
    EnterCode {
        ticket: Secret,
    },
}

impl Next {
    /// For an API that takes everything in one request, and so has no second step.
    pub fn done(self) -> Result<SignedIn> {
        match self {
            Self::Done(signed_in) => Ok(*signed_in),
            Self::EnterCode { .. } => Err(Code::MfaRequired.into()),
        }
    }
}

pub struct SignIn {
    pub(super) attempts: Arc<Attempts>,
}

impl SignIn {
    pub(in crate::engine) fn new(attempts: &Arc<Attempts>) -> Self {
        Self { attempts: attempts.clone() }
    }

    pub async fn step(&self, client: Client, proof: Proof, kind: SessionKind) -> Result<Next> {
        self.step_lasting(client, proof, kind, self.attempts.database.context.settings.session_ttl).await
    }

    /// As [`step`](Self::step), with `lifetime` in place of `session.ttl`.
    pub async fn step_lasting(
        &self,
        client: Client,
        proof: Proof,
        kind: SessionKind,
        lifetime: Duration,
    ) -> Result<Next> {
        let actor = Actor::stranger(client);
        let settled = match &proof {
            Proof::Password(way) => self.attempts.run(&actor, way, "login").await?,
            Proof::Ticket(way) => self.attempts.run(&actor, way, "login").await?,
        };
        match settled {
            Settled::NeedsCode { ticket } => Ok(Next::EnterCode { ticket }),
            Settled::Proved(proved) => {
                let Proved { mut write, user } = *proved;
                let signed_in = start_session(&mut write, user, kind, lifetime, "login").await?;
                write.commit().await.map(|()| Next::Done(Box::new(signed_in)))
            }
        }
    }
}

//! Someone who is signed in enters their password again: to go on with a sensitive change, or to replace it.

use std::sync::Arc;

use super::attempt::{Attempts, Proved, Settled};
use super::ways::SecondFactor;
use super::ways::password::Password;
use crate::engine::accounts::replace_password;
use crate::engine::write::Actor;
use crate::model::error::{Code, Error, Result};
use crate::model::name;
use crate::model::secret::Secret;

pub struct OwnPassword {
    attempts: Arc<Attempts>,
}

impl OwnPassword {
    pub(in crate::engine) fn new(attempts: &Arc<Attempts>) -> Self {
        Self { attempts: attempts.clone() }
    }

    /// Notes that the signed-in person has just entered their password again.
    pub async fn confirm(&self, actor: &Actor, password: Secret) -> Result<()> {
        let Proved { mut write, user } =
            prove_again(&self.attempts, actor, password, SecondFactor::AlreadyShown, "reauth").await?;
        write.audit("reauth", &user.username, "").await?;
        write.commit().await
    }

    /// Ends the user's other sessions and tokens, or with `keep_session` off, all of them.
    pub async fn change(&self, actor: &Actor, current: Secret, new: &Secret, keep_session: bool) -> Result<()> {
        let (_, session_id) = actor.person()?;
        name::check_new_password("new_password", new)?;
        let hash = self.attempts.hash_in_turn(actor, new).await?;
        let proved = prove_again(&self.attempts, actor, current, SecondFactor::AlreadyShown, "user.password").await;
        let Proved { mut write, user } = proved.map_err(|error| match error.kind() {
            Code::InvalidCredentials => error.about("current_password"),
            _ => error,
        })?;
        replace_password(&mut write, &user, &hash, keep_session.then_some(session_id)).await?;
        write.audit("user.password", &user.username, "").await?;
        write.commit().await
    }
}

/// Checks the actor's password as a login would, and under the same lockout.
pub(super) async fn prove_again<'e>(
    attempts: &'e Attempts,
    actor: &Actor,
    password: Secret,
    second: SecondFactor,
    action: &'static str,
) -> Result<Proved<'e>> {
    let (_, session_id) = actor.person()?;
    let way = Password::again(actor.name().unwrap_or_default(), password, second);
    let Settled::Proved(mut proved) = attempts.run(actor, &way, action).await.map_err(wrong_password)? else {
        return Err(Code::MfaRequired.into());
    };
    proved.write.tx.set_session_proved(session_id, proved.write.now).await?;
    Ok(*proved)
}

/// Someone who is signed in already knows that the username is right.
fn wrong_password(error: Error) -> Error {
    match error.kind() {
        Code::InvalidCredentials if error.field().is_none() => {
            Code::InvalidCredentials.saying("The password is wrong.").about("password")
        }
        _ => error,
    }
}

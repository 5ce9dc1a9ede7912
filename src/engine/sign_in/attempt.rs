//! The one path by which a password is checked. Every caller shares its lockout and its second factor.
//!
//! An attempt moves through: its address's turn, the account's delay, the hash, and a judgement that only reads.
//! A wrong one is counted through [`crate::engine::limits::failures`]. A right one is judged again in the transaction that acts on
//! it. Either way the lockout is looked at once more under the write lock, so attempts made together get no more
//! tries than five in a row, and one for each other node whose failure has yet to be stored.

use std::time::Duration;

use crate::engine::limits::calls::unless_abandoned;
use crate::engine::limits::failures::{Failure, Kind};
use crate::engine::password_hash::hasher::Check;
use crate::engine::server_secret::Purpose;
use crate::engine::sign_in::totp::RightCode;
use crate::engine::write::transaction::Write;
use crate::engine::{Actor, Client, Engine, SignedIn};
use crate::model::error::{Code, Error, Result};
use crate::model::forwarding::Bucket;
use crate::model::name::canonical;
use crate::model::record::{KeyKind, SessionKind, User};
use crate::model::secret::Secret;
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::attempts::UNKNOWN_ACCOUNT;
use crate::store::users::Proofs;

const TICKET_LIFETIME: Duration = Duration::from_secs(300);

pub enum Proof {
    /// The password may also be the user's login key, if they have one.
    Password { username: String, password: Secret },
    /// From an earlier `mfa_required`: the password step has passed.
    Ticket(Secret),
}

pub struct Login {
    pub proof: Proof,
    /// A TOTP code or a recovery code.
    pub otp: Option<Secret>,
}

#[derive(Clone, Copy)]
pub(in crate::engine) enum SecondFactor<'a> {
    Ask(Option<&'a Secret>),
    /// The caller holds a session, which could not have begun without it.
    AlreadyShown,
}

/// The account that an attempt is on, as it stood before the slow part.
struct Subject {
    found: Option<(User, Proofs)>,
    /// What failures are counted against.
    account: String,
}

fn stale_ticket() -> Error {
    Code::ExpiredToken.saying("That took too long. Enter your password again.")
}

impl Engine {
    pub async fn login(&self, client: Client, login: Login, kind: SessionKind) -> Result<SignedIn> {
        let actor = Actor::stranger(client);
        let (mut write, user) =
            self.prove(&actor, &login.proof, SecondFactor::Ask(login.otp.as_ref()), "login").await?;
        let signed_in = write.start_session(user, kind, "login").await?;
        write.commit().await.map(|()| signed_in)
    }

    /// Notes that the signed-in person has just entered their password again.
    pub async fn confirm_password(&self, actor: &Actor, password: Secret) -> Result<()> {
        let proved = self.prove_again(actor, password, SecondFactor::AlreadyShown, "reauth").await;
        let (mut write, user) =
            proved.map_err(|error| crate::engine::accounts::users::wrong_password(error, "password"))?;
        write.audit("reauth", &user.username, "").await?;
        write.commit().await
    }

    pub(in crate::engine) async fn prove_again(
        &self,
        actor: &Actor,
        password: Secret,
        second: SecondFactor<'_>,
        action: &'static str,
    ) -> Result<(Write<'_>, User)> {
        let (_, session_id) = actor.person()?;
        let proof = Proof::Password { username: actor.name().unwrap_or_default().to_owned(), password };
        let (mut write, user) = self.prove(actor, &proof, second, action).await?;
        write.tx.set_session_proved(session_id, write.now).await?;
        Ok((write, user))
    }

    /// On success the transaction is left open, for the change that the proof was for.
    async fn prove(
        &self,
        actor: &Actor,
        proof: &Proof,
        second: SecondFactor<'_>,
        action: &'static str,
    ) -> Result<(Write<'_>, User)> {
        let address = actor.address()?;
        let _turn = self.take_turn(address).await?;
        self.lease.hold().await?;
        let (subject, delay, has_failed) = {
            let mut db = self.store.read().await?;
            self.refuse_if_locked(&mut db, address).await?;
            let subject = self.subject(&mut db, proof).await?;
            let delay = self.account_delay(&mut db, &subject.account).await?;
            (subject, delay, self.has_failed_lately(&mut db, address).await?)
        };
        if !delay.is_zero() {
            unless_abandoned(tokio::time::sleep(delay)).await?;
        }
        let (room, check) = match proof {
            Proof::Password { password, .. } => {
                let _lane = self.hasher.lane(address, has_failed).await?;
                let stored = subject.found.as_ref().and_then(|(_, proofs)| proofs.password_hash.clone());
                (self.failures.room(Kind::Login)?, self.hasher.check(password, stored).await?)
            }
            Proof::Ticket(_) => (self.failures.room(Kind::Login)?, Check::Right),
        };
        match self.accept(actor, &subject, proof, &check, second).await {
            Err(error) if error.kind() == Code::InvalidCredentials => {
                // An unknown name is not recorded: it is often a password typed into the wrong field.
                let name = subject.found.as_ref().map(|(user, _)| user.username.as_str());
                Err(self.count_failure(room, Failure { actor, name, account: &subject.account, action, error }).await)
            }
            accepted => accepted,
        }
    }

    /// Takes the write lock only for an attempt that is right and has something to store.
    async fn accept(
        &self,
        actor: &Actor,
        subject: &Subject,
        proof: &Proof,
        check: &Check,
        second: SecondFactor<'_>,
    ) -> Result<(Write<'_>, User)> {
        let address = actor.address()?;
        let judged = self.judge(&mut self.store.read().await?, address, subject, proof, check, second).await;
        match judged {
            // The next step brings no password, so this is the only chance to store the stronger hash.
            Err(error) if error.kind() == Code::MfaRequired && matches!(check, Check::Upgraded(_)) => {}
            judged => drop(judged?),
        }
        let mut write = self.begin(actor).await?;
        let judged = self.judge(&mut write.tx, address, subject, proof, check, second).await;
        let password_holds = judged.as_ref().err().is_none_or(|error| error.kind() == Code::MfaRequired);
        if let (Check::Upgraded(hash), true) = (check, password_holds) {
            write.tx.rehash_password(&subject.account, hash).await?;
        }
        let (user, code) = match judged {
            Err(error) if password_holds => return write.commit().await.and(Err(error)),
            judged => judged?,
        };
        if let Some(code) = code {
            write.use_one_time_code(&user, code).await?;
        }
        // The password alone must not wipe out wrong codes, or it would buy guesses without end.
        if matches!(second, SecondFactor::Ask(_)) || !user.totp_enabled {
            write.tx.forgive_failures(address, &subject.account).await?;
        }
        Ok((write, user))
    }

    async fn subject(&self, db: &mut Db, proof: &Proof) -> Result<Subject> {
        let (user, name) = match proof {
            Proof::Password { username, .. } => (db.user_by_name(username).await?, username.as_str()),
            Proof::Ticket(ticket) => {
                let user = db.user_by_id(ticket.expose().split('.').next().unwrap_or_default()).await?;
                // A made-up ticket is no guess, and costs no hash, so it must not take the room of failed logins.
                (Some(user.ok_or_else(stale_ticket)?), "")
            }
        };
        let proofs = db.proofs(user.as_ref().map_or("", |user| &user.id)).await?;
        let unknown =
            || format!("{UNKNOWN_ACCOUNT}{}", self.secret.mac(Purpose::UnknownAccount, &canonical(name)).to_hex());
        Ok(Subject { account: user.as_ref().map_or_else(unknown, |user| user.id.clone()), found: user.zip(proofs) })
    }

    /// Changes nothing.
    async fn judge(
        &self,
        db: &mut Db,
        address: Bucket,
        subject: &Subject,
        proof: &Proof,
        check: &Check,
        second: SecondFactor<'_>,
    ) -> Result<(User, Option<RightCode>)> {
        self.refuse_if_locked(db, address).await?;
        let now = self.now();
        let wrong = |cause: &'static str| Code::InvalidCredentials.because(cause);
        let (before, proofs_before) = subject.found.as_ref().ok_or_else(|| wrong("no such user"))?;
        let user = db.user_by_id(&before.id).await?.ok_or_else(|| wrong("no such user"))?;
        let proofs = db.proofs(&user.id).await?.ok_or_else(|| wrong("no such user"))?;
        if proofs.password_version != proofs_before.password_version {
            return Err(wrong("the password has just changed"));
        }
        match proof {
            Proof::Ticket(ticket) if !self.ticket_holds(ticket, &user, &proofs, now) => {
                return Err(stale_ticket());
            }
            Proof::Password { password, .. } if matches!(check, Check::Wrong) => {
                let key = self.find_key(db, password.expose()).await?;
                let own = |key: &crate::model::record::Key| {
                    key.kind == KeyKind::Login && key.user_id.as_ref() == Some(&user.id)
                };
                key.filter(|key| own(key) && key.is_live(now)).ok_or_else(|| wrong("wrong password"))?;
            }
            _ => {}
        }
        if user.disabled {
            return Err(wrong("the user is disabled"));
        }
        if let (SecondFactor::Ask(otp), true) = (second, user.totp_enabled) {
            let ticket = || self.ticket(&user, &proofs, now + TICKET_LIFETIME);
            let otp = otp.filter(|otp| !otp.expose().trim().is_empty());
            let otp = otp.ok_or_else(|| Error::from(Code::MfaRequired).with_ticket(ticket()))?;
            let code = self.check_one_time_code(db, &user, &proofs, otp).await?;
            return Ok((user, Some(code)));
        }
        Ok((user, None))
    }

    fn ticket(&self, user: &User, proofs: &Proofs, expires_at: Timestamp) -> Secret {
        let claim = format!("{}.{}", user.id, expires_at.0);
        // A reset changes the first of these, and a sign-in one of the others, so either ends the ticket.
        let state = [proofs.password_version, proofs.totp_last_step, proofs.recovery_codes_left];
        let seed = proofs.totp_seed.as_deref().unwrap_or_default();
        let mac = self.secret.mac(Purpose::LoginTicket, &format!("{claim}.{state:?}.{seed}"));
        Secret::new(format!("{claim}.{}", mac.to_hex()))
    }

    fn ticket_holds(&self, ticket: &Secret, user: &User, proofs: &Proofs, now: Timestamp) -> bool {
        let expires_at = ticket.expose().split('.').nth(1).and_then(|time| time.parse().ok()).map(Timestamp);
        expires_at.is_some_and(|expires_at| {
            (expires_at - TICKET_LIFETIME).is_within(TICKET_LIFETIME, now)
                && self.ticket(user, proofs, expires_at).matches(ticket.expose())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixture::{PASSWORD, client, engine, log_in};
    use crate::engine::write::transaction::{STRANGERS_AT_ONCE, find_user};

    #[tokio::test]
    async fn a_password_that_is_replaced_during_a_login_starts_no_session() {
        let (engine, _folder) = engine().await;
        let hash = engine.hasher.hash(&Secret::new("another password")).await.unwrap();
        let mut reset = engine.begin(&Actor::server()).await.unwrap();
        let owner = find_user(&mut reset.tx, "owner").await.unwrap();
        reset.replace_password(&owner, &hash, None).await.unwrap();
        let (login, ()) = tokio::join!(log_in(&engine, client(1), PASSWORD), async {
            // The login has found the old password right once it queues for the write lock.
            while engine.strangers_writing.available_permits() == STRANGERS_AT_ONCE {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
            reset.commit().await.unwrap();
        });
        assert_eq!(login.err().map(|error| error.kind()), Some(Code::InvalidCredentials));
    }
}

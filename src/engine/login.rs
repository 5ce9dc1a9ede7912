//! The one path by which a password is checked. Every caller shares its lockout and its second factor.
//!
//! An attempt moves through: its address's turn, the account's delay, the hash, and then one transaction
//! that looks at the lockout again, checks the code, and counts the outcome. Nothing is revealed before
//! that transaction, so attempts made together, on any number of nodes, get no more tries than five in a row.

use std::time::Duration;

use super::password::Check;
use super::server_secret::Purpose;
use super::write::Write;
use super::{Actor, Client, Engine, SignedIn};
use crate::model::error::{Code, Error, Result};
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

pub(super) enum SecondFactor<'a> {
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
        let (mut write, user) = proved.map_err(|error| super::users::wrong_password(error, "password"))?;
        write.audit("reauth", &user.username, "").await?;
        write.commit().await
    }

    pub(super) async fn prove_again(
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
        let _turn = self.turns.take(address).await?;
        self.lease.hold().await?;
        let (subject, delay) = {
            let mut db = self.store.read().await?;
            self.refuse_if_locked(&mut db, address).await?;
            let subject = self.subject(&mut db, proof).await?;
            let delay = self.account_delay(&mut db, &subject.account).await?;
            (subject, delay)
        };
        tokio::time::sleep(delay).await;
        let check = match proof {
            Proof::Password { password, .. } => {
                self.hasher
                    .check(password, subject.found.as_ref().and_then(|(_, proofs)| proofs.password_hash.clone()))
                    .await?
            }
            Proof::Ticket(_) => Check::Right,
        };

        let mut write = self.begin(actor).await?;
        self.refuse_if_locked(&mut write.tx, address).await?;
        let asks_for_code = matches!(second, SecondFactor::Ask(_));
        match self.judge(&mut write, &subject, proof, check, second).await {
            Ok(user) => {
                // The password alone must not wipe out wrong codes, or it would buy guesses without end.
                if asks_for_code || !user.totp_enabled {
                    write.tx.forgive_failures(address, &subject.account).await?;
                }
                Ok((write, user))
            }
            Err(error) if error.kind() == Code::InvalidCredentials => {
                write.count_failed_login(address, &subject.account).await?;
                // An unknown name is not recorded: it is often a password typed into the wrong field.
                let name = subject.found.as_ref().map(|(user, _)| user.username.as_str());
                Err(write.commit_failure(name, action, error).await)
            }
            Err(error) if error.kind() == Code::MfaRequired => write.commit().await.and(Err(error)),
            Err(error) => Err(error),
        }
    }

    async fn subject(&self, db: &mut Db, proof: &Proof) -> Result<Subject> {
        let (user, name) = match proof {
            Proof::Password { username, .. } => (db.user_by_name(username).await?, username.as_str()),
            Proof::Ticket(ticket) => (db.user_by_id(ticket.expose().split('.').next().unwrap_or_default()).await?, ""),
        };
        let proofs = db.proofs(user.as_ref().map_or("", |user| &user.id)).await?;
        let unknown =
            || format!("{UNKNOWN_ACCOUNT}{}", self.secret.mac(Purpose::UnknownAccount, &canonical(name)).to_hex());
        Ok(Subject { account: user.as_ref().map_or_else(unknown, |user| user.id.clone()), found: user.zip(proofs) })
    }

    async fn judge(
        &self,
        write: &mut Write<'_>,
        subject: &Subject,
        proof: &Proof,
        check: Check,
        second: SecondFactor<'_>,
    ) -> Result<User> {
        let wrong = |cause: &'static str| Code::InvalidCredentials.because(cause);
        let (before, proofs_before) = subject.found.as_ref().ok_or_else(|| wrong("no such user"))?;
        let user = write.tx.user_by_id(&before.id).await?.ok_or_else(|| wrong("no such user"))?;
        let proofs = write.tx.proofs(&user.id).await?.ok_or_else(|| wrong("no such user"))?;
        if proofs.password_version != proofs_before.password_version {
            return Err(wrong("the password has just changed"));
        }
        match proof {
            Proof::Ticket(ticket) if !self.ticket_holds(ticket, &user, &proofs, write.now) => {
                return Err(Code::ExpiredToken.saying("That took too long. Enter your password again."));
            }
            Proof::Password { password, .. } if matches!(check, Check::Wrong) => {
                let key = self.find_key(&mut write.tx, password.expose()).await?;
                let own = |key: &crate::model::record::Key| {
                    key.kind == KeyKind::Login && key.user_id.as_ref() == Some(&user.id)
                };
                key.filter(|key| own(key) && key.is_live(write.now)).ok_or_else(|| wrong("wrong password"))?;
            }
            _ => {}
        }
        if user.disabled {
            return Err(wrong("the user is disabled"));
        }
        if let Check::Upgraded(hash) = check {
            write.tx.rehash_password(&user.id, &hash).await?;
        }
        if let (SecondFactor::Ask(otp), true) = (second, user.totp_enabled) {
            let ticket = || self.ticket(&user, &proofs, write.now + TICKET_LIFETIME);
            let otp = otp.filter(|otp| !otp.expose().trim().is_empty());
            let otp = otp.ok_or_else(|| Error::from(Code::MfaRequired).with_ticket(ticket()))?;
            write.use_one_time_code(&user, &proofs, otp).await?;
        }
        Ok(user)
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

//! The second factor: TOTP (RFC 6238) and recovery codes.

use data_encoding::BASE32_NOPAD;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use zeroize::Zeroizing;

use crate::engine::accounts::users::wrong_password;
use crate::engine::server_secret::Purpose;
use crate::engine::sign_in::attempt::SecondFactor;
use crate::engine::write::transaction::{Write, find_user};
use crate::engine::{Actor, Engine};
use crate::model::error::{Code, Error, Result};
use crate::model::record::{Outcome, User};
use crate::model::role::Role;
use crate::model::secret::{Digest, Secret, bare_code, random_bytes, spell_code};
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::feed::Change;
use crate::store::users::Proofs;

const RECOVERY_CODES: usize = 10;

pub struct TotpEnrolment {
    /// Base32, for typing in.
    pub secret: Secret,
    pub uri: Secret,
}

/// The time step that `code` is right for, allowing one step of drift either way.
fn matching_step(seed: &[u8], code: &str, now: Timestamp) -> Option<i64> {
    // Not `build`, which refuses the 80-bit seeds that an import can bring.
    let totp = totp_rs::Builder::new()
        .with_secret(seed)
        .with_digits(6)
        .with_step_duration(30)
        .with_skew(1)
        .build_noncompliant();
    totp.check(code, now.seconds().try_into().ok()?)?.try_into().ok()
}

fn wrong_code(cause: &'static str) -> Error {
    Code::InvalidCredentials.saying("The code is wrong or was already used.").because(cause).about("otp")
}

/// A one-time code that is right, and has yet to be used up.
pub enum RightCode {
    Step(i64),
    Recovery(Digest),
}

impl Write<'_> {
    /// The code must have been checked in this transaction.
    pub async fn use_one_time_code(&mut self, user: &User, code: RightCode) -> Result<()> {
        match code {
            RightCode::Step(step) => self.tx.set_totp_step(&user.id, step).await,
            RightCode::Recovery(digest) if self.tx.use_recovery_code(&user.id, digest).await? => {
                self.record(Some(&user.username), "totp.recovery_code", Outcome::Success, &user.username, "").await
            }
            RightCode::Recovery(_) => Err(wrong_code("wrong code")),
        }
    }

    async fn issue_recovery_codes(&mut self, user: &User) -> Result<Vec<Secret>> {
        let codes: Vec<Secret> = (0..RECOVERY_CODES).map(|_| spell_code(&random_bytes::<12>())).collect();
        let digests: Vec<Digest> = codes.iter().map(|code| self.engine.recovery_digest(code)).collect();
        self.tx.replace_recovery_codes(&user.id, &digests).await.map(|()| codes)
    }

    async fn clear_totp(&mut self, user: &User, action: &'static str) -> Result<()> {
        self.tx.set_totp(&user.id, None, 0).await?;
        self.tx.replace_recovery_codes(&user.id, &[]).await?;
        self.audit(action, &user.username, "").await?;
        self.announce(Change::User(user.id.clone())).await
    }
}

impl Engine {
    fn recovery_digest(&self, code: &Secret) -> Digest {
        self.secret.mac(Purpose::RecoveryCode, bare_code(code.expose()).expose())
    }

    pub(in crate::engine) async fn check_one_time_code(
        &self,
        db: &mut Db,
        user: &User,
        proofs: &Proofs,
        otp: &Secret,
    ) -> Result<RightCode> {
        let code = bare_code(otp.expose());
        let seed = self.secret.unseal(&user.id, proofs.totp_seed.as_deref().unwrap_or_default())?;
        let digest = self.recovery_digest(&code);
        match matching_step(&seed, code.expose(), self.now()) {
            Some(step) if step > proofs.totp_last_step => Ok(RightCode::Step(step)),
            Some(_) => Err(wrong_code("the code was already used")),
            None if db.has_recovery_code(&user.id, digest).await? => Ok(RightCode::Recovery(digest)),
            None => Err(wrong_code("wrong code")),
        }
    }

    pub fn totp_is_required(&self, user: &User) -> bool {
        self.settings.totp_required_from.is_some_and(|least| user.roles().highest() >= least)
    }

    pub fn must_enrol(&self, user: &User) -> bool {
        !user.totp_enabled && self.totp_is_required(user)
    }

    fn enrolment(&self, user: &User, seed: &[u8]) -> TotpEnrolment {
        const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
        let secret = Secret::new(BASE32_NOPAD.encode(seed));
        let issuer = self.settings.app_name.as_deref().unwrap_or("Doorlatch").replace(':', " ");
        let (issuer, account) = (utf8_percent_encode(&issuer, RESERVED), utf8_percent_encode(&user.username, RESERVED));
        let uri = format!(
            "otpauth://totp/{issuer}:{account}?secret={}&issuer={issuer}&algorithm=SHA1&digits=6&period=30",
            secret.expose()
        );
        TotpEnrolment { secret, uri: Secret::new(uri) }
    }

    /// Makes a seed that counts once a code from it is confirmed. Without `password`, a recent one must do.
    pub async fn start_totp(&self, actor: &Actor, password: Option<Secret>) -> Result<TotpEnrolment> {
        let (user_id, _) = actor.person()?;
        let mut write = match password {
            Some(password) => {
                let proved = self.prove_again(actor, password, SecondFactor::AlreadyShown, "totp.enrol").await;
                proved.map_err(|error| wrong_password(error, "password"))?.0
            }
            None => self.begin(&actor.clone().needing_recent_password(true)).await?,
        };
        write.require_recent_password().await?;
        let user = find_user(&mut write.tx, user_id).await?;
        if user.totp_enabled {
            return Err(Code::Conflict
                .saying("Two-step sign-in is already on. Turn it off first to enrol another authenticator."));
        }
        let seed = Zeroizing::new(random_bytes::<20>());
        write.tx.set_pending_totp(&user.id, &self.secret.seal(&user.id, &*seed)?).await?;
        write.audit("totp.start", &user.username, "").await?;
        write.commit().await.map(|()| self.enrolment(&user, &*seed))
    }

    /// The enrolment that is waiting for its code, so that a form can show it again after a typo.
    pub async fn pending_totp(&self, actor: &Actor) -> Result<Option<TotpEnrolment>> {
        let (user_id, _) = actor.person()?;
        if self.needs_password_again(&actor.clone().needing_recent_password(true)).await? {
            return Err(Code::ReauthRequired.into());
        }
        let mut db = self.store.read().await?;
        let user = find_user(&mut db, user_id).await?;
        let sealed = db.proofs(user_id).await?.and_then(|proofs| proofs.totp_pending_seed);
        sealed.map(|sealed| Ok(self.enrolment(&user, &self.secret.unseal(user_id, &sealed)?))).transpose()
    }

    /// Turns TOTP on and returns the recovery codes.
    pub async fn confirm_totp(&self, actor: &Actor, otp: &Secret) -> Result<Vec<Secret>> {
        let (user_id, session_id) = actor.person()?;
        let address = actor.address()?;
        let mut write = self.begin(actor).await?;
        self.refuse_if_locked(&mut write.tx, address).await?;
        let user = find_user(&mut write.tx, user_id).await?;
        let sealed = write.tx.proofs(user_id).await?.and_then(|proofs| proofs.totp_pending_seed);
        let sealed =
            sealed.ok_or_else(|| Code::Conflict.saying("No enrolment is waiting for a code. Start one first."))?;
        let Some(step) =
            matching_step(&self.secret.unseal(user_id, &sealed)?, bare_code(otp.expose()).expose(), write.now)
        else {
            write.count_failed_login(address, user_id).await?;
            return Err(write.commit_failure(None, "totp.enrol", wrong_code("wrong code")).await);
        };
        write.tx.set_totp(user_id, Some(&sealed), step).await?;
        let codes = write.issue_recovery_codes(&user).await?;
        if self.must_enrol(&user) {
            // The user's other sessions showed only a password, and this enrolment must not unlock them.
            write.tx.delete_sessions_of(user_id, Some(session_id)).await?;
        }
        write.audit("totp.enrol", &user.username, "").await?;
        write.announce(Change::User(user.id)).await?;
        write.commit().await.map(|()| codes)
    }

    pub async fn recovery_codes_left(&self, actor: &Actor) -> Result<i64> {
        self.store.read().await?.recovery_codes_left(actor.person()?.0).await
    }

    /// Takes the password and a code, as a login does: these codes stand in for the second factor.
    pub async fn renew_recovery_codes(
        &self,
        actor: &Actor,
        password: Secret,
        otp: Option<&Secret>,
    ) -> Result<Vec<Secret>> {
        let (mut write, user) = self.prove_both(actor, password, otp, "totp.recovery_codes").await?;
        let codes = write.issue_recovery_codes(&user).await?;
        write.audit("totp.recovery_codes", &user.username, "").await?;
        write.commit().await.map(|()| codes)
    }

    pub async fn turn_off_totp(&self, actor: &Actor, password: Secret, otp: Option<&Secret>) -> Result<()> {
        let (mut write, user) = self.prove_both(actor, password, otp, "totp.remove").await?;
        write.clear_totp(&user, "totp.remove").await?;
        write.commit().await
    }

    async fn prove_both(
        &self,
        actor: &Actor,
        password: Secret,
        otp: Option<&Secret>,
        action: &'static str,
    ) -> Result<(Write<'_>, User)> {
        let proved = self.prove_again(actor, password, SecondFactor::Ask(otp), action).await;
        let (write, user) = proved.map_err(|error| wrong_password(error, "password"))?;
        if user.totp_enabled { Ok((write, user)) } else { Err(Code::Conflict.saying("Two-step sign-in is not on.")) }
    }

    /// For a user who has lost their authenticator. Their sessions end, since the lost device may hold one.
    pub async fn reset_totp(&self, actor: &Actor, user: &str) -> Result<User> {
        actor.require(Role::Admin)?;
        let (mut write, user) = self.begin(actor).await?.user_to_restrict(user).await?;
        write.require_may_reset(&user).await?;
        write.require_no_bar_on_second_factors().await?;
        write.require_recent_password().await?;
        write.pass_bars_to(&user).await?;
        write.sign_out_user(&user, None).await?;
        write.clear_totp(&user, "totp.reset").await?;
        write.commit().await.map(|()| User { totp_enabled: false, ..user })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RFC_SEED: &[u8] = b"12345678901234567890";

    /// RFC 6238 appendix B, SHA-1, cut to the last six of its eight digits.
    #[test]
    fn the_rfc_vectors_match_their_steps() {
        for (seconds, code) in [
            (59, "287082"),
            (1_111_111_109, "081804"),
            (1_111_111_111, "050471"),
            (1_234_567_890, "005924"),
            (2_000_000_000, "279037"),
            (20_000_000_000, "353130"),
        ] {
            assert_eq!(matching_step(RFC_SEED, code, Timestamp(seconds * 1000)), Some(seconds / 30));
        }
    }

    #[test]
    fn drift_is_one_step_either_way() {
        let accepted =
            |steps: i64| matching_step(RFC_SEED, "005924", Timestamp((1_234_567_890 + steps * 30) * 1000)).is_some();
        assert_eq!([-2, -1, 0, 1, 2].map(accepted), [false, true, true, true, false]);
    }
}

//! Checking the second factor: a TOTP code (RFC 6238) or a recovery code.

use crate::engine::context::Context;
use crate::engine::server_secret::Purpose;
use crate::engine::write::Write;
use crate::model::error::{Code, Error, Result};
use crate::model::record::{Outcome, User};
use crate::model::secret::{Digest, Secret, bare_code, random_bytes, spell_code};
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::users::StoredProofs;

const RECOVERY_CODES: usize = 10;

/// A one-time code that is right, and has yet to be used up.
pub enum RightCode {
    Step(i64),
    Recovery(Digest),
}

/// The time step that `code` is right for, allowing one step of drift either way (RFC 6238 §5.2 and §6).
pub fn matching_step(seed: &[u8], code: &str, now: Timestamp) -> Option<i64> {
    // Not `build`, which refuses the 80-bit seeds that an import can bring.
    let totp = totp_rs::Builder::new()
        .with_secret(seed)
        .with_digits(6)
        .with_step_duration(30)
        .with_skew(1)
        .build_noncompliant();
    totp.check(code, now.seconds().try_into().ok()?)?.try_into().ok()
}

pub fn wrong_code(cause: &'static str) -> Error {
    Code::InvalidCredentials.saying("The code is wrong or was already used.").because(cause).about("otp")
}

fn recovery_digest(context: &Context, code: &Secret) -> Digest {
    context.secret.lasting_mac(Purpose::RecoveryCode, bare_code(code.expose()).expose())
}

pub async fn check_one_time_code(
    context: &Context,
    db: &mut Db,
    user: &User,
    proofs: &StoredProofs,
    otp: &Secret,
) -> Result<RightCode> {
    let code = bare_code(otp.expose());
    let seed = context.secret.unseal(&user.id, proofs.totp_seed.as_deref().unwrap_or_default())?;
    let digest = recovery_digest(context, &code);
    match matching_step(&seed, code.expose(), context.now()) {
        // RFC 6238 §5.2: a code that has been accepted once is never accepted again.
        Some(step) if step > proofs.totp_last_step => Ok(RightCode::Step(step)),
        Some(_) => Err(wrong_code("the code was already used")),
        None if db.has_recovery_code(&user.id, digest).await? => Ok(RightCode::Recovery(digest)),
        None => Err(wrong_code("wrong code")),
    }
}

/// The code must have been checked in this transaction.
pub async fn use_one_time_code(write: &mut Write<'_>, user: &User, code: RightCode) -> Result<()> {
    match code {
        RightCode::Step(step) => write.tx.set_totp_step(&user.id, step).await,
        RightCode::Recovery(digest) if write.tx.use_recovery_code(&user.id, digest).await? => {
            write.record(Some(&user.username), "totp.recovery_code", Outcome::Success, &user.username, "").await
        }
        RightCode::Recovery(_) => Err(wrong_code("wrong code")),
    }
}

pub async fn issue_recovery_codes(write: &mut Write<'_>, user: &User) -> Result<Vec<Secret>> {
    let codes: Vec<Secret> = (0..RECOVERY_CODES).map(|_| spell_code(&random_bytes::<12>())).collect();
    let digests: Vec<Digest> = codes.iter().map(|code| recovery_digest(write.context, code)).collect();
    write.tx.replace_recovery_codes(&user.id, &digests).await.map(|()| codes)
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

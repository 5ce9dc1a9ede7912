//! The reasons for a refusal, and the answer that each calls for.

use super::operation::*;
use super::passkeys::PasskeyAct;
use super::state::End;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    DeadCredential,
    IssuedElsewhere,
    MustEnrol,
    LimitedKey,
    LowRole,
    AboveTheCaller,
    AboveItsUser,
    NeedsSignIn,
    NeedsCookie,
    StaleProof,
    /// A user with TOTP, or with a passkey that their role needs, has not shown either lately.
    StaleSecondFactor,
    /// Held back by `totp.required_from`, and could show a passkey.
    MustShowPasskey,
    OutlivesTheKey,
    KeyOfAnotherUser,
    OwnAccount,
    UsersKey,
    /// The chain began with a credential of the account.
    InheritedAccount,
    /// The chain began with a user's key.
    InheritedEveryone,
    NotFound,
    Conflict,
    NoLoginKey,
    OwnerWithALoginKey,
    WrongPassword,
    LockedOut,
    LiftedLately,
    TokenReused,
    StepExpired,
    StepEnded(End),
    MakerLostAccess,
    PasswordsAreOff,
    UnknownPasskey,
    AnotherSessionsChallenge,
    LastWayIn,
    /// There is another owner, but one with neither a password nor a passkey.
    LastOwnerWhoCanSignIn,
    NoRule,
    NoRuleAnyMore,
    Disabled,
    SomeoneElse,
    NameIsTaken,
    LinkedToAnother,
    HasAnAccountThere,
    DependsOnIt,
    OwnerAtProvider,
    Overdue,
    /// The role chosen at consent.
    MoreThanOnesOwn,
}

impl Reason {
    pub fn explains(self, operation: &Operation, status: u16, code: Option<&str>) -> bool {
        let statuses: &[u16] = match self {
            _ if matches!(operation, Operation::Client(_)) => &[400],
            Self::DeadCredential | Self::IssuedElsewhere | Self::WrongPassword | Self::TokenReused => &[401],
            Self::UnknownPasskey | Self::Overdue => &[401],
            Self::NoLoginKey | Self::AnotherSessionsChallenge | Self::MoreThanOnesOwn => &[400],
            Self::NotFound => &[404],
            Self::Conflict | Self::LastWayIn | Self::LastOwnerWhoCanSignIn => &[409],
            Self::NameIsTaken | Self::LinkedToAnother | Self::HasAnAccountThere | Self::DependsOnIt => &[409],
            Self::LockedOut => &[429],
            Self::StepExpired | Self::StepEnded(_) | Self::MakerLostAccess => match operation {
                Operation::RedeemLink { .. } => &[410],
                Operation::Pair { .. } => &[403, 410],
                Operation::UseTicket { .. } => &[401],
                Operation::By(_, Act::Passkey(PasskeyAct::Add { .. })) => &[400],
                // A dead seed's code is a wrong one if another seed is waiting.
                _ => &[401, 409],
            },
            _ => &[403],
        };
        let is_stale = matches!(self, Self::StaleProof | Self::StaleSecondFactor);
        statuses.contains(&status) && is_stale == (code == Some("reauth_required"))
    }
}

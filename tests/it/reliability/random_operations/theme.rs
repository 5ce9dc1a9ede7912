//! How often each kind of operation is drawn. A run that dwells on a few kinds gets deep into them.

use doorlatch::Role;

use crate::reliability::reference_model::*;

#[derive(Clone, Copy, Debug)]
pub enum Theme {
    Roles,
    Keys,
    Chains,
    LinksAndCodes,
    Totp,
    Lockouts,
    Sessions,
    Passkeys,
    Providers,
    /// Remembered sessions and `recheck_after`.
    LongWaits,
    /// Those of OAuth clients.
    Grants,
}

#[derive(Clone, Copy, Debug)]
pub enum Topic {
    Wait,
    AddUser,
    SetRole,
    SetEmail,
    DisableOrEnable,
    RemoveUser,
    EndSessions,
    Grant,
    SetPassword,
    MakeLink,
    RedeemLink,
    ResetTotp,
    LoginKey,
    PlainKey,
    LimitedKey,
    RevokeKey,
    RotateKey,
    StartPairing,
    Pair,
    SignIn,
    Refresh,
    LogOut,
    ShowPassword,
    OwnPassword,
    StartTotp,
    ConfirmTotp,
    AskForTicket,
    UseTicket,
    Guess,
    LiftLockout,
    Instance,
    AddPasskey,
    PasskeySignIn,
    ShowPasskey,
    RemovePasskey,
    ShowCode,
    RemovePassword,
    RedeemWithoutPassword,
    ProviderSignIn,
    LinkProvider,
    ConfirmAtProvider,
    UnlinkProvider,
    Consent,
    Trade,
    RefreshGrant,
    EndGrant,
}

/// A column for each theme, in their order.
#[rustfmt::skip]
const WEIGHTS: [(Topic, [usize; 11]); 46] = [
    (Topic::Wait,                  [ 3,  2,  1,  1,  1,  7,  3,  2,  2, 14,  4]),
    (Topic::AddUser,               [ 3,  1,  6,  2,  2,  1,  1,  3,  2,  1,  2]),
    (Topic::SetRole,               [ 6,  2,  3,  2,  1,  0,  1,  2,  4,  2,  4]),
    (Topic::SetEmail,              [ 2,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0]),
    (Topic::DisableOrEnable,       [ 2,  1,  2,  2,  2,  0,  1,  1,  1,  0,  1]),
    (Topic::RemoveUser,            [ 1,  1,  0,  1,  1,  0,  0,  1,  1,  0,  0]),
    (Topic::EndSessions,           [ 1,  0,  0,  2,  2,  0,  1,  1,  0,  0,  1]),
    (Topic::Grant,                 [14,  1,  1,  1,  1,  0,  1,  0,  2,  1,  3]),
    (Topic::SetPassword,           [ 1,  0,  3,  2,  2,  1,  1,  1,  1,  0,  1]),
    (Topic::MakeLink,              [ 0,  0,  2,  7,  1,  0,  0,  2,  2,  0,  0]),
    (Topic::RedeemLink,            [ 1,  0,  3,  3,  1,  0,  0,  1,  1,  0,  0]),
    (Topic::ResetTotp,             [ 0,  0,  2,  3,  3,  0,  0,  1,  0,  0,  0]),
    (Topic::LoginKey,              [ 0,  0,  5,  0,  0,  0,  4,  3,  0,  0,  0]),
    (Topic::PlainKey,              [ 2, 10,  7,  1,  0,  1,  4,  1,  2,  3,  1]),
    (Topic::LimitedKey,            [ 9,  4,  0,  0,  0,  0,  1,  0,  0,  0,  0]),
    (Topic::RevokeKey,             [ 1,  2,  0,  1,  0,  0,  0,  0,  0,  0,  0]),
    (Topic::RotateKey,             [ 1,  4,  2,  1,  0,  0,  0,  0,  0,  0,  0]),
    (Topic::StartPairing,          [ 0,  5,  2,  7,  0,  0,  0,  0,  0,  1,  0]),
    (Topic::Pair,                  [ 0,  7,  3,  2,  0,  0,  0,  0,  0,  1,  0]),
    (Topic::SignIn,                [ 5,  2,  9,  6,  8,  3,  9,  6,  4,  5,  6]),
    (Topic::Refresh,               [ 4,  0,  1,  0,  1,  0,  6,  1,  1,  1,  0]),
    (Topic::LogOut,                [ 1,  0,  0,  0,  0,  0,  3,  0,  0,  0,  2]),
    (Topic::ShowPassword,          [ 1,  1,  1,  1,  0,  0,  1,  1,  1,  1,  1]),
    (Topic::OwnPassword,           [ 1,  0,  1,  1,  1,  0,  1,  2,  2,  1,  1]),
    (Topic::StartTotp,             [ 0,  0,  0,  0, 12,  0,  0,  1,  1,  0,  1]),
    (Topic::ConfirmTotp,           [ 0,  0,  0,  0,  5,  0,  0,  2,  2,  0,  1]),
    (Topic::AskForTicket,          [ 0,  0,  0,  0,  6,  0,  0,  1,  0,  1,  0]),
    (Topic::UseTicket,             [ 0,  0,  0,  0,  3,  0,  0,  1,  2,  1,  0]),
    (Topic::Guess,                 [ 0,  0,  0,  0,  0, 20,  0,  0,  0,  0,  0]),
    (Topic::LiftLockout,           [ 0,  0,  0,  0,  0,  5,  0,  0,  0,  0,  0]),
    (Topic::Instance,              [ 1,  1,  0,  0,  0,  0,  1,  0,  0,  0,  0]),
    (Topic::AddPasskey,            [ 0,  0,  0,  0,  0,  0,  0, 10,  2,  1,  0]),
    (Topic::PasskeySignIn,         [ 0,  0,  0,  0,  0,  0,  0,  4,  1,  2,  0]),
    (Topic::ShowPasskey,           [ 0,  0,  0,  0,  0,  0,  0,  2,  0,  0,  0]),
    (Topic::RemovePasskey,         [ 0,  0,  0,  0,  0,  0,  0,  3,  1,  0,  0]),
    (Topic::ShowCode,              [ 0,  0,  0,  0,  0,  0,  0,  1,  0,  0,  0]),
    (Topic::RemovePassword,        [ 0,  0,  0,  0,  0,  0,  0,  2,  2,  1,  0]),
    (Topic::RedeemWithoutPassword, [ 0,  0,  0,  0,  0,  0,  0,  3,  3,  1,  0]),
    (Topic::ProviderSignIn,        [ 0,  0,  0,  0,  0,  0,  0,  0, 12,  8,  0]),
    (Topic::LinkProvider,          [ 0,  0,  0,  0,  0,  0,  0,  0,  4,  3,  0]),
    (Topic::ConfirmAtProvider,     [ 0,  0,  0,  0,  0,  0,  0,  0,  2,  0,  0]),
    (Topic::UnlinkProvider,        [ 0,  0,  0,  0,  0,  0,  0,  0,  3,  0,  0]),
    (Topic::Consent,               [ 0,  0,  0,  0,  0,  0,  0,  0,  0,  0, 12]),
    (Topic::Trade,                 [ 0,  0,  0,  0,  0,  0,  0,  0,  0,  0, 12]),
    (Topic::RefreshGrant,          [ 0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  6]),
    (Topic::EndGrant,              [ 0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  3]),
];

impl Theme {
    /// Chains need admins, and grants matter only to those who are not.
    pub fn roles(self) -> &'static [Role] {
        match self {
            Self::Roles | Self::Grants => {
                &[Role::None, Role::None, Role::None, Role::Viewer, Role::Operator, Role::Operator, Role::Admin]
            }
            Self::Passkeys => &[Role::Viewer, Role::Admin, Role::Admin, Role::Owner],
            Self::Providers | Self::LongWaits => {
                &[Role::None, Role::Viewer, Role::Operator, Role::Operator, Role::Admin, Role::Owner]
            }
            _ => &[Role::None, Role::Viewer, Role::Operator, Role::Admin, Role::Admin, Role::Admin],
        }
    }

    /// On both sides of each lifetime.
    pub fn waits(self) -> &'static [u64] {
        const BARELY_REMEMBERED: u64 = REMEMBER - RENEWAL_PAUSE;
        match self {
            Self::Grants => &[GRANT_GRACE - 1, GRANT_GRACE, CODE_TTL, ACCESS_TTL - 1, ACCESS_TTL, 600, REFRESH_TTL],
            Self::Passkeys => &[299, 599, 600, 600],
            Self::Providers => &[599, 600, 600, RECHECK_AFTER],
            Self::LongWaits => &[
                600,
                RECHECK_AFTER - REMEMBER,
                SESSION_TTL,
                BARELY_REMEMBERED,
                BARELY_REMEMBERED,
                REMEMBER,
                RECHECK_AFTER - 1,
                RECHECK_AFTER,
            ],
            _ => &[1, 9, 10, 59, 60, 240, 299, 300, 599, 600, REFRESH_TTL],
        }
    }

    /// Each topic as many times as its weight.
    pub fn topics(self) -> Vec<Topic> {
        WEIGHTS.iter().flat_map(|(topic, weights)| vec![*topic; weights[self as usize]]).collect()
    }
}

//! How often each kind of operation is drawn. A run that dwells on a few kinds gets deep into them.

use doorlatch::Role;

#[derive(Clone, Copy, Debug)]
pub enum Theme {
    Roles,
    Keys,
    Chains,
    LinksAndCodes,
    Totp,
    Lockouts,
    Sessions,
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
}

/// A column for each theme, in their order.
#[rustfmt::skip]
const WEIGHTS: [(Topic, [usize; 7]); 31] = [
    (Topic::Wait,            [ 3,  2,  1,  1,  1,  7,  3]),
    (Topic::AddUser,         [ 3,  1,  6,  2,  2,  1,  1]),
    (Topic::SetRole,         [ 6,  2,  3,  2,  1,  0,  1]),
    (Topic::SetEmail,        [ 2,  0,  0,  0,  0,  0,  0]),
    (Topic::DisableOrEnable, [ 2,  1,  2,  2,  2,  0,  1]),
    (Topic::RemoveUser,      [ 1,  1,  0,  1,  1,  0,  0]),
    (Topic::EndSessions,     [ 1,  0,  0,  2,  2,  0,  1]),
    (Topic::Grant,           [14,  1,  1,  1,  1,  0,  1]),
    (Topic::SetPassword,     [ 1,  0,  3,  2,  2,  1,  1]),
    (Topic::MakeLink,        [ 0,  0,  2,  7,  1,  0,  0]),
    (Topic::RedeemLink,      [ 1,  0,  3,  3,  1,  0,  0]),
    (Topic::ResetTotp,       [ 0,  0,  2,  3,  3,  0,  0]),
    (Topic::LoginKey,        [ 0,  0,  5,  0,  0,  0,  4]),
    (Topic::PlainKey,        [ 2, 10,  7,  1,  0,  1,  4]),
    (Topic::LimitedKey,      [ 9,  4,  0,  0,  0,  0,  1]),
    (Topic::RevokeKey,       [ 1,  2,  0,  1,  0,  0,  0]),
    (Topic::RotateKey,       [ 1,  4,  2,  1,  0,  0,  0]),
    (Topic::StartPairing,    [ 0,  5,  2,  7,  0,  0,  0]),
    (Topic::Pair,            [ 0,  7,  3,  2,  0,  0,  0]),
    (Topic::SignIn,          [ 5,  2,  9,  6,  8,  3,  9]),
    (Topic::Refresh,         [ 4,  0,  1,  0,  1,  0,  6]),
    (Topic::LogOut,          [ 1,  0,  0,  0,  0,  0,  3]),
    (Topic::ShowPassword,    [ 1,  1,  1,  1,  0,  0,  1]),
    (Topic::OwnPassword,     [ 1,  0,  1,  1,  1,  0,  1]),
    (Topic::StartTotp,       [ 0,  0,  0,  0, 12,  0,  0]),
    (Topic::ConfirmTotp,     [ 0,  0,  0,  0,  5,  0,  0]),
    (Topic::AskForTicket,    [ 0,  0,  0,  0,  6,  0,  0]),
    (Topic::UseTicket,       [ 0,  0,  0,  0,  3,  0,  0]),
    (Topic::Guess,           [ 0,  0,  0,  0,  0, 20,  0]),
    (Topic::LiftLockout,     [ 0,  0,  0,  0,  0,  5,  0]),
    (Topic::Instance,        [ 1,  1,  0,  0,  0,  0,  1]),
];

impl Theme {
    /// Chains need admins, and grants matter only to those who are not.
    pub fn roles(self) -> &'static [Role] {
        match self {
            Self::Roles => {
                &[Role::None, Role::None, Role::None, Role::Viewer, Role::Operator, Role::Operator, Role::Admin]
            }
            _ => &[Role::None, Role::Viewer, Role::Operator, Role::Admin, Role::Admin, Role::Admin],
        }
    }

    /// Each topic as many times as its weight.
    pub fn topics(self) -> Vec<Topic> {
        WEIGHTS.iter().flat_map(|(topic, weights)| vec![*topic; weights[self as usize]]).collect()
    }
}

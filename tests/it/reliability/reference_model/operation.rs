//! Everything that can happen in a run.

use doorlatch::Role;

use super::oauth::{ClientCall, Consent, OauthClient};
use super::passkeys::PasskeyAct;
use super::providers::{ProviderAct, Visit};
use super::state::{Side, User};

#[derive(Clone, Debug)]
pub enum Operation {
    Wait(u64),
    /// A call with this credential.
    By(usize, Act),
    /// With the right password, and the right code if the user has TOTP.
    SignIn {
        user: usize,
        way: Way,
        as_guesser: bool,
    },
    SignInWithPasskey {
        passkey: usize,
        remember: bool,
    },
    SignInAtProvider {
        visit: Visit,
        remember: bool,
    },
    /// With a password that is wrong, or no longer right.
    Guess {
        user: usize,
    },
    /// The console's password step, for a user who has TOTP.
    AskForTicket {
        user: usize,
        remember: bool,
    },
    UseTicket {
        step: usize,
    },
    RedeemLink {
        step: usize,
        with: NewWayIn,
    },
    Pair {
        step: usize,
        name: &'static str,
    },
    Refresh {
        family: usize,
        number: usize,
        side: Side,
    },
    Client(ClientCall),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Cookie,
    RememberedCookie,
    Token,
    Dialect,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NewWayIn {
    Password,
    Passkey,
    Provider(Visit),
}

#[derive(Clone, Debug)]
pub enum Act {
    AddUser {
        role: Role,
        with: FirstSecret,
    },
    ChangeUser {
        user: usize,
        change: UserChange,
    },
    RemoveUser {
        user: usize,
    },
    EndSessions {
        user: usize,
    },
    Grant {
        user: usize,
        project: usize,
        role: Role,
    },
    MakeLink {
        user: usize,
    },
    ResetTotp {
        user: usize,
    },
    /// By docsfy's admin route, or natively by rotating that key.
    ReplaceLoginKey {
        user: usize,
        side: Side,
    },
    CreateKey(NewKey),
    RevokeKey {
        key: usize,
    },
    RotateKey {
        key: usize,
        overlap: u64,
    },
    StartPairing {
        holder: Holder,
        role: Role,
    },
    ShowPassword,
    ShowCode {
        with_password: bool,
    },
    /// Or sets it, for a user who has none.
    ChangeOwnPassword,
    RemoveOwnPassword,
    Passkey(PasskeyAct),
    Provider(ProviderAct),
    ReplaceOwnLoginKey,
    StartTotp,
    ConfirmTotp {
        step: usize,
    },
    /// `also` are more cookies of the console's name in the same request.
    LogOut {
        side: Side,
        by_page: bool,
        also: Vec<usize>,
    },
    Consent(Consent),
    Disconnect {
        client: OauthClient,
    },
    LiftLockout,
    /// Removes a project, and adds one of the same name.
    ReplaceProject {
        project: usize,
    },
    RotateSigningKey {
        retire_now: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FirstSecret {
    Password,
    Invitation,
    LoginKey,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct UserChange {
    pub role: Option<Role>,
    pub disabled: Option<bool>,
    pub has_email: Option<bool>,
    pub new_password: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Holder {
    /// The caller's user, or a service if it has none.
    Caller,
    Service,
    User(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct NewKey {
    pub name: &'static str,
    pub role: Role,
    pub holder: Holder,
    pub project: Option<usize>,
    pub only_project_paths: bool,
    pub lifetime: Option<u64>,
    /// The dialect's side is Mallard's route, which takes only a name and a role.
    pub side: Side,
}

impl Way {
    pub fn cookie(remember: bool) -> Self {
        if remember { Self::RememberedCookie } else { Self::Cookie }
    }
}

impl NewKey {
    pub fn new(name: &'static str, role: Role, holder: Holder) -> Self {
        Self { name, role, holder, project: None, only_project_paths: false, lifetime: None, side: Side::Native }
    }
}

impl UserChange {
    /// Whether it promotes or enables the user.
    pub fn opens_up(self, before: &User) -> bool {
        self.role.is_some_and(|role| role > before.role) || (before.disabled && self.disabled == Some(false))
    }
}

impl Holder {
    pub fn user(self, callers: Option<usize>) -> Option<usize> {
        match self {
            Self::Caller => callers,
            Self::Service => None,
            Self::User(user) => Some(user),
        }
    }
}

impl Operation {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Wait(_) => "wait",
            Self::By(_, act) => act.name(),
            Self::SignIn { way: Way::Dialect, .. } => "sign in to the dialect",
            Self::SignIn { .. } => "sign in",
            Self::SignInWithPasskey { .. } => "sign in with a passkey",
            Self::SignInAtProvider { .. } => "sign in at a provider",
            Self::Guess { .. } => "guess",
            Self::AskForTicket { .. } => "ask for a ticket",
            Self::UseTicket { .. } => "use a ticket",
            Self::RedeemLink { with: NewWayIn::Password, .. } => "redeem a link",
            Self::RedeemLink { with: NewWayIn::Passkey, .. } => "redeem a link with a passkey",
            Self::RedeemLink { with: NewWayIn::Provider(_), .. } => "redeem a link at a provider",
            Self::Pair { .. } => "pair",
            Self::Refresh { .. } => "refresh",
            Self::Client(call) => call.name(),
        }
    }
}

impl Act {
    fn name(&self) -> &'static str {
        match self {
            Self::AddUser { with: FirstSecret::Invitation, .. } => "invite",
            Self::AddUser { .. } => "add a user",
            Self::ChangeUser { change: UserChange { new_password: true, .. }, .. } => "set a password",
            Self::ChangeUser { change: UserChange { role: Some(_), .. }, .. } => "set a role",
            Self::ChangeUser { change: UserChange { disabled: Some(true), .. }, .. } => "disable",
            Self::ChangeUser { change: UserChange { disabled: Some(false), .. }, .. } => "enable",
            Self::ChangeUser { .. } => "set an email",
            Self::RemoveUser { .. } => "remove a user",
            Self::EndSessions { .. } => "end all sessions",
            Self::Grant { .. } => "grant",
            Self::MakeLink { .. } => "make a link",
            Self::ResetTotp { .. } => "reset TOTP",
            Self::ReplaceLoginKey { .. } => "replace a login key",
            Self::CreateKey(NewKey { side: Side::Dialect, .. }) => "create a key in the dialect",
            Self::CreateKey(_) => "create a key",
            Self::RevokeKey { .. } => "revoke a key",
            Self::RotateKey { .. } => "rotate a key",
            Self::StartPairing { .. } => "start pairing",
            Self::ShowPassword => "show the password",
            Self::ChangeOwnPassword => "change one's password",
            Self::ShowCode { .. } => "show a code",
            Self::RemoveOwnPassword => "remove one's password",
            Self::Passkey(act) => act.name(),
            Self::Provider(act) => act.name(),
            Self::ReplaceOwnLoginKey => "replace one's login key",
            Self::StartTotp => "start TOTP",
            Self::ConfirmTotp { .. } => "confirm TOTP",
            Self::LogOut { also, .. } if !also.is_empty() => "log out with several cookies",
            Self::LogOut { .. } => "log out",
            Self::Consent(_) => "consent",
            Self::Disconnect { .. } => "disconnect an app",
            Self::LiftLockout => "lift a lockout",
            Self::ReplaceProject { .. } => "replace a project",
            Self::RotateSigningKey { .. } => "rotate the signing key",
        }
    }

    /// Whose route this is. The credential is sent as that side expects, wherever it was issued.
    pub fn side(&self) -> Side {
        match self {
            Self::AddUser { with: FirstSecret::LoginKey, .. } | Self::ReplaceOwnLoginKey => Side::Dialect,
            Self::ReplaceLoginKey { side, .. } | Self::LogOut { side, .. } | Self::CreateKey(NewKey { side, .. }) => {
                *side
            }
            _ => Side::Native,
        }
    }

    /// Whether it only shows who the caller is.
    pub fn is_proof(&self) -> bool {
        matches!(
            self,
            Self::ShowPassword
                | Self::ShowCode { .. }
                | Self::Passkey(PasskeyAct::Show { .. })
                | Self::Provider(ProviderAct::Confirm { .. })
        )
    }

    /// The user whose way of signing in this changes, without any of their proofs.
    pub fn resets(&self) -> Option<usize> {
        match *self {
            Self::ChangeUser { user, change: UserChange { new_password: true, .. } }
            | Self::MakeLink { user }
            | Self::ResetTotp { user }
            | Self::Passkey(PasskeyAct::Remove { user, .. })
            | Self::Provider(ProviderAct::Unlink { user, .. })
            | Self::ReplaceLoginKey { user, .. } => Some(user),
            _ => None,
        }
    }
}

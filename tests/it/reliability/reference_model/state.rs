//! All that the model remembers.

use doorlatch::Role;

use super::guesser::Guesser;
use super::inheritance::OffLimits;
use super::oauth::{Code, OauthClient, OauthGrant};
use super::passkeys::Passkey;
use super::providers::ProviderAccount;
use super::sessions::Proofs;

pub const SESSION_TTL: u64 = 3600;
pub const ACCESS_TTL: u64 = 300;
pub const REFRESH_TTL: u64 = 1800;
pub const REFRESH_GRACE: u64 = 10;
pub const LINK_TTL: u64 = 1200;
pub const PAIRING_TTL: u64 = 600;
pub const TICKET_TTL: u64 = 300;
pub const RECENT_PROOF: u64 = 600;
pub const LOCKOUT: u64 = 300;
pub const MAX_ATTEMPTS: usize = 3;
pub const PROJECTS: [&str; 2] = ["blue", "red"];

/// The first user, who begins as the only owner.
pub const OWNER: usize = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    Docsfy,
    Mallard,
    Snippbot,
    CertAutoPilot,
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub dialect: Option<Dialect>,
    pub admins_need_totp: bool,
    pub has_providers: bool,
    /// `login.passwords = false`.
    pub passwords_are_off: bool,
    /// And an MCP server.
    pub has_oauth_clients: bool,
}

/// Whose routes, cookie names and headers: Doorlatch's own, or the dialect's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Native,
    Dialect,
}

pub struct User {
    pub name: String,
    pub role: Role,
    pub grants: [Role; 2],
    /// What `role` and `grants` would be if no provider had raised them.
    pub role_by_hand: Role,
    pub grants_by_hand: [Role; 2],
    pub has_email: bool,
    /// A login key counts as one.
    pub has_password: bool,
    pub has_totp: bool,
    pub disabled: bool,
    pub removed: bool,
    pub inherited: OffLimits,
}

impl User {
    pub fn new(name: String, role: Role, inherited: OffLimits) -> Self {
        let (grants, has_email, has_password, has_totp) = ([Role::None; 2], false, true, false);
        Self {
            name,
            role,
            grants,
            role_by_hand: role,
            grants_by_hand: grants,
            has_email,
            has_password,
            has_totp,
            disabled: false,
            removed: false,
            inherited,
        }
    }

    pub fn is_active(&self) -> bool {
        !self.disabled && !self.removed
    }

    pub fn role_in(&self, project: Option<usize>) -> Role {
        project.map_or(self.role, |project| self.role.max(self.grants[project]))
    }

    pub fn highest_role(&self) -> Role {
        self.grants.into_iter().fold(self.role, Role::max)
    }

    pub fn grant_by_hand(&mut self, project: usize, role: Role) {
        (self.grants[project], self.grants_by_hand[project]) = (role, role);
    }

    pub fn email(&self) -> String {
        format!("{}@example.com", self.name)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Key {
    pub name: String,
    pub role: Role,
    pub project: Option<usize>,
    pub only_project_paths: bool,
    /// A docsfy user's key, which is also their password.
    pub signs_in: bool,
    /// Counts only for a service key.
    pub inherited: OffLimits,
}

impl Key {
    pub fn new(name: String, role: Role, inherited: OffLimits) -> Self {
        Self { name, role, project: None, only_project_paths: false, signs_in: false, inherited }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Key(Key),
    Session {
        side: Side,
        proofs: Proofs,
        /// The upper limit, for someone who stays signed in.
        remembered_until: Option<u64>,
    },
    Jwt {
        side: Side,
        family: usize,
    },
    AccessToken {
        grant: usize,
    },
    /// docsfy's `ADMIN_KEY`.
    Configured,
}

#[derive(Clone, Debug)]
pub struct Credential {
    pub kind: Kind,
    /// `None` for a service key and a configured token.
    pub user: Option<usize>,
    pub expires_at: Option<u64>,
    pub revoked: bool,
}

impl Credential {
    pub fn key(&self) -> Option<&Key> {
        if let Kind::Key(key) = &self.kind { Some(key) } else { None }
    }

    pub fn is_login_key(&self) -> bool {
        self.key().is_some_and(|key| key.signs_in)
    }

    /// Where its user signed in. A key has no side, and works on both.
    pub fn side(&self) -> Option<Side> {
        match self.kind {
            Kind::Session { side, .. } | Kind::Jwt { side, .. } => Some(side),
            Kind::Key(_) | Kind::AccessToken { .. } | Kind::Configured => None,
        }
    }

    pub fn is_sign_in(&self) -> bool {
        self.side().is_some()
    }

    pub fn description(&self) -> &'static str {
        match (&self.kind, self.user) {
            (Kind::Key(_), None) => "a service key",
            (Kind::Key(key), _) if key.signs_in => "a login key",
            (Kind::Key(_), _) => "a user's key",
            (Kind::Session { side: Side::Native, .. }, _) => "the console's cookie",
            (Kind::Session { .. }, _) => "a dialect's session",
            (Kind::Jwt { .. }, _) => "a JWT",
            (Kind::AccessToken { .. }, _) => "an OAuth token",
            (Kind::Configured, _) => "a configured token",
        }
    }

    /// Whether it may do what otherwise takes its user's password: replace their login key.
    pub fn stands_for_password(&self) -> bool {
        self.is_login_key() || matches!(self.kind, Kind::Session { .. })
    }

    pub fn is_console_cookie(&self) -> bool {
        matches!(self.kind, Kind::Session { side: Side::Native, .. })
    }
}

pub struct Family {
    pub user: usize,
    pub side: Side,
    pub ended: bool,
    pub proofs: Proofs,
    /// When each refresh token was issued, which is also when the one before it was spent.
    pub issued_at: Vec<u64>,
}

/// Something that was begun, and that a secret finishes.
pub struct Step {
    pub kind: StepKind,
    /// Whose account it leads to. `None` pairs a device for a service.
    pub user: Option<usize>,
    /// The credential that gave out a link or a pairing code.
    pub maker: Option<usize>,
    pub expires_at: Option<u64>,
    pub ended: Option<End>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StepKind {
    Seed,
    /// The options for a new passkey, and the session that they were given to.
    Challenge {
        session: usize,
    },
    Ticket {
        remember: bool,
    },
    Link {
        makers_role: Role,
        passes_on: OffLimits,
    },
    Pairing {
        role: Role,
    },
}

impl StepKind {
    pub fn is_ticket(self) -> bool {
        matches!(self, Self::Ticket { .. })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    Used,
    Superseded,
    SignedIn,
    OfUser(Reset),
    OfMaker(Reset),
}

/// What ends an account's sessions, and with them its half-finished steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reset {
    NewPassword,
    TotpTurnedOff,
    Disabling,
    Removal,
    SessionsEnded,
    WayInRemoved,
    TurnedAway,
}

pub struct Model {
    pub settings: Settings,
    pub now: u64,
    pub users: Vec<User>,
    pub credentials: Vec<Credential>,
    pub families: Vec<Family>,
    pub steps: Vec<Step>,
    pub passkeys: Vec<Passkey>,
    pub accounts: Vec<ProviderAccount>,
    pub codes: Vec<Code>,
    pub grants: Vec<OauthGrant>,
    /// The users and clients between which a sign-in asks nothing.
    pub remembered: Vec<(usize, OauthClient)>,
    pub guesser: Guesser,
}

impl Model {
    /// An installation that has only its owner.
    pub fn new(settings: Settings) -> Self {
        let is_docsfy = settings.dialect == Some(Dialect::Docsfy);
        let owner = User::new(if is_docsfy { "admin" } else { "owner" }.into(), Role::Owner, OffLimits::NOBODY);
        let token = Credential { kind: Kind::Configured, user: None, expires_at: None, revoked: false };
        Self {
            settings,
            now: 0,
            users: vec![owner],
            credentials: is_docsfy.then_some(token).into_iter().collect(),
            families: Vec::new(),
            steps: Vec::new(),
            passkeys: Vec::new(),
            accounts: Vec::new(),
            codes: Vec::new(),
            grants: Vec::new(),
            remembered: Vec::new(),
            guesser: Guesser::default(),
        }
    }

    pub fn next_username(&self) -> String {
        format!("user{}", self.users.len())
    }

    pub fn user_of(&self, credential: &Credential) -> Option<&User> {
        credential.user.map(|user| &self.users[user])
    }

    pub fn has_passed(&self, moment: Option<u64>) -> bool {
        moment.is_some_and(|moment| self.now >= moment)
    }

    /// The key of a disabled or overdue user is live, but does not [work](Self::works).
    pub fn is_live(&self, credential: &Credential) -> bool {
        !credential.revoked && !self.has_passed(credential.expires_at)
    }

    pub fn works(&self, credential: &Credential) -> bool {
        self.is_live(credential)
            && credential.user.is_none_or(|user| self.users[user].is_active() && !self.is_overdue(user))
            && self.grant_of(credential).is_none_or(|grant| grant.consent.client.admits(&self.users[grant.user]))
    }

    pub fn must_enrol(&self, user: &User) -> bool {
        self.settings.admins_need_totp && !user.has_totp && user.highest_role() >= Role::Admin
    }

    pub fn login_key_of(&self, user: usize) -> Option<usize> {
        self.credentials.iter().position(|key| key.user == Some(user) && key.is_login_key() && !key.revoked)
    }

    pub fn is_name_of_a_service(&self, name: &str) -> bool {
        let mut services = self.credentials.iter().filter(|service| service.user.is_none() && self.is_live(service));
        services.any(|service| service.key().is_some_and(|key| key.name == name))
    }
}

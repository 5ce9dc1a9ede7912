//! Who may do what, written from the manual and with none of the product's code. Times are in seconds.

use doorlatch::Role;

pub const SESSION_TTL: u64 = 3600;
pub const ACCESS_TTL: u64 = 300;
pub const REFRESH_TTL: u64 = 1800;
pub const REFRESH_GRACE: u64 = 10;
pub const PROJECTS: [&str; 2] = ["red", "blue"];

/// A request, and what the rules ask of it.
pub struct Probe {
    pub method: &'static str,
    pub path: &'static str,
    project: Option<usize>,
    needs: Role,
}

pub const PROBES: [Probe; 5] = [
    Probe { method: "GET", path: "/", project: None, needs: Role::Viewer },
    Probe { method: "POST", path: "/", project: None, needs: Role::Operator },
    Probe { method: "GET", path: "/admin", project: None, needs: Role::Admin },
    Probe { method: "GET", path: "/projects/red/files", project: Some(0), needs: Role::Operator },
    Probe { method: "GET", path: "/projects/blue/files", project: Some(1), needs: Role::Operator },
];

pub struct User {
    pub role: Role,
    pub grants: [Role; 2],
    pub disabled: bool,
    pub removed: bool,
}

impl User {
    pub fn is_active(&self) -> bool {
        !self.disabled && !self.removed
    }

    pub fn role_in(&self, project: Option<usize>) -> Role {
        project.map_or(self.role, |project| self.role.max(self.grants[project]))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Key { role: Role, project: Option<usize>, only_project_paths: bool },
    Session,
    Jwt { family: usize },
}

#[derive(Clone, Copy, Debug)]
pub struct Credential {
    pub kind: Kind,
    /// `None` for a service key.
    pub user: Option<usize>,
    pub expires_at: u64,
    pub revoked: bool,
}

pub struct Family {
    pub user: usize,
    pub ended: bool,
    /// When each refresh token was issued, which is also when the one before it was spent.
    pub issued_at: Vec<u64>,
}

#[derive(Default)]
pub struct Model {
    pub now: u64,
    pub users: Vec<User>,
    pub credentials: Vec<Credential>,
    pub families: Vec<Family>,
}

impl Model {
    pub fn is_live(&self, credential: &Credential) -> bool {
        !credential.revoked && self.now < credential.expires_at
    }

    pub fn verdict(&self, credential: &Credential, probe: &Probe) -> u16 {
        let user = credential.user.map(|user| &self.users[user]);
        if !self.is_live(credential) || user.is_some_and(|user| !user.is_active()) {
            return 401;
        }
        let held = user.map_or(Role::Admin, |user| user.role_in(probe.project));
        let held = match credential.kind {
            Kind::Key { project: Some(own), .. } if probe.project != Some(own) => Role::None,
            Kind::Key { only_project_paths: true, .. } if probe.project.is_none() => Role::None,
            Kind::Key { role, .. } => held.min(role),
            Kind::Session | Kind::Jwt { .. } => held,
        };
        if held >= probe.needs { 200 } else { 403 }
    }

    pub fn issue(&mut self, kind: Kind, user: Option<usize>, lifetime: u64) {
        self.credentials.push(Credential { kind, user, expires_at: self.now.saturating_add(lifetime), revoked: false });
    }

    pub fn revoke_where(&mut self, concerned: impl Fn(&Credential) -> bool) {
        self.credentials.iter_mut().for_each(|credential| credential.revoked |= concerned(credential));
    }

    pub fn end_family(&mut self, family: usize) {
        self.families[family].ended = true;
        self.revoke_where(|credential| credential.kind == Kind::Jwt { family });
    }

    /// Ends sessions and tokens. Keys stay.
    pub fn sign_out(&mut self, user: usize) {
        self.families.iter_mut().for_each(|family| family.ended |= family.user == user);
        self.revoke_where(|credential| credential.user == Some(user) && !matches!(credential.kind, Kind::Key { .. }));
    }

    pub fn remove_project(&mut self, removed: usize) {
        self.users.iter_mut().for_each(|user| user.grants[removed] = Role::None);
        self.revoke_where(
            |credential| matches!(credential.kind, Kind::Key { project, .. } if project == Some(removed)),
        );
    }

    /// Presents a family's refresh token of this number, and returns whether that gives a JWT.
    pub fn refresh(&mut self, family: usize, number: usize) -> bool {
        let Family { user, ended, issued_at } = &mut self.families[family];
        let (user, newest) = (*user, issued_at.len() - 1);
        if *ended || self.now >= issued_at[number] + REFRESH_TTL {
            return false;
        }
        if number == newest {
            issued_at.push(self.now);
        } else if number + 1 < newest || self.now >= issued_at[newest] + REFRESH_GRACE {
            self.end_family(family);
            return false;
        }
        self.issue(Kind::Jwt { family }, Some(user), ACCESS_TTL);
        true
    }
}

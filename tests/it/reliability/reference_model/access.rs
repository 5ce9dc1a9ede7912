//! What a credential opens, and what the app is then told about it.

use doorlatch::Role;

use super::oauth::OauthClient;
use super::state::*;

/// The rules of every run. A path that none of them names needs a viewer to read and an operator to write.
pub const RULES: [(&str, Role); 3] = [
    ("/api/settings", Role::Admin),
    ("/api/projects/{project}/about", Role::None),
    ("/api/projects/{project}/**", Role::Operator),
];
pub const PROJECT_PATHS: &str = "/api/projects/**";

/// A request for the app, and what the rules ask of it.
struct Probe {
    method: &'static str,
    path: &'static str,
    /// The project under each reading of the path.
    readings: &'static [Option<usize>],
    needs: Role,
    tool: Option<&'static str>,
}

const fn get(path: &'static str, readings: &'static [Option<usize>], needs: Role) -> Probe {
    Probe { method: "GET", path, readings, needs, tool: None }
}

const fn call(tool: &'static str, needs: Role) -> Probe {
    Probe { method: "POST", tool: Some(tool), ..get("/mcp", &[None], needs) }
}

const TOOL_CALLS: [Probe; 3] = [call("read", Role::Viewer), call("write", Role::Operator), call("erase", Role::Admin)];

const PROBES: [Probe; 9] = [
    get("/api/notes", &[None], Role::Viewer),
    Probe { method: "POST", ..get("/api/notes", &[None], Role::Operator) },
    get("/api/settings", &[None], Role::Admin),
    get("/api/projects/blue/about", &[Some(0)], Role::None),
    get("/api/projects/red/about", &[Some(1)], Role::None),
    get("/api/projects/blue/files", &[Some(0)], Role::Operator),
    get("/api/projects/red/files", &[Some(1)], Role::Operator),
    get("/api/projects/blue/..%2fred/files", &[Some(0), Some(1)], Role::Operator),
    get("/api/projects/red/..%2fblue/files", &[Some(1), Some(0)], Role::Operator),
];

/// A request with a credential, and the right answer.
#[derive(Clone, Debug, PartialEq)]
pub struct Question {
    pub side: Side,
    pub method: &'static str,
    pub path: &'static str,
    /// The one that its body calls.
    pub tool: Option<&'static str>,
    pub status: u16,
    /// For a request that reaches the app.
    pub identity: Option<Identity>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Identity {
    pub user: String,
    pub role: Role,
    /// Whether another reading of the path would give a higher role.
    pub is_lowered: bool,
    pub groups: Option<String>,
    pub email: Option<String>,
}

fn of_own_route(path: &'static str, status: u16) -> Question {
    Question { side: Side::Native, method: "GET", path, tool: None, status, identity: None }
}

impl Model {
    pub fn role_in(&self, credential: &Credential, project: Option<usize>) -> Role {
        let held = self.user_of(credential).map_or(Role::Admin, |user| user.role_in(project));
        match credential.key() {
            Some(key) if key.project.is_some() && key.project != project => Role::None,
            Some(key) => held.min(key.role),
            None => self.grant_of(credential).map_or(held, |grant| held.min(grant.consent.role)),
        }
    }

    pub fn highest_role(&self, credential: &Credential) -> Role {
        self.role_in(credential, Some(0)).max(self.role_in(credential, Some(1)))
    }

    /// `totp.required_from` binds sign-ins, not keys. One that showed a passkey meets it, while the user has one.
    pub fn is_held_for_enrolment(&self, credential: &Credential) -> bool {
        let (Some(proofs), Some(user)) = (self.proofs(credential), credential.user) else { return false };
        self.must_enrol(&self.users[user]) && !(proofs.second_factor_at.is_some() && self.has_passkey(user))
    }

    /// The `role` of a JWT that is issued now.
    pub fn role_claim(&self, jwt: &Credential) -> Role {
        if self.is_held_for_enrolment(jwt) { Role::None } else { self.role_in(jwt, None) }
    }

    pub fn questions(&self, credential: &Credential) -> Vec<Question> {
        let own = credential.side().unwrap_or(Side::Native);
        let mut questions: Vec<Question> = PROBES.iter().map(|probe| self.ask(credential, own, probe)).collect();
        // A credential that is not valid is refused before any rule is read.
        if questions[0].status == 401 {
            questions.truncate(1);
        }
        if self.settings.has_oauth_clients {
            questions.extend(TOOL_CALLS.iter().map(|probe| self.ask(credential, own, probe)));
            let is_told = self.grant_of(credential).is_some_and(|grant| grant.consent.client != OauthClient::Agent);
            let is_told = is_told && self.works(credential) && !self.is_held_for_enrolment(credential);
            questions.push(of_own_route("/_latch/oauth/userinfo", if is_told { 200 } else { 401 }));
        }
        if self.settings.dialect.is_some() && credential.is_sign_in() && self.works(credential) {
            let other = if own == Side::Native { Side::Dialect } else { Side::Native };
            let status = if own == Side::Native { 200 } else { 401 };
            questions.push(self.ask(credential, other, &PROBES[0]));
            questions.push(of_own_route("/_latch/api/me", status));
        }
        questions
    }

    fn ask(&self, credential: &Credential, side: Side, probe: &Probe) -> Question {
        let roles = probe.readings.iter().map(|project| self.role_in(credential, *project));
        let (lowest, highest) = (roles.clone().min().unwrap(), roles.max().unwrap());
        let is_out_of_scope = credential.key().is_some_and(|key| {
            let is_other_project = key.project.is_some() && probe.readings.iter().any(|read| *read != key.project);
            is_other_project || (key.only_project_paths && probe.readings.contains(&None))
        });
        // Of Doorlatch's own sign-ins, only the console's opens a dialect's app.
        let is_unknown = credential.side().is_some_and(|own| own != side)
            || (self.settings.dialect.is_some() && matches!(credential.kind, Kind::Jwt { side: Side::Native, .. }));
        let is_for_another = self.grant_of(credential).is_some_and(|grant| match grant.consent.client {
            OauthClient::Agent => probe.tool.is_none(),
            client => client.signs_in(),
        });
        let status = if is_unknown || is_for_another || !self.works(credential) {
            401
        } else if is_out_of_scope || lowest < probe.needs || self.is_held_for_enrolment(credential) {
            403
        } else {
            200
        };
        let identity = (status == 200).then(|| Identity {
            user: self.name_of(credential),
            role: lowest,
            is_lowered: lowest < highest,
            groups: self.groups(credential),
            email: self.user_of(credential).filter(|user| user.has_email).map(User::email),
        });
        Question { side, method: probe.method, path: probe.path, tool: probe.tool, status, identity }
    }

    fn name_of(&self, credential: &Credential) -> String {
        match (self.user_of(credential), credential.key()) {
            (Some(user), _) => user.name.clone(),
            (None, Some(key)) => format!("key:{}", key.name),
            (None, None) => self.users[OWNER].name.clone(),
        }
    }

    fn groups(&self, credential: &Credential) -> Option<String> {
        let is_listed = |project: &usize| {
            let is_granted = self.user_of(credential).is_some_and(|user| user.grants[*project] > Role::None);
            let is_keys_own = credential.key().is_some_and(|key| key.project == Some(*project));
            (is_granted || is_keys_own) && self.role_in(credential, Some(*project)) > Role::None
        };
        let listed: Vec<&str> = (0..PROJECTS.len()).filter(is_listed).map(|project| PROJECTS[project]).collect();
        (!listed.is_empty()).then(|| listed.join(","))
    }
}

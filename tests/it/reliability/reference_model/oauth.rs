//! What users allow OAuth clients, and the codes and grants that come of it.

use doorlatch::Role;

use super::permission::Review;
use super::reason::Reason;
use super::sessions::Proofs;
use super::state::*;

pub const CODE_TTL: u64 = 120;
pub const DEVICE_CODE_TTL: u64 = 600;
pub const GRANT_GRACE: u64 = 59;

/// Beside the default, which is operator.
pub const TOOLS: [(&str, Role); 2] = [("read", Role::Viewer), ("erase", Role::Admin)];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OauthClient {
    App,
    /// Limited to the first project.
    ProjectApp,
    /// It registered itself, for the MCP server.
    Agent,
    Terminal,
}

pub const CLIENTS: [OauthClient; 4] =
    [OauthClient::App, OauthClient::ProjectApp, OauthClient::Agent, OauthClient::Terminal];

#[derive(Clone, Copy, Debug)]
pub struct Consent {
    pub client: OauthClient,
    pub offline: bool,
    /// Counts only where the client does not merely sign the user in.
    pub role: Role,
}

/// What a client does by itself.
#[derive(Clone, Copy, Debug)]
pub enum ClientCall {
    Trade { code: usize },
    Refresh { grant: usize, number: usize },
    Revoke { grant: usize },
}

pub struct Code {
    pub consent: Consent,
    /// The browser session that gave it.
    pub browser: usize,
    pub expires_at: u64,
    pub cancelled: bool,
    pub grant: Option<usize>,
}

pub struct OauthGrant {
    pub consent: Consent,
    pub user: usize,
    pub browser: usize,
    pub proofs: Proofs,
    pub ended: bool,
    /// When each refresh token was issued.
    pub issued_at: Vec<u64>,
}

impl OauthClient {
    pub fn signs_in(self) -> bool {
        matches!(self, Self::App | Self::ProjectApp)
    }

    /// The role that decides whether the user can use it.
    fn role_of(self, user: &User) -> Role {
        match self {
            Self::ProjectApp if user.role < Role::Admin => user.grants[0],
            Self::Terminal => user.highest_role(),
            _ => user.role,
        }
    }

    pub fn admits(self, user: &User) -> bool {
        !self.signs_in() || self.role_of(user) > Role::None
    }
}

impl Consent {
    pub fn outlasts_browser(self) -> bool {
        self.offline || !self.client.signs_in()
    }
}

impl ClientCall {
    pub fn name(self) -> &'static str {
        match self {
            Self::Trade { .. } => "trade a code",
            Self::Refresh { .. } => "refresh a grant",
            Self::Revoke { .. } => "revoke a grant",
        }
    }
}

impl Model {
    pub fn grant_of(&self, credential: &Credential) -> Option<&OauthGrant> {
        if let Kind::AccessToken { grant } = credential.kind { Some(&self.grants[grant]) } else { None }
    }

    fn end_of(&self, grant: &OauthGrant) -> u64 {
        let of_browser = self.credentials[grant.browser].expires_at.filter(|_| !grant.consent.outlasts_browser());
        of_browser.unwrap_or(u64::MAX).min(grant.issued_at.last().unwrap() + REFRESH_TTL)
    }

    fn stands(&self, grant: &OauthGrant) -> bool {
        !grant.ended && self.now < self.end_of(grant)
    }

    fn is_connected(&self, user: usize, client: OauthClient) -> bool {
        let is_its = |grant: &&OauthGrant| grant.user == user && grant.consent.client == client;
        self.remembered.contains(&(user, client)) || self.grants.iter().filter(is_its).any(|grant| self.stands(grant))
    }

    pub(super) fn consent(&mut self, browser: usize, consent: Consent) {
        let lifetime = if consent.client == OauthClient::Terminal { DEVICE_CODE_TTL } else { CODE_TTL };
        self.codes.push(Code { consent, browser, expires_at: self.now + lifetime, cancelled: false, grant: None });
        self.remembered.extend(
            self.credentials[browser].user.filter(|_| consent.client.signs_in()).map(|user| (user, consent.client)),
        );
    }

    pub(super) fn disconnect(&mut self, user: usize, client: OauthClient) {
        self.remembered.retain(|connection| *connection != (user, client));
        self.end_grants(|_, grant| grant.user == user && grant.consent.client == client);
        self.cancel_codes(user, Some(client));
    }

    pub(super) fn cancel_codes(&mut self, user: usize, client: Option<OauthClient>) {
        for code in self.codes.iter_mut().filter(|code| client.is_none_or(|client| client == code.consent.client)) {
            code.cancelled |= self.credentials[code.browser].user == Some(user);
        }
    }

    pub(super) fn end_grants(&mut self, concerned: impl Fn(usize, &OauthGrant) -> bool) {
        for at in 0..self.grants.len() {
            if concerned(at, &self.grants[at]) {
                self.grants[at].ended = true;
                self.revoke_where(|credential| credential.kind == Kind::AccessToken { grant: at });
            }
        }
    }

    pub(super) fn client_call(&mut self, call: ClientCall) {
        let grant = match call {
            ClientCall::Revoke { grant } => return self.end_grants(|at, _| at == grant),
            ClientCall::Trade { code } => {
                let Code { consent, browser, .. } = self.codes[code];
                let (user, proofs) =
                    (self.credentials[browser].user.unwrap(), self.proofs(&self.credentials[browser]).unwrap());
                self.codes[code].grant = Some(self.grants.len());
                self.grants.push(OauthGrant {
                    consent,
                    user,
                    browser,
                    proofs,
                    ended: false,
                    issued_at: vec![self.now],
                });
                self.grants.len() - 1
            }
            ClientCall::Refresh { grant, number } => {
                let issued_at = &mut self.grants[grant].issued_at;
                if number + 1 == issued_at.len() {
                    issued_at.push(self.now);
                }
                grant
            }
        };
        let expires_at = self.end_of(&self.grants[grant]).min(self.now + ACCESS_TTL);
        self.issue(Kind::AccessToken { grant }, Some(self.grants[grant].user), Some(expires_at));
    }

    /// A code or a refresh token came a second time.
    pub(super) fn end_copied_grant(&mut self, call: ClientCall) {
        let copied = match call {
            ClientCall::Trade { code } => self.codes[code].grant,
            ClientCall::Refresh { grant, .. } | ClientCall::Revoke { grant } => Some(grant),
        };
        self.end_grants(|at, _| Some(at) == copied);
    }
}

impl Review<'_> {
    pub fn consent(&mut self, caller: &Credential, consent: Consent) {
        let Some(held) = self.model.user_of(caller).map(|user| consent.client.role_of(user)) else { return };
        self.needs(caller, Role::None);
        self.refuse_if(held == Role::None, Reason::LowRole);
        self.refuse_if(!consent.client.signs_in() && held > Role::None && consent.role > held, Reason::MoreThanOnesOwn);
        if consent.outlasts_browser() {
            self.recent_proof(caller);
        }
    }

    pub fn disconnect(&mut self, caller: &Credential, client: OauthClient) {
        self.needs(caller, Role::None);
        let user = self.person(caller);
        self.refuse_if(user.is_some_and(|user| !self.model.is_connected(user, client)), Reason::NotFound);
    }

    pub fn client_call(&mut self, call: ClientCall) {
        let model = self.model;
        match call {
            ClientCall::Revoke { .. } => {}
            ClientCall::Trade { code } => {
                let Code { consent, browser, expires_at, cancelled, grant } = model.codes[code];
                let browser = &model.credentials[browser];
                if grant.is_some() {
                    let is_a_sign_of_theft = consent.client != OauthClient::Terminal && !browser.revoked;
                    return self.refuse_if(
                        true,
                        if is_a_sign_of_theft { Reason::TokenReused } else { Reason::DeadCredential },
                    );
                }
                self.refuse_if(cancelled || !model.works(browser), Reason::DeadCredential);
                self.refuse_if(model.now >= expires_at, Reason::StepExpired);
                self.still_has_access(browser, consent.client);
            }
            ClientCall::Refresh { grant: at, number } => {
                let grant = &model.grants[at];
                let newest = grant.issued_at.len() - 1;
                self.refuse_if(!model.stands(grant), Reason::DeadCredential);
                let is_in_grace = number + 1 == newest && model.now < grant.issued_at[newest] + GRANT_GRACE;
                self.refuse_if(number != newest && !is_in_grace, Reason::TokenReused);
                let token = Credential {
                    kind: Kind::AccessToken { grant: at },
                    user: Some(grant.user),
                    expires_at: None,
                    revoked: false,
                };
                self.still_has_access(&token, grant.consent.client);
            }
        }
    }

    fn still_has_access(&mut self, credential: &Credential, client: OauthClient) {
        self.refuse_if(self.model.user_of(credential).is_some_and(|user| !client.admits(user)), Reason::LowRole);
        self.refuse_if(self.model.is_held_for_enrolment(credential), Reason::MustEnrol);
    }
}

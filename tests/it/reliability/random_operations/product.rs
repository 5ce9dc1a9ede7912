//! The running product, and the secrets that stand behind the model's indexes.

use std::collections::BTreeMap;

use doorlatch::{Doorlatch, Provider, Rule};

use super::oauth_clients::Parties;
use super::probing::{app, forging};
use crate::reliability::reference_model::*;
use crate::reliability::rig::cluster::once_available;
use crate::support::passkey::{Passkey, on_localhost};
use crate::support::provider::MockProvider;
use crate::support::{Client, Embedded, PASSWORD, Reply, Value, json};

pub const CONSOLE_COOKIE: &str = "console";

pub struct Product {
    pub(super) embedded: Embedded,
    pub(super) stranger: Client,
    dialect: Option<Dialect>,
    pub(super) credentials: Vec<Held>,
    /// For each family, all its refresh tokens.
    pub(super) refresh_tokens: Vec<Vec<String>>,
    /// For each step, the seed, passkey options, ticket, link token or pairing code.
    pub(super) steps: Vec<String>,
    /// For each user, all their passwords and login keys. The last is the present one.
    pub(super) passwords: BTreeMap<usize, Vec<String>>,
    /// For each user, the seed that they last enrolled.
    pub(super) seeds: BTreeMap<usize, String>,
    pub(super) passkeys: Vec<Passkey>,
    /// The one that was last sent to be registered.
    pub(super) offered_passkey: Option<Passkey>,
    pub(super) providers: Vec<MockProvider>,
    /// The id of each provider account.
    pub(super) accounts: Vec<String>,
    pub(super) parties: Parties,
    pub(super) calls: usize,
}

pub struct Held {
    pub secret: String,
    /// Only for a key.
    pub id: String,
    pub csrf_token: String,
    native: Client,
    in_dialect: Client,
}

impl Product {
    pub async fn start(model: &Model) -> Self {
        let Settings { dialect, admins_need_totp, has_providers, passwords_are_off, has_oauth_clients } =
            model.settings;
        let mut builder = Doorlatch::builder()
            .set("cookie.name", CONSOLE_COOKIE)
            .set("login.max_attempts", MAX_ATTEMPTS.to_string())
            .set("login.passwords", (!passwords_are_off).to_string())
            .set("totp.required_from", if admins_need_totp { "admin" } else { "off" })
            .dialect(dialect.map_or("native".into(), |dialect| format!("{dialect:?}").to_lowercase()));
        for (setting, seconds) in [
            ("session.ttl", SESSION_TTL),
            ("session.remember", REMEMBER),
            ("session.remember_max", REMEMBER_MAX),
            ("token.access_ttl", ACCESS_TTL),
            ("token.refresh_ttl", REFRESH_TTL),
            ("oauth.refresh_grace", GRANT_GRACE),
            ("link.ttl", LINK_TTL),
            ("pairing.ttl", PAIRING_TTL),
            ("login.lockout", LOCKOUT),
        ] {
            builder = builder.set(setting, seconds.to_string());
        }
        builder = RULES.into_iter().fold(builder, |builder, (path, role)| builder.rule(Rule::role(path, role)));
        if has_oauth_clients {
            builder =
                TOOLS.into_iter().fold(builder.set("mcp", "/mcp"), |builder, (name, role)| builder.tool(name, role));
        }
        let mut providers = Vec::new();
        for id in PROVIDERS.into_iter().filter(|_| has_providers) {
            let provider = MockProvider::openid(id).await;
            // Roles lapse at a sweep, and a short retention makes one run every second.
            builder = builder.provider(with_groups(provider.settings())).set("audit.retention", "1");
            providers.push(provider);
        }
        let is_docsfy = dialect == Some(Dialect::Docsfy);
        let embedded =
            Embedded::around(if is_docsfy { builder.set("ADMIN_KEY", PASSWORD) } else { builder }, app()).await;
        providers.iter().for_each(|provider| provider.share_clock(&embedded.clock));
        let mut product = Self {
            stranger: forging(on_localhost(&embedded.client())),
            embedded,
            dialect,
            credentials: Vec::new(),
            refresh_tokens: Vec::new(),
            steps: Vec::new(),
            passwords: BTreeMap::from([(OWNER, vec![PASSWORD.to_owned()])]),
            seeds: BTreeMap::new(),
            passkeys: Vec::new(),
            offered_passkey: None,
            providers,
            accounts: Vec::new(),
            parties: Parties::default(),
            calls: 0,
        };
        if is_docsfy {
            product.hold(&model.credentials[0], PASSWORD.into(), String::new(), String::new());
        } else {
            product.embedded.owner().await;
        }
        product
    }

    pub async fn advance(&self, seconds: u64, model: &Model) {
        // Renewals are stored once a second of real time, or when sessions are listed.
        if model.credentials.iter().any(|session| session.remembered_until().is_some()) {
            self.look_up("sessions?limit=1", model).await;
        }
        self.embedded.advance(seconds);
    }

    /// Reads from the API with the first service key, which never ends.
    pub(super) async fn look_up(&self, path: &str, model: &Model) -> Value {
        let root = model.credentials.iter().position(|credential| credential.key().is_some()).unwrap();
        let (root, path) = (self.client(root, Side::Native), format!("/_latch/api/{path}"));
        once_available(async || root.get(&path).await).await.is(200).json()
    }

    pub fn secret(&self, credential: usize) -> &str {
        &self.credentials[credential].secret
    }

    /// Sends the credential as this side expects one of its kind.
    pub fn client(&self, credential: usize, side: Side) -> &Client {
        let held = &self.credentials[credential];
        if side == Side::Native { &held.native } else { &held.in_dialect }
    }

    pub async fn add_project(&self, admin: usize, project: usize) {
        let (admin, body) = (self.client(admin, Side::Native), json!({ "id": PROJECTS[project] }));
        once_available(async || admin.post("/_latch/api/projects", body.clone()).await).await.is(201);
    }

    /// The password that the present call sets, if it sets one.
    pub(super) fn new_password(&self) -> String {
        format!("the password of call {}", self.calls)
    }

    /// The operation succeeded, and `model` has applied it.
    pub async fn keep_secrets(&mut self, operation: &Operation, reply: &Reply, model: &Model) {
        let body: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
        let password_of = match *operation {
            Operation::By(_, Act::AddUser { with: FirstSecret::Password, .. }) => Some(model.users.len() - 1),
            Operation::By(_, Act::ChangeUser { user, change }) => change.new_password.then_some(user),
            Operation::By(caller, Act::ChangeOwnPassword) => model.credentials[caller].user,
            Operation::RedeemLink { step, with: NewWayIn::Password } => model.steps[step].user,
            Operation::By(_, Act::ConfirmTotp { step }) => {
                self.seeds.insert(model.steps[step].user.unwrap(), self.steps[step].clone());
                None
            }
            Operation::By(admin, Act::ReplaceProject { project }) => return self.add_project(admin, project).await,
            _ => None,
        };
        if let Some(user) = password_of {
            let password = self.new_password();
            self.passwords.entry(user).or_default().push(password);
        }
        if let Some(step) = model.steps.get(self.steps.len()) {
            self.steps.push(match step.kind {
                StepKind::Seed => reply.field("secret"),
                StepKind::Challenge { .. } => reply.text(),
                StepKind::Ticket { .. } => between(&reply.text(), "name=\"ticket\" value=\"", '"').unwrap(),
                StepKind::Link { .. } => between(&reply.field("url"), "token=", '&').unwrap(),
                StepKind::Pairing { .. } => reply.field("code"),
            });
        }
        self.keep_ways_in(model).await;
        self.parties.keep_code(reply, model);
        let Some(credential) = model.credentials.get(self.credentials.len()) else { return };
        let secret = find(reply, &body, &["key", "api_key", "new_api_key", "access_token", "token"], &SESSION_COOKIES);
        let (secret, mut id, mut csrf_token) =
            (secret.unwrap(), String::new(), find(reply, &body, &["csrf_token"], &[]));
        match credential.kind {
            Kind::Key(_) => id = self.key_id(&body, &secret, model).await,
            Kind::Jwt { family, .. } => {
                self.refresh_tokens.resize(model.families.len(), Vec::new());
                let known = &mut self.refresh_tokens[family];
                let newest = find(reply, &body, &["refresh_token"], &["cap_refresh"]).unwrap();
                if known.last() != Some(&newest) {
                    known.push(newest);
                }
                assert_eq!(known.len(), model.families[family].issued_at.len(), "{operation:?}");
            }
            Kind::AccessToken { grant } => self.parties.keep_refresh_token(grant, reply, model),
            // The console's own login answers with a redirect.
            _ if credential.is_console_cookie() && csrf_token.is_none() => {
                let client = self.stranger.header("cookie", &format!("{CONSOLE_COOKIE}={secret}"));
                csrf_token =
                    Some(once_available(async || client.get("/_latch/api/me").await).await.field("csrf_token"));
            }
            _ => {}
        }
        if credential.is_login_key() {
            self.passwords.entry(credential.user.unwrap()).or_default().push(secret.clone());
        }
        self.hold(credential, secret, id, csrf_token.unwrap_or_default());
    }

    /// A page's answer has no id, so a new passkey or provider account is looked up.
    async fn keep_ways_in(&mut self, model: &Model) {
        let unknown = |listed: &Value, known: &[String]| {
            let mut ids = listed.as_array().unwrap().iter().map(|item| item["id"].as_str().unwrap().to_owned());
            ids.find(|id| !known.contains(id)).unwrap_or_else(|| panic!("nothing new in {listed}"))
        };
        if let Some(new) = model.passkeys.get(self.passkeys.len()) {
            let listed = self.look_up(&format!("users/{}/passkeys", model.users[new.user].name), model).await;
            let known: Vec<String> = self.passkeys.iter().map(|passkey| passkey.id.clone()).collect();
            self.passkeys
                .push(Passkey { id: unknown(&listed["items"], &known), ..self.offered_passkey.take().unwrap() });
        }
        if let Some(new) = model.accounts.get(self.accounts.len()) {
            let user = self.look_up(&format!("users/{}", model.users[new.user].name), model).await;
            self.accounts.push(unknown(&user["providers"], &self.accounts));
        }
    }

    /// A dialect's answer has no id, so the newest key is looked up.
    async fn key_id(&self, body: &Value, secret: &str, model: &Model) -> String {
        if let Some(id) = body["id"].as_str() {
            return id.to_owned();
        }
        let listed = self.look_up("keys?limit=1", model).await;
        assert!(secret.starts_with(listed["items"][0]["prefix"].as_str().unwrap()), "{listed}");
        listed["items"][0]["id"].as_str().unwrap().to_owned()
    }

    fn hold(&mut self, credential: &Credential, secret: String, id: String, csrf_token: String) {
        let bearer = self.stranger.bearer(&secret);
        let cookie = |line: String| self.stranger.header("cookie", &line).header("x-csrf-token", &csrf_token);
        let native = match credential.kind {
            Kind::Session { .. } => cookie(format!("{CONSOLE_COOKIE}={secret}")),
            _ => bearer.clone(),
        };
        let in_dialect = match self.dialect.filter(|_| credential.is_sign_in()) {
            Some(Dialect::Docsfy) => cookie(format!("docsfy_session={secret}")),
            Some(Dialect::Mallard) => cookie(format!("mm_session={secret}")),
            Some(Dialect::CertAutoPilot) => cookie(format!("cap_access={secret}; cap_csrf={csrf_token}")),
            Some(Dialect::Snippbot) | None => bearer,
        };
        self.credentials.push(Held { secret, id, csrf_token, native, in_dialect });
    }
}

fn with_groups(provider: Provider) -> Provider {
    GROUPS.into_iter().fold(
        provider.set("recheck_after", RECHECK_AFTER.to_string()),
        |provider, (group, project, role)| {
            let scope = project.map_or(String::new(), |project| format!("{}:", PROJECTS[project]));
            provider.group(group, scope + role.as_str())
        },
    )
}

const SESSION_COOKIES: [&str; 3] = [CONSOLE_COOKIE, "docsfy_session", "cap_access"];

/// The first of these fields of the body, or else of these cookies.
fn find(reply: &Reply, body: &Value, fields: &[&str], cookies: &[&str]) -> Option<String> {
    let set = reply.all("set-cookie").join(";");
    let field = fields.iter().find_map(|field| body[field].as_str().map(str::to_owned));
    field.or_else(|| cookies.iter().find_map(|name| between(&set, &format!("{name}="), ';')))
}

fn between(text: &str, start: &str, end: char) -> Option<String> {
    text.split_once(start)?.1.split(end).next().map(str::to_owned)
}

//! Each operation as the HTTP request that a client would send.

use doorlatch::Role;

use super::product::{CONSOLE_COOKIE, Product};
use crate::reliability::reference_model::*;
use crate::reliability::rig::cluster::once_available;
use crate::support::{Client, Reply, Value, json, totp, unix_seconds};

/// The last byte of the guesser's address. Other calls take those below it in turn.
const GUESSER: u8 = 250;

pub struct Call {
    method: &'static str,
    path: String,
    content_type: &'static str,
    body: String,
}

impl Call {
    pub async fn send(&self, client: &Client) -> Reply {
        client.header("content-type", self.content_type).send(self.method, &self.path, self.body.clone()).await
    }
}

fn call(method: &'static str, path: &str, mut body: Value) -> Call {
    body.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    Call { method, path: path.to_owned(), content_type: "application/json", body: body.to_string() }
}

pub fn api(method: &'static str, path: &str, body: Value) -> Call {
    call(method, &format!("/_latch/api/{path}"), body)
}

pub fn form(page: &str, fields: &[(&str, &str)]) -> Call {
    let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    Call { method: "POST", path: format!("/_latch/{page}"), content_type: "application/x-www-form-urlencoded", body }
}

fn dialects_auth(model: &Model, route: &str, body: Value) -> Call {
    let version = if model.settings.dialect == Some(Dialect::CertAutoPilot) { "/v1" } else { "" };
    call("POST", &format!("/api{version}/auth/{route}"), body)
}

impl Product {
    pub async fn send(&mut self, operation: &Operation, model: &Model) -> Reply {
        self.calls += 1;
        let is_guesser = matches!(operation, Operation::Guess { .. } | Operation::SignIn { as_guesser: true, .. });
        let address = if is_guesser { GUESSER } else { 1 + (self.calls % usize::from(GUESSER - 1)) as u8 };
        let client = self.sender(operation).from(address);
        once_available(async || match self.ceremony(&client, operation, model).await {
            Some(reply) => reply,
            None => self.call_for(operation, model).send(&client).await,
        })
        .await
    }

    pub fn sends_code(&self, operation: &Operation, model: &Model) -> bool {
        match *operation {
            Operation::SignIn { user, .. } => model.users[user].has_totp,
            Operation::RedeemLink { step, with: NewWayIn::Passkey } => {
                model.steps[step].user.is_some_and(|user| model.users[user].has_totp)
            }
            Operation::UseTicket { .. } | Operation::By(_, Act::ShowCode { .. }) => true,
            _ => false,
        }
    }

    fn code(&self, seed: &str) -> String {
        totp(seed, unix_seconds(&self.embedded.clock))
    }

    /// `None` for someone without TOTP.
    pub(super) fn present_code(&self, user: Option<usize>, model: &Model) -> Option<String> {
        user.filter(|user| model.users[*user].has_totp).map(|user| self.code(&self.seeds[&user]))
    }

    /// The user's present password, or one that many changes back. Where there was none, a wrong one.
    fn password(&self, user: Option<usize>, changes_back: usize) -> &str {
        let known = user.and_then(|user| self.passwords.get(&user)?.iter().nth_back(changes_back));
        known.map_or("never a password", String::as_str)
    }

    fn sender(&self, operation: &Operation) -> Client {
        match *operation {
            Operation::By(caller, Act::LogOut { ref also, .. }) if !also.is_empty() => {
                let cookies =
                    [&caller].into_iter().chain(also).map(|at| format!("{CONSOLE_COOKIE}={}", self.secret(*at)));
                self.client(caller, Side::Native).header("cookie", &cookies.collect::<Vec<_>>().join("; "))
            }
            Operation::By(caller, ref act) => self.client(caller, act.side()).clone(),
            Operation::Refresh { family, number, side: Side::Dialect } => {
                self.stranger.header("cookie", &format!("cap_refresh={}", self.refresh_tokens[family][number]))
            }
            _ => self.stranger.clone(),
        }
    }

    fn call_for(&self, operation: &Operation, model: &Model) -> Call {
        match *operation {
            Operation::Wait(_)
            | Operation::Client(_)
            | Operation::SignInWithPasskey { .. }
            | Operation::SignInAtProvider { .. } => {
                unreachable!("not a single request")
            }
            Operation::By(caller, ref act) => self.call_by(caller, act, model),
            Operation::SignIn { user, way, .. } => self.sign_in(user, way, model),
            Operation::Guess { user } => api(
                "POST",
                "login",
                json!({ "username": model.users[user].name, "password": self.password(Some(user), 1) }),
            ),
            Operation::AskForTicket { user, remember } => {
                let fields = [
                    ("username", &*model.users[user].name),
                    ("password", self.password(Some(user), 0)),
                    ("remember", "on"),
                ];
                form("login", &fields[..2 + usize::from(remember)])
            }
            Operation::UseTicket { step } => {
                let code = self.code(&self.seeds[&model.steps[step].user.unwrap()]);
                // The page for the code carries the choice in a hidden field.
                let remember = if model.steps[step].kind == (StepKind::Ticket { remember: true }) { "1" } else { "" };
                form("login", &[("ticket", &self.steps[step]), ("otp", &code), ("remember", remember)])
            }
            Operation::RedeemLink { step, .. } => {
                api("POST", "links/redeem", json!({ "token": self.steps[step], "password": self.new_password() }))
            }
            Operation::Pair { step, name } => api("POST", "pair", json!({ "code": self.steps[step], "name": name })),
            Operation::Refresh { side: Side::Dialect, .. } => dialects_auth(model, "refresh", json!({})),
            Operation::Refresh { family, number, .. } => {
                api("POST", "token/refresh", json!({ "refresh_token": self.refresh_tokens[family][number] }))
            }
        }
    }

    fn sign_in(&self, user: usize, way: Way, model: &Model) -> Call {
        let (name, password) = (&model.users[user].name, self.password(Some(user), 0));
        let otp = self.present_code(Some(user), model);
        let remember = (way == Way::RememberedCookie).then_some(true);
        let body = match model.settings.dialect.filter(|_| way == Way::Dialect) {
            Some(Dialect::Docsfy) => json!({ "username": name, "api_key": password, "otp": otp }),
            Some(Dialect::Mallard) => json!({ "password": password, "otp": otp }),
            Some(Dialect::CertAutoPilot) => json!({ "email": name, "password": password, "otp": otp }),
            Some(Dialect::Snippbot) | None => {
                json!({ "username": name, "password": password, "otp": otp, "remember": remember })
            }
        };
        match way {
            Way::Cookie | Way::RememberedCookie => api("POST", "login", body),
            Way::Token => api("POST", "token", body),
            Way::Dialect => dialects_auth(model, "login", body),
        }
    }

    fn call_by(&self, caller: usize, act: &Act, model: &Model) -> Call {
        let own = model.credentials[caller].user;
        let (password, nothing) = (self.password(own, 0), json!({}));
        let usable_password = own.is_none_or(|user| model.can_use_password(user)).then_some(password);
        let name = |user: usize| &model.users[user].name;
        let rotate = |key: usize, body| api("POST", &format!("keys/{}/rotate", self.credentials[key].id), body);
        match *act {
            Act::AddUser { role, with } => self.add_user(model.next_username(), role, with),
            Act::ChangeUser { user, change: UserChange { role, disabled, has_email, new_password } } => {
                let email = has_email.map(|has| if has { model.users[user].email() } else { String::new() });
                let password = new_password.then(|| self.new_password());
                let body = json!({ "role": role, "disabled": disabled, "email": email, "password": password });
                api("PATCH", &format!("users/{}", name(user)), body)
            }
            Act::RemoveUser { user } => api("DELETE", &format!("users/{}", name(user)), nothing),
            Act::EndSessions { user } => api("DELETE", &format!("users/{}/sessions", name(user)), nothing),
            Act::Grant { user, project, role } => {
                let path = format!("projects/{}/grants/{}", PROJECTS[project], name(user));
                api(if role == Role::None { "DELETE" } else { "PUT" }, &path, json!({ "role": role }))
            }
            Act::MakeLink { user } => api("POST", &format!("users/{}/link", name(user)), nothing),
            Act::ResetTotp { user } => api("DELETE", &format!("users/{}/totp", name(user)), nothing),
            Act::ReplaceLoginKey { user, side: Side::Native } => rotate(model.login_key_of(user).unwrap(), nothing),
            Act::ReplaceLoginKey { user, .. } => {
                call("POST", &format!("/api/admin/users/{}/rotate-key", name(user)), nothing)
            }
            Act::CreateKey(new) => create_key(new, model),
            Act::RevokeKey { key } => api("DELETE", &format!("keys/{}", self.credentials[key].id), nothing),
            Act::RotateKey { key, overlap } => rotate(key, json!({ "overlap": overlap })),
            Act::StartPairing { holder, role } => {
                api("POST", "pairings", json!({ "role": role, "user": holder.user(None).map(name) }))
            }
            Act::ShowPassword => api("POST", "me/reauth", json!({ "password": password })),
            Act::ChangeOwnPassword => api(
                "POST",
                "me/password",
                json!({ "current_password": usable_password, "new_password": self.new_password() }),
            ),
            Act::ShowCode { with_password } => {
                let body =
                    json!({ "password": with_password.then_some(password), "otp": self.present_code(own, model) });
                api("POST", "me/reauth", body)
            }
            Act::RemoveOwnPassword => api("DELETE", "me/password", nothing),
            Act::Passkey(PasskeyAct::Start) => api("POST", "me/passkeys/options", nothing),
            Act::Passkey(PasskeyAct::RemoveOwn { passkey }) => {
                api("DELETE", &format!("me/passkeys/{}", self.passkeys[passkey].id), nothing)
            }
            Act::Passkey(PasskeyAct::Remove { user, passkey }) => {
                api("DELETE", &format!("users/{}/passkeys/{}", name(user), self.passkeys[passkey].id), nothing)
            }
            Act::Provider(ProviderAct::UnlinkOwn { account }) => {
                api("DELETE", &format!("me/providers/{}", self.accounts[account]), nothing)
            }
            Act::Provider(ProviderAct::Unlink { user, account }) => {
                api("DELETE", &format!("users/{}/providers/{}", name(user), self.accounts[account]), nothing)
            }
            Act::Passkey(_) | Act::Provider(_) | Act::Consent(_) | Act::Disconnect { .. } => {
                unreachable!("not a single request")
            }
            Act::ReplaceOwnLoginKey => dialects_auth(model, "rotate-key", nothing),
            Act::StartTotp => api("POST", "me/totp", json!({ "password": usable_password })),
            Act::ConfirmTotp { step } => api("POST", "me/totp/confirm", json!({ "otp": self.code(&self.steps[step]) })),
            Act::LogOut { side: Side::Dialect, .. } => dialects_auth(model, "logout", nothing),
            Act::LogOut { by_page: true, .. } => {
                form("logout", &[("csrf_token", &self.credentials[caller].csrf_token)])
            }
            Act::LogOut { .. } => api("POST", "logout", nothing),
            Act::LiftLockout => api("DELETE", &format!("lockouts/127.0.1.{GUESSER}"), nothing),
            Act::ReplaceProject { project } => api("DELETE", &format!("projects/{}", PROJECTS[project]), nothing),
            Act::RotateSigningKey { retire_now } => {
                api("POST", "signing-keys/rotate", json!({ "retire_now": retire_now }))
            }
        }
    }

    fn add_user(&self, username: String, role: Role, with: FirstSecret) -> Call {
        match with {
            FirstSecret::Password => {
                api("POST", "users", json!({ "username": username, "role": role, "password": self.new_password() }))
            }
            FirstSecret::Invitation => api("POST", "invitations", json!({ "username": username, "role": role })),
            FirstSecret::LoginKey => {
                let role = if role == Role::Operator { "user" } else { role.as_str() };
                call("POST", "/api/admin/users", json!({ "username": username, "role": role }))
            }
        }
    }
}

fn create_key(new: NewKey, model: &Model) -> Call {
    if new.side == Side::Dialect {
        let scope = if new.role == Role::Admin { "Admin" } else { "ReadOnly" };
        return call("POST", "/api/keys", json!({ "name": new.name, "scope": scope }));
    }
    let body = json!({
        "name": new.name,
        "role": new.role,
        "service": (new.holder == Holder::Service).then_some(true),
        "user": new.holder.user(None).map(|user| &model.users[user].name),
        "project": new.project.map(|project| PROJECTS[project]),
        "paths": new.only_project_paths.then_some([PROJECT_PATHS]),
        "expires_in": new.lifetime,
    });
    api("POST", "keys", body)
}

//! docsfy: each user's one key is both a Bearer token and a password, and `ADMIN_KEY` is the built-in admin's.

#[cfg(feature = "cli")]
mod accounts;
mod users;

use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use http::StatusCode;
use http::header::LOCATION;
use serde_json::{Value, json};

use super::vocabulary::{
    Body, Reply, error_body, is_about_a_credential, reply, reply_setting, rule, variable, websocket_for_any_role,
};
use super::{Dialect, Routes, Startup, Variable};
use crate::api::problem::refusing;
use crate::engine::{Accept, ConfiguredToken, Conventions};
use crate::gate::auth_scheme::{Carrier, Fallback, Source};
use crate::gate::cookie::CookieSpec;
use crate::gate::product::ProductAuth;
use crate::gate::{AuthScheme, Call, Visit};
use crate::model::error::{Code, Error, Result};
use crate::model::record::SessionKind;
use crate::model::role::Role;
use crate::model::rule::{Need, only_reads};
use crate::model::secret::{Secret, Spelling, TokenFormat};
use crate::model::settings::{Settings, below};

const NAME: &str = "docsfy";
const BUILT_IN: &str = "admin";
const ADMIN_KEY: &str = "ADMIN_KEY";
const COOKIE: CookieSpec<'_> = CookieSpec::strict("docsfy_session");
const SHORTEST_KEY: usize = 16;
const USERS: &str = "/api/admin/users";
const NAME_RULE: &str = "Use 2 to 50 letters, digits, dots, dashes or underscores";
const NOT_AN_OBJECT: &str = "Request body must be a JSON object";
const NEEDS_ADMIN: &str = "Admin access required";

pub struct Docsfy;

impl Dialect for Docsfy {
    fn name(&self) -> &'static str {
        NAME
    }

    fn variables(&self) -> &'static [Variable] {
        const { &[Variable::own(ADMIN_KEY), Variable::alias("SECURE_COOKIES", "cookie.secure").in_toml("secure_cookies")] }
    }

    fn defaults(&self) -> &'static [(&'static str, &'static str)] {
        &[("session.ttl", "8h"), ("cookie.secure", "true")]
    }

    #[cfg(feature = "cli")]
    fn reads_dotenv(&self) -> bool {
        true
    }

    fn conventions(&self, settings: &Settings) -> Conventions {
        let token = |key: &Secret| ConfiguredToken { secret: key.clone(), name: BUILT_IN, role: Role::Admin };
        Conventions {
            key_format: TokenFormat { prefix: "docsfy_", spelling: Spelling::Base64Url },
            configured_token: variable(settings, ADMIN_KEY).map(token),
            ..Conventions::default()
        }
    }

    fn auth_scheme(&self, _: &Settings) -> AuthScheme {
        let keys = Accept::KEYS.or(Accept::CONFIGURED);
        AuthScheme {
            sources: vec![
                Source::new(Carrier::Bearer, keys),
                Source::new(Carrier::Query("token"), keys),
                Source::cookie(COOKIE.name, Accept::SESSIONS),
            ],
            fallback: Fallback::Always,
            rules: vec![
                rule(NAME, "/api/models", Need::Public),
                websocket_for_any_role(NAME, "/api/ws"),
                rule(NAME, "/api/admin/**", Need::Role(Role::Admin)),
                rule(NAME, "/api/**", Need::ByMethod),
                rule(NAME, "/docs/**", Need::ByMethod),
                rule(NAME, "/**", Need::Public),
            ],
            configured_token_manages: true,
            product: ProductAuth { has_accounts: true, ..ProductAuth::default() },
            ..AuthScheme::default()
        }
    }

    fn startup(&self, settings: &Settings) -> Result<Startup> {
        let key = variable(settings, ADMIN_KEY)
            .ok_or_else(|| Error::config("ADMIN_KEY is required; set it in the environment or in .env"))?;
        if key.expose().chars().count() < SHORTEST_KEY {
            return Err(Error::config("ADMIN_KEY must be at least 16 characters long"));
        }
        Ok(Startup { owner: Some((BUILT_IN, key.clone())), ..Startup::default() })
    }

    fn routes(&self) -> Routes {
        vec![
            ("/api/auth/login", post(login)),
            ("/api/auth/logout", post(logout)),
            ("/api/auth/me", get(me)),
            ("/api/auth/rotate-key", post(users::rotate_own_key)),
            (USERS, get(users::list).post(users::add)),
            ("/api/admin/users/{name}", delete(users::remove)),
            ("/api/admin/users/{name}/rotate-key", post(users::rotate_key)),
        ]
    }

    #[cfg(feature = "cli")]
    fn directory(
        &self,
        settings: &Settings,
        upstream: &std::sync::Arc<super::Upstream>,
    ) -> Option<Box<dyn super::Directory>> {
        let admin_key = variable(settings, ADMIN_KEY)?.clone();
        Some(Box::new(accounts::Accounts { upstream: upstream.clone(), admin_key }))
    }

    #[cfg(feature = "cli")]
    fn fault_in_account_name(&self, name: &str) -> Option<&'static str> {
        fault_in_name(name)
    }

    fn refusal(&self, visit: Option<&Visit<'_>>, error: Error) -> Response {
        let is_under = |prefix: &str| visit.is_some_and(|visit| below(visit.path.decoded(), prefix).is_some());
        let is_anonymous = is_about_a_credential(&error);
        if is_anonymous && is_under("/docs") && visit.is_some_and(Visit::accepts_html) {
            return refusing([(LOCATION, "/login")].into_response(), StatusCode::FOUND, error);
        }
        let text = match error.kind() {
            _ if is_anonymous => "Unauthorized",
            Code::InvalidCredentials => "Invalid username or password",
            // These routes are answered here, and their handlers name the exact cause.
            Code::InsufficientRole if is_under("/api/auth/rotate-key") || is_under(USERS) => error.message(),
            Code::InsufficientRole if is_under("/api/admin") => NEEDS_ADMIN,
            Code::InsufficientRole if visit.is_some_and(|visit| !only_reads(visit.method)) => "Write access required.",
            _ => error.message(),
        };
        let status = match error.kind() {
            _ if is_anonymous && visit.is_some_and(Visit::could_open_websocket) => StatusCode::FORBIDDEN,
            Code::Conflict => StatusCode::BAD_REQUEST,
            _ => error.status(),
        };
        error_body("detail", status, text, &error)
    }
}

fn role_name(role: Role) -> &'static str {
    match role {
        Role::Admin | Role::Owner => "admin",
        Role::Operator => "user",
        Role::Viewer | Role::None => "viewer",
    }
}

fn role_of(name: &str) -> Option<Role> {
    [Role::Admin, Role::Operator, Role::Viewer].into_iter().find(|role| role_name(*role) == name)
}

fn is_spelled_as_a_name(name: &str) -> bool {
    (2..=50).contains(&name.len())
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
}

#[cfg(feature = "cli")]
fn fault_in_name(name: &str) -> Option<&'static str> {
    if name.eq_ignore_ascii_case(BUILT_IN) {
        return Some("That name is reserved");
    }
    (!is_spelled_as_a_name(name)).then_some(NAME_RULE)
}

fn whoami(username: &str, role: Role) -> Value {
    json!({ "username": username, "role": role_name(role), "is_admin": role >= Role::Admin })
}

async fn login(call: Call) -> Reply {
    let body = Body::read(&call, "Invalid JSON body", NOT_AN_OBJECT)?;
    let signed_in = body.login(&call, body.text("username"), "api_key", SessionKind::Cookie).await?;
    let cookie = call.gate.set_cookie(&call.visit()?, COOKIE, signed_in.token.expose(), signed_in.lifetime);
    reply_setting([cookie], whoami(&signed_in.user.username, signed_in.user.role))
}

async fn logout(call: Call) -> Reply {
    call.end_cookie_sessions().await?;
    reply_setting(call.gate.clear_cookie(&call.visit()?, COOKIE), json!({ "ok": true }))
}

async fn me(call: Call) -> Reply {
    let principal = call.principal().await?;
    reply(StatusCode::OK, whoami(principal.name(), principal.roles.instance))
}

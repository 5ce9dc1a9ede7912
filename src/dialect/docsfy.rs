//! docsfy: each user's one key is both a Bearer token and a password, and `ADMIN_KEY` is the built-in admin's.

use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use http::StatusCode;
use http::header::LOCATION;
use serde_json::{Value, json};

use super::vocabulary::{
    Body, Reply, bad_request, error_body, is_about_a_credential, reply, reply_setting, reword, rule, variable,
    websocket_for_any_role,
};
use super::{Dialect, Routes, Startup, Variable};
use crate::api::problem::refusing;
use crate::engine::{Accept, Actor, ConfiguredToken, Conventions, NewUser};
use crate::gate::auth_scheme::{Carrier, Fallback, Source};
use crate::gate::cookie::CookieSpec;
use crate::gate::{AuthScheme, Call, Visit};
use crate::model::error::{Code, Error, Result};
use crate::model::name::{canonical, printable};
use crate::model::record::{Paging, SessionKind, User};
use crate::model::role::Role;
use crate::model::rule::{Need, only_reads};
use crate::model::secret::{Secret, Spelling, TokenFormat};
use crate::model::settings::{Settings, below};

const NAME: &str = "docsfy";
const BUILT_IN: &str = "admin";
const ADMIN_KEY: &str = "ADMIN_KEY";
const COOKIE: CookieSpec<'_> = CookieSpec::strict("docsfy_session");
const SHORTEST_KEY: usize = 16;
const MALFORMED: &str = "Malformed JSON in request body";
const NOT_AN_OBJECT: &str = "Request body must be a JSON object";
const NEEDS_ADMIN: &str = "Admin access required";
const IS_BUILT_IN: &str = "ADMIN_KEY users cannot rotate keys. Change the ADMIN_KEY env var instead.";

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
            ("/api/auth/rotate-key", post(rotate_own_key)),
            ("/api/admin/users", get(list_users).post(add_user)),
            ("/api/admin/users/{name}", delete(remove_user)),
            ("/api/admin/users/{name}/rotate-key", post(rotate_users_key)),
        ]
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
            Code::InsufficientRole if is_under("/api/auth/rotate-key") || is_under("/api/admin/users") => {
                error.message()
            }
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

/// The key that the body asks for, or `None` to generate one.
fn chosen_key(call: &Call) -> Result<Option<Secret>> {
    let body = Body::read_optional(call, MALFORMED, NOT_AN_OBJECT)?;
    match body.get("new_key").map(Value::as_str) {
        None | Some(Some("")) => Ok(None),
        Some(Some(key)) if key.chars().count() >= SHORTEST_KEY => Ok(Some(Secret::new(key))),
        Some(_) => Err(bad_request("API key must be at least 16 characters long")),
    }
}

async fn rotate(call: &Call, actor: &Actor, name: &str) -> Result<Value> {
    let issued = call.engine().login_keys.replace(actor, name, chosen_key(call)?).await?;
    Ok(json!({ "username": issued.key.username, "new_api_key": issued.secret.expose() }))
}

async fn rotate_own_key(call: Call) -> Reply {
    let actor = call.actor().await?;
    if actor.identity().is_some_and(|identity| canonical(identity.name()) == BUILT_IN) {
        return Err(bad_request(IS_BUILT_IN).into());
    }
    let user_id =
        actor.user_id().ok_or_else(|| bad_request("A service key has no user whose key could be rotated."))?;
    let answer = rotate(&call, &actor, user_id).await?;
    reply_setting(call.gate.clear_cookie(&call.visit()?, COOKIE), answer)
}

async fn admin(call: &Call) -> Result<Actor> {
    let actor = call.actor().await?;
    actor.require(Role::Admin).map_err(reword(Code::InsufficientRole, NEEDS_ADMIN)).map(|()| actor)
}

/// To docsfy the built-in admin is not a user, so it is neither listed nor found.
fn named_user(call: &Call) -> (Result<&str>, impl FnOnce(Error) -> Error) {
    let name = call.param("name");
    let missing = format!("User '{}' not found", printable(name, 64));
    let found = if canonical(name) == BUILT_IN { Err(Code::NotFound.saying(missing.clone())) } else { Ok(name) };
    (found, reword(Code::NotFound, missing))
}

async fn add_user(call: Call) -> Reply {
    let (actor, body) = (admin(&call).await?, Body::read(&call, MALFORMED, NOT_AN_OBJECT)?);
    let username = body.text("username");
    let spelled = (2..=50).contains(&username.len())
        && username.starts_with(|c: char| c.is_ascii_alphanumeric())
        && username.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c));
    let complaint = match username {
        "" => Some("Username is required".into()),
        _ if canonical(username) == BUILT_IN => Some("Username 'admin' is reserved".into()),
        _ if !spelled => Some(format!(
            "Invalid username: '{}'. Use 2 to 50 letters, digits, dots, dashes or underscores.",
            printable(username, 64)
        )),
        _ => None,
    };
    complaint.map_or(Ok(()), |complaint: String| Err(bad_request(complaint)))?;
    let asked = body.get("role").map_or("user", |_| body.text("role"));
    let role = [Role::Admin, Role::Operator, Role::Viewer].into_iter().find(|role| role_name(*role) == asked);
    let role = role
        .ok_or_else(|| bad_request(format!("Invalid role: '{}'. Use admin, user or viewer.", printable(asked, 64))))?;
    let added = call.engine().login_keys.add_user(&actor, NewUser::new(username, role)).await;
    let (user, issued) = added.map_err(reword(Code::Conflict, format!("User '{username}' already exists")))?;
    reply(
        StatusCode::OK,
        json!({ "username": user.username, "api_key": issued.secret.expose(), "role": role_name(role) }),
    )
}

async fn list_users(call: Call) -> Reply {
    let users = call.engine().users.list(&admin(&call).await?, None, Paging::everything()).await?.items;
    let describe = |user: &User| {
        let created_at = user.created_at.format("%Y-%m-%d %H:%M:%S");
        json!({ "id": user.seq, "username": user.username, "role": role_name(user.role), "created_at": created_at })
    };
    reply(
        StatusCode::OK,
        json!({ "users": users.iter().filter(|user| canonical(&user.username) != BUILT_IN).map(describe).collect::<Value>() }),
    )
}

async fn remove_user(call: Call) -> Reply {
    let (actor, (name, if_missing)) = (admin(&call).await?, named_user(&call));
    if actor.identity().is_some_and(|identity| canonical(identity.name()) == canonical(call.param("name"))) {
        return Err(bad_request("Cannot delete your own account").into());
    }
    let removed = call.engine().users.remove(&actor, name?).await.map_err(if_missing)?;
    reply(StatusCode::OK, json!({ "deleted": removed.username }))
}

async fn rotate_users_key(call: Call) -> Reply {
    let (actor, (name, if_missing)) = (admin(&call).await?, named_user(&call));
    reply(StatusCode::OK, rotate(&call, &actor, name?).await.map_err(if_missing)?)
}

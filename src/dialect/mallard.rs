//! Mallard Metrics: one admin password, the `mm_session` cookie, and `mm_` keys with two scopes.

use std::time::Duration;

use axum::response::Response;
use axum::routing::{delete, get, post};
use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::vocabulary::{
    Body, Reply, bad_request, error_body, is_about_a_credential, public_pages, reply, reply_setting, reword, rule,
    variable,
};
use super::{Dialect, Routes, Startup, Variable};
use crate::engine::{Accept, Actor, ConfiguredToken, Conventions, FirstRun, NewKey, NewUser, SignedIn};
use crate::gate::auth_scheme::{Carrier, Fallback, OpenMode, Source};
use crate::gate::cookie::CookieSpec;
use crate::gate::cors::CorsPolicy;
use crate::gate::headers::X_API_KEY;
use crate::gate::product::{ProductAuth, TokenReach};
use crate::gate::{AuthScheme, Call, Visit};
use crate::model::error::{Code, Error, Result};
use crate::model::name;
use crate::model::record::{Key, KeyFilter, Paging, SessionKind};
use crate::model::role::Role;
use crate::model::rule::{Need, Rule};
use crate::model::secret::{Secret, Spelling, TokenFormat};
use crate::model::settings::Settings;

const NAME: &str = "mallard";
const ACCOUNT: &str = "admin";
const PASSWORD: &str = "MALLARD_ADMIN_PASSWORD";
const METRICS_TOKEN: &str = "MALLARD_METRICS_TOKEN";
const METRICS: &str = "/metrics";
const COOKIE: CookieSpec<'_> = CookieSpec::strict("mm_session");

pub struct Mallard;

impl Dialect for Mallard {
    fn name(&self) -> &'static str {
        NAME
    }

    fn variables(&self) -> &'static [Variable] {
        const {
            &[
                Variable::own(PASSWORD),
                Variable::own(METRICS_TOKEN),
                Variable::alias("MALLARD_SESSION_TTL", "session.ttl").in_toml("session_ttl_secs"),
                Variable::alias("MALLARD_MAX_LOGIN_ATTEMPTS", "login.max_attempts").in_toml("max_login_attempts"),
                Variable::alias("MALLARD_LOGIN_LOCKOUT", "login.lockout").in_toml("login_lockout_secs"),
                Variable::alias("MALLARD_SECURE_COOKIES", "cookie.secure").in_toml("secure_cookies"),
            ]
        }
    }

    fn conventions(&self, settings: &Settings) -> Conventions {
        let token = |token: &Secret| ConfiguredToken { secret: token.clone(), name: "key:metrics", role: Role::Viewer };
        Conventions {
            configured_token: variable(settings, METRICS_TOKEN).map(token),
            key_format: TokenFormat { prefix: "mm_", spelling: Spelling::Hex },
            session_format: TokenFormat { prefix: "", spelling: Spelling::Hex },
            shared_keys: true,
            // The product counts consecutive failures, however far apart.
            failure_memory: Duration::from_secs(24 * 3600),
            ..Conventions::default()
        }
    }

    fn auth_scheme(&self, settings: &Settings) -> AuthScheme {
        let events = rule(NAME, "/api/event", Need::Public);
        AuthScheme {
            sources: vec![
                Source::cookie(COOKIE.name, Accept::SESSIONS),
                Source::new(Carrier::Bearer, Accept::KEYS),
                Source::new(Carrier::Header(X_API_KEY), Accept::KEYS),
            ],
            fallback: Fallback::Always,
            open: OpenMode::UntilSetup,
            cors: CorsPolicy { any_origin_paths: vec![events.path.clone()], ..CorsPolicy::default() },
            rules: vec![
                events,
                rule(NAME, "/api/auth/**", Need::Public),
                rule(NAME, "/health*/**", Need::Public),
                rule(NAME, "/api/keys/**", Need::Role(Role::Admin)),
                Rule { methods: vec![Method::DELETE], ..rule(NAME, "/api/gdpr/erase", Need::Role(Role::Admin)) },
                rule(NAME, "/api/**", Need::ByMethod),
                rule(NAME, METRICS, Need::ByMethod),
                public_pages(NAME),
            ],
            product: ProductAuth {
                takes_token: variable(settings, METRICS_TOKEN).map(|_| TokenReach::Only(METRICS)),
                ..ProductAuth::default()
            },
            ..AuthScheme::default()
        }
    }

    fn startup(&self, settings: &Settings) -> Result<Startup> {
        let password = variable(settings, PASSWORD);
        let usable = password.map_or(Ok(()), |password| name::check_new_password("password", password));
        usable.map_err(|error| Error::config(format!("{PASSWORD} cannot be used. {error}")).quoting(error))?;
        Ok(Startup {
            owner: password.map(|password| (ACCOUNT, password.clone())),
            forgets_sessions: true,
            ..Startup::default()
        })
    }

    fn routes(&self) -> Routes {
        vec![
            ("/api/auth/setup", post(setup)),
            ("/api/auth/login", post(login)),
            ("/api/auth/logout", post(logout)),
            ("/api/auth/status", get(status)),
            ("/api/keys", get(list_keys).post(create_key)),
            ("/api/keys/{key_hash}", delete(revoke_key)),
        ]
    }

    fn refusal(&self, _: Option<&Visit<'_>>, error: Error) -> Response {
        let text = match error.kind() {
            _ if is_about_a_credential(&error) => "Authentication required",
            Code::InvalidCredentials => "Invalid password",
            Code::LockedOut => "Too many failed login attempts. Try again later.",
            Code::SetupDone => "Admin password already configured",
            _ => error.message(),
        };
        error_body("error", error.status(), text, &error)
    }
}

fn read(call: &Call) -> Result<Body> {
    Body::read(call, "Invalid JSON body", "Request body must be a JSON object")
}

fn session(call: &Call, signed_in: &SignedIn) -> Reply {
    let token = signed_in.token.expose();
    reply_setting([call.gate.set_cookie(&call.visit()?, COOKIE, token, signed_in.lifetime)], json!({ "token": token }))
}

async fn setup(call: Call) -> Reply {
    let (first_run, body) = (call.first_run(FirstRun::UntilOwner).await?, read(&call)?);
    if body.text("password").chars().count() < 8 {
        return Err(bad_request("Password must be at least 8 characters").into());
    }
    let owner = NewUser { password: Some(body.secret("password")), ..NewUser::new(ACCOUNT, Role::Owner) };
    session(&call, &call.engine().setup.make_owner(&first_run, owner).await?)
}

async fn login(call: Call) -> Reply {
    let body = read(&call)?;
    // The product has no usernames. An owner who was made under another name is its admin all the same.
    let owner = call.engine().setup.main_owner(ACCOUNT).await?;
    let owner = owner.ok_or_else(|| bad_request("No admin password configured. Use /api/auth/setup first."))?;
    body.get("password").filter(|password| password.is_string()).ok_or_else(|| bad_request("password is required"))?;
    session(&call, &body.login(&call, &owner.username, "password", SessionKind::Cookie).await?)
}

async fn logout(call: Call) -> Reply {
    call.end_cookie_sessions().await?;
    reply_setting(call.gate.clear_cookie(&call.visit()?, COOKIE), json!({ "status": "logged_out" }))
}

async fn status(call: Call) -> Reply {
    let open = call.gate.is_open().await?;
    let authenticated = match call.principal().await {
        // A dashboard would take "not signed in" at its word, and ask for the password.
        Err(error) if error.status().is_server_error() => return Err(error.into()),
        verdict => open || verdict.is_ok(),
    };
    reply(StatusCode::OK, json!({ "setup_required": open, "authenticated": authenticated }))
}

async fn key_manager(call: &Call) -> Result<Actor> {
    let actor = match call.actor().await {
        Err(error) if is_about_a_credential(&error) && call.gate.is_open().await? => {
            call.first_run(FirstRun::UntilOwner).await?
        }
        other => other?,
    };
    actor.require(Role::Admin).map_err(reword(Code::InsufficientRole, "Admin scope required")).map(|()| actor)
}

fn scope(key: &Key) -> &'static str {
    if key.role >= Role::Admin { "Admin" } else { "ReadOnly" }
}

async fn create_key(call: Call) -> Reply {
    let (actor, body) = (key_manager(&call).await?, read(&call)?);
    name::label("name", body.text("name")).map_err(reword(Code::Invalid, "Key name must be 1-128 characters"))?;
    let role = match body.text("scope") {
        "ReadOnly" => Role::Viewer,
        "Admin" => Role::Admin,
        _ => return Err(bad_request("scope must be ReadOnly or Admin").into()),
    };
    let issued = call.engine().keys.create(&actor, NewKey::new(body.text("name"), role)).await?;
    let key = &issued.key;
    reply(
        StatusCode::CREATED,
        json!({ "key": issued.secret.expose(), "key_hash": key.digest.to_hex(), "name": key.name, "scope": scope(key) }),
    )
}

async fn list_keys(call: Call) -> Reply {
    let filter = KeyFilter { include_revoked: true, ..KeyFilter::default() };
    let keys = call.engine().keys.list(&key_manager(&call).await?, filter, Paging::everything()).await?.items;
    let describe = |key: &Key| {
        let revoked = key.revoked_at.is_some();
        json!({ "key_hash": key.digest.to_hex(), "name": key.name, "scope": scope(key), "created_at": key.created_at, "revoked": revoked })
    };
    reply(StatusCode::OK, keys.iter().rev().map(describe).collect::<Value>())
}

async fn revoke_key(call: Call) -> Reply {
    let actor = key_manager(&call).await?;
    let key = call
        .engine()
        .keys
        .by_hash(&actor, call.param("key_hash"))
        .await
        .map_err(reword(Code::NotFound, "Key not found"))?;
    call.engine().keys.revoke(&actor, &key.id).await?;
    reply(StatusCode::OK, json!({ "status": "revoked" }))
}

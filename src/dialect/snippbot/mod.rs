//! Snippbot: one account, Bearer sessions, and `snip_` keys.

mod rules;

use std::time::Duration;

use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use serde_json::{Value, json};

use super::vocabulary::{Body, Reply, bad_request, error_body, is_about_a_credential, reply, reword};
use super::{Dialect, Routes, Startup};
use crate::engine::{Accept, Actor, Conventions, Credential, FirstRun, NewKey, NewUser};
use crate::gate::auth_scheme::{Carrier, Source};
use crate::gate::headers::X_API_KEY;
use crate::gate::product::{OwnTokens, ProductAuth};
use crate::gate::{AuthScheme, Call, Visit};
use crate::model::error::{Code, Error, Result};
use crate::model::record::{Key, KeyFilter, Paging};
use crate::model::role::Role;
use crate::model::secret::{Spelling, TokenFormat};
use crate::model::settings::Settings;

const NAME: &str = "snippbot";
const KEY: TokenFormat = TokenFormat { prefix: "snip_", spelling: Spelling::Base64Url };
const SESSION: TokenFormat = TokenFormat { prefix: "sess_", spelling: Spelling::Base64Url };
const DEVICE: OwnTokens = OwnTokens { prefix: "devt_", checked_at: "/api/auth/device/info" };
const MOST_DAYS_REMEMBERED: u64 = 90;
const CURRENT_PASSWORD: &str = "current_password";
const NO_SUCH_KEY: &str = "API key not found or already revoked";
const SHORT_PASSWORD: &str = "Password must be at least 8 characters";

pub struct Snippbot;

impl Dialect for Snippbot {
    fn name(&self) -> &'static str {
        NAME
    }

    fn conventions(&self, _: &Settings) -> Conventions {
        Conventions { key_format: KEY, session_format: SESSION, shared_keys: true, ..Conventions::default() }
    }

    fn auth_scheme(&self, _: &Settings) -> AuthScheme {
        AuthScheme {
            sources: [Carrier::Bearer, Carrier::StreamQuery("token")]
                .map(|carrier| Source::new(carrier, Accept::KEYS.or(Accept::SESSIONS)))
                .into(),
            rules: rules::all(),
            product: ProductAuth {
                own_tokens: Some(DEVICE),
                sign_of_a_token: Some(X_API_KEY),
                ..ProductAuth::default()
            },
            ..AuthScheme::default()
        }
    }

    fn startup(&self, _: &Settings) -> Result<Startup> {
        let warning = "as in Snippbot, /api/setup/ needs no login, and it changes the installation; \
                       docs/dialects.md has a rule that closes it";
        Ok(Startup { has_keyless_first_key: true, warning: Some(warning), ..Startup::default() })
    }

    fn routes(&self) -> Routes {
        vec![
            ("/api/auth/bootstrap", get(bootstrap)),
            ("/api/auth/register", post(register)),
            ("/api/auth/login", post(login)),
            ("/api/auth/validate", post(validate)),
            ("/api/auth/logout", post(logout)),
            ("/api/auth/change-password", post(change_password)),
            ("/api/auth/keys", get(list_keys).post(create_key)),
            ("/api/auth/keys/{id}", get(get_key).delete(revoke_key)),
        ]
    }

    fn refusal(&self, visit: Option<&Visit<'_>>, error: Error) -> Response {
        let sent = visit.and_then(|visit| visit.text(&AUTHORIZATION).or(visit.query)).unwrap_or_default();
        let has_sent = |prefix| sent.split([' ', '=']).any(|word| word.starts_with(prefix));
        let text = match error.kind() {
            Code::NoAuth => "Missing Authorization header",
            _ if is_about_a_credential(&error) && has_sent(SESSION.prefix) => "Invalid or expired session",
            _ if is_about_a_credential(&error) && has_sent(DEVICE.prefix) => "Invalid or expired device token",
            _ if is_about_a_credential(&error) => "Invalid or revoked API key",
            Code::SetupDone => "Account already exists",
            _ => error.message(),
        };
        // Its UI takes any 401 for the end of the session.
        let status = if error.field() == Some(CURRENT_PASSWORD) { StatusCode::FORBIDDEN } else { error.status() };
        let mut response = error_body("error", status, text, &error);
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

fn read(call: &Call) -> Result<Body> {
    Body::read(call, "Invalid JSON", "Invalid JSON")
}

fn require_length(text: &str, least: usize, complaint: &'static str) -> Result<()> {
    if text.chars().count() < least { Err(bad_request(complaint)) } else { Ok(()) }
}

async fn bootstrap(call: Call) -> Reply {
    reply(StatusCode::OK, json!({ "needs_setup": call.engine().setup.is_empty().await? }))
}

async fn register(call: Call) -> Reply {
    let first_run = call.first_run(FirstRun::UntilAnyUser).await?;
    let body = read(&call)?;
    require_length(body.text("username").trim(), 3, "Username must be at least 3 characters")?;
    require_length(body.text("password"), 8, SHORT_PASSWORD)?;
    let owner = NewUser { password: Some(body.secret("password")), ..NewUser::new(body.text("username"), Role::Owner) };
    let signed_in = call.engine().setup.make_owner(&first_run, owner).await?;
    let answer = json!({
        "user_id": signed_in.user.id,
        "username": signed_in.user.username,
        "token": signed_in.token.expose(),
        "token_type": "session",
        "message": "Account created successfully",
    });
    reply(StatusCode::CREATED, answer)
}

/// For how long the caller asks to stay signed in.
fn remembered(body: &Body) -> Result<Option<Duration>> {
    let lifetime = |days: &Value| {
        let days = days.as_u64().filter(|days| (1..=MOST_DAYS_REMEMBERED).contains(days));
        let complaint = || bad_request(format!("remember_days must be an integer from 1 to {MOST_DAYS_REMEMBERED}"));
        days.map(|days| Duration::from_secs(days * 24 * 3600)).ok_or_else(complaint)
    };
    body.get("remember_days").map(lifetime).transpose()
}

async fn login(call: Call) -> Reply {
    let body = read(&call)?;
    if body.text("username").trim().is_empty() || body.text("password").is_empty() {
        return Err(bad_request("Username and password are required").into());
    }
    let lifetime = remembered(&body)?.unwrap_or(call.gate.settings().session_ttl);
    let signed_in = body.login_for(&call, body.text("username"), "password", lifetime).await;
    let signed_in = signed_in.map_err(reword(Code::InvalidCredentials, "Invalid username or password"))?;
    let (id, username) = (&signed_in.user.id, &signed_in.user.username);
    let answer = json!({
        "token": signed_in.token.expose(),
        "token_type": "session",
        "expires_in": signed_in.lifetime.as_secs(),
        "user": { "id": id, "username": username },
        "user_id": id,
        "username": username,
    });
    reply(StatusCode::OK, answer)
}

async fn validate(call: Call) -> Reply {
    let principal = call.principal().await?;
    let answer = match &principal.credential {
        Credential::Key { id, name, .. } => {
            json!({ "valid": true, "token_type": "api_key", "key_id": id, "name": name })
        }
        _ => {
            json!({ "valid": true, "token_type": "session", "user_id": principal.user_id(), "username": principal.name() })
        }
    };
    reply(StatusCode::OK, answer)
}

async fn logout(call: Call) -> Reply {
    call.engine().sessions.logout(&call.actor().await?).await?;
    reply(StatusCode::OK, json!({ "success": true }))
}

async fn change_password(call: Call) -> Reply {
    let (actor, body) = (call.actor().await?, read(&call)?);
    require_length(body.text(CURRENT_PASSWORD), 1, "current_password and new_password are required")?;
    require_length(body.text("new_password"), 8, SHORT_PASSWORD)?;
    call.engine()
        .own_password
        .change(&actor, body.secret(CURRENT_PASSWORD), &body.secret("new_password"), false)
        .await
        .map_err(|error| match error.field() {
            Some(CURRENT_PASSWORD) => error.reworded("Current password is incorrect"),
            _ => error,
        })?;
    reply(StatusCode::OK, json!({ "success": true }))
}

async fn key_maker(call: &Call) -> Result<Actor> {
    match call.actor().await {
        Err(error) if error.kind() == Code::NoAuth => call.first_run(FirstRun::UntilFirstKey).await,
        other => other,
    }
}

async fn create_key(call: Call) -> Reply {
    let (actor, body) = (key_maker(&call).await?, read(&call)?);
    require_length(body.text("name").trim(), 1, "name is required")?;
    let issued = call
        .engine()
        .keys
        .create(&actor, NewKey::new(body.text("name"), actor.role().clamp(Role::Viewer, Role::Admin)))
        .await?;
    let Key { id, name, prefix, created_at, .. } = &issued.key;
    reply(
        StatusCode::OK,
        json!({ "id": id, "name": name, "key": issued.secret.expose(), "key_prefix": prefix, "created_at": created_at }),
    )
}

fn describe(call: &Call, key: &Key) -> Value {
    json!({
        "id": key.id,
        "name": key.name,
        "key_prefix": key.prefix,
        "created_at": key.created_at,
        "last_used": key.last_used_at,
        "last_used_at": key.last_used_at,
        "revoked_at": key.revoked_at,
        "is_active": key.is_live(call.engine().now()),
    })
}

async fn list_keys(call: Call) -> Reply {
    #[derive(serde::Deserialize)]
    struct Query {
        include_revoked: Option<String>,
    }
    let actor = call.actor().await?;
    let include_revoked = call.query::<Query>()?.include_revoked.is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
    let keys = call
        .engine()
        .keys
        .list(&actor, KeyFilter { include_revoked, ..KeyFilter::default() }, Paging::everything())
        .await?
        .items;
    reply(
        StatusCode::OK,
        json!({ "keys": keys.iter().map(|key| describe(&call, key)).collect::<Value>(), "count": keys.len() }),
    )
}

async fn get_key(call: Call) -> Reply {
    let key = call
        .engine()
        .keys
        .get(&call.actor().await?, call.param("id"))
        .await
        .map_err(reword(Code::NotFound, NO_SUCH_KEY))?;
    reply(StatusCode::OK, describe(&call, &key))
}

async fn revoke_key(call: Call) -> Reply {
    let was_live = call
        .engine()
        .keys
        .revoke(&call.actor().await?, call.param("id"))
        .await
        .map_err(reword(Code::NotFound, NO_SUCH_KEY))?;
    if was_live { Ok(StatusCode::NO_CONTENT.into_response()) } else { Err(Code::NotFound.saying(NO_SUCH_KEY).into()) }
}

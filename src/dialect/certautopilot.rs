//! CertAutoPilot: `cap_` keys for programs, and a JWT in a cookie with CSRF double-submit for browsers.

use std::time::Duration;

use axum::Json;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use http::header::AUTHORIZATION;
use http::{HeaderValue, Method, StatusCode};
use serde_json::{Value, json};

use super::vocabulary::{Body, Reply, bad_request, is_about_a_credential, public_pages, reply, reply_setting, rule};
use super::{Dialect, Routes, Variable};
use crate::api::problem::refusing;
use crate::engine::{Accept, Actor, Conventions, SignedIn};
use crate::gate::auth_scheme::{Carrier, Source};
use crate::gate::cookie::CookieSpec;
use crate::gate::cors::CorsPolicy;
use crate::gate::{AuthScheme, Call, Visit};
use crate::model::error::{Code, Error, Result};
use crate::model::record::{SessionKind, User};
use crate::model::rule::{Need, Rule};
use crate::model::secret::{Spelling, TokenFormat};
use crate::model::settings::Settings;

const NAME: &str = "certautopilot";
const ACCESS: CookieSpec<'_> = CookieSpec::strict("cap_access");
const REFRESH: CookieSpec<'_> = CookieSpec { path: "/api/v1/auth", ..CookieSpec::strict("cap_refresh") };
const CSRF: CookieSpec<'_> = CookieSpec { http_only: false, ..CookieSpec::strict("cap_csrf") };

pub struct CertAutoPilot;

impl Dialect for CertAutoPilot {
    fn name(&self) -> &'static str {
        NAME
    }

    fn variables(&self) -> &'static [Variable] {
        const { &[Variable::alias("CERTAUTOPILOT_SERVER_CORS_ALLOWED_ORIGINS", "cors.allowed_origins")] }
    }

    fn defaults(&self) -> &'static [(&'static str, &'static str)] {
        &[("cookie.secure", "true")]
    }

    fn conventions(&self, _: &Settings) -> Conventions {
        Conventions {
            key_format: TokenFormat { prefix: "cap_", spelling: Spelling::Base32 },
            refresh_grace: Duration::ZERO,
            ..Conventions::default()
        }
    }

    fn auth_scheme(&self, _: &Settings) -> AuthScheme {
        AuthScheme {
            sources: vec![Source::new(Carrier::Bearer, Accept::KEYS), Source::cookie(ACCESS.name, Accept::JWTS)],
            rules: vec![
                rule(NAME, "/api/v1/projects/{project}/**", Need::ByMethod),
                Rule {
                    methods: vec![Method::GET, Method::OPTIONS],
                    websocket: Some(false),
                    ..rule(NAME, "/api/v1/auth/**", Need::AnyCredential)
                },
                rule(NAME, "/api/**", Need::ByMethod),
                public_pages(NAME),
            ],
            cors: CorsPolicy { forbids_authorization: true, ..CorsPolicy::default() },
            double_submit_cookie: Some(CSRF.name),
            forbids_mixing: true,
            private_cookies: &[REFRESH.name, CSRF.name],
            ..AuthScheme::default()
        }
    }

    fn routes(&self) -> Routes {
        vec![
            ("/api/v1/auth/login", post(login)),
            ("/api/v1/auth/refresh", post(refresh)),
            ("/api/v1/auth/logout", post(logout)),
            ("/api/v1/auth/me", get(me)),
            ("/api/v1/auth/me/profile", get(profile)),
        ]
    }

    fn refusal(&self, visit: Option<&Visit<'_>>, error: Error) -> Response {
        // `expired_token` tells a client to refresh, which a key cannot.
        let is_a_key = visit.is_some_and(|visit| visit.headers.contains_key(AUTHORIZATION));
        let error = match error.kind() {
            Code::ExpiredToken if is_a_key => Code::InvalidToken.saying("The key has expired."),
            _ => error,
        };
        refusing(
            Json(json!({ "code": error.code(), "message": error.message() })).into_response(),
            error.status(),
            error,
        )
    }
}

/// The access cookie outlives its JWT, so that a browser is told `expired_token` and refreshes.
fn cookies(call: &Call, signed_in: &SignedIn) -> Result<[HeaderValue; 3]> {
    let (visit, lifetime) = (call.visit()?, call.gate.settings().refresh_ttl);
    let refresh_token = signed_in.refresh_token.clone().unwrap_or_default();
    let values = [(ACCESS, &signed_in.token), (REFRESH, &refresh_token), (CSRF, &signed_in.csrf_token)];
    Ok(values.map(|(spec, value)| call.gate.set_cookie(&visit, spec, value.expose(), lifetime)))
}

fn describe(user: &User) -> Value {
    json!({ "id": user.id, "email": user.email.as_ref().unwrap_or(&user.username), "org_role": user.role })
}

async fn login(call: Call) -> Reply {
    call.check_unmixed()?;
    let body = Body::read(&call, "The body is not valid JSON.", "The body must be a JSON object.")?;
    if body.text("email").is_empty() || body.text("password").is_empty() {
        return Err(bad_request("email and password are required.").into());
    }
    let signed_in = body.login(&call, body.text("email"), "password", SessionKind::Token).await?;
    reply_setting(
        cookies(&call, &signed_in)?,
        json!({ "user": describe(&signed_in.user), "csrf_token": signed_in.csrf_token.expose() }),
    )
}

async fn refresh(call: Call) -> Reply {
    let token = call.private_cookie(REFRESH.name)?.ok_or(Code::NoAuth)?;
    let signed_in = call.engine().refresh_tokens.refresh(call.same_origin_client()?, &token).await?;
    reply_setting(cookies(&call, &signed_in)?, json!({ "csrf_token": signed_in.csrf_token.expose() }))
}

async fn logout(call: Call) -> Reply {
    match (call.actor().await, call.private_cookie(REFRESH.name)?) {
        (Ok(actor), _) => call.engine().sessions.logout(&actor).await?,
        // Someone whose JWT has run out can still sign out.
        (Err(error), Some(token)) if is_about_a_credential(&error) => {
            let family = call.engine().refresh_tokens.family_of(&token).await?.ok_or(error)?;
            call.gate.check_double_submit(&call.visit()?, &family)?;
            call.engine().refresh_tokens.logout(call.same_origin_client()?, &token).await?;
        }
        (Err(error), _) => return Err(error.into()),
    }
    call.end_cookie_sessions().await?;
    let visit = call.visit()?;
    reply_setting(
        [ACCESS, REFRESH, CSRF].into_iter().flat_map(|spec| call.gate.clear_cookie(&visit, spec)),
        json!({ "status": "logged_out" }),
    )
}

async fn me(call: Call) -> Reply {
    let identity = call.principal().await?;
    let actor = Actor::holder(&identity, call.client()?);
    let user = match identity.user_id() {
        Some(id) => Some(describe(&call.engine().users.get(&actor, id).await?)),
        None => None,
    };
    let answer = json!({
        "user": user,
        "role": identity.roles.within(identity.project()),
        "org": { "id": call.engine().context.instance_id, "name": call.gate.settings().app_name.as_deref().unwrap_or("default") },
        "projects": identity.roles.projects.iter().map(|(id, role)| json!({ "id": id, "role": role })).collect::<Value>(),
    });
    reply(StatusCode::OK, answer)
}

async fn profile(call: Call) -> Reply {
    reply(StatusCode::OK, json!(call.engine().users.profile(call.principal().await?.user_id()).await?))
}

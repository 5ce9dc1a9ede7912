//! Milady: one token from the environment, and a pairing code that hands it out.

use std::sync::Arc;

use axum::response::Response;
use axum::routing::{get, post};
use http::{HeaderName, StatusCode};
use serde_json::json;

use super::vocabulary::{
    Body, Reply, bad_request, error_body, is_about_a_credential, public_pages, reply, reword, rule, variable,
    websocket_for_any_role,
};
use super::{Dialect, Routes, Startup, Variable};

use crate::engine::{Accept, ConfiguredToken, Conventions, TokenPairing};
use crate::gate::auth_scheme::{Carrier, Fallback, OpenMode, Source};
use crate::gate::cors::CorsPolicy;
use crate::gate::headers::X_API_KEY;
use crate::gate::product::{ProductAuth, TokenReach};
use crate::gate::{AuthScheme, Call, Visit};
use crate::model::error::{Code, Error, Result};
use crate::model::host::Origin;
use crate::model::role::Role;
use crate::model::rule::Need;
use crate::model::secret::Secret;
use crate::model::settings::Settings;

const NAME: &str = "milady";
const TOKEN: &str = "MILADY_API_TOKEN";
const QUERY_TOKEN: &str = "MILADY_ALLOW_WS_QUERY_TOKEN";
const PAIRING_DISABLED: &str = "MILADY_PAIRING_DISABLED";

pub struct Milady;

fn is_one(settings: &Settings, name: &str) -> bool {
    variable(settings, name).is_some_and(|value| value.expose() == "1")
}

impl Dialect for Milady {
    fn name(&self) -> &'static str {
        NAME
    }

    fn variables(&self) -> &'static [Variable] {
        const {
            &[
                Variable::own(TOKEN),
                Variable::own(QUERY_TOKEN),
                Variable::own(PAIRING_DISABLED),
                Variable::alias("MILADY_ALLOWED_ORIGINS", "cors.allowed_origins"),
            ]
        }
    }

    fn conventions(&self, settings: &Settings) -> Conventions {
        let token = |token: &Secret| ConfiguredToken {
            secret: Secret::new(token.expose().trim()),
            name: "key:milady",
            role: Role::Admin,
        };
        Conventions { configured_token: variable(settings, TOKEN).map(token), ..Conventions::default() }
    }

    fn auth_scheme(&self, settings: &Settings) -> AuthScheme {
        let mut carriers = vec![
            Carrier::Bearer,
            Carrier::Header(HeaderName::from_static("x-milady-token")),
            Carrier::Header(X_API_KEY),
        ];
        if is_one(settings, QUERY_TOKEN) || settings.query_token {
            carriers.extend(["token", "apiKey", "api_key"].map(Carrier::Query));
        }
        AuthScheme {
            sources: carriers
                .into_iter()
                .map(|carrier| Source::new(carrier, Accept::CONFIGURED.or(Accept::KEYS)))
                .collect(),
            fallback: Fallback::Never,
            rules: vec![
                rule(NAME, "/api/auth/**", Need::Public),
                rule(NAME, "/api/**", Need::ByMethod),
                rule(NAME, "/v1/**", Need::ByMethod),
                websocket_for_any_role(NAME, "/ws"),
                rule(NAME, "/ws/**", Need::ByMethod),
                public_pages(NAME),
            ],
            open: if variable(settings, TOKEN).is_some() { OpenMode::Never } else { OpenMode::Always },
            cors: CorsPolicy {
                also_allows: Some(is_local_or_app),
                is_strict: true,
                allowed_headers: Some(allowed_headers),
                ..CorsPolicy::default()
            },
            // Without its token, Milady turns its terminal on.
            product: ProductAuth {
                takes_token: variable(settings, TOKEN).map(|_| TokenReach::Everywhere),
                ..ProductAuth::default()
            },
            ..AuthScheme::default()
        }
    }

    fn startup(&self, _: &Settings) -> Result<Startup> {
        Ok(Startup { setup_is_optional: true, ..Startup::default() })
    }

    fn routes(&self) -> Routes {
        let token_pairing = Arc::new(TokenPairing::new(|code, lifetime| {
            let (count, unit) = match lifetime.as_secs() {
                60 => (1, "minute"),
                seconds if seconds % 60 == 0 => (seconds / 60, "minutes"),
                seconds => (seconds, "seconds"),
            };
            tracing::warn!(target: super::ALWAYS_LOGGED, "[milady-api] Pairing code: {} (valid for {count} {unit})", code.expose());
        }));
        let for_status = token_pairing.clone();
        vec![
            ("/api/auth/status", get(async move |call: Call| status(&call, &for_status))),
            ("/api/auth/pair", post(async move |call: Call| pair(&call, &token_pairing))),
        ]
    }

    fn refusal(&self, _: Option<&Visit<'_>>, error: Error) -> Response {
        let text = match error.kind() {
            _ if is_about_a_credential(&error) => "Unauthorized",
            Code::OriginNotAllowed => "Origin not allowed",
            Code::LockedOut => "Too many attempts. Try again later.",
            Code::PairingExpired => "Pairing code expired. Check server logs for a new code.",
            _ => error.message(),
        };
        error_body("error", error.status(), text, &error)
    }
}

fn is_local_or_app(origin: &str) -> bool {
    let is_app = origin
        .split_once("://")
        .is_some_and(|(scheme, _)| matches!(scheme, "capacitor" | "capacitor-electron" | "app"));
    is_app
        || origin
            .parse::<Origin>()
            .is_ok_and(|origin| matches!(origin.host.name(), "localhost" | "127.0.0.1" | "[::1]"))
}

fn allowed_headers(asked: &[&str]) -> String {
    let always = "Content-Type, Authorization, X-Milady-Token, X-Api-Key, X-Milady-Export-Token";
    let on_request = ["X-Milady-Client-Id", "X-Milady-Terminal-Token"].into_iter();
    let wanted = on_request.filter(|name| asked.iter().any(|asked| asked.eq_ignore_ascii_case(name)));
    std::iter::once(always).chain(wanted).collect::<Vec<_>>().join(", ")
}

fn status(call: &Call, token_pairing: &TokenPairing) -> Reply {
    let settings = call.gate.settings();
    let required = variable(settings, TOKEN).is_some();
    let pairing = required && !is_one(settings, PAIRING_DISABLED);
    let expires_at = pairing.then(|| token_pairing.ensure_code(&call.engine().context).0);
    reply(StatusCode::OK, json!({ "required": required, "pairingEnabled": pairing, "expiresAt": expires_at }))
}

fn pair(call: &Call, token_pairing: &TokenPairing) -> Reply {
    let body = Body::read(call, "Invalid JSON in request body", "Request body must be a JSON object")?;
    let settings = call.gate.settings();
    variable(settings, TOKEN).ok_or_else(|| bad_request("Pairing not enabled"))?;
    if is_one(settings, PAIRING_DISABLED) {
        return Err(Code::WrongPairingCode.saying("Pairing disabled").into());
    }
    let token = token_pairing.redeem(&call.engine().context, call.client()?.address, body.text("code"));
    reply(
        StatusCode::OK,
        json!({ "token": token.map_err(reword(Code::WrongPairingCode, "Invalid pairing code"))?.expose() }),
    )
}

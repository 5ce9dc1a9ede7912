//! What clients read to find their way: the provider's metadata, its keys, and each MCP server's metadata.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::HeaderValue;
use serde_json::{Value, json};

use super::answer::{Answer, ok};
use super::{AUTHORIZE, DEVICE, DEVICE_GRANT, INTROSPECT, KEYS, LOGOUT, REGISTER, REVOKE, TOKEN, USERINFO};
use crate::gate::{Call, Gate, Visit, headers};
use crate::model::error::{Code, Error};
use crate::model::mcp::McpServer;
use crate::model::oauth::Scopes;
use crate::model::oauth::metadata::{ASSERTION, NONE, SECRET_METHODS};
use crate::model::oauth::well_known::{RESOURCE, ROOT, WellKnown};

const ASSERTION_ALGORITHMS: [&str; 9] =
    ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];
const CLAIMS: &str = "sub iss aud exp iat auth_time nonce sid preferred_username name email email_verified groups role";

/// One document serves as RFC 8414's and as OpenID Connect Discovery's.
fn provider(gate: &Gate, visit: &Visit<'_>) -> Value {
    let (issuer, has_mcp) = (gate.issuer(visit), gate.access().apps().has_mcp());
    let at = |route: &str| format!("{issuer}{route}");
    let with_proof = [&SECRET_METHODS[..], &[ASSERTION]].concat();
    let methods = [&with_proof[..], &[NONE]].concat();
    let scopes: Vec<&str> = Scopes::NAMES.into_iter().filter(|scope| has_mcp || *scope != "mcp").collect();
    let mut document = json!({
        "issuer": issuer,
        "authorization_endpoint": at(AUTHORIZE),
        "token_endpoint": at(TOKEN),
        "userinfo_endpoint": at(USERINFO),
        "jwks_uri": at(KEYS),
        "revocation_endpoint": at(REVOKE),
        "introspection_endpoint": at(INTROSPECT),
        "end_session_endpoint": at(LOGOUT),
        "device_authorization_endpoint": at(DEVICE),
        "scopes_supported": scopes,
        "claims_supported": CLAIMS.split(' ').collect::<Vec<_>>(),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ["authorization_code", "refresh_token", DEVICE_GRANT],
        "subject_types_supported": ["public"],
        "prompt_values_supported": ["none", "login", "consent", "select_account"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": methods,
        "token_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
        "revocation_endpoint_auth_methods_supported": methods,
        "revocation_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
        "introspection_endpoint_auth_methods_supported": with_proof,
        "introspection_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
        "authorization_response_iss_parameter_supported": true,
        "request_uri_parameter_supported": false,
    });
    if let Some(fields) = document.as_object_mut().filter(|_| has_mcp) {
        fields.insert("registration_endpoint".into(), at(REGISTER).into());
        fields.insert("client_id_metadata_document_supported".into(), gate.settings().client_documents.into());
    }
    document
}

pub fn document(gate: &Gate, visit: &Visit<'_>, wanted: &WellKnown<'_>) -> Response {
    Json(match wanted {
        WellKnown::Provider => provider(gate, visit),
        WellKnown::Resource(server) => json!({
            "resource": format!("{}{}", gate.outer_origin(visit), server.endpoint.path),
            "authorization_servers": [gate.issuer(visit)],
            "scopes_supported": ["mcp"],
            "bearer_methods_supported": ["header"],
        }),
    })
    .into_response()
}

/// The `WWW-Authenticate` of a 401 at an MCP server (RFC 9728 §5.1). With no credential it names no error (RFC 6750 §3.1).
pub fn challenge(gate: &Gate, visit: &Visit<'_>, server: &McpServer, error: &Error) -> HeaderValue {
    let metadata = format!("{}{ROOT}{RESOURCE}{}", gate.outer_origin(visit), server.endpoint.path);
    let fault = if error.kind() == Code::NoAuth { "" } else { ", error=\"invalid_token\"" };
    headers::value(format!("Bearer resource_metadata=\"{metadata}\", scope=\"mcp\"{fault}"))
}

pub(super) async fn show_provider(call: Call) -> Answer {
    ok(provider(&call.gate, &call.visit()?))
}

pub(super) async fn show_keys(call: Call) -> Answer {
    ok(call.engine().id_tokens.public_keys().await?)
}

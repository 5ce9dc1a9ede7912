//! Dynamic client registration (RFC 7591 §3).

use axum::response::IntoResponse;
use http::StatusCode;
use serde_json::json;

use super::answer::{Answer, ok};
use super::tokens::without_blanks;
use crate::engine::IssuedClient;
use crate::gate::Call;
use crate::model::error::Code;
use crate::model::oauth::ClientKeys;
use crate::model::secret::Secret;

pub async fn register(call: Call) -> Answer {
    if !call.gate.access().apps().has_mcp() {
        return Err(Code::NotFound.saying("Clients register only for an MCP server, and there is none here.").into());
    }
    let (IssuedClient { client, secret }, method) =
        call.engine().registrations.register(call.client()?, &call.body).await?;
    let (jwks, jwks_uri) = match client.keys {
        Some(ClientKeys::Jwks(set)) => (Some(set), None),
        Some(ClientKeys::JwksUri(address)) => (None, Some(address)),
        None => (None, None),
    };
    let body = without_blanks(json!({
        "client_id": client.id,
        "client_id_issued_at": client.created_at.seconds(),
        "client_secret": secret.as_ref().map(Secret::expose),
        "client_secret_expires_at": secret.as_ref().map(|_| 0),
        "client_name": client.name,
        "redirect_uris": client.redirect_uris,
        "grant_types": ["authorization_code", "refresh_token"],
        "response_types": ["code"],
        "token_endpoint_auth_method": method,
        "jwks": jwks,
        "jwks_uri": jwks_uri,
    }));
    Ok((StatusCode::CREATED, ok(body)?).into_response())
}

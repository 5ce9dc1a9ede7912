//! What a client may learn about its user (OpenID Connect Core §5.3).

use http::header::AUTHORIZATION;
use http::{Method, StatusCode};
use serde_json::Value;

use super::Params;
use super::answer::{Answer, Failure, ok};
use crate::engine::{Accept, Offer, claims_of, invalid};
use crate::gate::Call;
use crate::gate::credentials::authorization::after_scheme;
use crate::model::error::{Code, Error, Result};
use crate::model::oauth::Reach;
use crate::model::secret::Secret;

/// RFC 6750 §2.1 and §2.2.
fn token_of(call: &Call) -> Result<Secret> {
    let in_header = call.parts.headers.get(AUTHORIZATION).and_then(|line| after_scheme(line.as_bytes(), "bearer"));
    let form = (call.parts.method == Method::POST).then(|| Params::of_form(call).ok()).flatten();
    match (in_header, form.as_ref().map(|form| form.get("access_token")).transpose()?.flatten()) {
        (Some(token), None) => Ok(Secret::new(String::from_utf8_lossy(token))),
        (None, Some(token)) => Ok(Secret::new(token)),
        (Some(_), Some(_)) => Err(Code::Invalid.saying("Send the token in the header or in the body, not in both.")),
        (None, None) => Err(Code::NoAuth.saying("Send the access token as a bearer token.")),
    }
}

async fn claims(call: &Call) -> Result<Value> {
    let (engine, token) = (call.engine(), token_of(call)?);
    let offer =
        Offer { token: token.expose(), accept: Accept::GRANTS, client: call.client()?.address, may_be_chosen: false };
    let caller = engine.verifier.verify(&offer).await?;
    let grant = caller.grant().filter(|grant| grant.terms.reach != Reach::Mcp && !caller.must_enrol);
    let grant =
        grant.ok_or_else(|| invalid("the token is for an MCP server, or its user must enrol a second factor"))?;
    let client = engine.clients.by_id(&grant.terms.client_id).await?.ok_or(Code::InvalidToken)?;
    Ok(claims_of(&client, &caller).into())
}

pub async fn show(call: Call) -> Answer {
    let failure = |error: Error| match error.kind() {
        Code::NoAuth => Failure::challenging(error, Some("Bearer realm=\"Doorlatch\"")),
        _ if error.status() == StatusCode::UNAUTHORIZED => Failure::challenging(
            Code::InvalidToken.because(error.cause()),
            Some("Bearer realm=\"Doorlatch\", error=\"invalid_token\""),
        ),
        _ => error.into(),
    };
    ok(claims(&call).await.map_err(failure)?)
}

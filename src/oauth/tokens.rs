//! The endpoints at which a client gets tokens, asks about them and ends them.

use std::sync::Arc;

use axum::Extension;
use axum::response::IntoResponse;
use http::header::PRAGMA;
use serde_json::{Value, json};

use super::answer::{Answer, Failure, ok};
use super::client_proof::identify;
use super::{ACTIVATE, DEVICE_GRANT, Documents, Params, target};
use crate::engine::{CodeExchange, DEVICE_POLL_INTERVAL, IssuedDevice, IssuedTokens, claims_of};
use crate::gate::Call;
use crate::model::error::{Code, Result};
use crate::model::oauth::{DEVICE_CODE_LIFETIME, OauthClient};
use crate::model::secret::{Secret, TokenFormat};

type Shared = Extension<Arc<Documents>>;

async fn read(call: &Call, documents: &Documents) -> Result<(Params, OauthClient), Failure> {
    let params = Params::of_form(call)?;
    let client = identify(call, &params, documents).await?;
    Ok((params, client))
}

/// Strict clients refuse a null or an empty string where a field may only be left out.
pub fn without_blanks(mut body: Value) -> Value {
    body.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null() && value != ""));
    body
}

async fn tokens_for(call: &Call, params: &Params, client: &OauthClient) -> Result<IssuedTokens> {
    let (engine, caller) = (call.engine(), call.client()?);
    match params.required("grant_type")? {
        "authorization_code" => {
            let sent = CodeExchange {
                code: &params.secret("code")?,
                redirect_uri: params.get("redirect_uri")?,
                verifier: params.get("code_verifier")?,
                resource: params.resource()?,
            };
            engine.grants.trade_code(caller, client, sent).await
        }
        "refresh_token" => {
            let asked = (params.scopes()?, params.resource()?);
            engine.grants.refresh(caller, client, &params.secret("refresh_token")?, asked).await
        }
        DEVICE_GRANT => engine.devices.poll(caller, client, &params.secret("device_code")?).await,
        _ => Err(Code::UnsupportedGrantType.into()),
    }
}

/// RFC 6749 §5.1.
pub async fn issue(Extension(documents): Shared, call: Call) -> Answer {
    let (params, client) = read(&call, &documents).await?;
    let tokens = Box::pin(tokens_for(&call, &params, &client)).await?;
    let body = without_blanks(json!({
        "access_token": tokens.access_token.expose(),
        "token_type": "Bearer",
        "expires_in": tokens.lifetime.as_millis().div_ceil(1000) as u64,
        "refresh_token": tokens.refresh_token.expose(),
        "id_token": tokens.id_token.as_ref().map(Secret::expose),
        "scope": tokens.scopes.to_string(),
    }));
    Ok(([(PRAGMA, "no-cache")], ok(body)?).into_response())
}

/// RFC 8628 §3.2. Anyone can register a client under any name, and a device flow shows no address to give that away.
pub async fn start_device(Extension(documents): Shared, call: Call) -> Answer {
    let (params, client) = read(&call, &documents).await?;
    if client.is_self_described() {
        return Err(Code::UnauthorizedClient
            .saying("Only a client that an admin added can use the device flow.")
            .into());
    }
    let terms = target::terms(&call.gate, &call.visit()?, &client, &params)?;
    let page = format!("{}{ACTIVATE}", terms.issuer);
    let IssuedDevice { device_code, user_code } = call.engine().devices.start(call.client()?, terms).await?;
    ok(json!({
        "device_code": device_code.expose(),
        "user_code": user_code.expose(),
        "verification_uri": page,
        "verification_uri_complete": format!("{page}?user_code={}", user_code.expose()),
        "expires_in": DEVICE_CODE_LIFETIME.as_secs(),
        "interval": DEVICE_POLL_INTERVAL.as_secs(),
    }))
}

/// RFC 7009 §2.2: a token that is unknown is as good as revoked.
pub async fn revoke(Extension(documents): Shared, call: Call) -> Answer {
    let (params, client) = read(&call, &documents).await?;
    call.engine().grants.revoke(call.client()?, &client, &params.secret("token")?).await?;
    ok(json!({}))
}

/// RFC 7662 §2.2.
pub async fn introspect(Extension(documents): Shared, call: Call) -> Answer {
    let (params, client) = read(&call, &documents).await?;
    if client.is_public {
        return Err(Code::InvalidClient.saying("Only a client that can prove who it is may ask about a token.").into());
    }
    let token = params.secret("token")?;
    let identity = call.engine().grants.introspect(&client, &token).await?;
    let Some((identity, grant)) = identity.as_ref().and_then(|identity| Some((identity, identity.grant()?))) else {
        return ok(json!({ "active": false }));
    };
    let mut body = json!({
        "active": true,
        "client_id": client.id,
        "iss": grant.terms.issuer,
        "aud": grant.terms.resource.as_ref().map(ToString::to_string),
        "scope": grant.terms.scopes.to_string(),
        "exp": identity.expires_at.seconds(),
        "token_type": TokenFormat::ACCESS.fits(token.expose()).then_some("Bearer"),
    });
    if let Some(fields) = body.as_object_mut().filter(|_| !client.is_self_described()) {
        fields.extend(claims_of(&client, identity));
        fields.insert("username".into(), identity.name().into());
    }
    ok(without_blanks(body))
}

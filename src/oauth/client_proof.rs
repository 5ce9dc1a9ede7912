//! Which client is calling: by its secret, by an assertion that it signed, or by its word if it is public.

use std::time::Duration;

use data_encoding::BASE64URL_NOPAD;
use http::header::AUTHORIZATION;
use serde_json::Value;

use super::answer::Failure;
use super::documents::{Documents, KEPT_FOR};
use super::{Params, TOKEN};
use crate::federation::Keys;
use crate::gate::Call;
use crate::gate::credentials::authorization::{after_scheme, decode_base64, text};
use crate::model::error::{Code, Error, Result};
use crate::model::oauth::{ClientKeys, OauthClient};
use crate::model::provider::Claims;
use crate::model::secret::Secret;
use crate::model::time::SKEW;

const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LONGEST_ASSERTION_LIFE: Duration = Duration::from_secs(3600);
/// How often an assertion that no known key has signed can have the keys fetched again.
const REFETCH_AFTER: Duration = Duration::from_secs(60);

fn refused(cause: impl Into<String>) -> Error {
    Code::InvalidClient.because(cause.into())
}

/// Both parts are form-encoded (RFC 6749 §2.3.1). Our ids and secrets read the same if a client skips that.
fn basic(call: &Call) -> Option<(String, Secret)> {
    let pair =
        Secret::new(text(decode_base64(after_scheme(call.parts.headers.get(AUTHORIZATION)?.as_bytes(), "basic")?)));
    let decoded =
        |part: &str| percent_encoding::percent_decode_str(&part.replace('+', " ")).decode_utf8_lossy().into_owned();
    let (id, secret) = pair.expose().split_once(':').unwrap_or((pair.expose(), ""));
    Some((decoded(id), Secret::new(decoded(secret))))
}

/// Only to find the client whose keys must have signed it.
fn subject_of(assertion: &str) -> Option<String> {
    let claims: Value =
        serde_json::from_slice(&BASE64URL_NOPAD.decode(assertion.split('.').nth(1)?.as_bytes()).ok()?).ok()?;
    Some(claims.get("sub")?.as_str()?.to_owned())
}

/// Some clients say the same thing in the header and in the body.
fn agreed<'v>(name: &str, one: Option<&'v str>, other: Option<&'v str>) -> Result<Option<&'v str>> {
    match (one.filter(|value| !value.is_empty()), other) {
        (Some(one), Some(other)) if one != other => {
            Err(Code::Invalid.saying(format!("{name} differs from the one in the header.")))
        }
        (one, other) => Ok(one.or(other)),
    }
}

/// A client that tried Basic is challenged (RFC 6749 §5.2).
pub async fn identify(call: &Call, params: &Params, documents: &Documents) -> Result<OauthClient, Failure> {
    let basic = basic(call);
    let challenge = basic.as_ref().map(|_| "Basic realm=\"Doorlatch\"");
    check(call, params, documents, basic).await.map_err(|error| Failure::challenging(error, challenge))
}

async fn check(
    call: &Call,
    params: &Params,
    documents: &Documents,
    basic: Option<(String, Secret)>,
) -> Result<OauthClient> {
    let id = agreed("client_id", basic.as_ref().map(|(id, _)| id.as_str()), params.get("client_id")?)?;
    let secret =
        agreed("client_secret", basic.as_ref().map(|(_, secret)| secret.expose()), params.get("client_secret")?)?;
    let assertion = params.get("client_assertion")?;
    let id = id.map(str::to_owned).or_else(|| subject_of(assertion?)).filter(|id| !id.contains('\0'));
    let id = id.ok_or_else(|| refused("the request names no client"))?;
    let client = call.engine().clients.by_id(&id).await?.ok_or_else(|| refused("there is no such client"))?;
    match (secret, assertion) {
        (Some(_), Some(_)) => Err(Code::Invalid.saying("Send a secret or an assertion, not both.")),
        (Some(sent), None) if client.secret.is_some_and(|own| own.matches(&Secret::new(sent).digest())) => Ok(client),
        (Some(_), None) => Err(refused(format!("the secret is not that of the client {id}"))),
        (None, Some(_)) if params.get("client_assertion_type")? != Some(ASSERTION_TYPE) => {
            Err(refused("the client_assertion_type is not jwt-bearer"))
        }
        (None, Some(assertion)) => check_assertion(call, documents, &client, assertion).await.map(|()| client),
        (None, None) if client.is_public => Ok(client),
        (None, None) => Err(refused(format!("the client {id} is confidential, and sent no proof"))),
    }
}

async fn signed_claims(
    call: &Call,
    documents: &Documents,
    client: &OauthClient,
    assertion: &str,
) -> Result<Option<Claims>> {
    let open = |set: &Value| Keys::read(set).and_then(|keys| keys.open(assertion)).ok().flatten();
    match &client.keys {
        Some(ClientKeys::Jwks(set)) => Ok(open(set)),
        Some(ClientKeys::JwksUri(address)) if client.approved_at.is_some() => {
            for oldest in [KEPT_FOR, REFETCH_AFTER] {
                let set = documents.fetch(&call.engine().context, address, oldest).await;
                let set = set.map_err(|cause| refused(format!("the client's keys at {address}: {cause}")))?;
                if let Some(claims) = serde_json::from_slice(&set).ok().as_ref().and_then(open) {
                    return Ok(Some(claims));
                }
            }
            Ok(None)
        }
        _ => Ok(None),
    }
}

/// RFC 7523 §3.
async fn check_assertion(call: &Call, documents: &Documents, client: &OauthClient, assertion: &str) -> Result<()> {
    let claims = signed_claims(call, documents, client, assertion).await?;
    let claims = claims.ok_or_else(|| refused("none of the client's keys has signed the assertion"))?;
    let (issuer, now) = (call.gate.issuer(&call.visit()?), call.engine().now());
    let is_us = |audience: &Value| {
        audience
            .as_str()
            .and_then(|audience| audience.strip_prefix(&issuer))
            .is_some_and(|rest| ["", TOKEN].contains(&rest))
    };
    let time = |name| claims.get(name).and_then(Value::as_f64).map(|seconds| seconds as i64);
    let in_date = (now - SKEW).seconds()..=(now + LONGEST_ASSERTION_LIFE + SKEW).seconds();
    let holds = ["iss", "sub"].iter().all(|name| claims.get(*name).is_some_and(|value| *value == client.id))
        && claims
            .get("aud")
            .is_some_and(|sent| is_us(sent) || sent.as_array().is_some_and(|all| all.iter().any(is_us)))
        && time("exp").is_some_and(|end| in_date.contains(&end))
        && time("nbf").is_none_or(|start| start <= (now + SKEW).seconds());
    holds.then_some(()).ok_or_else(|| refused("the assertion is another client's, for another server, or not in date"))
}

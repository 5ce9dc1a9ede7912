//! Health probes, and the keys that sign JWTs.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::policy::actor;
use super::{Reply, ok};
use crate::gate::Call;

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
}

/// Whether the process is running.
#[utoipa::path(get, path = "/healthz", responses((status = 200, description = "It is.", body = Health)))]
pub async fn healthz() -> Reply {
    ok(Health { status: "ok" })
}

/// Whether this node can reach its database, and so can give verdicts.
#[utoipa::path(get, path = "/readyz", responses((status = 200, description = "It can.", body = Health)))]
pub async fn readyz(call: Call) -> Reply {
    call.engine().verifier.ready().await?;
    ok(Health { status: "ready" })
}

#[derive(Serialize, ToSchema)]
struct JwkSet {
    keys: Vec<Jwk>,
}

/// An Ed25519 public key (RFC 8037).
#[derive(Serialize, ToSchema)]
struct Jwk {
    kty: &'static str,
    crv: &'static str,
    alg: &'static str,
    r#use: &'static str,
    kid: String,
    x: String,
}

/// The public keys that verify access tokens.
#[utoipa::path(get, path = "/jwks.json", responses((status = 200, description = "A JWK set.", body = JwkSet)))]
pub async fn jwks(call: Call) -> Reply {
    let keys = call.engine().verifier.public_signing_keys().await?.into_iter();
    // The set is that of RFC 7517 §5, and each key that of RFC 8037 §2.
    ok(JwkSet {
        keys: keys.map(|(kid, x)| Jwk { kty: "OKP", crv: "Ed25519", alg: "EdDSA", r#use: "sig", kid, x }).collect(),
    })
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RotateSigningKey {
    /// Stop accepting JWTs of the old keys at once. Their holders refresh, and stay signed in.
    #[serde(default)]
    retire_now: bool,
}

#[derive(Serialize, ToSchema)]
struct SigningKeyId {
    kid: String,
}

/// Sign with a new key from now on. Nobody is signed out.
#[utoipa::path(post, path = "/api/signing-keys/rotate", request_body = RotateSigningKey,
    responses((status = 200, description = "The new key's id.", body = SigningKeyId)))]
pub async fn rotate_signing_key(call: Call) -> Reply {
    let RotateSigningKey { retire_now } = call.json()?;
    ok(SigningKeyId { kid: call.engine().signing_keys.rotate(actor(&call)?, retire_now).await? })
}

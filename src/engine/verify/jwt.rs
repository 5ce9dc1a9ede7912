//! Reading access tokens. A JWT's signature says who its holder is; the store still says whether they have access.

use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde::{Deserialize, Serialize};

use super::identity::invalid;
use super::instance::Instance;
use crate::model::error::{Code, Error, Result};
use crate::model::role::Role;
use crate::model::time::Timestamp;

/// `{"typ":"JWT","alg":"EdDSA","kid":"latch` in base64url. It tells our JWTs from an app's without parsing.
pub const JWT_START: &str = "eyJ0eXAiOiJKV1QiLCJhbGciOiJFZERTQSIsImtpZCI6ImxhdGNo";

/// The short names are those of RFC 7519 §4.1, with times in seconds (§2). `sid` names the token family.
#[derive(Serialize, Deserialize)]
pub struct Claims {
    pub iss: String,
    pub sub: String,
    pub sid: String,
    pub preferred_username: String,
    pub role: Role,
    pub iat: i64,
    pub exp: i64,
    pub jti: String,
}

pub struct Verified {
    pub session_id: String,
    pub signing_key: String,
    pub expires_at: Timestamp,
}

pub fn read_jwt(token: &str, instance: &Instance, now: Timestamp) -> Result<Verified> {
    let id = jsonwebtoken::decode_header(token)
        .ok()
        .and_then(|header| header.kid)
        .ok_or_else(|| invalid("the JWT is malformed"))?;
    let key = instance.signing_key(&id)?;
    let public = DecodingKey::from_ed_components(&key.public_key).map_err(Error::internal)?;
    // RFC 8725 §3.1: the algorithm is ours to choose, whatever the header says.
    let mut validation = Validation::new(Algorithm::EdDSA);
    // The crate would read the system clock and allow a minute's leeway.
    validation.validate_exp = false;
    let claims = jsonwebtoken::decode::<Claims>(token, &public, &validation)
        .map_err(|_| invalid("the JWT's signature is wrong"))?
        .claims;
    let expires_at = Timestamp(claims.exp.saturating_mul(1000));
    // RFC 7519 §4.1.4: it is refused from the very time in `exp`.
    if now >= expires_at {
        return Err(Code::ExpiredToken.into());
    }
    Ok(Verified { session_id: claims.sid, signing_key: id, expires_at })
}

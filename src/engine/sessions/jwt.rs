//! Access tokens: JWTs signed with Ed25519. The signature says who; the store still says whether.

use std::time::Duration;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use data_encoding::BASE64URL_NOPAD;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::engine::server_secret::ServerSecret;
use crate::engine::verify::identity::invalid;
use crate::engine::verify::instance::Instance;
use crate::engine::write::transaction::Write;
use crate::engine::{Actor, Engine};
use crate::model::error::{Code, Error, Result};
use crate::model::record::User;
use crate::model::role::Role;
use crate::model::secret::{Secret, random_bytes, random_id};
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::feed::Change;
use crate::store::signing_keys::SigningKey;

/// `{"typ":"JWT","alg":"EdDSA","kid":"latch` in base64url. It tells our JWTs from an app's without parsing.
pub const COMMON_START: &str = "eyJ0eXAiOiJKV1QiLCJhbGciOiJFZERTQSIsImtpZCI6ImxhdGNo";

/// Far longer than the lease, to allow for clocks that differ between nodes.
const NEW_KEY_AGE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
struct Claims {
    iss: String,
    sub: String,
    sid: String,
    preferred_username: String,
    role: Role,
    iat: i64,
    exp: i64,
    jti: String,
}

pub struct Verified {
    pub session_id: String,
    pub signing_key: String,
    pub expires_at: Timestamp,
}

pub fn new_signing_key(secret: &ServerSecret) -> Result<SigningKey> {
    let (id, seed) = (random_id("latch"), Zeroizing::new(random_bytes::<32>()));
    let pair = Ed25519KeyPair::from_seed_unchecked(&*seed).map_err(Error::internal)?;
    Ok(SigningKey {
        public_key: BASE64URL_NOPAD.encode(pair.public_key().as_ref()),
        sealed_seed: secret.seal(&id, &*seed)?,
        id,
        retires_at: None,
    })
}

impl Write<'_> {
    pub async fn sign_jwt(&mut self, user: &User, session_id: &str) -> Result<Secret> {
        let (jwt, key_is_new) = self.engine.sign_jwt(&mut self.tx, user, session_id, self.now).await?;
        if key_is_new {
            self.wait_for_every_process();
        }
        Ok(jwt)
    }
}

impl Engine {
    /// Also returns whether the lease has to be waited out before the JWT is handed over.
    pub(in crate::engine) async fn sign_jwt(
        &self,
        db: &mut Db,
        user: &User,
        session_id: &str,
        now: Timestamp,
    ) -> Result<(Secret, bool)> {
        let settings = &self.settings;
        let keys = db.signing_keys().await?;
        // Just after a rotation, a process that has not yet heard of the new key would refuse its JWTs.
        let key_is_new = keys.len() > 1 && db.has_signing_key_made_after(now - NEW_KEY_AGE).await?;
        let key =
            keys.into_iter().find(|key| key.retires_at.is_none()).ok_or_else(|| Error::internal("no signing key"))?;
        let pair = Ed25519KeyPair::from_seed_unchecked(&self.secret.unseal(&key.id, &key.sealed_seed)?)
            .map_err(Error::internal)?;
        let claims = Claims {
            iss: settings.public_url.as_ref().map_or_else(|| "doorlatch".into(), ToString::to_string),
            sub: user.id.clone(),
            sid: session_id.to_owned(),
            preferred_username: user.username.clone(),
            role: if self.must_enrol(user) { Role::None } else { user.role },
            iat: now.seconds(),
            exp: (now + settings.access_ttl).seconds(),
            jti: BASE64URL_NOPAD.encode(&random_bytes::<9>()),
        };
        let mut header = Header::new(Algorithm::EdDSA);
        header.kid = Some(key.id);
        let private = EncodingKey::from_ed_der(pair.to_pkcs8v1().map_err(Error::internal)?.as_ref());
        jsonwebtoken::encode(&header, &claims, &private)
            .map(|jwt| (Secret::new(jwt), key_is_new))
            .map_err(Error::internal)
    }
}

impl Instance {
    fn signing_key(&self, id: &str) -> Result<&SigningKey> {
        self.signing_keys.iter().find(|key| key.id == id).ok_or_else(|| invalid("the JWT's signing key is unknown"))
    }
}

impl Engine {
    pub(in crate::engine) fn read_jwt(&self, token: &str) -> Result<Verified> {
        let id = jsonwebtoken::decode_header(token)
            .ok()
            .and_then(|header| header.kid)
            .ok_or_else(|| invalid("the JWT is malformed"))?;
        let instance = self.instance.load();
        let key = instance.signing_key(&id)?;
        let public = DecodingKey::from_ed_components(&key.public_key).map_err(Error::internal)?;
        let mut validation = Validation::new(Algorithm::EdDSA);
        // The crate would read the system clock and allow a minute's leeway.
        validation.validate_exp = false;
        let claims = jsonwebtoken::decode::<Claims>(token, &public, &validation)
            .map_err(|_| invalid("the JWT's signature is wrong"))?
            .claims;
        let expires_at = Timestamp(claims.exp.saturating_mul(1000));
        if self.now() >= expires_at {
            return Err(Code::ExpiredToken.into());
        }
        Ok(Verified { session_id: claims.sid, signing_key: id, expires_at })
    }

    pub(in crate::engine) fn signing_key_retirement(&self, id: &str) -> Result<Timestamp> {
        Ok(self.instance.load().signing_key(id)?.retires_at.unwrap_or(Timestamp::NEVER))
    }

    /// The id and the base64url public key of each key whose JWTs may still be live.
    pub async fn public_signing_keys(&self) -> Result<Vec<(String, String)>> {
        self.lease.hold().await?;
        let (instance, now) = (self.instance.load(), self.now());
        let live = instance.signing_keys.iter().filter(|key| key.retires_at.is_none_or(|end| now < end));
        Ok(live.map(|key| (key.id.clone(), key.public_key.clone())).collect())
    }

    /// Returns the new key's id. With `retire_now`, live JWTs stop working and their holders must refresh.
    pub async fn rotate_signing_key(&self, actor: &Actor, retire_now: bool) -> Result<String> {
        let mut write = self.begin(actor).await?;
        write.actor.require(Role::Admin)?;
        write.require_recent_password().await?;
        let key = new_signing_key(&self.secret)?;
        // The longer of the two, because the CLI may not know that the server issues long-lived JWTs.
        let overlap = self.settings.access_ttl.max(self.settings.refresh_ttl);
        write.tx.replace_signing_key(&key, write.now, if retire_now { write.now } else { write.now + overlap }).await?;
        write.audit("signing_key.rotate", &key.id, if retire_now { "old keys retired at once" } else { "" }).await?;
        write.announce(Change::Everything).await?;
        write.commit().await.map(|()| key.id)
    }
}

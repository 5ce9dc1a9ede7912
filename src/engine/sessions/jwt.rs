//! Signing access tokens, which are JWTs signed with Ed25519 (RFC 8037 §3.1), and replacing the key that signs them.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use data_encoding::BASE64URL_NOPAD;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use zeroize::Zeroizing;

use crate::engine::context::Context;
use crate::engine::server_secret::ServerSecret;
use crate::engine::verify::Claims;
use crate::engine::write::{Actor, Database};
use crate::model::error::{Error, Result};
use crate::model::record::User;
use crate::model::role::Role;
use crate::model::secret::{Secret, random_bytes, random_id};
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::feed::Change;
use crate::store::signing_keys::SigningKey;

/// Far longer than the lease, to allow for clocks that differ between nodes.
const NEW_KEY_AGE: Duration = Duration::from_secs(5);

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

/// Also returns whether the lease has to be waited out before the JWT is handed over.
pub(super) async fn sign_jwt(
    context: &Context,
    db: &mut Db,
    user: &User,
    session_id: &str,
    now: Timestamp,
) -> Result<(Secret, bool)> {
    let settings = &context.settings;
    settings.require_vouched_for(user, now)?;
    let keys = db.signing_keys().await?;
    // Just after a rotation, a process that has not yet heard of the new key would refuse its JWTs.
    let key_is_new = keys.len() > 1 && db.has_signing_key_made_after(now - NEW_KEY_AGE).await?;
    let key = keys.into_iter().find(|key| key.retires_at.is_none()).ok_or_else(|| Error::internal("no signing key"))?;
    let pair = Ed25519KeyPair::from_seed_unchecked(&context.secret.unseal(&key.id, &key.sealed_seed)?)
        .map_err(Error::internal)?;
    let claims = Claims {
        iss: settings.public_url.as_ref().map_or_else(|| "doorlatch".into(), ToString::to_string),
        sub: user.id.clone(),
        sid: session_id.to_owned(),
        preferred_username: user.username.clone(),
        role: if settings.must_enrol(user) { Role::None } else { user.role },
        iat: now.seconds(),
        exp: (now + settings.access_ttl).seconds(),
        jti: BASE64URL_NOPAD.encode(&random_bytes::<9>()),
    };
    let mut header = Header::new(Algorithm::EdDSA);
    // RFC 7515 §4.1.4: `kid` tells a reader which key to use while an old one is still live.
    header.kid = Some(key.id);
    let private = EncodingKey::from_ed_der(pair.to_pkcs8v1().map_err(Error::internal)?.as_ref());
    jsonwebtoken::encode(&header, &claims, &private).map(|jwt| (Secret::new(jwt), key_is_new)).map_err(Error::internal)
}

pub struct SigningKeys {
    database: Arc<Database>,
}

impl SigningKeys {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    /// Returns the new key's id. With `retire_now`, live JWTs stop working and their holders must refresh.
    pub async fn rotate(&self, actor: &Actor, retire_now: bool) -> Result<String> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::Admin)?;
        write.require_recent_password().await?;
        let key = new_signing_key(&write.context.secret)?;
        // The longer of the two, because the CLI may not know that the server issues long-lived JWTs.
        let overlap = write.context.settings.access_ttl.max(write.context.settings.refresh_ttl);
        let retire_at = if retire_now { write.now } else { write.now + overlap };
        write.tx.replace_signing_key(&key, write.now, retire_at).await?;
        write.tx.retire_id_token_keys(retire_at).await?;
        write.audit("signing_key.rotate", &key.id, if retire_now { "old keys retired at once" } else { "" }).await?;
        write.announce(Change::Everything).await?;
        write.commit().await.map(|()| key.id)
    }
}

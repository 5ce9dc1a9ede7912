//! What a client is told about its user, and the RS256 ID tokens that say it (OpenID Connect Core §2).

use std::sync::Arc;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use data_encoding::BASE64URL_NOPAD;
use serde_json::{Map, Value, json};
use tokio::sync::Mutex;

use crate::engine::context::Context;
use crate::engine::limits::unless_abandoned;
use crate::engine::verify::Identity;
use crate::engine::write::{Actor, Database};
use crate::model::error::{Code, Error, Result};
use crate::model::oauth::{OauthClient, Scopes, Terms};
use crate::model::record::Session;
use crate::model::secret::{Secret, random_id};
use crate::store::oauth::IdTokenKey;

/// An email counts as verified, since only an admin can set one, or a provider that has verified it.
pub fn claims_of(client: &OauthClient, identity: &Identity) -> Map<String, Value> {
    let may_see_email = identity.grant().is_some_and(|grant| grant.terms.scopes.contains(Scopes::EMAIL));
    let email = identity.email().filter(|_| may_see_email);
    let claims = [
        ("sub", json!(identity.user_id())),
        ("preferred_username", json!(identity.name())),
        ("name", json!(identity.name())),
        ("role", json!(client.role_of(&identity.roles))),
        ("groups", identity.roles.memberships().collect()),
        ("email", json!(email)),
        ("email_verified", json!(email.map(|_| true))),
    ];
    claims.into_iter().filter(|(_, value)| !value.is_null()).map(|(name, value)| (name.to_owned(), value)).collect()
}

fn new_key(context: &Context) -> Result<IdTokenKey> {
    let (id, pair) = (random_id("rsa"), KeyPair::generate(KeySize::Rsa2048).map_err(Error::internal)?);
    let PublicKeyComponents::<Vec<u8>> { n, e } = pair.public_key().into();
    let [n, e] = [n, e].map(|number| BASE64URL_NOPAD.encode(&number));
    Ok(IdTokenKey {
        public_key: json!({ "kty": "RSA", "use": "sig", "alg": "RS256", "kid": id, "n": n, "e": e }).to_string(),
        sealed_key: context.secret.seal(&id, pair.as_der().map_err(Error::internal)?.as_ref())?,
        id,
        retires_at: None,
    })
}

pub struct Signer {
    context: Arc<Context>,
    key: IdTokenKey,
}

impl Signer {
    pub fn sign(
        &self,
        client: &OauthClient,
        identity: &Identity,
        session: &Session,
        access_token: &Secret,
        nonce: Option<String>,
    ) -> Result<Secret> {
        let (grant, mut claims) = (identity.grant().ok_or(Code::InvalidGrant)?, claims_of(client, identity));
        let about_token = [
            ("iss", json!(grant.terms.issuer)),
            ("aud", json!(client.id)),
            ("iat", json!(self.context.now().seconds())),
            ("exp", json!(identity.expires_at.seconds())),
            ("auth_time", json!(session.proved_at.seconds())),
            ("sid", json!(grant.browser_session_id)),
            // Core §3.1.3.6.
            ("at_hash", json!(BASE64URL_NOPAD.encode(access_token.digest().0.split_at(16).0))),
        ];
        let about_token = about_token.into_iter().chain(nonce.map(|nonce| ("nonce", nonce.into())));
        claims.extend(about_token.map(|(name, value)| (name.to_owned(), value)));
        let header = json!({ "alg": "RS256", "typ": "JWT", "kid": self.key.id });
        let signed = [header, claims.into()].map(|part| BASE64URL_NOPAD.encode(part.to_string().as_bytes())).join(".");
        let pair = KeyPair::from_pkcs8(&self.context.secret.unseal(&self.key.id, &self.key.sealed_key)?)
            .map_err(Error::internal)?;
        let mut signature = vec![0; pair.public_modulus_len()];
        pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature)
            .map_err(Error::internal)?;
        Ok(Secret::new(format!("{signed}.{}", BASE64URL_NOPAD.encode(&signature))))
    }
}

pub struct IdTokens {
    database: Arc<Database>,
    making: Mutex<()>,
}

fn signs(key: &IdTokenKey) -> bool {
    key.retires_at.is_none()
}

impl IdTokens {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone(), making: Mutex::default() }
    }

    /// One of them signs. It is made when it is first needed, which takes a moment that most servers never spend.
    async fn keys(&self) -> Result<Vec<IdTokenKey>> {
        let stored = async || self.database.read().await?.id_token_keys(self.database.now()).await;
        let keys = stored().await?;
        if keys.iter().any(signs) {
            return Ok(keys);
        }
        let _making = unless_abandoned(self.making.lock()).await?;
        if !stored().await?.iter().any(signs) {
            let context = self.database.context.clone();
            let key = tokio::task::spawn_blocking(move || new_key(&context)).await.map_err(Error::internal)??;
            let mut write = self.database.begin(&Actor::server()).await?;
            // Another node may have been quicker.
            if !write.tx.id_token_keys(write.now).await?.iter().any(signs) {
                write.tx.insert_id_token_key(&key, write.now).await?;
            }
            write.commit().await?;
        }
        stored().await
    }

    /// A JWK set.
    pub async fn public_keys(&self) -> Result<Value> {
        let keys = self.keys().await?.into_iter().map(|key| serde_json::from_str(&key.public_key));
        Ok(json!({ "keys": keys.collect::<Result<Vec<Value>, _>>().map_err(Error::internal)? }))
    }

    /// `None` where the terms ask for no ID token.
    pub(super) async fn signer_for(&self, terms: &Terms) -> Result<Option<Signer>> {
        if !terms.scopes.contains(Scopes::OPENID) {
            return Ok(None);
        }
        let key =
            self.keys().await?.into_iter().find(signs).ok_or_else(|| Code::Busy.because("the key was just rotated"))?;
        Ok(Some(Signer { context: self.database.context.clone(), key }))
    }
}

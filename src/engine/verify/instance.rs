//! Facts about the whole installation, held in memory so that checks need no SQL.

use crate::engine::Engine;
use crate::engine::server_secret::{self, Purpose, ServerSecret};
use crate::engine::sessions::jwt;
use crate::model::error::{Error, Result};
use crate::model::secret::{Digest, Secret, random_id};
use crate::model::settings::Settings;
use crate::model::time::Timestamp;
use crate::store::feed::Change;
use crate::store::meta::Fact;
use crate::store::signing_keys::SigningKey;
use crate::store::{Db, Store};

/// The owner under which [`Fact::ImportedHmacKeys`] is sealed.
pub const IMPORTED_HMAC_KEYS: &str = "imported HMAC keys";

/// Read again whenever the feed says [`Change::Everything`].
#[derive(Default)]
pub struct Instance {
    pub setup_required: bool,
    pub has_chosen_keys: bool,
    pub imported_hmac_keys: Vec<Secret>,
    pub signing_keys: Vec<SigningKey>,
}

impl Engine {
    pub(in crate::engine) async fn load_instance(&self, db: &mut Db) -> Result<Instance> {
        let imported_hmac_keys = match db.fact(Fact::ImportedHmacKeys).await? {
            Some(sealed) => {
                serde_json::from_slice(&self.secret.unseal(IMPORTED_HMAC_KEYS, &sealed)?).map_err(Error::internal)?
            }
            None => Vec::new(),
        };
        Ok(Instance {
            setup_required: db.first_owner().await?.is_none(),
            has_chosen_keys: db.fact(Fact::ChosenKeys).await?.is_some(),
            imported_hmac_keys,
            signing_keys: db.signing_keys().await?,
        })
    }
}

/// Ties a new database to the server secret, or checks that an existing one was tied to this secret.
pub async fn claim(store: &Store, settings: &Settings, now: Timestamp) -> Result<(ServerSecret, String)> {
    if let Some(claimed) = check(&mut store.read().await?, settings).await? {
        return Ok(claimed);
    }
    let mut tx = store.write().await?;
    if let Some(claimed) = check(&mut tx, settings).await? {
        return Ok(claimed);
    }
    let secret = ServerSecret::find(settings)?.map_or_else(|| ServerSecret::create(settings), Ok)?;
    let id = random_id("inst");
    tx.set_fact(Fact::InstanceId, &id).await?;
    tx.set_fact(Fact::SecretCheck, &secret.mac(Purpose::Check, &id).to_hex()).await?;
    tx.replace_signing_key(&jwt::new_signing_key(&secret)?, now, now).await?;
    tx.append_change(&Change::Everything, now).await?;
    tx.commit().await?;
    Ok((secret, id))
}

async fn check(db: &mut Db, settings: &Settings) -> Result<Option<(ServerSecret, String)>> {
    let Some(id) = db.fact(Fact::InstanceId).await? else { return Ok(None) };
    let expected = db.fact(Fact::SecretCheck).await?.and_then(|hex| Digest::from_hex(&hex));
    let path = server_secret::file_path(settings);
    let problem = match ServerSecret::find(settings)? {
        Some(secret) if expected.is_some_and(|expected| expected.matches(&secret.mac(Purpose::Check, &id))) => {
            return Ok(Some((secret, id)));
        }
        Some(_) if settings.secret.is_some() => {
            "the server secret in DOORLATCH_SECRET is not the one this database was made with".into()
        }
        Some(_) => format!("the server secret in {} is not the one this database was made with", path.display()),
        None => format!("this database was made with a server secret, and {} is missing", path.display()),
    };
    Err(Error::config(format!(
        "{problem}. Copy the file `secret` from the first data folder, or set DOORLATCH_SECRET to its content"
    )))
}

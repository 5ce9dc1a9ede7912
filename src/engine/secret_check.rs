//! Ties a database to one server secret, so that a start with another fails instead of locking everyone out.

use super::server_secret;
use super::server_secret::{Purpose, ServerSecret};
use super::sessions::new_signing_key;
use crate::model::error::{Error, Result};
use crate::model::secret::{Digest, random_id};
use crate::model::settings::Settings;
use crate::model::time::Timestamp;
use crate::store::feed::Change;
use crate::store::meta::Fact;
use crate::store::{Db, Store};

/// Ties a new database to the server secret, or checks that an existing one was tied to this secret.
pub async fn tie_or_check(store: &Store, settings: &Settings, now: Timestamp) -> Result<(ServerSecret, String)> {
    if let Some(tied) = check(&mut store.read().await?, settings).await? {
        return Ok(tied);
    }
    let mut tx = store.write().await?;
    if let Some(tied) = check(&mut tx, settings).await? {
        return Ok(tied);
    }
    let secret = ServerSecret::find(settings)?.map_or_else(|| ServerSecret::create(settings), Ok)?;
    let id = random_id("inst");
    tx.set_fact(Fact::InstanceId, &id).await?;
    tx.set_fact(Fact::SecretCheck, &secret.mac(Purpose::Check, &id).to_hex()).await?;
    tx.replace_signing_key(&new_signing_key(&secret)?, now, now).await?;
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

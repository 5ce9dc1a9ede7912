//! Ties a database to one server secret, so that a start with another fails instead of locking everyone out.

use super::server_secret::{ServerSecret, Tie, file};
use super::sessions::new_signing_key;
use crate::model::error::{Error, Result};
use crate::model::secret::random_id;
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
    let secret = file::find(settings)?.map_or_else(|| file::create(settings), Ok)?;
    let id = random_id("inst");
    tx.set_fact(Fact::InstanceId, &id).await?;
    tx.set_fact(Fact::SecretCheck, &secret.tie(&id).check).await?;
    tx.replace_signing_key(&new_signing_key(&secret)?, now, now).await?;
    tx.append_change(&Change::Everything, now).await?;
    tx.commit().await?;
    Ok((secret, id))
}

async fn check(db: &mut Db, settings: &Settings) -> Result<Option<(ServerSecret, String)>> {
    let Some(tie) = Tie::of(db).await? else { return Ok(None) };
    let wrong = match file::find_for(settings, &tie)? {
        Some(secret) if secret.fits(&tie) => return Ok(Some((secret.with_earlier(db).await?, tie.instance_id))),
        other => other,
    };
    let path = file::path(settings);
    let (how, advice) = match db.fact(Fact::EarlierSecrets).await? {
        Some(_) => ("last rotated to", "Use the file that `doorlatch secret rotate` named"),
        None => ("made with", "Use the secret of its first start, by default the file `secret` in that data folder"),
    };
    let problem = match wrong {
        Some(_) if settings.secret.is_some() => {
            format!(
                "the server secret in the setting `secret`, DOORLATCH_SECRET_FILE or DOORLATCH_SECRET is not the one this database was {how}"
            )
        }
        Some(_) => format!("the server secret in {} is not the one this database was {how}", path.display()),
        None => format!("this database was made with a server secret, and {} is missing", path.display()),
    };
    Err(Error::config(match file::kept_copy(settings, &tie) {
        Some(copy) => {
            format!("{problem}. The right one is in {}, so another database was rotated since", copy.display())
        }
        None => format!("{problem}. {advice}; copy it into this data folder, or name it in DOORLATCH_SECRET_FILE"),
    }))
}

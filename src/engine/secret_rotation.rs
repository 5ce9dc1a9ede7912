//! Replacing the server secret, in one transaction.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use crate::engine::server_secret::{ServerSecret, file};
use crate::engine::verify::IMPORTED_HMAC_KEYS;
use crate::engine::write::{Actor, Database};
use crate::model::error::{Error, Result};
use crate::model::settings::Settings;
use crate::store::feed::Change;
use crate::store::meta::Fact;

pub struct SecretRotation {
    database: Arc<Database>,
}

#[derive(Serialize)]
pub struct Rotated {
    /// Where the new secret is.
    pub secret_file: PathBuf,
    /// The copy of the old one. There is none if the data folder did not hold it.
    pub old_secret_file: Option<PathBuf>,
}

/// A link leads to a file that something else looks after, such as a container's secrets.
fn is_ours_to_replace(settings: &Settings) -> bool {
    settings.secret.is_none() && !file::path(settings).is_symlink()
}

impl SecretRotation {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    /// To the secret in the `given` file, or else to a random one. After it, this engine can do nothing more.
    pub async fn rotate(&self, actor: &Actor, given: Option<&Path>) -> Result<Rotated> {
        let context = &self.database.context;
        let (settings, old, id) = (&context.settings, &context.secret, &context.instance_id);
        let keeps_file = is_ours_to_replace(settings);
        let new = match given {
            Some(path) => {
                file::read(path)?.ok_or_else(|| Error::config(format!("there is no file {}", path.display())))?
            }
            None if keeps_file => ServerSecret::random(),
            None => {
                return Err(Error::config(
                    "the server secret comes from a setting or a link, which Doorlatch cannot change. Make a new one \
                     with `(umask 077; openssl rand -hex 32 > new-secret)`, and pass --new-secret-file new-secret",
                ));
            }
        };
        let used_before = || Error::config("that secret is in use, or has been before; make a new one");
        let (new, earlier) = new.following(old)?.ok_or_else(used_before)?;
        let (tie, reseal) = (new.tie(id), |owner: &str, sealed: &str| new.seal(owner, &old.unseal(owner, sealed)?));

        let mut write = self.database.begin(actor).await?;
        let date = write.now.format("%Y-%m-%d");
        let old_secret_file =
            keeps_file.then(|| file::prepare_rotation(settings, [old, &new], id, &date)).transpose()?;
        write.tx.reseal_all(reseal).await?;
        write.tx.wrap_all_digests(|digest| new.wrap(digest)).await?;
        if let Some(sealed) = write.tx.fact(Fact::ImportedHmacKeys).await? {
            write.tx.set_fact(Fact::ImportedHmacKeys, &reseal(IMPORTED_HMAC_KEYS, &sealed)?).await?;
        }
        write.tx.set_fact(Fact::EarlierSecrets, &earlier).await?;
        write.tx.set_fact(Fact::SecretCheck, &tie.check).await?;
        write.audit("secret.rotate", "", "").await?;
        write.announce(Change::Everything).await?;
        write.commit().await?;
        if keeps_file {
            file::put_in_place(settings, &tie)?;
        }
        let secret_file = given.filter(|_| !keeps_file).map_or_else(|| file::path(settings), Path::to_owned);
        Ok(Rotated { secret_file, old_secret_file })
    }
}

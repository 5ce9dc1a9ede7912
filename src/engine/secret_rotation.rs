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

/// The shell must refuse to overwrite the file: after a rotation it may be the only copy of the secret.
const MAKE_ONE: &str = "Make a new one with `(umask 077; set -C; openssl rand -hex 32 > new-secret)`, \
                        and pass --new-secret-file new-secret";

/// Why the secret's own place cannot take the new one, if it cannot.
fn obstacle(settings: &Settings, old: &ServerSecret, instance_id: &str) -> Option<String> {
    // A link leads to a file that something else looks after, such as a container's secrets.
    if settings.secret.is_some() || file::path(settings).is_symlink() {
        return Some("the server secret comes from a setting or a link, which Doorlatch cannot change".into());
    }
    file::try_replacing(settings, old, instance_id).err().map(|error| error.to_string())
}

impl SecretRotation {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    /// To the secret in the `given` file, or else to a random one. After it, this engine can do nothing more.
    pub async fn rotate(&self, actor: &Actor, given: Option<&Path>) -> Result<Rotated> {
        let context = &self.database.context;
        let (settings, old, id) = (&context.settings, &context.secret, &context.instance_id);
        let mut write = self.database.begin(actor).await?;
        let obstacle = obstacle(settings, old, id);
        let new = match (given, &obstacle) {
            (Some(path), _) => {
                file::read(path)?.ok_or_else(|| Error::config(format!("there is no file {}", path.display())))?
            }
            (None, None) => ServerSecret::random(),
            (None, Some(why)) => return Err(Error::config(format!("{why}. Nothing was changed. {MAKE_ONE}"))),
        };
        let used_before = || Error::config("that secret is in use, or has been before; make a new one");
        let (new, earlier) = new.following(old)?.ok_or_else(used_before)?;
        let (tie, reseal) = (new.tie(id), |owner: &str, sealed: &str| new.seal(owner, &old.unseal(owner, sealed)?));

        let date = write.now.format("%Y-%m-%d");
        let files = obstacle.is_none().then(|| file::prepare_rotation(settings, [old, &new], id, &date)).transpose()?;
        write.tx.reseal_all(reseal).await?;
        write.tx.wrap_all_digests(|digest| new.wrap(digest)).await?;
        if let Some(sealed) = write.tx.fact(Fact::ImportedHmacKeys).await? {
            write.tx.set_fact(Fact::ImportedHmacKeys, &reseal(IMPORTED_HMAC_KEYS, &sealed)?).await?;
        }
        write.tx.set_fact(Fact::EarlierSecrets, &earlier).await?;
        write.tx.set_fact(Fact::SecretCheck, &tie.check).await?;
        write.audit("secret.rotate", "", "").await?;
        write.announce(Change::Everything).await?;
        write.commit().await.map_err(|error| {
            let doubt =
                "so the rotation may or may not have happened; keep both secrets until a command works with one";
            Error::config(format!("the database did not confirm ({}), {doubt}", error.cause()))
        })?;
        let Some([old_copy, waiting]) = files else {
            return Ok(Rotated { secret_file: given.map(Path::to_owned).unwrap_or_default(), old_secret_file: None });
        };
        // If it cannot be moved, every start still finds it where it is.
        let secret_file = file::put_in_place(settings, &tie).map_or(waiting, |()| file::path(settings));
        Ok(Rotated { secret_file, old_secret_file: Some(old_copy) })
    }
}

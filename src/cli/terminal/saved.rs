//! The tokens of each site, in a file that only its user can read.
//!
//! It is replaced whole, so reading needs no lock. A change takes one, so that no two processes spend one refresh token.

use std::collections::BTreeMap;
use std::fs::{DirBuilder, File};
use std::io::{ErrorKind, Write};
use std::ops::Deref;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

use super::remote::{Place, Tokens};
use crate::model::error::{Error, Result};
use crate::model::host::Origin;
use crate::model::secret::Secret;
use crate::model::text;
use crate::model::time::Timestamp;
use crate::store::private_files::create_private_file;

#[derive(Serialize, Deserialize)]
pub struct Login {
    #[serde(flatten)]
    pub place: Place,
    #[serde(serialize_with = "exposed")]
    pub access_token: Secret,
    #[serde(serialize_with = "exposed")]
    pub refresh_token: Secret,
    /// In milliseconds, by this machine's clock.
    renew_at: i64,
}

fn exposed<S: Serializer>(secret: &Secret, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(secret.expose())
}

impl Login {
    /// A token that is printed has at least half of its life left, for the command that is about to use it.
    pub fn new(place: Place, Tokens { access_token, refresh_token, expires_in }: Tokens, now: Timestamp) -> Self {
        Self { place, access_token, refresh_token, renew_at: (now + Duration::from_secs(expires_in.into()) / 2).0 }
    }

    pub fn is_fresh(&self, now: Timestamp) -> bool {
        now.0 < self.renew_at
    }
}

pub struct Store {
    file: PathBuf,
}

fn failed<E: Into<crate::model::error::AnySource>>(doing: &str, path: &Path) -> impl FnOnce(E) -> Error + use<E> {
    let what = format!("cannot {doing} {}", path.display());
    move |cause| Error::config_from(what, cause)
}

impl Store {
    /// The XDG Base Directory Specification has a relative path ignored.
    pub fn find() -> Result<Self> {
        let absolute = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        let folder = absolute("XDG_CONFIG_HOME").or_else(|| Some(absolute("HOME")?.join(".config")));
        let folder =
            folder.ok_or_else(|| Error::config("there is no place for the tokens; set HOME or XDG_CONFIG_HOME"))?;
        Ok(Self { file: folder.join("doorlatch/tokens.json") })
    }

    /// The parser's own message could quote a token.
    fn damaged(&self) -> Error {
        Error::config(format!("{} is damaged; mend or delete it, and run `doorlatch login` again", self.file.display()))
    }

    /// Other sites' entries are kept as they are, even if this release cannot read them.
    fn read(&self) -> Result<BTreeMap<String, Value>> {
        let text = match std::fs::read(&self.file) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => String::new(),
            read => text::decode(&read.map_err(failed("read", &self.file))?).map_err(|_| self.damaged())?,
        };
        if text.trim().is_empty() {
            Ok(BTreeMap::new())
        } else {
            serde_json::from_str(&text).map_err(|_| self.damaged())
        }
    }

    pub fn get(&self, site: &Origin) -> Result<Option<Login>> {
        self.read()?.remove(&site.to_string()).map(serde_json::from_value).transpose().map_err(|_| self.damaged())
    }

    /// Waits for any other process that holds it.
    pub fn lock(&self) -> Result<Locked<'_>> {
        let (path, folder) = (self.file.with_extension("lock"), self.file.parent().unwrap_or(&self.file));
        DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(failed("create", folder))?;
        let lock = File::options().create(true).append(true).mode(0o600).open(&path);
        let lock = lock.and_then(|lock| lock.lock().map(|()| lock)).map_err(failed("lock", &path))?;
        Ok(Locked { store: self, _lock: lock })
    }
}

pub struct Locked<'s> {
    store: &'s Store,
    _lock: File,
}

impl Deref for Locked<'_> {
    type Target = Store;

    fn deref(&self) -> &Store {
        self.store
    }
}

impl Locked<'_> {
    /// Returns what was there.
    pub fn replace(&self, site: &Origin, login: Option<&Login>) -> Result<Option<Login>> {
        let (before, mut all) = (self.get(site)?, self.read()?);
        match login {
            Some(login) => all.insert(site.to_string(), serde_json::to_value(login).map_err(Error::internal)?),
            None => all.remove(&site.to_string()),
        };
        let (draft, text) =
            (self.file.with_extension("new"), serde_json::to_vec_pretty(&all).map_err(Error::internal)?);
        // A process that was killed may have left one.
        let _ = std::fs::remove_file(&draft);
        let written =
            create_private_file(&draft).and_then(|mut file| file.write_all(&text).and_then(|()| file.sync_all()));
        written.and_then(|()| std::fs::rename(&draft, &self.file)).map_err(failed("write", &self.file))?;
        Ok(before)
    }
}

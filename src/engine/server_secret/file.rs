//! Where the server secret is kept: in the `secret` setting, or else in a file in the data folder.
//!
//! A rotation has to change both that file and the database. So the new secret first goes into a file that is named
//! after its check, and the commit of that check decides which of the two files counts.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::{ServerSecret, Tie};
use crate::model::error::{AnySource, Error, Result};
use crate::model::secret::{Digest, random_id};
use crate::model::settings::Settings;
use crate::model::text;
use crate::store::private_files::{create_private_file, create_private_folder, folder_of};

const NEW: &str = "secret.new-";
const OLD: &str = "secret.until-";

pub fn path(settings: &Settings) -> PathBuf {
    settings.data_dir.join("secret")
}

/// Tells secrets apart, and says nothing of them.
fn mark(tie: &Tie) -> String {
    Digest::of(&tie.check).to_hex().chars().take(12).collect()
}

fn path_of_new(settings: &Settings, tie: &Tie) -> PathBuf {
    settings.data_dir.join(format!("{NEW}{}", mark(tie)))
}

fn parse(hex: &str) -> Result<ServerSecret, AnySource> {
    Ok(ServerSecret::of(Digest::from_hex(hex.trim()).ok_or("it is not 64 hex characters")?.0))
}

fn decode(bytes: Vec<u8>) -> Result<ServerSecret, AnySource> {
    parse(&Zeroizing::new(text::decode(&Zeroizing::new(bytes))?))
}

/// `None` if there is no such file.
pub fn read(path: &Path) -> Result<Option<ServerSecret>> {
    let secret = match std::fs::read(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
        bytes => bytes.map_err(AnySource::from).and_then(decode),
    };
    secret
        .map(Some)
        .map_err(|cause| Error::config_from(format!("cannot read the server secret {}", path.display()), cause))
}

pub fn find(settings: &Settings) -> Result<Option<ServerSecret>> {
    match &settings.secret {
        Some(hex) => parse(hex.expose()).map(Some).map_err(|cause| Error::config_from("secret", cause)),
        None => read(&path(settings)),
    }
}

/// As [`find`], after finishing a rotation to this tie that was cut short.
pub fn find_for(settings: &Settings, tie: &Tie) -> Result<Option<ServerSecret>> {
    let new = path_of_new(settings, tie);
    match settings.secret.is_none().then(|| read(&new)).transpose()?.flatten().filter(|secret| secret.fits(tie)) {
        Some(secret) => {
            // If this fails, the next start finds it in the same place.
            let _ = put_in_place(settings, tie);
            Ok(Some(secret))
        }
        None => find(settings),
    }
}

/// Makes the secret file. If another process makes it first, that one's secret is used.
pub fn create(settings: &Settings) -> Result<ServerSecret> {
    create_private_folder(&settings.data_dir)?;
    let (path, draft) = (path(settings), settings.data_dir.join(random_id("secret")));
    let written = write(&draft, &ServerSecret::random()).and_then(|()| link_unless_there(&draft, &path));
    let _ = std::fs::remove_file(&draft);
    written.and_then(|()| sync_folder_of(&path)).map_err(cannot_write(&path))?;
    find(settings)?.ok_or_else(|| Error::config(format!("the server secret {} vanished", path.display())))
}

fn cannot_write(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::config_from(format!("cannot write the server secret {}", path.display()), cause)
}

fn write(path: &Path, secret: &ServerSecret) -> io::Result<()> {
    let mut file = create_private_file(path)?;
    writeln!(file, "{}", *Zeroizing::new(Digest(*secret.current).to_hex()))?;
    file.sync_all()
}

fn sync_folder_of(path: &Path) -> io::Result<()> {
    std::fs::File::open(folder_of(path))?.sync_all()
}

/// The file appears whole or not at all, and never replaces one that is there.
fn link_unless_there(draft: &Path, path: &Path) -> io::Result<()> {
    match std::fs::hard_link(draft, path) {
        Err(_) if path.exists() => Ok(()),
        // Some network and container mounts have no hard links.
        Err(_) => std::fs::rename(draft, path),
        linked => linked,
    }
}

/// Once the database has this tie. Another process may have got there first.
pub fn put_in_place(settings: &Settings, tie: &Tie) -> Result<()> {
    let path = path(settings);
    match std::fs::rename(path_of_new(settings, tie), &path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
        renamed => renamed.and_then(|()| sync_folder_of(&path)).map_err(cannot_write(&path)),
    }
}

/// Replaces the file with a copy of itself. That fails where a rotation's last step would, as on a file that is mounted.
/// The caller holds the write lock, so any new secret that lies there, and is not the database's, was never committed.
#[cfg(feature = "cli")]
pub fn try_replacing(settings: &Settings, secret: &ServerSecret, instance_id: &str) -> Result<()> {
    put_in_place(settings, &secret.tie(instance_id))?;
    for left_over in files_named(settings, NEW) {
        std::fs::remove_file(&left_over).map_err(cannot_write(&left_over))?;
    }
    replace(&path(settings), secret)
}

#[cfg(feature = "cli")]
fn replace(path: &Path, secret: &ServerSecret) -> Result<()> {
    let draft = path.with_file_name(format!("{NEW}part"));
    let written = write(&draft, secret).and_then(|()| std::fs::rename(&draft, path));
    let _ = std::fs::remove_file(&draft);
    written.and_then(|()| sync_folder_of(path)).map_err(cannot_write(path))
}

/// Writes a copy of the old secret for older backups, and the new one beside the file. Returns the paths of both.
#[cfg(feature = "cli")]
pub fn prepare_rotation(
    settings: &Settings,
    [old, new]: [&ServerSecret; 2],
    instance_id: &str,
    date: &str,
) -> Result<[PathBuf; 2]> {
    let copy = settings.data_dir.join(format!("{OLD}{date}-{}", mark(&old.tie(instance_id))));
    let waiting = path_of_new(settings, &new.tie(instance_id));
    replace(&copy, old).and_then(|()| replace(&waiting, new)).map(|()| [copy, waiting])
}

fn files_named(settings: &Settings, start: &str) -> impl Iterator<Item = PathBuf> {
    let entries = std::fs::read_dir(&settings.data_dir).into_iter().flatten().flatten();
    entries.filter(move |entry| entry.file_name().to_string_lossy().starts_with(start)).map(|entry| entry.path())
}

/// The copy that a rotation kept of the secret for this tie.
pub fn kept_copy(settings: &Settings, tie: &Tie) -> Option<PathBuf> {
    files_named(settings, OLD).find(|path| read(path).is_ok_and(|secret| secret.is_some_and(|secret| secret.fits(tie))))
}

/// For a secret file that root copied into the folder of the user who will serve. A link is left as it is.
#[cfg(feature = "cli")]
pub fn hand_over(settings: &Settings, secret: &ServerSecret) {
    use std::io::Read;

    let holds_this_secret = |file: &std::fs::File| {
        let mut bytes = Vec::new();
        file.take(1024).read_to_end(&mut bytes).is_ok()
            && decode(bytes).is_ok_and(|found| found.current == secret.current)
    };
    // Only a courtesy: the file is not ours, and a server that cannot read it says so.
    let _ = crate::store::private_files::hand_over_existing(&path(settings), holds_this_secret);
}

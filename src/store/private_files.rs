//! Making files and folders that only their owner can read.
//!
//! What root makes in another user's folder is given to that user, who is taken to be the one that serves from it.
//! Owners are read and changed through open descriptors, so a link that the user plants cannot redirect either.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use rustix::fs::{AtFlags, Mode, OFlags, mkdirat, openat, unlinkat};

use crate::model::error::{Error, Result};

/// Fails with [`io::ErrorKind::AlreadyExists`] if anything has that name, even a link.
pub fn create_private_file(path: &Path) -> io::Result<File> {
    let (folder, name) = open_parent(path)?;
    let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
    let file = File::from(openat(&folder, name, flags, Mode::RUSR | Mode::WUSR)?);
    hand_over(&file, &folder).inspect_err(|_| _ = unlinkat(&folder, name, AtFlags::empty()))?;
    Ok(file)
}

/// Gives a file that root put in another user's folder to that user, if `is_theirs` says so of what it holds.
#[cfg(feature = "cli")]
pub fn hand_over_existing(path: &Path, is_theirs: impl FnOnce(&File) -> bool) -> io::Result<()> {
    let (folder, name) = open_parent(path)?;
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = File::from(openat(&folder, name, flags, Mode::empty())?);
    // A file with a second name is also somewhere else.
    if file.metadata()?.nlink() == 1 && is_theirs(&file) { hand_over(&file, &folder) } else { Ok(()) }
}

/// Makes the folders above it too. One that exists is left as it is.
pub fn create_private_folder(path: &Path) -> Result<()> {
    create_folders(path).map_err(|cause| {
        Error::config(format!(
            "cannot create the data folder {}: {cause}; choose another with --data-dir",
            path.display()
        ))
        .quoting(cause)
    })
}

fn create_folders(path: &Path) -> io::Result<()> {
    if path.as_os_str().is_empty() || path.is_dir() {
        return Ok(());
    }
    path.parent().map_or(Ok(()), create_folders)?;
    // Another process may have made it meanwhile.
    create_folder(path).or_else(|cause| if path.is_dir() { Ok(()) } else { Err(cause) })
}

fn create_folder(path: &Path) -> io::Result<()> {
    let (parent, name) = open_parent(path)?;
    mkdirat(&parent, name, Mode::RWXU)?;
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let folder = File::from(openat(&parent, name, flags, Mode::empty())?);
    hand_over(&folder, &parent).inspect_err(|_| _ = unlinkat(&parent, name, AtFlags::REMOVEDIR))
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn open_parent(path: &Path) -> io::Result<(File, &OsStr)> {
    let folder =
        rustix::fs::open(folder_of(path), OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?;
    Ok((folder.into(), path.file_name().ok_or(io::ErrorKind::InvalidInput)?))
}

fn hand_over(made: &File, folder: &File) -> io::Result<()> {
    let folder = folder.metadata()?;
    // A folder like /tmp is everybody's, whoever owns it.
    let is_shared = Mode::from_raw_mode(folder.mode() as _).contains(Mode::SVTX | Mode::WOTH);
    if made.metadata()?.uid() != 0 || folder.uid() == 0 || is_shared {
        return Ok(());
    }
    match fchown(made, Some(folder.uid()), Some(folder.gid())) {
        // Root in a container may have no powers, and be let in only by the folder's mode, like any other user.
        Err(_) if folder.mode() & 0o022 != 0 => Ok(()),
        Err(cause) => Err(io::Error::other(format!("it cannot be given to the folder's owner: {cause}"))),
        Ok(()) => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_made_is_private_and_no_link_is_followed() {
        let top = tempfile::tempdir().unwrap();
        let folder = top.path().join("a/b/");
        create_private_folder(&folder).unwrap();
        create_private_file(&folder.join("file")).unwrap();
        let mode = |name: &str| top.path().join(name).metadata().unwrap().mode() & 0o777;
        assert_eq!(["a", "a/b", "a/b/file"].map(mode), [0o700, 0o700, 0o600]);

        let (link, target) = (folder.join("link"), top.path().join("target"));
        std::os::unix::fs::symlink(&target, &link).unwrap();
        assert_eq!(create_private_file(&link).unwrap_err().kind(), io::ErrorKind::AlreadyExists);
        assert!(create_private_folder(&link).is_err() && !target.exists());
    }
}

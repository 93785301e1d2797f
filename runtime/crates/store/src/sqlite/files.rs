//! Who may use the store's file, and the files beside it.

use std::{
    fs::{File, OpenOptions},
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

pub(super) fn create_if_missing(store: &Path) -> io::Result<()> {
    if !store.exists() {
        private().create(true).truncate(false).open(store)?;
    }
    Ok(())
}

/// SQLite opens a file that it can't write for reading. At its first read it makes `-wal` and `-shm`
/// files that are read-only too, or belong to the wrong user, and those would stop the next start.
pub(super) fn check_writable(store: &Path) -> Result<(), String> {
    let real = store.canonicalize().map_err(|error| error.to_string())?;
    may_write(&real).map_err(|error| format!("this user can't write it: {error}"))?;
    for ending in ["-wal", "-shm"] {
        let path = beside(&real, ending).map_err(|error| error.to_string())?;
        let (needed, what) = match real.parent() {
            Some(folder) if !path.exists() => (folder, "the folder "),
            _ => (&*path, ""),
        };
        may_write(needed).map_err(|error| {
            format!("this user can't write {what}`{}`: {error}", needed.display())
        })?;
    }
    Ok(())
}

/// It opens nothing, because closing a file drops all of this process's SQLite locks on it.
#[cfg(unix)]
fn may_write(path: &Path) -> io::Result<()> {
    use rustix::{
        fs::{Access, AtFlags, CWD, accessat},
        io::Errno,
    };
    match accessat(CWD, path, Access::WRITE_OK, AtFlags::EACCESS) {
        Err(error @ (Errno::ACCESS | Errno::ROFS)) => Err(error.into()),
        // Some sandboxes forbid the question itself.
        _ => Ok(()),
    }
}

#[cfg(not(unix))]
fn may_write(path: &Path) -> io::Result<()> {
    match path.is_file() && path.metadata()?.permissions().readonly() {
        true => Err(ErrorKind::PermissionDenied.into()),
        false => Ok(()),
    }
}

/// The path of the store's real file, with `ending` added.
pub(super) fn beside(store: &Path, ending: &str) -> io::Result<PathBuf> {
    let mut name = store.canonicalize()?.into_os_string();
    name.push(ending);
    Ok(name.into())
}

/// Also returns whether the file is new.
pub(super) fn open_lock(path: &Path, store: &Path) -> io::Result<(File, bool)> {
    match private().create_new(true).open(path) {
        Ok(file) => {
            share_with_writers(&file, store);
            Ok((file, true))
        }
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            // On a local file system, a file can be locked without the right to write it.
            let file = private().open(path).or_else(|_| File::open(path))?;
            Ok((file, false))
        }
        Err(error) => Err(error),
    }
}

/// A store that advm has made is private, but one that was restored from a backup may not be.
pub(super) fn warn_if_public(store: &Path) {
    #[cfg(unix)]
    if store.metadata().is_ok_and(|it| std::os::unix::fs::MetadataExt::mode(&it) & 0o004 != 0) {
        tracing::warn!("the store `{}` is readable by all users; `chmod 600` it", store.display());
    }
}

/// So that a start by root, or by a member of the store's group, doesn't shut the store's owner out.
/// What this user or this file system doesn't allow is left as it is.
fn share_with_writers(lock: &File, store: &Path) {
    #[cfg(unix)]
    if let Ok(metadata) = store.metadata() {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
        let write_bits = metadata.mode() & 0o222;
        let read_bits = write_bits << 1;
        _ = lock.set_permissions(PermissionsExt::from_mode(0o600 | write_bits | read_bits));
        _ = fchown(lock, None, Some(metadata.gid()));
        _ = fchown(lock, Some(metadata.uid()), None);
    }
}

fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

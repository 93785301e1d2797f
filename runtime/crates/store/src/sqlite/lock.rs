//! Keeps two engines from opening one file.
//!
//! There are two locks, which the system releases however the process ends. One is on a file of its
//! own, and works everywhere. That file can be removed, so on Linux the store's file is locked too.
//! Other systems would let such a lock shut out SQLite's own, and there the table `fence` is what
//! stops the first engine once a second has come.

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
};

use crate::sqlite::files;

const HELD: &str = "another advm node holds it; stop that node, or name another file";

/// It must outlive every connection: closing a handle to a file drops all of this process's SQLite
/// locks on that file.
pub(super) struct StoreLock {
    _lock_file: File,
    /// The lock file's path, if there was none before.
    new_path: Option<PathBuf>,
    #[cfg(target_os = "linux")]
    _store_file: linux::FileLock,
}

impl StoreLock {
    pub fn take(store: &Path) -> Result<Self, String> {
        // First, so that a store that is held gets no new lock file.
        #[cfg(target_os = "linux")]
        let store_file = linux::FileLock::take(store)?;
        let path = files::beside(store, "-lock").map_err(|error| error.to_string())?;
        let (lock_file, is_new) = files::open_lock(&path, store)
            .map_err(|error| format!("can't open `{}`: {error}", path.display()))?;
        try_lock(&lock_file)?;
        Ok(Self {
            _lock_file: lock_file,
            new_path: is_new.then_some(path),
            #[cfg(target_os = "linux")]
            _store_file: store_file,
        })
    }

    /// For a start that has failed.
    pub fn remove_new_file(&self) {
        if let Some(path) = &self.new_path {
            _ = fs::remove_file(path);
        }
    }
}

fn try_lock(file: &File) -> Result<(), String> {
    file.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => HELD.into(),
        TryLockError::Error(error) => error.to_string(),
    })
}

#[cfg(target_os = "linux")]
mod linux {
    use std::{
        collections::BTreeMap,
        fs::File,
        os::unix::fs::MetadataExt,
        path::Path,
        sync::{Mutex, PoisonError},
    };

    /// The files that this process has locked, by device and inode. A second engine in the process is
    /// refused from here, because even opening and closing the file would harm the first.
    static LOCKED: Mutex<BTreeMap<(u64, u64), File>> = Mutex::new(BTreeMap::new());

    pub(super) struct FileLock((u64, u64));

    impl FileLock {
        pub fn take(path: &Path) -> Result<Self, String> {
            let metadata = path.metadata().map_err(|error| error.to_string())?;
            let identity = (metadata.dev(), metadata.ino());
            let mut locked = LOCKED.lock().unwrap_or_else(PoisonError::into_inner);
            if locked.contains_key(&identity) {
                return Err(super::HELD.into());
            }
            let file = File::open(path).map_err(|error| error.to_string())?;
            super::try_lock(&file)?;
            locked.insert(identity, file);
            Ok(Self(identity))
        }
    }

    impl Drop for FileLock {
        fn drop(&mut self) {
            LOCKED.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.0);
        }
    }
}

//! Keeps two engines from opening one file.
//!
//! There are two locks, which the system releases however the process ends. One is on a file of its
//! own, and works everywhere. That file can be removed, so on Linux the store's file is locked too.
//! Other systems would let such a lock shut out SQLite's own, and there the table `fence` is what
//! stops the first engine once a second has come.

use std::{
    fs::{File, OpenOptions, TryLockError},
    path::Path,
};

const HELD: &str = "another advm node holds it; stop that node, or name another file";

/// It must outlive every connection: closing a handle to a file drops all of this process's SQLite
/// locks on that file.
pub(super) struct StoreLock {
    _lock_file: File,
    #[cfg(target_os = "linux")]
    _store_file: linux::FileLock,
}

impl StoreLock {
    /// Creates the store's file if there is none.
    pub fn take(path: &Path) -> Result<Self, String> {
        let mut private = OpenOptions::new();
        private.write(true).create(true).truncate(false);
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut private, 0o600);
        if !path.exists() {
            private.open(path).map_err(|error| error.to_string())?;
        }
        let mut name = path.canonicalize().map_err(|error| error.to_string())?.into_os_string();
        name.push("-lock");
        let lock_file = private.open(name).map_err(|error| error.to_string())?;
        try_lock(&lock_file)?;
        Ok(Self {
            _lock_file: lock_file,
            #[cfg(target_os = "linux")]
            _store_file: linux::FileLock::take(path)?,
        })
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

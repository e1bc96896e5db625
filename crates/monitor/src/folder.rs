//! A folder for results: one writer at a time, and no file that is half written.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use csiloop_channel_files::PartFile;
use csiloop_service::BadInput;

const LOCK: &str = ".csiloop.lock";

/// The sole right to write results into a folder. The operating system holds it, so it ends with its process.
#[derive(Debug)]
pub struct Claim {
    folder: PathBuf,
    _lock: File,
}

impl Claim {
    /// Creates the folder if need be, and removes the drafts that a killed process left there. One that is claimed already gives a [`BadInput`].
    pub fn new(folder: &Path) -> anyhow::Result<Self> {
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot create the folder {}", folder.display()))?;
        let (path, unwritable) = (folder.join(LOCK), || format!("cannot write in {}", folder.display()));
        loop {
            let lock = File::options()
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path)
                .with_context(unwritable)?;
            match lock.try_lock() {
                // The last holder has removed the file that was opened here.
                Ok(()) if !is_at(&lock, &path).with_context(unwritable)? => continue,
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => {
                    return Err(BadInput::wrap(format!(
                        "another csiloop is writing to {}: give another --out, or wait for it to end",
                        folder.display()
                    )));
                }
                // Some network file systems have no locks.
                Err(TryLockError::Error(error)) => {
                    tracing::warn!(?folder, %error, "cannot lock the folder: give it to no other run");
                }
            }
            PartFile::remove_abandoned(folder);
            return Ok(Self { folder: folder.to_owned(), _lock: lock });
        }
    }

    /// The folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }
}

#[cfg(unix)]
fn is_at(file: &File, path: &Path) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;
    match path.metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        there => Ok(there?.ino() == file.metadata()?.ino()),
    }
}

/// Only on Unix is the lock's file ever removed.
#[cfg(not(unix))]
fn is_at(_: &File, _: &Path) -> io::Result<bool> {
    Ok(true)
}

impl Drop for Claim {
    fn drop(&mut self) {
        if cfg!(unix) {
            let _ = fs::remove_file(self.folder.join(LOCK));
        }
    }
}

/// A file that is whole on disk, and not yet under its name. Dropping it leaves nothing behind.
#[derive(Debug)]
pub struct Draft {
    path: PathBuf,
    temporary: PartFile,
}

impl Draft {
    /// Writes beside `path`. A full disk shows here, while any older file is still whole.
    pub fn new(path: &Path, text: &str) -> anyhow::Result<Self> {
        let write = || {
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
            let temporary = PartFile::create(folder.unwrap_or(Path::new(".")))?;
            temporary.file().write_all(text.as_bytes())?;
            temporary.file().sync_all().map(|()| Self { path: path.to_owned(), temporary })
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }

    /// Puts the file in place, over any older one.
    pub fn publish(self) -> anyhow::Result<()> {
        self.temporary.rename(&self.path).with_context(|| format!("cannot write {}", self.path.display()))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;

    #[test]
    fn a_folder_never_has_two_holders_while_claims_come_and_go() {
        let (folder, held) = (tempfile::tempdir().unwrap(), AtomicBool::new(false));
        let contend = || {
            for _ in 0..2000 {
                match Claim::new(folder.path()) {
                    Ok(_claim) => {
                        assert!(!held.swap(true, Ordering::SeqCst));
                        std::thread::yield_now();
                        held.store(false, Ordering::SeqCst);
                    }
                    Err(error) => assert!(error.is::<BadInput>(), "{error:#}"),
                }
            }
        };
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(contend))));
        Claim::new(folder.path()).unwrap();
    }
}

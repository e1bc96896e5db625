//! Files in the making, and the removal of those that a killed process has left.
//!
//! A writer holds a lock on its file. The operating system releases it when the process ends, however that happens.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use tempfile::NamedTempFile;

const PREFIX: &str = ".csiloop-";
const SUFFIX: &str = ".part";

/// A hidden file that gets its name once it is whole. Dropping it removes it.
#[derive(Debug)]
pub struct PartFile(NamedTempFile);

impl PartFile {
    /// `folder` is that of the finished file, since a rename cannot cross file systems.
    pub fn create(folder: &Path) -> io::Result<Self> {
        loop {
            // Opened here, so that the file gets ordinary permissions and not a temporary file's.
            let mut builder = tempfile::Builder::new();
            let part =
                builder.prefix(PREFIX).suffix(SUFFIX).make_in(folder, |path| File::create_new(path))?;
            // Where a file system has no locks, nobody can take one to remove the file either.
            let _ = part.as_file().lock();
            // Until it was locked, it looked abandoned.
            if part.path().try_exists()? {
                return Ok(Self(part));
            }
        }
    }

    /// The open file.
    pub fn file(&self) -> &File {
        self.0.as_file()
    }

    /// Gives it its name, in place of any older file.
    pub fn rename(self, path: &Path) -> io::Result<()> {
        self.0.persist(path).map(drop).map_err(|failure| failure.error)
    }

    /// Removes those of `folder` whose writer has died. One that cannot be removed does no harm, and stays.
    pub fn remove_abandoned(folder: &Path) {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let is_part = |name: &str| name.starts_with(PREFIX) && name.ends_with(SUFFIX);
            if entry.file_name().to_str().is_some_and(is_part)
                && entry.file_type().is_ok_and(|kind| kind.is_file())
                && let Ok(file) = File::options().write(true).open(entry.path())
                && file.try_lock().is_ok()
            {
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

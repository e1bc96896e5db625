//! Writes a complex array piece by piece, and puts the file in place only when it is whole.

use std::fmt;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use csiloop_phy::Complex32;

use crate::error::{FileError, Problem, Result, refuse};
use crate::formats::{mat, npy};
use crate::part_file::PartFile;
use crate::stored::byte_count;

const VALUE_BYTES: usize = size_of::<Complex32>();

/// A complex64 `.npy` or `.mat` file in the making. Dropping it unfinished leaves nothing behind.
pub struct TensorWriter {
    path: PathBuf,
    /// `path`, with a symbolic link followed, so that the link survives.
    destination: PathBuf,
    shape: Vec<usize>,
    temporary: PartFile,
    body: Body,
}

enum Body {
    Npy {
        header_bytes: u64,
    },
    /// MAT's order is the reverse of ours, so its values wait in memory.
    Mat {
        variable: String,
        values: Vec<Complex32>,
    },
}

impl TensorWriter {
    /// Starts a file of zeros. The extension picks the format, and only `.mat` stores `variable`.
    pub fn create(path: &Path, variable: &str, shape: &[usize]) -> Result<Self, FileError> {
        Self::start(path, variable, shape).map_err(|problem| problem.of(path))
    }

    fn start(path: &Path, variable: &str, shape: &[usize]) -> Result<Self> {
        let data_bytes = byte_count(shape, VALUE_BYTES)?;
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        if extension == "mat" {
            mat::write::check(variable, shape)?;
        } else if extension != "npy" {
            refuse!("the extension picks the format; end the name in .npy or .mat");
        }
        let destination = path.canonicalize().unwrap_or_else(|_| path.into());
        let temporary = temporary_beside(&destination)?;
        let body = if extension == "mat" {
            let (mut values, count) = (Vec::new(), data_bytes as usize / VALUE_BYTES);
            values.try_reserve_exact(count).map_err(io::Error::from)?;
            values.resize(count, Complex32::ZERO);
            Body::Mat { variable: variable.into(), values }
        } else {
            let header = npy::header(shape);
            temporary.file().write_all(&header)?;
            temporary.file().set_len(header.len() as u64 + data_bytes)?;
            Body::Npy { header_bytes: header.len() as u64 }
        };
        Ok(Self { path: path.into(), destination, shape: shape.into(), temporary, body })
    }

    /// Writes `values` from the element with C-order index `offset` on. Any order will do.
    pub fn write_at(&mut self, offset: usize, values: &[Complex32]) -> Result<(), FileError> {
        self.write(offset, values).map_err(|problem| problem.of(&self.path))
    }

    fn write(&mut self, offset: usize, values: &[Complex32]) -> Result<()> {
        if offset.saturating_add(values.len()) > self.shape.iter().product() {
            refuse!("{} values from index {offset} on do not fit the shape {:?}", values.len(), self.shape);
        }
        match &mut self.body {
            Body::Npy { header_bytes } => {
                let mut file = self.temporary.file();
                file.seek(SeekFrom::Start(*header_bytes + (offset * VALUE_BYTES) as u64))?;
                for piece in values.chunks(1 << 16) {
                    let words: Vec<_> =
                        piece.iter().map(|x| [x.re.to_le_bytes(), x.im.to_le_bytes()]).collect();
                    file.write_all(words.as_flattened().as_flattened())?;
                }
            }
            Body::Mat { values: all, .. } => all[offset..][..values.len()].copy_from_slice(values),
        }
        Ok(())
    }

    /// Puts the file in place, over any older one.
    pub fn finish(self) -> Result<(), FileError> {
        let Self { path, destination, shape, temporary, body } = self;
        let finish = || {
            if let Body::Mat { variable, values } = body {
                let mut out = BufWriter::with_capacity(1 << 20, temporary.file());
                mat::write::write(&mut out, &variable, &shape, &values)?;
            }
            // Some file systems report a full disk only now, and the older file is still whole.
            temporary.file().sync_all()?;
            temporary.rename(&destination)
        };
        finish().map_err(|error| Problem::Io(error).of(&path))
    }
}

fn temporary_beside(destination: &Path) -> Result<PartFile> {
    if destination.exists() && !destination.is_file() {
        refuse!("this is a folder, a pipe or a device; name a file");
    }
    let folder =
        destination.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if !folder.is_dir() {
        refuse!("there is no folder {}; create it first", folder.display());
    }
    PartFile::remove_abandoned(folder);
    Ok(PartFile::create(folder)?)
}

impl fmt::Debug for TensorWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TensorWriter")
            .field("path", &self.path)
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}

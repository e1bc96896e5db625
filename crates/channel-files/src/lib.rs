//! Reads channels and other complex arrays from NumPy, MATLAB and HDF5 files, and writes them.
//!
//! Shapes and indices are those that the tool which wrote the file shows, counted from 0. A frequency
//! response is never rescaled.
//!
//! ```
//! use csiloop_channel_files::{ChannelFile, ReadOptions, TensorWriter};
//! use csiloop_phy::Complex32;
//!
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("H.npy");
//! let mut writer = TensorWriter::create(&path, "H", &[2, 1, 4, 8])?;
//! writer.write_at(0, &[Complex32::I; 32])?;
//! writer.finish()?;
//!
//! let file = ChannelFile::open(&path, &ReadOptions::default())?;
//! assert_eq!(file.channel(0, 0)?.get(3, 7), Complex32::I);
//! assert_eq!((file.mean_energy(0), file.mean_energy(1)), (8.0, 0.0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod antenna_order;
mod bytes;
mod channel_file;
mod diagnosis;
mod domain;
mod error;
mod formats;
mod grid;
mod inspection;
mod layout;
mod loading;
mod members;
mod options;
mod part_file;
mod paths;
mod picture;
mod reader;
mod scalar;
mod scan;
mod stored;
mod tensor;
mod tiles;
mod ues;
mod writer;

pub use channel_file::ChannelFile;
pub use error::FileError;
pub use inspection::{Inspection, inspect};
pub use options::ReadOptions;
#[doc(hidden)]
pub use part_file::PartFile;
pub use tensor::{Tensor, read_real_or_complex, read_tensor};
pub use writer::TensorWriter;

/// The most bytes of one array that are held in memory: 2 GiB. A `.npy` file that is replayed or
/// written is never held there, and may have any size.
pub const MAX_UNPACKED_BYTES: u64 = 1 << 31;

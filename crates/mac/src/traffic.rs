//! What users are sent, and when it arrives.

use csiloop_phy::random::{Purpose, Stream};

/// A file has 0.5 MB (TR 36.814 §A.2.1.3.1).
pub const FILE_BITS: u64 = 4_000_000;
/// A file is dropped if it finds this many of its user's files waiting.
pub const MAX_QUEUED_FILES: usize = 32;

/// A traffic model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Traffic {
    /// Every user always has data.
    FullBuffer,
    /// 3GPP's FTP model 3: the files of model 1 reach each of a fixed set of users as a Poisson process.
    Ftp {
        /// For each user, on average.
        files_per_second: f64,
    },
}

/// The files that reach a user in a block, of which there are `mean` on average.
pub(crate) fn arrivals(seed: u64, user: u32, block: u64, mean: f64) -> u32 {
    let mut stream = Stream::new(seed, Purpose::Traffic, user, block, 0);
    let times = (0..).scan(0.0, |time, _| {
        *time -= libm::log1p(-stream.uniform());
        Some(*time)
    });
    times.take_while(|&time| time < mean).count() as u32
}

//! User-perceived throughput (UPT): the size of a file over the time from its arrival to its last bit.

use crate::sender::UserBlock;
use crate::traffic::FILE_BITS;

/// One user's mean UPT, over the files that arrive in the blocks that it is given.
///
/// A file that is not finished counts with the bits that were delivered in the time that it had. A file that
/// was dropped counts as 0.
#[derive(Clone, Debug, Default)]
pub struct Upt {
    files: u64,
    /// The sum over the files that are no longer open, in bits per block.
    closed_sum: f64,
    /// The blocks in which the open files arrived, the oldest first.
    open: Vec<u64>,
    latest_block: u64,
    backlog_bits: u64,
}

impl Upt {
    /// Takes in one block. Give them in their order, and leave out those of the warm-up.
    pub fn add(&mut self, block: u64, figures: &UserBlock) {
        let admitted = figures.arrived_files.saturating_sub(figures.dropped_files);
        let offered = self.backlog_bits.saturating_add(u64::from(admitted) * FILE_BITS);
        if offered != figures.backlog_bits.saturating_add(figures.delivered_bits) {
            // The user has left and come back, without its queue.
            self.closed_sum += self.open_sum();
            self.open.clear();
        }
        self.files += u64::from(figures.arrived_files);
        self.open.extend((0..admitted).map(|_| block));
        for &blocks in &figures.finished_files {
            if let Some(index) = self.open.iter().position(|&arrival| block + 1 - arrival == blocks) {
                self.open.remove(index);
                self.closed_sum += FILE_BITS as f64 / blocks as f64;
            }
        }
        (self.latest_block, self.backlog_bits) = (block, figures.backlog_bits);
    }

    /// Files are served in their order, so the backlog belongs to the newest.
    fn open_sum(&self) -> f64 {
        let rate = |(newer, arrival): (usize, &u64)| {
            let missing = self.backlog_bits.saturating_sub(newer as u64 * FILE_BITS).min(FILE_BITS);
            (FILE_BITS - missing) as f64 / (self.latest_block + 1 - arrival) as f64
        };
        self.open.iter().rev().enumerate().map(rate).sum()
    }

    /// In Mbit/s, or `None` if no file has arrived.
    pub fn mbps(&self, block_seconds: f64) -> Option<f64> {
        (self.files > 0)
            .then(|| (self.closed_sum + self.open_sum()) / self.files as f64 / block_seconds / 1e6)
    }
}

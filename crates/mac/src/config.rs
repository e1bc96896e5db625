//! What a cell tells its MAC once, and how it counts an NR carrier.

use csiloop_phy::downlink::Precoding;

use crate::error::{MacError, require};
use crate::grant::MAX_PROCESSES;
use crate::scheduler::Limits;
use crate::traffic::Traffic;

const ROUND_TRIP_SECONDS: f64 = 8e-3;
/// Drawing a block's arrivals takes time in proportion to their number.
const MOST_FILES_PER_BLOCK: f64 = 1000.0;

/// The settings of one cell's [`Mac`](crate::Mac).
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// How many users and layers a block may have.
    pub limits: Limits,
    /// How the beams are formed.
    pub precoding: Precoding,
    /// The time from one block to the next.
    pub block_seconds: f64,
    /// Without it there are no queues and no grants, and past throughput is the expected Shannon rate.
    pub link: Option<LinkConfig>,
}

/// The settings of link adaptation, HARQ and the queues.
#[derive(Clone, Debug, PartialEq)]
pub struct LinkConfig {
    /// All the cell's subcarriers, each of which stands for a resource block.
    pub resource_blocks: usize,
    /// An acknowledgement takes effect this many blocks after its transmission.
    pub round_trip_blocks: u64,
    /// What the users are sent.
    pub traffic: Traffic,
    /// Keys the files' arrivals.
    pub seed: u64,
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), MacError> {
        let seconds = self.block_seconds;
        require!(seconds > 0.0 && seconds.is_finite(), "a block cannot last {seconds} s");
        require!(self.limits.rank > 0, "the highest rank cannot be 0: use 1 or more");
        let Some(link) = &self.link else { return Ok(()) };
        require!(
            (1..=MAX_PROCESSES.into()).contains(&link.round_trip_blocks),
            "HARQ's round trip cannot be {} blocks: use 1 to {MAX_PROCESSES}, or longer blocks",
            link.round_trip_blocks
        );
        if let Traffic::Ftp { files_per_second } = link.traffic {
            let most = MOST_FILES_PER_BLOCK / seconds;
            require!(
                (0.0..=most).contains(&files_per_second),
                "files_per_second cannot be {files_per_second}: use 0 to {most}"
            );
        }
        Ok(())
    }
}

/// What a block leaves for data in each resource block. Control and DM-RS take 48 of every 168 slots.
pub fn data_resource_elements(block_slots: usize, pilot_slots: usize) -> usize {
    (block_slots * 120 / 168).saturating_sub(pilot_slots)
}

/// HARQ's round trip of 8 ms, rounded up to whole blocks.
pub fn round_trip_blocks(block_seconds: f64) -> u64 {
    // The margin keeps a rounding error from costing a block.
    ((ROUND_TRIP_SECONDS / block_seconds - 1e-6).ceil() as u64).max(1)
}

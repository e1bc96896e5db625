//! The settings that bear on pilots.

/// The cell's settings that bear on its pilots.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rules {
    /// Seeds the pilots.
    pub seed: u64,
    /// Exactly this many slots per acquisition.
    pub slots: Option<usize>,
    /// Exactly this many slots per block inside a cycle.
    pub tracking_slots: Option<usize>,
    /// Slots with which a user's first acquisition starts.
    pub initial_slots: usize,
    /// The most pilot slots in a block.
    pub slot_limit: usize,
    /// The most slots in the book of common pilots.
    pub book_slots: usize,
    /// The blocks from one acquisition to the next.
    pub cycle_blocks: u64,
    /// Pilots go out in the blocks whose number is a multiple of this.
    pub report_period: u64,
    /// The linear NMSE to reach.
    pub target_nmse: Option<f64>,
    /// Whether adapted pilots give a lit beam the paper's power of 1.
    pub unit_beam_power: bool,
    /// The antennas of every UE. 0 counts as 1.
    pub ue_antennas: usize,
    /// Where the subcarriers lie on their grid. Empty if they are evenly spaced.
    pub subcarrier_positions: Vec<usize>,
}

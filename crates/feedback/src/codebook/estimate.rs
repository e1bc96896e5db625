//! What a UE chooses its report from.

use csiloop_phy::Complex32;

/// The channel, as the UE knows it.
pub struct Estimate {
    /// `[subcarrier, UE antenna, port]`.
    pub gains: Vec<Complex32>,
    pub ue_antennas: usize,
    pub ports: usize,
    /// The subcarriers of one precoder.
    pub subband: usize,
    pub noise_power: f64,
}

//! The sizes of the lattice of delays and directions.

use crate::array::Array;
use crate::fft::next_length;
use crate::simd::LANES;

/// The sizes of a lattice.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shape {
    pub array: Array,
    pub subcarriers: usize,
    /// Distinct delays. Fewer than 16 repeat to fill the lanes.
    pub delays: usize,
    pub columns: usize,
    pub rows: usize,
}

impl Shape {
    pub fn new(array: Array, subcarriers: usize) -> Self {
        let delays = match subcarriers {
            0 | 1 => 1,
            2..8 => (2 * subcarriers).next_power_of_two(),
            _ => LANES * next_length((2 * subcarriers).div_ceil(LANES)),
        };
        let bins = |elements| if elements == 1 { 1 } else { 2 * next_length(elements) };
        Self { array, subcarriers, delays, columns: bins(array.columns()), rows: bins(array.rows()) }
    }

    pub fn bands(self) -> usize {
        self.delays.div_ceil(LANES)
    }

    /// How often each delay appears in the lanes.
    pub fn repeats(self) -> usize {
        LANES.div_ceil(self.delays)
    }

    /// The bins of one polarisation. Analysis and then synthesis multiply a channel by this.
    pub fn bins(self) -> f32 {
        (self.bands() * LANES * self.directions()) as f32
    }

    /// The weight of a lane in a sum over distinct delays.
    pub fn share(self) -> f32 {
        1.0 / self.repeats() as f32
    }

    /// Vectors of powers in one band.
    pub fn directions(self) -> usize {
        self.columns * self.rows
    }

    /// Vectors of gains in one band.
    pub fn beams(self) -> usize {
        self.directions() * self.array.polarisations()
    }

    /// The entries of a channel.
    pub fn unknowns(self) -> f32 {
        (self.subcarriers * self.array.antennas()) as f32
    }

    /// The entries that one bin's path spans: those of one polarisation.
    pub fn span(self) -> f32 {
        self.unknowns() / self.panels()
    }

    /// The number of polarisations.
    pub fn panels(self) -> f32 {
        self.array.polarisations() as f32
    }

    /// Bins per resolvable path along delay, columns and rows.
    pub fn oversampling(self) -> [f32; 3] {
        [
            self.delays as f32 / self.subcarriers.max(1) as f32,
            self.columns as f32 / self.array.columns() as f32,
            self.rows as f32 / self.array.rows() as f32,
        ]
    }
}

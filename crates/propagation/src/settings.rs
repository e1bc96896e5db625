//! What a model is built from, and the range of each value.

use std::ops::RangeInclusive;

use csiloop_phy::Array;
use csiloop_phy::random::{Purpose, Stream};

use crate::deployment::Network;
use crate::elements::Elements;
use crate::error::{ModelError, out_of_range, within};
use crate::ue;

/// Half the width of the sector that the array serves.
pub(crate) const SECTOR_DEG: f64 = 60.0;
pub(crate) const LIGHT_METRES_PER_SECOND: f64 = 299_792_458.0;

/// The array, numerology and timing on which a channel is sampled.
#[derive(Clone, Debug, PartialEq)]
pub struct Radio {
    /// The base station's antennas.
    pub array: Array,
    /// The rows of a channel. Row `k` lies at `(k - ⌊subcarriers/2⌋)·bandwidth_hz/subcarriers`.
    pub subcarriers: usize,
    /// The number of subcarriers on which the sparse model's gains are independent, and so its
    /// number of taps. Keep it, and raise `subcarriers`, to see the same channel on a finer grid.
    pub pilot_subcarriers: usize,
    /// The band that the subcarriers cover.
    pub bandwidth_hz: f64,
    /// The centre of the band.
    pub carrier_hz: f64,
    /// The time from one block to the next.
    pub block_seconds: f64,
    /// For how many blocks the sparse model keeps a support: the paper's Q.
    pub support_blocks: u64,
}

impl Radio {
    /// The paper's setting: 128 antennas in a line, 64 pilot subcarriers in 10 MHz at 2 GHz.
    pub fn paper() -> Self {
        Self {
            array: Array::line(128).expect("a line of 128 antennas is valid"),
            subcarriers: 64,
            pilot_subcarriers: 64,
            bandwidth_hz: 10e6,
            carrier_hz: 2e9,
            block_seconds: 6.3e-3,
            support_blocks: 5,
        }
    }

    pub(crate) fn wavelength_m(&self) -> f64 {
        LIGHT_METRES_PER_SECOND / self.carrier_hz
    }

    /// The frequency of row 0, and the step to the next.
    pub(crate) fn frequencies_hz(&self) -> (f64, f64) {
        let spacing_hz = self.bandwidth_hz / self.subcarriers as f64;
        (-((self.subcarriers / 2) as f64) * spacing_hz, spacing_hz)
    }

    pub(crate) fn check(&self) -> Result<(), ModelError> {
        within("subcarriers", self.subcarriers, 1..=65_536)?;
        within("pilot_subcarriers", self.pilot_subcarriers, 1..=65_536)?;
        within("bandwidth_hz", self.bandwidth_hz, 1.0..=1e11)?;
        within("carrier_hz", self.carrier_hz, 1e6..=1e12)?;
        within("block_seconds", self.block_seconds, 1e-9..=3600.0)?;
        within("support_blocks", self.support_blocks, 1..=u64::MAX)
    }
}

/// One user's settings. [`Model::keys`](crate::Model::keys) says which of them a model reads.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Parameters {
    /// The number of beams of the sparse model, drawn anew with each support.
    pub sparsity: RangeInclusive<usize>,
    /// Whether the sparse model's beams lie anywhere, and not side by side.
    pub scattered: bool,
    /// The user's speed.
    pub speed_kmh: f64,
    /// The way that it has come by block 0, so that a model of another speed can take over smoothly.
    pub travelled_m: f64,
    /// A CDL's RMS delay spread, before the element pattern weighs its clusters.
    pub delay_spread_ns: f64,
    /// The mean azimuth from boresight, positive towards the higher columns; `None` draws one.
    /// It centres the sparse model's support, and is where a one-ring user stands in block 0.
    pub direction_deg: Option<f64>,
    /// The RMS spread of the azimuth of departure; `None` draws one.
    pub angular_spread_deg: Option<f64>,
    /// Sets a CDL up as Sionna does: a direction or spread that is not given is the table's own,
    /// the user travels in a random direction in space, not along the ground, and faces the array.
    pub table_angles: bool,
    /// How far a one-ring user is from the array; `None` draws it.
    pub distance_m: Option<f64>,
    /// The elements behind the array's ports.
    pub elements: Elements,
    /// The sites and buildings of UMa and UMi.
    pub network: Network,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            sparsity: 8..=8,
            scattered: false,
            speed_kmh: 36.0,
            travelled_m: 0.0,
            delay_spread_ns: 300.0,
            direction_deg: None,
            angular_spread_deg: None,
            table_angles: false,
            distance_m: None,
            elements: Elements::default(),
            network: Network::default(),
        }
    }
}

impl Parameters {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        self.elements.check()?;
        within("speed_kmh", self.speed_kmh, 0.0..=2000.0)?;
        within("travelled_m", self.travelled_m, 0.0..=1e18)?;
        within("delay_spread_ns", self.delay_spread_ns, 0.0..=100_000.0)?;
        let optional = |key, value: Option<f64>, range| value.map_or(Ok(()), |x| within(key, x, range));
        optional("direction_deg", self.direction_deg, -90.0..=90.0)?;
        optional("angular_spread_deg", self.angular_spread_deg, 0.0..=104.0)?;
        optional("distance_m", self.distance_m, 1.0..=100_000.0)
    }
}

/// Everything that a model's builder gets.
#[derive(Clone, Copy)]
pub(crate) struct Setup<'a> {
    pub parameters: &'a Parameters,
    pub radio: &'a Radio,
    pub seed: u64,
    pub user: u32,
    pub ue_antennas: usize,
}

impl Setup<'_> {
    pub fn check(&self) -> Result<(), ModelError> {
        self.radio.check()?;
        self.parameters.check()?;
        if !ue::COUNTS.contains(&self.ue_antennas) {
            return Err(out_of_range("ue_antennas", self.ue_antennas, "1, 2 or 4".into()));
        }
        Ok(())
    }

    pub fn geometry(&self) -> Stream {
        Stream::new(self.seed, Purpose::Geometry, self.user, 0, 0)
    }

    /// For what only several antennas see, so that the user's other draws do not depend on their number.
    pub fn antenna_geometry(&self) -> Stream {
        Stream::new(self.seed, Purpose::Geometry, self.user, 0, 1)
    }

    pub fn metres_per_block(&self) -> f64 {
        self.parameters.speed_kmh / 3.6 * self.radio.block_seconds
    }
}

/// Uniform on `range`.
pub(crate) fn draw(stream: &mut Stream, range: RangeInclusive<f64>) -> f64 {
    range.start() + (range.end() - range.start()) * stream.uniform()
}

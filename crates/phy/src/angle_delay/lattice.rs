//! The oversampled grid of delays and directions, and the transforms between it and a channel.
//!
//! A bin stands for a path of unit gain, `exp(-j2πpd/D)·exp(+j2πmk/K)`. Delays sit in the lanes, in
//! *bands* of 16. Gains are stored `[band][polarisation][column][row]`. Both polarisations share their
//! powers, which are stored `[band][column][row]`.

use std::cell::RefCell;

use super::angles::{Angles, Spectrum};
use super::delays::{Columns, Delays};
use super::map::Map;
use super::shape::Shape;
use super::shuffle::Tile;
use crate::grid::Channel;
use crate::simd::{ComplexLanes, LANES};

/// Plans and scratch. Between the two axes a channel rests here as `[band][antenna]`, so that only
/// the bands in use need a transform over the array.
#[derive(Clone, Debug)]
pub(crate) struct Lattice {
    shape: Shape,
    delays: Delays,
    taps: Map<Tile>,
    angles: Angles,
}

impl Lattice {
    pub fn new(shape: Shape) -> Self {
        let taps = Map::new(shape.bands(), shape.array.antennas().div_ceil(LANES));
        Self { shape, delays: Delays::new(shape), taps, angles: Angles::new(shape) }
    }

    /// Runs `work` with this thread's lattice of that shape.
    pub fn with_local<T>(shape: Shape, work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local!(static LOCAL: RefCell<Option<Lattice>> = const { RefCell::new(None) });
        LOCAL.with_borrow_mut(|local| {
            local.take_if(|lattice| lattice.shape != shape);
            work(local.get_or_insert_with(|| Self::new(shape)))
        })
    }

    /// Correlates a channel with the delays of these bands. [`Self::analyse_band`] does the rest.
    pub fn analyse(&mut self, channel: &Channel, bands: &[usize]) {
        let stride = channel.columns();
        for (tile, first) in (0..stride).step_by(LANES).enumerate() {
            self.delays.analyse(Columns {
                values: &channel.data[first..],
                stride,
                count: LANES.min(stride - first),
            });
            for &band in bands {
                self.delays.band(band, &mut self.taps[band][tile]);
            }
        }
    }

    /// The correlations of the channel last analysed with the bins of one band.
    pub fn analyse_band(&mut self, band: usize) -> Spectrum<'_> {
        self.angles.analyse(self.taps[band].as_flattened())
    }

    /// Sets all gains of the band that is synthesised next to zero.
    pub fn clear_band(&mut self) {
        self.angles.clear();
    }

    /// Sets the gain of one beam of the band that is synthesised next.
    #[inline(always)]
    pub fn set(&mut self, beam: usize, gain: ComplexLanes) {
        self.angles.set(beam, gain);
    }

    /// Takes one band, once every beam is set. [`Self::synthesise`] does the rest.
    pub fn synthesise_band(&mut self, band: usize) {
        let (antennas, padding) =
            self.taps[band].as_flattened_mut().split_at_mut(self.shape.array.antennas());
        padding.fill(ComplexLanes::ZERO);
        self.angles.synthesise(antennas);
    }

    /// The sum of all paths in these bands, each of which went through [`Self::synthesise_band`].
    /// A repeated delay counts as often as it appears.
    pub fn synthesise(&mut self, bands: &[usize], channel: &mut Channel) {
        let stride = channel.columns();
        for (tile, first) in (0..stride).step_by(LANES).enumerate() {
            self.delays.clear();
            for &band in bands {
                self.delays.set_band(band, &self.taps[band][tile]);
            }
            let count = LANES.min(stride - first);
            self.delays.synthesise(Columns { values: &mut channel.data[first..], stride, count });
        }
    }
}

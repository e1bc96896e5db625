//! The transform between the subcarriers and the lattice's delays, for 16 antennas at a time.

use super::shape::Shape;
use super::shuffle::{IN_ORDER, Tile, Transposer};
use crate::fft::Butterflies;
use crate::simd::{ComplexLanes, LANES};

/// The first band starts this many bins before delay zero, so that a short channel and the skirt of
/// its first path fit in one band.
const LEAD: usize = 4;

/// Up to 16 adjacent columns of a grid: `count` values at the start of each `stride`, one stride per group.
pub(super) struct Columns<Values> {
    pub values: Values,
    pub stride: usize,
    pub count: usize,
}

/// Plan and scratch. Inside, the lanes hold the columns.
#[derive(Clone, Debug)]
pub(super) struct Delays {
    shape: Shape,
    butterflies: Butterflies,
    /// Where each lane of each band lies in `spectrum`.
    places: Vec<[usize; LANES]>,
    spectrum: Vec<ComplexLanes>,
    subcarriers: Vec<Tile>,
}

impl Delays {
    pub fn new(shape: Shape) -> Self {
        let len = shape.bands() * LANES;
        let butterflies = Butterflies::new(len, 1);
        // A delay turns the phase the other way than a direction does, so it is a negative frequency.
        let band = |band: usize| {
            std::array::from_fn(|lane| butterflies.place((len + LEAD - band * LANES - lane) % len))
        };
        Self {
            shape,
            places: (0..shape.bands()).map(band).collect(),
            spectrum: vec![ComplexLanes::ZERO; len],
            subcarriers: vec![[ComplexLanes::ZERO; LANES]; shape.subcarriers.div_ceil(LANES)],
            butterflies,
        }
    }

    /// The inputs of the transform that the subcarriers reach.
    fn spanned(&self) -> usize {
        self.shape.subcarriers.saturating_sub(1) * self.shape.repeats() + self.shape.subcarriers.min(1)
    }

    /// Correlates the columns with all delays.
    pub fn analyse(&mut self, columns: Columns<&[ComplexLanes]>) {
        let (repeats, spanned, transposer) = (self.shape.repeats(), self.spanned(), Transposer::new());
        for (from, to) in columns.values.chunks(columns.stride).zip(&mut self.subcarriers) {
            if columns.count == LANES {
                transposer.run((from, &IN_ORDER), (to, &IN_ORDER));
            } else {
                let mut square = [ComplexLanes::ZERO; LANES];
                square[..columns.count].copy_from_slice(&from[..columns.count]);
                transposer.run((&square, &IN_ORDER), (to, &IN_ORDER));
            }
        }
        let subcarriers = self.subcarriers.as_flattened_mut();
        if repeats > 1 {
            (1..self.shape.subcarriers).rev().for_each(|p| subcarriers.swap(p, p * repeats));
        }
        self.butterflies.forward_padded(&subcarriers[..spanned], &mut self.spectrum);
    }

    /// One band of the last analysis, by column.
    pub fn band(&self, band: usize, to: &mut Tile) {
        Transposer::new().run((&self.spectrum, &self.places[band]), (to, &IN_ORDER));
    }

    /// Starts a synthesis, with all gains at zero.
    pub fn clear(&mut self) {
        bytemuck::fill_zeroes(&mut self.spectrum);
    }

    /// Sets one band's gains, by column.
    pub fn set_band(&mut self, band: usize, from: &Tile) {
        Transposer::new().run((from, &IN_ORDER), (&mut self.spectrum, &self.places[band]));
    }

    /// Overwrites the columns with the sum over the delays. A repeated delay counts as often as it appears.
    pub fn synthesise(&mut self, columns: Columns<&mut [ComplexLanes]>) {
        let (repeats, spanned, transposer) = (self.shape.repeats(), self.spanned(), Transposer::new());
        let subcarriers = self.subcarriers.as_flattened_mut();
        self.butterflies.backward_truncated(&mut self.spectrum, &mut subcarriers[..spanned]);
        if repeats > 1 {
            (1..self.shape.subcarriers).for_each(|p| subcarriers[p] = subcarriers[p * repeats]);
        }
        bytemuck::fill_zeroes(&mut subcarriers[self.shape.subcarriers..]);
        for (from, to) in self.subcarriers.iter().zip(columns.values.chunks_mut(columns.stride)) {
            if columns.count == LANES {
                transposer.run((from, &IN_ORDER), (to, &IN_ORDER));
            } else {
                let mut square = [ComplexLanes::ZERO; LANES];
                transposer.run((from, &IN_ORDER), (&mut square, &IN_ORDER));
                to[..columns.count].copy_from_slice(&square[..columns.count]);
            }
        }
    }
}

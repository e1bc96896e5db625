//! The oversampled grid of delays and directions, and the transforms between it and a channel.
//!
//! A cell stands for a path of unit gain, `exp(-j2πpd/D)·exp(+j2πmk/K)`. Delays sit in the lanes, in
//! *bands* of 16. Gains are stored `[band][polarisation][column][row]`. Both polarisations share their
//! powers, which are stored `[band][column][row]`.

use super::shuffle::{Tile, transpose};
use crate::array::Array;
use crate::fft::{Fft, Sign};
use crate::grid::Channel;
use crate::simd::{ComplexLanes, LANES};

/// The first band starts this many cells before delay zero, so that a short channel and the skirt of
/// its first path fit in one band.
const LEAD: usize = 4;

/// The sizes of a lattice.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Shape {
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
            _ => LANES * quick_length((2 * subcarriers).div_ceil(LANES)),
        };
        let cells = |elements| if elements == 1 { 1 } else { 2 * quick_length(elements) };
        Self { array, subcarriers, delays, columns: cells(array.columns()), rows: cells(array.rows()) }
    }

    pub fn bands(self) -> usize {
        self.delays.div_ceil(LANES)
    }

    /// How often each delay appears in the lanes.
    pub fn repeats(self) -> usize {
        LANES.div_ceil(self.delays)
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

    /// Cells per resolvable path along delay, columns and rows.
    pub fn oversampling(self) -> [f32; 3] {
        [
            self.delays as f32 / self.subcarriers.max(1) as f32,
            self.columns as f32 / self.array.columns() as f32,
            self.rows as f32 / self.array.rows() as f32,
        ]
    }
}

/// The first length from `least` on without a prime factor above 7.
fn quick_length(least: usize) -> usize {
    let is_quick = |mut length: usize| {
        for factor in [2, 3, 5, 7] {
            while length.is_multiple_of(factor) {
                length /= factor;
            }
        }
        length == 1
    };
    (least..).find(|&length| is_quick(length)).unwrap_or(least)
}

/// One transform in both directions.
#[derive(Clone, Debug)]
struct Pair {
    analysis: Fft,
    synthesis: Fft,
}

impl Pair {
    fn new(len: usize, analysis: Sign, synthesis: Sign) -> Self {
        Self { analysis: Fft::new(len, analysis), synthesis: Fft::new(len, synthesis) }
    }
}

/// Plans and scratch. Between the two axes a channel rests here as `[antenna group][delay]`, so
/// that only the bands in use need a transform over the array.
#[derive(Clone, Debug)]
pub(super) struct Lattice {
    shape: Shape,
    delay: Pair,
    across: Pair,
    down: Pair,
    taps: Vec<ComplexLanes>,
    line: Vec<ComplexLanes>,
    elements: Vec<Tile>,
    scratch: Vec<ComplexLanes>,
}

impl Lattice {
    pub fn new(shape: Shape) -> Self {
        let (delays, tiles) = (shape.bands() * LANES, shape.array.antennas().div_ceil(LANES));
        Self {
            shape,
            delay: Pair::new(delays, Sign::Plus, Sign::Minus),
            across: Pair::new(shape.columns, Sign::Minus, Sign::Plus),
            down: Pair::new(shape.rows, Sign::Minus, Sign::Plus),
            taps: vec![ComplexLanes::ZERO; tiles * delays],
            line: vec![ComplexLanes::ZERO; delays],
            elements: vec![[ComplexLanes::ZERO; LANES]; tiles],
            scratch: vec![ComplexLanes::ZERO; delays.max(shape.directions())],
        }
    }

    /// Correlates a channel with every delay. [`Self::analyse_band`] does the rest.
    pub fn analyse(&mut self, channel: &Channel) {
        let (delays, repeats) = (self.line.len(), self.shape.repeats());
        for (tile, taps) in self.taps.chunks_exact_mut(delays).enumerate() {
            let (used, padding) = self.line.as_chunks_mut::<LANES>().0.split_at_mut(channel.groups());
            for (group, to) in used.iter_mut().enumerate() {
                let antennas = &channel.group(group)[tile * LANES..];
                match antennas.first_chunk() {
                    Some(whole) => transpose(whole, to),
                    None => {
                        let mut padded = [ComplexLanes::ZERO; LANES];
                        padded[..antennas.len()].copy_from_slice(antennas);
                        transpose(&padded, to);
                    }
                }
            }
            padding.as_flattened_mut().fill(ComplexLanes::ZERO);
            if repeats > 1 {
                (1..self.shape.subcarriers).rev().for_each(|p| self.line.swap(p, p * repeats));
            }
            self.delay.analysis.run(&mut self.line, &mut self.scratch);
            taps[..LEAD].copy_from_slice(&self.line[delays - LEAD..]);
            taps[LEAD..].copy_from_slice(&self.line[..delays - LEAD]);
        }
    }

    /// The correlations of the channel last given to [`Self::analyse`] with the cells of one band.
    pub fn analyse_band(&mut self, band: usize, gains: &mut [ComplexLanes]) {
        let Shape { array, rows, .. } = self.shape;
        for (taps, to) in self.taps.chunks_exact(self.line.len()).zip(&mut self.elements) {
            transpose(&taps.as_chunks().0[band], to);
        }
        let panels = self.elements.as_flattened().chunks_exact(array.rows() * array.columns());
        for (panel, gains) in panels.zip(gains.chunks_exact_mut(self.shape.directions())) {
            let (used, padding) = gains.split_at_mut(array.columns() * rows);
            if rows == 1 {
                used.copy_from_slice(panel);
            } else {
                for (from, to) in panel.chunks_exact(array.rows()).zip(used.chunks_exact_mut(rows)) {
                    to[..from.len()].copy_from_slice(from);
                    to[from.len()..].fill(ComplexLanes::ZERO);
                    self.down.analysis.run(to, &mut self.scratch);
                }
            }
            padding.fill(ComplexLanes::ZERO);
            self.across.analysis.run(gains, &mut self.scratch);
        }
    }

    /// Takes the gains of one band, and overwrites them. [`Self::synthesise`] does the rest.
    pub fn synthesise_band(&mut self, band: usize, gains: &mut [ComplexLanes]) {
        let Shape { array, rows, .. } = self.shape;
        let panels = self.elements.as_flattened_mut().chunks_exact_mut(array.rows() * array.columns());
        for (panel, gains) in panels.zip(gains.chunks_exact_mut(self.shape.directions())) {
            self.across.synthesis.run(gains, &mut self.scratch);
            if rows == 1 {
                panel.copy_from_slice(&gains[..panel.len()]);
            } else {
                for (to, from) in panel.chunks_exact_mut(array.rows()).zip(gains.chunks_exact_mut(rows)) {
                    self.down.synthesis.run(from, &mut self.scratch);
                    to.copy_from_slice(&from[..to.len()]);
                }
            }
        }
        for (taps, from) in self.taps.chunks_exact_mut(self.line.len()).zip(&self.elements) {
            transpose(from, &mut taps.as_chunks_mut().0[band]);
        }
    }

    /// The sum of all paths in these bands, each of which went through [`Self::synthesise_band`].
    /// A repeated delay counts as often as it appears.
    pub fn synthesise(&mut self, bands: &[usize], channel: &mut Channel) {
        let (delays, repeats, subcarriers) = (self.line.len(), self.shape.repeats(), self.shape.subcarriers);
        for (tile, taps) in self.taps.chunks_exact_mut(delays).enumerate() {
            for (band, taps) in taps.chunks_exact_mut(LANES).enumerate() {
                if !bands.contains(&band) {
                    taps.fill(ComplexLanes::ZERO);
                }
            }
            self.line[delays - LEAD..].copy_from_slice(&taps[..LEAD]);
            self.line[..delays - LEAD].copy_from_slice(&taps[LEAD..]);
            self.delay.synthesis.run(&mut self.line, &mut self.scratch);
            if repeats > 1 {
                (1..subcarriers).for_each(|p| self.line[p] = self.line[p * repeats]);
            }
            self.line[subcarriers..channel.groups() * LANES].fill(ComplexLanes::ZERO);
            for (group, from) in self.line.as_chunks().0[..channel.groups()].iter().enumerate() {
                let antennas = &mut channel.group_mut(group)[tile * LANES..];
                match antennas.first_chunk_mut() {
                    Some(whole) => transpose(from, whole),
                    None => {
                        let mut padded = [ComplexLanes::ZERO; LANES];
                        transpose(from, &mut padded);
                        antennas.copy_from_slice(&padded[..antennas.len()]);
                    }
                }
            }
        }
    }
}

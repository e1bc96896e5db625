//! The part of the lattice that holds a user's power. The tracker computes nothing outside it.
//!
//! A *row* is one direction's 16 delays in one band. Variances are stored `[row]`, and gains
//! `[row][polarisation]`.

use crate::angle_delay::blur::Neighbours;
use crate::angle_delay::lattice::Lattice;
use crate::angle_delay::shape::Shape;
use crate::grid::Channel;
use crate::simd::{ComplexLanes, LANES, Lanes, Real, Simd, dispatch};

/// The index of a row that is not in the set.
const ABSENT: u32 = u32::MAX;

/// Where a row lies in the lattice.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Row {
    pub band: usize,
    pub direction: usize,
}

#[derive(Debug)]
pub(super) struct ActiveSet {
    pub shape: Shape,
    /// Sorted.
    pub rows: Vec<Row>,
    pub bands: Vec<usize>,
    /// The index in `rows` of each row of the lattice.
    indices: Vec<u32>,
    /// The indices of each row's two neighbours: along the bands, the array's columns and its rows.
    neighbours: [Vec<[u32; 2]>; 3],
}

impl ActiveSet {
    /// `rows` are sorted by band and direction.
    pub fn new(shape: Shape, rows: Vec<Row>) -> Self {
        let (directions, all) = (shape.directions(), shape.bands() * shape.directions());
        let mut indices = vec![ABSENT; all];
        for (index, row) in (0..).zip(&rows) {
            indices[row.band * directions + row.direction] = index;
        }
        // Every axis wraps round.
        let neighbours =
            [(directions, all), (shape.rows, directions), (1, shape.rows)].map(|(step, period)| {
                let around = |row: &Row| {
                    let place = row.band * directions + row.direction;
                    let (start, offset) = (place - place % period, place % period);
                    [period - step, step].map(|step| indices[start + (offset + step) % period])
                };
                rows.iter().map(around).collect()
            });
        let bands = rows.chunk_by(|a, b| a.band == b.band).map(|rows| rows[0].band).collect();
        Self { shape, rows, bands, indices, neighbours }
    }

    pub fn polarisations(&self) -> usize {
        self.shape.array.polarisations()
    }

    pub fn index(&self, row: Row) -> Option<usize> {
        let index = self.indices[row.band * self.shape.directions() + row.direction];
        (index != ABSENT).then_some(index as usize)
    }

    /// Values of the set `from`, `width` to a row, on this set. New rows get the default.
    pub fn adopt<T: Copy + Default>(&self, from: &Self, values: &[T], width: usize) -> Vec<T> {
        let mut adopted = vec![T::default(); self.rows.len() * width];
        for (&row, to) in self.rows.iter().zip(adopted.chunks_exact_mut(width)) {
            if let Some(index) = from.index(row) {
                to.copy_from_slice(&values[index * width..][..width]);
            }
        }
        adopted
    }

    /// Overwrites `channel` with that of these gains.
    pub fn synthesise<'a>(
        &self,
        mut gains: impl Iterator<Item = &'a ComplexLanes>,
        lattice: &mut Lattice,
        channel: &mut Channel,
    ) {
        let share = self.shape.share();
        for rows in self.rows.chunk_by(|a, b| a.band == b.band) {
            lattice.clear_band();
            dispatch!(simd => for row in rows {
                for (polarisation, gain) in (0..self.polarisations()).zip(&mut gains) {
                    let gain = gain.load(simd).scale(Real::splat(simd, share));
                    lattice.set(polarisation * self.shape.directions() + row.direction, gain.store());
                }
            });
            lattice.synthesise_band(rows[0].band);
        }
        lattice.synthesise(&self.bands, channel);
    }

    /// The channel's correlation with each bin.
    pub fn analyse(&self, channel: &Channel, lattice: &mut Lattice) -> Vec<ComplexLanes> {
        let mut correlations = Vec::with_capacity(self.rows.len() * self.polarisations());
        lattice.analyse(channel, &self.bands);
        for rows in self.rows.chunk_by(|a, b| a.band == b.band) {
            let spectrum = lattice.analyse_band(rows[0].band);
            dispatch!(_simd => for row in rows {
                for polarisation in 0..self.polarisations() {
                    correlations.push(*spectrum.get(polarisation * self.shape.directions() + row.direction));
                }
            });
        }
        correlations
    }

    /// Each bin's values plus its weighted neighbours'.
    pub fn pooled<const N: usize>(&self, weights: Neighbours, values: &[[Lanes; N]]) -> Vec<[Lanes; N]> {
        let mut sums =
            dispatch!(simd => along::<_, N, true>(simd, &self.neighbours[0], weights.delay, values));
        let axes = [(self.shape.columns, weights.column), (self.shape.rows, weights.row)];
        for (neighbours, (len, weight)) in self.neighbours[1..].iter().zip(axes) {
            if len > 1 {
                sums = dispatch!(simd => along::<_, N, false>(simd, neighbours, weight, &sums));
            }
        }
        sums
    }
}

/// Along the delays, the neighbours are in the adjacent lanes, and only those at the ends in other rows.
#[inline(always)]
fn along<S: Simd, const N: usize, const DELAYS: bool>(
    simd: S,
    neighbours: &[[u32; 2]],
    weight: f32,
    values: &[[Lanes; N]],
) -> Vec<[Lanes; N]> {
    let (mut sums, zero, weight) =
        (Vec::with_capacity(values.len()), [Lanes::default(); N], Real::splat(simd, weight));
    for (own, &[before, after]) in values.iter().zip(neighbours) {
        let (before, after) =
            (values.get(before as usize).unwrap_or(&zero), values.get(after as usize).unwrap_or(&zero));
        let mut sum = zero;
        for i in 0..N {
            let (mut before, mut after) = (before[i], after[i]);
            if DELAYS {
                (before.0[0], after.0[LANES - 1]) = (before.0[LANES - 1], after.0[0]);
                for lane in 1..LANES {
                    (before.0[lane], after.0[lane - 1]) = (own[i].0[lane - 1], own[i].0[lane]);
                }
            }
            sum[i] = own[i].load(simd).add_mul(before.load(simd) + after.load(simd), weight).store();
        }
        sums.push(sum);
    }
    sums
}

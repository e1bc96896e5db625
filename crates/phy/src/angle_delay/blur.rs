//! Local averages of real maps on the lattice. Every axis wraps round.

use bytemuck::{cast_slice, cast_slice_mut};

use super::shape::Shape;
use crate::simd::{LANES, Lanes, Real, Simd, dispatch};

/// The weights of a bin's two neighbours along each axis, against 1 for the bin itself.
#[derive(Clone, Copy, Debug)]
pub(super) struct Neighbours {
    pub delay: f32,
    pub column: f32,
    pub row: f32,
}

impl Neighbours {
    /// The sum of all weights.
    pub fn total(self) -> f32 {
        (1.0 + 2.0 * self.delay) * (1.0 + 2.0 * self.column) * (1.0 + 2.0 * self.row)
    }
}

/// Scratch for blurring.
#[derive(Clone, Debug)]
pub(super) struct Blur {
    shape: Shape,
    band: Vec<Lanes>,
}

impl Blur {
    pub fn new(shape: Shape) -> Self {
        Self { shape, band: vec![Lanes::default(); shape.directions()] }
    }

    /// Writes one band of the sum of each bin and its weighted neighbours. `around` holds the
    /// previous band, this one and the next.
    pub fn near(&mut self, weights: Neighbours, around: [&[Lanes]; 3], to: &mut [Lanes]) {
        let rows = self.shape.rows;
        dispatch!(simd => {
            if rows == 1 {
                along_delay(simd, weights.delay, around, &mut self.band);
            } else {
                along_delay(simd, weights.delay, around, to);
                for (from, to) in to.chunks_exact(rows).zip(self.band.chunks_exact_mut(rows)) {
                    along_vectors(simd, weights.row, 1, from, to);
                }
            }
            along_vectors(simd, weights.column, rows, &self.band, to);
        });
    }

    /// Averages one band along the columns under a two-sided exponential, the shape of a cluster's
    /// angular spectrum, which falls to 1/e after `reach` bins.
    pub fn wide(&mut self, reach: f32, from: &[Lanes], to: &mut [Lanes]) {
        let Shape { rows, columns, .. } = self.shape;
        let pole = libm::expf(-1.0 / reach);
        let run_in = columns.min((4.0 * reach) as usize + 1);
        let (len, last) = (from.len(), from.len() - rows);
        let to = &mut to[..len];
        dispatch!(simd => for row in 0..rows {
            let (decay, gain) = (Real::splat(simd, pole), Real::splat(simd, (1.0 - pole) / (1.0 + pole)));
            let (mut up, mut down) = (Real::splat(simd, 0.0), Real::splat(simd, 0.0));
            for i in (0..run_in).rev() {
                up = from[last + row - i * rows].load(simd).add_mul(up, decay);
                down = from[i * rows + row].load(simd).add_mul(down, decay);
            }
            // The two recursions run side by side to hide their latency, and cross in the middle.
            for i in 0..columns {
                let (rising, falling) = (i * rows + row, last + row - i * rows);
                up = from[rising].load(simd).add_mul(up, decay);
                let beyond = down * decay;
                down = from[falling].load(simd).add_mul(down, decay);
                if rising < falling {
                    (to[rising], to[falling]) = (up.store(), beyond.store());
                } else if rising == falling {
                    to[rising] = ((up + beyond) * gain).store();
                } else {
                    to[rising] = ((to[rising].load(simd) + up) * gain).store();
                    to[falling] = ((to[falling].load(simd) + beyond) * gain).store();
                }
            }
        });
    }
}

#[inline(always)]
fn along_delay<S: Simd>(simd: S, weight: f32, [before, band, after]: [&[Lanes]; 3], to: &mut [Lanes]) {
    // Loads that are one number out of line shift the lanes; the lane that comes from the wrong
    // vector is masked, and filled from the adjacent band.
    let (mut early, mut late) = (Lanes([weight; LANES]), Lanes([weight; LANES]));
    let (mut first, mut last) = (Lanes::default(), Lanes::default());
    (early.0[0], late.0[LANES - 1], first.0[0], last.0[LANES - 1]) = (0.0, 0.0, weight, weight);
    let (flat, len): (&[f32], _) = (cast_slice(band), to.len());
    let (before, band, after) = (&before[..len], &band[..len], &after[..len]);
    let shifted =
        flat[LANES - 1..].as_chunks().0.iter().zip(flat[(LANES + 1).min(flat.len())..].as_chunks().0);
    for (i, (earlier, later)) in (1..len - 1).zip(shifted) {
        to[i] = band[i]
            .load(simd)
            .add_mul(Lanes(*earlier).load(simd), early.load(simd))
            .add_mul(Lanes(*later).load(simd), late.load(simd))
            .add_mul(Real::splat(simd, before[i].0[LANES - 1]), first.load(simd))
            .add_mul(Real::splat(simd, after[i].0[0]), last.load(simd))
            .store();
    }
    for i in [0, len - 1] {
        let mut line = [before[i].0[LANES - 1]; LANES + 2];
        line[1..=LANES].copy_from_slice(&band[i].0);
        line[LANES + 1] = after[i].0[0];
        for (to, three) in cast_slice_mut::<_, f32>(&mut to[i..=i]).iter_mut().zip(line.windows(3)) {
            *to = three[1] + weight * (three[0] + three[2]);
        }
    }
}

#[inline(always)]
fn along_vectors<S: Simd>(simd: S, weight: f32, stride: usize, from: &[Lanes], to: &mut [Lanes]) {
    let (weight, len) = (Real::splat(simd, weight), from.len());
    let last = len - stride;
    for (range, before, after) in [
        (0..stride, last, stride % len),
        (stride..last.max(stride), 0, (2 * stride).min(len)),
        (last..len, last.saturating_sub(stride), 0),
    ] {
        let around = from[before..].iter().zip(&from[after..]);
        for ((to, from), (before, after)) in to[range.clone()].iter_mut().zip(&from[range]).zip(around) {
            *to = from.load(simd).add_mul(before.load(simd) + after.load(simd), weight).store();
        }
    }
}

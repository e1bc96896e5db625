//! Measures and removes a delay that is common to a whole channel.
//!
//! Delays are in samples, the inverse of the band's width, and turn no phase in the middle of the band.

use csiloop_phy::random::phasor;
use csiloop_phy::{BeamChannel, Channel, Complex32, Grid};

use super::dictionary::Axis;
use super::kernels::{Aligned, reversed, transform};
use crate::measure::inner;

/// Two maps are compared at shifts of up to an eighth of their delays, within these limits.
const REACH: [usize; 2] = [32, 256];
/// A fit searches this many steps to either side of its guess, each of this many samples.
const STEPS: i32 = 2;
const STEP: f64 = 0.25;

/// Takes `delay` out of a channel, and multiplies it by `factor`.
pub fn advance<Columns>(channel: &mut Grid<Columns>, delay: f64, factor: Complex32) {
    let factors: Vec<_> = ramp(channel.subcarriers(), delay).map(|phase| phase * factor).collect();
    channel.multiply_subcarriers(&factors);
}

fn ramp(subcarriers: usize, delay: f64) -> impl Iterator<Item = Complex32> {
    let turns = delay / subcarriers as f64;
    let (first, step) = (phasor(-turns * (subcarriers - 1) as f64 / 2.0), phasor(turns));
    std::iter::successors(Some(first), move |phase| Some(phase * step)).take(subcarriers)
}

/// The gain of each beam at `count` evenly spaced delays, as [`transform`] leaves them.
pub fn spectrum(axis: &Axis, beams: &BeamChannel, count: usize) -> Aligned {
    let (mut taps, values) = (Aligned::zeros(count * beams.columns()), beams.to_row_major());
    taps[..values.len()].copy_from_slice(&values);
    transform(axis, &mut taps, count);
    taps
}

/// The root of a channel's magnitude by delay and beam. It has no phases, so Doppler shifts hardly change
/// it, and the root lets many paths outvote a strong one that fades.
#[derive(Clone)]
pub struct DelayMap {
    /// Pairs of those values, so that the real part of [`inner`] correlates them.
    pairs: Vec<Complex32>,
    delays: usize,
    subcarriers: usize,
}

/// The delay that makes two maps most alike.
#[derive(Clone, Copy, Default)]
pub struct Shift {
    pub delay: f64,
    /// What it adds to their correlation coefficient, and what that then lacks of 1.
    pub explained: f64,
    pub left: f64,
}

impl DelayMap {
    pub fn new(axis: &Axis, beams: &BeamChannel) -> Self {
        let (delays, columns) = (axis.bins.div_ceil(2), beams.columns());
        let (taps, width) = (spectrum(axis, beams, delays), columns.next_multiple_of(2));
        let mut pairs = vec![Complex32::ZERO; delays * width / 2];
        for (delay, row) in bytemuck::cast_slice_mut::<_, f32>(&mut pairs).chunks_exact_mut(width).enumerate()
        {
            let tap = &taps[reversed(delay, delays) * columns..][..columns];
            row.iter_mut().zip(tap).for_each(|(magnitude, gain)| *magnitude = gain.norm_sqr().sqrt().sqrt());
        }
        Self { pairs, delays, subcarriers: axis.elements }
    }

    /// Moves this map a share of the way to another.
    pub fn blend(&mut self, other: &Self, share: f32) {
        self.pairs.iter_mut().zip(&other.pairs).for_each(|(own, other)| *own += (other - *own) * share);
    }

    /// How much later this channel is than another.
    pub fn shift_after(&self, other: &Self) -> Shift {
        let correlation = |shift: isize| {
            let start = shift.rem_euclid(self.delays as isize) as usize * (self.pairs.len() / self.delays);
            let (wrapped, rest) = self.pairs.split_at(start);
            f64::from(
                inner(rest, &other.pairs[..rest.len()]).re + inner(wrapped, &other.pairs[rest.len()..]).re,
            )
        };
        let reach = (self.delays / 8).clamp(REACH[0], REACH[1]).min((self.delays - 1) / 2) as isize;
        let shifts = (-reach..=reach).map(|shift| (shift, correlation(shift)));
        let best = shifts.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(shift, _)| shift);
        let around = [-1, 0, 1].map(|offset| correlation(best + offset));
        let offset = vertex(around);
        let peak = around[1] + 0.25 * offset * (around[2] - around[0]);
        let norm = [self, other]
            .map(|map| f64::from(inner(&map.pairs, &map.pairs).re).sqrt())
            .iter()
            .product::<f64>();
        Shift {
            delay: (best as f64 + offset) * self.subcarriers as f64 / self.delays as f64,
            explained: (peak - correlation(0)) / norm,
            left: (1.0 - peak / norm).max(0.0),
        }
    }
}

/// The delay near `guess` at which `channel` is most like `reference`, and their inner product there.
pub fn fit(channel: &Channel, reference: &Channel, guess: f64) -> (f64, Complex32) {
    let ([channel, reference], antennas) =
        ([channel, reference].map(Channel::to_row_major), channel.columns());
    let rows = channel.chunks_exact(antennas).zip(reference.chunks_exact(antennas));
    let products: Vec<_> = rows.map(|(row, reference)| inner(row, reference)).collect();
    let product = |delay| ramp(products.len(), delay).zip(&products).map(|(a, b)| a * b).sum::<Complex32>();
    let size = |delay| f64::from(product(delay).norm());
    let grid = (-STEPS..=STEPS).map(|step| guess + STEP * f64::from(step)).map(|delay| (delay, size(delay)));
    let mut delay = grid.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(guess, |(delay, _)| delay);
    for width in [STEP, STEP / 4.0] {
        delay += width * vertex([-width, 0.0, width].map(|offset| size(delay + offset)));
    }
    (delay, product(delay))
}

/// The place, from -1 to 1, of the peak of the parabola through three values. 0 if it has no peak.
fn vertex([before, here, after]: [f64; 3]) -> f64 {
    let curvature = before + after - 2.0 * here;
    if curvature < 0.0 { (0.5 * (before - after) / curvature).clamp(-1.0, 1.0) } else { 0.0 }
}

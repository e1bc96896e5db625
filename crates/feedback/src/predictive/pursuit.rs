//! Finds candidates for new paths by matching pursuit (Mallat and Zhang, 1993).
//!
//! Each round scans a coarser grid of directions at the strongest delays, and climbs from the best of each
//! to the nearest peak of the fine grid.

use super::births::BirthOdds;
use super::dictionary::{Axis, Position};
use super::kernels::{Aligned, reversed, transform};
use super::residual::{Residual, power};
use crate::measure::inner;

/// The delays that a round scans.
const SCANNED: usize = 16;
/// The most candidates that a round takes before it scans again, as a share of all that are wanted.
const ROUND_SHARE: usize = 2;
/// A round ends at a peak that is this much weaker than its first.
const ROUND_RANGE: f32 = 0.3;
/// About what a birth's gains take, in bits.
const GAIN_BITS: f32 = 7.0;

/// The inverse of the bits that a birth takes, roughly.
struct Thrift<'a> {
    delays: &'a [f64],
    /// The bits of each column and row.
    directions: [Vec<f32>; 2],
}

impl<'a> Thrift<'a> {
    fn new(odds: &'a BirthOdds) -> Self {
        let bits = |chances: &Vec<f64>| chances.iter().copied().map(rough_bits).collect();
        Self { delays: &odds.delays, directions: odds.directions.each_ref().map(bits) }
    }

    fn delay_bits(&self, delay: usize) -> f32 {
        GAIN_BITS + rough_bits(self.delays[delay])
    }

    fn at(&self, position: Position) -> f32 {
        let [columns, rows] = &self.directions;
        1.0 / (self.delay_bits(position.delay) + columns[position.column] + rows[position.row])
    }
}

/// `-log₂(chance)` to within 0.09, from the float's own exponent and mantissa.
fn rough_bits(chance: f64) -> f32 {
    127.0 - (chance as f32).to_bits() as f32 / (1 << 23) as f32
}

/// Up to `wanted` positions that each explain more than `least_power` of `residual`, with that power.
pub fn pursue(
    mut residual: Residual,
    odds: &BirthOdds,
    wanted: usize,
    least_power: f32,
) -> Vec<(Position, f32)> {
    let (thrift, mut found) = (Thrift::new(odds), Vec::new());
    loop {
        let (before, seeds) = (found.len(), scan(&residual, &thrift));
        for &(seed, score) in seeds.iter().take_while(|(_, score)| *score > ROUND_RANGE * seeds[0].1) {
            let left = power(residual.correlations(seed));
            // An earlier candidate of this round may have been the same peak.
            if left * thrift.at(seed) < 0.7 * score || left < 0.5 * least_power {
                continue;
            }
            let position = climb(&mut residual, &thrift, seed, left);
            let gains = residual.correlations(position);
            if power(gains) > least_power {
                residual.remove(position, gains);
                found.push((position, power(gains)));
            }
            if found.len() == wanted {
                return found;
            }
            if found.len() - before >= wanted.div_ceil(ROUND_SHARE) {
                break;
            }
        }
        if found.len() == before {
            return found;
        }
    }
}

/// The best direction at each of the strongest delays, and its power per bit. The best comes first.
fn scan(residual: &Residual, thrift: &Thrift) -> Vec<(Position, f32)> {
    let dictionary = residual.dictionary;
    let strength = |delay| {
        let tap = residual.tap(delay);
        (delay, inner(tap, tap).re / (thrift.delay_bits(delay) + GAIN_BITS))
    };
    let mut delays: Vec<_> = (0..dictionary.delays.bins).step_by(2).map(strength).collect();
    if delays.len() > SCANNED {
        delays.select_nth_unstable_by(SCANNED, |a, b| b.1.total_cmp(&a.1));
        delays.truncate(SCANNED);
    }

    // `[row, column, polarisation, delay]`
    let stride = 2 * dictionary.refinement;
    let [columns, rows] = [&dictionary.columns, &dictionary.rows].map(|axis| axis.bins.div_ceil(stride));
    let width = dictionary.polarisations * SCANNED;
    let mut beams = Aligned::zeros(rows * columns * width);
    for (lane, &(delay, _)) in delays.iter().enumerate() {
        for (polarisation, panel) in residual.tap(delay).chunks_exact(dictionary.panel()).enumerate() {
            for (column, entries) in panel.chunks_exact(dictionary.rows.elements).enumerate() {
                for (row, &entry) in entries.iter().enumerate() {
                    beams[(row * columns + column) * width + polarisation * SCANNED + lane] = entry;
                }
            }
        }
    }
    for row in beams.chunks_exact_mut(columns * width).take(dictionary.rows.elements) {
        transform(&dictionary.columns, row, columns);
    }
    transform(&dictionary.rows, &mut beams, rows);

    let delay_bits: [f32; SCANNED] =
        std::array::from_fn(|lane| delays.get(lane).map_or(1.0, |&(delay, _)| thrift.delay_bits(delay)));
    let (mut scores, mut best) = ([0.0; SCANNED], [0; SCANNED]);
    let direction = |index: usize| {
        (stride * reversed(index & (columns - 1), columns), stride * reversed(index >> columns.ilog2(), rows))
    };
    for (index, beam) in beams.chunks_exact(width).enumerate() {
        let ((column, row), mut powers) = (direction(index), [0.0; SCANNED]);
        for gains in beam.as_chunks::<SCANNED>().0 {
            powers = std::array::from_fn(|lane| powers[lane] + gains[lane].norm_sqr());
        }
        let bits = thrift.directions[0][column] + thrift.directions[1][row];
        for lane in 0..SCANNED {
            let score = powers[lane] / (delay_bits[lane] + bits);
            best[lane] = if score > scores[lane] { index as u32 } else { best[lane] };
            scores[lane] = if score > scores[lane] { score } else { scores[lane] };
        }
    }
    let seed = |(lane, &(delay, _)): (usize, &(usize, f32))| {
        let (column, row) = direction(best[lane] as usize);
        (Position { delay, column, row }, scores[lane])
    };
    let mut seeds: Vec<_> = delays.iter().enumerate().map(seed).collect();
    seeds.sort_by(|a, b| b.1.total_cmp(&a.1));
    seeds
}

/// Goes uphill in power per bit along each axis in turn.
fn climb(residual: &mut Residual, thrift: &Thrift, mut position: Position, start_power: f32) -> Position {
    type Bin = fn(&mut Position) -> &mut usize;
    let dictionary = residual.dictionary;
    let axes: [(&Axis, Bin); 3] = [
        (&dictionary.delays, |position| &mut position.delay),
        (&dictionary.columns, |position| &mut position.column),
        (&dictionary.rows, |position| &mut position.row),
    ];
    let mut best = start_power * thrift.at(position);
    for (axis, bin) in axes {
        let start = position;
        for offset in [1, -1] {
            loop {
                let mut next = position;
                *bin(&mut next) = axis.beside(*bin(&mut position), offset);
                let score = power(residual.correlations(next)) * thrift.at(next);
                if score.is_nan() || score <= best * 1.0001 {
                    break;
                }
                (position, best) = (next, score);
            }
            if position != start {
                break;
            }
        }
    }
    position
}

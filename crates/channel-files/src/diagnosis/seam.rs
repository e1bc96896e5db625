//! Notices a jump in the middle of the band: FFT order, or a DC row that was left out.
//!
//! Once the mean delay is taken out, a channel changes about equally from each subcarrier to the next. Across one
//! that is missing, the change has four times the energy. In FFT order the band's edges meet in the middle, and the
//! last row leads smoothly to the first. Where delays are long, a linear predictor across the rows shows a jump better.

use csiloop_phy::Complex32;

use super::burg::{NEGLIGIBLE, ORDERS, predictor_jumps};
use super::likeness::subcarrier_step;
use super::{median, normalised};
use crate::grid::Order;
use crate::reader::Reader;
use crate::scan::energy;

const FEWEST_ROWS: usize = 8;
/// A jump has this many times the energy of the largest change near it.
const JUMP: f32 = 2.5;
/// The same for a predictor's error. It is higher, since each of its orders has a chance.
const PREDICTOR_JUMP: f32 = 4.0;
/// Below this, a jump might be no more than a gap of one subcarrier.
const BEYOND_A_GAP: f32 = 6.0;
/// The last row leads to the first across at most a few DC rows, and so with at most this many times the change.
const ACROSS_DC: f32 = 30.0;
/// A channel that changes more than this from row to row, against its power, can hide a jump or fake one.
const SMOOTH: f32 = 0.6;
/// Rows with less than this share of the mean power lie on a filter's slopes, at the edges of the band.
const FADED: f32 = 0.1;
/// So many unused rows in the middle are guard bands, if there is none at the end.
const GUARD_ROWS: usize = 4;

pub(super) struct Seam {
    antennas: usize,
    order: Order,
    /// The first row after the middle, and how many subcarriers it lies after the one before.
    middle: usize,
    distance: usize,
    rows: usize,
    /// Whether the last of all rows is in use. It lies next to DC in FFT order.
    reaches_the_end: bool,
    /// For each channel, the change across the middle, and that from the last row to the first, against those nearby.
    changes: Vec<[f32; 2]>,
    /// For each channel, the same across the middle if one more subcarrier lay there.
    across_a_gap: Vec<f32>,
    /// For each channel, the power of the strongest of four rows against the mean: at the ends, and in the middle.
    powers: Vec<[f32; 2]>,
    /// For each channel, a predictor's jump at each order. `None` if the rows have gaps, which it cannot bridge.
    errors: Option<Vec<[f32; ORDERS]>>,
}

impl Seam {
    pub fn new(reader: &Reader, order: Order) -> Self {
        let (all, rows, positions) =
            (reader.conversion.band.subcarriers, &reader.grid.rows, reader.grid.positions());
        let rank = |row: usize| if order == Order::Fft { (row + all / 2) % all } else { row };
        let half = if order == Order::Fft { all / 2 } else { all.div_ceil(2) };
        let middle = rows.iter().take_while(|&&(row, _)| rank(row) < half).count();
        let distance = positions
            .get(middle)
            .zip(positions.get(middle.wrapping_sub(1)))
            .map_or(1, |(after, before)| after - before);
        let reaches_the_end = rows.last().is_some_and(|&(row, _)| rank(row) == all - 1);
        Self {
            antennas: reader.antennas(),
            order,
            middle,
            distance,
            rows: rows.len(),
            reaches_the_end,
            changes: Vec::new(),
            across_a_gap: Vec::new(),
            powers: Vec::new(),
            errors: (positions[rows.len() - 1] < rows.len()).then(Vec::new),
        }
    }

    pub fn add(&mut self, channel: &[Complex32]) {
        let Self { antennas, middle, rows, .. } = *self;
        let Some(channel) =
            normalised(channel).filter(|_| rows >= FEWEST_ROWS && (3..=rows - 3).contains(&middle))
        else {
            return;
        };
        let (lower, upper) = channel.split_at(middle * antennas);
        let turn =
            Complex32::cis((subcarrier_step(lower, antennas) + subcarrier_step(upper, antennas)).arg());
        let row = |row: usize| &channel[row % rows * antennas..][..antennas];
        let change = |to: usize, distance: usize| {
            let turn = turn.powu(distance as u32);
            row(to - 1)
                .iter()
                .zip(row(to))
                .map(|(before, after)| (after - before * turn).norm_sqr())
                .sum::<f32>()
                / antennas as f32
        };
        let nearby = |to: usize| {
            [to - 2, to - 1, to + 1, to + 2].map(|to| change(to, 1)).into_iter().fold(NEGLIGIBLE, f32::max)
        };
        // Either there is a DC row between the last and the first, or there is none.
        let around = (1..=4).map(|distance| change(rows, distance)).fold(f32::MAX, f32::min);
        let power = |at: usize| energy(row(at)) as f32 / antennas as f32;
        let strongest = |to: usize| (to - 2..to + 2).map(power).fold(0.0, f32::max);
        self.powers.push([strongest(rows), strongest(middle)]);
        // A late FFT window turns the phase far from row to row, and so makes a mere gap look like a large jump.
        self.across_a_gap.push(change(middle, self.distance + 1) / nearby(middle));
        if nearby(middle) < SMOOTH {
            self.changes.push([change(middle, self.distance) / nearby(middle), around / nearby(rows)]);
            self.errors
                .iter_mut()
                .for_each(|errors| errors.push(predictor_jumps(&channel, antennas, middle)));
        } else {
            self.changes.push([1.0, 1.0]);
            self.errors.iter_mut().for_each(|errors| errors.push([1.0; ORDERS]));
        }
    }

    /// Against what the distance explains.
    fn jump(&self) -> f32 {
        median(self.changes.iter().map(|[jump, _]| *jump)) / (self.distance as f32).powi(2)
    }

    fn jumps(&self) -> bool {
        let at_order = |order: usize| median(self.errors.iter().flatten().map(|errors| errors[order]));
        self.jump() > JUMP || (0..ORDERS).any(|order| at_order(order) > PREDICTOR_JUMP)
    }

    pub fn is_rotated(&self) -> bool {
        let closes =
            median(self.changes.iter().map(|[jump, around]| (around / ACROSS_DC).max(2.0 * around / jump)))
                < 1.0;
        let has_guards = self.distance > GUARD_ROWS;
        self.reaches_the_end && !self.fades()[0] && closes && (has_guards || self.jumps())
    }

    /// Whether the channel fades at the ends of the rows, and in their middle.
    fn fades(&self) -> [bool; 2] {
        [0, 1].map(|place| median(self.powers.iter().map(|powers| powers[place])) < FADED)
    }

    pub fn check(&self) -> Option<String> {
        let (below, above) = (self.middle, self.rows - self.middle);
        let gap =
            format!("if the DC row was left out, say so with --subcarrier-indices -{below}..-1,1..{above}");
        let (name, other) =
            (if self.order == Order::Fft { "ascending" } else { "FFT" }, self.order.other().name());
        // Edges that have faded meet without a jump.
        let ends_meet = median(self.changes.iter().map(|[_, around]| *around)) < ACROSS_DC;
        if self.reaches_the_end && ends_meet && self.fades() == [false, true] {
            return Some(format!(
                "the subcarriers look to be in {name} order: the channel fades in the middle of the band, and its ends \
                 meet; give --subcarrier-order {other}"
            ));
        }
        if self.is_rotated() {
            let least_jump = self.jump().min(median(self.across_a_gap.iter().copied()));
            let or_gap = if self.distance == 1 && least_jump < BEYOND_A_GAP {
                format!(". It may also be a gap: {gap}")
            } else {
                String::new()
            };
            return Some(format!(
                "the subcarriers look to be in {name} order: the channel jumps in the middle of the band, and its \
                 ends meet; give --subcarrier-order {other}{or_gap}"
            ));
        }
        (self.distance == 1 && self.jumps())
            .then(|| format!("the channel jumps after row {} as it would at a gap; {gap}", below - 1))
    }
}

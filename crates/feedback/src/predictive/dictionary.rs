//! The responses of paths on an oversampled grid of delays and directions.
//!
//! Each response has modulus 1 and its phase centre in the middle of the band and of the panel, so
//! the overlap of two is real: a product of three Dirichlet kernels.

use csiloop_phy::random::phasor;
use csiloop_phy::{Array, Channel, Complex32, Samples};

/// Bins of delay, and of direction along the columns and the rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub delay: usize,
    pub column: usize,
    pub row: usize,
}

/// Subcarriers, columns or rows, and the bins that they resolve.
pub struct Axis {
    pub elements: usize,
    /// A power of two, 3 to 6 times the elements, times any refinement. One element has one bin.
    pub bins: usize,
    /// The phasor of each half bin.
    roots: Vec<Complex32>,
    /// By the distance of two bins.
    overlaps: Vec<f32>,
}

impl Axis {
    fn new(elements: usize, sign: f64, refinement: usize) -> Self {
        let bins = if elements == 1 { 1 } else { refinement * (3 * elements).next_power_of_two() };
        let roots = (0..2 * bins).map(|half| phasor(sign * half as f64 / (2 * bins) as f64)).collect();
        let overlap = |distance: usize| {
            let angle = std::f64::consts::PI * distance as f64 / bins as f64;
            let count = elements as f64;
            if distance == 0 { 1.0 } else { (libm::sin(count * angle) / (count * libm::sin(angle))) as f32 }
        };
        Self { elements, bins, roots, overlaps: (0..bins).map(overlap).collect() }
    }

    pub fn response(&self, bin: usize, element: usize) -> Complex32 {
        let halves = bin.wrapping_mul((2 * element + 1).wrapping_sub(self.elements));
        self.roots[halves & (2 * self.bins - 1)]
    }

    /// What turns the responses back by one bin from each element to the next, `power` times over.
    pub fn twiddle(&self, power: usize) -> Complex32 {
        self.roots[2 * power].conj()
    }

    pub fn overlap(&self, a: usize, b: usize) -> f32 {
        self.overlaps[a.abs_diff(b)]
    }

    /// The bin `offset` from `bin`. The axis is a circle.
    pub fn beside(&self, bin: usize, offset: isize) -> usize {
        bin.wrapping_add_signed(offset) & (self.bins - 1)
    }
}

/// The three axes of one array and band.
///
/// A path has two gains: half the sum and half the difference of the two panels, which for slants of
/// ±45° are the vertical and the horizontal wave. With one polarisation the second stays zero.
pub struct Dictionary {
    pub delays: Axis,
    pub columns: Axis,
    pub rows: Axis,
    pub polarisations: usize,
    /// The columns and the rows have this many times their usual bins: 1 or 2.
    pub refinement: usize,
}

impl Dictionary {
    pub fn new(array: Array, subcarriers: usize, refinement: usize) -> Self {
        Self {
            delays: Axis::new(subcarriers, -1.0, 1),
            columns: Axis::new(array.columns(), 1.0, refinement),
            rows: Axis::new(array.rows(), 1.0, refinement),
            polarisations: array.polarisations(),
            refinement,
        }
    }

    /// The antennas of one polarisation.
    pub fn panel(&self) -> usize {
        self.columns.elements * self.rows.elements
    }

    pub fn antennas(&self) -> usize {
        self.panel() * self.polarisations
    }

    pub fn positions(&self) -> usize {
        self.delays.bins * self.columns.bins * self.rows.bins
    }

    /// The mean product of one response with the conjugate of the other.
    pub fn overlap(&self, a: Position, b: Position) -> f32 {
        self.delays.overlap(a.delay, b.delay)
            * self.columns.overlap(a.column, b.column)
            * self.rows.overlap(a.row, b.row)
    }

    /// Fills `response` with a panel's response to a direction.
    pub fn steer(&self, position: Position, response: &mut [Complex32]) {
        let rows = self.rows.elements;
        for row in 0..rows {
            let tilt = self.rows.response(position.row, row);
            for column in 0..self.columns.elements {
                response[column * rows + row] = tilt * self.columns.response(position.column, column);
            }
        }
    }

    /// The channel of paths that come in the order of their delays. It is never part of the shared
    /// state, so it may round differently at the two ends.
    pub fn synthesise(&self, paths: impl Iterator<Item = (Position, [Complex32; 2])>) -> Channel {
        let (panel, antennas) = (self.panel(), self.antennas());
        let (mut delays, mut taps, mut response) = (Vec::new(), Vec::new(), vec![Complex32::ZERO; panel]);
        for (position, [sum, difference]) in paths {
            if delays.last() != Some(&position.delay) {
                delays.push(position.delay);
                taps.resize(delays.len() * antennas, Complex32::ZERO);
            }
            self.steer(position, &mut response);
            let panels = taps[(delays.len() - 1) * antennas..].chunks_exact_mut(panel);
            for (tap, gain) in panels.zip([sum + difference, sum - difference]) {
                tap.iter_mut().zip(&response).for_each(|(entry, response)| *entry += gain * response);
            }
        }
        let phases = Samples::from_fn(self.delays.elements, delays.len(), |subcarrier, tap| {
            self.delays.response(delays[tap], subcarrier)
        });
        Channel::from_paths(&phases, &taps, antennas)
    }
}

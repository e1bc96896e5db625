//! Where new paths are likely, as far as that is the same for every user.

use super::constants::Constants;
use super::dictionary::{Axis, Dictionary};

/// A path's odds reach this many bins to either side.
const REACH: isize = 12;

/// Cauchy's kernel, with the sum 1.
pub struct Kernel([f64; 2 * REACH as usize + 1]);

impl Kernel {
    fn new(half_width: f64) -> Self {
        let offsets = std::array::from_fn(|index| (index as isize - REACH) as f64 / half_width);
        let weights = offsets.map(|offset| 1.0 / (1.0 + offset * offset));
        let sum: f64 = weights.iter().sum();
        Self(weights.map(|weight| weight / sum))
    }

    pub fn add(&self, odds: &mut [f64], axis: &Axis, bin: usize, weight: f64) {
        for (offset, share) in (-REACH..).zip(&self.0) {
            odds[axis.beside(bin, offset)] += weight * share;
        }
    }
}

/// What is the same for every user of a scheme.
pub struct BirthPrior {
    pub kernels: [Kernel; 3],
    pub short_delays: Vec<f64>,
}

impl BirthPrior {
    pub fn new(dictionary: &Dictionary, constants: &Constants) -> Self {
        let (bins, refinement) = (dictionary.delays.bins, dictionary.refinement as f64);
        // The last bins are slightly negative delays.
        let odds =
            |bin: usize| 1.0 / (bin.min(4 * (bins - bin)) as f64 + constants.short_delay * bins as f64);
        let scale = constants.any_delay_paths / (0..bins).map(odds).sum::<f64>();
        let short_delays = (0..bins).map(|bin| odds(bin) * scale).collect();
        Self {
            kernels: [
                constants.delay_width,
                constants.column_width * refinement,
                constants.row_width * refinement,
            ]
            .map(Kernel::new),
            short_delays,
        }
    }
}

//! Uniform quantisers for one part of a sample, and what a code tells of that part.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

use super::constants::{OUTLIER_CHANCE, PERIOD, PERIOD_PER_BIT};

/// Beyond this many standard deviations a Gaussian has no mass that counts.
const TAIL: f64 = 5.0;
/// The range of the best uniform quantiser for a Gaussian in standard deviations: this, plus that per
/// bit. It is a line through the optima of Max (1960).
const RANGE: [f64; 2] = [2.55, 0.7];

#[derive(Clone, Copy)]
pub struct Quantiser {
    pub levels: usize,
    step: f64,
    /// Whether the codes repeat along the axis. If not, the outer two reach to infinity.
    is_modulo: bool,
}

/// A part given its code, in standard deviations from the mean of its prior.
pub struct Posterior {
    /// The code's log-likelihood, less that of a random code.
    pub nats: f64,
    pub mean: f64,
    pub mean_square: f64,
}

impl Quantiser {
    /// For parts with this standard deviation.
    pub fn plain(levels: usize, deviation: f64) -> Self {
        let range = RANGE[0] + RANGE[1] * libm::log2(levels as f64);
        Self { levels, step: range * deviation / levels as f64, is_modulo: false }
    }

    /// For parts that the decoder foresees to within this standard deviation. Only it can tell the
    /// periods apart (Wyner and Ziv, 1976; Ordentlich and others, 2018).
    pub fn modulo(levels: usize, deviation: f64) -> Self {
        let period = PERIOD + PERIOD_PER_BIT * libm::log2(levels as f64);
        Self { levels, step: period * deviation / levels as f64, is_modulo: true }
    }

    pub fn code(self, part: f64) -> usize {
        let (index, levels) =
            ((part / self.step + self.levels as f64 / 2.0).floor() as i64, self.levels as i64);
        (if self.is_modulo { index.rem_euclid(levels) } else { index.clamp(0, levels - 1) }) as usize
    }

    /// Of all its cells. That is the modulo quantiser's period.
    pub fn range(self) -> f64 {
        self.step * self.levels as f64
    }

    /// The inverse of the period, and the middle of a code's cell in periods.
    pub fn cell(self, code: usize) -> (f32, f32) {
        (self.range().recip() as f32, (code as f32 + 0.5) / self.levels as f32 - 0.5)
    }

    /// The mean cosine of the distance from a forecast to that middle, in periods, if the forecast's error
    /// has this standard deviation.
    pub fn expected_score(self, deviation: f64) -> f64 {
        let half_cell = PI / self.levels as f64;
        libm::exp(-0.5 * (TAU * deviation / self.range()).powi(2)) * libm::sin(half_cell) / half_cell
    }

    /// For a Gaussian prior.
    pub fn posterior(self, code: usize, mean: f64, deviation: f64) -> Posterior {
        let (width, levels) = (self.step / deviation, self.levels as f64);
        let mut low = (code as f64 - levels / 2.0) * width - mean / deviation;
        let outliers = OUTLIER_CHANCE / levels;
        let mut sums = [outliers, 0.0, outliers];
        if self.levels == 1 {
            return Posterior { nats: 0.0, mean: 0.0, mean_square: 1.0 };
        } else if self.is_modulo {
            let period = width * levels;
            low = (low + width + TAIL).rem_euclid(period) - width - TAIL;
            for index in 0..((TAIL - low) / period).ceil().min(16.0) as usize {
                let low = low + index as f64 * period;
                add_moments(&mut sums, low, low + width);
            }
        } else {
            let high = if code + 1 == self.levels { f64::INFINITY } else { low + width };
            add_moments(&mut sums, if code == 0 { f64::NEG_INFINITY } else { low }, high);
        }
        Posterior {
            nats: libm::log(sums[0] * levels),
            mean: sums[1] / sums[0],
            mean_square: sums[2] / sums[0],
        }
    }
}

/// Adds the integrals of 1, z and z² under the standard Gaussian from `low` to `high`.
fn add_moments(sums: &mut [f64; 3], low: f64, high: f64) {
    let integrals = |z: f64| {
        if z.abs() >= TAIL {
            return [0.5f64.copysign(z), 0.0, 0.5f64.copysign(z)];
        }
        let (mass, density) = (0.5 * libm::erf(z * FRAC_1_SQRT_2), libm::exp(-0.5 * z * z) / TAU.sqrt());
        [mass, -density, mass - z * density]
    };
    let (low, high) = (integrals(low), integrals(high));
    (0..3).for_each(|moment| sums[moment] += high[moment] - low[moment]);
}

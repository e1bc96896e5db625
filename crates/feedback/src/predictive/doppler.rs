//! Each path's AR coefficient: its Doppler phase and its correlation from one report to the next.
//!
//! It is learned backward from the decoded gains, as in ADPCM, and so costs no bits. A path's own
//! regression is shrunk towards that of all the user's paths, whose mean and spread are estimated by
//! empirical Bayes with MacKay's update. So a slow user's new paths stand still from the start.

use num_complex::Complex64;

use super::constants::Constants;

const ROUNDS: usize = 3;

/// The sums of a weighted regression of gains on their values one report earlier.
#[derive(Clone, Copy, Debug, Default)]
pub struct Regression {
    pub cross: Complex64,
    pub weight: f64,
}

/// A Gaussian belief about a coefficient.
#[derive(Clone, Copy, Debug)]
pub struct Coefficient {
    pub mean: Complex64,
    pub variance: f64,
}

impl Coefficient {
    /// The prior of a user of whom nothing is known.
    pub fn unknown(constants: &Constants) -> Self {
        Self { mean: Complex64::ONE, variance: constants.first_spread }
    }

    /// This prior, refitted to the paths' regressions.
    pub fn refit(
        mut self,
        regressions: impl Iterator<Item = Regression> + Clone,
        constants: &Constants,
    ) -> Self {
        for _ in 0..ROUNDS {
            let (mut shift, mut scatter, mut resolved) = (Complex64::ZERO, 0.0, 0.0);
            for regression in regressions.clone() {
                let posterior = self.given(regression);
                shift += posterior.mean - self.mean;
                scatter += (posterior.mean - self.mean).norm_sqr();
                resolved += regression.weight * posterior.variance;
            }
            self.mean += (shift + (1.0 - self.mean) * constants.first_mean_paths)
                / (resolved + constants.first_mean_paths);
            self.variance = ((scatter + constants.first_spread * constants.first_spread_paths)
                / (resolved + constants.first_spread_paths))
                .clamp(constants.least_spread, 1.0);
        }
        self
    }

    pub fn given(self, regression: Regression) -> Self {
        let variance = self.variance / (1.0 + self.variance * regression.weight);
        Self { mean: self.mean + (regression.cross - self.mean * regression.weight) * variance, variance }
    }

    /// What a gain is multiplied by. It never amplifies, so that no gain can run away.
    pub fn factor(self, constants: &Constants) -> Complex64 {
        let size = self.mean.norm_sqr().sqrt();
        self.mean * (1.0 + constants.sustain * (1.0 - size).max(0.0)).min(1.0 / size.max(0.5))
    }
}

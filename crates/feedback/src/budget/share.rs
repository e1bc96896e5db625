//! Measures the signal's share of the samples' power, which takes many reports if the signal is faint.

use csiloop_phy::Noise;

/// The running means span up to this many reports.
const MOST_REPORTS: f64 = 48.0;
/// They start afresh when a measurement is this many standard deviations off.
const JUMP: f64 = 5.0;

#[derive(Default)]
pub struct ShareMeter {
    power: f64,
    noise: f64,
    reports: f64,
}

impl ShareMeter {
    /// Takes in the mean `power` of so many samples. The share is never less than could hide in its scatter.
    pub fn measure(&mut self, power: f64, samples: usize, noise: Noise) -> f64 {
        let scatter = (1.0 / samples as f64 + noise.uncertainty.powi(2)).sqrt();
        let is_steady = |new: f64, mean: f64| libm::log(new / mean).abs() < JUMP * scatter;
        if is_steady(power, self.power) && is_steady(noise.power, self.noise) {
            self.reports = (self.reports + 1.0).min(MOST_REPORTS);
            self.power += (power - self.power) / self.reports;
            self.noise += (noise.power - self.noise) / self.reports;
        } else {
            *self = Self { power, noise: noise.power, reports: 1.0 };
        }
        (1.0 - self.noise / self.power).max(scatter / self.reports.sqrt())
    }
}

//! One path of the shared state: a scalar Kalman filter for each gain, fed by quantised innovations.

use num_complex::Complex64;

use super::constants::Constants;
use super::dictionary::Position;
use super::doppler::{Coefficient, Regression};
use super::message::Birth;
use super::rings::{Odds, Point};

/// What a user's paths have in common.
#[derive(Clone, Copy)]
pub struct Traits {
    /// Their activity over their power.
    motion: f64,
    /// Each polarisation's share of the power.
    pub shares: [f64; 2],
}

impl Traits {
    pub fn of(paths: &[Path], polarisations: usize, constants: &Constants) -> Self {
        let (mut activity, mut power, mut second) = (0.0, 0.0, 0.0);
        for path in paths {
            activity += path.activity();
            power += path.power();
            second += path.gains[1].power / path.power();
        }
        let second = if polarisations == 1 { 0.0 } else { (second + 0.7) / (paths.len() + 2) as f64 };
        let motion = if paths.is_empty() { constants.first_motion } else { (activity / power).min(1.0) };
        Self { motion, shares: [1.0 - second, second] }
    }
}

/// A path's gain in one polarisation.
#[derive(Clone, Copy, Default)]
pub struct Gain {
    pub value: Complex64,
    /// Of the value's error: after a report the posterior variance, and in a forecast the innovation's.
    pub variance: f64,
    /// The change that is expected beyond the AR coefficient's.
    trend: Complex64,
    /// Running means of the squared updates and of the squared value.
    activity: f64,
    power: f64,
    /// The forecast's derivative by the AR coefficient.
    regressor: Complex64,
    /// The forecast's variance if that coefficient were known.
    own_variance: f64,
}

impl Gain {
    /// The odds of a forecast's update.
    pub fn odds(&self, step_power: f64, constants: &Constants) -> Odds {
        Odds::new((self.variance / step_power + constants.from_step).min(1e6))
    }
}

#[derive(Clone)]
pub struct Path {
    pub position: Position,
    pub gains: [Gain; 2],
    pub regression: Regression,
    /// The AR coefficient of the last forecast.
    factor: Complex64,
    /// Whether it is only on offer from another combination.
    is_borrowed: bool,
}

impl Path {
    pub fn born(birth: &Birth, step_power: f64, traits: Traits, constants: &Constants) -> Self {
        let gains = birth.points.map(|point| {
            let value = point.value() * step_power.sqrt();
            let power = value.norm_sqr();
            let activity = (constants.first_activity * traits.motion).min(1.0) * power;
            Gain { value, variance: constants.ring_variance * step_power, activity, power, ..Gain::default() }
        });
        Self {
            position: birth.position,
            gains,
            regression: Regression::default(),
            factor: Complex64::ONE,
            is_borrowed: false,
        }
    }

    /// The same path and Doppler shift, with unknown gains whose variances are these shares of its power.
    pub fn borrowed(&self, shares: [f64; 2]) -> Self {
        let gains = shares.map(|share| Gain { variance: share * self.power(), ..Gain::default() });
        Self { gains, is_borrowed: true, ..*self }
    }

    /// Multiplies a forecast by a factor of modulus 1.
    pub fn turn(&mut self, factor: Complex64) {
        for Gain { value, trend, regressor, .. } in &mut self.gains {
            [value, trend, regressor].into_iter().for_each(|part| *part *= factor);
        }
    }

    pub fn power(&self) -> f64 {
        self.gains[0].power + self.gains[1].power
    }

    fn activity(&self) -> f64 {
        self.gains[0].activity + self.gains[1].activity
    }

    /// Carries the gains `steps` reports on.
    pub fn advance(&mut self, steps: u64, coefficient: Coefficient, traits: Traits, constants: &Constants) {
        let shared = constants.from_path_activity * self.activity();
        self.factor = coefficient.factor(constants);
        for (gain, share) in self.gains.iter_mut().zip(traits.shares) {
            let process_noise = constants.from_activity * gain.activity
                + share * shared
                + constants.from_power * traits.motion * gain.power;
            (gain.regressor, gain.own_variance) = (Complex64::ZERO, constants.from_posterior * gain.variance);
            for _ in 0..steps {
                gain.regressor = gain.regressor * self.factor + gain.value + gain.trend;
                gain.value = (gain.value + gain.trend) * self.factor;
                gain.trend *= self.factor * constants.trend_kept;
                gain.own_variance = gain.own_variance * self.factor.norm_sqr() + process_noise;
            }
            gain.variance = gain.own_variance
                + constants.from_coefficient * coefficient.variance * gain.regressor.norm_sqr();
        }
    }

    /// Adds the quantised innovations to a forecast, and learns from them.
    pub fn update(
        &mut self,
        points: [Point; 2],
        polarisations: usize,
        step_power: f64,
        traits: Traits,
        constants: &Constants,
    ) {
        if self.is_borrowed {
            let born = Self::born(
                &Birth { position: self.position, lead: 0, points },
                step_power,
                traits,
                constants,
            );
            *self = Self { regression: self.regression, ..born };
            return;
        }
        self.regression.cross *= constants.regression_kept;
        self.regression.weight *= constants.regression_kept;
        for (gain, point) in self.gains.iter_mut().zip(points).take(polarisations) {
            let (update, is_zero) = (point.value() * step_power.sqrt(), point.ring == 0);
            let floor = constants.regression_noise * step_power;
            let trust = if is_zero { constants.zero_weight } else { 1.0 } / (gain.own_variance + floor);
            let weight = gain.regressor.norm_sqr() * trust;
            self.regression.cross += self.factor * weight + update * gain.regressor.conj() * trust;
            self.regression.weight += weight;

            // What a wrong coefficient explains is neither trend nor process noise.
            let own_share = (gain.own_variance + floor) / (gain.variance + floor);
            gain.value += update;
            gain.trend +=
                update * ((constants.trend_per_motion * traits.motion).min(constants.most_trend) * own_share);
            gain.activity += constants.activity_rate * (update.norm_sqr() * own_share - gain.activity);
            gain.power += constants.power_rate * (gain.value.norm_sqr() - gain.power);
            // No update is news too: the innovation lay in the dead zone.
            let dead_zone = constants.zero_variance * step_power;
            gain.variance = match is_zero {
                true => dead_zone * (gain.variance / (gain.variance + dead_zone)),
                false => constants.ring_variance * step_power,
            };
        }
    }
}

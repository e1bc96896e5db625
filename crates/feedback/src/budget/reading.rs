//! Turns codes into samples with additive noise, which is what the tracker takes.
//!
//! A forecast can be far off on a few subcarriers while it fits all others. Read like those, their codes would
//! only confirm it. So each subcarrier has a hidden Markov model of how well it is foreseen.

use super::constants::{CROSSING_CHANCES, RECOVERY_CHANCE, STEADINESS, WORSENING_CHANCES};
use super::format::Header;
use super::quantiser::{Posterior, Quantiser};

/// The widest prior that a quantiser's range still holds has this many standard deviations in it.
const RANGE_DEVIATIONS: f64 = 6.0;
/// The mean squared error of a part that is lost, in squared periods.
const LOST_ERROR: f64 = 0.15;

/// The chances that a subcarrier's forecast is as good as usual, that it is worse, and that it is lost: too far
/// off to tell the modulo quantiser's periods apart.
#[derive(Clone, Copy)]
pub struct Condition {
    pub usual: f64,
    pub worse: f64,
    pub lost: f64,
}

impl Condition {
    pub const USUAL: Self = Self { usual: 1.0, worse: 0.0, lost: 0.0 };

    /// After a report whose codes have these log-likelihoods in the three conditions. Also returns their own.
    fn updated(self, nats: [f64; 3]) -> (Self, f64) {
        let ([worsening, losing], kept) = (WORSENING_CHANCES, 1.0 - RECOVERY_CHANCE);
        let [to_lost, to_worse] = CROSSING_CHANCES;
        let worse = self.usual * worsening + kept * ((1.0 - to_lost) * self.worse + to_worse * self.lost);
        let lost = self.usual * losing + kept * (to_lost * self.worse + (1.0 - to_worse) * self.lost);
        let (chances, most) = ([1.0 - worse - lost, worse, lost], nats.into_iter().fold(f64::MIN, f64::max));
        let [usual, worse, lost] = [0, 1, 2].map(|i| chances[i] * libm::exp(nats[i] - most));
        let sum = usual + worse + lost;
        (Self { usual: usual / sum, worse: worse / sum, lost: lost / sum }, most + libm::log(sum))
    }
}

/// A report's codes.
pub struct Codes {
    pub header: Header,
    /// For each part.
    pub values: Vec<usize>,
    /// For each sample.
    pub subcarriers: Vec<usize>,
}

impl Codes {
    pub fn iter(&self) -> impl Iterator<Item = (Quantiser, usize)> {
        self.header.quantisers().zip(self.values.iter().copied())
    }
}

/// What the codes tell under one Gaussian prior for all parts.
pub struct Posteriors {
    each: Vec<Posterior>,
    error_power: f64,
    /// The share of the prior's variance that they remove.
    learned: f64,
}

impl Posteriors {
    pub fn new(codes: &Codes, means: &[f64], error_power: f64) -> Self {
        let deviation = (error_power / 2.0).sqrt();
        let each = codes
            .iter()
            .zip(means)
            .map(|((quantiser, code), &mean)| quantiser.posterior(code, mean, deviation));
        let each = Vec::from_iter(each);
        let variance: f64 = each.iter().map(|part| part.mean_square - part.mean * part.mean).sum();
        Self { learned: (1.0 - variance / each.len() as f64).clamp(0.02, 1.0), each, error_power }
    }

    /// The prior's error power after one step of Fisher scoring.
    pub fn better_power(&self) -> f64 {
        let slopes = self.each.iter().map(|part| (part.mean_square - 1.0) / 2.0);
        let (score, information) =
            slopes.fold((0.0, STEADINESS), |sums, slope| (sums.0 + slope, sums.1 + slope * slope));
        self.error_power * libm::exp((score / information).clamp(-1.5, 1.5))
    }

    /// How far a part lies from its mean, with an error that is uncorrelated with the part: the extrinsic
    /// message of expectation propagation (Minka, 2001).
    fn shift(&self, part: usize) -> f64 {
        self.each[part].mean * (self.error_power / 2.0).sqrt() / self.learned
    }

    /// The power of that error in a sample.
    fn added_noise(&self) -> f64 {
        self.error_power * (1.0 - self.learned) / self.learned
    }
}

/// What the codes tell of the samples.
pub struct Reading {
    pub parts: Vec<f64>,
    /// The power of their error in a sample.
    pub added_noise: f64,
    /// The part of it that comes from lost subcarriers, which no tracker averages out.
    pub lost_power: f64,
    /// The codes' log-likelihood, less that of random codes.
    pub evidence: f64,
    /// By subcarrier. Empty without a forecast.
    pub conditions: Vec<Condition>,
}

impl Reading {
    /// Without a forecast, for samples of this power.
    pub fn blind(codes: &Codes, power: f64) -> Self {
        let all = Posteriors::new(codes, &vec![0.0; codes.values.len()], power);
        Self {
            parts: (0..all.each.len()).map(|part| all.shift(part)).collect(),
            added_noise: all.added_noise(),
            lost_power: 0.0,
            evidence: all.each.iter().map(|part| part.nats).sum(),
            conditions: Vec::new(),
        }
    }

    /// With the forecast `means`, whose error usually has this power, after these `conditions`.
    pub fn informed(codes: &Codes, means: &[f64], error_power: f64, conditions: &[Condition]) -> Self {
        let (range, is_modulo) = (codes.header.range(), codes.header.modulo_power.is_some());
        let usual = Posteriors::new(codes, means, error_power);
        let widest = 2.0 * (range / RANGE_DEVIATIONS).powi(2);
        let worse = (widest > 1.5 * error_power).then(|| Posteriors::new(codes, means, widest));
        let worse = worse.as_ref().unwrap_or(&usual);

        let mut nats = vec![[0.0; 3]; conditions.len()];
        for (part, (usual, worse)) in usual.each.iter().zip(&worse.each).enumerate() {
            let sums = &mut nats[codes.subcarriers[part / 2]];
            // The plain quantiser loses nothing.
            *sums = [sums[0] + usual.nats, sums[1] + worse.nats, if is_modulo { 0.0 } else { f64::MIN }];
        }
        let (conditions, evidence): (Vec<_>, Vec<_>) =
            conditions.iter().zip(nats).map(|(condition, nats)| condition.updated(nats)).unzip();

        let of_part = |part: usize| conditions[codes.subcarriers[part / 2]];
        let mean = |of: fn(Condition) -> f64| {
            (0..means.len()).map(of_part).map(of).sum::<f64>() / means.len() as f64
        };
        let mixed = |share: f64, usual: f64, worse: f64| worse + share * (usual - worse);
        let part =
            |part: usize| means[part] + mixed(of_part(part).usual, usual.shift(part), worse.shift(part));
        let lost_power = mean(|one| one.lost) * 2.0 * LOST_ERROR * range * range;
        Self {
            parts: (0..means.len()).map(part).collect(),
            added_noise: mixed(mean(|one| one.usual), usual.added_noise(), worse.added_noise()) + lost_power,
            lost_power,
            evidence: evidence.iter().sum(),
            conditions,
        }
    }
}

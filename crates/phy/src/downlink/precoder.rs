//! Forms the beams of the scheduled users.

use serde::{Deserialize, Serialize};

use super::combiner::Combiner;
use crate::cholesky::Cholesky;
use crate::grid::{Channel, Samples};
use crate::simd::{ComplexLanes, Lanes, Real, conj_dot, dispatch};

/// Keeps a singular Gram matrix finite. Its diagonal is about 1.
pub(super) const LEAST_RIDGE: f32 = 1e-6;

/// How interference between users is handled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Precoding {
    /// Nulls it, as if the estimates were exact.
    #[serde(alias = "zf")]
    ZeroForcing,
    /// Nulls it only as deep as each user's noise and predicted error make worthwhile.
    #[serde(alias = "rzf", alias = "regularized")]
    Regularised,
}

/// A user that could be served, or one layer of a user with several antennas.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// Its channel on the data subcarriers, as far as it is known.
    pub channel: Channel,
    /// Its receiver's noise power.
    pub noise_power: f64,
    /// The relative error of `channel`.
    pub predicted_nmse: f64,
}

/// The Gram matrices of conjugated channels, each scaled to unit mean energy per subcarrier.
#[derive(Default)]
pub(super) struct Factors(Vec<Cholesky>);

impl Factors {
    /// Returns the mean pivot.
    pub fn push(&mut self, channel: &Channel, ridge: f32) -> f32 {
        if self.0.is_empty() {
            self.0.resize_with(channel.groups(), Cholesky::default);
            self.0.iter_mut().for_each(|factor| factor.reset(channel.columns()));
        }
        let scale = (channel.subcarriers() as f64 / channel.energy()).sqrt() as f32;
        let mut unit = channel.scaled(if scale.is_finite() { scale } else { 0.0 });
        let mut pivots = 0.0;
        dispatch!(simd => for (group, factor) in self.0.iter_mut().enumerate() {
            for entry in unit.group_mut(group) {
                *entry = entry.load(simd).conj().store();
            }
            pivots += factor.push(simd, unit.group(group).iter().copied(), ridge).sum();
        });
        pivots / channel.subcarriers() as f32
    }

    /// Keeps the first `count` channels.
    pub fn truncate(&mut self, count: usize) {
        self.0.iter_mut().for_each(|factor| factor.truncate(count));
    }

    /// The inverse Gram matrix's diagonal, `[channel][group]`, given what it was before the last push.
    pub fn inverse_diagonal(&self, before: &[Lanes]) -> Vec<Lanes> {
        let (groups, count) = (self.0.len(), self.0[0].len());
        let (mut diagonal, mut row) = (before.to_vec(), Vec::new());
        diagonal.resize(count * groups, Lanes::default());
        dispatch!(simd => for (group, factor) in self.0.iter().enumerate() {
            // The new row of L⁻¹ adds its squares.
            row.clear();
            row.resize(count, ComplexLanes::ZERO);
            row[count - 1].re = Real::splat(simd, 1.0).store();
            factor.backward(simd, &mut row);
            for (index, entry) in row.iter().enumerate() {
                let sum = &mut diagonal[index * groups + group];
                *sum = (sum.load(simd) + entry.load(simd).norm_sqr()).store();
            }
        });
        diagonal
    }
}

/// One beam per user. On each subcarrier they share the power M equally.
#[derive(Clone, Debug)]
pub struct Precoder {
    beams: Vec<Channel>,
}

impl Precoder {
    /// Forms the beams of `users`, whose channels all have one shape.
    pub fn new(precoding: Precoding, users: &[Candidate]) -> Self {
        let mut factors = Factors::default();
        for user in users {
            // Interference is worth removing only down to what noise and the estimate's error leave.
            let energy = user.channel.energy() / user.channel.subcarriers() as f64;
            let floor = (user.noise_power / energy + user.predicted_nmse) * users.len() as f64
                / user.channel.columns() as f64;
            let ridge = if precoding == Precoding::Regularised { floor as f32 } else { 0.0 };
            factors.push(&user.channel, if ridge.is_finite() { ridge.max(LEAST_RIDGE) } else { 1.0 });
        }
        let mut weights = Vec::new();
        let beam = |(index, user): (usize, &Candidate)| {
            let mut beam = Channel::zeros(user.channel.subcarriers(), user.channel.columns());
            let amplitude = (beam.columns() as f32 / users.len() as f32).sqrt();
            dispatch!(simd => for (group, factor) in factors.0.iter().enumerate() {
                let beam: &mut [ComplexLanes] = beam.group_mut(group);
                factor.inverse_column(simd, index, &mut weights);
                factor.backward(simd, &mut weights);
                factor.subtract_product(simd, &weights, beam);
                let norm = conj_dot(simd, beam, beam).re.max(Real::splat(simd, 1e-30)).sqrt();
                // The sign undoes the subtraction.
                let scale = Real::splat(simd, -amplitude) / norm;
                for entry in beam {
                    *entry = entry.load(simd).scale(scale).store();
                }
            });
            beam
        };
        Self { beams: users.iter().enumerate().map(beam).collect() }
    }

    /// Beams that were formed elsewhere.
    pub fn from_beams(beams: Vec<Channel>) -> Self {
        Self { beams }
    }

    /// The beams, by stream.
    pub fn into_beams(self) -> Vec<Channel> {
        self.beams
    }

    /// The amplitude that `channel` gives stream `stream` on each subcarrier, relative to the largest.
    pub fn gain_profile(&self, stream: usize, channel: &Channel) -> Vec<f32> {
        let gains = channel.receive(&self.beams[stream..=stream]).to_row_major();
        let largest = gains.iter().map(|gain| gain.re).fold(f32::MIN_POSITIVE, f32::max);
        gains.iter().map(|gain| (gain.re / largest).max(0.0)).collect()
    }

    /// What the array sends in each slot, given each stream's constellation points.
    pub fn transmit(&self, points: &[Samples]) -> Vec<Channel> {
        let (Some(first), Some(slots)) = (self.beams.first(), points.first().map(Samples::columns)) else {
            return Vec::new();
        };
        let slot = |slot: usize| {
            let mut sent = Channel::zeros(first.subcarriers(), first.columns());
            dispatch!(simd => for group in 0..sent.groups() {
                for (beam, points) in self.beams.iter().zip(points) {
                    let point = points.group(group)[slot].load(simd);
                    for (sum, weight) in sent.group_mut(group).iter_mut().zip(beam.group(group)) {
                        *sum = sum.load(simd).add_mul(weight.load(simd), point).store();
                    }
                }
            });
            sent
        };
        (0..slots).map(slot).collect()
    }

    /// A slot for each stream, in which it alone sends the symbol 1, with the whole power.
    pub fn references(&self) -> Vec<Channel> {
        self.beams.iter().map(|beam| beam.scaled((self.beams.len() as f32).sqrt())).collect()
    }

    /// The linear SINR of each of a user's `streams` on each subcarrier, where it combines the antennas
    /// that have these true channels by MMSE.
    pub fn combined_sinr(&self, streams: &[usize], antennas: &[Channel], noise_power: f64) -> Vec<Vec<f64>> {
        if let [only] = antennas {
            return streams.iter().map(|&stream| self.sinr(stream, only, noise_power)).collect();
        }
        let gains: Vec<Samples> = antennas.iter().map(|channel| channel.receive(&self.beams)).collect();
        let mut sinrs = vec![Vec::new(); streams.len()];
        for subcarrier in 0..gains[0].subcarriers() {
            let combiner = Combiner::new(&gains, subcarrier, self.beams.len(), noise_power);
            for (sinrs, &stream) in sinrs.iter_mut().zip(streams) {
                sinrs.push(combiner.sinr(stream));
            }
        }
        sinrs
    }

    /// The linear SINR of stream `stream` on each subcarrier, for a user with this true channel.
    pub fn sinr(&self, stream: usize, channel: &Channel, noise_power: f64) -> Vec<f64> {
        let gains = channel.receive(&self.beams);
        let sinr = |subcarrier: usize| {
            let (mut wanted, mut unwanted) = (0.0, noise_power.max(f64::MIN_POSITIVE));
            for (index, gain) in gains.row(subcarrier).enumerate() {
                let power = f64::from(gain.re).powi(2) + f64::from(gain.im).powi(2);
                *(if index == stream { &mut wanted } else { &mut unwanted }) += power;
            }
            wanted / unwanted
        };
        (0..gains.subcarriers()).map(sinr).collect()
    }
}

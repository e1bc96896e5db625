//! Holds each forecast against the estimate that follows it.

use num_complex::Complex32;

use super::track::Track;
use crate::simd::{ComplexLanes, Cx, LANES, dispatch, splat_all};

/// The weight of the past in the running means.
pub(super) const FORGETTING: f32 = 0.7;
/// The channel is another one if the error's share of its power jumps from below the first to above the second.
const BREAK: [f32; 2] = [0.15, 0.8];

/// How the forecasts of one step did against the estimates that followed, in shares of their power.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub error: f32,
    /// What the models said that it would be.
    pub modelled: f32,
    /// The error of the last estimate in the forecast's place.
    pub held_error: f32,
    /// The real correlation of an estimate with the one before.
    pub correlation: f32,
    /// The complex one. Its phase is the mean Doppler shift.
    pub rotation: Complex32,
}

/// The power of some expected gains, and their correlation with the new ones.
#[derive(Clone, Copy)]
pub(super) struct Match {
    pub power: f32,
    pub cross: Complex32,
}

/// Sums over all tracks, of new gains against the forecast and against the last gains.
pub(super) struct Comparison {
    pub power: f32,
    pub forecast: Match,
    /// The same, with less weight for the bins that are harder to predict.
    pub weighted: Match,
    pub last: Match,
    innovation: f32,
}

impl Comparison {
    pub fn new(tracks: &[Track], gains: &[[ComplexLanes; 2]], polarisations: usize) -> Self {
        dispatch!(simd => {
            let [mut power, mut innovation] = splat_all(simd, [1e-20; 2]);
            for track in tracks {
                innovation = innovation + track.model.innovation.load(simd);
            }
            let (innovation, bins) = (innovation.store().sum(), (tracks.len() * LANES) as f32);
            let [usual] = splat_all(simd, [innovation / bins]);
            let (mut powers, mut crosses) = (splat_all(simd, [1e-20; 3]), [Cx::zero(simd); 3]);
            for (track, gains) in tracks.iter().zip(gains) {
                let weight = usual / (usual + track.model.innovation.load(simd));
                for (polarisation, gain) in gains[..polarisations].iter().enumerate() {
                    let (gain, last) = (gain.load(simd), track.past(polarisation, 0).load(simd));
                    let forecast = track.next(simd, polarisation);
                    power = power + gain.norm_sqr();
                    powers[0] = powers[0] + forecast.norm_sqr();
                    powers[1] = powers[1].add_mul(forecast.norm_sqr(), weight);
                    powers[2] = powers[2] + last.norm_sqr();
                    crosses[0] = crosses[0].add_conj_mul(forecast, gain);
                    crosses[1] = crosses[1].add_conj_mul(forecast.scale(weight), gain);
                    crosses[2] = crosses[2].add_conj_mul(last, gain);
                }
            }
            let mut matches = [Match { power: 0.0, cross: Complex32::ZERO }; 3];
            for i in 0..3 {
                matches[i] = Match { power: powers[i].store().sum(), cross: crosses[i].store().sum() };
            }
            let [forecast, weighted, last] = matches;
            Self { power: power.store().sum(), forecast, weighted, last, innovation: innovation * polarisations as f32 }
        })
    }

    /// The error of `expected` against the new gains times `factor`, over their power.
    pub fn error(&self, expected: Match, factor: Complex32) -> f32 {
        let power = self.power * factor.norm_sqr();
        ((power + expected.power - 2.0 * (expected.cross * factor).re) / power).max(1e-6)
    }

    /// The record after `past`, for the new gains times `factor`. `None` if the channel is another one.
    pub fn judge(&self, factor: Complex32, past: Option<Record>) -> Option<Record> {
        let mean =
            |of: fn(Record) -> f32, new: f32| past.map_or(new, |past| new + FORGETTING * (of(past) - new));
        let (error, power) = (self.error(self.forecast, factor), self.power * factor.norm_sqr());
        let rotation = self.last.cross * factor / (power.sqrt() * self.last.power.sqrt());
        let record = Record {
            error: mean(|past| past.error, error),
            modelled: mean(|past| past.modelled, self.innovation / power),
            held_error: mean(|past| past.held_error, self.error(self.last, factor)),
            correlation: mean(|past| past.correlation, rotation.re.clamp(0.0, 1.0)),
            rotation: past.map_or(rotation, |past| rotation + (past.rotation - rotation) * FORGETTING),
        };
        let is_broken = past.is_some_and(|past| past.error < BREAK[0]) && error > BREAK[1];
        (!is_broken).then_some(record)
    }
}

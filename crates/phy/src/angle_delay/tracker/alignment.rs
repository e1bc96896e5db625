//! What differs between a forecast and the samples for the whole channel: gain, phase and timing.

use num_complex::Complex32;

use crate::angle_delay::Constants;
use crate::angle_delay::sensing::Sensing;
use crate::angle_delay::timing::{CrossCorrelation, Search};
use crate::grid::Samples;
use crate::random::phasor;

/// A forecast tells the timing reliably if it explains this share of the signal.
const GOOD_FORECAST: f32 = 0.5;
/// The bins' powers tell it instead, unless the noise has this share of the samples' power.
const MOST_NOISE: f32 = 0.7;
/// A far delay must also explain as much more as this many samples hold of the residual. The best of all
/// wrong ones explains about five.
const CHANCE_SAMPLES: f32 = 12.0;
/// Timings that differ by fewer samples may be the same one, as far as the bins' powers can tell.
const RESOLUTION: f64 = 0.35;
/// The weight of the past in the share of blocks with a jump, and the share from which the next is expected.
const JUMPS_KEPT: f32 = 0.8;
const UNSTEADY: f32 = 0.17;

/// One antenna's `count` samples of power 1, against those of its forecast.
pub(super) struct Comparison {
    cross: CrossCorrelation,
    subcarriers: usize,
    /// Of the forecast's samples.
    energy: f32,
    count: f32,
    noise: f32,
}

impl Comparison {
    pub fn new(expected: &Samples, sensing: &Sensing) -> Self {
        Self {
            cross: CrossCorrelation::new(expected, sensing.samples()),
            subcarriers: expected.subcarriers(),
            energy: expected.energy() as f32 + 1e-20,
            count: sensing.count,
            noise: sensing.noise,
        }
    }

    /// The energy that the best factor leaves.
    fn left(&self, delay: f64) -> f32 {
        (self.count - self.cross.at(delay).norm_sqr() / self.energy).max(0.0)
    }

    /// The samples are this times the forecast's, `delay` samples later, plus the innovation. It shrinks to
    /// zero where chance would explain as much.
    pub fn factor(&self, delay: f64) -> Complex32 {
        let (cross, chance) = (self.cross.at(delay) * phasor(-delay / 2.0), self.left(delay) / self.count);
        let shrinkage = (1.0 - chance / (cross.norm_sqr() / self.energy + 1e-20)).max(0.0);
        cross / self.energy * shrinkage
    }
}

/// The clock of a UE, which all its antennas share.
#[derive(Clone, Copy)]
pub(super) struct Timing {
    /// By how many samples the last block's channel was later than the gains.
    pub delay: f64,
    /// The running share of the blocks in which that jumped.
    jumps: f32,
}

impl Timing {
    /// A new UE is watched for jumps in its first two blocks.
    pub const UNKNOWN: Self = Self { delay: 0.0, jumps: 0.25 };

    /// The least-squares fit for antennas of these `weights`. The delay stays unless another explains clearly more.
    ///
    /// A fast user's forecast may fit a wrong delay best. The power that a delay puts `in_place` then decides.
    pub fn next(
        self,
        antennas: &[Comparison],
        weights: &[f32],
        mut in_place: impl FnMut(f64) -> f32,
        constants: &Constants,
    ) -> Self {
        let sum = |of: &dyn Fn(&Comparison) -> f32| {
            antennas.iter().zip(weights).map(|(one, weight)| weight * of(one)).sum::<f32>()
        };
        let left = |delay: f64| sum(&|one| one.left(delay));
        let (usual, Comparison { subcarriers, count, .. }) = (self.delay, &antennas[0]);
        let better = |old: f64, new: f64, by: f32| if left(old) > (1.0 + by) * left(new) { new } else { old };
        let is_good = |delay: f64| {
            left(delay) < sum(&|one| one.count * (1.0 - GOOD_FORECAST * (1.0 - one.noise).max(0.0)))
        };

        let threshold = constants.timing_threshold;
        let mut delay = better(usual, Search::NEAR.least(usual, left), threshold);
        // No other delay can do much better than one that leaves a tenth.
        if left(delay) > 0.1 * sum(&|one| one.count) {
            let far = Search::far(*subcarriers).least(usual, left);
            delay = better(delay, far, threshold.max(CHANCE_SAMPLES / count));
        }
        if !is_good(delay) && antennas[0].noise < MOST_NOISE {
            if self.jumps > UNSTEADY {
                let matched = Search::coarse(*subcarriers).least(usual, |delay| -in_place(delay));
                if (matched - delay).abs() > RESOLUTION
                    && in_place(matched) > (1.0 + count.sqrt().recip()) * in_place(delay)
                {
                    delay = matched;
                }
            } else if (delay - usual).abs() > RESOLUTION && in_place(delay) < in_place(usual) {
                delay = usual;
            }
        }
        let jump = f32::from((delay - usual).abs() > RESOLUTION);
        Self { delay, jumps: jump + JUMPS_KEPT * (self.jumps - jump) }
    }
}

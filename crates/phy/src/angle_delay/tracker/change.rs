//! Notices that a memory no longer applies.

use super::forecast::Prior;
use super::memory::Memory;
use super::operator::Operator;
use crate::angle_delay::sensing::Sensing;
use crate::angle_delay::timing::Ramp;
use crate::simd::{ComplexLanes, dispatch, splat_all};

/// The channel has changed if this share of its power is out of place, and more if the memory is poor.
const CHANGED_SHARE: f32 = 0.5;
const CHANGED_SHARE_PER_NMSE: f32 = 0.7;

/// Whether most of the signal is neither forecast nor where the prior expects it. Fading moves power
/// between the remembered bins, and does not count. `sensing` holds the innovation, which has these
/// `correlations` with the bins.
pub(super) fn has_changed(
    memory: &Memory,
    prior: &Prior,
    sensing: &Sensing,
    correlations: &[ComplexLanes],
) -> bool {
    let left = sensing.power();
    let innovation = left - sensing.noise;
    let limit = (CHANGED_SHARE + CHANGED_SHARE_PER_NMSE * memory.nmse) * (1.0 - sensing.noise);
    if innovation < limit.max(4.0 * sensing.uncertainty(left)) {
        return false;
    }
    let (shape, bin_energy) = (memory.shape(), sensing.count / memory.shape().panels());
    let noise = (left - sensing.filled * innovation) / bin_energy;
    let [found, expected, spread, all] = dispatch!(simd => {
        let [noise, half, scale] = splat_all(simd, [noise, 0.5, bin_energy.powi(-2)]);
        let [mut found, mut expected, mut spread, mut all] = splat_all(simd, [0.0; 4]);
        for (correlations, seen) in correlations.chunks_exact(shape.array.polarisations()).zip(&prior.seen) {
            let seen = seen.load(simd);
            let weight = seen / seen.add_mul(noise, half);
            for correlation in correlations {
                found = found.add_mul(weight, correlation.load(simd).norm_sqr() * scale - noise);
                expected = expected.add_mul(weight, seen);
                (spread, all) = (spread.add_mul(weight, weight), all + seen);
            }
        }
        [found.store().sum(), expected.store().sum(), spread.store().sum(), all.store().sum()]
    });
    // The share of the innovation that lies where the prior expects it, and its standard error.
    let bins_per_path = shape.oversampling().iter().product::<f32>() / shape.share();
    let expected = expected / all * innovation * shape.panels() * bins_per_path;
    let (in_place, scatter) = (found / expected, noise * (spread * bins_per_path).sqrt() / expected);
    (1.0 - in_place - 1.5 * scatter) * innovation > limit
}

/// How much of the samples' power lies in the bins that the memory expects to hold power, once `delay` is
/// taken out of them. Unlike a correlation with the forecast, it does not depend on the bins' phases.
pub(super) fn power_in_place(memory: &Memory, sensing: &Sensing, operator: &mut Operator, delay: f64) -> f32 {
    let shape = memory.shape();
    let correlations = operator.correlate(&Ramp::new(shape.subcarriers, -delay).applied(sensing.samples()));
    // The process noise adds up to about 1, like the samples' power.
    let disturbance = shape.panels() / sensing.count / shape.oversampling().iter().product::<f32>();
    dispatch!(simd => {
        let [mut sum, disturbance] = splat_all(simd, [0.0, disturbance]);
        for (correlations, row) in correlations.chunks_exact(shape.array.polarisations()).zip(&*memory.statistics) {
            let variance = row.process_noise.load(simd);
            for correlation in correlations {
                sum = sum.add_mul(variance / (variance + disturbance), correlation.load(simd).norm_sqr());
            }
        }
        sum.store().sum()
    })
}

//! The normalised power of each bin in a band: what is observed, over what the prior expects.

use super::{Observed, Prior};
use crate::simd::{ComplexLanes, Lanes, Simd, splat_all};

impl Prior {
    /// For one antenna, whose observations have errors of the variance `noise`.
    #[inline(always)]
    pub(super) fn normalise<S: Simd>(&mut self, simd: S, band: usize, observed: &[ComplexLanes], noise: f32) {
        let (len, profile) = (self.shape.directions(), self.delay_profile[band].load(simd));
        // With one polarisation the first is also the last.
        let (first, last) = (&observed[..len], &observed[observed.len() - len..][..len]);
        let (ratios, leverage) = (&mut self.normalised[..len], &mut self.leverage[..len]);
        let (seen, evidence) = (&self.seen[band][..len], &mut self.angle_evidence[..len]);
        let [noise, half, one] = splat_all(simd, [noise, 0.5, 1.0]);
        for i in 0..len {
            let precision = one / (seen[i].load(simd) + noise);
            let normalised =
                (first[i].load(simd).norm_sqr() + last[i].load(simd).norm_sqr()) * half * precision;
            ratios[i] = normalised.store();
            leverage[i] = (noise * precision * precision).store();
            evidence[i] = evidence[i].load(simd).add_mul(normalised, profile).store();
        }
    }

    /// The same for several antennas, each weighted by the precision of its observation.
    #[inline(always)]
    pub(super) fn normalise_jointly<S: Simd>(&mut self, simd: S, band: usize, antennas: &[Observed]) {
        let (len, profile) = (self.shape.directions(), self.delay_profile[band].load(simd));
        let (ratios, leverage) = (&mut self.normalised[..len], &mut self.leverage[..len]);
        let (seen, weights) = (&self.seen[band][..len], &mut self.pooled[..len]);
        ratios.fill(Lanes::default());
        weights.fill(Lanes::default());
        let [one, least_noise] = splat_all(simd, [1.0, antennas[0].noise]);
        for antenna in antennas {
            let observed = &antenna.bins[band];
            let (first, last) = (&observed[..len], &observed[observed.len() - len..][..len]);
            let [noise, scale] = splat_all(simd, [antenna.noise, 0.5 / antenna.strength]);
            for i in 0..len {
                let precision = one / (seen[i].load(simd) + noise);
                let power = (first[i].load(simd).norm_sqr() + last[i].load(simd).norm_sqr()) * scale;
                ratios[i] = ratios[i].load(simd).add_mul(power * precision, precision).store();
                weights[i] = (weights[i].load(simd) + precision).store();
            }
        }
        for (i, evidence) in self.angle_evidence[..len].iter_mut().enumerate() {
            let (normalised, precision) =
                (ratios[i].load(simd) / weights[i].load(simd), one / (seen[i].load(simd) + least_noise));
            (ratios[i], leverage[i]) = (normalised.store(), (least_noise * precision * precision).store());
            *evidence = evidence.load(simd).add_mul(normalised, profile).store();
        }
    }
}

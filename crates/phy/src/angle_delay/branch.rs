//! One antenna of a UE in the iteration: what it has for itself, beside the prior that all share.

use super::lattice::Lattice;
use super::map::Map;
use super::prior::{Observed, Prior};
use super::shape::Shape;
use crate::grid::Channel;
use crate::simd::{ComplexLanes, Lanes, Real, dispatch, splat_all};

/// In the units of its own [`Sensing`](super::sensing::Sensing).
#[derive(Clone, Debug)]
pub(super) struct Branch {
    shape: Shape,
    /// Its bins have this many times the prior's variance.
    pub strength: f32,
    /// Each bin's correlation with the channel, with an error of variance `noise` times `strength`.
    pub observed: Map<ComplexLanes>,
    pub noise: f32,
    pub estimate: Channel,
    /// In turn the extrinsic estimate, and the unbiased observation that the samples make of it.
    pub message: Channel,
}

impl Branch {
    pub fn new(shape: Shape) -> Self {
        let channel = Channel::zeros(shape.subcarriers, shape.array.antennas());
        let observed = Map::new(shape.bands(), shape.beams());
        Self { shape, strength: 1.0, observed, noise: 0.0, estimate: channel.clone(), message: channel }
    }

    /// What the prior learns from.
    pub fn observed(&self) -> Observed<'_> {
        Observed { bins: &self.observed, noise: self.noise, strength: self.strength }
    }

    /// Starts from a channel of zero.
    pub fn restart(&mut self) {
        self.estimate.data.fill(ComplexLanes::ZERO);
        self.message.data.fill(ComplexLanes::ZERO);
        self.noise = 1.0;
    }

    /// Analyses what the estimate leaves of the observation. The estimate is lost.
    pub fn analyse_residual(&mut self, lattice: &mut Lattice, bands: &[usize]) {
        dispatch!(simd => for (estimate, observation) in self.estimate.data.iter_mut().zip(&self.message.data) {
            *estimate = (observation.load(simd) - estimate.load(simd)).store();
        });
        lattice.analyse(&self.estimate, bands);
    }

    /// Moves a band's observations towards what the estimate explains, plus the residual just analysed.
    pub fn correct(&mut self, lattice: &mut Lattice, prior: &Prior, band: usize, damping: f32) {
        let corrections = lattice.analyse_band(band).iter();
        let values = [damping / self.shape.span(), 1.0, damping * self.noise, self.noise];
        let (observed, seen) = (&mut self.observed[band], &prior.seen[band]);
        dispatch!(simd => {
            let ([scale, one, leak, noise], mut corrections) = (splat_all(simd, values), corrections);
            for panel in observed.chunks_exact_mut(seen.len()) {
                for ((bin, seen), correction) in panel.iter_mut().zip(seen).zip(&mut corrections) {
                    let kept = one - leak / (seen.load(simd) + noise);
                    *bin = (bin.load(simd).scale(kept) + correction.load(simd).scale(scale)).store();
                }
            }
        });
    }

    /// Lowers each bin's observation as far as its gain has risen since the `old` variance, seen variance
    /// and noise.
    pub fn hold_estimate(&mut self, prior: &Prior, bands: &[usize], old: &(Map<Lanes>, Map<Lanes>, f32)) {
        let (old_variance, old_seen, old_noise) = old;
        for &band in bands {
            let (variance, seen) = (&prior.variance[band], &prior.seen[band]);
            dispatch!(simd => {
                let [old_noise, noise, tiny, one] = splat_all(simd, [*old_noise, self.noise, 1e-20, 1.0]);
                for (bin, i) in self.observed[band].iter_mut().zip((0..seen.len()).cycle()) {
                    let was = old_variance[band][i].load(simd) / (old_seen[band][i].load(simd) + old_noise);
                    let is = variance[i].load(simd) / (seen[i].load(simd) + noise);
                    *bin = bin.load(simd).scale((was / (is + tiny)).min(one)).store();
                }
            });
        }
    }

    /// Forms the estimate from the observations. Returns its degrees of freedom.
    pub fn shrink(&mut self, lattice: &mut Lattice, prior: &Prior, bands: &[usize]) -> f32 {
        let (len, share) = (self.shape.directions(), self.shape.share());
        let mut freedom = prior.freedom;
        for &band in bands {
            let (variance, seen) = (&prior.variance[band][..len], &prior.seen[band][..len]);
            freedom += dispatch!(simd => {
                let [noise, share, mut sum] = splat_all(simd, [self.noise, share, 0.0]);
                for (panel, observed) in self.observed[band].chunks_exact(len).enumerate() {
                    for i in 0..len {
                        let gain = variance[i].load(simd) / (seen[i].load(simd) + noise);
                        lattice.set(panel * len + i, observed[i].load(simd).scale(gain * share).store());
                        sum = sum + gain;
                    }
                }
                sum.store().sum()
            });
            lattice.synthesise_band(band);
        }
        lattice.synthesise(bands, &mut self.estimate);
        freedom * share
    }

    /// Takes out of the estimate the share that merely repeats the observation: the Onsager term.
    pub fn extrapolate(&mut self, slope: f32) {
        dispatch!(simd => {
            let beyond = Real::splat(simd, slope / (1.0 - slope));
            for (message, estimate) in self.message.data.iter_mut().zip(&self.estimate.data) {
                let estimate = estimate.load(simd);
                *message = (estimate + (estimate - message.load(simd)).scale(beyond)).store();
            }
        });
    }
}

//! The variance of each bin's gain, learned from the observation itself.
//!
//! It is a sum of parts at three scales: single *paths*, *clusters* that spread in angle at one delay,
//! and a *diffuse* product of a delay profile and an angle profile. As in sparse Bayesian learning,
//! each part is multiplied by the *normalised power*, observed over expected, averaged over the bins that
//! it covers. It is also divided by a threshold, so that it dies out on noise. Each is seeded from the
//! coarser ones: a weak path is believed sooner inside a cluster than on its own.

mod normalised;

use super::Constants;
use super::blur::{Blur, Neighbours};
use super::map::Map;
use super::shape::Shape;
use crate::simd::{ComplexLanes, Lanes, Real, Simd, dispatch, splat_all};

/// How much of a path's power the adjacent bins see.
pub(super) fn overlap(shape: Shape, constants: &Constants) -> Neighbours {
    let [delay, column, row] = shape.oversampling().map(|bins| constants.overlap * (bins - 1.0) / 2.0);
    Neighbours { delay, column, row }
}

/// What one antenna of a UE has observed of the bins.
pub(super) struct Observed<'a> {
    /// Each bin's correlation with the channel, with an error of variance `noise` times `strength`.
    pub bins: &'a Map<ComplexLanes>,
    pub noise: f32,
    /// The antenna's bins have this many times the prior's variance.
    pub strength: f32,
}

/// The variances, and the scratch to learn them.
#[derive(Clone, Debug)]
pub(super) struct Prior {
    shape: Shape,
    constants: Constants,
    /// What earlier blocks say. It is not learned here.
    pub anchor: Map<Lanes>,
    paths: Map<Lanes>,
    /// The clusters, before they spread.
    centres: Map<Lanes>,
    delay_profile: Vec<Lanes>,
    /// Has a mean of 1.
    angle_profile: Vec<f32>,
    angle_evidence: Vec<Lanes>,
    /// The sum of the parts.
    pub variance: Map<Lanes>,
    /// The variance of a bin's correlation with the channel, to which its neighbours add.
    pub seen: Map<Lanes>,
    /// The degrees of freedom that the last update spent on following the observation.
    pub freedom: f32,
    /// The normalised power.
    normalised: Vec<Lanes>,
    /// How strongly a bin's gain answers to its variance.
    leverage: Vec<Lanes>,
    pooled: Vec<Lanes>,
    blur: Blur,
}

impl Prior {
    pub fn new(shape: Shape, constants: Constants) -> Self {
        let map = Map::new(shape.bands(), shape.directions());
        let band = vec![Lanes::default(); shape.directions()];
        Self {
            shape,
            constants,
            anchor: map.clone(),
            paths: map.clone(),
            centres: map.clone(),
            delay_profile: vec![Lanes::default(); shape.bands()],
            angle_profile: vec![1.0; shape.directions()],
            angle_evidence: band.clone(),
            variance: map.clone(),
            seen: map,
            freedom: 0.0,
            normalised: band.clone(),
            leverage: band.clone(),
            pooled: band,
            blur: Blur::new(shape),
        }
    }

    /// Forgets what all bands share, and learns by these constants from now on.
    pub fn reset(&mut self, constants: Constants) {
        self.constants = constants;
        self.angle_profile.fill(1.0);
        self.freedom = 0.0;
    }

    /// Starts a band with only a diffuse part, of this variance per bin.
    pub fn open(&mut self, band: usize, variance: f32) {
        for map in [&mut self.anchor, &mut self.paths, &mut self.centres, &mut self.variance, &mut self.seen]
        {
            map.clear(band);
        }
        self.delay_profile[band].0.fill(variance);
    }

    /// How much of a path's power the adjacent bins see.
    pub fn overlap(&self) -> Neighbours {
        overlap(self.shape, &self.constants)
    }

    /// The factor on the iteration's step that makes up for the overlap that is not counted.
    pub fn safe_step(&self) -> f32 {
        (1.25 * self.overlap().total() / self.shape.oversampling().iter().product::<f32>()).min(1.0)
    }

    /// Takes the anchor alone as the variance.
    pub fn trust_anchor(&mut self, bands: &[usize]) {
        for &band in bands {
            self.variance[band].copy_from_slice(&self.anchor[band]);
        }
        self.spread(bands);
    }

    /// Updates every part from the antennas' observations of the bins.
    pub fn learn(&mut self, bands: &[usize], antennas: &[Observed]) {
        let noise = antennas[0].noise;
        self.angle_evidence.fill(Lanes::default());
        let (mut weight, mut freedom, floor) = (1e-30, 0.0, noise / self.overlap().total());
        let threshold = [self.constants.path_threshold, self.constants.dual_path_threshold]
            [self.shape.array.polarisations() - 1];
        for &band in bands {
            weight += self.delay_profile[band].sum();
            match antennas {
                [only] => dispatch!(simd => self.normalise(simd, band, &only.bins[band], noise)),
                _ => dispatch!(simd => self.normalise_jointly(simd, band, antennas)),
            }
            dispatch!(simd => self.learn_delays(simd, band, floor));
            self.learn_clusters(band);
            freedom += dispatch!(simd => self.learn_paths(simd, band, floor, threshold));
        }
        // Polarisations share the variances, so a second one adds less than the first.
        self.freedom = freedom * self.shape.panels().sqrt();
        self.learn_angles(weight);
        self.spread(bands);
    }

    #[inline(always)]
    fn learn_delays<S: Simd>(&mut self, simd: S, band: usize, floor: f32) {
        let scale = 1.0 / (self.constants.delay_threshold * self.normalised.len() as f32);
        let [mut sum, scale, seed, most] =
            splat_all(simd, [0.0, scale, self.constants.delay_seed * floor, 3.0]);
        for (normalised, &weight) in self.normalised.iter().zip(&self.angle_profile) {
            sum = sum.add_mul(normalised.load(simd), Real::splat(simd, weight));
        }
        // The finer parts learn from the same observation, so the profile takes only a part of it.
        let profile = &mut self.delay_profile[band];
        *profile = ((profile.load(simd) + seed) * (sum * scale).min(most).sqrt()).store();
    }

    /// Leaves the band's clusters in `pooled`.
    fn learn_clusters(&mut self, band: usize) {
        let (len, reach) = (self.shape.directions(), self.reach(0.65));
        let (centres, pooled) = (&mut self.centres[band][..len], &mut self.pooled[..len]);
        let (anchor, angles) = (&self.anchor[band][..len], &self.angle_profile[..len]);
        self.blur.wide(self.constants.cluster_pooling * reach, &self.normalised, pooled);
        dispatch!(simd => {
            let [seed, rate] = splat_all(simd, [self.constants.cluster_seed, 1.0 / self.constants.cluster_threshold]);
            let delays = self.delay_profile[band].load(simd);
            for i in 0..len {
                let coarser = anchor[i].load(simd).add_mul(delays, Real::splat(simd, angles[i]));
                let centre = centres[i].load(simd).add_mul(coarser, seed);
                centres[i] = (centre * pooled[i].load(simd) * rate).store();
            }
        });
        self.blur.wide(reach, centres, pooled);
    }

    /// Also adds up the parts. Returns the degrees of freedom spent.
    #[inline(always)]
    fn learn_paths<S: Simd>(&mut self, simd: S, band: usize, floor: f32, threshold: f32) -> f32 {
        let (len, delays) = (self.shape.directions(), self.delay_profile[band].load(simd));
        let (paths, variance) = (&mut self.paths[band][..len], &mut self.variance[band][..len]);
        let (anchor, seen, angles) =
            (&self.anchor[band][..len], &self.seen[band][..len], &self.angle_profile[..len]);
        let (normalised, leverage, clusters) =
            (&self.normalised[..len], &self.leverage[..len], &self.pooled[..len]);
        let Constants { path_seed, path_from_coarser, path_from_neighbours, path_from_anchor, .. } =
            self.constants;
        let [from_noise, from_coarser, from_seen, from_anchor] =
            splat_all(simd, [path_seed, path_from_coarser, path_from_neighbours, path_from_anchor]);
        let [inertia, rate, floor] = splat_all(
            simd,
            [self.constants.path_inertia / threshold, (1.0 - self.constants.path_inertia) / threshold, floor],
        );
        let [path_freedom, mut freedom] = splat_all(simd, [self.constants.path_freedom, 0.0]);
        for i in 0..len {
            let (cluster, anchor, normalised) =
                (clusters[i].load(simd), anchor[i].load(simd), normalised[i].load(simd));
            let coarser = cluster.add_mul(delays, Real::splat(simd, angles[i]));
            let path = (paths[i].load(simd) + floor * from_noise)
                .add_mul(coarser, from_coarser)
                .add_mul(seen[i].load(simd), from_seen)
                .add_mul(anchor, from_anchor);
            freedom = freedom.add_mul(path * path_freedom * normalised, leverage[i].load(simd));
            let path = path * inertia.add_mul(normalised, rate);
            (paths[i], variance[i]) = (path.store(), (path + coarser + anchor).store());
        }
        freedom.store().sum()
    }

    /// `weight` is the sum of the delay profile that weighted the evidence.
    fn learn_angles(&mut self, weight: f32) {
        self.blur.wide(self.reach(0.25), &self.angle_evidence, &mut self.pooled);
        let scale = weight.recip();
        dispatch!(_simd => for (level, evidence) in self.angle_profile.iter_mut().zip(&self.pooled) {
            *level = (*level + 1e-9) * (evidence.sum() * scale + 1e-6);
        });
        let scale = self.angle_profile.len() as f32 / self.angle_profile.iter().sum::<f32>();
        self.angle_profile.iter_mut().for_each(|level| *level *= scale);
    }

    /// A reach in bins: this many, and a fixed angle of about a quarter of a degree.
    fn reach(&self, bins: f32) -> f32 {
        bins + 0.0022 * self.shape.columns as f32
    }

    fn spread(&mut self, bands: &[usize]) {
        for &band in bands {
            self.blur.near(self.overlap(), self.variance.around(band, bands), &mut self.seen[band]);
        }
    }
}

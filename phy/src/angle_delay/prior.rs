//! The variance of each cell's gain, learned from the observation itself.
//!
//! It is a sum of parts at three scales: single *paths*, *clusters* that spread in angle at one delay,
//! and a *diffuse* product of a delay profile and an angle profile. Each part is multiplied by the
//! *surprise*, observed over expected power, averaged over the cells that it covers. A part that covers
//! few cells could follow the noise, so it must meet a higher surprise to grow.

use super::blur::{Blur, Neighbours};
use super::lattice::Shape;
use super::map::{Map, total};
use crate::simd::{ComplexLanes, Lanes, Real, Simd, dispatch};

const PATH_HURDLE: f32 = 2.0;
const PATH_HURDLE_DUAL: f32 = 1.4;
const PATH_SEED: f32 = 0.002;
const PATH_SEED_LOCAL: f32 = 0.05;
const PATH_INERTIA: f32 = 0.3;
const CLUSTER_HURDLE: f32 = 1.2;
const CLUSTER_SEED: f32 = 0.002;
const CLUSTER_SEED_LOCAL: f32 = 0.05;
const CLUSTER_FROM_PATH: f32 = 0.02;
const CLUSTER_REACH: f32 = 0.01;
const CLUSTER_REACH_LEAST: f32 = 0.5;
const CLUSTER_POOL: f32 = 1.0;
const DELAY_HURDLE: f32 = 1.1;
const DELAY_SEED: f32 = 0.001;
const DELAY_RATE: f32 = 2.0;
const ANGLE_REACH: f32 = 0.01;
const ANGLE_RATE: f32 = 1.0;
const ANGLE_SEED: f32 = 0.01;
const DIFFUSE_START: f32 = 0.2;
const OVERLAP: f32 = 1.0;
const MOST_GROWTH: f32 = 30.0;
const PATH_FREEDOM: f32 = 0.5;
const CLUSTER_FREEDOM: f32 = 0.1;

/// The variances, and what they are learned from.
#[derive(Clone, Debug)]
pub(super) struct Prior {
    shape: Shape,
    /// What earlier blocks say. It is not learned here.
    pub anchor: Map<Lanes>,
    paths: Map<Lanes>,
    centres: Map<Lanes>,
    clusters: Map<Lanes>,
    delay_profile: Vec<Lanes>,
    angle_profile: Vec<f32>,
    angle_evidence: Vec<Lanes>,
    /// The sum of the parts.
    pub variance: Map<Lanes>,
    /// The variance of a cell's correlation with the channel, to which its neighbours add.
    pub seen: Map<Lanes>,
    /// The variance of the parts that follow the observation, weighted by how closely they do.
    pub pliant: Map<Lanes>,
    surprise: Vec<Lanes>,
    pooled: Vec<Lanes>,
    blur: Blur,
}

impl Prior {
    pub fn new(shape: Shape) -> Self {
        let (map, band) =
            (Map::new(shape.bands(), shape.directions()), vec![Lanes::default(); shape.directions()]);
        Self {
            shape,
            anchor: map.clone(),
            paths: map.clone(),
            centres: map.clone(),
            clusters: map.clone(),
            delay_profile: vec![Lanes::default(); shape.bands()],
            angle_profile: vec![1.0; shape.directions()],
            angle_evidence: band.clone(),
            variance: map.clone(),
            seen: map.clone(),
            pliant: map,
            surprise: band.clone(),
            pooled: band,
            blur: Blur::new(shape),
        }
    }

    /// Forgets the angle profile.
    pub fn reset(&mut self) {
        self.angle_profile.fill(1.0);
        self.angle_evidence.fill(Lanes::default());
    }

    /// Starts a band with nothing learned, for a channel of this unexplained power.
    pub fn open(&mut self, band: usize, power: f32) {
        for map in [&mut self.anchor, &mut self.paths, &mut self.centres, &mut self.clusters, &mut self.seen]
        {
            map.clear(band);
        }
        let cells = (self.shape.delays * self.shape.beams()) as f32;
        self.delay_profile[band].0.fill(DIFFUSE_START * power / cells);
    }

    /// How much of a path's power the adjacent cells see.
    pub fn overlap(&self) -> Neighbours {
        let [delay, column, row] = self.shape.oversampling().map(|cells| OVERLAP * (cells - 1.0) / 2.0);
        Neighbours { delay, column, row }
    }

    /// Updates one band from observations of its cells, whose errors have the variance `noise`.
    pub fn learn(&mut self, band: usize, observed: &[ComplexLanes], noise: f32) {
        let (directions, polarisations) = (self.shape.directions(), self.shape.array.polarisations());
        let reach = CLUSTER_REACH_LEAST + CLUSTER_REACH * self.shape.columns as f32;
        let seed = noise / self.overlap().total();
        dispatch!(simd => {
            let splat = |value| Real::splat(simd, value);
            let (seen, profile) = (&self.seen[band], self.delay_profile[band].load(simd));
            let (mut evidence, mut weights) = (splat(0.0), 0.0);
            for i in 0..directions {
                let mut power = observed[i].load(simd).norm_sqr();
                if polarisations == 2 {
                    power = (power + observed[directions + i].load(simd).norm_sqr()) * splat(0.5);
                }
                let surprise = min(power / (seen[i].load(simd) + splat(noise)), splat(MOST_GROWTH));
                self.surprise[i] = surprise.store();
                evidence = evidence.add_mul(surprise, splat(self.angle_profile[i]));
                weights += self.angle_profile[i];
                self.angle_evidence[i] = self.angle_evidence[i].load(simd).add_mul(surprise, profile).store();
            }
            let evidence = (evidence * splat(1.0 / (weights * DELAY_HURDLE))).store();
            for (level, evidence) in self.delay_profile[band].0.iter_mut().zip(evidence.0) {
                *level = (*level + DELAY_SEED * seed) * libm::powf(evidence.min(3.0), DELAY_RATE);
            }
        });
        self.blur.wide(CLUSTER_POOL * reach, &self.surprise, &mut self.pooled);
        dispatch!(simd => {
            let splat = |value| Real::splat(simd, value);
            let hurdle = if polarisations == 2 { PATH_HURDLE_DUAL } else { PATH_HURDLE };
            let (paths, centres) = (&mut self.paths[band], &mut self.centres[band]);
            let (clusters, anchor) = (&self.clusters[band], &self.anchor[band]);
            let profile = self.delay_profile[band].load(simd);
            for i in 0..directions {
                let diffuse = anchor[i].load(simd).add_mul(profile, splat(self.angle_profile[i]));
                let path = paths[i].load(simd);
                let centre = (centres[i].load(simd) + splat(CLUSTER_SEED * seed))
                    .add_mul(diffuse, splat(CLUSTER_SEED_LOCAL))
                    .add_mul(min(path, splat(30.0 * seed)), splat(CLUSTER_FROM_PATH));
                centres[i] = (centre * self.pooled[i].load(simd) * splat(1.0 / CLUSTER_HURDLE)).store();
                let path = (path + splat(PATH_SEED * seed)).add_mul(diffuse + clusters[i].load(simd), splat(PATH_SEED_LOCAL));
                let growth = splat(PATH_INERTIA / hurdle).add_mul(self.surprise[i].load(simd), splat((1.0 - PATH_INERTIA) / hurdle));
                paths[i] = (path * growth).store();
            }
        });
        self.blur.wide(reach, &self.centres[band], &mut self.clusters[band]);
    }

    /// Updates the angle profile, once every band has learned.
    pub fn learn_angles(&mut self, bands: &[usize]) {
        let weight: f32 = bands.iter().map(|&band| self.delay_profile[band].sum()).sum();
        self.blur.wide(0.3 + ANGLE_REACH * self.shape.columns as f32, &self.angle_evidence, &mut self.pooled);
        for (level, evidence) in self.angle_profile.iter_mut().zip(&self.pooled) {
            *level = (*level + ANGLE_SEED) * libm::powf(evidence.sum() / weight + 1e-6, ANGLE_RATE);
        }
        let mean = self.angle_profile.iter().sum::<f32>() / self.angle_profile.len() as f32;
        self.angle_profile.iter_mut().for_each(|level| *level /= mean);
        self.angle_evidence.fill(Lanes::default());
    }

    /// Adds up the parts.
    pub fn combine(&mut self, bands: &[usize]) {
        for &band in bands {
            dispatch!(simd => {
                let splat = |value| Real::splat(simd, value);
                let (paths, clusters, anchor) = (&self.paths[band], &self.clusters[band], &self.anchor[band]);
                let (variance, pliant) = (&mut self.variance[band], &mut self.pliant[band]);
                let profile = self.delay_profile[band].load(simd);
                for i in 0..variance.len() {
                    let (path, cluster) = (paths[i].load(simd), clusters[i].load(simd));
                    variance[i] = (path + cluster + anchor[i].load(simd)).add_mul(profile, splat(self.angle_profile[i])).store();
                    pliant[i] = (path * splat(PATH_FREEDOM)).add_mul(cluster, splat(CLUSTER_FREEDOM)).store();
                }
            });
        }
        for &band in bands {
            self.blur.near(self.overlap(), self.variance.around(band, bands), &mut self.seen[band]);
        }
    }

    /// The power expected in one band.
    pub fn power(&self, band: usize) -> f32 {
        dispatch!(simd => total(simd, &self.variance[band]).store().sum())
    }
}

#[inline(always)]
fn min<S: Simd>(a: Real<S>, b: Real<S>) -> Real<S> {
    a.min(b)
}

//! The iteration: a linear step per subcarrier, then shrinkage on the lattice, in turn.

use num_complex::Complex32;

use super::lattice::{Lattice, Shape};
use super::map::Map;
use super::prior::Prior;
use super::sensing::Sensing;
use crate::grid::Channel;
use crate::simd::{ComplexLanes, Real, dispatch};

const DAMPING: f32 = 0.95;
const CELL_DAMPING: f32 = 0.7;
const EASY_LOAD: f32 = 0.6;
const CAUTION: f32 = 0.6;
const FREEDOM: f32 = 1.05;
const MOST_LOAD: f32 = 0.9;
const NOISE_MARGIN: f32 = 1.0;

/// The state of one estimate, in the units of [`Sensing`].
#[derive(Clone, Debug)]
pub(super) struct Turbo {
    pub shape: Shape,
    pub lattice: Lattice,
    pub sensing: Sensing,
    pub prior: Prior,
    /// The bands in use.
    pub bands: Vec<usize>,
    /// Each cell's correlation with the channel, with an error of variance `noise`.
    pub observed: Map<ComplexLanes>,
    pub noise: f32,
    pub estimate: Channel,
    /// The mean squared error of an entry of `estimate`.
    pub error: f32,
    /// The part of `observed` that the estimate explains.
    explained: Map<ComplexLanes>,
    observation: Channel,
    extrinsic: Channel,
    work: Channel,
    pub band: Vec<ComplexLanes>,
}

impl Turbo {
    pub fn new(shape: Shape) -> Self {
        let channel = Channel::zeros(shape.subcarriers, shape.array.antennas());
        Self {
            shape,
            lattice: Lattice::new(shape),
            sensing: Sensing::default(),
            prior: Prior::new(shape),
            bands: Vec::new(),
            observed: Map::new(shape.bands(), shape.beams()),
            noise: 0.0,
            estimate: channel.clone(),
            error: 0.0,
            explained: Map::new(shape.bands(), shape.beams()),
            observation: channel.clone(),
            extrinsic: channel.clone(),
            work: channel,
            band: vec![ComplexLanes::ZERO; shape.beams()],
        }
    }

    /// Starts from a channel of zero, on these bands.
    pub fn start(&mut self, bands: impl Iterator<Item = usize>, power: f32) {
        self.bands.clear();
        self.bands.extend(bands);
        self.prior.reset();
        for &band in &self.bands {
            self.prior.open(band, power);
            self.explained.clear(band);
            self.observed.clear(band);
        }
        self.estimate.data.fill(ComplexLanes::ZERO);
        self.extrinsic.data.fill(ComplexLanes::ZERO);
    }

    pub fn run(&mut self, rounds: usize, learn: impl Fn(usize) -> bool) {
        let unknowns = self.shape.unknowns();
        let (mut load, mut caution) = (0.0, 1.0f32);
        self.prior.combine(&self.bands);
        for round in 0..=rounds {
            let misfit = self.sensing.compare(&self.extrinsic);
            let variance =
                (misfit - self.sensing.noise).max(0.5 * load * misfit).max(1e-3 * misfit).max(1e-9);
            if round == rounds {
                self.error = variance.max(load * misfit);
                break;
            }
            self.observation.data.copy_from_slice(&self.extrinsic.data);
            self.noise = NOISE_MARGIN * self.sensing.observe(&mut self.observation, variance);
            self.noise *= caution;
            self.observe_cells(learn(round), if round == 0 { 1.0 } else { CELL_DAMPING });
            let freedom = FREEDOM * self.shrink();
            caution = (caution * libm::powf(freedom / (EASY_LOAD * self.sensing.rank), CAUTION)).max(1.0);
            let freedom = freedom.min(MOST_LOAD * self.sensing.rank);
            load = freedom / self.sensing.count;
            let slope = freedom / unknowns;
            let step = if round == 0 { 1.0 } else { DAMPING };
            self.extrinsic.scale(1.0 - step);
            self.extrinsic.add_scaled(&self.estimate, Complex32::from(step / (1.0 - slope)));
            self.extrinsic.add_scaled(&self.observation, Complex32::from(-step * slope / (1.0 - slope)));
        }
    }

    fn observe_cells(&mut self, learn: bool, step: f32) {
        self.work.data.copy_from_slice(&self.observation.data);
        self.work.add_scaled(&self.estimate, Complex32::from(-1.0));
        self.lattice.analyse(&self.work);
        for &band in &self.bands {
            let observed = &mut self.observed[band];
            self.lattice.analyse_band(band, &mut self.band);
            dispatch!(simd => {
                let scale = Real::splat(simd, 1.0 / self.shape.unknowns());
                for ((cell, explained), new) in observed.iter_mut().zip(&self.explained[band]).zip(&self.band) {
                    *cell = ((new.load(simd).scale(scale) + explained.load(simd)).scale(Real::splat(simd, step)) + cell.load(simd).scale(Real::splat(simd, 1.0 - step))).store();
                }
            });
            if learn {
                self.prior.learn(band, observed, self.noise);
            }
        }
        if learn {
            self.prior.learn_angles(&self.bands);
            self.prior.combine(&self.bands);
        }
    }

    /// Returns the degrees of freedom spent.
    fn shrink(&mut self) -> f32 {
        let (directions, share) = (self.shape.directions(), 1.0 / self.shape.repeats() as f32);
        let mut freedom = 0.0;
        for &band in &self.bands {
            dispatch!(simd => {
                let (variance, seen, pliant) = (&self.prior.variance[band], &self.prior.seen[band], &self.prior.pliant[band]);
                let (noise, mut sum) = (Real::splat(simd, self.noise), Real::splat(simd, 0.0));
                for first in (0..self.shape.beams()).step_by(directions) {
                    let (observed, explained) = (&self.observed[band][first..], &mut self.explained[band][first..]);
                    for i in 0..directions {
                        let precision = Real::splat(simd, 1.0) / (seen[i].load(simd) + noise);
                        let weighted = observed[i].load(simd).scale(precision);
                        explained[i] = weighted.scale(seen[i].load(simd)).store();
                        self.band[first + i] = weighted.scale(variance[i].load(simd) * Real::splat(simd, share)).store();
                        sum = sum.add_mul(variance[i].load(simd).add_mul(pliant[i].load(simd), weighted.norm_sqr() * noise), precision);
                    }
                }
                freedom += share * sum.store().sum();
            });
            self.lattice.synthesise_band(band, &mut self.band);
        }
        self.lattice.synthesise(&self.bands, &mut self.estimate);
        freedom
    }
}

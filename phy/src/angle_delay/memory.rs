//! What is kept of a user from one block to the next, and the prior that it gives.

use num_complex::Complex32;

use super::blur::{Blur, Neighbours};
use super::lattice::Shape;
use super::map::{Map, total};
use super::turbo::Turbo;
use crate::grid::Channel;
use crate::simd::{ComplexLanes, Cx, Lanes, Real, dispatch};

const T_KEEP_POWER: f32 = 0.7;
const T_KEEP_CHANGE: f32 = 0.6;
const T_KEEP_TURN: f32 = 0.8;
const T_CHANGE_FROM_POWER: f32 = 0.3;
const T_DOUBT: f32 = 0.8;
const T_DRIFT: f32 = 0.9;
const T_LEAST_DRIFT: f32 = 0.2;
const T_BLUR_DELAY: f32 = 0.1;
const T_BLUR_ANGLE: f32 = 0.4;
const T_TURN_DELAY: f32 = 0.5;
const T_TURN_ANGLE: f32 = 0.8;
const T_TURN_NOISE: f32 = 1.0;
const T_TURN_SHRINK: f32 = 0.2;
const T_FRESH: f32 = 0.3;

/// What the estimator remembers of one user. It holds no absolute scale.
#[derive(Clone)]
pub struct Memory {
    shape: Shape,
    bands: Vec<Band>,
    /// Blocks tracked since the acquisition.
    age: u32,
    /// The share of the power that changes from one block to the next.
    motion: f32,
    /// The error variance of a cell's last observation.
    noise: f32,
}

#[derive(Clone)]
struct Band {
    index: usize,
    gains: Vec<ComplexLanes>,
    cells: Vec<Cell>,
}

#[derive(Clone, Copy, Default)]
struct Cell {
    power: Lanes,
    doubt: Lanes,
    change: Lanes,
    turn: ComplexLanes,
    weight: Lanes,
}

impl std::fmt::Debug for Memory {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Memory")
            .field("array", &self.shape.array)
            .field("age", &self.age)
            .finish_non_exhaustive()
    }
}

impl Memory {
    pub(super) fn blank(shape: Shape) -> Self {
        Self { shape, bands: Vec::new(), age: 0, motion: 0.0, noise: 0.0 }
    }

    pub(super) fn is_usable(&self, shape: Shape) -> bool {
        self.shape == shape && !self.bands.is_empty()
    }
}

/// Scratch for using and renewing a [`Memory`].
#[derive(Clone, Debug)]
pub(super) struct Tracker {
    predicted: Map<ComplexLanes>,
    pub channel: Channel,
    pub factor: Complex32,
    raw: [Map<Lanes>; 5],
    smooth: [Vec<Lanes>; 5],
    blur: Blur,
}

impl Tracker {
    pub fn new(shape: Shape) -> Self {
        Self {
            predicted: Map::new(shape.bands(), shape.beams()),
            channel: Channel::zeros(shape.subcarriers, shape.array.antennas()),
            factor: Complex32::ZERO,
            raw: std::array::from_fn(|_| Map::new(shape.bands(), shape.directions())),
            smooth: std::array::from_fn(|_| vec![Lanes::default(); shape.directions()]),
            blur: Blur::new(shape),
        }
    }

    pub fn recall(&mut self, memory: &Memory, turbo: &mut Turbo) {
        let shape = memory.shape;
        let share = 1.0 / shape.repeats() as f32;
        let bands: Vec<usize> = memory.bands.iter().map(|band| band.index).collect();
        let mut sums = [0.0; 3];
        for band in &memory.bands {
            dispatch!(simd => {
                let splat = |value| Real::splat(simd, value);
                let ridge = splat(T_TURN_NOISE * memory.noise / (memory.motion + 1e-4) + 1e-20);
                let usual = splat((1.0 - memory.motion).max(0.0).sqrt());
                let mut totals = [splat(0.0); 3];
                for (i, cell) in band.cells.iter().enumerate() {
                    let ridge = ridge.add_mul(cell.weight.load(simd), splat(T_TURN_SHRINK));
                    let mut turn = cell.turn.load(simd);
                    turn.re = turn.re.add_mul(ridge, usual);
                    let weight = cell.weight.load(simd) + ridge;
                    let turn = turn.scale(splat(1.0) / weight.max(turn.norm_sqr().sqrt()).max(splat(1e-15)));
                    for i in (i..shape.beams()).step_by(shape.directions()) {
                        let gain = band.gains[i].load(simd) * turn;
                        self.predicted[band.index][i] = gain.store();
                        turbo.band[i] = gain.scale(splat(share)).store();
                    }
                    totals = [totals[0] + cell.power.load(simd), totals[1] + cell.doubt.load(simd), totals[2] + cell.change.load(simd)];
                }
                for i in 0..3 { sums[i] += totals[i].store().sum() * share * shape.array.polarisations() as f32 + 1e-20; }
            });
            turbo.lattice.synthesise_band(band.index, &mut turbo.band);
        }
        turbo.lattice.synthesise(&bands, &mut self.channel);
        self.factor = turbo.sensing.remove(&self.channel);
        let left = turbo.sensing.power();
        let unexplained = (left - turbo.sensing.noise).max(0.1 * left);
        turbo.start(0..shape.bands(), T_FRESH * unexplained);
        let doubt = T_DOUBT.min(unexplained / sums[1]);
        let drift = T_DRIFT * (unexplained - doubt * sums[1]).max(T_LEAST_DRIFT * unexplained);
        let from_power = if memory.age == 0 { 1.0 } else { T_CHANGE_FROM_POWER };
        for band in &memory.bands {
            dispatch!(simd => for (anchor, cell) in turbo.prior.anchor[band.index].iter_mut().zip(&band.cells) {
                let splat = |value| Real::splat(simd, value);
                *anchor = (cell.doubt.load(simd) * splat(doubt))
                    .add_mul(cell.power.load(simd), splat(drift * from_power / sums[0]))
                    .add_mul(cell.change.load(simd), splat(drift * (1.0 - from_power) / sums[2]))
                    .store();
            });
        }
    }

    pub fn remember(&mut self, old: &Memory, turbo: &Turbo) -> Memory {
        let shape = old.shape;
        let directions = shape.directions();
        let mut bands = Vec::new();
        let align =
            if self.factor.norm() > 1e-9 { self.factor.conj() / self.factor.norm() } else { Complex32::ONE };
        let (mut cross, mut before, mut after) = (Complex32::ZERO, 1e-15, 1e-15);
        for &index in &turbo.bands {
            let past = old.bands.iter().find(|band| band.index == index);
            let mut band = Band {
                index,
                gains: vec![ComplexLanes::ZERO; shape.beams()],
                cells: vec![Cell::default(); directions],
            };
            dispatch!(simd => {
                let splat = |value| Real::splat(simd, value);
                let (noise, half) = (splat(turbo.noise), splat(1.0 / shape.array.polarisations() as f32));
                let (mut c, mut b) = (Cx::zero(simd), splat(0.0));
                for i in 0..directions {
                    let (variance, seen) = (turbo.prior.variance[index][i].load(simd), turbo.prior.seen[index][i].load(simd));
                    let gain = variance / (seen + noise);
                    let (mut power, mut change, mut weight, mut turn) = (splat(0.0), splat(0.0), splat(0.0), Cx::zero(simd));
                    for i in (i..shape.beams()).step_by(directions) {
                        let observed = turbo.observed[index][i].load(simd);
                        let mut new = observed.scale(gain);
                        change = change + new.norm_sqr();
                        if let Some(past) = past {
                            let predicted = self.predicted[index][i].load(simd) * Cx::splat(simd, self.factor);
                            new = new + predicted;
                            weight = weight + past.gains[i].load(simd).norm_sqr();
                            turn = turn.add_conj_mul(past.gains[i].load(simd), predicted + observed.scale(variance / (seen + splat(1e-20))));
                        }
                        power = power + new.norm_sqr();
                        band.gains[i] = new.store();
                    }
                    let (doubt, turn) = (gain * noise, turn * Cx::splat(simd, align));
                    band.cells[i].doubt = doubt.store();
                    (c, b) = (c + turn, b + weight);
                    for (raw, value) in self.raw.iter_mut().zip([doubt.add_mul(power, half), (doubt * splat(0.3)).add_mul(change, half), turn.re, turn.im, weight]) {
                        raw[index][i] = value.store();
                    }
                }
                cross += Complex32::new(c.re.store().sum(), c.im.store().sum());
                before += b.store().sum();
                after += total(simd, &self.raw[0][index]).store().sum() * shape.array.polarisations() as f32;
            });
            bands.push(band);
        }
        let axis = |cells: usize, weight: f32| if cells > 1 { weight } else { 0.0 };
        let near = |delay, angle| Neighbours { delay, column: angle, row: axis(shape.rows, angle) };
        let (powers, turns) = (near(T_BLUR_DELAY, T_BLUR_ANGLE), near(T_TURN_DELAY, T_TURN_ANGLE));
        for band in &mut bands {
            for (k, (raw, smooth)) in self.raw.iter().zip(&mut self.smooth).enumerate() {
                self.blur.near(
                    if k < 2 { powers } else { turns },
                    raw.around(band.index, &turbo.bands),
                    smooth,
                );
            }
            let past = old.bands.iter().find(|past| past.index == band.index);
            dispatch!(simd => for (i, cell) in band.cells.iter_mut().enumerate() {
                let splat = |value| Real::splat(simd, value);
                let past = past.map_or_else(Cell::default, |past| past.cells[i]);
                let [power, change, re, im, weight] = &self.smooth;
                let fresh = if old.bands.is_empty() { 1.0 } else { 1.0 - T_KEEP_POWER };
                cell.power = (power[i].load(simd) * splat(fresh / powers.total())).add_mul(past.power.load(simd), splat(T_KEEP_POWER)).store();
                if !old.bands.is_empty() {
                    cell.change = (change[i].load(simd) * splat(1.0 / powers.total())).add_mul(past.change.load(simd), splat(T_KEEP_CHANGE)).store();
                    cell.turn = (Cx { re: re[i].load(simd), im: im[i].load(simd) } + past.turn.load(simd).scale(splat(T_KEEP_TURN))).store();
                    cell.weight = weight[i].load(simd).add_mul(past.weight.load(simd), splat(T_KEEP_TURN)).store();
                }
            });
        }
        if old.bands.is_empty() {
            return Memory { shape, bands, age: 0, motion: 0.0, noise: turbo.noise };
        }
        let motion = (1.0 - cross.norm_sqr() / (before * after)).clamp(0.0, 1.0);
        let keep = if old.age == 0 { 0.0 } else { T_KEEP_TURN };
        Memory {
            shape,
            bands,
            age: old.age.saturating_add(1),
            motion: keep * old.motion + (1.0 - keep) * motion,
            noise: turbo.noise,
        }
    }
}

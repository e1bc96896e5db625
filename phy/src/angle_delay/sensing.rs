//! Pilots and samples in a standard form, and the linear step that fits a channel to them.

use num_complex::Complex32;

use crate::grid::{Channel, Samples};
use crate::pilots::Pilots;
use crate::simd::{ComplexLanes, Cx, LANES, Lanes, Real, Simd, conj_dot, dispatch, dot};

/// Slots count as orthogonal below this squared correlation. What is left slows the iteration a
/// little, and does not move its fixed point.
const ORTHOGONAL: f32 = 1e-3;
/// A slot with less energy than this, against a mean of 1, holds only rounding errors.
const EMPTY: f32 = 1e-9;
const MOST_SWEEPS: usize = 12;
/// Noise is never taken to be weaker than this, against samples of power 1: `f32` resolves no more.
const LEAST_NOISE: f64 = 1e-7;

/// One block's measurements. Slots are orthogonal on each subcarrier and have a mean energy of 1,
/// noise is white, and samples have a mean power of 1.
#[derive(Clone, Debug, Default)]
pub(super) struct Sensing {
    slots: usize,
    antennas: usize,
    /// `[group][slot][antenna]`
    pilots: Vec<ComplexLanes>,
    /// `[group][slot]`, like the next two.
    samples: Vec<ComplexLanes>,
    energies: Vec<Lanes>,
    residual: Vec<ComplexLanes>,
    /// The number of samples.
    pub count: f32,
    /// The number of samples that say something about the channel.
    pub rank: f32,
    pub noise: f32,
    /// What turns a channel in these units into one in the caller's.
    pub unit: f64,
}

impl Sensing {
    /// Returns false if the measurements are empty or not finite.
    pub fn load(&mut self, pilots: Pilots, samples: &Samples, noise_power: f64) -> bool {
        let slots = pilots.slots();
        (self.slots, self.antennas) = (slots.len(), pilots.array().antennas());
        let count = (self.slots * samples.subcarriers()) as f64;
        let (sent, received) = (slots.iter().map(Channel::energy).sum::<f64>() / count, samples.power());
        let scales = [sent, received].map(|power| power.sqrt().recip() as f32);
        if !scales.iter().all(|scale| scale.is_normal()) {
            return false;
        }
        self.count = count as f32;
        self.unit = (received / sent).sqrt();
        self.noise = (noise_power / received).max(LEAST_NOISE).min(1e6) as f32;
        self.samples.clone_from(&samples.scaled(scales[1]).data);
        self.residual.clone_from(&self.samples);
        self.energies.resize(self.samples.len(), Lanes::default());
        self.pilots.resize(self.samples.len() * self.antennas, ComplexLanes::ZERO);
        dispatch!(simd => for (i, row) in self.pilots.chunks_exact_mut(self.antennas).enumerate() {
            for (to, from) in row.iter_mut().zip(slots[i % self.slots].group(i / self.slots)) {
                *to = from.load(simd).scale(Real::splat(simd, scales[0])).store();
            }
        });
        let groups = self.pilots.chunks_exact_mut(self.slots * self.antennas);
        let per_slot =
            self.samples.chunks_exact_mut(self.slots).zip(self.energies.chunks_exact_mut(self.slots));
        for (pilots, (samples, energies)) in groups.zip(per_slot) {
            dispatch!(simd => orthogonalise(simd, pilots, samples, energies));
        }
        self.rank = self.energies.iter().flat_map(|lanes| lanes.0).filter(|&e| e > 1e-4).count() as f32;
        true
    }

    /// Removes from the samples the multiple of `channel` that explains them best. Returns the factor.
    pub fn remove(&mut self, channel: &Channel) -> Complex32 {
        self.compare(channel);
        dispatch!(simd => {
            let (mut cross, mut energy) = (Cx::zero(simd), Real::splat(simd, 0.0));
            for (sample, residual) in self.samples.iter().zip(&mut self.residual) {
                let expected = sample.load(simd) - residual.load(simd);
                cross = cross.add_conj_mul(expected, sample.load(simd));
                energy = energy + expected.norm_sqr();
                *residual = expected.store();
            }
            let cross = Complex32::new(cross.re.store().sum(), cross.im.store().sum());
            let factor = cross / (energy.store().sum() + 1e-6 * self.count);
            for (sample, expected) in self.samples.iter_mut().zip(&self.residual) {
                *sample = sample.load(simd).sub_mul(expected.load(simd), Cx::splat(simd, factor)).store();
            }
            factor
        })
    }

    /// The mean power of the samples.
    pub fn power(&self) -> f32 {
        dispatch!(simd => conj_dot(simd, &self.samples, &self.samples).re.store().sum()) / self.count
    }

    /// Keeps what `channel` leaves unexplained in the samples, and returns its mean power.
    pub fn compare(&mut self, channel: &Channel) -> f32 {
        dispatch!(simd => {
            for (i, row) in self.pilots.chunks_exact(self.antennas).enumerate() {
                let expected = dot(simd, row, channel.group(i / self.slots));
                self.residual[i] = (self.samples[i].load(simd) - expected).store();
            }
            conj_dot(simd, &self.residual, &self.residual).re.store().sum() / self.count
        })
    }

    /// Turns the channel last compared, whose entries are off by `variance`, into an unbiased
    /// observation. Returns the variance of that observation's error in one cell.
    pub fn observe(&mut self, channel: &mut Channel, variance: f32) -> f32 {
        let unknowns = (channel.subcarriers() * self.antennas) as f32;
        dispatch!(simd => {
            let (error, noise) = (Real::splat(simd, variance), Real::splat(simd, self.noise));
            let mut precision = Real::splat(simd, 0.0);
            for energy in &self.energies {
                precision = precision + energy.load(simd) / noise.add_mul(energy.load(simd), error);
            }
            let precision = precision.store().sum();
            let step = Real::splat(simd, unknowns / precision);
            for (i, row) in self.pilots.chunks_exact(self.antennas).enumerate() {
                let weight = self.residual[i].load(simd).scale(step / noise.add_mul(self.energies[i].load(simd), error));
                for (entry, pilot) in channel.group_mut(i / self.slots).iter_mut().zip(row) {
                    *entry = entry.load(simd).add_conj_mul(pilot.load(simd), weight).store();
                }
            }
            (1.0 / precision - variance / unknowns).max(1e-3 / precision)
        })
    }
}

/// One-sided Jacobi: rotates pairs of slots, and their samples alike, until all are orthogonal.
/// Rotations keep the noise white, which Gram-Schmidt would not, and need no care for the rank.
#[inline(always)]
fn orthogonalise<S: Simd>(
    simd: S,
    pilots: &mut [ComplexLanes],
    samples: &mut [ComplexLanes],
    energies: &mut [Lanes],
) {
    let antennas = pilots.len() / samples.len();
    for (energy, row) in energies.iter_mut().zip(pilots.chunks_exact(antennas)) {
        *energy = conj_dot(simd, row, row).re.store();
    }
    for _ in 0..MOST_SWEEPS {
        let mut settled = true;
        for j in 1..samples.len() {
            let (earlier, rest) = pilots.split_at_mut(j * antennas);
            let second = &mut rest[..antennas];
            for (i, first) in earlier.chunks_exact_mut(antennas).enumerate() {
                let cross = conj_dot(simd, second, first);
                let (overlap, a, b) = (cross.norm_sqr().store().0, energies[i].0, energies[j].0);
                let mut skewed = false;
                for lane in 0..LANES {
                    skewed |= overlap[lane] > ORTHOGONAL * (a[lane] + EMPTY) * (b[lane] + EMPTY);
                }
                if !skewed {
                    continue;
                }
                settled = false;
                let rotation = Rotation::new(simd, energies[i], energies[j], cross);
                for (x, y) in first.iter_mut().zip(second.iter_mut()) {
                    (*x, *y) = rotation.apply(x.load(simd), y.load(simd));
                }
                (samples[i], samples[j]) = rotation.apply(samples[i].load(simd), samples[j].load(simd));
                energies[i] = conj_dot(simd, first, first).re.store();
                energies[j] = conj_dot(simd, second, second).re.store();
            }
        }
        if settled {
            break;
        }
    }
}

/// A unitary mix of two slots.
struct Rotation<S> {
    cos: Real<S>,
    sin: Cx<S>,
}

impl<S: Simd> Rotation<S> {
    /// The smaller of the two rotations that cancel `cross` between slots of these energies.
    #[inline(always)]
    fn new(simd: S, first: Lanes, second: Lanes, cross: Cx<S>) -> Self {
        let gap = (first.load(simd) - second.load(simd)) * Real::splat(simd, 0.5);
        let radius = cross.norm_sqr().add_mul(gap, gap).sqrt().max(Real::splat(simd, 1e-15));
        let mut signed = radius.store();
        for (radius, gap) in signed.0.iter_mut().zip(gap.store().0) {
            *radius = radius.copysign(gap);
        }
        let one = Real::splat(simd, 1.0);
        let tan = cross.scale(one / (gap + signed.load(simd)));
        let cos = one / (one + tan.norm_sqr()).sqrt();
        Self { cos, sin: tan.scale(cos) }
    }

    #[inline(always)]
    fn apply(&self, x: Cx<S>, y: Cx<S>) -> (ComplexLanes, ComplexLanes) {
        (x.scale(self.cos).add_mul(self.sin, y).store(), y.scale(self.cos).sub_conj_mul(self.sin, x).store())
    }
}

//! Pilots and samples in a standard form, and the linear step that fits a channel to them.

use std::borrow::Cow;
use std::sync::Arc;

use num_complex::Complex32;

use super::coherence::is_coherent;
use super::orthogonal::orthogonalise;
use super::window::Window;
use crate::Pilots;
use crate::grid::{Channel, Samples};
use crate::simd::{ComplexLanes, Cx, Lanes, Real, Simd, conj_dot, dispatch, has_room_for_four};

/// Noise is never taken to be weaker than this, against samples of power 1: `f32` resolves no more.
const LEAST_NOISE: f64 = 1e-7;
/// The relative standard error of the stated noise power, which is itself a measurement.
const NOISE_SCATTER: f32 = 0.03;

/// One block's measurements. The slots are orthogonal on each subcarrier and have a mean energy
/// of 1, the noise is white, and the samples start with a mean power of 1.
#[derive(Clone, Debug)]
pub(super) struct Sensing<'a> {
    /// The pilots are these times `gain`, so that the base station's own need no copy.
    slots: Cow<'a, [Channel]>,
    gain: f32,
    window: Arc<Window>,
    samples: Samples,
    /// `[group][slot]`, like `residual`.
    energies: Vec<Lanes>,
    residual: Vec<ComplexLanes>,
    /// The number of samples, without those of slots that send nothing.
    pub count: f32,
    /// Those samples per entry of the channel: at most 1.
    pub filled: f32,
    /// The noise power of a sample.
    pub noise: f32,
    /// What turns a channel in these units into one in the caller's.
    pub unit: f64,
}

impl<'a> Sensing<'a> {
    /// `None` if the pilots or the samples are all zero or not finite, or the noise power is NaN.
    pub fn new(slots: &'a [Channel], samples: &Samples, noise_power: f64) -> Option<Self> {
        Self::with(slots, Window::checked(slots), samples, noise_power)
    }

    /// The same, without checking again what the book already knows.
    pub fn of_book(pilots: Pilots<'a>, samples: &Samples, noise_power: f64) -> Option<Self> {
        let (windows, first) = pilots.windows();
        Self::with(pilots.slots(), windows.checked(first, pilots.slots()), samples, noise_power)
    }

    fn with(
        slots: &'a [Channel],
        window: Option<Arc<Window>>,
        samples: &Samples,
        noise_power: f64,
    ) -> Option<Self> {
        let inverse_root = |power: f64| Some(power.sqrt().recip() as f32).filter(|scale| scale.is_normal());
        let mut samples_scale = inverse_root(samples.power()).filter(|_| !noise_power.is_nan())?;
        let mut samples = samples.scaled(samples_scale);
        let all = (slots.len() * samples.subcarriers()) as f32;
        let mean = |energies: &[Lanes]| energies.iter().map(|lanes| lanes.sum()).sum::<f32>() / all;

        let (mut slots, mut slots_scale) = (Cow::Borrowed(slots), 1.0);
        let window = if let Some(window) = window {
            window
        } else {
            slots_scale = inverse_root(slots.iter().map(Channel::energy).sum::<f64>() / f64::from(all))?;
            slots.to_mut().iter_mut().for_each(|slot| slot.scale(slots_scale));
            orthogonalise(slots.to_mut(), &mut samples);
            Arc::new(Window::new(&slots))
        };
        let mut sent = window.energies.clone();

        // Samples of empty slots hold only noise. They would dilute every mean.
        let (least, mut count) = (1e-6 * mean(&sent), 0.0);
        for (energies, samples) in sent.iter_mut().zip(&mut samples.data) {
            for (lane, energy) in energies.0.iter_mut().enumerate() {
                if *energy > least {
                    count += 1.0;
                } else {
                    *energy = 0.0;
                    samples.set(lane, Complex32::ZERO);
                }
            }
        }
        let rescale = inverse_root(samples.energy() / f64::from(count))?;
        samples.scale(rescale);
        samples_scale *= rescale;
        let energy = mean(&sent) * all / count;
        sent.iter_mut().flat_map(|lanes| &mut lanes.0).for_each(|slot| *slot /= energy);
        let gain = energy.sqrt().recip();
        let filled = (count / (slots[0].subcarriers() * slots[0].columns()) as f32).min(1.0);
        Some(Self {
            filled,
            slots,
            gain,
            window,
            residual: samples.data.clone(),
            samples,
            energies: sent,
            count,
            noise: (noise_power * f64::from(samples_scale).powi(2)).clamp(LEAST_NOISE, 1e6) as f32,
            unit: f64::from(slots_scale) * f64::from(gain) / f64::from(samples_scale),
        })
    }

    /// The pilots, up to a common factor.
    pub fn slots(&self) -> &[Channel] {
        &self.slots
    }

    /// The mean power of the samples.
    pub fn power(&self) -> f32 {
        self.samples.energy() as f32 / self.count
    }

    pub fn samples(&self) -> &Samples {
        &self.samples
    }

    pub fn samples_mut(&mut self) -> &mut Samples {
        &mut self.samples
    }

    /// The samples that `channel` would give.
    fn project(&self, channel: &Channel) -> Samples {
        let mut samples = Samples::zeros(channel.subcarriers(), self.slots.len());
        dispatch!(simd => for group in 0..channel.groups() {
            let ((pairs, single), samples) = (self.slots.as_chunks::<2>(), samples.group_mut(group));
            for (slots, samples) in pairs.iter().zip(samples.as_chunks_mut().0) {
                *samples = receive(simd, slots, self.gain, group, channel);
            }
            if let Some((slot, sample)) = single.first_chunk::<1>().zip(samples.last_chunk_mut()) {
                *sample = receive(simd, slot, self.gain, group, channel);
            }
        });
        samples
    }

    pub fn gain(&self) -> f32 {
        self.gain
    }

    pub fn window(&self) -> Arc<Window> {
        self.window.clone()
    }

    /// Whether the pilots need the slow way.
    pub fn is_coherent(&self) -> bool {
        *self.window.is_coherent.get_or_init(|| is_coherent(&self.slots, self.filled))
    }

    /// Keeps what `channel` leaves unexplained in the samples, and returns its mean power.
    pub fn compare(&mut self, channel: &Channel) -> f32 {
        let expected = self.project(channel);
        dispatch!(simd => {
            for ((residual, sample), expected) in self.residual.iter_mut().zip(&self.samples.data).zip(&expected.data) {
                *residual = (sample.load(simd) - expected.load(simd)).store();
            }
            conj_dot(simd, &self.residual, &self.residual).re.store().sum() / self.count
        })
    }

    /// The factor, at most 1, by which the channel last compared would explain the samples best.
    pub fn best_scale(&self) -> f32 {
        let (cross, residual) = dispatch!(simd => (
            conj_dot(simd, &self.residual, &self.samples.data).re.store().sum(),
            conj_dot(simd, &self.residual, &self.residual).re.store().sum(),
        ));
        let samples = self.power() * self.count;
        ((samples - cross) / (samples - 2.0 * cross + residual).max(1e-6 * samples)).clamp(0.0, 1.0)
    }

    /// The standard error of a measured mean `power`, less the noise.
    pub fn uncertainty(&self, power: f32) -> f32 {
        (power * power / self.count + (NOISE_SCATTER * self.noise).powi(2)).sqrt()
    }

    /// As [`Self::compare`] with a channel of zero.
    pub fn compare_with_zero(&mut self) -> f32 {
        self.residual.copy_from_slice(&self.samples.data);
        self.power()
    }

    /// Turns the channel last compared, whose entries are off by `variance`, into an unbiased
    /// observation. Returns the variance of that observation's error in one bin of the lattice.
    pub fn observe(&mut self, channel: &mut Channel, variance: f32) -> f32 {
        let unknowns = (channel.subcarriers() * channel.columns()) as f32;
        let precision = dispatch!(simd => {
            let (error, noise) = (Real::splat(simd, variance), Real::splat(simd, self.noise));
            let mut precision = Real::splat(simd, 0.0);
            for energy in &self.energies {
                precision = precision + energy.load(simd) / noise.add_mul(energy.load(simd), error);
            }
            precision.store().sum()
        });
        self.correct(channel, variance, unknowns / precision);
        (1.0 / precision - variance / unknowns).max(self.noise / self.count)
    }

    /// Moves the channel last compared towards the samples. A `step` equal to the `variance` of its
    /// entries' errors gives the linear minimum-mean-square-error estimate.
    pub fn correct(&mut self, channel: &mut Channel, variance: f32, step: f32) {
        dispatch!(simd => {
            let (error, noise) = (Real::splat(simd, variance), Real::splat(simd, self.noise));
            let step = Real::splat(simd, self.gain * step);
            for (residual, energy) in self.residual.iter_mut().zip(&self.energies) {
                *residual = residual.load(simd).scale(step / noise.add_mul(energy.load(simd), error)).store();
            }
        });
        add_all_slots(&self.slots, &self.residual, channel);
    }
}

/// The power of each antenna's samples against the first's. It brings a power into the first's units.
pub(super) fn weights(sensings: &[Sensing]) -> Vec<f32> {
    sensings.iter().map(|sensing| (sensing.unit / sensings[0].unit).powi(2) as f32).collect()
}

/// Adds the slots' conjugates to `channel`, each times its weight from `[group][slot]`.
fn add_all_slots(slots: &[Channel], weights: &[ComplexLanes], channel: &mut Channel) {
    dispatch!(simd => for (group, weights) in weights.chunks_exact(slots.len()).enumerate() {
        let mut done = 0;
        while done < slots.len() {
            let (slots, weights) = (&slots[done..], &weights[done..]);
            done += match slots.len() {
                1 => add_slots::<_, 1>(simd, slots, weights, group, channel),
                4.. if has_room(simd) => add_slots::<_, 4>(simd, slots, weights, group, channel),
                _ => add_slots::<_, 2>(simd, slots, weights, group, channel),
            };
        }
    });
}

#[inline(always)]
fn has_room<S: Simd>(_: S) -> bool {
    has_room_for_four::<S>()
}

/// The same for one group and the first `N` slots. Returns `N`.
#[inline(always)]
fn add_slots<S: Simd, const N: usize>(
    simd: S,
    slots: &[Channel],
    weights: &[ComplexLanes],
    group: usize,
    channel: &mut Channel,
) -> usize {
    let entries = channel.group_mut(group);
    let (mut rows, mut factors) = ([&slots[0].group(group)[..entries.len()]; N], [Cx::zero(simd); N]);
    for slot in 0..N {
        (rows[slot], factors[slot]) = (&slots[slot].group(group)[..entries.len()], weights[slot].load(simd));
    }
    for (antenna, entry) in entries.iter_mut().enumerate() {
        let mut sum = entry.load(simd);
        for slot in 0..N {
            sum = sum.add_conj_mul(rows[slot][antenna].load(simd), factors[slot]);
        }
        *entry = sum.store();
    }
    N
}

/// One group's samples in `N` slots, times `gain`.
#[inline(always)]
fn receive<S: Simd, const N: usize>(
    simd: S,
    slots: &[Channel; N],
    gain: f32,
    group: usize,
    channel: &Channel,
) -> [ComplexLanes; N] {
    let entries = channel.group(group);
    let (rows, mut sums) =
        (slots.each_ref().map(|slot| &slot.group(group)[..entries.len()]), [Cx::zero(simd); N]);
    for (antenna, entry) in entries.iter().enumerate() {
        for slot in 0..N {
            sums[slot] = sums[slot].add_mul(rows[slot][antenna].load(simd), entry.load(simd));
        }
    }
    let mut samples = [ComplexLanes::ZERO; N];
    for slot in 0..N {
        samples[slot] = sums[slot].scale(Real::splat(simd, gain)).store();
    }
    samples
}

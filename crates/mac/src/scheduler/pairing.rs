//! A growing set of layers, and the SINRs that the precoder would give them with one more.
//!
//! No beam is formed. With the Gram matrix G of the layers' unit channels, the precoder's ridges D and
//! B = (G + D)⁻¹, beam j reaches layer k with the gain (I − D·B)ₖⱼ, and has the energy Bⱼⱼ − Σₖ Dₖ·|Bₖⱼ|².
//! A further layer borders B, in a time that grows with the square of their number.

use csiloop_phy::downlink::{Candidate, Precoding};

use super::inverse::{border, inner, row_start, weigh_others};
use super::lanes::{Complex, LANES, Real};
use crate::expected::{energy, leakage, leaking_share};

/// Between these ridges, `f32` can hold the differences above. Beyond them the beams hardly change.
const RIDGES: (f32, f32) = (1e-4, 1e2);

/// One layer's CSI on the sampled subcarriers, scaled to a mean energy of 1.
#[derive(Default)]
pub(super) struct Layer {
    channel: Vec<Complex>,
    energy: Real,
    noise: f32,
    leakage: f32,
    /// The precoder's ridge, for each layer that is sent.
    ridge_per_layer: f32,
    /// The inner products of the set's first layers with this one.
    products: Vec<Complex>,
}

impl Layer {
    /// `None` if the CSI is empty or not finite.
    #[inline(always)]
    pub fn new(csi: &Candidate, precoding: Precoding) -> Option<Self> {
        let (subcarriers, antennas, mean) = (csi.channel.subcarriers(), csi.channel.columns(), energy(csi));
        let scale = Some(mean.sqrt().recip() as f32).filter(|scale| scale.is_normal())?;
        let mut channel = vec![Complex::default(); antennas];
        for lane in 0..LANES {
            for (entry, value) in
                channel.iter_mut().zip(csi.channel.row((2 * lane + 1) * subcarriers / (2 * LANES)))
            {
                (entry.re.0[lane], entry.im.0[lane]) = (value.re * scale, value.im * scale);
            }
        }
        let noise = csi.noise_power / mean;
        let ridge = if precoding == Precoding::Regularised { noise + csi.predicted_nmse } else { 0.0 };
        Some(Self {
            energy: inner(&channel, &channel).re,
            channel,
            noise: (noise as f32).max(1e-12),
            leakage: leakage(csi) as f32,
            ridge_per_layer: ridge as f32 / antennas as f32,
            products: Vec::new(),
        })
    }

    #[inline(always)]
    fn ridge(&self, layers: usize) -> Real {
        Real::splat((self.ridge_per_layer * layers as f32).clamp(RIDGES.0, RIDGES.1))
    }
}

#[derive(Default)]
pub(super) struct Pairing {
    layers: Vec<Layer>,
    /// The number of layers for which the ridges are set.
    planned: usize,
    /// The lower triangle of B.
    inverse: Vec<Complex>,
    // The rest is scratch.
    trial: Vec<Complex>,
    solved: Vec<Complex>,
    ridges: Vec<Real>,
    powers: Vec<Real>,
    sinrs: Vec<Real>,
}

impl Pairing {
    pub fn len(&self) -> usize {
        self.layers.len()
    }

    #[inline(always)]
    fn catch_up(&self, layer: &mut Layer) {
        for other in &self.layers[layer.products.len()..] {
            layer.products.push(inner(&other.channel, &layer.channel));
        }
    }

    #[inline(always)]
    pub fn push(&mut self, mut layer: Layer) {
        self.catch_up(&mut layer);
        self.layers.push(layer);
        let (mut from, next) = (self.len() - 1, self.len() + 1);
        // The ridges grow with the number of layers. B is built anew when they are an eighth too small.
        if next > self.planned + self.planned / 8 {
            (from, self.planned) = (0, next + next / 8);
            self.inverse.clear();
        }
        for layer in &self.layers[from..] {
            border(
                &mut self.inverse,
                &layer.products,
                layer.energy,
                layer.ridge(self.planned),
                &mut self.solved,
            );
        }
    }

    /// The SINRs of the set's layers and then of `new`, if that joined. `ranks` has the rank of each one's user.
    #[inline(always)]
    pub fn sinrs_with(&mut self, new: &mut Layer, ranks: &[usize], ue_antennas: usize) -> &[Real] {
        self.catch_up(new);
        let (count, zero, one) = (self.len() + 1, Real::default(), Real::splat(1.0));
        let Self { layers, planned, inverse, trial, solved, ridges, powers, sinrs } = self;
        trial.clone_from(inverse);
        border(trial, &new.products, new.energy, new.ridge(*planned), solved);
        let layer = |index: usize| layers.get(index).unwrap_or(new);
        ridges.clear();
        for k in 0..count {
            ridges.push(layer(k).ridge(*planned));
        }

        // The power of each beam over its energy. No gain can exceed that of a matched beam.
        weigh_others(trial, ridges, powers);
        let power = Real::splat(new.channel.len() as f32 / count as f32);
        for k in 0..count {
            let own = trial[row_start(k) + k].re;
            let gain = one - ridges[k] * own;
            let energy = (own * gain - powers[k]).max(gain * gain / layer(k).energy);
            powers[k] = power / energy.max(Real::splat(1e-12));
        }
        weigh_others(trial, powers, sinrs);
        for k in 0..count {
            let gain = one - ridges[k] * trial[row_start(k) + k].re;
            let floor = layer(k).noise + layer(k).leakage * leaking_share(ranks[k], count, ue_antennas);
            sinrs[k] =
                (gain * gain * powers[k] / (ridges[k] * ridges[k] * sinrs[k] + Real::splat(floor))).max(zero);
        }
        sinrs
    }
}

#[cfg(test)]
mod tests {
    use csiloop_phy::Channel;
    use csiloop_phy::downlink::Precoder;
    use csiloop_phy::random::Stream;

    use super::*;
    use crate::expected;

    #[test]
    fn the_sinrs_are_those_of_the_beams_that_the_precoder_forms() {
        let mut stream = Stream::for_trial(1, 0);
        let mut candidate = |index: i32| Candidate {
            channel: Channel::from_fn(LANES, 24, |_, _| stream.gaussian() * 1e-3),
            noise_power: 1e-4 * 0.6_f64.powi(index),
            predicted_nmse: 0.05 * f64::from(index % 3),
        };
        let all: Vec<_> = (0..16).map(&mut candidate).collect();
        for precoding in [Precoding::Regularised, Precoding::ZeroForcing] {
            let mut pairing = Pairing::default();
            for count in 1..=all.len() {
                let mut new = Layer::new(&all[count - 1], precoding).unwrap();
                let precoder = Precoder::new(precoding, &all[..count]);
                // From eight layers on, the ridges may be off by an eighth.
                let tolerance = if count < 8 { 0.005 } else { 0.1 };
                for (layer, ours) in pairing.sinrs_with(&mut new, &vec![1; count], 2).iter().enumerate() {
                    for (&ours, theirs) in
                        ours.0.iter().zip(expected::sinrs(&precoder, &all[..count], &[layer], 2))
                    {
                        assert!(
                            (f64::from(ours) / theirs - 1.0).abs() < tolerance,
                            "{layer} of {count}: {ours} {theirs}"
                        );
                    }
                }
                pairing.push(new);
            }
        }
    }
}

//! The channels that a link's rays give: first a sum for each delay, and from those the subcarriers.

use std::ops::Range;
use std::sync::Arc;

use csiloop_phy::{Backend, Channel, Complex32};

use super::{PLACES, Rays, TAPS};
use crate::UserChannel;
use crate::paths::{delay_phases, steer};

/// Gives `[UE antenna, tap, antenna]`, the sum of each delay's rays. It is plain code, which `pulp`
/// compiles for each width of vector. A closure would not be inlined there.
struct Respond<'a> {
    rays: &'a Rays,
    ue_antennas: Range<usize>,
    block: u64,
    share: f64,
}

impl pulp::WithSimd for Respond<'_> {
    type Output = Vec<Complex32>;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Vec<Complex32> {
        let Self { rays, ue_antennas, block, share } = self;
        let array = rays.radio.array;
        let (antennas, panel) = (array.antennas(), array.rows() * array.columns());
        let entries = rays.delays_seconds.len() * antennas;
        let mut responses = vec![Complex32::ZERO; ue_antennas.len() * entries];
        let mut sums = vec![[[0.0; TAPS]; 2]; panel];
        for (index, bundle) in rays.bundles.iter().enumerate() {
            let (turn, advance) = (bundle.turn(block), bundle.advance(share));
            for (gains, responses) in
                bundle.gains[ue_antennas.clone()].iter().zip(responses.chunks_mut(entries))
            {
                for (polarisation, gains) in gains[..array.polarisations()].iter().enumerate() {
                    let mut gains = *gains;
                    if let Some(advance) = &advance {
                        gains.multiply(advance);
                    }
                    gains.multiply(&turn);
                    steer(
                        array,
                        &bundle.departures,
                        gains,
                        #[inline(always)]
                        |element, re, im| sums[element] = [sum_rays(re), sum_rays(im)],
                    );
                    let taps = responses[index * TAPS * antennas..].chunks_exact_mut(antennas).take(TAPS);
                    for (tap, response) in taps.enumerate() {
                        for (value, [re, im]) in response[polarisation * panel..].iter_mut().zip(&sums) {
                            *value = Complex32::new(re[tap], im[tap]);
                        }
                    }
                }
            }
        }
        responses
    }
}

#[inline(always)]
fn sum_rays(values: &[f32; PLACES]) -> [f32; TAPS] {
    let mut sums = [0.0; TAPS];
    for ray in values.as_chunks::<TAPS>().0 {
        for tap in 0..TAPS {
            sums[tap] += ray[tap];
        }
    }
    sums
}

impl Rays {
    /// A channel for each of the UE's antennas.
    pub fn into_antennas(self) -> Vec<Box<dyn UserChannel>> {
        let rays = Arc::new(self);
        (0..rays.ue_antennas).map(|index| Box::new(Antenna { rays: rays.clone(), index }) as _).collect()
    }

    pub(super) fn channels(&self, ue_antennas: Range<usize>, block: u64, share: f64) -> Vec<Channel> {
        let responses = Backend::current().vectorize(Respond { rays: self, ue_antennas, block, share });
        let (phases, antennas) =
            (delay_phases(&self.radio, &self.delays_seconds), self.radio.array.antennas());
        let responses = responses.chunks(self.delays_seconds.len() * antennas);
        responses.map(|responses| Channel::from_paths(&phases, responses, antennas)).collect()
    }
}

struct Antenna {
    rays: Arc<Rays>,
    index: usize,
}

impl UserChannel for Antenna {
    fn channel(&self, block: u64) -> Channel {
        self.channel_after(block, 0.0)
    }

    fn channel_after(&self, block: u64, share: f64) -> Channel {
        self.rays.channels(self.index..self.index + 1, block, share).remove(0)
    }

    fn all_antennas(&self, block: u64, share: f64) -> Option<Vec<Channel>> {
        Some(self.rays.channels(0..self.rays.ue_antennas, block, share))
    }

    fn mean_energy(&self) -> f64 {
        let (gains, array) =
            (self.rays.bundles.iter().flat_map(|bundle| &bundle.gains[self.index]), self.rays.radio.array);
        let powers = gains.flat_map(|gains| (0..PLACES).map(|place| f64::from(gains.get(place).norm_sqr())));
        powers.sum::<f64>() * (array.rows() * array.columns()) as f64
    }
}

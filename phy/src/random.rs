//! Random streams that depend on a key alone, never on timing or on the order of their use.
//!
//! The distributions are written out here, on `libm`, because those of `rand_distr` and of the
//! platform's maths library may change a seed's numbers from one build to the next.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// What a stream is for. Streams of different purposes are independent.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Purpose {
    /// The base station's pilots.
    Pilots = 1,
    /// What stays fixed in a user's channel: directions, delays, supports.
    Geometry = 2,
    /// A channel's gains.
    Fading = 3,
    /// A UE's receiver noise under the pilots.
    Noise = 4,
    /// A UE's receiver noise on silent subcarriers.
    Silence = 5,
    /// The base station's receiver noise on the feedback link.
    FeedbackNoise = 6,
    /// Downlink payload.
    Payload = 7,
    /// A UE's receiver noise under the data.
    DataNoise = 8,
    /// Monte-Carlo trials and tests.
    Trial = 9,
}

/// A stream of random numbers.
#[derive(Clone, Debug)]
pub struct Stream(ChaCha8Rng);

impl Stream {
    /// The stream of one seed, purpose, user, block and slot. Pass 0 for what does not apply.
    pub fn new(seed: u64, purpose: Purpose, user: u32, block: u64, slot: u64) -> Self {
        let words = [seed, (purpose as u64) << 32 | u64::from(user), block, slot];
        Self(ChaCha8Rng::from_seed(bytemuck::cast(words.map(u64::to_le_bytes))))
    }

    /// A stream for a Monte-Carlo trial or a test.
    pub fn for_trial(seed: u64, trial: u64) -> Self {
        Self::new(seed, Purpose::Trial, 0, trial, 0)
    }

    /// 64 random bits.
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform on `[0, 1)`.
    pub fn uniform(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Uniform on `0..count`.
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.bits()) * count as u128) >> 64) as usize
    }

    /// `0..count` in a random order.
    pub fn permutation(&mut self, count: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..count).collect();
        for i in (1..count).rev() {
            order.swap(i, self.below(i + 1));
        }
        order
    }

    /// Modulus 1, with a uniform phase.
    pub fn phase(&mut self) -> Complex32 {
        let (point, radius_sqr) = self.in_unit_disc();
        point / radius_sqr.sqrt()
    }

    /// Circular complex Gaussian of variance 1, by Marsaglia's polar method.
    pub fn gaussian(&mut self) -> Complex32 {
        let (point, radius_sqr) = self.in_unit_disc();
        point * (-libm::logf(radius_sqr) / radius_sqr).sqrt()
    }

    fn in_unit_disc(&mut self) -> (Complex32, f32) {
        loop {
            let bits = self.bits();
            let point = Complex32::new(bits as i32 as f32, (bits >> 32) as i32 as f32) / 2f32.powi(31);
            let radius_sqr = point.norm_sqr();
            if radius_sqr < 1.0 && radius_sqr > 0.0 {
                return (point, radius_sqr);
            }
        }
    }
}

/// `exp(j2π·turns)`, the same on every platform.
pub fn phasor(turns: f64) -> Complex32 {
    let (sin, cos) = libm::sincos(TAU * turns);
    Complex32::new(cos as f32, sin as f32)
}

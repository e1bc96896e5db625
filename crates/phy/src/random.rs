//! Random streams that depend on a key alone, never on timing or on the order of their use.
//!
//! The distributions are written out here, because those of `rand_distr` and of the
//! platform's maths library may change a seed's numbers from one build to the next.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_4, LN_2};
use std::f64::consts::TAU;

use num_complex::Complex32;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::simd::{ComplexLanes, LANES, dispatch};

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
    /// The jitter of a UE's phase, timing and gain.
    FrontEnd = 10,
    /// The fixed errors of the base station's ports.
    PortErrors = 11,
    /// Which reports the uplink loses.
    ReportLoss = 12,
    /// Which transport blocks fail.
    BlockErrors = 13,
    /// When files arrive.
    Traffic = 14,
    /// What the neighbouring sectors send.
    Neighbours = 15,
}

/// A stream of random numbers.
#[derive(Clone, Debug)]
pub struct Stream {
    generator: ChaCha8Rng,
    /// Gaussians are made a vector at a time, and handed out from the last lane down.
    gaussians: ComplexLanes,
    left: usize,
}

impl Stream {
    /// The stream of one seed, purpose, user, block and slot. Pass 0 for what does not apply.
    pub fn new(seed: u64, purpose: Purpose, user: u32, block: u64, slot: u64) -> Self {
        let words = [seed, (purpose as u64) << 32 | u64::from(user), block, slot];
        let generator = ChaCha8Rng::from_seed(bytemuck::cast(words.map(u64::to_le_bytes)));
        Self { generator, gaussians: ComplexLanes::ZERO, left: 0 }
    }

    /// A stream for a Monte-Carlo trial or a test.
    pub fn for_trial(seed: u64, trial: u64) -> Self {
        Self::new(seed, Purpose::Trial, 0, trial, 0)
    }

    /// 64 random bits.
    pub fn bits(&mut self) -> u64 {
        self.generator.next_u64()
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
        loop {
            let bits = self.bits();
            let point = Complex32::new(bits as i32 as f32, (bits >> 32) as i32 as f32) / 2f32.powi(31);
            let radius_sqr = point.norm_sqr();
            if radius_sqr < 1.0 && radius_sqr > 0.0 {
                return point / radius_sqr.sqrt();
            }
        }
    }

    /// Circular complex Gaussian of variance 1.
    #[inline]
    pub fn gaussian(&mut self) -> Complex32 {
        if self.left == 0 {
            self.refill();
        }
        self.left -= 1;
        self.gaussians.get(self.left % LANES)
    }

    fn refill(&mut self) {
        let mut bytes = [0; 8 * LANES];
        self.generator.fill_bytes(&mut bytes);
        self.gaussians = dispatch!(_simd => gaussians(bytemuck::cast(bytes)));
        self.left = LANES;
    }
}

#[inline(always)]
fn gaussians([radii, angles]: [[u32; LANES]; 2]) -> ComplexLanes {
    let mut values = ComplexLanes::ZERO;
    for lane in 0..LANES {
        values.set(lane, box_muller(u32::from_le(radii[lane]), u32::from_le(angles[lane])));
    }
    values
}

/// Box and Muller's transform, to within a few parts in 10⁷. It has no branch, call or fused
/// operation, so it is vectorised, and rounds alike on every processor.
#[inline(always)]
fn box_muller(radius: u32, angle: u32) -> Complex32 {
    // u = 2^exponent·mantissa with the mantissa around 1, and ln(mantissa) = 2·artanh(t).
    let uniform = ((radius >> 1) as i32 as f32 + 0.5) / 2_147_483_648.0;
    let exponent = (uniform.to_bits() as i32 - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits((uniform.to_bits() as i32 - (exponent << 23)) as u32);
    let t = (mantissa - 1.0) / (mantissa + 1.0);
    let u = t * t;
    let log = exponent as f32 * LN_2 + t * (2.0 + u * (2.0 / 3.0 + u * (2.0 / 5.0 + u * (2.0 / 7.0))));

    // An angle within ±45° from the upper bits, turned into its quadrant by the lowest two.
    let x = (angle & !3) as i32 as f32 * (FRAC_PI_4 / 2_147_483_648.0);
    let y = x * x;
    let sin = x * (1.0 - y * (1.0 / 6.0 - y * (1.0 / 120.0 - y * (1.0 / 5040.0))));
    let cos = 1.0 - y * (0.5 - y * (1.0 / 24.0 - y * (1.0 / 720.0 - y * (1.0 / 40_320.0))));
    let (re, im) = if angle & 1 == 0 { (cos, sin) } else { (-sin, cos) };
    let magnitude = f32::from_bits(log.abs().sqrt().to_bits() | (angle & 2) << 30);
    Complex32::new(magnitude * re, magnitude * im)
}

/// `exp(j2π·turns)`, the same on every platform.
pub fn phasor(turns: f64) -> Complex32 {
    let (sin, cos) = libm::sincos(TAU * turns);
    Complex32::new(cos as f32, sin as f32)
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn the_polynomials_follow_the_transform_in_f64() {
        let mut stream = Stream::for_trial(1, 0);
        for shift in (0..32).cycle().take(20_000) {
            let (radius, angle) = (stream.bits() as u32 >> shift, stream.bits() as u32);
            let turns = f64::from((angle & !3) as i32) / 2f64.powi(34) + f64::from(angle & 3) / 4.0;
            let uniform = (f64::from(radius >> 1) + 0.5) / 2f64.powi(31);
            let (exact, drawn) =
                (Complex64::from_polar((-uniform.ln()).sqrt(), TAU * turns), box_muller(radius, angle));
            assert!(
                (Complex64::new(drawn.re.into(), drawn.im.into()) - exact).norm() < 3e-6,
                "{radius} {angle}"
            );
        }
    }
}

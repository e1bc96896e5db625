//! The phase, timing and gain by which an unsteady UE's samples differ from their forecast.

use csiloop_phy::angle_delay::timing::{CrossCorrelation, Ramp, Search};
use csiloop_phy::random::phasor;
use csiloop_phy::{Complex32, Grid, Samples};

/// The nats by which a new phase, and then a new timing, must make the samples likelier: for a UE that has
/// been steady, and for one that has not. Chance gives about 0.5 and 4.
const PHASE_NATS: [f64; 2] = [5.0, 1.0];
const DELAY_NATS: [f64; 2] = [10.0, 4.0];
/// A change of more radians or samples is a jump, and no slow user's own motion.
const JUMP_RADIANS: f32 = 0.8;
const JUMP_SAMPLES: f64 = 0.3;
/// A forecast that explains less of the samples may be a fast user's, whose Doppler shift turns it by up to
/// that many radians.
const GOOD_FORECAST: f64 = 0.5;
const DOPPLER_RADIANS: f32 = 2.6;

/// The samples are `factor` times the forecast's, `delay` samples later.
#[derive(Clone, Copy, PartialEq)]
pub struct Offset {
    pub factor: Complex32,
    pub delay: f64,
}

impl Offset {
    pub const NONE: Self = Self { factor: Complex32::ONE, delay: 0.0 };

    /// The phase and timing by least squares, as far as `count` noisy samples prove them: for a UE that has been
    /// steady, and for one that has not.
    pub fn fit(forecast: &Samples, samples: &Samples, count: usize) -> [Self; 2] {
        let (forecast, samples) = (normalised(forecast), normalised(samples));
        let cross = CrossCorrelation::new(&forecast, &samples);
        let delay = Search::far(samples.subcarriers()).least(0.0, |delay| -cross.at(delay).norm_sqr());
        let [unmoved, moved] = [0.0, delay].map(|delay| cross.at(delay) * phasor(-delay / 2.0));
        // `samples` has its mean power also on the subcarriers without a pilot.
        let filled = count as f64 / (samples.subcarriers() * samples.columns()) as f64;
        let explained = |cross: f32| f64::from(cross).powi(2) / filled;
        let nats = |cross: f32| -(count as f64) * libm::log((1.0 - explained(cross)).max(1e-9));
        let [mut steady, unsteady] = [0, 1].map(|ue| {
            if nats(moved.norm()) > nats(unmoved.norm()) + DELAY_NATS[ue] {
                Self { factor: moved / moved.norm(), delay }
            } else if nats(unmoved.norm()) > nats(unmoved.re.max(0.0)) + PHASE_NATS[ue] {
                Self { factor: unmoved / unmoved.norm(), delay: 0.0 }
            } else {
                Self::NONE
            }
        });
        if explained(moved.norm()) < GOOD_FORECAST && !steady.exceeds(DOPPLER_RADIANS) {
            steady = Self::NONE;
        }
        [steady, unsteady]
    }

    pub fn is_jump(self) -> bool {
        self.exceeds(JUMP_RADIANS)
    }

    fn exceeds(self, radians: f32) -> bool {
        self.factor.re < libm::cosf(radians) * self.factor.norm() || self.delay.abs() > JUMP_SAMPLES
    }

    pub fn apply<Axis>(self, grid: &mut Grid<Axis>) {
        if self != Self::NONE {
            Ramp::new(grid.subcarriers(), self.delay).turned(self.factor).apply(grid);
        }
    }
}

/// With the energy 1, or 0.
fn normalised(samples: &Samples) -> Samples {
    let scale = samples.energy().sqrt().recip() as f32;
    samples.scaled(if scale.is_normal() { scale } else { 0.0 })
}

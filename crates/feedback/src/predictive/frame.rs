//! The phase, timing and gain in which the UE reports its channel.
//!
//! A precoder needs none of them. A steady UE keeps the true ones. An unsteady UE turns and delays each
//! estimate to fit the base station's forecast, and levels its power, so that only the channel's own change
//! is left to code. The base station is not told, and need not be.

use csiloop_phy::{Complex32, Estimate};

use super::plan::Plan;
use super::state::State;
use super::steadiness::Steadiness;
use super::step::{Snapshot, Step};
use super::timing::{advance, fit};

/// The reports after which a UE that has stayed steady goes back to its true frame. That costs a fresh
/// start, so the wait doubles each time.
const FIRST_PATIENCE: u64 = 100;
/// The weight of the latest report in the running means of the amplitude, and of the gain that levels it.
const LEVEL_RATE: f64 = 0.03;
const GAIN_RATE: f64 = 0.25;
/// In nepers: an amplitude this far from its mean, 20 dB, is taken for another channel's.
const MOST_GAIN: f64 = 2.3;
/// In nepers: the noise power follows each report's gain to within 2 dB, so that small jitter costs no bits.
const NOISE_SLACK: f64 = 0.23;

/// A frame of the UE's own choice.
struct Own {
    delay: f64,
    /// The running mean of the logarithm of the gain that is applied.
    gain: f64,
    steady_reports: u64,
}

#[derive(Default)]
pub struct Frame {
    last: Option<Snapshot>,
    steadiness: Steadiness,
    /// `None` in the true frame.
    own: Option<Own>,
    /// The running mean of the logarithm of the estimates' amplitude. In the true frame it is the last one.
    level: Option<f64>,
    returns: u32,
}

/// What went with a change of frame.
pub struct Framed {
    /// The factor that brings the noise power into the frame's units.
    pub noise_factor: f64,
    /// From the estimate before, if the frame is the true one.
    pub step: Option<Step>,
}

impl Frame {
    pub fn is_own(&self) -> bool {
        self.own.is_some()
    }

    /// Brings the estimates of all combinations into the frame of the first one's forecast.
    pub fn apply(
        &mut self,
        plan: &Plan,
        block: u64,
        estimates: &mut [Estimate],
        inverse_snr: f64,
        forecast: Option<&State>,
    ) -> Framed {
        let (first, power) = (&estimates[0], estimates[0].channel.power());
        let scale = power.sqrt().recip();
        if plan.revision == 0 || !(scale as f32).is_normal() {
            return Framed { noise_factor: 1.0, step: None };
        }
        let snapshot = Snapshot::new(plan, block, &first.channel, self.last.take());
        let step = self.last.insert(snapshot).step;
        if let Some(step) = &step {
            self.steadiness.weigh(plan, step, first.predicted_nmse, inverse_snr);
        }
        let amplitude = -scale.ln();
        let level = self.level.filter(|level| (level - amplitude).abs() < MOST_GAIN).unwrap_or(amplitude);
        self.choose();
        let Some(own) = &mut self.own else {
            self.level = Some(amplitude);
            return Framed { noise_factor: 1.0, step };
        };

        let gain = *self.level.insert(level + LEVEL_RATE * (amplitude - level)) - amplitude;
        own.gain += GAIN_RATE * (gain - own.gain);
        own.gain = own.gain.clamp(gain - NOISE_SLACK, gain + NOISE_SLACK);
        own.delay += step.map_or(0.0, |step| step.shift.delay);
        let mut factor = Complex32::from(gain.exp() as f32);
        if let Some(forecast) = forecast {
            let reference = forecast.channel(&plan.dictionary, scale);
            let (delay, product) = fit(&first.channel.scaled(scale as f32), &reference, own.delay);
            if product.norm().is_normal() {
                (own.delay, factor) = (delay, factor * product.conj() / product.norm());
            }
        }
        estimates.iter_mut().for_each(|estimate| advance(&mut estimate.channel, own.delay, factor));
        Framed { noise_factor: (2.0 * own.gain).exp(), step: None }
    }

    fn choose(&mut self) {
        if self.steadiness.is_unsteady() {
            self.own.get_or_insert(Own { delay: 0.0, gain: 0.0, steady_reports: 0 }).steady_reports = 0;
        } else if let Some(own) = &mut self.own {
            own.steady_reports += 1;
            if own.steady_reports > FIRST_PATIENCE << self.returns {
                (self.own, self.returns) = (None, self.returns + 1);
            }
        }
    }
}

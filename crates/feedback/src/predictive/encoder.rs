//! The UE's end: it combines its antennas, tracks the combinations that get bits, and codes them in turn.

use std::sync::Arc;

use csiloop_phy::{Noise, Samples};

use super::control::Control;
use super::draft::Draft;
use super::frame::{Frame, Framed};
use super::history::{History, States};
use super::plan::Plan;
use super::search::Target;
use super::spin::Spin;
use super::split::{Outcome, Split};
use super::step::Step;
use crate::combiner::Combiner;
use crate::level::NoiseMeter;
use crate::tracker::Tracker;
use crate::{Burst, Encoder, Report};

pub struct PredictiveEncoder {
    plan: Arc<Plan>,
    combiner: Combiner,
    tracker: Tracker,
    noise: NoiseMeter,
    frame: Frame,
    split: Split,
    history: History,
}

impl PredictiveEncoder {
    pub fn new(plan: Arc<Plan>) -> Self {
        Self {
            combiner: Combiner::new(plan.max_rank, plan.constants.combiner_pull),
            plan,
            tracker: Tracker::default(),
            noise: NoiseMeter::default(),
            frame: Frame::default(),
            split: Split::default(),
            history: History::default(),
        }
    }

    /// The spin for a report on this forecast. In a frame of the UE's own choice nothing spins.
    fn spin(&self, forecast: &States, step: Option<Step>) -> Spin {
        let plan = &*self.plan;
        match step.filter(|step| step.blocks == plan.report_period) {
            _ if self.frame.is_own() => Spin::NONE,
            Some(step) if forecast.first.reports == 1 => {
                Spin::of(step.correlation, plan.constants.least_spin)
            }
            _ => forecast.spin,
        }
    }
}

impl Encoder for PredictiveEncoder {
    fn encode(&mut self, burst: &Burst, samples: &[Samples], noise: Noise) -> Report {
        let (plan, block) = (&*self.plan, burst.block);
        let control = Control::from_bytes(plan, burst.control);
        let is_sent = self.history.latest().is_some_and(|states| states.second.is_some());
        let users = control.users.filter(|_| plan.second_layer_weight.is_none());
        let second_bits = self.split.second_bits(plan, users, is_sent);
        let combined = self.combiner.combine(samples);
        let tracked = &combined[..1 + usize::from(second_bits.is_some())];
        let mut estimates = self.tracker.estimate_each(plan.sounding.pilots(block), tracked, noise);
        let noise_power = self.noise.measure(noise, combined[0].power());
        let signal_power = estimates[0].channel.energy() / combined[0].subcarriers() as f64;
        let inverse_snr = noise_power / signal_power;

        let base = control.tag.and_then(|tag| self.history.recall(plan, tag));
        let forecast = base.map(|states| states.forecast(plan, block));
        let Framed { noise_factor, step } = self.frame.apply(
            plan,
            block,
            &mut estimates,
            inverse_snr,
            forecast.as_ref().map(|states| &states.first),
        );
        let targets: Vec<_> = (estimates.iter())
            .map(|estimate| Target {
                channel: &estimate.channel,
                nmse: estimate.predicted_nmse,
                noise_power: noise_power * noise_factor,
            })
            .collect();

        let forecast = forecast.map(|forecast| (self.spin(&forecast, step), forecast));
        let (has_base, starts_with_two) = (control.tag.is_some(), plan.starts_with_two(users));
        let draft = Draft { plan, block, has_base, starts_with_two, second_bits: second_bits.unwrap_or(0.0) };
        let first = draft.code_first(forecast, &targets[0]);
        if let Some((second, coding_error)) = combined.get(1).zip(first.coded.coding_error) {
            self.split.learn(
                plan,
                users,
                Outcome {
                    bits: plan.report_bits as f64 - draft.second_bits,
                    coding_error,
                    floor: inverse_snr + targets[0].nmse,
                    strength: (second.power() - noise_power) / signal_power,
                },
            );
        }
        let (report, states) = draft.code_second(first, targets.get(1));
        self.history.remember(states);
        report
    }
}

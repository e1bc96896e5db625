//! The UE's end: it combines its antennas, tracks the combinations that get bits, and codes them in turn.

use std::sync::Arc;

use csiloop_phy::{Noise, Samples};

use super::format::code_has_second;
use super::history::{History, States};
use super::plan::Plan;
use super::search::{Coded, Room, Target, search, silence};
use super::split::{Outcome, Split};
use super::state::State;
use crate::arithmetic::{Coder, Writer};
use crate::combiner::Combiner;
use crate::level::NoiseMeter;
use crate::tracker::Tracker;
use crate::{Burst, Encoder, Report};

pub struct PredictiveEncoder {
    plan: Arc<Plan>,
    combiner: Combiner,
    tracker: Tracker,
    noise: NoiseMeter,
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
            split: Split::default(),
            history: History::default(),
        }
    }

    /// Codes the first combination, and leaves `second_bits` for what follows. With it comes the second's
    /// forecast, unless the report starts afresh.
    fn code_first(
        &self,
        burst: &Burst,
        forecast: Option<States>,
        target: &Target,
        second_bits: f64,
    ) -> (Coded, Option<State>) {
        let (plan, start, has_base) = (&*self.plan, Writer::new(), !burst.control.is_empty());
        let room = |had_second| {
            // Whatever becomes of the second combination, there must be room to say that there is none.
            let mut ending = Writer::new();
            code_has_second(&mut ending, false, plan, had_second);
            Room { start: &start, end: plan.report_bits as f64 - second_bits.max(ending.bits()), has_base }
        };
        let on_forecast = forecast.and_then(|States { first, second }| {
            Some((search(plan, first, target, room(second.is_some()))?, second))
        });
        on_forecast.unwrap_or_else(|| {
            let afresh = search(plan, State::blank(plan, burst.block), target, room(false));
            (afresh.unwrap_or_else(|| silence(plan, burst.block, target.noise_power, has_base)), None)
        })
    }

    /// Ends a report: with the second combination in all the bits that are left, if it has a target and fits.
    fn code_second(
        &self,
        block: u64,
        forecast: Option<State>,
        target: Option<&Target>,
        first: Coded,
    ) -> (Report, States) {
        let (plan, has_base, mut writer) = (&*self.plan, forecast.is_some(), first.writer);
        let second = target.filter(|_| first.coding_error.is_some()).and_then(|target| {
            let mut start = writer.clone();
            code_has_second(&mut start, true, plan, has_base);
            let room = Room { start: &start, end: plan.report_bits as f64, has_base };
            let on_forecast = forecast.and_then(|forecast| search(plan, forecast, target, room));
            on_forecast.or_else(|| search(plan, State::blank_after(plan, block, start.bits()), target, room))
        });
        let Some(second) = second else {
            code_has_second(&mut writer, false, plan, has_base);
            return (writer.finish(), States { first: first.state, second: None });
        };
        (second.writer.finish(), States { first: first.state, second: Some(second.state) })
    }
}

impl Encoder for PredictiveEncoder {
    fn encode(&mut self, burst: &Burst, samples: &[Samples], noise: Noise) -> Report {
        let (plan, block) = (&*self.plan, burst.block);
        let is_sent = self.history.latest().is_some_and(|states| states.second.is_some());
        let second_bits = self.split.second_bits(plan, is_sent);
        let combined = self.combiner.combine(samples);
        let tracked = &combined[..1 + usize::from(second_bits.is_some())];
        let estimates = self.tracker.estimate_each(plan.sounding.pilots(block), tracked, noise);
        let noise_power = self.noise.measure(noise, combined[0].power());
        let targets: Vec<_> = (estimates.iter())
            .map(|estimate| Target { channel: &estimate.channel, nmse: estimate.predicted_nmse, noise_power })
            .collect();

        let forecast = self.history.recall(burst.control).map(|states| states.forecast(plan, block));
        let second_bits = second_bits.unwrap_or(0.0);
        let (first, forecast) = self.code_first(burst, forecast, &targets[0], second_bits);
        if let Some((second, coding_error)) = combined.get(1).zip(first.coding_error) {
            let signal_power = targets[0].channel.energy() / second.subcarriers() as f64;
            self.split.learn(Outcome {
                bits: plan.report_bits as f64 - second_bits,
                coding_error,
                floor: noise_power / signal_power + targets[0].nmse,
                strength: (second.power() - noise_power) / signal_power,
            });
        }
        let (report, states) = self.code_second(block, forecast, targets.get(1), first);
        self.history.remember(states);
        report
    }
}

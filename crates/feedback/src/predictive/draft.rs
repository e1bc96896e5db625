//! Puts a report together: each combination on its forecast, or else afresh.

use super::format::code_has_second;
use super::history::States;
use super::plan::Plan;
use super::search::{Coded, Room, Target, search, silence};
use super::spin::Spin;
use super::state::State;
use crate::Report;
use crate::arithmetic::{Coder, Writer};

/// Under revision 1 a fresh start gets this many bits beyond the least, before the second combination gets any.
const START_MARGIN_BITS: u64 = 12;

/// What is settled before a report is coded.
pub struct Draft<'a> {
    pub plan: &'a Plan,
    pub block: u64,
    /// Whether the control names a state.
    pub has_base: bool,
    /// Whether its load calls for two combinations in a fresh start.
    pub starts_with_two: bool,
    /// What the first combination leaves for the second.
    pub second_bits: f64,
}

/// A report up to the end of its first combination.
pub struct First {
    pub coded: Coded,
    spin: Spin,
    expects_second: bool,
    /// The second combination's forecast, unless the report starts afresh.
    second: Option<State>,
}

impl Draft<'_> {
    /// Codes the first combination, on a forecast under a spin if that works.
    pub fn code_first(&self, forecast: Option<(Spin, States)>, target: &Target) -> First {
        let (&Self { plan, block, has_base, .. }, start) = (self, Writer::new());
        let room = |second_bits: f64, expects_second, spins| {
            // Whatever becomes of the second combination, there must be room to say that there is none.
            let mut ending = Writer::new();
            code_has_second(&mut ending, false, plan, expects_second);
            Room {
                start: &start,
                end: plan.report_bits as f64 - second_bits.max(ending.bits()),
                has_base,
                spins,
            }
        };
        let on_forecast = forecast.and_then(|(spin, forecast)| {
            let spins = Some([spin, forecast.spin]);
            let States { first, second, spin } = forecast.with_spin(spin);
            let code =
                |second_bits| search(plan, first.clone(), target, room(second_bits, second.is_some(), spins));
            // Under revision 1 the first combination's memory comes before the second's share.
            let can_yield = plan.revision > 0 && self.second_bits > 0.0;
            let coded = code(self.second_bits).or_else(|| can_yield.then(|| code(0.0))?)?;
            Some(First { coded, spin, expects_second: second.is_some(), second })
        });
        on_forecast.unwrap_or_else(|| {
            let spare = plan.report_bits.saturating_sub(plan.least_bits + START_MARGIN_BITS) as f64;
            let second_bits = if plan.revision == 0 { self.second_bits } else { self.second_bits.min(spare) };
            let afresh = search(
                plan,
                State::blank(plan, block),
                target,
                room(second_bits, self.starts_with_two, None),
            );
            let coded = afresh.unwrap_or_else(|| silence(plan, block, target.noise_power, has_base));
            First { coded, spin: Spin::NONE, expects_second: self.starts_with_two, second: None }
        })
    }

    /// Ends a report: with the second combination in all the bits that are left, if it has a target and fits.
    pub fn code_second(&self, first: First, target: Option<&Target>) -> (Report, States) {
        let First {
            coded: Coded { mut writer, state: first, coding_error },
            spin,
            expects_second,
            second: forecast,
        } = first;
        let (plan, has_base) = (self.plan, forecast.is_some());
        let second = target.filter(|_| coding_error.is_some()).and_then(|target| {
            let mut start = writer.clone();
            code_has_second(&mut start, true, plan, expects_second);
            let room = Room { start: &start, end: plan.report_bits as f64, has_base, spins: None };
            let code = |forecast: State| search(plan, forecast.beside(plan, &first), target, room);
            forecast.and_then(code).or_else(|| code(State::blank_after(plan, self.block, start.bits())))
        });
        let Some(second) = second else {
            code_has_second(&mut writer, false, plan, expects_second);
            return (writer.finish(), States { first, second: None, spin });
        };
        (second.writer.finish(), States { first, second: Some(second.state), spin })
    }
}

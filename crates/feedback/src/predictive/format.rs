//! The layout of a report, stated once for the writer and the reader.

use super::births::BirthOdds;
use super::dictionary::Position;
use super::message::{Birth, Levels, Message};
use super::plan::Plan;
use super::spin::Spin;
use super::state::State;
use crate::arithmetic::Coder;

/// The chance that a report starts afresh.
const RESTART_CHANCE: f64 = 0.02;
/// The chance that a report takes up a second combination, or drops it.
const RANK_CHANGE_CHANCE: f64 = 0.02;

/// Codes whether a combination builds on no state. Without a base to build on it cannot but.
pub fn code_restart(coder: &mut impl Coder, restart: bool, has_base: bool) -> bool {
    !has_base || coder.flag(restart, RESTART_CHANCE)
}

/// Codes the spin of a report that builds on a state with so many reports and the spin `last`.
pub fn code_spin(coder: &mut impl Coder, spin: Spin, plan: &Plan, (reports, last): (u64, Spin)) -> Spin {
    if plan.revision == 0 { Spin::NONE } else { spin.code(coder, reports, last) }
}

/// Codes whether a second combination follows the first, given whether one is expected: because the state
/// built on had one, or because the load calls for one from the start.
pub fn code_has_second(coder: &mut impl Coder, has_second: bool, plan: &Plan, is_expected: bool) -> bool {
    plan.max_rank > 1 && coder.flag(has_second != is_expected, RANK_CHANGE_CHANCE) != is_expected
}

impl Message {
    /// Codes updates and births under `levels`, which are coded already. A reader passes an empty message.
    pub fn code_payload(
        &self,
        coder: &mut impl Coder,
        levels: Levels,
        plan: &Plan,
        forecast: &State,
        odds: &BirthOdds,
    ) -> Self {
        let (step_power, polarisations) = (levels.step.power(), plan.dictionary.polarisations);
        let mut updates = self.updates.clone();
        updates.resize(forecast.paths.len(), Default::default());
        for (path, points) in forecast.paths.iter().zip(&mut updates) {
            for (gain, point) in path.gains.iter().zip(&mut points[..polarisations]) {
                *point = gain.odds(step_power, &plan.constants).code(coder, *point);
            }
        }

        let mut births = Vec::new();
        for (delay, &chance) in odds.delays.iter().enumerate() {
            while births.len() < plan.most_births {
                let next = self.births.get(births.len()).filter(|birth| birth.position.delay == delay);
                if !coder.flag(next.is_some(), chance) {
                    break;
                }
                let Birth { position, lead, mut points } = next.copied().unwrap_or_default();
                let position = odds.code_direction(coder, Position { delay, ..position });
                let lead = usize::from(polarisations == 2 && coder.flag(lead == 1, odds.lead_chance(1)));
                points[lead] = odds.lead_odds().code(coder, points[lead]);
                if polarisations == 2 {
                    points[1 - lead] = odds.second_odds(lead, points[lead]).code(coder, points[1 - lead]);
                }
                births.push(Birth { position, lead, points });
            }
        }
        Self { levels, updates, births }
    }
}

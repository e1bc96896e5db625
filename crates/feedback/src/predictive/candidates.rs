//! The paths that a report could update or bring, and the step that their strengths suggest.

use std::ops::Range;

use csiloop_phy::Channel;

use super::allocation::{Candidate, Kind};
use super::births::BirthOdds;
use super::offer::bits_of;
use super::plan::Plan;
use super::pursuit::pursue;
use super::residual::{Residual, power};
use super::state::State;
use crate::level::Level;

/// The fewest and the most delays to either side from which a path is removed.
const REACH: [f64; 2] = [10.0, 128.0];

/// The known paths and the likeliest new ones. With them, the power that each explains after the
/// stronger ones, and the bits of its position.
pub fn candidates(
    plan: &Plan,
    forecast: &State,
    odds: &BirthOdds,
    error: &Channel,
    unit_power: f64,
    finest: f64,
) -> (Vec<Candidate>, Vec<(f64, f64)>) {
    let reach = (plan.report_bits as f64 / plan.constants.bits_per_reach).clamp(REACH[0], REACH[1]) as isize;
    let mut whole = Residual::new(&plan.dictionary, error, reach);
    let mut candidate =
        |kind, position| Candidate { kind, position, correlations: whole.correlations(position) };
    let known =
        forecast.paths.iter().enumerate().map(|(index, path)| candidate(Kind::Known(index), path.position));
    let mut candidates: Vec<_> = known.collect();
    candidates.sort_by(|a, b| power(b.correlations).total_cmp(&power(a.correlations)));

    let step_power = forecast.levels.map_or(0.0, |last| last.step.power() / unit_power);
    let step_power = step_power.min(error.power() / 16.0).max(finest);
    let (mut rest, mut strengths, least) =
        (whole.clone(), Vec::new(), (plan.constants.taken_up * step_power) as f32);
    for known in &candidates {
        let mut gains = known.correlations;
        if power(gains) > least {
            gains = rest.correlations(known.position);
        }
        if power(gains) > least {
            rest.remove(known.position, gains);
        }
        strengths.extend(gains.map(|gain| (f64::from(gain.norm_sqr()), 0.0)));
    }
    let wanted = (2.0 * forecast.births + 3.0).min(plan.most_births as f64) as usize;
    for (position, power) in pursue(rest, odds, wanted, (plan.constants.least_candidate * step_power) as f32)
    {
        if candidates.iter().all(|candidate| candidate.position != position) {
            let bits = bits_of(odds.chance(position));
            candidates.push(Candidate {
                kind: Kind::New(bits),
                position,
                correlations: whole.correlations(position),
            });
            strengths.push((f64::from(power), bits + 2.0));
        }
    }
    (candidates, strengths)
}

/// The finest of `steps` at which reverse water-filling over these strengths would fit the budget.
pub fn guess_step(strengths: &[(f64, f64)], unit_power: f64, bits: f64, steps: Range<Level>) -> Level {
    let fits = |step: Level| {
        let step_power = step.power() / unit_power;
        // A value is sent if it is worth its position, and then takes about 4.5 bits and one for each 3 dB.
        let sent =
            strengths.iter().filter(|&&(power, position)| power > step_power * (0.8 + 0.15 * position));
        sent.map(|(power, position)| position + 4.5 + bits_of(step_power / power)).sum::<f64>() < bits
    };
    let (mut fine, mut coarse) = (steps.start.index(), steps.end.index());
    while fine < coarse {
        let middle = (fine + coarse).div_euclid(2);
        (fine, coarse) = if fits(Level::new(middle)) { (fine, middle) } else { (middle + 1, coarse) };
    }
    Level::new(fine)
}

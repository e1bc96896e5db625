//! The UE's choice of a report: the step, the side values, and the fit to the budget.

use csiloop_phy::{Channel, Complex32};

use super::allocation::{Allocation, Allocator};
use super::births::BirthOdds;
use super::candidates::{candidates, guess_step};
use super::constants::Constants;
use super::format::{code_restart, code_spin};
use super::message::{Levels, Message};
use super::plan::Plan;
use super::rings::LAST_RING;
use super::spin::Spin;
use super::state::State;
use crate::arithmetic::{Coder, Writer};
use crate::level::Level;

/// A forecast whose error has this many times the channel's power is given up.
const HOPELESS: f64 = 4.5;
/// So is one that is worse than none, and has this many times the error that it expects, once it
/// has had that many reports to learn the Doppler from.
const JUMP: f64 = 5.0;
const LEARNING_REPORTS: u64 = 6;
/// Δ² is never less than this share of the estimate's own error, nor than this share of its power.
const FINEST: [f64; 2] = [3e-4, 1e-7];
/// The last step is the first guess, unless the correlations suggest one more levels away than this.
const NEAR_LEVELS: i32 = 3;
/// The search goes no more levels up from it.
const MOST_COARSER: i32 = 24;
/// More than the error with which a writer counts.
const ROUNDING_BITS: f64 = 1e-6;

/// What the UE has to tell.
pub struct Target<'a> {
    pub channel: &'a Channel,
    pub nmse: f64,
    pub noise_power: f64,
}

/// The part of a report that one combination may fill.
#[derive(Clone, Copy)]
pub struct Room<'a> {
    /// All that comes before.
    pub start: &'a Writer,
    /// The most bits of both together.
    pub end: f64,
    /// Whether the decoder may have a state of this combination.
    pub has_base: bool,
    /// The spin that the first combination states after a known state, and that state's own.
    pub spins: Option<[Spin; 2]>,
}

/// A report up to the end of one combination, and that combination's state after it.
pub struct Coded {
    pub writer: Writer,
    pub state: State,
    /// The NMSE against the target. `None` if nothing is told.
    pub coding_error: Option<f64>,
}

/// What brings `forecast` nearest to the target. `None` if nothing fits, or a blank forecast would do better.
pub fn search(plan: &Plan, forecast: State, target: &Target, room: Room) -> Option<Coded> {
    let (dictionary, last, unit_power) = (&plan.dictionary, forecast.levels, target.channel.power());
    let scale = unit_power.sqrt().recip();
    if !(scale as f32).is_normal() {
        return None;
    }
    let mut error = target.channel.scaled(scale as f32);
    error.add_scaled(&forecast.channel(dictionary, scale), -Complex32::ONE);
    let error_power = error.power();
    if error_power.is_nan() || error_power > tolerated_error(&forecast, unit_power) {
        return None;
    }

    let odds = BirthOdds::new(plan, &forecast);
    let finest = (FINEST[0] * target.nmse).max(FINEST[1]);
    let (candidates, strengths) = candidates(plan, &forecast, &odds, &error, unit_power, finest);
    let strongest = strengths.iter().map(|&(power, _)| power).fold(0.0, f64::max);
    let finest = Level::nearest(unit_power * finest.max(2.0 * strongest / (LAST_RING * LAST_RING) as f64));
    let guess = guess_step(
        &strengths,
        unit_power,
        room.end - room.start.bits(),
        finest..Level::nearest(HOPELESS * unit_power),
    );
    let first = last.map(|last| last.step).filter(|step| (step.index() - guess.index()).abs() <= NEAR_LEVELS);

    let noise = last.map_or(Level::nearest(target.noise_power), |last| last.noise.follow(target.noise_power));
    let mut levels = Levels { step: first.unwrap_or(guess).max(finest), noise, ..last.unwrap_or_default() };
    let allocator = Allocator::new(plan, &forecast, &odds, candidates, unit_power);
    let allocate = |levels: Levels| {
        let (writer, _) = header(plan, levels, &forecast, room);
        allocator.allocate(levels, room.end - writer.bits() - 1e-3)
    };
    let mut best = best_step(&plan.constants, levels, finest, allocate)?;

    // The stated error depends on the payload, and its bits come out of the payload's.
    let coding_error = |best: &Allocation| (error_power - best.removed / unit_power).max(0.0);
    let nmse = |best: &Allocation| (target.nmse + (1.0 - target.nmse) * coding_error(best)).clamp(1e-9, 1.0);
    let first_error = coding_error(&best);
    levels = best.message.levels;
    levels.error = last.map_or(Level::nearest(nmse(&best)), |last| last.error.follow(nmse(&best)));
    if last.is_some_and(|last| last.error != levels.error) {
        // Each round raises the stated error, until it covers what the smaller payload leaves.
        loop {
            best = allocate(levels).or_else(|| best_step(&plan.constants, levels, finest, allocate))?;
            levels = best.message.levels;
            let error = levels.error.follow(nmse(&best));
            if plan.revision == 0 || error <= levels.error {
                break;
            }
            levels.error = error;
        }
    }
    let (mut writer, levels) = header(plan, levels, &forecast, room);
    let message = best.message.code_payload(&mut writer, levels, plan, &forecast, &odds);
    let fits = writer.bits() <= room.end - ROUNDING_BITS;
    fits.then(|| Coded { writer, state: forecast.update(plan, &message), coding_error: Some(first_error) })
}

/// The NMSE of a forecast beyond which a fresh start is better.
fn tolerated_error(forecast: &State, channel_power: f64) -> f64 {
    let Some(last) = forecast.levels.filter(|_| forecast.reports >= LEARNING_REPORTS) else {
        return HOPELESS;
    };
    let variance: f64 = forecast.paths.iter().flat_map(|path| &path.gains).map(|gain| gain.variance).sum();
    (JUMP * (variance / channel_power + last.error.power())).clamp(1.0, HOPELESS)
}

/// The start of a report that says that nothing is known. It fits any budget.
pub fn silence(plan: &Plan, block: u64, noise_power: f64, has_base: bool) -> Coded {
    let (blank, noise) = (State::blank(plan, block), Level::nearest(noise_power));
    let room = Room { start: &Writer::new(), end: plan.report_bits as f64, has_base, spins: None };
    let (mut writer, levels) =
        header(plan, Levels { step: noise, noise, error: Level::new(0) }, &blank, room);
    let odds = BirthOdds::new(plan, &blank);
    let message = Message::default().code_payload(&mut writer, levels, plan, &blank, &odds);
    Coded { writer, state: blank.update(plan, &message), coding_error: None }
}

/// All that comes before the payload, and the levels as a reader will find them.
fn header(plan: &Plan, levels: Levels, forecast: &State, room: Room) -> (Writer, Levels) {
    let mut writer = room.start.clone();
    code_restart(&mut writer, forecast.reports == 0, room.has_base);
    if let Some([spin, last]) = room.spins {
        code_spin(&mut writer, spin, plan, (forecast.reports, last));
    }
    let levels = levels.code(&mut writer, forecast.levels, forecast.first_levels);
    (writer, levels)
}

/// Goes uphill from the step of `levels`, or from the first coarser one at which a report fits.
fn best_step(
    constants: &Constants,
    levels: Levels,
    finest: Level,
    allocate: impl Fn(Levels) -> Option<Allocation>,
) -> Option<Allocation> {
    let at = |step| allocate(Levels { step, ..levels });
    let mut best = (0..=MOST_COARSER).find_map(|coarser| at(levels.step.plus(coarser)))?;
    if best.is_blocked {
        let start = best.message.levels.step;
        for next in (1..=MOST_COARSER).filter_map(|coarser| at(start.plus(coarser))) {
            let is_blocked = next.is_blocked;
            if next.worth > best.worth {
                best = next;
            }
            if !is_blocked {
                break;
            }
        }
        return Some(best);
    }
    // Dear bits call for a coarser step, and cheap ones for a finer.
    let direction = if best.price > constants.dear_price { 1 } else { -1 };
    while !(constants.cheap_price..=constants.dear_price).contains(&best.price) {
        let step = best.message.levels.step;
        let needed = best.worth + constants.step_inertia * step.power();
        let next = Some(step.plus(direction)).filter(|&next| next >= finest).and_then(at);
        let Some(better) = next.filter(|next| next.worth > needed) else { break };
        best = better;
    }
    Some(best)
}

//! What both ends know of a channel: a list of paths, and how each moves.
//!
//! Everything here is scalar IEEE arithmetic in a fixed order, or `libm`, so it is the same to the
//! last bit on every processor.

use csiloop_phy::{Channel, Complex32};
use num_complex::Complex64;

use super::dictionary::{Dictionary, Position};
use super::doppler::Coefficient;
use super::message::{Levels, Message};
use super::path::{Path, Traits};
use super::plan::Plan;

/// A forecast goes no more reports ahead.
const MOST_STEPS: u64 = 8;

#[derive(Clone)]
pub struct State {
    pub block: u64,
    /// The reports that it is built from.
    pub reports: u64,
    /// The report periods that the last forecast spanned.
    pub steps: u64,
    /// `None` before the first report.
    pub levels: Option<Levels>,
    /// In a second combination's forecast under revision 1, the first one's levels in the same report.
    pub first_levels: Option<Levels>,
    /// In the order of their positions.
    pub paths: Vec<Path>,
    /// The running number of births in a report.
    pub births: f64,
    pub traits: Traits,
    prior: Coefficient,
    /// Of the state and of all before it.
    pub hash: u32,
}

impl State {
    pub fn blank(plan: &Plan, block: u64) -> Self {
        Self::blank_after(plan, block, 0.0)
    }

    /// For a combination that starts when so many bits of its report are spent.
    pub fn blank_after(plan: &Plan, block: u64, spent_bits: f64) -> Self {
        let births = ((plan.report_bits as f64 - spent_bits).max(0.0) / plan.constants.bits_per_birth)
            .min(plan.most_births as f64);
        let traits = Traits::of(&[], plan.dictionary.polarisations, &plan.constants);
        Self {
            block,
            reports: 0,
            levels: None,
            first_levels: None,
            paths: Vec::new(),
            births,
            traits,
            prior: Coefficient::unknown(&plan.constants),
            hash: 0,
            steps: 0,
        }
    }

    /// The time update: the gains that are expected in `block`, and their variances.
    pub fn forecast(&self, plan: &Plan, block: u64) -> Self {
        let steps = (block.saturating_sub(self.block) / plan.report_period).max(1);
        let mut next = Self { block, steps, ..self.clone() };
        next.prior = self.prior.refit(self.paths.iter().map(|path| path.regression), &plan.constants);
        for path in &mut next.paths {
            path.advance(
                steps.min(MOST_STEPS),
                next.prior.given(path.regression),
                self.traits,
                &plan.constants,
            );
        }
        next
    }

    /// This forecast of a second combination, with what the first one's new state tells of it.
    ///
    /// All of a UE's antennas hear the same paths. So the strongest paths that only the first has are offered
    /// with a gain of zero, and taking one up costs no bits for its position.
    pub fn beside(mut self, plan: &Plan, first: &Self) -> Self {
        let (constants, Some(levels)) = (&plan.constants, first.levels.filter(|_| plan.revision > 0)) else {
            return self;
        };
        self.first_levels = Some(levels);
        let step_power = self.levels.unwrap_or(levels).step.power();
        let power = |state: &Self| state.paths.iter().map(Path::power).sum::<f64>();
        let strength = if self.paths.is_empty() {
            constants.first_strength
        } else {
            (power(&self) / power(first)).min(1.0)
        };
        let share = strength * if self.paths.is_empty() { 1.0 } else { constants.borrowed_share };
        let is_offered = |path: &&Path| {
            share * path.power() > constants.least_borrowed * step_power
                && self.paths.iter().all(|own| {
                    plan.dictionary.overlap(own.position, path.position).abs() < constants.same_path as f32
                })
        };
        let mut offered: Vec<_> = first.paths.iter().filter(is_offered).collect();
        offered.sort_by(|a, b| b.power().total_cmp(&a.power()));
        let shares = self.traits.shares.map(|own| own * share);
        self.paths.extend(offered.into_iter().take(plan.most_births).map(|path| path.borrowed(shares)));
        self.paths.sort_by_key(|path| path.position);
        self
    }

    /// The measurement update of a forecast.
    pub fn update(mut self, plan: &Plan, message: &Message) -> Self {
        let (step_power, polarisations) = (message.levels.step.power(), plan.dictionary.polarisations);
        for (path, points) in self.paths.iter_mut().zip(&message.updates) {
            path.update(*points, polarisations, step_power, self.traits, &plan.constants);
        }
        self.paths.retain(|path| path.power() > plan.constants.least_power * step_power);
        let born =
            message.births.iter().map(|birth| Path::born(birth, step_power, self.traits, &plan.constants));
        self.paths.extend(born);
        if self.paths.len() > plan.most_paths {
            self.paths.sort_by(|a, b| b.power().total_cmp(&a.power()));
            self.paths.truncate(plan.most_paths);
        }
        self.paths.sort_by_key(|path| path.position);
        self.births += plan.constants.birth_rate * (message.births.len() as f64 - self.births);
        self.traits = Traits::of(&self.paths, polarisations, &plan.constants);
        (self.levels, self.reports) = (Some(message.levels), self.reports + 1);
        self.hash = self.next_hash(message.levels);
        self
    }

    fn next_hash(&self, levels: Levels) -> u32 {
        let mut hash = u64::from(self.hash);
        let mut mix = |word: u64| hash = (hash.rotate_left(26) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mix(self.block);
        [levels.step, levels.noise, levels.error].iter().for_each(|level| mix(level.index() as u64));
        for path in &self.paths {
            let Position { delay, column, row } = path.position;
            [delay, column, row].iter().for_each(|&bin| mix(bin as u64));
            for gain in &path.gains {
                [gain.value.re, gain.value.im, gain.variance].iter().for_each(|part| mix(part.to_bits()));
            }
        }
        (hash >> 32) as u32
    }

    /// The sum of the paths, times `scale`.
    pub fn channel(&self, dictionary: &Dictionary, scale: f64) -> Channel {
        let narrow = |gain: Complex64| Complex32::new(gain.re as f32, gain.im as f32);
        let gains = |path: &Path| (path.position, path.gains.map(|gain| narrow(gain.value * scale)));
        dictionary.synthesise(self.paths.iter().map(gains))
    }
}

//! Spends a report's bits on the updates and births that remove the most error.
//!
//! Each pass lowers the price of a bit, and moves every gain to the point with the least error plus
//! price (entropy-constrained quantisation: Chou, Lookabaugh and Gray, 1989), as long as the budget
//! holds. Paths overlap, so each move corrects the correlations of all the others.

use std::cell::OnceCell;

use csiloop_phy::Complex32;
use num_complex::Complex64;

use super::births::BirthOdds;
use super::constants::Constants;
use super::dictionary::{Dictionary, Position};
use super::message::{Birth, Levels, Message};
use super::offer::{Offer, bits_of, bits_of_all};
use super::plan::Plan;
use super::residual::{Correlations, power};
use super::rings::{Point, radius};
use super::state::State;

const PASSES: usize = 6;
/// The budget counts as spent once no more than this share is left.
const SPENT_SHARE: f64 = 0.1;
/// Hardly any move takes fewer bits, nor any birth fewer for its gains.
const LEAST_BITS: f64 = 2.0;
const LEAST_BIRTH_BITS: f64 = 4.0;
/// A gain whose squared error is less, in Δ², has no better point.
const SETTLED: f64 = 0.35;

pub enum Kind {
    /// The index of one of the forecast's paths.
    Known(usize),
    /// The bits of a new path's position.
    New(f64),
}

pub struct Candidate {
    pub kind: Kind,
    pub position: Position,
    /// With what the forecast gets wrong.
    pub correlations: Correlations,
}

/// What is sent for a candidate.
#[derive(Clone, Copy, Default)]
struct Choice {
    points: [Point; 2],
    values: [Complex64; 2],
    lead: usize,
    /// Beyond those of sending nothing.
    bits: f64,
}

/// A message, and the power that it takes from the error.
pub struct Allocation {
    pub message: Message,
    pub removed: f64,
    /// The same, with what its births are worth to later reports.
    pub worth: f64,
    /// The price of a bit, in Δ², by which nearly all were spent.
    pub price: f64,
    /// Whether a large error is left, because its point would take more bits than there were.
    pub is_blocked: bool,
}

pub struct Allocator<'a> {
    constants: &'a Constants,
    dictionary: &'a Dictionary,
    forecast: &'a State,
    odds: &'a BirthOdds<'a>,
    /// The strongest first.
    candidates: Vec<Candidate>,
    /// The power that a correlation of 1 stands for.
    unit_power: f64,
    overlaps: Vec<OnceCell<Vec<f32>>>,
    no_birth_bits: f64,
}

impl<'a> Allocator<'a> {
    pub fn new(
        Plan { constants, dictionary, .. }: &'a Plan,
        forecast: &'a State,
        odds: &'a BirthOdds,
        mut candidates: Vec<Candidate>,
        unit_power: f64,
    ) -> Self {
        candidates.sort_by(|a, b| power(b.correlations).total_cmp(&power(a.correlations)));
        let overlaps = vec![OnceCell::new(); candidates.len()];
        let no_birth_bits = bits_of_all(odds.delays.iter().map(|chance| 1.0 - chance));
        Self { constants, dictionary, forecast, odds, candidates, unit_power, overlaps, no_birth_bits }
    }

    /// The best payload of at most `bits` at the step of `levels`. `None` if even an empty one is longer.
    pub fn allocate(&self, levels: Levels, bits: f64) -> Option<Allocation> {
        let step_power = levels.step.power();
        let gains = self.forecast.paths.iter().flat_map(|path| &path.gains[..self.dictionary.polarisations]);
        let mut left = bits
            - self.no_birth_bits
            - bits_of_all(gains.map(|gain| gain.odds(step_power, self.constants).chance(0)));
        if left < 0.0 {
            return None;
        }
        let scale = (self.unit_power / step_power).sqrt() as f32;
        let mut errors: Vec<_> =
            self.candidates.iter().map(|one| one.correlations.map(|x| x * scale)).collect();
        let (mut choices, mut removed, mut price) =
            (vec![Choice::default(); errors.len()], 0.0, self.constants.first_price);
        let mut spent_price = price;
        for _ in 0..PASSES {
            for (index, choice) in choices.iter_mut().enumerate() {
                if errors[index].iter().all(|error| error.norm_sqr() < SETTLED as f32) || left < LEAST_BITS {
                    continue;
                }
                let error = errors[index].map(|error| Complex64::new(error.re.into(), error.im.into()));
                let next = match self.candidates[index].kind {
                    Kind::Known(path) => self.update(path, step_power, *choice, error, price, left),
                    Kind::New(position_bits) => self.birth(position_bits, *choice, error, price, left),
                };
                if next.points != choice.points {
                    let change = [0, 1].map(|gain| next.values[gain] - choice.values[gain]);
                    removed +=
                        (0..2).map(|i| error[i].norm_sqr() - (error[i] - change[i]).norm_sqr()).sum::<f64>();
                    self.correct(&mut errors, index, change);
                    (left, *choice) = (left + choice.bits - next.bits, next);
                }
            }
            if left > SPENT_SHARE * bits {
                spent_price = price * self.constants.price_factor;
            }
            price *= self.constants.price_factor;
        }
        let message = self.message(levels, &choices);
        let is_blocked = errors.iter().any(|&error| f64::from(power(error)) > self.constants.blocked);
        let worth = (removed + self.constants.birth_worth * message.births.len() as f64) * step_power;
        Some(Allocation { message, removed: removed * step_power, worth, price: spent_price, is_blocked })
    }

    fn correct(&self, errors: &mut [Correlations], index: usize, change: [Complex64; 2]) {
        let overlap =
            |other: &Candidate| self.dictionary.overlap(self.candidates[index].position, other.position);
        let overlaps = self.overlaps[index].get_or_init(|| self.candidates.iter().map(overlap).collect());
        let change = change.map(|change| Complex32::new(change.re as f32, change.im as f32));
        for (error, overlap) in errors.iter_mut().zip(overlaps) {
            *error = [error[0] - change[0] * overlap, error[1] - change[1] * overlap];
        }
    }

    fn update(
        &self,
        path: usize,
        step_power: f64,
        mut choice: Choice,
        errors: [Complex64; 2],
        price: f64,
        mut left: f64,
    ) -> Choice {
        for (gain, error) in errors.into_iter().enumerate().filter(|(_, error)| error.norm_sqr() >= SETTLED) {
            let first = radius(1);
            if choice.points[gain].ring == 0
                && first * (2.0 * error.norm_sqr().sqrt() - first) < price * LEAST_BITS
            {
                continue;
            }
            let odds = self.forecast.paths[path].gains[gain].odds(step_power, self.constants);
            let (target, now) = (error + choice.values[gain], odds.chance(choice.points[gain].ring));
            if let Some(offer) = Offer::best(target, odds, now, price, left, error.norm_sqr()) {
                (choice.points[gain], choice.values[gain]) = (offer.point, offer.value);
                (choice.bits, left) = (choice.bits + offer.bits, left - offer.bits);
            }
        }
        choice
    }

    fn birth(
        &self,
        position_bits: f64,
        now: Choice,
        errors: [Complex64; 2],
        price: f64,
        left: f64,
    ) -> Choice {
        let targets = [errors[0] + now.values[0], errors[1] + now.values[1]];
        let lead = usize::from(targets[1].norm_sqr() > targets[0].norm_sqr());
        let rebate = (1.0 - self.constants.position_price) * position_bits;
        let now_bits = if now.points[now.lead].ring > 0 { now.bits - rebate } else { 0.0 };
        let now_cost = errors[0].norm_sqr() + errors[1].norm_sqr() + price * now_bits;
        let least = position_bits + LEAST_BIRTH_BITS;
        if least > left + now.bits || price * (least - rebate) > now_cost {
            return now;
        }
        let mut next =
            Choice { lead, bits: position_bits + bits_of(self.odds.lead_chance(lead)), ..Choice::default() };
        let mut cost = price * (next.bits - rebate);
        for gain in [lead, 1 - lead].into_iter().take(self.dictionary.polarisations) {
            let odds = if gain == lead {
                self.odds.lead_odds()
            } else {
                self.odds.second_odds(lead, next.points[lead])
            };
            let left = left + now.bits - next.bits;
            let Some(offer) = Offer::best(targets[gain], odds, 1.0, price, left, now_cost - cost) else {
                return now;
            };
            (next.points[gain], next.values[gain]) = (offer.point, offer.value);
            (next.bits, cost) = (next.bits + offer.bits, cost + offer.cost);
        }
        next
    }

    fn message(&self, levels: Levels, choices: &[Choice]) -> Message {
        let (mut updates, mut births) = (vec![Default::default(); self.forecast.paths.len()], Vec::new());
        for (candidate, &Choice { points, lead, .. }) in self.candidates.iter().zip(choices) {
            match candidate.kind {
                Kind::Known(path) => updates[path] = points,
                Kind::New(_) if points[lead].ring == 0 => {}
                Kind::New(_) => births.push(Birth { position: candidate.position, lead, points }),
            }
        }
        births.sort_by_key(|birth| birth.position);
        Message { levels, updates, births }
    }
}

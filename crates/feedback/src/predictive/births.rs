//! The odds of new paths: they come near the known ones in delay and direction, and at short delays.

use super::constants::Constants;
use super::dictionary::{Axis, Position};
use super::plan::Plan;
use super::rings::{Odds, Point, radius};
use super::state::State;
use crate::arithmetic::Coder;

/// The odds of the births in one report. Their delays are a Poisson-like process along the axis, so
/// no bits go to their order.
pub struct BirthOdds<'a> {
    constants: &'a Constants,
    forecast: &'a State,
    /// By delay, the chance of one more birth.
    pub delays: Vec<f64>,
    /// The chance of each column and of each row.
    pub directions: [Vec<f64>; 2],
}

impl<'a> BirthOdds<'a> {
    pub fn new(plan: &'a Plan, forecast: &'a State) -> Self {
        let Plan { dictionary, birth_prior: prior, constants, .. } = plan;
        let axes = [&dictionary.delays, &dictionary.columns, &dictionary.rows];
        let flat = |axis: &Axis| vec![constants.any_direction_paths / axis.bins as f64; axis.bins];
        let mut odds = [prior.short_delays.clone(), flat(axes[1]), flat(axes[2])];
        let mut counts = axes.map(|axis| vec![0.0; axis.bins]);
        for path in &forecast.paths {
            let Position { delay, column, row } = path.position;
            counts.iter_mut().zip([delay, column, row]).for_each(|(counts, bin)| counts[bin] += 1.0);
        }
        for (index, counts) in counts.iter().enumerate() {
            for (bin, &count) in counts.iter().enumerate().filter(|(_, count)| **count > 0.0) {
                prior.kernels[index].add(&mut odds[index], axes[index], bin, count);
            }
        }
        let [mut delays, columns, rows] = odds;
        let rate = (forecast.births + constants.least_births)
            / (forecast.paths.len() as f64 + constants.any_delay_paths);
        delays.iter_mut().for_each(|odds| *odds = rate * *odds / (1.0 + rate * *odds));
        let mut directions = [columns, rows];
        directions
            .iter_mut()
            .flatten()
            .for_each(|odds| *odds /= forecast.paths.len() as f64 + constants.any_direction_paths);
        Self { constants, forecast, delays, directions }
    }

    /// Codes the direction of a birth whose delay is known.
    pub fn code_direction(&self, coder: &mut impl Coder, position: Position) -> Position {
        let [columns, rows] = &self.directions;
        let mut code =
            |bin, chances: &[f64]| coder.weighted(bin, chances.len(), |below| chances[..below].iter().sum());
        Position { column: code(position.column, columns), row: code(position.row, rows), ..position }
    }

    /// The chance of a birth at a position, against that of none.
    pub fn chance(&self, position: Position) -> f64 {
        let [columns, rows] = &self.directions;
        self.delays[position.delay] * columns[position.column] * rows[position.row]
    }

    /// The chance that a birth's leading gain, which is never zero, is in this polarisation.
    pub fn lead_chance(&self, polarisation: usize) -> f64 {
        self.forecast.traits.shares[polarisation]
    }

    pub fn lead_odds(&self) -> Odds {
        let variance = if self.forecast.paths.is_empty() {
            self.constants.first_birth_variance
        } else {
            self.constants.birth_variance
        };
        Odds { variance, first_ring: 1 }
    }

    /// The odds of the other gain, after the leading one in polarisation `lead`.
    pub fn second_odds(&self, lead: usize, point: Point) -> Odds {
        let share = 2.0 * self.forecast.traits.shares[1 - lead];
        Odds::new(self.constants.second_variance * share * radius(point.ring) * radius(point.ring))
    }
}

//! What a report says: its levels, the updates of known paths, and new paths.

use super::dictionary::Position;
use super::rings::Point;
use crate::arithmetic::Coder;
use crate::level::Level;

/// The chances that a report changes the step, and the stated error.
const STEP_CHANGE_CHANCE: f64 = 0.29;
const ERROR_CHANGE_CHANCE: f64 = 0.2;
/// The first report states an error of at least -22.5 dB.
const FIRST_ERROR_LEVELS: i32 = 16;

/// A report's side values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Levels {
    /// The square of the quantiser's step.
    pub step: Level,
    /// The UE's noise power.
    pub noise: Level,
    /// The NMSE of the decoded channel: the UE's own, and what the coding adds.
    pub error: Level,
}

impl Levels {
    pub fn code(self, coder: &mut impl Coder, last: Option<Self>) -> Self {
        let step = self.step.code(coder, last.map(|last| last.step), STEP_CHANGE_CHANCE);
        let noise = self.noise.code_noise(coder, last.map(|last| last.noise), step);
        let error = match last {
            Some(last) => self.error.code(coder, Some(last.error), ERROR_CHANGE_CHANCE),
            None => self.error.code_within(coder, Level::new(1 - FIRST_ERROR_LEVELS), FIRST_ERROR_LEVELS),
        };
        Self { step, noise, error: error.min(Level::new(0)) }
    }
}

/// A new path.
#[derive(Clone, Copy, Debug, Default)]
pub struct Birth {
    pub position: Position,
    /// The polarisation that is coded first.
    pub lead: usize,
    pub points: [Point; 2],
}

/// What a report says about a forecast.
#[derive(Clone, Debug, Default)]
pub struct Message {
    pub levels: Levels,
    /// For each of its paths.
    pub updates: Vec<[Point; 2]>,
    /// In the order of their delays.
    pub births: Vec<Birth>,
}

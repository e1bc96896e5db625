//! What a report says: its levels, the updates of known paths, and new paths.

use super::dictionary::Position;
use super::rings::Point;
use crate::arithmetic::Coder;
use crate::level::Level;

/// The chances that a report changes the step, and the stated error.
const STEP_CHANGE_CHANCE: f64 = 0.29;
const ERROR_CHANGE_CHANCE: f64 = 0.2;
/// The chance that a second combination starts with another step than the first has.
const OWN_STEP_CHANCE: f64 = 0.75;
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
    /// Codes them after the `last` ones. A second combination that starts afresh may lean on the `first` one's.
    pub fn code(self, coder: &mut impl Coder, last: Option<Self>, first: Option<Self>) -> Self {
        let (step, noise) = match (last, first) {
            (None, Some(first)) => (self.step.code(coder, Some(first.step), OWN_STEP_CHANCE), first.noise),
            _ => {
                let step = self.step.code(coder, last.map(|last| last.step), STEP_CHANGE_CHANCE);
                (step, self.noise.code_noise(coder, last.map(|last| last.noise), step))
            }
        };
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

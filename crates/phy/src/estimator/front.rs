//! The three built-in estimators behind one enum, for callers that keep each user's memory themselves.

use super::reliability::{ACQUISITION_DEVIATIONS, TRACKING_DEVIATIONS, is_only_noise};
use super::{Estimator, Goal, Memory, Verdict, Workspace};
use crate::observation::Observation;

/// The estimators' plans and scratch space. Keep one per thread; results never depend on its past.
#[derive(Default)]
pub struct Engine {
    workspace: Workspace,
}

impl Engine {
    /// Lends this thread's own engine.
    pub fn with_local<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        Workspace::with_local(|local| {
            let mut engine = Self { workspace: std::mem::take(local) };
            let result = work(&mut engine);
            *local = engine.workspace;
            result
        })
    }

    /// Estimates without history. `start` is empty, or from the verdict on fewer slots of this block.
    pub fn acquire(&mut self, observation: &Observation, goal: Goal, start: &[usize]) -> Verdict {
        if observation.is_empty() {
            return Verdict::silence(observation);
        }
        let verdict = match goal.estimator {
            Estimator::Dsamp => self.workspace.acquire_dsamp(observation, goal, start).0,
            Estimator::AngleDelay => self.workspace.acquire_angle_delay(observation, goal),
            Estimator::Auto | Estimator::Other => {
                self.workspace.acquire_auto(&[*observation], goal, start).remove(0)
            }
        };
        if is_only_noise(observation, ACQUISITION_DEVIATIONS, &verdict.estimate) {
            return Verdict::silence(observation);
        }
        verdict.finite()
    }

    /// Estimates from common pilots and the memory of earlier blocks.
    ///
    /// Feedback that holds only noise gives an estimate of zero, and leaves the memory as it was.
    pub fn track(&mut self, observation: &Observation, goal: Goal, memory: &Memory) -> Verdict {
        let verdict = match memory {
            Memory::Silence => {
                let lost = observation.ends_silence(|| self.acquire(observation, goal, &[]).estimate);
                return Verdict { lost, ..Verdict::silence(observation) };
            }
            _ if observation.is_empty() => Verdict::silence(observation),
            Memory::Beams { support, missed_share, .. } => {
                self.workspace.track_support(observation, goal, support, *missed_share)
            }
            Memory::AngleDelay { state, .. } => self.workspace.track_angle_delay(observation, goal, state),
        };
        if is_only_noise(observation, TRACKING_DEVIATIONS, &verdict.estimate) {
            return Verdict { memory: memory.while_silent(), ..Verdict::silence(observation) };
        }
        verdict.finite()
    }
}

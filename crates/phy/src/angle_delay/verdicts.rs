//! How many slots the angle-delay estimator asks for.

use super::antennas::Heard;
use super::{AngleDelay, Fit};
use crate::Pilots;
use crate::estimator::reliability::{aim, more_slots, reliable_nmse};
use crate::estimator::{Estimate, Estimator, Goal, Memory, Verdict, Workspace};
use crate::observation::Observation;

/// Without a target, stop asking here, so that one hard channel does not take the cell's data slots.
const DEFAULT_SLOT_LIMIT: usize = 16;
/// Tracking needs this many slots to notice a change.
pub(crate) const LEAST_SLOTS: usize = 2;

impl Workspace {
    /// Runs `estimate` on evenly spaced subcarriers, and returns those of the observations.
    fn fit(
        &mut self,
        antennas: &[Observation],
        estimate: impl FnOnce(&mut AngleDelay, Pilots, &[Heard]) -> Vec<Fit>,
    ) -> Vec<Fit> {
        let Some((gaps, pilots)) = antennas[0].pilots.gaps() else {
            let heard = Vec::from_iter(antennas.iter().map(|one| (one.samples, one.noise.power)));
            return estimate(self.plan(antennas[0].pilots), antennas[0].pilots, &heard);
        };
        let opened = Vec::from_iter(antennas.iter().map(|one| gaps.open(one.samples)));
        let heard =
            Vec::from_iter(opened.iter().zip(antennas).map(|(samples, one)| (samples, one.noise.power)));
        let fits = estimate(self.plan(pilots), pilots, &heard);
        fits.into_iter().map(|fit| Fit { channel: gaps.close(&fit.channel), ..fit }).collect()
    }

    fn plan(&mut self, pilots: Pilots) -> &mut AngleDelay {
        let shape = (pilots.array(), pilots.subcarriers());
        self.angle_delay.take_if(|(planned, _)| *planned != shape);
        &mut self.angle_delay.get_or_insert_with(|| (shape, AngleDelay::new(shape.0, shape.1))).1
    }

    pub(crate) fn acquire_angle_delay(&mut self, observation: &Observation, goal: Goal) -> Verdict {
        self.acquire_antennas(&[*observation], goal).remove(0)
    }

    pub(crate) fn track_angle_delay(
        &mut self,
        observation: &Observation,
        goal: Goal,
        state: &super::Memory,
    ) -> Verdict {
        self.track_antennas(&[*observation], goal, &[Some(state)]).remove(0)
    }

    /// By the angle-delay estimator, for a UE's antennas, the strongest first.
    pub(crate) fn acquire_antennas(&mut self, antennas: &[Observation], goal: Goal) -> Vec<Verdict> {
        let fits = self.fit(antennas, |plan, pilots, heard| plan.acquire_antennas(pilots, heard));
        antennas.iter().zip(fits).map(|(one, fit)| verdict(one, goal, fit, one.slots() / 2)).collect()
    }

    pub(super) fn track_antennas(
        &mut self,
        antennas: &[Observation],
        goal: Goal,
        states: &[Option<&super::Memory>],
    ) -> Vec<Verdict> {
        let fits = self.fit(antennas, |plan, pilots, heard| plan.track_antennas(states, pilots, heard).0);
        antennas.iter().zip(fits).map(|(one, fit)| tracked(one, goal, fit)).collect()
    }
}

fn tracked(observation: &Observation, goal: Goal, fit: Fit) -> Verdict {
    // A margin to the aim spares most blocks a second round over the network.
    let slots = observation.slots();
    let next_slots = match fit.predicted_nmse / aim(observation, goal) {
        ratio if ratio > 0.85 => slots + 1,
        ratio if ratio * slots as f64 / (slots as f64 - 1.0) < 0.7 => slots - (slots / 4).max(1),
        _ => slots,
    };
    let lost = fit.changed;
    let mut verdict = verdict(observation, goal, fit, next_slots);
    verdict.estimate.reliable &= !lost;
    Verdict { lost, ..verdict }
}

fn verdict(observation: &Observation, goal: Goal, fit: Fit, next_slots: usize) -> Verdict {
    let slots = observation.slots();
    let limit = if goal.target_nmse.is_some() { usize::MAX } else { DEFAULT_SLOT_LIMIT };
    let step = more_slots(fit.predicted_nmse / aim(observation, goal), slots);
    Verdict {
        estimate: Estimate {
            channel: fit.channel,
            predicted_nmse: fit.predicted_nmse,
            reliable: fit.predicted_nmse <= reliable_nmse(goal, observation.count()),
            estimator: Some(Estimator::AngleDelay),
            support: Vec::new(),
        },
        more_slots: step.min(limit.saturating_sub(slots)),
        lost: false,
        memory: Memory::AngleDelay {
            state: Box::new(fit.memory),
            slots: next_slots.clamp(LEAST_SLOTS, limit),
        },
        start: Vec::new(),
    }
}

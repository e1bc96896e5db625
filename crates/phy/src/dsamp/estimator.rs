//! DSAMP in a cell: what it remembers of a user, and the pilots that it asks for.

use super::Stack;
use crate::estimator::antennas::strongest_first;
use crate::estimator::{
    Adapted, ChannelEstimator, Finding, Goal, Memory, Need, Round, Tracking, Verdict, Workspace,
};
use crate::{Observation, PilotDesign};

/// The estimator `dsamp`.
#[derive(Clone, Copy, Debug)]
pub struct DsampEstimator(pub Goal);

#[derive(Debug, Default)]
pub struct State {
    kept: Option<Memory>,
    /// Whether the kept support failed its test.
    failed: bool,
    /// The predicted NMSE of the last acquisition, if that was not reliable.
    failed_nmse: Option<f64>,
    /// G₀ of the next acquisition.
    acquisition_slots: Option<usize>,
    /// From this block's latest estimate, with its slots if it was an acquisition.
    pending: Option<(Memory, Option<usize>)>,
    /// Where the search goes on when more slots arrive.
    start: Vec<usize>,
}

impl State {
    pub(crate) fn take(&mut self, verdict: Verdict, round: &Round) -> Finding {
        let (finding, memory) = verdict.split();
        self.pending = Some((memory, round.acquires.then(|| round.observation().slots())));
        finding
    }
}

impl DsampEstimator {
    /// For a `round` that holds the antennas of `stack`.
    fn verdict(&self, state: &State, round: &Round, stack: Stack) -> Verdict {
        match &state.kept {
            Some(Memory::Beams { support, missed_share, .. }) if !round.acquires => {
                self.track(state, round, stack, support, *missed_share)
            }
            _ => {
                Workspace::with_local(|workspace| {
                    workspace.acquire_dsamp(round.observation(), self.0, &state.start)
                })
                .0
            }
        }
    }

    fn estimate_together(&self, antennas: &mut [(&mut State, Round)]) -> Vec<Finding> {
        // The strongest antenna that tracks speaks for all.
        let tracks = |(state, round): &(&mut State, Round)| !round.acquires && state.kept.is_some();
        let (state, round) = &antennas[antennas.iter().position(tracks).unwrap_or(0)];
        let (own, array) = match round.adapted {
            Some(adapted) => (adapted.samples, adapted.pilots.array()),
            None => (round.observation().samples, round.observation().pilots.array()),
        };
        let stack = Stack::of(own, antennas.len());
        let heard = Vec::from_iter(antennas.iter().filter_map(|(_, round)| round.common));
        let common = round.common.map(|_| stack.join(heard.iter().map(|one| one.samples)));
        let adapted = (round.adapted)
            .map(|_| stack.join(antennas.iter().filter_map(|(_, round)| Some(round.adapted?.samples))));
        let all = Round {
            common: common.as_deref().map(|samples| Observation::stacked(&heard, samples)),
            adapted: round.adapted.zip(adapted.as_deref()).map(|(one, samples)| Adapted { samples, ..one }),
            ..*round
        };
        let (verdicts, acquires) = (stack.split(array, self.verdict(state, &all, stack)), round.acquires);
        let each = antennas.iter_mut().zip(verdicts);
        each.map(|((state, round), mut verdict)| {
            if acquires {
                state.start = std::mem::take(&mut verdict.start);
            }
            state.take(verdict, &Round { acquires, ..*round })
        })
        .collect()
    }

    fn track(
        &self,
        state: &State,
        round: &Round,
        stack: Stack,
        support: &[usize],
        missed_share: f64,
    ) -> Verdict {
        let Some(adapted) = round.adapted else {
            return Workspace::with_local(|workspace| {
                workspace.track_support(round.observation(), self.0, support, missed_share)
            });
        };
        let spare = round.common.as_ref();
        let mut verdict = adapted.track(stack, support, missed_share, spare, self.0);
        // Without a spare slot the fit is exact, and cannot show that its support was never good.
        if let (None, Some(nmse)) = (spare, state.failed_nmse) {
            verdict.estimate.predicted_nmse = verdict.estimate.predicted_nmse.max(nmse);
            verdict.estimate.reliable = false;
        }
        verdict
    }

    /// The paper starts where the last acquisition ended, so its overhead can only rise. This starts at
    /// the fewest slots that the last support would need.
    fn next_acquisition(&self, Finding { estimate, more_slots, .. }: &Finding, slots: usize) -> usize {
        if !estimate.reliable || *more_slots > 0 {
            return slots;
        }
        let sparsity = estimate.support.len();
        let for_target =
            |target: f64| (slots.saturating_sub(sparsity) as f64 * estimate.predicted_nmse / target).ceil();
        sparsity + self.0.target_nmse.map_or(0, |target| for_target(target) as usize).max(2)
    }
}

impl ChannelEstimator for DsampEstimator {
    type State = State;

    fn estimate(&self, state: &mut State, round: &Round) -> Finding {
        self.estimate_together(&mut [(state, *round)]).remove(0)
    }

    fn estimate_antennas(&self, antennas: &mut [(&mut State, Round)]) -> Vec<Finding> {
        strongest_first(antennas, |antennas| self.estimate_together(antennas))
    }

    fn end_block(&self, state: &mut State, last: &Finding) {
        state.start.clear();
        // A block of only noise says nothing about the support, or about the slots that it needs.
        let Some((memory, acquired)) = state.pending.take().filter(|_| last.estimate.estimator.is_some())
        else {
            return;
        };
        if let Some(slots) = acquired {
            state.failed_nmse = (!last.estimate.reliable).then_some(last.estimate.predicted_nmse);
            state.acquisition_slots = Some(self.next_acquisition(last, slots));
        }
        state.failed = !last.estimate.support.is_empty() && (!last.estimate.reliable || last.more_slots > 0);
        state.kept = Some(memory);
    }

    fn need<'a>(&self, state: &'a State) -> Need<'a> {
        let tracking = state.kept.as_ref().map(|memory| match memory {
            Memory::Beams { support, noise_to_signal, .. } => {
                Tracking::Beams { support, noise_to_signal: *noise_to_signal }
            }
            _ => Tracking::Listening,
        });
        Need { tracking, failed: state.failed, acquisition_slots: state.acquisition_slots }
    }

    fn pilot_design(&self) -> PilotDesign {
        PilotDesign::RandomPhase
    }
}

//! The angle-delay estimator in a cell.

use crate::estimator::antennas::{observations, strongest_first};
use crate::estimator::{ChannelEstimator, Finding, Goal, Memory, Need, Round, Tracking, Verdict, Workspace};

/// The estimator `angle-delay`.
#[derive(Clone, Copy, Debug)]
pub struct AngleDelayEstimator(pub Goal);

#[derive(Debug, Default)]
pub struct State {
    kept: Option<Memory>,
    /// From this block's latest estimate.
    pending: Option<Memory>,
}

impl State {
    pub(crate) fn take(&mut self, verdict: Verdict) -> Finding {
        let (finding, memory) = verdict.split();
        self.pending = Some(memory);
        finding
    }
}

impl ChannelEstimator for AngleDelayEstimator {
    type State = State;

    fn estimate(&self, state: &mut State, round: &Round) -> Finding {
        self.estimate_antennas(&mut [(state, *round)]).remove(0)
    }

    fn estimate_antennas(&self, antennas: &mut [(&mut State, Round)]) -> Vec<Finding> {
        strongest_first(antennas, |antennas| {
            let heard = observations(antennas);
            let memories = Vec::from_iter(antennas.iter().map(|(state, round)| match &state.kept {
                Some(Memory::AngleDelay { state, .. }) if !round.acquires => Some(&**state),
                _ => None,
            }));
            let verdicts = Workspace::with_local(|workspace| match memories.iter().any(Option::is_some) {
                true => workspace.track_antennas(&heard, self.0, &memories),
                false => workspace.acquire_antennas(&heard, self.0),
            });
            antennas.iter_mut().zip(verdicts).map(|((state, _), verdict)| state.take(verdict)).collect()
        })
    }

    fn end_block(&self, state: &mut State, last: &Finding) {
        let heard = state.pending.take().filter(|_| last.estimate.estimator.is_some());
        state.kept = heard.or_else(|| state.kept.as_ref().map(Memory::while_silent));
    }

    fn need<'a>(&self, state: &'a State) -> Need<'a> {
        match state.kept {
            Some(Memory::AngleDelay { slots, .. }) => {
                Need { tracking: Some(Tracking::Common(slots)), ..Need::default() }
            }
            _ => Need::default(),
        }
    }
}

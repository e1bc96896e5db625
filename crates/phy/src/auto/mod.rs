//! The choice between DSAMP and the angle-delay estimator, from the feedback alone.

use crate::angle_delay::AngleDelayEstimator;
use crate::dsamp::{DsampEstimator, Stack};
use crate::estimator::antennas::{observations, strongest_first};
use crate::estimator::reliability::aim;
use crate::estimator::{ChannelEstimator, Estimator, Finding, Goal, Need, Round, Verdict, Workspace};
use crate::observation::Observation;

/// Above -8 dB the angle-delay estimator has found little structure in delay, and the channel may
/// be one that DSAMP solves with one more slot.
const UNSTRUCTURED_NMSE: f64 = 0.16;

/// The estimator `auto`. Each acquisition runs both, and the better one tracks until the next. The choice is
/// one for all the antennas of a UE.
#[derive(Clone, Copy, Debug)]
pub struct AutoEstimator(pub Goal);

#[derive(Debug, Default)]
pub struct State {
    chosen: Option<Chosen>,
    /// Where DSAMP's search goes on when more slots arrive.
    start: Vec<usize>,
}

#[derive(Debug)]
enum Chosen {
    Sparse(<DsampEstimator as ChannelEstimator>::State),
    Dense(<AngleDelayEstimator as ChannelEstimator>::State),
}

impl State {
    /// DSAMP's state, which is new unless DSAMP was chosen before.
    fn sparse(&mut self) -> &mut <DsampEstimator as ChannelEstimator>::State {
        self.chosen.take_if(|chosen| matches!(chosen, Chosen::Dense(_)));
        match self.chosen.get_or_insert_with(|| Chosen::Sparse(Default::default())) {
            Chosen::Sparse(state) => state,
            Chosen::Dense(_) => unreachable!("it was taken"),
        }
    }

    /// The same for the angle-delay estimator.
    fn dense(&mut self) -> &mut <AngleDelayEstimator as ChannelEstimator>::State {
        self.chosen.take_if(|chosen| matches!(chosen, Chosen::Sparse(_)));
        match self.chosen.get_or_insert_with(|| Chosen::Dense(Default::default())) {
            Chosen::Dense(state) => state,
            Chosen::Sparse(_) => unreachable!("it was taken"),
        }
    }

    /// Starts afresh with the estimator that made an acquisition's `verdict`.
    fn choose(&mut self, is_sparse: bool, mut verdict: Verdict, round: &Round) -> Finding {
        (self.chosen, self.start) = (None, std::mem::take(&mut verdict.start));
        if is_sparse { self.sparse().take(verdict, round) } else { self.dense().take(verdict) }
    }
}

impl AutoEstimator {
    fn estimate_together(&self, antennas: &mut [(&mut State, Round)]) -> Vec<Finding> {
        let tracking =
            antennas.iter().find_map(|(state, round)| state.chosen.as_ref().filter(|_| !round.acquires));
        match tracking {
            Some(Chosen::Sparse(_)) => DsampEstimator(self.0).estimate_antennas(&mut Vec::from_iter(
                antennas.iter_mut().map(|(state, round)| (state.sparse(), *round)),
            )),
            Some(Chosen::Dense(_)) => AngleDelayEstimator(self.0).estimate_antennas(&mut Vec::from_iter(
                antennas.iter_mut().map(|(state, round)| (state.dense(), *round)),
            )),
            None => {
                let (heard, start) = (observations(antennas), &antennas[0].0.start);
                let verdicts =
                    Workspace::with_local(|workspace| workspace.acquire_auto(&heard, self.0, start));
                let is_sparse = verdicts.iter().any(|one| one.estimate.estimator == Some(Estimator::Dsamp));
                let each = antennas.iter_mut().zip(verdicts);
                each.map(|((state, round), verdict)| state.choose(is_sparse, verdict, round)).collect()
            }
        }
    }
}

impl ChannelEstimator for AutoEstimator {
    type State = State;

    fn estimate(&self, state: &mut State, round: &Round) -> Finding {
        self.estimate_together(&mut [(state, *round)]).remove(0)
    }

    fn estimate_antennas(&self, antennas: &mut [(&mut State, Round)]) -> Vec<Finding> {
        strongest_first(antennas, |antennas| self.estimate_together(antennas))
    }

    fn end_block(&self, state: &mut State, last: &Finding) {
        state.start.clear();
        match &mut state.chosen {
            Some(Chosen::Sparse(state)) => DsampEstimator(self.0).end_block(state, last),
            Some(Chosen::Dense(state)) => AngleDelayEstimator(self.0).end_block(state, last),
            None => {}
        }
    }

    fn need<'a>(&self, state: &'a State) -> Need<'a> {
        match &state.chosen {
            Some(Chosen::Sparse(state)) => DsampEstimator(self.0).need(state),
            Some(Chosen::Dense(state)) => AngleDelayEstimator(self.0).need(state),
            None => Need::default(),
        }
    }
}

impl Workspace {
    /// For a UE's antennas, the strongest first.
    pub(crate) fn acquire_auto(
        &mut self,
        antennas: &[Observation],
        goal: Goal,
        start: &[usize],
    ) -> Vec<Verdict> {
        let stack = Stack::of(antennas[0].samples, antennas.len());
        let samples = stack.join(antennas.iter().map(|one| one.samples));
        let all = Observation::stacked(antennas, &samples);
        let (sparse, fits) = self.acquire_dsamp(&all, goal, start);
        let mut dense = self.acquire_antennas(antennas, goal);
        let total: f64 = antennas.iter().map(Observation::signal_power).sum();
        let dense_nmse: f64 = (antennas.iter().zip(&dense))
            .map(|(one, verdict)| one.signal_power() / total * verdict.estimate.predicted_nmse)
            .sum();
        // DSAMP's forecast is sound only for a fit that passed its test: otherwise the search has
        // fitted part of the residual that it is made from.
        if fits && sparse.estimate.predicted_nmse <= dense_nmse {
            return stack.split(all.pilots.array(), sparse);
        }
        let unstructured = dense_nmse > UNSTRUCTURED_NMSE.max(aim(&all, goal));
        let could_be_sparse =
            unstructured && (sparse.more_slots > 0 || dense.iter().any(|one| one.more_slots > 0));
        for verdict in &mut dense {
            verdict.more_slots = if could_be_sparse { 1 } else { verdict.more_slots };
            verdict.start.clone_from(&sparse.start);
        }
        dense
    }
}

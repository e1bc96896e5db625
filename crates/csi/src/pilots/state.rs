//! One user through a block: tracking, acquisition if that fails, and slot after slot until the estimate
//! is good (Algorithm 1).

use csiloop_feedback::estimation::{EstimatorState, Outcome};
use csiloop_phy::{Adapted, Estimate, Noise, Observation, PilotBook, Round, Samples, Tracking};

use super::allotment::{Allotment, PilotRequest};
use super::back_off::BackOff;
use super::rules::Rules;
use crate::Estimation;

/// All that a pilot plan and the estimator keep for one user. Every decision is for all its antennas.
pub struct PilotState {
    pub(super) state: EstimatorState,
    pub(super) back_off: BackOff,
    /// Tracking lost the user, and no acquisition could follow in that block.
    pub(super) lost: bool,
    /// The predicted NMSE of the last block.
    pub(super) last_nmse: f64,
    pub(super) block: Progress,
}

/// How far a user is in this block.
#[derive(Debug, Default)]
pub struct Progress {
    /// Whether it is estimated without history.
    pub acquires: bool,
    /// Whether it feeds back the adapted pilots.
    pub uses_adapted: bool,
    /// The common slots that it has been asked for.
    pub common_slots: usize,
    /// Those of them that it asked for while it was tracking.
    pub tracking_slots: usize,
    /// Whether it has to be estimated once those are in.
    pub is_unsettled: bool,
    /// Whether it had to start again, without a new cycle as the reason.
    pub(super) was_lost: bool,
    pub(super) outcome: Option<Outcome>,
}

impl PilotState {
    pub(super) fn new(estimation: &Estimation, ue_antennas: usize) -> Self {
        let (state, back_off) = (estimation.new_user(ue_antennas), BackOff::default());
        Self { state, back_off, lost: false, last_nmse: 1.0, block: Progress::default() }
    }

    /// How far the user is in this block.
    pub fn progress(&self) -> &Progress {
        &self.block
    }

    /// Asks for nothing more in this block, since its report needs no estimator or was lost.
    pub fn settle(&mut self) {
        self.block.is_unsettled = false;
    }

    /// Whether it has no say in the pilots, because more slots did not help it.
    pub fn is_backed_off(&self) -> bool {
        self.back_off.is_active()
    }

    pub(super) fn request(
        &self,
        estimation: &Estimation,
        rules: &Rules,
        cycle_starts: bool,
    ) -> PilotRequest<'_> {
        let need = estimation.need(&self.state);
        let must_track = rules.tracking_slots.is_some() || self.is_backed_off();
        // An estimator that follows change starts afresh only where fixed slots ask for the paper's cycle.
        let adaptive = rules.slots.is_none() && rules.tracking_slots.is_none();
        let goes_on = !cycle_starts || self.is_backed_off();
        match need.tracking.filter(|_| must_track || !(self.lost || need.failed)) {
            Some(Tracking::Common(slots)) if adaptive || goes_on => PilotRequest::Common(slots.max(1)),
            Some(Tracking::Beams { support, noise_to_signal }) if goes_on => {
                PilotRequest::Beams { support, noise_to_signal }
            }
            Some(Tracking::Listening) if goes_on => PilotRequest::Common(1),
            _ => PilotRequest::Acquire(need.acquisition_slots.unwrap_or(rules.initial_slots).max(1)),
        }
    }

    /// Asks for common slots up to a total, as far as the block has room. Returns whether it got any.
    pub(super) fn ask_for(&mut self, total: usize, allotment: &Allotment) -> bool {
        let had = self.block.common_slots;
        self.block.common_slots = total.min(allotment.common_limit).max(had);
        if !self.block.acquires {
            self.block.tracking_slots = self.block.common_slots;
        }
        self.block.common_slots > had
    }

    /// Acts on what was found. Returns whether to estimate again at once, from the same slots.
    pub(super) fn take(
        &mut self,
        outcome: Outcome,
        estimation: &Estimation,
        rules: &Rules,
        allotment: &Allotment,
    ) -> bool {
        let fixed = if self.block.acquires { rules.slots } else { rules.tracking_slots }.is_some();
        if outcome.lost && !self.block.acquires && !self.is_backed_off() && allotment.common_limit >= 2 {
            let need = estimation.need(&self.state);
            let was_silent = matches!(need.tracking, Some(Tracking::Listening));
            // A user that comes back from silence has nothing to track with, fixed slots or not.
            if !fixed || was_silent {
                let slots = rules.slots.or(need.acquisition_slots).unwrap_or(rules.initial_slots);
                (self.block.acquires, self.block.was_lost) = (true, true);
                return !self.ask_for(slots, allotment);
            }
        }
        let total = self.block.common_slots.saturating_add(outcome.more_slots);
        self.block.is_unsettled = !fixed && !self.is_backed_off() && self.ask_for(total, allotment);
        self.block.outcome = Some(outcome);
        false
    }

    pub(super) fn round<'a>(
        &self,
        common: Option<Observation<'a>>,
        adapted: Option<Adapted<'a>>,
    ) -> Round<'a> {
        match self.block.acquires {
            true => Round::acquisition(common.expect("an acquisition has common slots")),
            false => Round::tracking(common, adapted),
        }
    }
}

/// Algorithm 1 for one user whose feedback on `book` is all at hand: from `first` slots up to those of
/// `samples`. Returns the slots that it used.
pub fn acquire_adaptively(
    estimation: &Estimation,
    book: &PilotBook,
    samples: &Samples,
    noise: Noise,
    first: usize,
) -> (Estimate, usize) {
    let (rules, allotment) =
        (Rules::default(), Allotment { common_limit: samples.columns(), ..Allotment::default() });
    let mut user = PilotState::new(estimation, 1);
    (user.block.acquires, user.block.is_unsettled) = (true, true);
    user.ask_for(first, &allotment);
    while user.block.is_unsettled {
        let heard = samples.select_columns(0..user.block.common_slots);
        let round = Round::acquisition(Observation::new(book.window(0..heard.columns()), &heard, noise));
        let findings = estimation
            .estimate(book.all().array().antennas(), vec![(&mut user.state, vec![round])])
            .remove(0);
        user.take(user.state.outcome(findings, None), estimation, &rules, &allotment);
    }
    let mut outcome = user.block.outcome.expect("a settled user has a finding");
    (outcome.findings.remove(0).estimate, user.block.common_slots)
}

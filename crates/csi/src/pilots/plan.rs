//! The seam between a cell and its pilots, and the estimation that every plan shares.

use std::ops::Range;

use csiloop_phy::{Adapted, BeamPilots, Channel, Estimate, Noise, Observation, PilotBook, Pilots, Samples};

use super::allotment::Allotment;
use super::rules::Rules;
use super::state::PilotState;
use crate::Estimation;

/// What one user has fed back in this block: a grid for each of its antennas, and the noise in them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Heard<'a> {
    /// On the common pilots.
    pub common: Option<(&'a [Samples], Noise)>,
    /// On the adapted ones.
    pub adapted: Option<(&'a [Samples], Noise)>,
    /// The user's number.
    pub user: u32,
    /// The block.
    pub block: u64,
}

/// The pilots of the users that share them. In a block, adapted pilots come first, if any, and common ones follow.
pub trait PilotPlan: Send + Sync {
    /// Plans a block with `room` for so many slots, and asks each user for its first. Returns adapted pilots
    /// if they are new.
    fn begin_block(&mut self, block: u64, room: usize, users: &mut [&mut PilotState])
    -> Option<Vec<Channel>>;

    /// Notes that `slots` common slots go out in this block. Returns their places in the book, which may grow.
    fn send(&mut self, slots: usize) -> Range<usize>;

    /// The next block gives its adapted pilots again, even if they have not changed.
    fn forget_registration(&mut self) {}

    /// All the common pilots so far.
    fn book(&self) -> &PilotBook;

    /// The first `slots` common slots of this block.
    fn common(&self, slots: usize) -> Pilots<'_>;

    /// What this block started with.
    fn allotment(&self) -> &Allotment;

    fn rules(&self) -> &Rules;

    /// What turns returned samples into channels.
    fn estimation(&self) -> &Estimation;

    /// This block's adapted pilots.
    fn adapted(&self) -> Option<&BeamPilots> {
        self.allotment().adapted.as_deref()
    }

    /// The state of a user that nothing is known of.
    fn new_state(&self) -> PilotState {
        PilotState::new(self.estimation(), self.rules().ue_antennas.max(1))
    }

    /// Estimates the unsettled users from their feedback so far, and asks for more where that is needed
    /// and allowed.
    fn estimate(&self, mut users: Vec<(&mut PilotState, Heard)>) {
        users.retain(|(user, _)| user.block.is_unsettled);
        // A hard channel takes longest, and should not be left for one core to finish alone.
        users.sort_by(|(a, _), (b, _)| b.last_nmse.total_cmp(&a.last_nmse));
        while !users.is_empty() {
            let rounds = users.iter_mut().map(|(user, heard)| {
                let round =
                    |antenna: usize| {
                        let common = heard.common.map(|(grids, noise)| {
                            Observation::new(self.common(grids[antenna].columns()), &grids[antenna], noise)
                        });
                        let adapted = self.adapted().zip(heard.adapted).map(|(pilots, (grids, noise))| {
                            Adapted { pilots, samples: &grids[antenna], noise }
                        });
                        let mut round = user.round(common, adapted);
                        (round.user, round.block) = (heard.user, heard.block);
                        round
                    };
                let rounds = (0..user.state.antennas()).map(round).collect();
                (&mut user.state, rounds)
            });
            let antennas = self.book().all().array().antennas();
            let mut findings = self.estimation().estimate(antennas, rounds.collect()).into_iter();
            users.retain_mut(|(user, _)| {
                let outcome =
                    user.state.outcome(findings.next().expect("one each"), self.rules().target_nmse);
                user.take(outcome, self.estimation(), self.rules(), self.allotment())
            });
        }
    }

    /// Lets each user keep what the next block needs, and gives its estimates away: one for each antenna, or
    /// none if it was not estimated.
    fn end_block(&self, users: &mut [&mut PilotState]) -> Vec<Vec<Estimate>> {
        // `None` for a user that was not heard.
        let is_futile = |user: &PilotState| {
            let outcome = user.block.outcome.as_ref().filter(|outcome| outcome.is_heard)?;
            Some(!outcome.reliable || outcome.more_slots > 0 || user.block.was_lost)
        };
        let is_well = |user: &PilotState| !user.is_backed_off() && is_futile(user) == Some(false);
        // With fixed tracking slots, nobody has a say anyway.
        let others_are_well = self.rules().tracking_slots.is_none() && users.iter().any(|user| is_well(user));
        let end = |user: &mut &mut PilotState| {
            let futile = is_futile(user) == Some(true);
            let trial_is_due = user.back_off.count(futile, others_are_well);
            let Some(outcome) = user.block.outcome.take() else { return Vec::new() };
            self.estimation().end_block(&mut user.state, &outcome.findings);
            (user.lost, user.last_nmse) = (outcome.lost, outcome.predicted_nmse);
            if trial_is_due {
                (user.state, user.lost) = (self.estimation().new_user(user.state.antennas()), false);
            }
            outcome.findings.into_iter().map(|finding| finding.estimate).collect()
        };
        users.iter_mut().map(end).collect()
    }
}

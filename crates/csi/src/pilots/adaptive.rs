//! The paper's pilots, which follow what the users' estimators ask for (Algorithm 1).
//!
//! An estimator only says what would help one user. This plan weighs that for all.

use std::ops::Range;

use csiloop_phy::{Array, Channel, PilotBook, Pilots};

use super::allotment::{Allotment, PilotRequest, Planner};
use super::book::CommonBook;
use super::plan::PilotPlan;
use super::rules::Rules;
use super::state::{PilotState, Progress};
use crate::Estimation;

/// Pilots whose number and beams change from block to block.
pub struct AdaptivePilots {
    estimation: Estimation,
    rules: Rules,
    planner: Planner,
    allotment: Allotment,
    book: CommonBook,
    /// Common slots sent in this block.
    common_slots: usize,
}

impl AdaptivePilots {
    /// For users that are estimated with `estimation`.
    pub fn new(estimation: Estimation, rules: Rules, array: Array, subcarriers: usize) -> Self {
        let book = CommonBook::new(estimation.pilot_design(), array, subcarriers, &rules);
        Self {
            estimation,
            rules,
            planner: Planner::new(array),
            allotment: Allotment::default(),
            book,
            common_slots: 0,
        }
    }
}

impl PilotPlan for AdaptivePilots {
    fn begin_block(
        &mut self,
        block: u64,
        room: usize,
        users: &mut [&mut PilotState],
    ) -> Option<Vec<Channel>> {
        // A cycle starts with the first pilots in it.
        let cycle_starts = block % self.rules.cycle_blocks < self.rules.report_period;
        let (estimation, rules) = (&self.estimation, &self.rules);
        let with_a_say = users.iter().filter(|user| !user.is_backed_off());
        let requests: Vec<PilotRequest> =
            with_a_say.map(|user| user.request(estimation, rules, cycle_starts)).collect();
        let registration;
        (self.allotment, registration) = self.planner.allot(rules, (cycle_starts, room), &requests);

        let (allotment, mut planned) = (&self.allotment, 0);
        // Those without a say come last, and get the common slots that are sent anyway.
        users.sort_by_key(|user| user.is_backed_off());
        for user in users {
            let request = user.request(estimation, rules, cycle_starts);
            let (acquires, was_lost) = (matches!(request, PilotRequest::Acquire(_)), user.lost);
            let (uses_adapted, slots) = match request {
                _ if user.is_backed_off() => (false, planned.max(1)),
                PilotRequest::Acquire(_) => (false, allotment.acquisition_slots),
                PilotRequest::Beams { .. } if allotment.adapted.is_some() => (true, allotment.spare_slots),
                _ => (false, allotment.tracking_slots),
            };
            user.block =
                Progress { acquires, uses_adapted, is_unsettled: true, was_lost, ..Progress::default() };
            user.ask_for(slots, allotment);
            if user.is_backed_off() {
                user.block.tracking_slots = 0;
            }
            planned = planned.max(user.block.common_slots);
        }
        self.book.begin_block(std::mem::take(&mut self.common_slots), planned);
        registration
    }

    fn send(&mut self, slots: usize) -> Range<usize> {
        self.common_slots = self.common_slots.max(slots);
        self.book.extend(self.common_slots);
        self.book.place(0)..self.book.place(slots)
    }

    fn forget_registration(&mut self) {
        self.planner.forget_registration();
    }

    fn book(&self) -> &PilotBook {
        self.book.book()
    }

    fn common(&self, slots: usize) -> Pilots<'_> {
        self.book.pilots(slots)
    }

    fn allotment(&self) -> &Allotment {
        &self.allotment
    }

    fn rules(&self) -> &Rules {
        &self.rules
    }

    fn estimation(&self) -> &Estimation {
        &self.estimation
    }
}

//! Pilots that a scheme dictates, such as NR's periodic CSI-RS.

use std::ops::Range;
use std::sync::Arc;

use csiloop_feedback::{FeedbackScheme, Sounding};
use csiloop_phy::{Channel, PilotBook, Pilots, Tracking};

use super::allotment::Allotment;
use super::plan::PilotPlan;
use super::rules::Rules;
use super::state::{PilotState, Progress};
use crate::Estimation;

/// The same number of slots for every report.
pub struct FixedPilots {
    scheme: Arc<dyn FeedbackScheme>,
    estimation: Estimation,
    rules: Rules,
    allotment: Allotment,
    /// This block's places in the book.
    window: Range<usize>,
}

impl FixedPilots {
    /// `None` if the scheme dictates no pilots. `estimation` is for a decoder that gives samples.
    pub fn new(scheme: Arc<dyn FeedbackScheme>, estimation: Estimation, rules: Rules) -> Option<Self> {
        let window = scheme.sounding()?.window(0);
        let rules = Rules { slots: Some(window.len()), tracking_slots: Some(window.len()), ..rules };
        let allotment = Allotment { common_limit: window.len(), ..Allotment::default() };
        Some(Self { scheme, estimation, rules, allotment, window })
    }

    fn schedule(&self) -> &Sounding {
        self.scheme.sounding().expect("`new` has checked it")
    }
}

impl PilotPlan for FixedPilots {
    fn begin_block(&mut self, block: u64, _: usize, users: &mut [&mut PilotState]) -> Option<Vec<Channel>> {
        self.window = self.schedule().window(block);
        for user in users {
            let acquires = !matches!(self.estimation.need(&user.state).tracking, Some(Tracking::Common(_)));
            let (common_slots, tracking_slots) = (self.window.len(), self.window.len());
            user.block = Progress {
                acquires,
                common_slots,
                tracking_slots,
                is_unsettled: true,
                ..Progress::default()
            };
        }
        None
    }

    fn send(&mut self, _: usize) -> Range<usize> {
        self.window.clone()
    }

    fn book(&self) -> &PilotBook {
        self.schedule().book()
    }

    fn common(&self, _: usize) -> Pilots<'_> {
        self.book().window(self.window.clone())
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

//! An estimator without the type of its state.

use std::any::Any;

use csiloop_phy::{ChannelEstimator, Finding, Need, PilotDesign, Round};
use rayon::prelude::*;

pub(super) type AnyState = dyn Any + Send + Sync;

/// [`ChannelEstimator`] without the type of its state.
pub(super) trait AnyEstimator: Send + Sync {
    fn new_state(&self) -> Box<AnyState>;
    /// Takes each user's antennas, and gives a finding for each antenna, user after user.
    fn estimate(&self, users: Vec<Vec<(&mut AnyState, Round)>>) -> Vec<Finding>;
    fn end_block(&self, state: &mut AnyState, last: &Finding);
    fn need<'a>(&self, state: &'a AnyState) -> Need<'a>;
    fn pilot_design(&self) -> PilotDesign;
}

const OWN_STATE: &str = "a state goes back to the estimator that made it";

impl<E: ChannelEstimator> AnyEstimator for E {
    fn new_state(&self) -> Box<AnyState> {
        Box::new(E::State::default())
    }

    fn estimate(&self, users: Vec<Vec<(&mut AnyState, Round)>>) -> Vec<Finding> {
        let counts: Vec<usize> = users.iter().map(Vec::len).collect();
        let mut all: Vec<(&mut E::State, Round)> = (users.into_iter().flatten())
            .map(|(state, round)| (state.downcast_mut().expect(OWN_STATE), round))
            .collect();
        if let Some(findings) = self.estimate_all(&mut all) {
            assert_eq!(findings.len(), all.len(), "estimate_all gives one finding for each user");
            return findings;
        }
        let one = |(index, antennas): (usize, &mut [(&mut E::State, Round)])| {
            let findings = self.estimate_antennas(antennas);
            assert_eq!(
                findings.len(),
                antennas.len(),
                "estimate_antennas gives one finding for each antenna"
            );
            (index, findings)
        };
        let mut rest = all.as_mut_slice();
        let users =
            counts.iter().map(move |&count| rest.split_off_mut(..count).expect("counted")).enumerate();
        // Cores take the users one by one, in their order. A single user stays on the caller's thread.
        let mut findings: Vec<(usize, Vec<Finding>)> = match counts.len() {
            1 => users.map(one).collect(),
            _ => users.par_bridge().map(one).collect(),
        };
        findings.sort_by_key(|(index, _)| *index);
        findings.into_iter().flat_map(|(_, findings)| findings).collect()
    }

    fn end_block(&self, state: &mut AnyState, last: &Finding) {
        E::end_block(self, state.downcast_mut().expect(OWN_STATE), last);
    }

    fn need<'a>(&self, state: &'a AnyState) -> Need<'a> {
        E::need(self, state.downcast_ref().expect(OWN_STATE))
    }

    fn pilot_design(&self) -> PilotDesign {
        E::pilot_design(self)
    }
}

//! The interface of every estimator: feedback in; a channel, its quality and the pilots that would help out.

pub(crate) mod antennas;
mod finding;
mod front;
mod kind;
pub(crate) mod reliability;
mod round;
mod verdict;
mod workspace;

use serde::{Deserialize, Serialize};

pub use finding::{Estimate, Finding};
pub use front::Engine;
pub use kind::Estimator;
pub use round::{Adapted, Need, Round, Tracking};
pub use verdict::{Memory, Verdict};
pub(crate) use workspace::Workspace;

use crate::pilots::PilotDesign;

/// A way to reconstruct channels. One value serves a whole cell, and keeps a `State` for each user.
///
/// In a block, a user is estimated once or, as more slots arrive, several times. Only the last
/// finding stands. The cell itself replaces what is found in mere noise, or is not finite, by zero.
pub trait ChannelEstimator: Send + Sync + 'static {
    /// What it remembers of one user. The cell cannot look inside.
    type State: Default + Send + Sync + 'static;

    /// Estimates from all the slots that the user has fed back in this block.
    fn estimate(&self, state: &mut Self::State, round: &Round) -> Finding;

    /// The antennas of one UE in one call, with a finding for each. Each has a state of its own, and all
    /// heard the same pilots. An estimator can use here what they share; by default it does not.
    ///
    /// A silent antenna is left out. When it returns, it may be acquired while the others are tracked.
    fn estimate_antennas(&self, antennas: &mut [(&mut Self::State, Round)]) -> Vec<Finding> {
        antennas.iter_mut().map(|(state, round)| self.estimate(state, round)).collect()
    }

    /// All the users of a round in one call, with a finding for each. A UE's antennas follow one another
    /// as if they were users. With `None`, which is the default, the cell spreads the users over its cores.
    fn estimate_all(&self, _users: &mut [(&mut Self::State, Round)]) -> Option<Vec<Finding>> {
        None
    }

    /// The block is over, and `last` stands. Its `estimate.estimator` is `None` if it was taken for noise.
    fn end_block(&self, _state: &mut Self::State, _last: &Finding) {}

    /// What the next block should send. By default, the user is acquired in every block.
    fn need<'a>(&self, _state: &'a Self::State) -> Need<'a> {
        Need::default()
    }

    /// The common pilots that it works best with.
    fn pilot_design(&self) -> PilotDesign {
        PilotDesign::Orthogonal
    }
}

/// The tests that DSAMP and the adaptive acquisition use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Thresholds {
    /// Derived from the measured noise, and judged per degree of freedom.
    #[default]
    Corrected,
    /// As printed in the paper.
    Paper,
}

/// Which estimator to use, and when its estimate is good enough.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Goal {
    /// The estimator.
    pub estimator: Estimator,
    /// DSAMP's tests.
    pub thresholds: Thresholds,
    /// The linear NMSE to reach. Without it, each estimator applies a test of its own.
    pub target_nmse: Option<f64>,
    /// The number of beams, for an estimator that has to be told.
    pub assumed_sparsity: Option<usize>,
}

impl Goal {
    /// An estimator with its own test.
    pub fn new(estimator: Estimator) -> Self {
        Self { estimator, ..Self::default() }
    }
}

//! The names of the built-in estimators.

use serde::{Deserialize, Serialize};

use crate::pilots::PilotDesign;

/// A way to reconstruct a channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Estimator {
    /// The paper's, for channels that lie on a few beams.
    Dsamp,
    /// For real channels, which are sparse in angle and delay together.
    AngleDelay,
    /// Whichever of the two predicts the smaller error, per user.
    #[default]
    Auto,
    /// Any other [`crate::ChannelEstimator`], which is known by its registered name. An [`crate::Engine`] takes
    /// it for `Auto`.
    Other,
}

impl Estimator {
    /// The pilots that it works best with.
    pub fn pilot_design(self) -> PilotDesign {
        if self == Self::Dsamp { PilotDesign::RandomPhase } else { PilotDesign::Orthogonal }
    }

    /// Its name in flags and scenarios.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dsamp => "dsamp",
            Self::AngleDelay => "angle-delay",
            Self::Auto => "auto",
            Self::Other => "other",
        }
    }
}

//! The predictive coder: both ends keep the same list of paths, and a report codes only what their
//! forecast gets wrong. `docs/predictive.md` explains the method.

mod allocation;
mod birth_prior;
mod births;
mod candidates;
mod constants;
mod control;
mod decoder;
mod dictionary;
mod doppler;
mod draft;
mod encoder;
mod format;
mod frame;
mod history;
mod kernels;
mod message;
mod offer;
mod path;
mod plan;
mod pursuit;
mod residual;
mod rings;
mod search;
mod spin;
mod split;
mod state;
mod steadiness;
mod step;
mod timing;

use std::sync::Arc;

pub use self::constants::Constants;
use self::decoder::PredictiveDecoder;
use self::encoder::PredictiveEncoder;
use self::plan::Plan;
use crate::{Decoder, Encoder, FeedbackError, FeedbackScheme, Sounding, Terms};

/// The scheme `predictive`. The UE tracks its channel from a few slots, and codes only what the base
/// station cannot foresee. It needs no training. Of several antennas it codes one combination, and a second
/// where that is expected to buy rate.
///
/// | parameter | meaning | default |
/// |---|---|---|
/// | `report_bits` | the most bits of a report, from 32 up | 64 |
/// | `slots` | pilot slots for each report, at most one per antenna | `√(2·antennas)`, more on a narrow band |
/// | `second_layer_weight` | how often the cell would send a user a second layer, 0 to 1 | by the cell's load |
pub fn predictive(terms: &Terms) -> Result<Box<dyn FeedbackScheme>, FeedbackError> {
    Constants::of_revision(terms.revision).scheme(terms)
}

pub(crate) fn declaration() -> crate::Declaration {
    let help =
        "How often predictive should expect a user to get a second layer [default: by the cell's load]";
    crate::Declaration::new(predictive)
        .uses(&["report_bits", "slots", "tracking_slots", "predictor"])
        .parameter("second_layer_weight", crate::Values::Real(0.0..=1.0), help)
        .grid("report_bits", [32, 64, 128, 256, 512])
}

impl Constants {
    /// The scheme with these constants, for the tool that fits them.
    pub fn scheme(self, terms: &Terms) -> Result<Box<dyn FeedbackScheme>, FeedbackError> {
        Ok(Box::new(Predictive(Arc::new(Plan::new(terms, self)?))))
    }
}

struct Predictive(Arc<Plan>);

impl FeedbackScheme for Predictive {
    fn sounding(&self) -> Option<&Sounding> {
        Some(&self.0.sounding)
    }

    fn encoder(&self) -> Box<dyn Encoder> {
        Box::new(PredictiveEncoder::new(self.0.clone()))
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(PredictiveDecoder::new(self.0.clone()))
    }
}

//! Feedback schemes: what a UE reports of the pilots that it heard, and what the base station makes of it.
//!
//! ```text
//! samples ─▶ Encoder ── Report ──▶ Decoder ─▶ samples for an estimator, or a channel
//!               ▲                     │
//!               └────── control ──────┘
//! ```
//!
//! Both ends build their [`FeedbackScheme`] from the same [`Terms`]. There is no I/O and no async here.

mod arithmetic;
mod budget;
mod codebook;
mod combiner;
mod declaration;
#[doc(hidden)]
pub mod estimation;
mod hermitian;
mod level;
mod measure;
mod own_estimate;
mod predictive;
mod report;
mod samples;
mod scheme;
mod sounding;
mod terms;
mod tracker;

pub use budget::budgeted_samples;
pub use codebook::{etype2, type1};
pub use declaration::{Declaration, Values};
#[doc(hidden)]
pub use declaration::{Parameter, Search};
#[doc(hidden)]
pub use measure::Dominant;
pub use measure::subband_sgcs;
#[doc(hidden)]
pub use own_estimate::tracking_sounding;
#[doc(hidden)]
pub use predictive::Constants as PredictiveConstants;
pub use predictive::predictive;
pub use report::{Report, SideValues};
pub use samples::RawSamples;
pub use scheme::{Burst, Content, Csi, Decoded, Decoder, Encoder, FeedbackScheme, Load, Returned};
pub use sounding::Sounding;
pub use terms::Terms;
#[doc(hidden)]
pub use tracker::Tracker;

/// The built-in schemes, by name. Each has its one line of registration here.
#[doc(hidden)]
pub fn built_in() -> Vec<(&'static str, Declaration)> {
    vec![
        (RawSamples::NAME, samples::declaration()),
        ("type1", codebook::type1_declaration()),
        ("etype2", codebook::etype2_declaration()),
        ("predictive", predictive::declaration()),
        (samples::ON_A_BUDGET, budget::declaration()),
    ]
}

/// Why a scheme cannot be built or a report cannot be read, with the cure.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct FeedbackError(pub String);

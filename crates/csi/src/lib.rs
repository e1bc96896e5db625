//! The parts that bring CSI to the base station and use it, by name: estimators, feedback schemes, predictors and
//! schedulers.
//!
//! Register a part of your own as your program starts, and then name it in the settings like a built-in
//! one. `docs/extending.md` has an example.

#[doc(hidden)]
pub mod baselines;
mod local;
#[doc(hidden)]
pub mod parts;
#[doc(hidden)]
pub mod pilots;
mod registry;

#[doc(hidden)]
pub use csiloop_feedback::estimation::Estimation;
#[doc(hidden)]
pub use local::LocalParts;
pub use parts::{
    declare_feedback_scheme, register_estimator, register_feedback_scheme, register_predictor,
    register_scheduler,
};

/// Why a part cannot be registered or built, with the cure.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct PartError(pub String);

//! Refusing settings.

use std::fmt::Debug;
use std::ops::RangeInclusive;

/// Why a model cannot be built. The cause is always the input.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ModelError {
    /// No model has this name.
    #[error("there is no channel model `{}`; choose one of {}", .0.escape_debug(), crate::Model::names())]
    UnknownModel(String),
    /// A setting has a value that the model cannot take.
    #[error("{key} = {value} is out of range; it must be {allowed}")]
    OutOfRange {
        /// The field of [`Parameters`](crate::Parameters) or [`Radio`](crate::Radio), or `ue_antennas`.
        key: &'static str,
        /// What was given.
        value: String,
        /// What would do.
        allowed: String,
    },
}

pub(crate) fn within<T: PartialOrd + Debug>(
    key: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), ModelError> {
    if range.contains(&value) {
        return Ok(());
    }
    Err(out_of_range(key, value, format!("from {:?} to {:?}", range.start(), range.end())))
}

pub(crate) fn out_of_range(key: &'static str, value: impl Debug, allowed: String) -> ModelError {
    ModelError::OutOfRange { key, value: format!("{value:?}"), allowed }
}

//! The crate's one error.

/// Why a block cannot be scheduled or decoded, in words for the user.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct MacError(pub String);

/// Returns a [`MacError`] with this message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::MacError(format!($($message)+)));
        }
    };
}
pub(crate) use require;

//! The wire contract of csiloop (package `csiloop.v1`): generated code, limits and conversions.
//!
//! The `.proto` files are the stable contract. Messages gain fields, so build them with
//! `..Default::default()`.

mod convert;
mod grants;
pub mod limits;
mod payloads;
mod reports;
pub mod samples;

pub use convert::{decibels, estimate_message};

/// The generated messages, clients and servers.
#[allow(missing_docs, clippy::all)]
pub mod v1 {
    tonic::include_proto!("csiloop.v1");
}

/// The encoded descriptors, for gRPC reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// What is wrong with a message. It becomes `INVALID_ARGUMENT`.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub String);

impl From<Malformed> for tonic::Status {
    fn from(error: Malformed) -> Self {
        Self::invalid_argument(error.0)
    }
}

/// Returns a [`Malformed`] with this message unless the condition holds.
#[macro_export]
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Malformed(format!($($message)+)).into());
        }
    };
}

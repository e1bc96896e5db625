//! The multi-user downlink: scheduling, precoding, modulation and the UE's receiver.

mod combiner;
mod layered;
mod layers;
mod modulation;
mod precoder;
mod receiver;
mod scheduler;
mod selection;
mod symbols;
mod whitening;

pub use layered::LayeredPayload;
pub use layers::layers;
pub use modulation::Modulation;
pub use precoder::{Candidate, Precoder, Precoding};
pub use receiver::{ErrorCount, Payload};
pub use scheduler::Scheduler;
#[doc(hidden)]
pub use {
    symbols::{DataSlots, Symbols},
    whitening::{whiten, whiten_by_silence},
};

/// The most antennas of a UE.
pub const MAX_UE_ANTENNAS: usize = 4;

/// `count` of the pilot subcarriers, evenly spread: the sample of them that carries data.
pub fn data_subcarriers(pilot_subcarriers: usize, count: usize) -> Vec<usize> {
    let count = count.min(pilot_subcarriers);
    (0..count).map(|i| (2 * i + 1) * pilot_subcarriers / (2 * count)).collect()
}

//! The link abstraction: from SINRs to the chance that a transport block fails, and back to an MCS or a CQI.

mod adaptation;
mod bler;
mod block_size;
mod cqi;
mod information;
mod mcs;

pub(crate) use adaptation::{Choice, choose_mcs};
pub use bler::block_error_rate;
pub(crate) use bler::{TARGET_BLER, error_rate_at};
pub(crate) use block_size::LEAST_BITS;
pub use block_size::code_blocks;
pub use cqi::{CQI_VALUES, cqi, cqi_efficiency, cqi_sinr};
pub use information::mutual_information;
pub use mcs::Mcs;

/// The rows of numbers below the header of one of the crate's own tables.
fn rows<const COLUMNS: usize>(csv: &str) -> impl Iterator<Item = [f64; COLUMNS]> {
    csv.lines().skip(1).map(|line| {
        let mut numbers = line.split(',').map(|field| field.parse().ok());
        std::array::from_fn(|_| numbers.next().flatten().expect("the table holds a number in each column"))
    })
}

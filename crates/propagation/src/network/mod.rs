//! The urban macro and micro cells of 3GPP TR 38.901 V16.1, with the network around the cell.
//!
//! Users are independent of each other, and keep their places: they move only for their Doppler shifts.

mod clusters;
mod interference;
mod layout;
mod loss;
mod neighbours;
mod place;
mod spreads;
mod tables;
mod user;

pub use interference::Interference;
pub use neighbours::Neighbours;
pub use spreads::Spreads;
pub(crate) use tables::Environment;
pub use user::{NetworkUser, Profile};

use crate::settings::Setup;
use crate::{ModelError, UserChannel};

pub(crate) const KEYS: &[&str] = &["speed_kmh", "elements", "network"];

pub(crate) fn build(
    environment: Environment,
    setup: &Setup,
) -> Result<Vec<Box<dyn UserChannel>>, ModelError> {
    Ok(NetworkUser::new(environment, setup)?.antennas())
}

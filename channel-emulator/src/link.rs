//! One user at one time: its channel, and all else that it receives.

use std::sync::Arc;

use csiloop_propagation::Interference;
use csiloop_proto::v1;

use crate::response::Response;
use crate::surroundings::{Surroundings, Time};

pub(crate) struct Link {
    pub present: bool,
    /// One for each of the UE's antennas.
    pub responses: Vec<Response>,
    /// Without its channel and its interference.
    pub truth: v1::UserTruth,
    pub surroundings: Option<Arc<Surroundings>>,
    pub time: Time,
}

impl Link {
    /// What the UE receives of other sectors at this link's time, and its white noise.
    pub fn interference(&self) -> Arc<Interference> {
        match &self.surroundings {
            Some(surroundings) => surroundings.interference(self.time),
            None => Arc::new(Interference::white(self.truth.noise_power)),
        }
    }
}

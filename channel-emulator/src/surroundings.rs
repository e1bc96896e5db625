//! The noise and the neighbours of a user in a network.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock};

use csiloop_propagation::{Interference, Neighbours, NetworkUser};
use csiloop_scenarios::NetworkSettings;

/// A monitor asks for what the air has just carried, so the latest few results are kept.
const REMEMBERED_TIMES: usize = 4;

/// A block, and a share of it.
pub(crate) type Time = (u64, f64);

pub(crate) struct Surroundings {
    user: NetworkUser,
    count: usize,
    load: f64,
    origin: u64,
    /// Made at their first use, since a set of channels needs none.
    neighbours: OnceLock<Neighbours>,
    recent: Mutex<VecDeque<(Time, Arc<Interference>)>>,
}

impl Surroundings {
    /// For a user whose channels count their time from the block `origin`.
    pub fn new(user: NetworkUser, settings: &NetworkSettings, origin: u64) -> Self {
        let (count, load) = (settings.neighbours, settings.neighbour_load);
        Self { user, count, load, origin, neighbours: OnceLock::new(), recent: Mutex::default() }
    }

    pub fn geometry_sinr_db(&self) -> f64 {
        self.user.profile().geometry_sinr_db
    }

    /// Thermal noise, and the sectors that have no channels.
    pub fn noise_power(&self) -> f64 {
        self.user.noise_power(self.count, self.load)
    }

    pub fn interference(&self, time: Time) -> Arc<Interference> {
        // The lock is not held during the work, so that a monitor's idle thread cannot hold up the air.
        let recent = || self.recent.lock().expect("no holder panics");
        if let Some((_, known)) = recent().iter().find(|(known, _)| *known == time) {
            return known.clone();
        }
        let neighbours = self
            .neighbours
            .get_or_init(|| self.user.neighbours(self.count, self.load).fading_from(self.origin));
        let interference = Arc::new(neighbours.interference(time.0, time.1));
        let mut recent = recent();
        recent.truncate(REMEMBERED_TIMES - 1);
        recent.push_front((time, interference.clone()));
        interference
    }
}

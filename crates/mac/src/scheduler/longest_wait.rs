//! The scheduler that serves every user equally often.

use csiloop_phy::downlink;

use super::request::{Allocation, Request, Scheduler};
use crate::error::MacError;

/// Serves first whoever has waited longest, and skips users that lie too close to those chosen.
#[derive(Clone, Debug, Default)]
pub struct LongestWait(downlink::Scheduler);

impl Scheduler for LongestWait {
    fn schedule(&mut self, request: &Request) -> Result<Vec<Allocation>, MacError> {
        let users: Vec<_> = request.users.iter().map(|user| (user.user, user.predicted_nmse)).collect();
        let limits = request.limits;
        let (of_layers, _) = if limits.ue_antennas > 1 {
            self.0.choose_layers(&users, [limits.users, limits.layers], |user| request.layers(user).to_vec())
        } else {
            let only = |user| request.layers(user).first().expect("one antenna has one layer").clone();
            self.0.choose_by_error(&users, limits.users.min(limits.layers), only)
        };
        Ok(Allocation::of_layers(of_layers))
    }

    fn reads_past_throughput(&self) -> bool {
        false
    }
}

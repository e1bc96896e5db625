//! A plug-in with `schedule`.

use std::sync::Arc;

use csiloop_mac::{Allocation, MacError, Request};
use csiloop_phy::{Array, Channel};
use pyo3::intern;
use pyo3::prelude::*;

use super::{Instance, PlugIn, Setting};
use crate::arrays;

pub struct Scheduler {
    plug_in: Arc<PlugIn>,
    array: Array,
    instance: Instance,
}

impl Scheduler {
    pub fn new(plug_in: Arc<PlugIn>, array: Array) -> Self {
        Self { plug_in, array, instance: Instance::default() }
    }
}

impl csiloop_mac::Scheduler for Scheduler {
    /// After an exception or a missed deadline, the block stays empty.
    fn schedule(&mut self, request: &Request) -> Result<Vec<Allocation>, MacError> {
        let users = Vec::from_iter(request.users.iter().filter(|user| !request.layers(user.user).is_empty()));
        let Some(first) = users.first().map(|first| &request.layers(first.user)[0].channel) else {
            return Ok(Vec::new());
        };
        let (limits, subcarriers) = (request.limits, first.subcarriers());
        let ranks: Option<Vec<(u32, usize)>> = self.plug_in.attempt(|py| {
            let describe = |user: &&csiloop_mac::Contender| {
                let layers = request.layers(user.user);
                let values = Channel::stack(layers.iter().map(|layer| &layer.channel)).to_row_major();
                let channel = arrays::array(py, values, &[layers.len(), subcarriers, first.columns()])?;
                let link =
                    (user.past_throughput, user.queued_bits, user.retransmission_rank, user.sinr_offset_db);
                Ok((user.user, channel, layers[0].noise_power, user.predicted_nmse, link))
            };
            let described = users.iter().map(describe).collect::<PyResult<Vec<_>>>()?;
            let setting =
                Setting { ue_antennas: limits.ue_antennas, ..Setting::new(self.array, subcarriers) };
            let instance =
                self.plug_in.instance(py, &mut self.instance, (users[0].user, request.block), &setting)?;
            self.plug_in
                .call(
                    instance,
                    intern!(py, "schedule"),
                    (request.block, described, limits.users, limits.layers),
                )?
                .extract()
        });
        Ok(ranks.into_iter().flatten().map(|(user, rank)| Allocation::new(user, rank)).collect())
    }
}

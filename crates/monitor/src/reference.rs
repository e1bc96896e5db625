//! The same cell with perfect, free CSI: the same scheduler, link adaptation and HARQ, on the true channels.

use std::collections::BTreeMap;

use csiloop_mac::{Candidate, Config, HarqReceiver, Mac, MacError, Plan, data_resource_elements};
use csiloop_phy::random::{Purpose, Stream};
use csiloop_proto::v1;

#[derive(Debug)]
pub(crate) struct Reference {
    mac: Mac,
    config: Config,
    receivers: BTreeMap<u32, HarqReceiver>,
    next_block: u64,
}

impl Reference {
    /// The reference for this block's cell, which goes on from `earlier` if it can. `None` if this program
    /// lacks the cell's scheduler, or if the cell has files to deliver and only some of its blocks are scored.
    pub fn for_block(earlier: Option<Self>, report: &v1::BlockReport) -> Option<Self> {
        let settings = report.mac.clone().unwrap_or_default();
        let mut config = settings.config(report.downlink.as_ref()?, report.layout.as_ref()?);
        // Queues and acknowledgements need the truth of every block.
        if config.link.take_if(|_| settings.sampling_period > 1).is_some()
            && settings.files_per_second.is_some()
        {
            return None;
        }
        earlier.filter(|earlier| earlier.config == config && earlier.next_block <= report.block).or_else(
            || {
                let name = Some(settings.scheduler.as_str())
                    .filter(|name| !name.is_empty())
                    .unwrap_or("longest-wait");
                let array = report.layout.as_ref()?.array.parse().ok()?;
                let mac = Mac::new(config.clone(), csiloop_csi::parts::scheduler(name).ok()?(array)).ok()?;
                Some(Self { mac, config, receivers: BTreeMap::new(), next_block: 0 })
            },
        )
    }

    /// Plans a block for the `reachable` of its `present` users.
    pub fn plan(
        &mut self,
        report: &v1::BlockReport,
        [present, reachable]: [&[u32]; 2],
        layers: impl Fn(u32) -> Vec<Candidate>,
    ) -> Result<Plan, MacError> {
        self.next_block = report.block.saturating_add(1);
        self.mac.keep_only(present.iter().copied());
        let slots = report.layout.as_ref().map_or(0, |layout| layout.block_slots as usize);
        let room = if self.config.link.is_some() { data_resource_elements(slots, 0) } else { slots };
        self.mac.plan(report.block, room, &Vec::from_iter(reachable.iter().map(|&user| (user, 0.0))), layers)
    }

    /// Lets the UEs answer the plan's grants, given each user's SINRs by layer and subcarrier.
    pub fn acknowledge(
        &mut self,
        block: u64,
        plan: &Plan,
        sinrs: &BTreeMap<u32, Vec<Vec<f64>>>,
    ) -> Result<(), MacError> {
        let seed = self.config.link.as_ref().map_or(0, |link| link.seed);
        plan.grants.iter().try_for_each(|grant| {
            let draw = Stream::new(seed, Purpose::BlockErrors, grant.user, block, 0).uniform();
            let is_ack =
                self.receivers.entry(grant.user).or_default().receive(grant, &sinrs[&grant.user], draw)?;
            self.mac.acknowledge(grant.user, grant.process, is_ack)
        })
    }

    /// In the latest block. `None` without link adaptation.
    pub fn delivered_bits(&self, user: u32) -> Option<u64> {
        self.config.link.as_ref().map(|_| self.mac.figures(user).map_or(0, |figures| figures.delivered_bits))
    }
}

//! One cell's MAC: from the users' CSI to beams and grants, in every block.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use csiloop_phy::downlink::{Candidate, Precoder};

use crate::config::Config;
use crate::error::{MacError, require};
use crate::expected;
use crate::grant::Grant;
use crate::link::{LEAST_BITS, Mcs};
use crate::outer_loop::CellLoop;
use crate::scheduler::{Contender, Request, Scheduler};
use crate::sender::{Room, Sender, UserBlock};

/// Past throughput is averaged over this time.
const MEMORY_SECONDS: f64 = 0.1;
/// In a crowded cell or with long blocks, it is averaged over at least so many turns of each user.
const MEMORY_TURNS: f64 = 10.0;

/// What the base station sends in one block.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The user of each layer. First layers come first, in the scheduler's order.
    pub users: Vec<u32>,
    /// The CSI of each layer.
    pub layers: Vec<Candidate>,
    /// The beam of each layer.
    pub precoder: Precoder,
    /// One for each user that is served, in the scheduler's order. None without link adaptation.
    pub grants: Vec<Grant>,
}

impl Plan {
    /// Which of the layers are this user's, its strongest first.
    pub fn streams(&self, user: u32) -> Vec<usize> {
        (0..self.users.len()).filter(|&stream| self.users[stream] == user).collect()
    }
}

#[derive(Debug)]
struct User {
    /// Only with link adaptation.
    sender: Option<Sender>,
    past_throughput: f64,
    blocks: u64,
}

/// The base station's scheduler, queues, link adaptation and HARQ. It knows only CSI and acknowledgements.
pub struct Mac {
    config: Config,
    scheduler: Box<dyn Scheduler>,
    users: BTreeMap<u32, User>,
    cell_loop: CellLoop,
    latest_block: Option<u64>,
}

// Only the scheduler's trait object would keep these from being derived.
impl std::panic::UnwindSafe for Mac {}
impl std::panic::RefUnwindSafe for Mac {}

impl fmt::Debug for Mac {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Mac").field("config", &self.config).finish_non_exhaustive()
    }
}

impl Mac {
    /// A cell without users.
    pub fn new(config: Config, scheduler: Box<dyn Scheduler>) -> Result<Self, MacError> {
        config.check()?;
        Ok(Self {
            config,
            scheduler,
            users: BTreeMap::new(),
            cell_loop: CellLoop::default(),
            latest_block: None,
        })
    }

    /// From the next plan on, files reach this user, whether or not it can be served. It may have joined before.
    pub fn join(&mut self, user: u32) {
        let sender = || self.config.link.as_ref().map(|link| Sender::new(user, link));
        self.users.entry(user).or_insert_with(|| User { sender: sender(), past_throughput: 0.0, blocks: 0 });
    }

    /// Forgets the user, with its queue, its HARQ processes and its outer loop.
    pub fn leave(&mut self, user: u32) {
        self.users.remove(&user);
    }

    /// Lets these users join, and all others leave.
    pub fn keep_only(&mut self, users: impl IntoIterator<Item = u32>) {
        let users = BTreeSet::from_iter(users);
        self.users.retain(|user, _| users.contains(user));
        users.into_iter().for_each(|user| self.join(user));
    }

    /// Schedules, precodes and adapts the links. Call it in every block, since files arrive in it.
    ///
    /// `resource_elements` are those [left for data](crate::data_resource_elements) in each resource block. Without
    /// link adaptation it only matters that there are some.
    ///
    /// `servable` has the users whose CSI may be used, with its predicted NMSE, and any that is new joins.
    /// `layers` gives one's CSI on the data subcarriers, the strongest first, and is called at most once for each.
    pub fn plan(
        &mut self,
        block: u64,
        resource_elements: usize,
        servable: &[(u32, f64)],
        layers: impl Fn(u32) -> Vec<Candidate>,
    ) -> Result<Plan, MacError> {
        self.plan_block(block, resource_elements, servable, &layers)
    }

    /// Not generic, so that it is compiled here, with this crate's optimisation.
    fn plan_block(
        &mut self,
        block: u64,
        resource_elements: usize,
        servable: &[(u32, f64)],
        layers: &dyn Fn(u32) -> Vec<Candidate>,
    ) -> Result<Plan, MacError> {
        require!(
            self.latest_block < Some(block),
            "block {block} is not later than the last that was planned"
        );
        self.latest_block = Some(block);
        servable.iter().for_each(|&(user, _)| self.join(user));
        self.begin(block);

        let Config { limits, precoding, ref link, .. } = self.config;
        let resource_blocks = link.as_ref().map(|link| link.resource_blocks);
        let all = resource_blocks.map(|count| (count * resource_elements) as u64);
        let has_room = all
            .map_or(resource_elements > 0, |all| all as f64 * Mcs::LOWEST.efficiency() >= LEAST_BITS as f64);
        let contenders =
            if has_room && limits.users.min(limits.layers) > 0 { self.contenders(servable) } else { vec![] };
        let request = Request::new(block, &contenders, limits, precoding, all, layers);
        let allocations =
            if contenders.is_empty() { Vec::new() } else { self.scheduler.schedule(&request)? };
        let (users, layers) = request.into_layers(&allocations)?;
        let mut plan =
            Plan { precoder: Precoder::new(precoding, &layers), users, layers, grants: Vec::new() };

        let mut rates = BTreeMap::new();
        for user in allocations.iter().map(|allocation| allocation.user) {
            let streams = plan.streams(user);
            let sinrs = || expected::sinrs(&plan.precoder, &plan.layers, &streams, limits.ue_antennas);
            let sender = self.users.get_mut(&user).and_then(|user| user.sender.as_mut());
            if let Some((sender, resource_blocks)) = sender.zip(resource_blocks) {
                let offset_db =
                    contenders[contenders.partition_point(|other| other.user < user)].sinr_offset_db;
                let room = Room { layers: streams.len(), resource_elements, resource_blocks, offset_db };
                let (grant, new_bits) = sender.send(block, room, sinrs);
                plan.grants.push(grant);
                rates.insert(user, new_bits as f64 / (resource_elements * resource_blocks) as f64);
            } else if self.scheduler.reads_past_throughput() {
                let sum: f64 = sinrs().iter().map(|sinr| libm::log2(1.0 + sinr.clamp(0.0, 1e30))).sum();
                rates.insert(user, sum / plan.layers[0].channel.subcarriers() as f64);
            }
        }
        self.remember(&rates, &contenders);
        Ok(plan)
    }

    /// Takes a UE's answer to its grant in the latest plan. It counts in the [figures](Self::figures) at once,
    /// and changes no decision until the round trip is over. Data without an answer goes back to its queue.
    pub fn acknowledge(&mut self, user: u32, process: u32, is_ack: bool) -> Result<(), MacError> {
        let sender = self.users.get_mut(&user).and_then(|user| user.sender.as_mut());
        sender
            .ok_or_else(|| MacError(format!("user {user} was sent nothing to answer")))?
            .acknowledge(process, is_ack)
    }

    /// What has happened to a user in the latest block. `None` for a stranger, and without link adaptation.
    pub fn figures(&self, user: u32) -> Option<&UserBlock> {
        Some(&self.users.get(&user)?.sender.as_ref()?.figures)
    }

    fn begin(&mut self, block: u64) {
        let Some(link) = &self.config.link else { return };
        let mut telling = Vec::new();
        for sender in self.users.values_mut().filter_map(|user| user.sender.as_mut()) {
            sender.begin(block, link, self.config.block_seconds, &mut telling);
        }
        self.cell_loop.learn(&telling);
    }

    /// The users that have both CSI and data, by their number.
    fn contenders(&self, servable: &[(u32, f64)]) -> Vec<Contender> {
        let describe = |&(number, predicted_nmse): &(u32, f64)| {
            let user = &self.users[&number];
            let contender = Contender::new(number, predicted_nmse, user.past_throughput);
            let Some(sender) = &user.sender else { return Some(contender) };
            sender.describe(contender, self.cell_loop.offset_db())
        };
        let mut contenders: Vec<_> = servable.iter().filter_map(describe).collect();
        contenders.sort_by_key(|contender| contender.user);
        contenders.dedup_by_key(|contender| contender.user);
        contenders
    }

    /// Updates the moving averages. They count only blocks in which a user contends, so that one that was idle
    /// does not claim the whole cell. A young average is the plain mean so far.
    fn remember(&mut self, rates: &BTreeMap<u32, f64>, contenders: &[Contender]) {
        let blocks_per_turn = (contenders.len() as f64 / self.config.limits.users.max(1) as f64).max(1.0);
        let memory = (MEMORY_SECONDS / self.config.block_seconds).max(MEMORY_TURNS * blocks_per_turn);
        for Contender { user: number, .. } in contenders {
            let user = self.users.get_mut(number).expect("a contender has joined");
            let rate = rates.get(number).copied().filter(|rate| rate.is_finite()).unwrap_or(0.0);
            user.blocks += 1;
            user.past_throughput += (rate - user.past_throughput) / memory.min(user.blocks as f64);
        }
    }
}

//! A whole cell in one process: the same state machines and messages, without the network.

use std::sync::Arc;

use csiloop_bs_server::{BlockOutcome, Cell, layout_for};
use csiloop_channel_emulator::{Air, Source, World};
use csiloop_monitor::{ScoredBlock, Scorer, Summary, Tally};
use csiloop_proto::v1::{self, uplink_message};
use csiloop_scenarios::{Pace, RunSettings, Scenario};
use csiloop_service::BadInput;

use super::ClosedLoop;

/// Fills in the users, blocks and sizes that the scenario leaves to its file or to the defaults.
pub fn resolve(scenario: &mut Scenario, file: &v1::Description) -> anyhow::Result<v1::CellLayout> {
    let layout = layout_for(&scenario.cell, file).map_err(BadInput::wrap)?;
    let room = layout.most_users();
    if scenario.run.users.is_none() && file.users as usize > room {
        tracing::warn!("the channel file has {} users, and a cell has room for the first {room}", file.users);
    }
    let users = *scenario.run.users.get_or_insert(if file.users > 0 {
        room.min(file.users as usize)
    } else {
        RunSettings::USERS
    });
    let warm_up = scenario.cell.warm_up_blocks;
    if scenario.run.blocks.is_none() && (1..=warm_up).contains(&file.blocks) {
        tracing::warn!(
            "the warm-up of {warm_up} blocks leaves nothing of the channel file to measure: lower --warm-up-blocks"
        );
    }
    let blocks = *scenario.run.blocks.get_or_insert(if file.blocks > 0 {
        file.blocks
    } else {
        warm_up + RunSettings::BLOCKS
    });
    if file.users > 0 && users > file.users as usize {
        return Err(BadInput::wrap(format!(
            "the scenario or --users asks for {users} users, but the channel file has {}: give --users at most that",
            file.users
        )));
    } else if users > room {
        return Err(BadInput::wrap(format!(
            "{users} users were asked for, but channels of this size allow {room}: lower --users"
        )));
    }
    if (1..blocks).contains(&file.blocks) {
        tracing::warn!("the channel file has {} blocks, and starts again after the last", file.blocks);
    }
    (scenario.cell.array, scenario.cell.subcarriers) =
        (Some(layout.checked_array()?), Some(layout.subcarriers as usize));
    // Beside a --layout, even 1 would join receive antennas into users.
    scenario.cell.ue_antennas =
        scenario.cell.ue_antennas.or(Some(layout.ue_antennas()).filter(|&count| count > 1));
    scenario.cell.pace.get_or_insert(Pace::Max);
    Ok(layout)
}

/// A base station, an emulator, UEs and a monitor, joined by function calls.
pub struct LocalCell {
    scenario: Scenario,
    closed_loop: ClosedLoop,
    judge: Judge,
}

/// The half of a [`LocalCell`] that scores its blocks, in their order.
pub struct Judge {
    world: Arc<World>,
    scorer: Scorer,
}

impl Judge {
    /// Compares a block with the truth.
    pub fn score(&mut self, outcome: BlockOutcome) -> anyhow::Result<ScoredBlock> {
        let mut scored = None;
        for part in outcome.into_parts() {
            let truth = Scorer::request_for(&part).map(|request| self.world.truth(&request)).transpose()?;
            scored = self.scorer.add(part, truth.unwrap_or_default())?;
        }
        Ok(scored.expect("the last part ends the block"))
    }
}

impl LocalCell {
    /// All that can fail for the scenario's fault, and little of the work.
    pub(crate) fn prepare(source: &Source) -> anyhow::Result<(Scenario, v1::CellLayout, Arc<World>)> {
        let mut scenario = source.scenario().clone();
        let layout = resolve(&mut scenario, &source.description())?;
        let world = World::new(source, &layout).map_err(|status| BadInput::wrap(status.message()))?;
        Ok((scenario, layout, Arc::new(world)))
    }

    /// With all the scenario's users attached.
    pub fn new(source: &Source) -> anyhow::Result<Self> {
        let (scenario, layout, world) = Self::prepare(source)?;
        let (cell, users) = (Cell::new(scenario.cell.clone(), layout, 0)?, scenario.run.users.unwrap_or(0));
        let closed_loop = ClosedLoop::new(cell, Air::new(world.clone()), users as u32)?;
        Ok(Self { scenario, closed_loop, judge: Judge { world, scorer: Scorer::default() } })
    }

    /// Its scenario after [`resolve`], and its halves, which can work on two threads.
    #[doc(hidden)]
    pub fn into_halves(self) -> (Scenario, ClosedLoop, Judge) {
        (self.scenario, self.closed_loop, self.judge)
    }

    /// Runs and scores the next block.
    pub fn next_block(&mut self) -> anyhow::Result<ScoredBlock> {
        self.judge.score(self.closed_loop.next_block()?)
    }

    /// The same, where `uplink` carries each UE's message to the cell, or does not. Users that are
    /// still awaited after a round have missed their deadline.
    pub fn next_block_with(
        &mut self,
        uplink: impl FnMut(&mut Cell, u32, uplink_message::Kind) -> anyhow::Result<()>,
    ) -> anyhow::Result<ScoredBlock> {
        self.judge.score(self.closed_loop.next_block_with(uplink)?)
    }

    /// Runs all the scenario's blocks, and shows each to `watch`.
    pub fn run(
        mut self,
        mut watch: impl FnMut(&ScoredBlock) -> anyhow::Result<()>,
    ) -> anyhow::Result<Summary> {
        let mut tally = Tally::default();
        for _ in 0..self.scenario.run.blocks.unwrap_or(0) {
            let block = self.next_block()?;
            tally.add(&block.rows);
            watch(&block)?;
        }
        Ok(tally.summary(&self.scenario.cell))
    }
}

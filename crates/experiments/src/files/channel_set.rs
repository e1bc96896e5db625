//! The true channels of any number of users, a piece at a time.

use std::ops::Range;

use clap::Args;
use csiloop_channel_emulator::{Source, World};
use csiloop_phy::Complex32;
use csiloop_proto::limits;
use csiloop_scenarios::{EVERYTHING, RunSettings, Scenario, ScenarioArgs};
use csiloop_service::BadInput;
use rayon::prelude::*;

use super::export::shape_of;
use crate::resolve;

const MOST_USERS: usize = 1_000_000_000;
/// A piece has no more channels than this, and no more entries, which are 32 MiB.
const PIECE_CHANNELS: usize = 64;
const PIECE_ENTRIES: usize = 1 << 22;

#[derive(Args, Debug)]
#[command(about = None, long_about = None)]
#[allow(missing_docs, reason = "clap would show it in place of the command's help")]
pub struct ChannelSetOptions {
    /// Sample the same channels on this many subcarriers, such as 2048 [default: the pilot subcarriers]
    #[arg(long, value_name = "N")]
    all_subcarriers: Option<usize>,
    #[command(flatten)]
    scenario: ScenarioArgs<EVERYTHING>,
}

/// Channels as `[user, block, subcarrier, antenna]`, with several UE antennas after the block. They are
/// counted with the block running fastest.
pub struct ChannelSet {
    pub(super) scenario: Scenario,
    shape: Vec<usize>,
    world: World,
    /// Those that the world holds.
    users: Range<usize>,
}

impl ChannelSet {
    /// The users need not fit into one cell.
    pub fn open(ChannelSetOptions { all_subcarriers, scenario }: ChannelSetOptions) -> anyhow::Result<Self> {
        let (mut scenario, users) = load_for_any_users(scenario, MOST_USERS)?;
        let source = Source::open(scenario.clone())?;
        let file = source.description();
        let of_file = Some(file.users as usize).filter(|&users| users > 0);
        let users = users.or(of_file).unwrap_or(RunSettings::USERS);
        // More than the file has are refused here.
        scenario.run.users = Some(if of_file.is_some_and(|most| users > most) { users } else { 1 });
        let layout = resolve(&mut scenario, &file)?;
        scenario.run.users = Some(users);

        let (subcarriers, antennas) =
            (all_subcarriers.unwrap_or(layout.subcarriers as usize), layout.antennas as usize);
        limits::check_sizes(subcarriers, antennas, 1).map_err(BadInput::wrap)?;
        limits::check_ue_antennas(layout.ue_antennas(), subcarriers, antennas).map_err(BadInput::wrap)?;
        let shape = shape_of(&scenario, layout.ue_antennas(), subcarriers);
        if shape.iter().copied().try_fold(size_of::<Complex32>(), usize::checked_mul).is_none() {
            let blocks = shape[1];
            return Err(BadInput::wrap(format!(
                "{users} users in {blocks} blocks are more than can be stored: ask for fewer"
            )));
        }
        let world = World::on_subcarriers(&source, &layout, subcarriers)
            .map_err(|status| BadInput::wrap(status.message()))?;
        Ok(Self { scenario, shape, world, users: 0..0 })
    }

    /// The lengths of its axes.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The entries of one channel.
    pub fn entries(&self) -> usize {
        self.shape[2..].iter().product()
    }

    /// The channels to ask for at once: enough for all cores, and few for the memory.
    pub fn piece(&self) -> usize {
        PIECE_CHANNELS.min(PIECE_ENTRIES / self.entries())
    }

    /// Fills `values` with whole channels, from the `first` on.
    pub fn fill(&mut self, first: usize, values: &mut [Complex32]) -> anyhow::Result<()> {
        let (blocks, entries) = (self.shape[1], self.entries());
        let users = first / blocks..(first + values.len() / entries).div_ceil(blocks);
        if users != self.users {
            self.world.turn_to(users.start as u32..users.end as u32);
            self.users = users;
        }
        values.par_chunks_mut(entries).enumerate().try_for_each(|(index, values)| {
            let (user, block) = ((first + index) / blocks, (first + index) % blocks);
            let channel = self.world.channel(user as u32, block as u64);
            values
                .copy_from_slice(&channel.map_err(|status| BadInput::wrap(status.message()))?.to_row_major());
            Ok(())
        })
    }
}

/// The scenario, and its number of users, which may be more than a cell has room for.
pub(super) fn load_for_any_users(
    mut arguments: ScenarioArgs<EVERYTHING>,
    most: usize,
) -> anyhow::Result<(Scenario, Option<usize>)> {
    let given = arguments.take("users").map(|text| parse_users(&text, most)).transpose()?;
    // `None` is for the word `none`, and any number keeps a group of absent users from being warned of.
    let as_setting = given.map(|users| ("users", if users.is_some() { "1" } else { "none" }));
    let scenario = arguments.load_with(as_setting.as_slice()).map_err(BadInput::wrap)?;
    let users = given.unwrap_or(scenario.run.users);
    Ok((scenario, users))
}

fn parse_users(text: &str, most: usize) -> anyhow::Result<Option<usize>> {
    match text.trim().parse::<f64>() {
        _ if text.trim().eq_ignore_ascii_case("none") => Ok(None),
        Ok(users) if users.fract() == 0.0 && (1.0..=most as f64).contains(&users) => Ok(Some(users as usize)),
        _ => Err(BadInput::wrap(format!(
            "users cannot be `{}`: use a whole number from 1 to {most}",
            text.escape_debug()
        ))),
    }
}

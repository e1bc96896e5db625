//! The truth in one cell: every user's channel and noise, in any block.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use csiloop_phy::{Channel, from_db};
use csiloop_propagation::{NetworkUser, Radio};
use csiloop_proto::{Malformed, decibels, limits, require, samples, v1};
use rayon::prelude::*;
use tonic::Status;

use crate::Source;
use crate::impairments::{front_end, port_errors};
use crate::life::{Epoch, life};
use crate::link::Link;
use crate::models::drop_user;
use crate::response::Response;

/// Changes kept per user, so that a monitor that lags still gets the truth of its block.
const REMEMBERED_CHANGES: usize = 64;

/// A source of channels, fitted to a base station's layout.
pub struct World {
    source: Source,
    pub(crate) radio: Radio,
    /// Of each subcarrier, from the band's centre.
    frequencies_hz: Vec<f64>,
    ue_antennas: usize,
    pub(crate) realtime: bool,
    /// The time from a block's pilots to its data, as a share of the block.
    pub(crate) data_offset: f64,
    /// From `first_user` on.
    users: Vec<OnceLock<Result<Vec<Epoch>, String>>>,
    first_user: u32,
    operator: Mutex<Operator>,
}

#[derive(Default)]
struct Operator {
    /// The first block that has not begun.
    next_block: u64,
    changes: BTreeMap<u32, VecDeque<(u64, v1::SetUserRequest)>>,
}

impl World {
    /// Refuses a layout that the file or the models do not fit.
    pub fn new(source: &Source, layout: &v1::CellLayout) -> Result<Self, Status> {
        Self::on_subcarriers(source, layout, layout.subcarriers as usize)
    }

    /// The same physical channels, sampled on another number of subcarriers.
    pub fn on_subcarriers(
        source: &Source,
        layout: &v1::CellLayout,
        subcarriers: usize,
    ) -> Result<Self, Status> {
        let array = layout.checked_array()?;
        let mut source = source.clone();
        let (delay_blocks, data_offset) = layout.delay_blocks();
        if let Some(file) = &source.file {
            if data_offset > 0.0 {
                // To the nanosecond, so that 3 × 6.3 reads 18.9.
                let ms = |blocks: f64| (blocks * layout.block_seconds * 1e9).round() / 1e6;
                let (whole, nearer) = (delay_blocks as f64, data_offset.round());
                return Err(Status::failed_precondition(format!(
                    "feedback_delay_ms is {}, but a channel file has one snapshot in each block of {} ms: the nearest \
                     that it can do is {}, and then {}. Set --block-ms if its snapshots have another spacing",
                    ms(whole + data_offset),
                    ms(1.0),
                    ms(whole + nearer),
                    ms(whole + 1.0 - nearer)
                )));
            }
            let described = source.description();
            let fits = file.antennas() == array.antennas()
                && source.scenario.cell.array.is_none_or(|own| own == array);
            if fits {
                let fitted = source.fit_file(array, subcarriers, layout.bandwidth_hz);
                fitted.map_err(|error| Status::failed_precondition(error.to_string()))?;
            }
            let fitted = source.description();
            if !fits || fitted.subcarriers as usize != subcarriers {
                return Err(Status::failed_precondition(format!(
                    "the channel file has {} subcarriers and the array {}, but {subcarriers} and {array} were asked for: \
                     leave out --subcarriers and --array, or make them fit",
                    described.subcarriers, described.array
                )));
            }
            if layout.ue_antennas() > source.file_antennas() {
                return Err(Status::failed_precondition(format!(
                    "UEs with {} antennas were asked for, but those of the channel file have {}: name the axis \
                     ue_antenna in --axes, or give the emulator --ue-antennas beside its --layout",
                    layout.ue_antennas(),
                    source.file_antennas()
                )));
            }
            if subcarriers == layout.subcarriers as usize
                && fitted.subcarrier_positions != layout.subcarrier_positions
            {
                tracing::warn!(
                    "the base station does not know the gaps between its pilots: give the emulator --subcarriers too"
                );
            }
        }
        let radio = Radio {
            array,
            subcarriers,
            pilot_subcarriers: layout.subcarriers as usize,
            bandwidth_hz: layout.bandwidth_hz,
            carrier_hz: layout.carrier_hz,
            block_seconds: layout.block_seconds,
            support_blocks: layout.cycle_blocks.into(),
        };
        let (ue_antennas, realtime) = (layout.ue_antennas(), layout.realtime);
        let room = limits::users_for(ue_antennas * subcarriers, array.antennas());
        let users = (0..room).map(|_| OnceLock::new()).collect();
        let gapped = source.file.as_ref().and_then(|file| file.subcarrier_positions());
        let positions = gapped.unwrap_or_else(|| (0..subcarriers).collect());
        let span = positions.last().map_or(1, |last| last + 1);
        let frequency = |&at: &usize| (at as f64 - (span / 2) as f64) * layout.bandwidth_hz / span as f64;
        let world = Self {
            source,
            radio,
            frequencies_hz: positions.iter().map(frequency).collect(),
            ue_antennas,
            realtime,
            data_offset,
            users,
            first_user: 0,
            operator: Mutex::default(),
        };
        world
            .source
            .distinct_users()
            .try_for_each(|user| world.life(user).map(drop))
            .map_err(Status::failed_precondition)?;
        Ok(world)
    }

    /// Forgets its users, and has these instead, which may lie beyond those that a cell has room for.
    #[doc(hidden)]
    pub fn turn_to(&mut self, users: std::ops::Range<u32>) {
        (self.first_user, self.users) = (users.start, users.map(|_| OnceLock::new()).collect());
    }

    pub(crate) fn seed(&self) -> u64 {
        self.source.scenario.cell.seed
    }

    fn life(&self, user: u32) -> Result<Vec<Epoch>, String> {
        life(&self.source.scenario, &self.radio, self.ue_antennas, user).map_err(|error| error.to_string())
    }

    /// Any user of UMa or UMi as it starts, with its speed in km/h. `None` if it has another model.
    #[doc(hidden)]
    pub fn network_user(&self, user: u32) -> Result<Option<(NetworkUser, f64)>, Status> {
        let scenario = &self.source.scenario;
        drop_user(scenario, &scenario.timeline(user)[0].settings, (&self.radio, self.ue_antennas), user)
            .map_err(|error| Status::failed_precondition(error.to_string()))
    }

    fn check_user(&self, user: u32) -> Result<(), Malformed> {
        let end = self.first_user + self.users.len() as u32;
        require!((self.first_user..end).contains(&user), "user {user}: use a number below {end}");
        Ok(())
    }

    fn epochs(&self, user: u32, block: u64) -> Result<(&Epoch, &Epoch), Status> {
        self.check_user(user)?;
        let life = self.users[(user - self.first_user) as usize]
            .get_or_init(|| self.life(user))
            .as_ref()
            .map_err(Status::failed_precondition)?;
        Ok((&life[0], &life[life.partition_point(|epoch| epoch.first_block <= block) - 1]))
    }

    /// Whether the user is switched on. One that the file has no row for never is.
    pub(crate) fn is_present(&self, user: u32, block: u64) -> Result<bool, Status> {
        let has_row = self
            .source
            .file
            .as_ref()
            .is_none_or(|file| (user as usize) < file.users() / self.source.file_antennas());
        Ok(self.epochs(user, block)?.1.present && has_row)
    }

    /// At the block's pilots.
    pub(crate) fn link(&self, user: u32, block: u64) -> Result<Link, Status> {
        self.link_after(user, block, 0.0)
    }

    /// A share of a block later.
    pub(crate) fn link_after(&self, user: u32, block: u64, share: f64) -> Result<Link, Status> {
        let ((first, epoch), present) = (self.epochs(user, block)?, self.is_present(user, block)?);
        let change = self.operator().change_at(user, block);
        let blocked = change.blocked.unwrap_or(epoch.settings.blocked);
        let blockage_db = change.blockage_db.unwrap_or(epoch.settings.blockage_db);

        // The noise follows the channel that the user started with, so that a later one's loss shows.
        let mean_energy = |antenna: usize| match &self.source.file {
            None => first.models[antenna].mean_energy(),
            Some(file) if present => file.mean_energy(self.source.file_row(user, antenna)),
            Some(_) => 0.0,
        };
        let surroundings = epoch.surroundings.clone().filter(|_| change.snr_db.is_none());
        let (noise_power, snr_db) = if let Some(surroundings) = &surroundings {
            (surroundings.noise_power(), surroundings.geometry_sinr_db())
        } else {
            let mean_energy = (0..self.ue_antennas).map(mean_energy).sum::<f64>() / self.ue_antennas as f64;
            let noise_power = match (change.snr_db, self.source.scenario.replay.noise_floor_db) {
                (None, Some(floor_db)) => from_db(floor_db),
                (snr_db, _) => mean_energy / from_db(snr_db.unwrap_or(epoch.settings.snr_db)),
            };
            (noise_power, decibels(mean_energy / noise_power.max(f64::MIN_POSITIVE)))
        };
        let support = epoch.models.first().and_then(|model| model.support(block)).unwrap_or_default();
        let seconds = (block as f64 + share) * self.radio.block_seconds;
        let front_end = front_end(&epoch.settings, (self.seed(), user, block), seconds, &self.frequencies_hz);
        let port_errors = port_errors(&epoch.settings, self.seed(), self.radio.array.antennas());
        let heard = epoch.models.first().filter(|_| present && !blocked);
        let mut together =
            heard.and_then(|model| model.all_antennas(block - epoch.origin, share)).into_iter().flatten();
        let respond = |antenna: usize| {
            let mut response = match (epoch.models.get(antenna), &self.source.file) {
                _ if let Some(channel) = together.next() => Response::Antennas(channel),
                (Some(model), _) if present && !blocked => match model.beam_gains(block) {
                    Some(gains) => Response::Beams { support: support.clone(), gains },
                    None if share > 0.0 => {
                        Response::Antennas(model.channel_after(block - epoch.origin, share))
                    }
                    None => Response::Antennas(model.channel(block - epoch.origin)),
                },
                (None, Some(file)) if present && !blocked => {
                    let row = self.source.file_row(user, antenna);
                    let channel = file.channel(row, (block % file.blocks() as u64) as usize);
                    Response::Antennas(channel.map_err(|error| Status::data_loss(error.to_string()))?)
                }
                _ => Response::Antennas(Channel::zeros(self.radio.subcarriers, self.radio.array.antennas())),
            };
            if blockage_db > 0.0 {
                response.scale(from_db(-blockage_db / 2.0) as f32);
            }
            front_end.iter().for_each(|factors| response.multiply_subcarriers(factors));
            let Some(port_errors) = &port_errors else { return Ok(response) };
            let mut channel = response.into_channel(self.radio.array);
            channel.multiply_columns(port_errors);
            Ok(Response::Antennas(channel))
        };
        let responses = (0..self.ue_antennas).map(respond).collect::<Result<_, Status>>()?;
        let truth = v1::UserTruth {
            user,
            noise_power,
            // Port errors spread a sparse channel over all beams.
            support: support.into_iter().filter(|_| port_errors.is_none()).map(|beam| beam as u32).collect(),
            snr_db,
            blockage_db,
            blocked,
            ..Default::default()
        };
        Ok(Link { present, responses, truth, surroundings, time: (block, share) })
    }

    /// A user's true channel. Those of several antennas are [stacked](Channel::stack).
    pub fn channel(&self, user: u32, block: u64) -> Result<Channel, Status> {
        let channels = self.channels(self.link(user, block)?.responses);
        Ok(<[Channel; 1]>::try_from(channels).map_or_else(|several| Channel::stack(&several), |[only]| only))
    }

    fn channels(&self, responses: Vec<Response>) -> Vec<Channel> {
        responses.into_iter().map(|response| response.into_channel(self.radio.array)).collect()
    }

    /// What a monitor is told.
    pub fn truth(&self, request: &v1::GetTruthRequest) -> Result<v1::Truth, Status> {
        let channels = (1 + usize::from(self.data_offset > 0.0)) * self.radio.array.antennas();
        let has_neighbours =
            |user| self.epochs(user, request.block).is_ok_and(|(_, epoch)| epoch.surroundings.is_some());
        let layers =
            if request.users.first().copied().is_some_and(has_neighbours) { self.ue_antennas } else { 0 };
        let bytes = request.users.len()
            * self.ue_antennas
            * (self.radio.subcarriers * samples::SAMPLE_BYTES + 4)
            * (channels + layers);
        if bytes > limits::MESSAGE_BYTES - (1 << 20) {
            return Err(Status::resource_exhausted(format!(
                "the answer would have {bytes} bytes: ask for fewer users at once"
            )));
        }
        let truth = |&user: &u32| {
            let pack = |responses| samples::pack_grids(&self.channels(responses));
            let link = self.link(user, request.block)?;
            let later =
                (self.data_offset > 0.0).then(|| self.link_after(user, request.block, self.data_offset));
            let later = later.transpose()?;
            let interference = samples::pack_grids(&later.as_ref().unwrap_or(&link).interference().layers);
            let data_channel = later.map(|link| pack(link.responses)).unwrap_or_default();
            Ok(v1::UserTruth { channel: pack(link.responses), data_channel, interference, ..link.truth })
        };
        Ok(v1::Truth { users: request.users.par_iter().map(truth).collect::<Result<_, Status>>()? })
    }

    /// Changes a user from the next block on, and returns that block.
    pub fn set_user(&self, request: v1::SetUserRequest) -> Result<u64, Malformed> {
        self.check_user(request.user)?;
        for (name, value, range) in
            [("snr_db", request.snr_db, -50.0..=150.0), ("blockage_db", request.blockage_db, 0.0..=200.0)]
        {
            let value = value.unwrap_or(0.0);
            require!(
                range.contains(&value),
                "{name} cannot be {value}: use a number from {} to {}",
                range.start(),
                range.end()
            );
        }
        let mut operator = self.operator();
        let (first_block, before) = (operator.next_block, operator.change_at(request.user, u64::MAX));
        let history = operator.changes.entry(request.user).or_default();
        history.retain(|(block, _)| *block < first_block);
        if history.len() == REMEMBERED_CHANGES {
            history.pop_front();
        }
        let merged = v1::SetUserRequest {
            user: request.user,
            snr_db: request.snr_db.or(before.snr_db),
            blockage_db: request.blockage_db.or(before.blockage_db),
            blocked: request.blocked.or(before.blocked),
        };
        history.push_back((first_block, merged));
        Ok(first_block)
    }

    /// Keeps the operators' changes when a base station starts its timeline anew.
    pub(crate) fn inherit_changes(&self, earlier: &Arc<Self>) {
        let latest = |(&user, history): (&u32, &VecDeque<(u64, v1::SetUserRequest)>)| {
            Some((user, [(0, history.back()?.1)].into()))
        };
        self.operator().changes = earlier.operator().changes.iter().filter_map(latest).collect();
    }

    /// From now on no change can reach this block.
    pub(crate) fn begin_block(&self, block: u64) {
        self.operator().next_block = block.saturating_add(1);
    }

    fn operator(&self) -> MutexGuard<'_, Operator> {
        self.operator.lock().expect("no holder panics")
    }
}

impl Operator {
    fn change_at(&self, user: u32, block: u64) -> v1::SetUserRequest {
        let history = self.changes.get(&user).into_iter().flatten();
        history
            .rev()
            .find(|(first_block, _)| *first_block <= block)
            .map(|(_, change)| *change)
            .unwrap_or_default()
    }
}

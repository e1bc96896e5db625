//! What a block came to, and its report.

use std::collections::BTreeMap;
use std::sync::Arc;

use csiloop_phy::{Backend, Channel, PilotDesign};
use csiloop_proto::decibels;
use csiloop_proto::samples::{self, SAMPLE_BYTES};
use csiloop_proto::v1::{self, ChannelSelection, UserState};

use super::csi::UserCsi;
use super::data::{downlink_settings, mac_settings};
use super::store::Timing;
use super::{Cell, Phase, User};

/// Channels per part of a report, in bytes: well within the 4 MiB that gRPC clients take by default.
const PART_BYTES: usize = 2 << 20;
/// In real time, few enough that feedback does not wait long behind one part.
const REALTIME_PART_BYTES: usize = 256 << 10;

/// A finished block.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BlockOutcome {
    /// The whole block, without channels.
    pub report: v1::BlockReport,
    /// The estimates, by user number, with several channels [stacked](Channel::stack). They are packed only
    /// if somebody asks.
    pub channels: BTreeMap<u32, Arc<Channel>>,
    /// What the data was expected to meet, where that is not the estimate.
    predictions: BTreeMap<u32, Arc<Channel>>,
    /// The beams of a sampled block, by user number, with a user's layers stacked.
    beams: BTreeMap<u32, Arc<Channel>>,
    /// Whether its reader wants channels, and so may ask for the truth of each part's users.
    with_channels: bool,
}

impl Cell {
    pub(super) fn finish(&mut self) -> BlockOutcome {
        // The bound of least squares needs the pilots of the users that the base station estimates.
        let adaptive = self.plans.values().filter(|plan| plan.owner.fixed_slots().is_none());
        let (spent, adaptive) = (self.spent(), adaptive.max_by_key(|plan| plan.spent.total));
        let design = adaptive.map(|plan| plan.pilots.estimation().pilot_design());
        let adapted = adaptive.filter(|plan| plan.spent.total > 0).and_then(|plan| plan.pilots.adapted());
        // In the order of the users' choice.
        let mut beams: Vec<(u32, Vec<Channel>)> = Vec::new();
        for (user, beam) in self.beams.drain(..) {
            match beams.iter_mut().find(|(other, _)| *other == user) {
                Some((_, layers)) => layers.push(beam),
                None => beams.push((user, vec![beam])),
            }
        }
        let mut report = v1::BlockReport {
            block: self.block,
            layout: Some(self.layout.clone()),
            acquisition_slots: (spent.total - spent.tracking) as u32,
            tracking_slots: spent.tracking as u32,
            adapted_beam_power: adapted.map_or(0.0, |pilots| pilots.beam_power()),
            orthogonal_pilots: design == Some(PilotDesign::Orthogonal),
            subband_subcarriers: self.settings.subband_subcarriers as u32,
            sampled: self.is_sampled(),
            downlink: Some(downlink_settings(&self.settings, &self.layout)),
            mac: Some(mac_settings(&self.settings, &self.layout)),
            warm_up: self.block < self.settings.warm_up_blocks,
            precoded_streams: beams.len() as u32,
            simd: Backend::current().name().to_owned(),
            ..Default::default()
        };
        let (mut channels, mut predictions) = (BTreeMap::new(), BTreeMap::new());
        for (&number, user) in &mut self.users {
            let has_ageing = Timing::new(&self.layout, user.assignment.settings(self.block)).has_ageing;
            let delivery = Self::delivery(&mut self.mac, user);
            let mut entry = v1::UserReport { delivery, ..user.finish() };
            let stream = beams.iter().position(|(user, _)| *user == number);
            entry.stream = stream.map(|stream| stream as u32);
            entry.rank = stream.map_or(0, |stream| beams[stream].1.len() as u32);
            channels.extend(user.store.latest.as_ref().map(|csi| (number, csi.stacked())));
            if let Some(expected) = user.store.expected.take().filter(|_| has_ageing) {
                predictions.insert(number, expected.stacked());
                entry.prediction = Some(expected.message());
            }
            report.users.push(entry);
        }
        let beams = beams.into_iter().filter(|_| report.sampled);
        let beams = beams.map(|(user, layers)| (user, Arc::new(Channel::stack(&layers)))).collect();
        (self.block, self.phase) = (self.block + 1, Phase::Between);
        BlockOutcome { report, channels, predictions, beams, with_channels: true }
    }
}

impl User {
    /// Ends the block. Between two reports, the estimate is that of the last.
    fn finish(&mut self) -> v1::UserReport {
        let (job, latest) = (std::mem::take(&mut self.job), self.store.latest.as_ref());
        let (adapted, common) = (job.collected.adapted.as_ref(), job.collected.common.as_ref());
        let fitted = adapted.filter(|_| self.state == UserState::Tracking).or(common);
        let report = v1::UserReport {
            user: self.listener.user,
            state: self.state.into(),
            scheme: self.reporting.name.to_string(),
            estimate: latest.map(UserCsi::message),
            common_slots: (job.collected.common_slots() + job.reported_slots) as u32,
            adapted_slots: adapted.map_or(0, |segment| segment.slots() as u32),
            feedback_bits: job.payload_bits,
            report_bits: job.report_bits,
            control_bits: job.control_bits,
            report_lost: job.is_lost,
            subband_subcarriers: self.reporting.settings.subband_subcarriers as u32,
            max_rank: self.reporting.terms.max_rank as u32,
            noise_power: latest.map_or(0.0, |csi| csi.noise_power),
            feedback_noise_power: fitted.map_or(0.0, |segment| segment.added_noise),
            data: job.data,
            trouble: if self.pilot_state.is_backed_off() { "backed-off" } else { "" }.to_owned(),
            ..Default::default()
        };
        if self.state == UserState::Acquisition {
            self.state = UserState::Tracking;
        }
        report
    }
}

impl UserCsi {
    /// Without its channels.
    fn message(&self) -> v1::Estimate {
        v1::Estimate {
            subcarriers: self.channels[0].subcarriers() as u32,
            antennas: self.channels[0].columns() as u32,
            predicted_nmse_db: decibels(self.predicted_nmse),
            reliable: self.is_reliable,
            estimator: self
                .maker
                .as_ref()
                .map_or(v1::Estimator::Unspecified, |(kind, _)| (*kind).into())
                .into(),
            maker: self.maker.as_ref().map(|(_, name)| name.to_string()).unwrap_or_default(),
            support: self.support.iter().map(|&beam| beam as u32).collect(),
            subband: self.subband.unwrap_or(0) as u32,
            parts: if self.channels.len() > 1 { self.channels.len() as u32 } else { 0 },
            combined: self.is_combined,
            ..Default::default()
        }
    }
}

impl BlockOutcome {
    /// The most that one user's channel, prediction and beam take.
    fn channel_bytes(&self) -> usize {
        let bytes = |grids: &BTreeMap<u32, Arc<Channel>>| {
            grids.values().map(|grid| grid.subcarriers() * grid.columns() * SAMPLE_BYTES).max().unwrap_or(0)
        };
        bytes(&self.channels) + bytes(&self.predictions) + bytes(&self.beams)
    }

    /// About the memory that it holds.
    pub(crate) fn bytes(&self) -> usize {
        self.channels.len() * self.channel_bytes() + 512 * (1 + self.report.users.len())
    }

    /// What a watcher that makes this request needs of it.
    pub(crate) fn trimmed(&self, request: &v1::WatchBlocksRequest) -> Self {
        let wanted = |user: u32| request.users.is_empty() || request.users.binary_search(&user).is_ok();
        let with_channels = match request.channels() {
            ChannelSelection::All => true,
            ChannelSelection::Sampled => self.report.sampled,
            ChannelSelection::None => false,
        };
        let mut report = self.report.clone();
        report.users.retain(|entry| wanted(entry.user));
        let select = |grids: &BTreeMap<u32, Arc<Channel>>, asked: bool| {
            let grids = grids.iter().filter(|(user, _)| asked && wanted(**user));
            grids.map(|(&user, grid)| (user, grid.clone())).collect()
        };
        let [predictions, beams] =
            [&self.predictions, &self.beams].map(|grids| select(grids, with_channels && request.downlink));
        Self { report, channels: select(&self.channels, with_channels), predictions, beams, with_channels }
    }

    /// The report with its channels, in parts that each fit a message.
    pub fn into_parts(mut self) -> impl ExactSizeIterator<Item = v1::BlockReport> + Send {
        let realtime = self.report.layout.as_ref().is_some_and(|layout| layout.realtime);
        let part_bytes = if realtime { REALTIME_PART_BYTES } else { PART_BYTES };
        let layout = self.report.layout.as_ref().filter(|_| self.with_channels);
        let truth_bytes =
            layout.map_or(0, |layout| layout.subcarriers * layout.antennas) as usize * SAMPLE_BYTES;
        let per_part =
            part_bytes.checked_div(self.channel_bytes().max(truth_bytes)).unwrap_or(usize::MAX).max(1);
        let mut users = std::mem::take(&mut self.report.users).into_iter();
        let parts = users.len().div_ceil(per_part).max(1);
        (0..parts).map(move |part| {
            let mut users: Vec<v1::UserReport> = users.by_ref().take(per_part).collect();
            for entry in &mut users {
                if let (Some(estimate), Some(channel)) =
                    (&mut entry.estimate, self.channels.remove(&entry.user))
                {
                    estimate.channel = samples::pack_grid(&channel);
                }
                if let (Some(prediction), Some(channel)) =
                    (&mut entry.prediction, self.predictions.remove(&entry.user))
                {
                    prediction.channel = samples::pack_grid(&channel);
                }
                if let Some(beam) = self.beams.remove(&entry.user) {
                    entry.beam = samples::pack_grid(&beam);
                }
            }
            v1::BlockReport { users, more: part + 1 < parts, ..self.report.clone() }
        })
    }
}

//! Compares estimates with the truth.

use std::collections::BTreeMap;

use csiloop_feedback::Dominant;
use csiloop_phy::Channel;
use csiloop_proto::v1::{self, UserState};
use csiloop_proto::{Malformed, decibels};

use crate::rates::Rates;
use crate::{Pair, Row};

/// A block, scored.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ScoredBlock {
    /// The base station's report, without its users.
    pub report: v1::BlockReport,
    /// One per attached user.
    pub rows: Vec<Row>,
    /// By user number, where the report had channels.
    pub pairs: BTreeMap<u32, Pair>,
}

/// Scores one cell's blocks, in their order.
#[derive(Debug, Default)]
pub struct Scorer {
    block: ScoredBlock,
    /// The block's users of whom no report has arrived.
    unheard: BTreeMap<u32, Pair>,
    rates: Rates,
}

impl Scorer {
    /// The truth that [`Self::add`] needs for this part of a report, if any.
    pub fn request_for(part: &v1::BlockReport) -> Option<v1::GetTruthRequest> {
        let has_channel = |user: &v1::UserReport| {
            user.estimate.as_ref().is_some_and(|estimate| !estimate.channel.is_empty())
        };
        let users = part.users.iter().filter(|user| has_channel(user) || is_unheard(part, user));
        let users: Vec<u32> = users.map(|user| user.user).collect();
        (!users.is_empty()).then_some(v1::GetTruthRequest { block: part.block, users })
    }

    /// Takes one part of a block's report, and returns the block after its last.
    pub fn add(
        &mut self,
        mut part: v1::BlockReport,
        truth: v1::Truth,
    ) -> Result<Option<ScoredBlock>, Malformed> {
        let mut truths: BTreeMap<u32, v1::UserTruth> =
            truth.users.into_iter().map(|truth| (truth.user, truth)).collect();
        for user in std::mem::take(&mut part.users) {
            let mut row = unscored_row(&part, &user);
            match (&user.estimate, truths.remove(&user.user)) {
                (Some(estimate), Some(setting)) => {
                    let pair = Pair::new(&part, &user, estimate, setting)?;
                    score(&mut row, &part, &user, estimate, &pair);
                    self.block.pairs.insert(user.user, pair);
                }
                (None, Some(setting)) => {
                    drop(self.unheard.insert(user.user, Pair::unheard(&part, &user, setting)?))
                }
                (_, None) => {}
            }
            self.block.rows.push(row);
        }
        if part.more {
            return Ok(None);
        }
        let mut block = ScoredBlock { report: part, ..std::mem::take(&mut self.block) };
        self.rates.score(&mut block, &std::mem::take(&mut self.unheard))?;
        Ok(Some(block))
    }
}

/// Whether the cell has no CSI of a user that it could serve with perfect CSI.
fn is_unheard(block: &v1::BlockReport, user: &v1::UserReport) -> bool {
    let is_in_cell = user.state() == UserState::Waiting && !user.scheme.is_empty();
    is_in_cell
        && user.estimate.is_none()
        && block.sampled
        && block.downlink.as_ref().is_some_and(|own| own.streams > 0)
}

/// Whether the estimate is of this block's pilots. An older one has a forecast for another time than the truth's.
fn is_fresh(user: &v1::UserReport) -> bool {
    user.common_slots + user.adapted_slots > 0
}

/// An estimator that makes no forecast gives a predicted NMSE of 0.
fn forecast(estimate: &v1::Estimate) -> Option<f64> {
    Some(estimate.predicted_nmse_db).filter(|&db| db > decibels(0.0))
}

/// What the data was precoded with.
fn applied<'a>(block: &v1::BlockReport, user: &'a v1::UserReport) -> Option<&'a v1::Estimate> {
    let is_delayed = block.layout.as_ref().is_some_and(|layout| layout.feedback_delay_seconds > 0.0);
    user.prediction.as_ref().or(user.estimate.as_ref().filter(|_| !is_delayed))
}

/// What the base station's report alone tells.
fn unscored_row(block: &v1::BlockReport, user: &v1::UserReport) -> Row {
    let (estimate, delivery) = (user.estimate.as_ref(), user.delivery.as_ref());
    let grant = delivery.and_then(|delivery| delivery.grant.as_ref());
    let files = delivery.filter(|_| block.mac.as_ref().is_some_and(|mac| mac.files_per_second.is_some()));
    let finished =
        files.map(|files| Vec::from_iter(files.finished_file_blocks.iter().map(u64::to_string)).join(" "));
    Row {
        block: block.block,
        user: user.user,
        name: user.name.clone(),
        state: user.state().name().to_owned(),
        estimator: estimate.and_then(v1::Estimate::maker_name).map(str::to_owned),
        reliable: estimate.map(|estimate| estimate.reliable),
        predicted_nmse_db: estimate.filter(|_| is_fresh(user)).and_then(forecast),
        predicted_applied_nmse_db: applied(block, user).and_then(forecast),
        scheme: Some(user.scheme.clone()).filter(|scheme| !scheme.is_empty()),
        control_bits: (!user.scheme.is_empty()).then_some(user.control_bits),
        lost_reports: user.report_lost.into(),
        sparsity: estimate.map(|estimate| estimate.support.len()).filter(|&beams| beams > 0),
        user_slots: user.common_slots + user.adapted_slots,
        feedback_bits: user.feedback_bits,
        report_bits: Some(user.report_bits).filter(|&bits| bits >= user.feedback_bits),
        bits: user.data.map(|data| data.bits),
        bit_errors: user.data.map(|data| data.bit_errors),
        measured_sinr_db: user.data.map(|data| -decibels(data.error_power)),
        pilot_slots: block.acquisition_slots + block.tracking_slots,
        acquisition_slots: block.acquisition_slots,
        late: block.late,
        elapsed_seconds: block.elapsed_seconds,
        skipped_before: block.skipped,
        trouble: Some(user.trouble.clone()).filter(|trouble| !trouble.is_empty()),
        simd: Some(block.simd.clone()).filter(|simd| !simd.is_empty()),
        rank: user.stream.map(|_| user.rank.max(1)),
        precoded: block.precoded_streams > 0,
        warm_up: block.warm_up,
        mcs: grant.map(|grant| grant.mcs),
        transport_block_bits: grant.map(|grant| grant.bits),
        harq_process: grant.map(|grant| grant.process),
        transmission: grant.map(|grant| grant.transmission),
        ack: delivery.and_then(|delivery| delivery.ack),
        delivered_bits: (block.mac.as_ref().is_some_and(|mac| mac.link_adaptation))
            .then(|| delivery.map_or(0, |delivery| delivery.delivered_bits)),
        arrived_files: files.map(|files| files.arrived_files),
        dropped_files: files.map(|files| files.dropped_files),
        finished_file_blocks: finished.filter(|text| !text.is_empty()),
        backlog_bits: files.map(|files| files.backlog_bits),
        ..Row::default()
    }
}

fn score(
    row: &mut Row,
    block: &v1::BlockReport,
    user: &v1::UserReport,
    estimate: &v1::Estimate,
    pair: &Pair,
) {
    let nmse = pair.estimate.nmse(&pair.truth);
    row.outage = Some(nmse.is_none());
    if nmse.is_none() {
        return;
    }
    score_directions(row, block, user, estimate, pair);
    row.sgcs = (!estimate.combined).then(|| pair.estimate.squared_cosine(&pair.truth).min(1.0));
    row.snr_db = Some(pair.setting.snr_db - pair.setting.blockage_db);
    // Neither directions nor unknown combinations have an error that an NMSE could measure.
    let has_nmse = |csi: &v1::Estimate| csi.subband == 0 && !csi.combined;
    let expected = pair.prediction().filter(|_| applied(block, user).is_some_and(has_nmse));
    let applied =
        expected.and_then(|expected| if pair.is_current() { nmse } else { expected.nmse(pair.data_truth()) });
    row.applied_nmse_db = applied.map(decibels);
    if !has_nmse(estimate) || !is_fresh(user) {
        return;
    }
    (row.nmse, row.nmse_db) = (nmse, nmse.map(decibels));
    if pair.setting.support.is_empty() {
        return;
    }
    // Under `auto`, a user given to the other estimator has not had its support found either.
    row.support_correct = Some(estimate.support == pair.setting.support);

    let (sparsity, antennas) = (pair.setting.support.len() as f64, f64::from(estimate.antennas));
    let noise_gain = if user.state() == UserState::Tracking && user.adapted_slots > 0 {
        Some(sparsity / (f64::from(user.adapted_slots) * block.adapted_beam_power))
    } else {
        // The mean trace of an inverse Wishart matrix or, for orthogonal slots, of a Jacobi one.
        let (slots, orthogonal) = (f64::from(user.common_slots), block.orthogonal_pilots);
        let holds = slots > sparsity && !(orthogonal && slots > antennas);
        holds
            .then(|| sparsity / (slots - sparsity) * if orthogonal { 1.0 - sparsity / antennas } else { 1.0 })
    };
    let noise = pair.setting.noise_power + user.feedback_noise_power;
    row.bound_nmse =
        noise_gain.map(|gain| noise * gain * pair.truth.subcarriers() as f64 / pair.truth.energy());
}

/// Fills in 3GPP's SGCS: of the last report at the block's pilots, and of what the data was precoded with.
fn score_directions(
    row: &mut Row,
    block: &v1::BlockReport,
    user: &v1::UserReport,
    estimate: &v1::Estimate,
    pair: &Pair,
) {
    let subband =
        if user.subband_subcarriers > 0 { user.subband_subcarriers } else { block.subband_subcarriers }
            as usize;
    let applied = applied(block, user).zip(pair.prediction());
    let rank = applied.map_or(1, |(csi, _)| (csi.parts as usize).min(pair.max_rank).clamp(1, 2));
    let sgcs = |(csi, channel): (&v1::Estimate, &Channel), truth: &Dominant, rank: usize| {
        let channels = pair.antennas(channel);
        let channels = &channels[..(csi.parts as usize).clamp(1, channels.len())];
        // Directions are layers already.
        let together = (csi.subband == 0).then(|| Dominant::of(channels, subband, rank));
        let of_layer = |layer: usize| match &together {
            Some(together) => together.sgcs(layer, truth, layer),
            None => Dominant::of(channels.get(layer..=layer).filter(|_| layer < rank)?, subband, 1)
                .sgcs(0, truth, layer),
        };
        [of_layer(0), of_layer(1)]
    };
    let truth = Dominant::of(&pair.antennas(pair.data_truth()), subband, rank);
    [row.applied_sgcs, row.applied_sgcs_second_layer] =
        applied.map_or([None; 2], |applied| sgcs(applied, &truth, rank));
    let at_pilots = pair.has_later_data().then(|| Dominant::of(&pair.antennas(&pair.truth), subband, 1));
    row.subband_sgcs = match pair.is_current() {
        true => row.applied_sgcs,
        false => sgcs((estimate, &pair.estimate), at_pilots.as_ref().unwrap_or(&truth), 1)[0],
    };
}

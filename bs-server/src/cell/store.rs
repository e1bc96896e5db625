//! One user's reports on their way, and the channel that the base station expects the data to meet.

use std::collections::VecDeque;
use std::sync::Arc;

use csiloop_phy::prediction::Predictor;
use csiloop_proto::v1;
use csiloop_scenarios::CellSettings;

use super::csi::{UserCsi, overall_nmse};

/// When data is sent, relative to the pilots that it may use.
#[derive(Clone, Copy, Debug)]
pub(super) struct Timing {
    block_seconds: f64,
    /// Whole blocks that a report takes to arrive.
    delay_blocks: u64,
    /// From a block's pilots to its data, as a share of the block.
    data_offset: f64,
    /// Whether data is ever precoded from pilots of an earlier time.
    pub has_ageing: bool,
}

impl Timing {
    /// For a user with these settings.
    pub fn new(layout: &v1::CellLayout, settings: &CellSettings) -> Self {
        let (delay_blocks, data_offset) = layout.delay_blocks();
        let has_gaps = settings.report_period > 1 || settings.report_loss > 0.0;
        let has_ageing = delay_blocks > 0 || data_offset > 0.0 || has_gaps;
        Self { block_seconds: layout.block_seconds, delay_blocks, data_offset, has_ageing }
    }
}

pub(super) struct Store {
    /// From the latest pilots, whether or not its report has arrived.
    pub latest: Option<UserCsi>,
    /// For this block's data.
    pub expected: Option<UserCsi>,
    /// Reports on their way, with their blocks.
    in_flight: VecDeque<(u64, UserCsi)>,
    arrived: Option<(u64, UserCsi)>,
    /// The last block that was predicted for.
    predicted: Option<u64>,
    /// One for each channel that there can be.
    predictors: Vec<Box<dyn Predictor>>,
}

impl Store {
    pub fn new(predictors: Vec<Box<dyn Predictor>>) -> Self {
        Self {
            latest: None,
            expected: None,
            in_flight: VecDeque::new(),
            arrived: None,
            predicted: None,
            predictors,
        }
    }

    /// Takes over the CSI that has arrived under another scheme. The predictors are not shown it.
    pub fn inherit(&mut self, other: Self) {
        (self.latest, self.arrived) = (other.latest, other.arrived);
    }

    pub fn add(&mut self, block: u64, csi: UserCsi) {
        self.in_flight.push_back((block, csi.clone()));
        self.latest = Some(csi);
    }

    /// Takes in the reports that have arrived by `block`, and predicts for its data, unless that is done.
    pub fn predict(&mut self, user: u32, block: u64, timing: Timing) {
        if self.predicted.replace(block) == Some(block) {
            return;
        }
        self.predictors.iter_mut().for_each(|predictor| predictor.begin_block(user, block));
        let is_a_series = |csi: &UserCsi| timing.has_ageing && csi.is_predictable();
        while let Some((sent, csi)) =
            self.in_flight.pop_front_if(|(sent, _)| *sent + timing.delay_blocks <= block)
        {
            if is_a_series(&csi) {
                for (predictor, channel) in self.predictors.iter_mut().zip(&csi.channels) {
                    predictor.observe(sent as f64 * timing.block_seconds, channel, csi.predicted_nmse);
                }
            }
            self.arrived = Some((sent, csi));
        }
        self.expected = self.arrived.as_ref().map(|(sent, csi)| {
            let is_older = is_a_series(csi) && (*sent < block || timing.data_offset > 0.0);
            let seconds = (block as f64 + timing.data_offset) * timing.block_seconds;
            let predictors = self.predictors[..csi.channels.len()].iter();
            let predict =
                || predictors.map(|predictor| predictor.predict(seconds)).collect::<Option<Vec<_>>>();
            let Some(predictions) = is_older.then(predict).flatten() else { return csi.clone() };
            let each: Vec<_> = predictions.iter().map(|own| (&own.channel, own.predicted_nmse)).collect();
            let predicted_nmse = overall_nmse(&each);
            let channels = predictions.into_iter().map(|prediction| Arc::new(prediction.channel)).collect();
            UserCsi { channels, predicted_nmse, ..csi.clone() }
        });
    }
}

//! What the base station had of one user in one block, beside the truth.

use std::borrow::Cow;

use csiloop_phy::downlink::whiten;
use csiloop_phy::{Channel, Samples};
use csiloop_proto::{Malformed, require, samples, v1};

/// A user's channel, twice. Those of several UE antennas are [stacked](Channel::stack). Where the UE
/// reported combinations of its antennas, the estimate has these first, and then zeros.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pair {
    /// The base station's.
    pub estimate: Channel,
    /// The emulator's.
    pub truth: Channel,
    /// The rest of what the emulator knows.
    pub setting: v1::UserTruth,
    /// The most layers that the user may get.
    pub(crate) max_rank: usize,
    subcarriers: usize,
    prediction: Option<Channel>,
    /// Whether data is precoded from older pilots, so that without a prediction nothing was known.
    is_delayed: bool,
    later_truth: Option<Channel>,
    precoder: Option<Channel>,
    /// What each UE antenna receives of other sectors' layers during the data. Empty if nothing.
    interference: Vec<Samples>,
}

impl Pair {
    /// What the base station expected the block's data to meet. `None` until a report has arrived.
    pub fn prediction(&self) -> Option<&Channel> {
        self.prediction.as_ref().or((!self.is_delayed).then_some(&self.estimate))
    }

    /// What the data met.
    pub fn data_truth(&self) -> &Channel {
        self.later_truth.as_ref().unwrap_or(&self.truth)
    }

    /// The beams of its layers on the data subcarriers, stacked, if it was scheduled in a sampled block.
    pub fn precoder(&self) -> Option<&Channel> {
        self.precoder.as_ref()
    }

    /// Whether the data met another channel than the pilots.
    pub(crate) fn has_later_data(&self) -> bool {
        self.later_truth.is_some()
    }

    /// Whether the data was precoded with the estimate itself.
    pub(crate) fn is_current(&self) -> bool {
        self.prediction.is_none() && !self.is_delayed
    }

    /// One of its channels, by UE antenna.
    pub(crate) fn antennas<'a>(&self, channel: &'a Channel) -> Cow<'a, [Channel]> {
        channel.unstack(self.subcarriers)
    }

    /// What the data met at each UE antenna on these subcarriers, and the power of the white noise beside it. Where
    /// other sectors interfere, the antennas are mixed so that their interference is part of that noise.
    pub(crate) fn whitened_data_truth(&self, subcarriers: &[usize]) -> (Vec<Channel>, f64) {
        let antennas = self.antennas(self.data_truth());
        let mut antennas: Vec<_> = antennas.iter().map(|own| own.select_subcarriers(subcarriers)).collect();
        if self.interference.is_empty() {
            return (antennas, self.setting.noise_power);
        }
        let interference: Vec<_> =
            self.interference.iter().map(|own| own.select_subcarriers(subcarriers)).collect();
        whiten(&mut antennas, &interference, self.setting.noise_power);
        (antennas, 1.0)
    }

    /// The truth of a user of whom the base station has nothing, beside an estimate of zeros.
    pub(crate) fn unheard(
        part: &v1::BlockReport,
        user: &v1::UserReport,
        setting: v1::UserTruth,
    ) -> Result<Self, Malformed> {
        let (subcarriers, antennas) =
            part.layout.as_ref().map_or((0, 0), |own| (own.subcarriers, own.antennas));
        let ue_antennas = part.layout.as_ref().map_or(1, v1::CellLayout::ue_antennas);
        let channel = vec![0; setting.channel.len() / ue_antennas].into();
        Self::new(part, user, &v1::Estimate { subcarriers, antennas, channel, ..Default::default() }, setting)
    }

    pub(crate) fn new(
        part: &v1::BlockReport,
        user: &v1::UserReport,
        estimate: &v1::Estimate,
        mut setting: v1::UserTruth,
    ) -> Result<Self, Malformed> {
        let (subcarriers, antennas) = (estimate.subcarriers as usize, estimate.antennas as usize);
        let ue_antennas = part.layout.as_ref().map_or(1, v1::CellLayout::ue_antennas);
        csiloop_proto::limits::check_ue_antennas(ue_antennas, subcarriers, antennas)?;
        let filled = |message: &v1::Estimate| {
            let (channel, all) = (message.unpack()?, ue_antennas * subcarriers);
            let fits = channel.subcarriers() <= all && channel.columns() == antennas;
            require!(fits, "an estimate or a prediction does not have the cell's sizes");
            if channel.subcarriers() == all {
                return Ok(channel);
            }
            let mut values = channel.to_row_major();
            values.resize(all * antennas, 0.0.into());
            Ok::<_, Malformed>(Channel::from_row_major(all, antennas, &values))
        };
        let if_there = |what, bytes: &[u8], subcarriers| {
            (!bytes.is_empty()).then(|| samples::unpack_grid(what, bytes, subcarriers, antennas)).transpose()
        };
        let data_subcarriers = part.downlink.as_ref().map_or(0, |downlink| downlink.subcarriers.len());
        let (truth, later) =
            (std::mem::take(&mut setting.channel), std::mem::take(&mut setting.data_channel));
        let interference =
            samples::unpack_grids("the interference", &setting.interference, subcarriers, ue_antennas)?;
        require!(
            [0, ue_antennas].contains(&interference.len()),
            "the interference is not that of {ue_antennas} UE antennas"
        );
        let prediction = user.prediction.as_ref().filter(|prediction| !prediction.channel.is_empty());
        Ok(Self {
            estimate: filled(estimate)?,
            truth: samples::unpack_grid("the truth", &truth, ue_antennas * subcarriers, antennas)?,
            later_truth: if_there("the truth", &later, ue_antennas * subcarriers)?,
            prediction: prediction.map(filled).transpose()?,
            precoder: if_there("a beam", &user.beam, user.rank.max(1) as usize * data_subcarriers)?,
            is_delayed: part.layout.as_ref().is_some_and(|layout| layout.feedback_delay_seconds > 0.0),
            max_rank: match user.max_rank {
                0 => part.downlink.as_ref().map_or(1, |downlink| downlink.max_rank.max(1)),
                own => own,
            } as usize,
            interference,
            subcarriers,
            setting,
        })
    }
}

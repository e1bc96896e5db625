//! One user's channel at one time, as far as the base station knows it.

use std::sync::Arc;

use csiloop_csi::Estimation;
use csiloop_feedback::Csi;
use csiloop_phy::downlink::{Candidate, layers};
use csiloop_phy::{Channel, Estimate, Estimator};
use csiloop_proto::{Malformed, require};

use super::reporting::Reporting;

/// As for an estimator: at -5 dB a channel still points a beam well.
const RELIABLE_NMSE: f64 = 0.316;
/// Directions are as coarse as their codebook makes them, which is no fault. Below an SGCS of 0.2, one is.
const RELIABLE_MISS: f64 = 0.8;
/// Products of channels with this energy still fit `f32`.
const LARGEST_ENERGY: f64 = 1e30;

/// A user's CSI, with all that the scheduler and a watcher need of it.
#[derive(Clone, Debug)]
pub(super) struct UserCsi {
    /// For each of the UE's antennas, or for the combinations of them that it reported.
    pub channels: Vec<Arc<Channel>>,
    /// Whether the UE has combined its antennas.
    pub is_combined: bool,
    /// Set for directions, which hold up to a factor on each run of this many subcarriers.
    pub subband: Option<usize>,
    /// Of all the channels together.
    pub predicted_nmse: f64,
    pub noise_power: f64,
    pub is_reliable: bool,
    /// Whether the user may be scheduled with it.
    pub is_servable: bool,
    /// What made it, and that one's name. `None` if the feedback held only noise.
    pub maker: Option<(Estimator, Arc<str>)>,
    /// The beams that the estimator found, if it looks for beams.
    pub support: Vec<usize>,
}

/// The NMSE of channels together, from their own.
pub(super) fn overall_nmse(channels: &[(&Channel, f64)]) -> f64 {
    if let [(_, nmse)] = channels {
        return *nmse;
    }
    let weighted = channels.iter().map(|(channel, nmse)| (channel.energy(), nmse));
    let (energy, error) = weighted.fold((0.0, 0.0), |sums, (own, nmse)| (sums.0 + own, sums.1 + own * nmse));
    if energy > 0.0 { error / energy } else { 1.0 }
}

impl UserCsi {
    /// From an estimate for each of the UE's antennas. `None` without any.
    pub fn estimated(estimates: Vec<Estimate>, estimation: &Estimation, noise_power: f64) -> Option<Self> {
        let each: Vec<_> = estimates.iter().map(|own| (&own.channel, own.predicted_nmse)).collect();
        let heard = estimates.iter().find(|estimate| estimate.estimator.is_some()).or(estimates.first())?;
        Some(Self {
            is_combined: false,
            subband: None,
            predicted_nmse: overall_nmse(&each),
            noise_power,
            is_reliable: heard.reliable,
            is_servable: heard.reliable,
            maker: heard.estimator.map(|kind| (kind, estimation.maker(heard).into())),
            support: heard.support.clone(),
            channels: estimates.into_iter().map(|estimate| Arc::new(estimate.channel)).collect(),
        })
    }

    /// No further slots can mend a report, so even a coarse one is served.
    pub fn reported(csi: Csi, reporting: &Reporting) -> Result<Self, Malformed> {
        let (scheme, terms) = (&reporting.name, &reporting.terms);
        let least = if csi.is_combined { 1 } else { terms.ue_antennas };
        assert!(
            (least..=terms.ue_antennas).contains(&csi.channels.len()),
            "`{scheme}` gave {} channels for a UE with {} antennas",
            csi.channels.len(),
            terms.ue_antennas
        );
        for channel in &csi.channels {
            assert_eq!(
                (channel.subcarriers(), channel.columns()),
                (terms.subcarriers, terms.array.antennas()),
                "the subcarriers and antennas of a channel from `{scheme}`"
            );
        }
        let energy: f64 = csi.channels.iter().map(Channel::energy).sum();
        let are_finite =
            energy <= LARGEST_ENERGY && csi.predicted_nmse.is_finite() && csi.noise_power.is_finite();
        require!(are_finite, "the report decodes to numbers that are too large to compute with");
        let (is_heard, subband) = (energy > 0.0, csi.subband.filter(|&subband| subband > 0));
        Ok(Self {
            is_combined: csi.is_combined && terms.ue_antennas > 1,
            subband,
            predicted_nmse: csi.predicted_nmse,
            noise_power: csi.noise_power,
            is_reliable: is_heard && csi.predicted_nmse <= subband.map_or(RELIABLE_NMSE, |_| RELIABLE_MISS),
            is_servable: is_heard && csi.predicted_nmse < 1.0,
            maker: is_heard.then(|| (Estimator::Other, scheme.clone())),
            support: Vec::new(),
            channels: csi.channels.into_iter().map(Arc::new).collect(),
        })
    }

    /// Directions have no phase from one report to the next, and zeros say nothing of a channel.
    pub fn is_predictable(&self) -> bool {
        self.subband.is_none() && self.maker.is_some()
    }

    /// The channels as one.
    pub fn stacked(&self) -> Arc<Channel> {
        match &self.channels[..] {
            [only] => only.clone(),
            several => Arc::new(Channel::stack(several.iter().map(Arc::as_ref))),
        }
    }

    /// What could be served on these subcarriers, the strongest first.
    pub fn layers(&self, subcarriers: &[usize], rank: usize) -> Vec<Candidate> {
        let (noise_power, predicted_nmse) = (self.noise_power, self.predicted_nmse);
        let channels = self.channels.iter().map(|channel| channel.select_subcarriers(subcarriers));
        match self.subband {
            // Directions are layers already.
            Some(_) => channels
                .take(rank)
                .map(|channel| Candidate { channel, noise_power, predicted_nmse })
                .collect(),
            None => layers(channels.collect(), noise_power, predicted_nmse, rank),
        }
    }
}

//! The SINR that the base station expects, from its CSI and its own beams.
//!
//! The true channel is taken to be the CSI plus an error that is independent of it. That holds for an MMSE
//! estimate, and for a codebook's direction, whose CQI tells the gain along it.

use csiloop_phy::downlink::{Candidate, Precoder};

/// Even a channel that is all error tells the user's directions, and is worth this share of its energy.
const LEAST_KNOWN_SHARE: f64 = 0.1;
/// A spare antenna of a UE is worth as much as so many interfering layers. It is a rough fit on CDL channels.
const LAYERS_PER_SPARE_ANTENNA: usize = 2;

/// The mean energy of a layer's channel on one subcarrier.
pub(crate) fn energy(layer: &Candidate) -> f64 {
    layer.channel.energy() / layer.channel.subcarriers() as f64
}

pub(crate) fn known_share(layer: &Candidate) -> f64 {
    (1.0 - layer.predicted_nmse).max(LEAST_KNOWN_SHARE)
}

/// What a layer would hear through the error of its CSI if other users had all the power, relative to its
/// [`energy`].
pub(crate) fn leakage(layer: &Candidate) -> f64 {
    layer.predicted_nmse.max(0.0) / known_share(layer)
}

/// The share of that [`leakage`] which reaches a user with `rank` of the `layers`. Its receiver separates its own
/// layers, and its spare antennas reject some of the others.
#[inline(always)]
pub(crate) fn leaking_share(rank: usize, layers: usize, ue_antennas: usize) -> f32 {
    let (others, spare) = (layers - rank, ue_antennas.saturating_sub(rank));
    (others * others) as f32 / ((others + LAYERS_PER_SPARE_ANTENNA * spare).max(1) * layers) as f32
}

/// The linear SINRs of one user's `streams`, on each subcarrier in turn.
pub(crate) fn sinrs(
    precoder: &Precoder,
    layers: &[Candidate],
    streams: &[usize],
    ue_antennas: usize,
) -> Vec<f64> {
    let share = f64::from(leaking_share(streams.len(), layers.len(), ue_antennas));
    let of_stream = |&stream: &usize| {
        let layer = &layers[stream];
        precoder.sinr(stream, &layer.channel, layer.noise_power + share * leakage(layer) * energy(layer))
    };
    streams.iter().flat_map(of_stream).collect()
}

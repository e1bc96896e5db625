//! A user's channel in the domain where it is cheapest to apply, and the slots that it is applied to.

use std::sync::OnceLock;

use csiloop_phy::{Array, BeamChannel, Channel, Complex32, Samples};

/// What the array sends in one slot. With a single subcarrier, it is the same on all.
pub(crate) struct Sent {
    pub antennas: Channel,
    /// Made when the first sparse channel meets it.
    beams: OnceLock<BeamChannel>,
}

impl From<Channel> for Sent {
    fn from(antennas: Channel) -> Self {
        Self { antennas, beams: OnceLock::new() }
    }
}

pub(crate) enum Response {
    Antennas(Channel),
    /// Gains on a few beams, one column each.
    Beams {
        support: Vec<usize>,
        gains: BeamChannel,
    },
}

impl Response {
    pub fn into_channel(self, array: Array) -> Channel {
        match self {
            Self::Antennas(channel) => channel,
            Self::Beams { support, gains } => array.combine_beams(&support, &gains),
        }
    }

    pub fn scale(&mut self, factor: f32) {
        match self {
            Self::Antennas(channel) => channel.scale(factor),
            Self::Beams { gains, .. } => gains.scale(factor),
        }
    }

    pub fn multiply_subcarriers(&mut self, factors: &[Complex32]) {
        match self {
            Self::Antennas(channel) => channel.multiply_subcarriers(factors),
            Self::Beams { gains, .. } => gains.multiply_subcarriers(factors),
        }
    }

    pub fn select_subcarriers(&self, subcarriers: &[usize]) -> Self {
        match self {
            Self::Antennas(channel) => Self::Antennas(channel.select_subcarriers(subcarriers)),
            Self::Beams { support, gains } => {
                Self::Beams { support: support.clone(), gains: gains.select_subcarriers(subcarriers) }
            }
        }
    }

    /// What arrives of `slots`, without noise.
    pub fn receive(&self, array: Array, slots: &[Sent]) -> Samples {
        match self {
            Self::Beams { support, gains } => {
                let lit =
                    slots.iter().map(|slot| slot.beams.get_or_init(|| array.illumination(&slot.antennas)));
                gains.receive_on(support, &lit.collect::<Vec<_>>())
            }
            Self::Antennas(channel) if slots[0].antennas.subcarriers() == 1 => {
                let weight = |antenna| slots.iter().map(move |slot| slot.antennas.get(0, antenna));
                channel.receive_flat(&(0..array.antennas()).flat_map(weight).collect::<Vec<Complex32>>())
            }
            Self::Antennas(channel) => {
                channel.receive_each(&slots.iter().map(|slot| &slot.antennas).collect::<Vec<_>>())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use csiloop_phy::random::Stream;

    use super::*;

    #[test]
    fn a_sparse_channel_gives_the_same_samples_in_both_domains() {
        let (array, mut stream) = ("upa:2x6x2".parse::<Array>().unwrap(), Stream::for_trial(1, 0));
        let gains = BeamChannel::from_fn(21, 3, |_, _| stream.gaussian());
        let sparse = || Response::Beams { support: vec![1, 10, 23], gains: gains.clone() };
        let dense = Response::Antennas(sparse().into_channel(array));
        for subcarriers in [1, 21] {
            let slots = [(); 4].map(|()| Channel::from_fn(subcarriers, 24, |_, _| stream.gaussian()).into());
            assert!(sparse().receive(array, &slots).nmse(&dense.receive(array, &slots)).unwrap() < 1e-12);
        }
    }
}

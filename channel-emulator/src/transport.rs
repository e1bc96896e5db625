//! What a transport block meets on air: the SINRs of its layers behind the UE's MMSE-IRC receiver.

use csiloop_phy::downlink::{Precoder, whiten};
use csiloop_phy::random::{Purpose, Stream};
use csiloop_phy::{Array, Channel};
use csiloop_proto::{Malformed, limits, require, samples, v1};

use crate::link::Link;

/// The beams of one block, on its data subcarriers.
pub(crate) struct Beams<'a> {
    precoder: Precoder,
    subcarriers: &'a [usize],
    array: Array,
}

impl<'a> Beams<'a> {
    pub fn new(message: &v1::DataBurst, subcarriers: &'a [usize], array: Array) -> Result<Self, Malformed> {
        let beams: Vec<Channel> =
            samples::unpack_grids("a beam", &message.beams, subcarriers.len(), array.antennas())?;
        require!(beams.len() <= limits::SLOTS, "{} beams: send at most {}", beams.len(), limits::SLOTS);
        let fits = |grant: &v1::Grant| {
            grant.streams.len() <= 2 && grant.streams.iter().all(|&own| (own as usize) < beams.len())
        };
        require!(
            message.streams.iter().all(|stream| stream.grant.as_ref().is_some_and(fits)),
            "each user needs a grant with at most 2 of the {} beams",
            beams.len()
        );
        Ok(Self { precoder: Precoder::from_beams(beams), subcarriers, array })
    }

    pub fn reception(&self, link: &Link, grant: v1::Grant, seed: u64) -> v1::DataReception {
        let (block, interference) = (link.time.0, link.interference());
        let of_antenna = link.responses.iter().map(|response| response.select_subcarriers(self.subcarriers));
        let mut antennas = Vec::from_iter(of_antenna.map(|response| response.into_channel(self.array)));
        let mut noise_power = interference.noise_power;
        if !interference.layers.is_empty() {
            let layers = Vec::from_iter(
                interference.layers.iter().map(|own| own.select_subcarriers(self.subcarriers)),
            );
            whiten(&mut antennas, &layers, std::mem::replace(&mut noise_power, 1.0));
        }
        let streams = Vec::from_iter(grant.streams.iter().map(|&stream| stream as usize));
        let sinrs = self.precoder.combined_sinr(&streams, &antennas, noise_power);
        v1::DataReception {
            block,
            grant: Some(grant),
            sinrs: sinrs.into_iter().flatten().map(|sinr| sinr.min(f32::MAX.into()) as f32).collect(),
            draw: Stream::new(seed, Purpose::BlockErrors, link.truth.user, block, 0).uniform(),
            ..Default::default()
        }
    }
}

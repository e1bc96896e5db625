//! The slots that the pilots leave: scheduling, precoding and payload.

use csiloop_phy::downlink::{Candidate, Payload, Precoder, Precoding, data_subcarriers};
use csiloop_phy::random::{Purpose, Stream};
use csiloop_proto::samples;
use csiloop_proto::v1::{self, transmission};

use super::Cell;

impl Cell {
    fn data_subcarriers(&self) -> Vec<usize> {
        data_subcarriers(self.layout.subcarriers as usize, self.shared.settings.data_subcarriers)
    }

    pub(super) fn downlink_settings(&self) -> v1::DownlinkSettings {
        v1::DownlinkSettings {
            streams: self.shared.settings.streams as u32,
            regularised: self.shared.settings.precoding == Precoding::Regularised,
            subcarriers: self.data_subcarriers().into_iter().map(|subcarrier| subcarrier as u32).collect(),
        }
    }

    pub(super) fn send_data(&mut self) -> Vec<v1::Transmission> {
        // One of the slots carries the reference symbol.
        let slots =
            (self.shared.settings.block_slots - self.pilot_slots()).min(self.shared.settings.data_slots + 1);
        if !self.is_sampled() || slots < 2 {
            return Vec::new();
        }
        let subcarriers = self.data_subcarriers();
        let candidate = |user: u32| {
            let estimate = self.users[&user].reliable_estimate().expect("only reliable users are offered");
            let channel = estimate.channel.select_subcarriers(&subcarriers);
            Candidate {
                channel,
                noise_power: self.users[&user].measured_noise(),
                predicted_nmse: estimate.predicted_nmse,
            }
        };
        let reliable: Vec<u32> = self
            .users
            .iter()
            .filter(|(_, user)| user.reliable_estimate().is_some())
            .map(|(&number, _)| number)
            .collect();
        let (chosen, candidates) = self.scheduler.choose(&reliable, self.shared.settings.streams, candidate);
        if chosen.is_empty() {
            return Vec::new();
        }
        let precoder = Precoder::new(self.shared.settings.precoding, &candidates);

        let (mut streams, mut points) = (Vec::new(), Vec::new());
        for (index, (number, candidate)) in chosen.iter().zip(&candidates).enumerate() {
            let mut stream =
                Stream::new(self.shared.settings.seed, Purpose::Payload, *number, self.shared.block, 0);
            let payload = Payload::draw(
                &mut stream,
                self.shared.settings.modulation,
                precoder.gain_profile(index, &candidate.channel),
                slots,
            );
            let user = self.users.get_mut(number).expect("chosen from these users");
            user.schedule(
                index as u32,
                ((slots - 1) * subcarriers.len()) as u64 * u64::from(payload.modulation.bits()),
            );
            points.push(payload.points());
            streams.push(v1::DataStream { listener: Some(user.listener), payload: Some(payload.into()) });
        }
        let samples = samples::pack_grids(&precoder.transmit(&points));
        let burst = v1::DataBurst {
            block: self.shared.block,
            subcarriers: self.downlink_settings().subcarriers,
            samples,
            streams,
        };
        vec![transmission::Kind::Data(burst).into()]
    }
}

//! The slots that the pilots leave: prediction, scheduling, precoding and data.

use std::collections::BTreeMap;

use csiloop_phy::downlink::{Candidate, DataSlots, Precoder, Precoding, data_subcarriers};
use csiloop_phy::random::{Purpose, Stream};
use csiloop_proto::v1::{self, transmission};
use csiloop_proto::{limits, samples};

use super::store::Timing;
use super::user::{User, for_each};
use super::{Cell, Phase};

impl Cell {
    fn data_subcarriers(&self) -> Vec<usize> {
        data_subcarriers(self.layout.subcarriers as usize, self.settings.data_subcarriers)
    }

    pub(super) fn downlink_settings(&self) -> v1::DownlinkSettings {
        v1::DownlinkSettings {
            streams: self.settings.streams as u32,
            regularised: self.settings.precoding == Precoding::Regularised,
            max_rank: self.settings.rank_limit(self.layout.ue_antennas()) as u32,
            subcarriers: self.data_subcarriers().into_iter().map(|subcarrier| subcarrier as u32).collect(),
        }
    }

    /// Does what need not wait for the answers to the last step. With a delay of a block or more, no
    /// report of this block can enter its prediction.
    pub(crate) fn work_ahead(&mut self) {
        if matches!(self.phase, Phase::Pilots) && self.layout.delay_blocks().0 > 0 {
            self.predict();
        }
    }

    fn predict(&mut self) {
        let (block, layout) = (self.block, &self.layout);
        let timing = |user: &User| Timing::new(layout, user.assignment.settings(block));
        // Without ageing there is too little work to spread.
        let stays = |user: &User| user.reporting.is_local[1] || !timing(user).has_ageing;
        for_each(self.users.values_mut(), stays, |user| {
            user.store.predict(user.listener.user, block, timing(user))
        });
    }

    /// Predicts, schedules and precodes. In a sampled block it also sends data through the beams.
    pub(super) fn send_data(&mut self) -> Vec<v1::Transmission> {
        self.predict();
        let settings = &self.settings;
        // One of the slots carries the reference symbol.
        let slots = (settings.block_slots - self.spent().total).saturating_sub(1).min(settings.data_slots);
        if slots == 0 {
            return Vec::new();
        }
        let subcarriers = self.data_subcarriers();
        let expected = |user: u32| self.users[&user].store.expected.as_ref().filter(|csi| csi.is_servable);
        let layers = |user: u32| {
            expected(user)
                .expect("only such users are offered")
                .layers(&subcarriers, self.users[&user].reporting.terms.max_rank)
        };
        let servable: Vec<(u32, f64)> =
            self.users.keys().filter_map(|&user| Some((user, expected(user)?.predicted_nmse))).collect();
        // Each layer may have a reference slot in the burst of data.
        let most_layers = (self.layout.antennas as usize).min(limits::SLOTS - settings.data_slots);
        let (chosen, layers) = self.scheduler.schedule(
            &servable,
            [settings.streams, most_layers],
            self.layout.ue_antennas(),
            layers,
        );
        let precoder = Precoder::new(settings.precoding, &layers);
        let burst = (self.is_sampled() && !chosen.is_empty())
            .then(|| self.simulate(&chosen, &layers, &precoder, slots));
        self.beams = chosen.into_iter().zip(precoder.into_beams()).collect();
        burst.map(|burst| transmission::Kind::Data(burst).into()).into_iter().collect()
    }

    /// Random symbols, sent through the beams. `chosen` has each layer's user.
    fn simulate(
        &mut self,
        chosen: &[u32],
        layers: &[Candidate],
        precoder: &Precoder,
        slots: usize,
    ) -> v1::DataBurst {
        let (settings, block, subcarriers) = (&self.settings, self.block, self.data_subcarriers());
        let mut data =
            DataSlots::new(precoder, layers, settings.modulation, slots, self.layout.ue_antennas());
        let mut by_user: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
        chosen.iter().enumerate().for_each(|(stream, &user)| by_user.entry(user).or_default().push(stream));
        let stream = |(number, streams): (u32, Vec<usize>)| {
            let user = self.users.get_mut(&number).expect("chosen from these users");
            let subband = user.store.expected.as_ref().and_then(|csi| csi.subband).unwrap_or(usize::MAX);
            let starts = (1..subcarriers.len())
                .filter(|&at| subcarriers[at] / subband != subcarriers[at - 1] / subband);
            let symbols = data.draw(
                &mut Stream::new(settings.seed, Purpose::Payload, number, block, 0),
                streams,
                starts.collect(),
            );
            user.job.data_bits_due = Some(symbols.bits());
            v1::DataStream { listener: Some(user.listener), payload: Some(symbols.into()) }
        };
        let streams = by_user.into_iter().map(stream).collect();
        let samples = samples::pack_grids(&data.transmit());
        v1::DataBurst { block, subcarriers: self.downlink_settings().subcarriers, samples, streams }
    }
}

//! The slots that the pilots leave: prediction, scheduling, precoding and data.

use std::collections::BTreeSet;

use csiloop_csi::parts;
use csiloop_mac::{Mac, Plan, data_resource_elements};
use csiloop_phy::downlink::{DataSlots, Precoding, data_subcarriers};
use csiloop_phy::random::{Purpose, Stream};
use csiloop_proto::v1::{self, transmission};
use csiloop_proto::{Malformed, limits, samples};
use csiloop_scenarios::{CellSettings, Traffic};

use super::reporting::malformed;
use super::store::Timing;
use super::user::{DataDue, User, for_each};
use super::{Cell, Phase};

pub(super) fn downlink_settings(settings: &CellSettings, layout: &v1::CellLayout) -> v1::DownlinkSettings {
    let subcarriers = data_subcarriers(layout.subcarriers as usize, settings.data_subcarriers);
    v1::DownlinkSettings {
        streams: settings.streams as u32,
        regularised: settings.precoding == Precoding::Regularised,
        max_rank: settings.rank_limit(layout.ue_antennas()) as u32,
        subcarriers: subcarriers.into_iter().map(|subcarrier| subcarrier as u32).collect(),
    }
}

pub(super) fn mac_settings(settings: &CellSettings, layout: &v1::CellLayout) -> v1::MacSettings {
    v1::MacSettings {
        scheduler: settings.scheduler.clone(),
        // Each layer may have a reference slot in the burst of data.
        max_layers: layout.antennas.min((limits::SLOTS - settings.data_slots) as u32),
        link_adaptation: settings.has_link_adaptation(),
        files_per_second: (settings.traffic == Traffic::Ftp).then_some(settings.files_per_second),
        seed: settings.seed,
        sampling_period: settings.sampling_period(None),
    }
}

pub(super) fn new_mac(settings: &CellSettings, layout: &v1::CellLayout) -> Result<Mac, Malformed> {
    let config = mac_settings(settings, layout).config(&downlink_settings(settings, layout), layout);
    Mac::new(config, parts::scheduler(&settings.scheduler).map_err(malformed)?(layout.checked_array()?))
        .map_err(malformed)
}

impl Cell {
    fn data_subcarriers(&self) -> Vec<usize> {
        data_subcarriers(self.layout.subcarriers as usize, self.settings.data_subcarriers)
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

    /// Predicts, schedules and precodes, and sends data through the beams.
    ///
    /// # Panics
    /// If the scheduler's answer cannot be followed.
    pub(super) fn send_data(&mut self) -> Vec<v1::Transmission> {
        self.predict();
        let (settings, pilot_slots, subcarriers) =
            (&self.settings, self.spent().total, self.data_subcarriers());
        let slots = match settings.has_link_adaptation() {
            true => data_resource_elements(settings.block_slots, pilot_slots),
            // One of the slots carries the reference symbol.
            false => (settings.block_slots - pilot_slots).saturating_sub(1).min(settings.data_slots),
        };
        let users = &self.users;
        let expected = |user: u32| users[&user].store.expected.as_ref().filter(|csi| csi.is_servable);
        let layers = |user: u32| {
            expected(user)
                .expect("only such users are offered")
                .layers(&subcarriers, users[&user].reporting.terms.max_rank)
        };
        let servable =
            Vec::from_iter(users.keys().filter_map(|&user| Some((user, expected(user)?.predicted_nmse))));
        self.mac.keep_only(users.values().filter(|user| user.is_present()).map(|user| user.listener.user));
        let plan = self.mac.plan(self.block, slots, &servable, layers);
        let plan =
            plan.unwrap_or_else(|error| panic!("the scheduler `{}` failed: {error}", settings.scheduler));

        let is_simulated = !settings.has_link_adaptation() && self.is_sampled() && !plan.users.is_empty();
        let mut burst =
            if is_simulated { self.uncoded_symbols(&plan, slots) } else { self.transport_blocks(&plan) };
        let beams = plan.precoder.into_beams();
        if !plan.grants.is_empty() {
            burst.beams = samples::pack_grids(&beams);
        }
        self.beams = plan.users.into_iter().zip(beams).collect();
        (burst.block, burst.subcarriers) =
            (self.block, subcarriers.into_iter().map(|at| at as u32).collect());
        (!burst.streams.is_empty()).then(|| transmission::Kind::Data(burst).into()).into_iter().collect()
    }

    /// The plan's grants, if it has any.
    fn transport_blocks(&mut self, plan: &Plan) -> v1::DataBurst {
        let stream = |grant: &csiloop_mac::Grant| {
            let user = self.users.get_mut(&grant.user).expect("chosen from these users");
            user.job.data_due = Some(DataDue::Acknowledgement);
            let grant = Some(v1::Grant::new(grant, plan.streams(grant.user)));
            v1::DataStream { listener: Some(user.listener), grant, payload: None }
        };
        v1::DataBurst { streams: plan.grants.iter().map(stream).collect(), ..Default::default() }
    }

    /// Random symbols in this many slots, sent through the beams.
    fn uncoded_symbols(&mut self, plan: &Plan, slots: usize) -> v1::DataBurst {
        let (settings, block, subcarriers) = (&self.settings, self.block, self.data_subcarriers());
        let mut data = DataSlots::new(
            &plan.precoder,
            &plan.layers,
            settings.modulation,
            slots,
            self.layout.ue_antennas(),
        );
        let stream = |&number: &u32| {
            let user = self.users.get_mut(&number).expect("chosen from these users");
            let subband = user.store.expected.as_ref().and_then(|csi| csi.subband).unwrap_or(usize::MAX);
            let starts = (1..subcarriers.len())
                .filter(|&at| subcarriers[at] / subband != subcarriers[at - 1] / subband);
            let mut random = Stream::new(settings.seed, Purpose::Payload, number, block, 0);
            let symbols = data.draw(&mut random, plan.streams(number), starts.collect());
            user.job.data_due = Some(DataDue::Errors { bits: symbols.bits() });
            v1::DataStream { listener: Some(user.listener), payload: Some(symbols.into()), grant: None }
        };
        let streams = BTreeSet::from_iter(&plan.users).into_iter().map(stream).collect();
        v1::DataBurst { samples: samples::pack_grids(&data.transmit()), streams, ..Default::default() }
    }

    /// Hands the MAC a user's answer to its grant, if it gave one. Returns what became of its data.
    pub(super) fn delivery(mac: &mut Mac, user: &User) -> Option<v1::Delivery> {
        let number = user.listener.user;
        if let Some((grant, is_ack)) = mac.figures(number)?.grant.zip(user.job.ack) {
            mac.acknowledge(number, grant.process, is_ack).expect("it answers this block's grant");
        }
        mac.figures(number).map(Into::into)
    }
}

//! What the base station's beams give on the true channels, beside what perfect CSI would.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};

use csiloop_phy::Channel;
use csiloop_phy::downlink::{Candidate, Precoder, layers};
use csiloop_proto::{Malformed, require};

use crate::reference::Reference;
use crate::{Pair, Row, ScoredBlock};

/// What one user's data met.
struct Truth {
    /// On the data subcarriers, with other sectors' interference made white.
    antennas: Vec<Channel>,
    noise_power: f64,
}

impl Truth {
    fn layers(&self, rank: usize) -> Vec<Candidate> {
        layers(self.antennas.clone(), self.noise_power, 0.0, rank)
    }
}

/// A user's rate in bit/s/Hz, from the SINRs of its layers.
fn rate(layers: &[Vec<f64>]) -> f64 {
    let mean =
        |sinrs: &Vec<f64>| sinrs.iter().map(|sinr| (1.0 + sinr).log2()).sum::<f64>() / sinrs.len() as f64;
    layers.iter().map(mean).sum()
}

#[derive(Debug, Default)]
pub(crate) struct Rates {
    reference: Option<Reference>,
}

impl Rates {
    /// Fills in the rows' rates. A net rate needs every stream's beam, since all of them interfere.
    /// Perfect CSI also serves the `unheard` users.
    pub fn score(&mut self, block: &mut ScoredBlock, unheard: &BTreeMap<u32, Pair>) -> Result<(), Malformed> {
        let (report, pairs) = (&block.report, BTreeMap::from_iter(block.pairs.iter().chain(unheard)));
        let (Some(downlink), Some(layout)) = (&report.downlink, &report.layout) else { return Ok(()) };
        if !report.sampled || downlink.streams == 0 || pairs.is_empty() {
            return Ok(());
        }
        let subcarriers: Vec<usize> =
            downlink.subcarriers.iter().map(|&subcarrier| subcarrier as usize).collect();
        let fits = |truth: &Channel| {
            truth.columns() == layout.antennas as usize
                && subcarriers.iter().all(|&p| p < truth.subcarriers() / layout.ue_antennas())
        };
        require!(
            !subcarriers.is_empty() && pairs.values().all(|pair| fits(&pair.truth)),
            "the data subcarriers {subcarriers:?} or the {} antennas are not the cell's",
            layout.antennas
        );
        let truth = |pair: &Pair| {
            let (antennas, noise_power) = pair.whitened_data_truth(&subcarriers);
            Truth { antennas, noise_power }
        };
        // In a crowded cell, most users' truths are never looked at.
        let truths: BTreeMap<u32, LazyCell<Truth, _>> =
            pairs.iter().map(|(&&user, &pair)| (user, LazyCell::new(move || truth(pair)))).collect();
        let sinrs = |users: &[u32], precoder: &Precoder| -> BTreeMap<u32, Vec<Vec<f64>>> {
            let of_user = |user: u32| {
                let streams: Vec<usize> = (0..users.len()).filter(|&stream| users[stream] == user).collect();
                (user, precoder.combined_sinr(&streams, &truths[&user].antennas, truths[&user].noise_power))
            };
            BTreeSet::from_iter(users).into_iter().copied().map(of_user).collect()
        };

        let (mut scheduled, mut beams, mut served) = (Vec::new(), Vec::new(), 0);
        for (&&user, precoder) in pairs.iter().filter_map(|(user, pair)| Some((user, pair.precoder()?))) {
            beams.extend(precoder.unstack(subcarriers.len()).into_owned());
            scheduled.resize(beams.len(), user);
            served += 1;
        }
        let streams = (report.precoded_streams as usize)
            .max(block.rows.iter().filter(|row| row.bits.is_some()).count());
        let achieved = (served == streams).then(|| sinrs(&scheduled, &Precoder::from_beams(beams)));

        self.reference = Reference::for_block(self.reference.take(), report);
        let perfect = self.reference.as_mut().map(|reference| {
            let users = |is_one: fn(&Row) -> bool| {
                Vec::from_iter(block.rows.iter().filter(|row| is_one(row)).map(|row| row.user))
            };
            let (present, mut reachable) =
                (users(|row| row.state != "absent"), users(|row| row.outage == Some(false)));
            reachable
                .extend(unheard.iter().filter(|(_, pair)| pair.truth.energy() > 0.0).map(|(&user, _)| user));
            let layers = |user: u32| truths[&user].layers(pairs[&user].max_rank);
            let plan = reference.plan(report, [&present, &reachable], layers)?;
            let sinrs = sinrs(&plan.users, &plan.precoder);
            reference.acknowledge(report.block, &plan, &sinrs).map(|()| sinrs)
        });
        let perfect = perfect.transpose().map_err(|error| Malformed(format!("with perfect CSI, {error}")))?;
        for row in &mut block.rows {
            let own =
                |all: &BTreeMap<u32, Vec<Vec<f64>>>| all.get(&row.user).map_or(0.0, |sinrs| rate(sinrs));
            let data_share = 1.0 - f64::from(row.pilot_slots) / f64::from(layout.block_slots);
            row.net_rate = achieved.as_ref().map(|all| own(all) * data_share);
            row.perfect_csi_rate = perfect.as_ref().map(own);
            row.perfect_csi_delivered_bits =
                self.reference.as_ref().and_then(|reference| reference.delivered_bits(row.user));
        }
        Ok(())
    }
}

//! What the base station's beams give on the true channels, beside what perfect CSI would.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};

use csiloop_phy::Channel;
use csiloop_phy::downlink::{Candidate, Precoder, Precoding, Scheduler, layers};
use csiloop_proto::{Malformed, require};

use crate::{Pair, ScoredBlock};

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

    /// The sum over its streams, in bit/s/Hz.
    fn rate(&self, precoder: &Precoder, streams: &[usize]) -> f64 {
        let sinrs = precoder.combined_sinr(streams, &self.antennas, self.noise_power);
        let mean =
            |sinrs: &Vec<f64>| sinrs.iter().map(|sinr| (1.0 + sinr).log2()).sum::<f64>() / sinrs.len() as f64;
        sinrs.iter().map(mean).sum()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Rates {
    /// What a base station with perfect CSI would use.
    perfect_scheduler: Scheduler,
}

impl Rates {
    /// Fills in the rows' rates. A net rate needs every stream's beam, since all of them interfere.
    pub fn score(&mut self, block: &mut ScoredBlock) -> Result<(), Malformed> {
        let (report, pairs) = (&block.report, &block.pairs);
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
            pairs.iter().map(|(&user, pair)| (user, LazyCell::new(move || truth(pair)))).collect();
        let rates = |users: &[u32], precoder: Precoder| -> BTreeMap<u32, f64> {
            let rate = |user: u32| {
                let streams: Vec<usize> = (0..users.len()).filter(|&stream| users[stream] == user).collect();
                (user, truths[&user].rate(&precoder, &streams))
            };
            BTreeSet::from_iter(users).into_iter().copied().map(rate).collect()
        };

        let (mut scheduled, mut beams, mut served) = (Vec::new(), Vec::new(), 0);
        for (&user, precoder) in pairs.iter().filter_map(|(user, pair)| Some((user, pair.precoder()?))) {
            beams.extend(precoder.unstack(subcarriers.len()).into_owned());
            scheduled.resize(beams.len(), user);
            served += 1;
        }
        let streams = (report.precoded_streams as usize)
            .max(block.rows.iter().filter(|row| row.bits.is_some()).count());
        let achieved = (served == streams).then(|| rates(&scheduled, Precoder::from_beams(beams)));

        let reachable = block.rows.iter().filter(|row| row.outage == Some(false));
        let reachable: Vec<(u32, f64)> = reachable.map(|row| (row.user, 0.0)).collect();
        let (streams, rank) = (downlink.streams as usize, downlink.max_rank.max(1) as usize);
        let layers = |user: u32| truths[&user].layers(rank);
        let limits = [streams, layout.antennas as usize];
        let (chosen, candidates) =
            self.perfect_scheduler.schedule(&reachable, limits, layout.ue_antennas(), layers);
        let precoding = if downlink.regularised { Precoding::Regularised } else { Precoding::ZeroForcing };
        let ideal = rates(&chosen, Precoder::new(precoding, &candidates));
        for row in &mut block.rows {
            let data_share = 1.0 - f64::from(row.pilot_slots) / f64::from(layout.block_slots);
            row.net_rate =
                achieved.as_ref().map(|rates| rates.get(&row.user).map_or(0.0, |rate| rate * data_share));
            row.perfect_csi_rate = Some(ideal.get(&row.user).copied().unwrap_or(0.0));
        }
        Ok(())
    }
}

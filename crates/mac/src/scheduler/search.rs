//! The search for the layers with the highest sum of weighted rates.
//!
//! It is greedy, as in Dimić and Sidiropoulos, "On downlink beamforming with greedy user selection",
//! IEEE Transactions on Signal Processing, 2005.

use pulp::{Simd, WithSimd};

use super::bidder::Bidder;
use super::pairing::Pairing;
use super::request::Request;

/// A step tries this many layers, those that gained most when they were last tried.
const TRIALS_PER_STEP: usize = 10;
/// The search ends after so many layers without a new best.
const PATIENCE: usize = 4;

pub(super) struct Search<'a> {
    pub request: &'a Request<'a>,
    pub bidders: &'a mut [Bidder],
}

/// The layers that have been chosen.
#[derive(Default)]
struct Chosen {
    pairing: Pairing,
    /// The bidder of each layer.
    owners: Vec<usize>,
    ranks: Vec<usize>,
    utility: f32,
}

impl Search<'_> {
    /// The sum of weighted rates if this bidder got its next layer. It is -∞ if that leaves some user less
    /// than the lowest MCS needs.
    #[inline(always)]
    fn utility_with(&mut self, chosen: &mut Chosen, new: usize) -> f32 {
        let Chosen { pairing, owners, ranks, .. } = chosen;
        owners.push(new);
        ranks.clear();
        ranks.extend(owners.iter().map(|&owner| self.bidders[owner].rank + usize::from(owner == new)));
        let layer = self.bidders[new].next.as_mut().expect("it has a next layer");
        let sinrs = pairing.sinrs_with(layer, ranks, self.request.limits.ue_antennas);
        for (&owner, &sinr) in owners.iter().zip(sinrs) {
            let bidder = &mut self.bidders[owner];
            *bidder.rate.get_or_insert(0.0) += bidder.layer_rate(self.request, sinr);
        }
        let mut utility = 0.0;
        for (&owner, &rank) in owners.iter().zip(ranks.iter()) {
            let bidder = &mut self.bidders[owner];
            if let Some(rate) = bidder.rate.take() {
                let is_enough = rate >= bidder.least_rate * rank as f32;
                utility +=
                    if is_enough { bidder.weight * rate.min(bidder.needed_rate) } else { f32::NEG_INFINITY };
            }
        }
        owners.pop();
        utility
    }

    /// Rates each user alone, on its first layer.
    #[inline(always)]
    fn open(&mut self, chosen: &mut Chosen) {
        for bidder in self.bidders.iter_mut() {
            let Some(mut first) = bidder.next_layer(self.request) else { continue };
            bidder.rate_alone =
                bidder.layer_rate(self.request, chosen.pairing.sinrs_with(&mut first, &[1], 1)[0]);
            bidder.next = Some(first);
            if bidder.rate_alone < bidder.least_rate {
                // No pairing can help a user that is out of reach.
                bidder.least_rate = 0.0;
            }
            bidder.gain = bidder.weight * bidder.rate_alone;
            // The end of a file or a retransmission is worth a whole turn. By its few bits it would wait for long.
            bidder.weight *= (bidder.rate_alone / bidder.needed_rate).max(1.0);
        }
    }

    /// The bidder whose next layer gains most, or loses least.
    #[inline(always)]
    fn best(&mut self, chosen: &mut Chosen) -> Option<usize> {
        let has_room =
            self.bidders.iter().filter(|bidder| bidder.rank > 0).count() < self.request.limits.users;
        let is_open = |bidder: &Bidder| bidder.next.is_some() && (has_room || bidder.rank > 0);
        let mut open: Vec<usize> =
            (0..self.bidders.len()).filter(|&index| is_open(&self.bidders[index])).collect();
        open.sort_by(|&a, &b| self.bidders[b].gain.total_cmp(&self.bidders[a].gain));
        let (mut best, mut best_gain, mut tried) = (None, f32::NEG_INFINITY, 0);
        for index in open {
            let gain = self.utility_with(chosen, index) - chosen.utility;
            self.bidders[index].gain = gain;
            if gain > best_gain {
                (best, best_gain) = (Some(index), gain);
            }
            if !gain.is_finite() {
                // It would leave a user below the lowest MCS, and all the more so later.
                self.bidders[index].next = None;
            }
            tried += usize::from(gain.is_finite());
            if tried == TRIALS_PER_STEP {
                break;
            }
        }
        best
    }
}

impl WithSimd for Search<'_> {
    /// The bidder of each layer.
    type Output = Vec<usize>;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, _: S) -> Vec<usize> {
        let (mut chosen, mut unfinished) = (Chosen::default(), None);
        let (mut best_count, mut best_utility) = (0, 0.0);
        self.open(&mut chosen);
        while chosen.owners.len() < self.request.limits.layers.min(best_count + PATIENCE) {
            let index = match unfinished {
                Some(index) => {
                    chosen.utility = self.utility_with(&mut chosen, index);
                    index
                }
                None => {
                    let Some(index) = self.best(&mut chosen) else { break };
                    chosen.utility += self.bidders[index].gain;
                    index
                }
            };
            let bidder = &mut self.bidders[index];
            chosen.pairing.push(bidder.next.take().expect("it has just been tried"));
            chosen.owners.push(index);
            bidder.rank += 1;
            bidder.next = bidder.next_layer(self.request);
            // A retransmission gets all its layers, if the block has so many.
            let has_room = chosen.owners.len() < self.request.limits.layers;
            unfinished =
                (bidder.retransmission_rank.is_some() && bidder.next.is_some() && has_room).then_some(index);
            if unfinished.is_none() && chosen.utility > best_utility {
                (best_count, best_utility) = (chosen.owners.len(), chosen.utility);
            }
        }
        chosen.owners.truncate(best_count);
        chosen.owners
    }
}

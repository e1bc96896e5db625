//! How many of a report's bits go to the second combination.
//!
//! Under zero forcing with `K` streams on `M` antennas, a stream's SINR is about
//! `(M - K + 1)/K · (1 - ε)/(1/SNR + ε)`, where `ε` is the NMSE of its channel. So bits buy the first layer
//! rate until its coding error has sunk below the noise. What the second layer is worth follows from the
//! load that the base station tells, or else from a weight.

use super::plan::Plan;

/// The weight of the second layer if neither it nor the load is told: a full cell seldom sends one.
const DEFAULT_WEIGHT: f64 = 0.05;
/// The fewest bits of each combination when the load is told. The second borrows the first one's paths.
const LEAST_BITS: [f64; 2] = [20.0, 12.0];
/// The report that takes up a second combination gives it this many more, for saying so and for its levels.
const START_BITS: f64 = 8.0;
/// A receiver suppresses as many layers as it has antennas to spare, but this share of the error stays.
const LEAST_LEAK: f64 = 0.05;
/// The most streams that the UE takes a full cell to send, and the antennas that each needs.
const STREAMS: usize = 8;
const ANTENNAS_PER_STREAM: usize = 4;
/// The shares of a report that are tried.
const SHARES: [f64; 6] = [0.1, 0.15, 0.2, 0.3, 0.4, 0.5];
/// The coding error falls with about this power of the bits.
const ERROR_SLOPE: f64 = 1.5;
/// The weight of the latest report in the running means, unless the load is told.
const RATE: f64 = 0.1;
/// A second layer is worth no bits unless it would carry this many bit/s/Hz.
const LEAST_RATE: f64 = 1.0;
/// Its rate counts this many times over while it is sent, and as many times less while it is not.
const HYSTERESIS: f64 = 1.3;

/// What one report showed.
pub struct Outcome {
    /// The bits of the first combination, and the NMSE that coding in them added.
    pub bits: f64,
    pub coding_error: f64,
    /// Its inverse SNR plus the NMSE of the UE's own estimate: what no bits can remove.
    pub floor: f64,
    /// The signal power of the second combination over that of the first.
    pub strength: f64,
}

/// Running geometric means: of the coding error that one bit would leave, the floor, and the strength.
#[derive(Default)]
pub struct Split {
    logarithms: [f64; 3],
    reports: f64,
}

impl Split {
    pub fn learn(&mut self, plan: &Plan, users: Option<usize>, outcome: Outcome) {
        let rate = if users.is_some() { plan.constants.split_rate } else { RATE };
        let difficulty = outcome.coding_error * outcome.bits.powf(ERROR_SLOPE);
        let values = [difficulty, outcome.floor, outcome.strength.min(1.0)];
        self.reports += 1.0;
        for (mean, value) in self.logarithms.iter_mut().zip(values) {
            *mean += rate.max(self.reports.recip()) * (value.max(1e-6).ln() - *mean);
        }
    }

    /// The bits for a second combination, if it is worth any, in a cell that serves so many `users` at once.
    pub fn second_bits(&self, plan: &Plan, users: Option<usize>, is_sent: bool) -> Option<f64> {
        if plan.max_rank == 1 || self.reports == 0.0 {
            return plan.starts_with_two(users).then_some(plan.report_bits as f64 / 2.0);
        }
        match users {
            Some(users) => self.under_load(plan, users, is_sent),
            None => self.by_weight(plan, plan.second_layer_weight.unwrap_or(DEFAULT_WEIGHT), is_sent),
        }
    }

    /// The SINR of a layer that is coded in `bits`, for an array gain of 1. `leak` is the share of the CSI's
    /// error that reaches the receiver as interference.
    fn sinr(&self, bits: f64, strength: f64, leak: f64) -> f64 {
        let [difficulty, floor, _] = self.logarithms.map(f64::exp);
        let error = (difficulty / bits.powf(ERROR_SLOPE)).min(1.0);
        (1.0 - error) / (floor / strength + leak * error)
    }

    /// Holds one layer for each of the cell's users against two for each.
    fn under_load(&self, plan: &Plan, users: usize, is_sent: bool) -> Option<f64> {
        let (all, antennas, strength) =
            (plan.report_bits as f64, plan.dictionary.antennas() as f64, self.logarithms[2].exp());
        let rate = |layers: usize, bits: f64, strength: f64| {
            let array_gain =
                antennas / layers as f64 * (-plan.constants.crowding * (layers - 1) as f64 / antennas).exp();
            let leak = (1.0 - plan.ue_antennas as f64 / layers as f64).max(LEAST_LEAK);
            (1.0 + array_gain * self.sinr(bits, strength, leak)).log2()
        };
        let offers = SHARES.into_iter().map(|share| (share * all).clamp(LEAST_BITS[1], all - LEAST_BITS[0]));
        let sums =
            offers.map(|bits| (bits, rate(2 * users, all - bits, 1.0) + rate(2 * users, bits, strength)));
        let (bits, best) = sums.max_by(|a, b| a.1.total_cmp(&b.1))?;
        let favour =
            if is_sent { 1.0 + plan.constants.rank_margin } else { 1.0 - plan.constants.rank_margin };
        let pays = favour * best > rate(users, all, 1.0) && rate(2 * users, bits, strength) > LEAST_RATE;
        pays.then_some(if is_sent { bits } else { bits + START_BITS })
    }

    /// Takes the cell to be full, and counts the second layer's rate `weight` times.
    fn by_weight(&self, plan: &Plan, weight: f64, is_sent: bool) -> Option<f64> {
        let (all, least, antennas) =
            (plan.report_bits as f64, plan.least_bits as f64, plan.dictionary.antennas());
        let (streams, strength) =
            ((antennas / ANTENNAS_PER_STREAM).clamp(1, STREAMS), self.logarithms[2].exp());
        let array_gain = (antennas - streams + 1) as f64 / streams as f64;
        let rate = |bits: f64, strength: f64| (1.0 + array_gain * self.sinr(bits, strength, 1.0)).log2();
        let favour = if is_sent { HYSTERESIS } else { HYSTERESIS.recip() };
        let sum = |bits: f64| rate(all - bits, 1.0) + favour * weight * rate(bits, strength);
        let offers = SHARES.map(|share| (share * all).max(least)).map(|bits| (bits, sum(bits)));
        let (bits, best) = offers.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let pays = best > rate(all, 1.0) && favour * rate(bits, strength) > LEAST_RATE;
        (pays && all >= 2.0 * least).then_some(bits)
    }
}

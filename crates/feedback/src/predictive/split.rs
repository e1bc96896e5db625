//! How many of a report's bits go to the second combination.
//!
//! Under zero forcing with `K` streams on `M` antennas, a stream's SINR is about
//! `(M - K + 1)/K · (1 - ε)/(1/SNR + ε)`, where `ε` is the NMSE of its channel. So bits buy the first layer
//! rate until its coding error has sunk below the noise. The second layer's rate counts only as often as
//! the cell sends one.

use super::plan::Plan;

/// The most streams that the UE takes the cell to send, and the antennas that each needs.
const STREAMS: usize = 8;
const ANTENNAS_PER_STREAM: usize = 4;
/// The shares of a report that are tried.
const SHARES: [f64; 6] = [0.1, 0.15, 0.2, 0.3, 0.4, 0.5];
/// The coding error falls with about this power of the bits.
const ERROR_SLOPE: f64 = 1.5;
/// The weight of the latest report in the running means.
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
    pub fn learn(&mut self, outcome: Outcome) {
        let difficulty = outcome.coding_error * outcome.bits.powf(ERROR_SLOPE);
        let values = [difficulty, outcome.floor, outcome.strength.min(1.0)];
        self.reports += 1.0;
        for (mean, value) in self.logarithms.iter_mut().zip(values) {
            *mean += RATE.max(self.reports.recip()) * (value.max(1e-6).ln() - *mean);
        }
    }

    /// The bits for a second combination, if it is worth any.
    pub fn second_bits(&self, plan: &Plan, is_sent: bool) -> Option<f64> {
        if self.reports == 0.0 {
            return None;
        }
        let [difficulty, floor, strength] = self.logarithms.map(f64::exp);
        let (all, least, antennas) =
            (plan.report_bits as f64, plan.least_bits as f64, plan.dictionary.antennas());
        let streams = (antennas / ANTENNAS_PER_STREAM).clamp(1, STREAMS);
        let array_gain = (antennas - streams + 1) as f64 / streams as f64;
        let rate = |bits: f64, strength: f64| {
            let error = (difficulty / bits.powf(ERROR_SLOPE)).min(1.0);
            (1.0 + array_gain * (1.0 - error) / (floor / strength + error)).log2()
        };
        let favour = if is_sent { HYSTERESIS } else { HYSTERESIS.recip() };
        let sum =
            |bits: f64| rate(all - bits, 1.0) + favour * plan.second_layer_weight * rate(bits, strength);
        let offers = SHARES.map(|share| (share * all).max(least)).map(|bits| (bits, sum(bits)));
        let (bits, best) = offers.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        (best > rate(all, 1.0) && favour * rate(bits, strength) > LEAST_RATE).then_some(bits)
    }
}

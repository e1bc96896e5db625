//! Holds a report's codes against the last estimate, and learns how well that foresees them.

use csiloop_phy::Samples;

use super::constants::{LOST_NATS, MODULO_SHARE, MODULO_SHARE_PER_BIT, WIDENING, WIDENING_KEPT};
use super::format::Layout;
use super::offset::Offset;
use super::quantiser::Quantiser;
use super::reading::{Codes, Condition, Posteriors, Reading};
use super::{periodic, unwrapping};

/// The forecast's error is taken to lie between these multiples of the samples' power.
const ERROR_RANGE: [f64; 2] = [1e-6, 2.0];
/// The weight of the past in the share of reports with a jump, and the share from which a UE is unsteady.
const JUMPS_KEPT: f64 = 0.9;
const UNSTEADY: f64 = 0.17;
/// A forecast explains nothing if it fits less than this share of the power.
const SURPRISE: f64 = 0.05;
/// Modulo codes are dropped if this share of the subcarriers is lost.
const MOST_LOST: f64 = 0.3;
/// The period widens for a subcarrier that is lost with this chance.
const SURELY_LOST: f64 = 0.85;
/// After a gap in the reports, another is expected for so many. Each keeps that share of what a gap added.
const WARY_REPORTS: usize = 8;
const AGEING_KEPT: f64 = 0.97;
/// The next gap may be longer, and add this multiple.
const AGEING_MULTIPLE: f64 = 2.5;
const MOST_SCORING_STEPS: usize = 3;

pub struct Foresight {
    /// The power of the error with which the last estimate foresees a sample.
    pub error_power: f64,
    /// The most that a recent gap in the reports added to it.
    ageing: f64,
    /// The reports for which a gap in the reports is still expected again.
    wary: usize,
    /// By subcarrier.
    conditions: Vec<Condition>,
    /// The modulo quantiser is asked for this multiple of `error_power`. It grows while subcarriers are lost.
    widening: f64,
    /// The running share of the reports in which the UE's phase or timing jumped.
    jumps: f64,
}

impl Foresight {
    pub fn new(subcarriers: usize) -> Self {
        let conditions = vec![Condition::USUAL; subcarriers];
        Self { error_power: f64::INFINITY, ageing: 0.0, wary: 0, conditions, widening: 1.0, jumps: 0.0 }
    }

    pub fn is_unsteady(&self) -> bool {
        self.jumps > UNSTEADY
    }

    /// Takes note of a report, and of whether any before it were lost.
    pub fn count(&mut self, follows_gap: bool) {
        self.wary = if follows_gap { WARY_REPORTS } else { self.wary.saturating_sub(1) };
    }

    pub fn is_lossy(&self) -> bool {
        self.wary > 0
    }

    /// How far the UE has moved since the `forecast`. `blind` holds the samples, if the codes can be read alone.
    pub fn offset(&mut self, codes: &Codes, forecast: &Samples, blind: Option<&Samples>) -> Offset {
        let [sure, likely] = match blind {
            Some(samples) => Offset::fit(forecast, samples, codes.subcarriers.len()),
            None => [unwrapping::offset(codes, forecast, self.error_power); 2],
        };
        let (offset, jump) = (if self.is_unsteady() { likely } else { sure }, f64::from(sure.is_jump()));
        self.jumps = jump + JUMPS_KEPT * (self.jumps - jump);
        offset
    }

    /// Reads the codes with the forecast `means` or without, whichever makes them likelier, and learns the
    /// forecast's error. `None` if they are modulo codes, and the forecast is too far off to unwrap them.
    pub fn read(&mut self, codes: &Codes, means: &[f64], blind: Option<Reading>) -> Option<Reading> {
        let power = codes.header.levels.power.power();
        let [least, most] = ERROR_RANGE.map(|share| share * power);
        let foreseen = 2.0 * means.iter().map(|mean| mean * mean).sum::<f64>() / means.len() as f64;
        // A good forecast that explains nothing: the report is damaged, or the next will bear the change out.
        if self.error_power < MODULO_SHARE * power && foreseen < SURPRISE * power {
            return None;
        }
        let expected = self.error_power;
        self.error_power = self.error_power.min(codes.header.modulo_power.unwrap_or(most)).clamp(least, most);
        for _ in 0..MOST_SCORING_STEPS {
            let before = self.error_power;
            self.error_power = Posteriors::new(codes, means, before).better_power().clamp(least, most);
            if (0.5..2.0).contains(&(self.error_power / before)) {
                break;
            }
        }
        let added = if self.wary == WARY_REPORTS { self.error_power - expected } else { 0.0 };
        self.ageing = added.max(AGEING_KEPT * self.ageing).min(most);
        let informed = Reading::informed(codes, means, self.error_power, &self.conditions);
        let lost = informed.conditions.iter().map(|condition| condition.lost);
        let (lost_share, worst) =
            (lost.clone().sum::<f64>() / self.conditions.len() as f64, lost.fold(0.0, f64::max));
        let needed = blind.as_ref().map_or(LOST_NATS, |blind| blind.evidence);
        let is_read = informed.evidence > needed && lost_share < MOST_LOST;

        self.widening = match blind.is_none() && (worst > SURELY_LOST || !is_read) {
            true => (self.widening * WIDENING).min(1.0 / ERROR_RANGE[0]),
            false => libm::pow(self.widening, WIDENING_KEPT),
        };
        if is_read {
            self.conditions.clone_from(&informed.conditions);
            return Some(informed);
        }
        self.conditions.fill(Condition::USUAL);
        blind
    }

    /// The error power to make the next modulo quantiser for, if that beats the plain one for samples
    /// of this `power`.
    pub fn modulo_power(&self, power: f64, Layout { report_bits, parts, .. }: Layout) -> Option<f64> {
        let part_bits = report_bits as f64 / parts as f64;
        // Bits beyond two buy a margin as well as finer steps.
        let margin = libm::exp2(if self.is_lossy() { 1.0 } else { 0.5 } * (part_bits - 2.0).clamp(0.0, 6.0));
        // The UE cannot know how old the forecast is, so a lossy uplink needs a period that suits an old one.
        let error_power =
            self.error_power + if self.is_lossy() { AGEING_MULTIPLE * self.ageing } else { 0.0 };
        let mut wanted = error_power * self.widening * margin;
        if self.is_unsteady() {
            let period = Quantiser::modulo(libm::exp2(part_bits.min(12.0)) as usize, 1.0).range();
            wanted = wanted.max(2.0 * power * (periodic::least_period(parts / 2) / period).powi(2));
        }
        (wanted < MODULO_SHARE.min(MODULO_SHARE_PER_BIT * part_bits) * power).then_some(wanted)
    }
}

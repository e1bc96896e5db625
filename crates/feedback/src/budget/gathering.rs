//! Holds small reports back until the tracker can make something of them together.

use csiloop_phy::{Estimate, Noise, PilotBook, Samples};

use super::Plan;
use super::constants::{
    CAPACITY_MULTIPLE, GATHERED_BITS, GATHERED_BITS_IF_SLOW, PERSISTENCE_KEPT, SLOW_PERSISTENCE,
};
use super::offset::Offset;
use crate::tracker::Tracker;

/// More would be out of date before they were used.
const MOST_REPORTS: usize = 4;
/// A faint signal is sought in up to this many, until the tracker predicts less than that NMSE.
const MOST_SEARCHED_REPORTS: usize = 12;
const FOUND_NMSE: f64 = 0.9;

/// One report's samples, as the tracker takes them.
pub struct Heard {
    pub block: u64,
    pub samples: Samples,
    pub noise_power: f64,
    /// Of the samples' power, before they were quantised.
    pub signal_share: f64,
    pub is_faint: bool,
}

#[derive(Default)]
pub struct Gathering {
    tracker: Tracker,
    waiting: Vec<Heard>,
    /// The first so many of them have been searched in vain.
    searched: usize,
    /// The running sums of a regression of the samples on their forecast.
    cross: f64,
    energy: f64,
}

impl Gathering {
    /// Learns how long an estimate lasts from the parts that it foresaw and those that came.
    pub fn compare(&mut self, foreseen: &[f64], parts: &[f64], power: f64) {
        let product = |other: &[f64]| foreseen.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
        let (cross, energy) = (product(parts), product(foreseen));
        // No wild report may outweigh the next hundred.
        let scale = 1.0 / (energy + cross.abs() + power * parts.len() as f64);
        self.cross = PERSISTENCE_KEPT * self.cross + cross * scale;
        self.energy = PERSISTENCE_KEPT * self.energy + energy * scale;
    }

    /// The share of an estimate that later samples bear out, or `None` before any have come.
    pub fn persistence(&self) -> Option<f64> {
        (self.energy > 0.0).then(|| self.cross / self.energy)
    }

    /// Until the samples show otherwise, it is.
    pub fn is_slow(&self) -> bool {
        self.cross >= SLOW_PERSISTENCE * self.energy
    }

    /// Gives the waiting reports the phase, timing and gain of the next.
    pub fn follow(&mut self, offset: Offset) {
        for heard in &mut self.waiting {
            offset.apply(&mut heard.samples);
            heard.noise_power *= f64::from(offset.factor.norm_sqr());
        }
    }

    /// A new estimate, if this report completes a batch.
    pub fn add(&mut self, plan: &Plan, heard: Heard) -> Option<Estimate> {
        if !heard.is_faint {
            self.waiting.drain(..std::mem::take(&mut self.searched));
        }
        self.waiting.push(heard);
        let new = &self.waiting[self.searched..];
        let (count, wanted) = (new.len(), if self.is_slow() { GATHERED_BITS_IF_SLOW } else { GATHERED_BITS });
        let is_determined = count * plan.part_count() >= plan.subcarriers * plan.array.antennas();
        // Noisy samples hold less than their bits, by Shannon's formula.
        let held = |heard: &Heard| {
            let capacity = -libm::log2(1.0 - heard.signal_share) * plan.part_count() as f64 / 2.0;
            (CAPACITY_MULTIPLE * capacity).min(plan.report_bits as f64)
        };
        if new.iter().map(held).sum::<f64>() < wanted && count < MOST_REPORTS && !is_determined {
            return None;
        }
        let estimate = self.estimate(plan);
        let is_sought =
            self.waiting.iter().all(|heard| heard.is_faint) && estimate.predicted_nmse > FOUND_NMSE;
        // Each search takes in new reports, and as many old ones as it may.
        let kept = if is_sought { MOST_SEARCHED_REPORTS - MOST_REPORTS } else { 0 };
        self.waiting.drain(..self.waiting.len().saturating_sub(kept));
        self.searched = self.waiting.len();
        if is_sought {
            self.tracker = Tracker::default();
        }
        Some(estimate)
    }

    fn estimate(&mut self, plan: &Plan) -> Estimate {
        let noise =
            self.waiting.iter().map(|heard| heard.noise_power).sum::<f64>() / self.waiting.len() as f64;
        let noise = Noise::known(noise);
        if let [one] = self.waiting.as_slice() {
            return self.tracker.estimate(plan.sounding.pilots(one.block), &one.samples, noise);
        }
        let (mut slots, mut samples) = (Vec::new(), Samples::zeros(plan.subcarriers, 0));
        for heard in &self.waiting {
            slots.extend_from_slice(plan.sounding.pilots(heard.block).slots());
            samples.append(&heard.samples);
        }
        self.tracker.estimate(PilotBook::new(plan.array, slots).all(), &samples, noise)
    }
}

//! Tells from a UE's own estimates whether its phase, timing and gain are steady.
//!
//! Motion turns each path at a rate of its own that hardly changes from one report to the next, and
//! moves no path in delay. So the signs of an unsteady UE are a change that all paths share in that rate,
//! a shared shift in delay, and a kink in the power. Each is held against what fading and noise would
//! explain, and the evidence is summed as in Page's CUSUM test. The limits are set so that steady UEs on
//! generated channels, from 0 to 40 dB and from 3 to 100 km/h, hardly ever count as unsteady.

use super::plan::Plan;
use super::step::Step;

/// The squared bend in phase or gain that a steady UE seldom exceeds is the sum of four terms. The first
/// is this, and the second is this many times the inverse SNR of all samples together.
const LEAST_VARIANCE: f64 = 0.002;
const NOISE_WEIGHT: f64 = 400.0;
/// The third is the scatter of the bins' turns. It counts double if the channel has so few entries, or its
/// power lies in so few bins, because such a channel fades as a whole.
const FEW_ENTRIES: f64 = 128.0;
const FEW_BINS: f64 = 5.0;
/// An array with fewer antennas than this also tells its paths apart less well.
const MANY_ANTENNAS: f64 = 32.0;
/// The fourth is for two paths that beat in one bin: this many times the scatter, counted up to that much.
const BEAT_WEIGHT: f64 = 4.0;
const MOST_BEAT: f64 = 0.1;
/// What a shift explains by chance, against what it leaves: this share, plus that times the scatter.
const SHIFT_SHARE: f64 = 0.06;
const SHIFT_PER_SCATTER: f64 = 0.2;
/// The same share for a shift against the mean of many reports.
const DRIFT_SHARE: f64 = 0.22;
/// The weight of the latest report in the running mean of the scatter.
const SCATTER_RATE: f64 = 0.2;
/// A blockage makes one step in the gain, and so two bends. Each counts no more than this, so that both
/// together do not decide.
const MOST_GAIN_EXCESS: f64 = 2.7;
/// The evidence is the sum of the logarithms of the changes over their limits. This much decides.
const SURE_EVIDENCE: f64 = 2.2;

#[derive(Default)]
pub struct Steadiness {
    /// The running mean of the share of the power that does not follow the bins' common turn.
    scatter: Option<f64>,
    /// The recent peak of the inverse SNR, since a bend spans three estimates.
    inverse_snr: f64,
    evidence: f64,
}

impl Steadiness {
    pub fn is_unsteady(&self) -> bool {
        self.evidence > SURE_EVIDENCE
    }

    /// Adds the evidence of the step to an estimate, which has this predicted NMSE and inverse SNR.
    pub fn weigh(&mut self, plan: &Plan, step: &Step, nmse: f64, inverse_snr: f64) {
        let coherence = step.bend.map_or(step.correlation.norm_sqr().into(), |bend| bend.coherence);
        let now = (1.0 - coherence).max(0.0);
        let mean = self.scatter.map_or(now, |mean| mean + SCATTER_RATE * (now - mean));
        self.scatter = step.bend.map(|_| mean);
        self.inverse_snr = inverse_snr.max(0.5 * self.inverse_snr);

        let (antennas, subcarriers) =
            (plan.dictionary.antennas() as f64, plan.dictionary.delays.elements as f64);
        let (scatter, smallness) = (now.max(mean), (MANY_ANTENNAS / antennas).max(1.0));
        let blur = scatter
            * (1.0 + FEW_ENTRIES / (antennas * subcarriers))
            * (1.0 + FEW_BINS / step.bins)
            * smallness.sqrt();
        let bend_limit = LEAST_VARIANCE
            + NOISE_WEIGHT * self.inverse_snr / (plan.sounding.window(0).len() as f64 * subcarriers)
            + blur / (1.0 - scatter).max(1e-3)
            + BEAT_WEIGHT * (scatter - 2.0 * nmse).clamp(0.0, MOST_BEAT);
        let shift_limit = (step.shift.left + LEAST_VARIANCE)
            * smallness
            * (SHIFT_SHARE * smallness + SHIFT_PER_SCATTER * blur);
        let [phase, gain] =
            step.bend.map_or([0.0; 2], |bend| [bend.phase, bend.gain].map(|bend| bend * bend / bend_limit));
        let drift_limit = (step.drift.left + LEAST_VARIANCE) * DRIFT_SHARE * smallness.powf(1.5);
        let excess = phase
            .max(gain.min(MOST_GAIN_EXCESS))
            .max(step.shift.explained / shift_limit)
            .max(step.drift.explained / drift_limit);
        self.evidence = (self.evidence + excess.ln().max(-1.0)).clamp(0.0, 2.0 * SURE_EVIDENCE);
    }
}

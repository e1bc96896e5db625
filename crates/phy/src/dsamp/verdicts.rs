//! The paper's loop: the test of Algorithm 1, and tracking on a known support.

use crate::beam_pilots::BeamPilots;
use crate::dsamp::{PrintedThresholds, SparseFit, Stack, StoppingRule};
use crate::estimator::reliability::{reliable_nmse, usable_nmse};
use crate::estimator::{Adapted, Estimate, Estimator, Goal, Memory, Thresholds, Verdict, Workspace};
use crate::grid::{Channel, Samples};
use crate::observation::{Noise, Observation};
use crate::{Complex32, to_db};

/// Slots beyond the support's size before a fit is believed. With fewer, the search over all
/// supports finds a wrong one that fits.
const SPARE_SLOTS: usize = 2;
/// Standard deviations of a tracking residual that mean a new support. Wide, since a false alarm
/// costs the whole cell an acquisition.
const CHANGE_DEVIATIONS: f64 = 5.0;
/// A fit that leaves more than noise predicts its error less well, and needs this much in hand: 2 dB.
const MISFIT_MARGIN: f64 = 1.6;
/// A search on P subcarriers goes wrong unnoticed now and then, and needs this over √P in hand.
const SEARCH_MARGIN: f64 = 0.6;
/// A missed beam is an error twice if another user lights it: it also adds to the gain of its colour.
const OTHERS_BEAMS: f64 = 2.0;

impl Workspace {
    /// Also returns whether the fit passed the test of its residual, or met the target.
    pub(crate) fn acquire_dsamp(
        &mut self,
        observation: &Observation,
        goal: Goal,
        start: &[usize],
    ) -> (Verdict, bool) {
        let (mut fit, passed) = match goal.thresholds {
            Thresholds::Paper => {
                let printed =
                    PrintedThresholds::at(to_db(observation.signal_power() / observation.noise.power));
                let fit = self.dsamp.solve(observation, StoppingRule::Printed(printed.beam_energy), &[]);
                let samples = (observation.subcarriers() * observation.slots()) as f64;
                let passed = fit.residual_energy / samples <= printed.residual_power;
                (fit, passed)
            }
            Thresholds::Corrected => {
                let fit = self.dsamp.solve(observation, StoppingRule::Derived, start);
                let passed = fit.explains_feedback && fit.support.len() + SPARE_SLOTS <= observation.slots();
                (fit, passed)
            }
        };
        let has_spare = fit.support.len() + SPARE_SLOTS <= observation.slots();
        let passed = goal.target_nmse.map_or(passed, |target| has_spare && fit.predicted_nmse <= target);
        let (enough, reliable) = if goal.thresholds == Thresholds::Paper {
            // An estimate that expects to be worse than zero is of no use, whatever test it passed.
            (passed, passed && fit.nmse_on_support < 1.0)
        } else {
            let margin = 1.0 + SEARCH_MARGIN / (observation.pilots.subcarriers() as f64).sqrt();
            let reliable = has_spare
                && margin * fit.predicted_nmse <= usable_nmse(observation.count())
                && is_reliable(goal, fit.predicted_nmse, passed, observation.count());
            // Tracking inherits the risk that the support is wrong.
            fit.missed_share = (fit.missed_share + fit.predicted_nmse - fit.nmse_on_support).min(1.0);
            (passed && reliable, reliable)
        };
        let fits = passed && fit.predicted_nmse < 1.0;
        (Verdict { more_slots: usize::from(!enough), ..from_fit(observation, fit, reliable) }, fits)
    }

    pub(crate) fn track_support(
        &mut self,
        observation: &Observation,
        goal: Goal,
        support: &[usize],
        missed_share: f64,
    ) -> Verdict {
        let freedom = observation.subcarriers() * observation.slots().saturating_sub(support.len());
        let fit = if freedom > 0 {
            let mut fit = self.dsamp.fit_support(observation, support);
            let hidden = still_missed(goal, missed_share, observation, fit.residual_energy, freedom);
            let unseen = (hidden - fit.missed_share).max(0.0);
            fit.predicted_nmse += unseen * (1.0 + fit.noise_gain());
            fit.missed_share += unseen;
            fit
        } else {
            // An exact fit leaves no residual, so what the support missed before is taken to be noise.
            let power = observation.noise.power + missed_share * observation.signal_power();
            let disturbed = Observation { noise: Noise { power, ..observation.noise }, ..*observation };
            let mut fit = self.dsamp.fit_support(&disturbed, support);
            fit.predicted_nmse = missed_share + (1.0 - missed_share) * fit.predicted_nmse;
            fit.missed_share = missed_share;
            fit
        };
        let holds =
            freedom > 0 && fit.residual_energy <= observation.noise.energy_limit(freedom, CHANGE_DEVIATIONS);
        let passed = goal.target_nmse.map_or(holds, |target| freedom > 0 && fit.predicted_nmse <= target);
        let reliable = is_reliable(goal, fit.predicted_nmse, passed, observation.count());
        let lost = !holds && !passed;
        let enough = passed && (reliable || goal.thresholds == Thresholds::Paper);
        Verdict { lost, more_slots: usize::from(!enough && !lost), ..from_fit(observation, fit, reliable) }
    }
}

impl BeamPilots {
    /// Tracks a user from its feedback on these pilots (eq. 13).
    ///
    /// That fit is always exact, so it cannot show a change of support. `spare` does: it is the
    /// user's feedback on common pilots, which light every beam.
    ///
    /// Feedback that holds only noise gives an estimate of zero, and does not lose the support.
    pub fn track(
        &self,
        support: &[usize],
        samples: &Samples,
        noise: Noise,
        spare: Option<&Observation>,
        goal: Goal,
    ) -> Verdict {
        Adapted { pilots: self, samples, noise }
            .track(Stack::of(samples, 1), support, 0.0, spare, goal)
            .finite()
    }
}

impl Adapted<'_> {
    /// As [`BeamPilots::track`], for the antennas of `stack`, and a support that missed a share of the channel's
    /// energy, as its [`Memory::Beams`] says. That counts as error until the spare slots rule it out.
    pub(super) fn track(
        self,
        stack: Stack,
        support: &[usize],
        missed_share: f64,
        spare: Option<&Observation>,
        goal: Goal,
    ) -> Verdict {
        let Self { pilots, samples, noise } = self;
        // The tests stay on the beams, where they touch a small part of the memory that the antennas take.
        let gains = pilots.gains(support, samples);
        let noise = noise.above_rounding(samples.power());
        let count = stack.rows() * samples.columns();
        let is_silent = samples.energy() <= noise.energy_limit(count, 3.0)
            && spare.is_none_or(|spare| spare.is_silent(4.0));
        let noise_gain = support.len() as f64 / (pilots.slot_count() as f64 * pilots.beam_power());
        let mut error = noise.power * noise_gain;
        let mut energy = (gains.energy() / stack.rows() as f64 - error).max(1e-3 * error);

        let mut holds = true;
        let mut missed_share = if goal.thresholds == Thresholds::Paper { 0.0 } else { missed_share };
        let mut seen_share = 0.0;
        if let Some(spare) = spare {
            let lit: Vec<_> = spare.pilots.sensing().iter().map(|slot| &slot.exact).collect();
            let mut residual = stack.map(&gains, |gains| gains.receive_on(support, &lit));
            residual.scale(spare.pilots.power().sqrt() as f32);
            residual.add_scaled(spare.samples, Complex32::new(-1.0, 0.0));
            let count = spare.subcarriers() * spare.slots();
            let expected = Noise { power: spare.noise.power + error, ..spare.noise };
            holds = residual.energy() <= expected.energy_limit(count, CHANGE_DEVIATIONS);
            // What the spare slots show beyond noise is the estimate's error: beams outside the
            // support, and what the lit ones among them add to the gains of their colour.
            let excess = (residual.energy() - expected.energy_limit(count, 2.0)).max(0.0) / count as f64;
            error += excess;
            energy = if holds { energy } else { spare.signal_power() };
            seen_share = (excess / spare.signal_power()).min(1.0);
            missed_share = still_missed(goal, missed_share, spare, residual.energy(), count).max(seen_share);
        }
        let unseen = OTHERS_BEAMS * (missed_share - seen_share);
        let predicted_nmse = if energy > 0.0 { error / energy + unseen } else { 1.0 };
        let passed = goal.target_nmse.map_or(holds, |target| predicted_nmse <= target);
        let reliable = is_reliable(goal, predicted_nmse, passed, count);
        let noise_to_signal = noise.power / energy.max(f64::MIN_POSITIVE);
        let memory = Memory::Beams { support: support.to_vec(), noise_to_signal, missed_share };
        if is_silent && predicted_nmse >= 1.0 {
            return Verdict { memory, ..Verdict::nothing(gains.subcarriers(), pilots.array().antennas()) };
        }
        let channel = stack.channel(pilots.array(), support, &gains);
        let verdict = sparse_verdict(channel, support.to_vec(), predicted_nmse, reliable, memory);
        Verdict { lost: !(passed && reliable), ..verdict }
    }
}

/// As much of the share that a support missed before as could hide in a residual with this `energy`
/// and these degrees of `freedom`. Few samples rule out little.
fn still_missed(goal: Goal, share: f64, observation: &Observation, energy: f64, freedom: usize) -> f64 {
    if goal.thresholds == Thresholds::Paper {
        return 0.0;
    }
    let most_power = energy / Noise { power: 1.0, ..observation.noise }.energy_limit(freedom, -2.0).max(1e-9);
    share.min((most_power - observation.noise.power).max(0.0) / observation.signal_power())
}

/// `passed` is the outcome of the test of the residual, or of the target.
fn is_reliable(goal: Goal, predicted_nmse: f64, passed: bool, samples: usize) -> bool {
    match goal.thresholds {
        Thresholds::Paper => passed && predicted_nmse < 1.0,
        Thresholds::Corrected if passed => predicted_nmse <= reliable_nmse(goal, samples),
        Thresholds::Corrected => {
            goal.target_nmse.is_none() && MISFIT_MARGIN * predicted_nmse <= usable_nmse(samples)
        }
    }
}

fn from_fit(observation: &Observation, fit: SparseFit, reliable: bool) -> Verdict {
    let noise_to_signal = observation.noise.power / fit.signal_power;
    let memory =
        Memory::Beams { support: fit.support.clone(), noise_to_signal, missed_share: fit.missed_share };
    Verdict {
        start: fit.reached,
        ..sparse_verdict(fit.channel, fit.support, fit.predicted_nmse, reliable, memory)
    }
}

fn sparse_verdict(
    channel: Channel,
    support: Vec<usize>,
    predicted_nmse: f64,
    reliable: bool,
    memory: Memory,
) -> Verdict {
    Verdict {
        more_slots: 0,
        lost: false,
        start: Vec::new(),
        memory: if support.is_empty() { Memory::Silence } else { memory },
        estimate: Estimate { channel, predicted_nmse, reliable, estimator: Some(Estimator::Dsamp), support },
    }
}

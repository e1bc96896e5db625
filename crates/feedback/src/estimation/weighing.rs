//! One decision for a UE from what each of its antennas says. An antenna's weight is its energy, so a
//! hand on the phone costs the cell no slots.

use csiloop_phy::{Finding, Need, Tracking};

/// Antennas with more than this share of the energy speak for the UE. One of four equal antennas does,
/// and one that is 3 dB below the other three does not.
const DECIDING_SHARE: f64 = 0.2;

/// Of pairs of a weight and a value. `None` if nothing has weight.
fn weighted_mean(pairs: impl Iterator<Item = (f64, f64)>) -> Option<f64> {
    let (total, sum) =
        pairs.fold((0.0, 0.0), |(total, sum), (weight, value)| (total + weight, sum + weight * value));
    (total > 0.0).then(|| sum / total)
}

fn decides(votes: impl Iterator<Item = (f64, bool)>) -> bool {
    weighted_mean(votes.map(|(weight, vote)| (weight, f64::from(vote))))
        .is_some_and(|share| share > DECIDING_SHARE)
}

fn mean_slots(wishes: impl Iterator<Item = (f64, usize)>) -> Option<usize> {
    weighted_mean(wishes.map(|(weight, slots)| (weight, slots as f64))).map(|slots| slots.round() as usize)
}

/// The findings of a UE's antennas, and what they come to.
#[derive(Debug)]
pub struct Outcome {
    /// Those that heard something have the UE's `reliable`.
    pub findings: Vec<Finding>,
    /// Whether any antenna heard more than noise.
    pub is_heard: bool,
    pub predicted_nmse: f64,
    pub reliable: bool,
    pub more_slots: usize,
    pub lost: bool,
}

impl Outcome {
    /// `powers` are those of the signal in each antenna's samples.
    pub(super) fn new(mut findings: Vec<Finding>, powers: &[f64], target_nmse: Option<f64>) -> Self {
        let heard = |finding: &Finding| finding.estimate.estimator.is_some();
        let is_heard = findings.iter().any(heard);
        if let [Finding { estimate, more_slots, lost, .. }] = &findings[..] {
            let (predicted_nmse, reliable) = (estimate.predicted_nmse, estimate.reliable);
            return Self {
                is_heard,
                predicted_nmse,
                reliable,
                more_slots: *more_slots,
                lost: *lost,
                findings,
            };
        }
        // An antenna that is back from silence has no estimate yet, but it has a say.
        let counted =
            || powers.iter().copied().zip(&findings).filter(|(_, found)| heard(found) || found.lost);
        let predicted_nmse =
            weighted_mean(counted().map(|(power, found)| (power, found.estimate.predicted_nmse)))
                .unwrap_or(1.0);
        let reliable = is_heard
            && !decides(counted().map(|(power, found)| (power, !found.estimate.reliable)))
            && target_nmse.is_none_or(|target| predicted_nmse <= target);
        let least = usize::from(!reliable && findings.iter().any(|found| found.more_slots > 0));
        let more_slots =
            mean_slots(counted().map(|(power, found)| (power, found.more_slots))).unwrap_or(0).max(least);
        let lost = decides(counted().map(|(power, found)| (power, found.lost)));
        findings.iter_mut().filter(|found| heard(found)).for_each(|found| found.estimate.reliable = reliable);
        Self { findings, is_heard, predicted_nmse, reliable, more_slots, lost }
    }
}

/// The beams that any antenna tracks, in ascending order.
pub(super) fn all_beams(needs: &[(f64, Need)]) -> Vec<usize> {
    let mut beams = Vec::new();
    for (_, need) in needs {
        if let Some(Tracking::Beams { support, .. }) = need.tracking {
            beams.extend(support);
        }
    }
    beams.sort_unstable();
    beams.dedup();
    beams
}

/// A UE's need, from each antenna's power and need. `beams` are [`all_beams`].
pub(super) fn joint_need<'a>(needs: &[(f64, Need)], beams: &'a [usize]) -> Need<'a> {
    let audible = || needs.iter().filter(|(_, need)| !matches!(need.tracking, Some(Tracking::Listening)));
    let common = mean_slots(audible().filter_map(|(power, need)| match need.tracking {
        Some(Tracking::Common(slots)) => Some((*power, slots)),
        _ => None,
    }));
    let noise_to_signal = weighted_mean(audible().filter_map(|(power, need)| match need.tracking {
        Some(Tracking::Beams { noise_to_signal, .. }) => Some((*power, noise_to_signal)),
        _ => None,
    }));
    let mut joint = Need::default();
    joint.tracking = match (common, noise_to_signal) {
        _ if audible().next().is_none() => Some(Tracking::Listening),
        _ if decides(audible().map(|(power, need)| (*power, need.tracking.is_none()))) => None,
        // Common pilots serve every antenna, and adapted ones only those that ask for them.
        (Some(slots), _) => Some(Tracking::Common(slots)),
        (None, ratio) => ratio.map(|noise_to_signal| Tracking::Beams { support: beams, noise_to_signal }),
    };
    joint.failed = decides(audible().map(|(power, need)| (*power, need.failed)));
    joint.acquisition_slots =
        mean_slots(audible().filter_map(|(power, need)| Some((*power, need.acquisition_slots?))));
    joint
}

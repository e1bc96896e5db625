//! The angle-delay estimator as a scheme runs it, at either end, and the pilots that suit it.

use csiloop_phy::angle_delay::AngleDelayEstimator;
use csiloop_phy::{
    Channel, Estimate, Estimator, Goal, Noise, Observation, PilotBook, PilotDesign, Pilots, Samples,
};

use crate::estimation::{Estimation, EstimatorState};
use crate::hermitian::MOST_ANTENNAS;
use crate::{FeedbackError, Terms};

/// The least and the most bits that a report may be given.
pub(crate) const LEAST_REPORT_BITS: u64 = 32;
const MOST_REPORT_BITS: u64 = 1 << 24;
const MOST_SUBCARRIERS: usize = 1 << 14;
/// Pilots repeat after no fewer reports, since the tracker cannot see an error that they all miss.
const LEAST_RUNS: usize = 8;
/// A book is cut short at this many entries, 64 MiB, as long as two reports are left.
const MOST_ENTRIES: usize = 1 << 23;

/// One user's estimator, with a state for each combination of its antennas. By default it is `angle-delay`.
pub struct Tracker {
    estimation: Estimation,
    state: EstimatorState,
    /// The user and the block, for an estimator's messages.
    pub turn: (u32, u64),
}

impl Default for Tracker {
    fn default() -> Self {
        let estimator = Estimator::AngleDelay;
        Self::new(Estimation::new(estimator.name(), AngleDelayEstimator(Goal::new(estimator))))
    }
}

impl Tracker {
    /// For a user that nothing is known of.
    pub fn new(estimation: Estimation) -> Self {
        Self { state: estimation.new_user(0), estimation, turn: (0, 0) }
    }

    /// The estimate of this block. A block of noise alone gives zeros, and leaves the memory as it was.
    pub fn estimate(&mut self, pilots: Pilots, samples: &Samples, noise: Noise) -> Estimate {
        self.estimate_each(pilots, std::slice::from_ref(samples), noise).swap_remove(0)
    }

    /// The same for several combinations together. One that is left out is forgotten.
    pub fn estimate_each(&mut self, pilots: Pilots, samples: &[Samples], noise: Noise) -> Vec<Estimate> {
        let heard = Vec::from_iter(samples.iter().map(|samples| Observation::new(pilots, samples, noise)));
        self.estimation.track(&mut self.state, &heard, self.turn)
    }
}

/// Runs of `slots` slots, at most one per antenna. Each is orthogonal, and so are as many in a row as can be.
pub(crate) fn draw_pilots(terms: &Terms, slots: usize) -> Vec<Channel> {
    let antennas = terms.array.antennas();
    let affordable = (MOST_ENTRIES / (terms.subcarriers * antennas * slots)).max(2);
    let per_draw = (antennas / slots).min(affordable);
    let runs = LEAST_RUNS.next_multiple_of(per_draw).min(affordable);
    let draw = |index: usize| {
        let seed = terms.seed ^ (index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let book =
            PilotBook::draw(PilotDesign::Orthogonal, seed, terms.array, terms.subcarriers, per_draw * slots);
        book.slots().to_vec()
    };
    (0..runs.div_ceil(per_draw)).flat_map(draw).take(runs * slots).collect()
}

/// Checks that a scheme can work with this budget and with the subcarriers and antennas of `terms`.
pub(crate) fn check(terms: &Terms, report_bits: u64) -> Result<(), FeedbackError> {
    let (least, most) = (LEAST_REPORT_BITS, MOST_REPORT_BITS);
    if !(least..=most).contains(&report_bits) {
        return Err(FeedbackError(format!("report_bits is {report_bits}: choose {least} to {most}")));
    }
    check_subcarriers(terms)
}

pub(crate) fn check_subcarriers(terms: &Terms) -> Result<(), FeedbackError> {
    let subcarriers = terms.subcarriers;
    if !(1..=MOST_SUBCARRIERS).contains(&subcarriers) {
        let cure = format!("on a budget of bits, choose 1 to {MOST_SUBCARRIERS}");
        return Err(FeedbackError(format!("there are {subcarriers} pilot subcarriers: {cure}")));
    }
    if !(1..=MOST_ANTENNAS).contains(&terms.ue_antennas) {
        return Err(FeedbackError(format!(
            "ue_antennas is {}: choose 1 to {MOST_ANTENNAS}",
            terms.ue_antennas
        )));
    }
    Ok(())
}

//! What both ends derive from the terms.

use csiloop_phy::Array;

use super::birth_prior::BirthPrior;
use super::constants::Constants;
use super::dictionary::Dictionary;
use crate::tracker::{LEAST_REPORT_BITS, check};
use crate::{FeedbackError, Sounding, Terms, tracking_sounding};

const DEFAULT_REPORT_BITS: u64 = 64;
/// What a report needs, beside the position, to bring one new path.
const BITS_BESIDE_POSITION: u64 = 12;
/// Under revision 1, a budget with this many bits beyond that names directions twice as finely, on a panel
/// of at most that many antennas. The beams of a larger one are narrower than a cluster, so it gains nothing.
const BITS_TO_REFINE: u64 = 20;
const MOST_REFINED: usize = 16;
/// These bound the time that a report takes, however large the budget.
const MOST_PATHS: u64 = 768;
const MOST_BIRTHS: u64 = 192;

/// What is the same for all users.
pub struct Plan {
    pub revision: u32,
    pub constants: Constants,
    pub array: Array,
    pub report_bits: u64,
    /// The fewest in which a combination can start afresh.
    pub least_bits: u64,
    pub report_period: u64,
    pub ue_antennas: usize,
    pub max_rank: usize,
    /// Set if the user chose it.
    pub second_layer_weight: Option<f64>,
    pub most_paths: usize,
    pub most_births: usize,
    pub sounding: Sounding,
    pub dictionary: Dictionary,
    pub birth_prior: BirthPrior,
}

impl Plan {
    pub fn new(terms: &Terms, constants: Constants) -> Result<Self, FeedbackError> {
        let (array, subcarriers) = (terms.array, terms.subcarriers);
        let report_bits = terms.parameter("report_bits")?.unwrap_or(DEFAULT_REPORT_BITS);
        check(terms, report_bits)?;
        let sounding = tracking_sounding(terms)?;
        let dictionary = Dictionary::new(array, subcarriers, 1);
        let needed = u64::from(dictionary.positions().ilog2()) + BITS_BESIDE_POSITION;
        if report_bits < needed {
            let cause = format!("too few to name a path of {array} on {subcarriers} subcarriers");
            return Err(FeedbackError(format!(
                "report_bits is {report_bits}, {cause}: choose at least {needed}"
            )));
        }
        let is_refined = terms.revision > 0
            && dictionary.panel() <= MOST_REFINED
            && report_bits >= needed + BITS_TO_REFINE;
        let dictionary = if is_refined { Dictionary::new(array, subcarriers, 2) } else { dictionary };
        let second_layer_weight = terms.parameter("second_layer_weight")?;
        if let Some(weight) = second_layer_weight.filter(|weight| !(0.0..=1.0).contains(weight)) {
            return Err(FeedbackError(format!("second_layer_weight is {weight}: choose 0 to 1")));
        }
        let least_bits = needed.max(LEAST_REPORT_BITS);
        let has_room =
            (terms.revision > 0 || report_bits >= 2 * least_bits) && second_layer_weight != Some(0.0);
        Ok(Self {
            revision: terms.revision,
            array,
            constants,
            report_bits,
            least_bits,
            ue_antennas: terms.ue_antennas,
            max_rank: if has_room {
                terms.max_rank.min(terms.ue_antennas).min(array.antennas()).clamp(1, 2)
            } else {
                1
            },
            second_layer_weight,
            report_period: terms.report_period.max(1),
            most_paths: (48 + report_bits / 2).min(MOST_PATHS).min(dictionary.positions() as u64) as usize,
            most_births: (report_bits / 12).min(MOST_BIRTHS) as usize,
            sounding,
            birth_prior: BirthPrior::new(&dictionary, &constants),
            dictionary,
        })
    }

    /// Whether a fresh start is expected to have two combinations, in a cell that serves so many users at once.
    /// A UE that can separate all of the cell's layers needs only coarse CSI for each.
    pub fn starts_with_two(&self, users: Option<usize>) -> bool {
        let has_room = self.max_rank > 1 && self.report_bits >= 2 * self.least_bits;
        has_room
            && self.second_layer_weight.is_none()
            && users.is_some_and(|users| 2 * users <= self.ue_antennas)
    }
}

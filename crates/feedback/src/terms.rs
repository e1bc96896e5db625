//! What both ends of a scheme agree on at attachment.

use std::collections::BTreeMap;
use std::str::FromStr;

use csiloop_phy::Array;

use crate::FeedbackError;

/// All that a scheme is built from. The attachment carries it to the UE.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Terms {
    /// The base station's array.
    pub array: Array,
    /// The subcarriers that carry pilots.
    pub subcarriers: usize,
    /// The antennas of each UE.
    pub ue_antennas: usize,
    /// The most layers that a user is sent: 1 or 2, and no more than its antennas.
    pub max_rank: usize,
    /// Pilots and reports come in the blocks whose number is a multiple of this.
    pub report_period: u64,
    /// Seeds the pilots, and whatever else both ends draw alike.
    pub seed: u64,
    /// Whether the cell adapts its modulation and coding. A report should then tell the user's SINR.
    pub has_link_adaptation: bool,
    /// The revision of the built-in schemes' reports and controls: the newest that both ends have. The
    /// releases that called themselves 0.1.0 have only revision 0.
    pub revision: u32,
    /// The scheme's own settings, by their keys in a scenario. One that is not set is missing.
    pub parameters: BTreeMap<String, String>,
}

impl Terms {
    /// The newest [revision](Self::revision).
    pub const REVISION: u32 = 1;

    /// With one-antenna UEs, a report in every block, and no parameters.
    pub fn new(array: Array, subcarriers: usize) -> Self {
        Self {
            array,
            subcarriers,
            ue_antennas: 1,
            max_rank: 1,
            report_period: 1,
            seed: 0,
            has_link_adaptation: false,
            revision: Self::REVISION,
            parameters: BTreeMap::new(),
        }
    }

    /// Sets a parameter.
    pub fn with(mut self, key: &str, value: impl ToString) -> Self {
        self.parameters.insert(key.to_owned(), value.to_string());
        self
    }

    /// A parameter, if it is set.
    pub fn parameter<T: FromStr>(&self, key: &str) -> Result<Option<T>, FeedbackError> {
        let parse = |text: &String| {
            text.parse().map_err(|_| FeedbackError(format!("{key} cannot be `{}`", text.escape_debug())))
        };
        self.parameters.get(key).map(parse).transpose()
    }
}

//! Which blocks are scored. A sample has to see every age of a report, and every block of a cycle, equally often.

use crate::keys::convert;
use crate::{CellSettings, Pace};

/// A given period may put up to this share of its samples on the first block of a cycle.
const HARMLESS_SHARE: f64 = 0.05;

fn common_factor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { common_factor(b, a % b) }
}

impl CellSettings {
    /// Every how many blocks data is simulated, in a run of `blocks` or an endless one. It is the first number,
    /// from `sample_every` or its default up, that shares no factor with the report periods and the cycle.
    /// A cycle so long that its start hardly counts leaves `sample_every` as it is.
    pub fn sampling_period(&self, blocks: Option<u64>) -> u64 {
        let of_groups =
            self.all_groups().flat_map(|group| group.changes()).filter(|(key, _)| *key == "report_period");
        let periods = of_groups.filter_map(|(key, value)| convert(key, value, Some((1.0, 1e9))).ok());
        let (periods, cycle) =
            (Vec::from_iter(periods.chain([self.report_period])), u64::from(self.cycle_blocks));
        let is_fair = |&every: &u64| {
            let shared = common_factor(every, cycle);
            let is_harmless = self.sample_every.is_some() && shared as f64 <= HARMLESS_SHARE * cycle as f64;
            (shared == 1 || is_harmless) && periods.iter().all(|&period| common_factor(every, period) == 1)
        };
        let default = match self.pace {
            Some(Pace::Realtime) => blocks.map_or(128, |blocks| (blocks / 10).clamp(1, 512)),
            _ => 1,
        };
        (self.sample_every.unwrap_or(default)..).find(is_fair).unwrap_or(1)
    }
}

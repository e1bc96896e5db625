//! The channel quality indicator (TS 38.214 §5.2.2.1).

use std::sync::LazyLock;

use csiloop_phy::from_db;

use super::bler::Waterfalls;
use super::information::EffectiveSinr;
use super::mcs::Format;

/// A CQI is less than this. 0 means that even the table's first row fails too often.
pub const CQI_VALUES: usize = 16;

/// TS 38.214 Table 5.2.2.1-3, from CQI 1.
#[rustfmt::skip]
const TABLE: [Format; CQI_VALUES - 1] = [
    (2, 78.0), (2, 193.0), (2, 449.0),
    (4, 378.0), (4, 490.0), (4, 616.0),
    (6, 466.0), (6, 567.0), (6, 666.0), (6, 772.0), (6, 873.0),
    (8, 711.0), (8, 797.0), (8, 885.0), (8, 948.0),
];

/// A CQI is judged on one code block of the largest size that every code rate has.
const REFERENCE_BITS: u64 = 3840;

static THRESHOLDS_DB: LazyLock<[f64; CQI_VALUES - 1]> =
    LazyLock::new(|| TABLE.map(|format| Waterfalls::new(format).at(REFERENCE_BITS).snr10_db));

/// The highest CQI that fails at most 10 % of the time on these linear SINRs, of any layers and subcarriers.
pub fn cqi(sinrs: impl IntoIterator<Item = f64>) -> usize {
    let effective = EffectiveSinr::new(sinrs);
    (1..CQI_VALUES).rfind(|cqi| effective.db(TABLE[cqi - 1].0) >= THRESHOLDS_DB[cqi - 1]).unwrap_or(0)
}

/// The information bits in a resource element at this CQI.
pub fn cqi_efficiency(cqi: usize) -> f64 {
    cqi.checked_sub(1).map_or(0.0, |row| f64::from(TABLE[row].0) * TABLE[row].1 / 1024.0)
}

/// The linear SINR that a CQI stands for: the middle, in dB, of the flat SINRs that give it. The lowest and the
/// highest CQI are taken to be as wide as their neighbours.
///
/// # Panics
/// If `cqi` is not less than [`CQI_VALUES`].
pub fn cqi_sinr(cqi: usize) -> f64 {
    from_db(match (cqi, &THRESHOLDS_DB[..]) {
        (0, [first, second, ..]) => first - (second - first) / 2.0,
        (_, [.., before, last]) if cqi == CQI_VALUES - 1 => last + (last - before) / 2.0,
        (_, thresholds) => thresholds[cqi - 1].midpoint(thresholds[cqi]),
    })
}

//! Modulation and coding schemes.

/// Bits per symbol, and the code rate times 1024.
pub(super) type Format = (u8, f64);

/// TS 38.214 Table 5.1.3.1-2, from index 0.
#[rustfmt::skip]
pub(super) const TABLE: [Format; 28] = [
    (2, 120.0), (2, 193.0), (2, 308.0), (2, 449.0), (2, 602.0),
    (4, 378.0), (4, 434.0), (4, 490.0), (4, 553.0), (4, 616.0), (4, 658.0),
    (6, 466.0), (6, 517.0), (6, 567.0), (6, 616.0), (6, 666.0), (6, 719.0), (6, 772.0), (6, 822.0), (6, 873.0),
    (8, 682.5), (8, 711.0), (8, 754.0), (8, 797.0), (8, 841.0), (8, 885.0), (8, 916.5), (8, 948.0),
];

/// A row of MCS table 2, which reaches 256-QAM.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mcs(u8);

impl Mcs {
    /// QPSK at the rate 120/1024.
    pub const LOWEST: Self = Self(0);
    /// 256-QAM at the rate 948/1024.
    pub const HIGHEST: Self = Self(TABLE.len() as u8 - 1);

    /// `None` past the table's end.
    pub fn new(index: u32) -> Option<Self> {
        (index < TABLE.len() as u32).then_some(Self(index as u8))
    }

    /// From the lowest up.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> {
        (0..TABLE.len() as u8).map(Self)
    }

    /// The row's number.
    pub fn index(self) -> u32 {
        self.0.into()
    }

    /// The modulation order Qm.
    pub fn bits_per_symbol(self) -> u8 {
        TABLE[usize::from(self.0)].0
    }

    /// The target code rate R.
    pub fn code_rate(self) -> f64 {
        TABLE[usize::from(self.0)].1 / 1024.0
    }

    /// Information bits in a resource element of one layer.
    pub fn efficiency(self) -> f64 {
        f64::from(self.bits_per_symbol()) * self.code_rate()
    }
}

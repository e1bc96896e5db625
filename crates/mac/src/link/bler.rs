//! The block error rate of NR's LDPC codes on a flat channel.

use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::LazyLock;

use super::block_size::code_blocks;
use super::information::{EffectiveSinr, snr_db};
use super::mcs::{self, Format, Mcs};

/// What link adaptation and the CQI aim at (TS 38.214 §5.2.2.1).
pub(crate) const TARGET_BLER: f64 = 0.1;
/// Where the normal distribution's tail is [`TARGET_BLER`].
const TARGET_QUANTILE: f64 = 1.281_551_565_5;

/// The error rate of a code block against the SNR in dB, as the tail of a normal distribution.
#[derive(Clone, Copy)]
pub(super) struct Waterfall {
    log_bits: f64,
    /// Where a tenth of the code blocks fail.
    pub snr10_db: f64,
    sigma_db: f64,
}

/// The waterfalls of one modulation and code rate, by the size of the code block.
pub(super) struct Waterfalls(Vec<Waterfall>);

static ROWS: LazyLock<Vec<[f64; 6]>> =
    LazyLock::new(|| super::rows(include_str!("../../data/bler.csv")).collect());
static BY_MCS: LazyLock<[Waterfalls; mcs::TABLE.len()]> = LazyLock::new(|| mcs::TABLE.map(Waterfalls::new));

impl Waterfalls {
    pub fn new((bits_per_symbol, rate): Format) -> Self {
        let own = ROWS.iter().filter(|row| row[..2] == [bits_per_symbol.into(), rate]);
        let waterfall = |&[_, _, bits, _, snr10_db, sigma_db]: &[f64; 6]| Waterfall {
            log_bits: libm::log(bits),
            snr10_db,
            sigma_db,
        };
        Self(own.map(waterfall).collect())
    }

    pub fn of(mcs: Mcs) -> &'static Self {
        &BY_MCS[mcs.index() as usize]
    }

    /// No block meets the target below this.
    pub fn least_snr_db(&self) -> f64 {
        self.0.iter().map(|row| row.snr10_db).fold(f64::INFINITY, f64::min)
    }

    /// Interpolates in the logarithm of the size, and keeps the table's ends beyond them.
    pub fn at(&self, code_block_bits: u64) -> Waterfall {
        let log_bits = libm::log(code_block_bits as f64);
        let row = self.0.partition_point(|row| row.log_bits < log_bits).clamp(1, self.0.len() - 1);
        let (below, above) = (self.0[row - 1], self.0[row]);
        let share = ((log_bits - below.log_bits) / (above.log_bits - below.log_bits)).clamp(0.0, 1.0);
        let between = |below: f64, above: f64| below + share * (above - below);
        Waterfall {
            log_bits,
            snr10_db: between(below.snr10_db, above.snr10_db),
            sigma_db: between(below.sigma_db, above.sigma_db),
        }
    }
}

/// A transport block fails if any of its code blocks does.
pub(super) fn flat_error_rate(mcs: Mcs, bits: u64, snr_db: f64) -> f64 {
    let (count, size) = code_blocks(mcs, bits);
    let Waterfall { snr10_db, sigma_db, .. } = Waterfalls::of(mcs).at(size);
    let each = 0.5 * libm::erfc((TARGET_QUANTILE + (snr_db - snr10_db) / sigma_db) * FRAC_1_SQRT_2);
    -libm::expm1(count as f64 * libm::log1p(-each))
}

/// The chance that a transport block fails, given the mean information of its coded bits.
pub(crate) fn error_rate_at(mcs: Mcs, bits: u64, information: f64) -> f64 {
    flat_error_rate(mcs, bits, snr_db(mcs.bits_per_symbol(), information))
}

/// The chance that a transport block of so many bits fails, if it is spread evenly over these linear SINRs.
pub fn block_error_rate(mcs: Mcs, bits: u64, sinrs: impl IntoIterator<Item = f64>) -> f64 {
    flat_error_rate(mcs, bits, EffectiveSinr::new(sinrs).db(mcs.bits_per_symbol()))
}

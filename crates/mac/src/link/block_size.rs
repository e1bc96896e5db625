//! The size of a transport block (TS 38.214 §5.1.3.2), and its code blocks (TS 38.212 §5.2.2 and §7.2).

use super::mcs::Mcs;

/// The smallest transport block.
pub(crate) const LEAST_BITS: u64 = 24;
/// Larger transport blocks follow a formula, and have a longer CRC.
const LARGEST_SMALL: u64 = 3824;
const CRC_BITS: u64 = 24;
const SHORT_CRC_BITS: u64 = 16;

/// TS 38.214 Table 5.1.3.2-1.
const SMALL_SIZES: [u64; 93] = [
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184, 192, 208,
    224, 240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528, 552, 576, 608, 640,
    672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352,
    1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536,
    2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
];

impl Mcs {
    /// The size of a transport block on so many resource elements, over all resource blocks and layers.
    pub fn block_bits(self, resource_elements: u64) -> u64 {
        // Exact, since a code rate is a multiple of 1/2048.
        let information = resource_elements as f64 * self.efficiency();
        if information <= LARGEST_SMALL as f64 {
            let whole = (information as u64).max(LEAST_BITS);
            let step = 1 << whole.ilog2().saturating_sub(6).max(3);
            return SMALL_SIZES[SMALL_SIZES.partition_point(|&size| size < whole / step * step)];
        }
        let payload = information - CRC_BITS as f64;
        let step = 1 << ((payload as u64).ilog2() - 5);
        let with_crc = ((payload / step as f64).round() as u64 * step).max(3840) + CRC_BITS;
        with_crc.next_multiple_of(8 * segments(self, with_crc)) - CRC_BITS
    }
}

/// The code blocks of a transport block that has so many bits with its CRC.
fn segments(mcs: Mcs, bits: u64) -> u64 {
    let largest = if mcs.code_rate() <= 0.25 { 3840 } else { 8448 };
    if bits <= largest { 1 } else { bits.div_ceil(largest - CRC_BITS) }
}

/// The number of a transport block's code blocks, and the bits of each with its CRC.
pub fn code_blocks(mcs: Mcs, bits: u64) -> (u64, u64) {
    let with_crc = bits.saturating_add(if bits <= LARGEST_SMALL { SHORT_CRC_BITS } else { CRC_BITS });
    match segments(mcs, with_crc) {
        1 => (1, with_crc),
        count => (count, with_crc / count + CRC_BITS),
    }
}

//! The choice of an MCS for a new transport block.

use super::bler::{TARGET_BLER, Waterfalls, flat_error_rate};
use super::block_size::code_blocks;
use super::information::EffectiveSinr;
use super::mcs::Mcs;

pub(crate) struct Choice {
    pub mcs: Mcs,
    /// The transport block's size.
    pub bits: u64,
    /// How far the SINR lies above what a code block needs. It is within a step of the table, unless the
    /// table or the queue has ended.
    pub margin_db: f64,
}

/// The highest MCS that meets the target on these linear SINRs, or else the lowest. A queue that needs less
/// gets the lowest MCS that empties it.
pub(crate) fn choose_mcs(
    sinrs: impl IntoIterator<Item = f64>,
    resource_elements: u64,
    queued_bits: Option<u64>,
) -> Choice {
    let effective = EffectiveSinr::new(sinrs);
    let sinr_db = |mcs: Mcs| effective.db(mcs.bits_per_symbol());
    let bits = |mcs: Mcs| mcs.block_bits(resource_elements);
    let meets_target = |&mcs: &Mcs| {
        sinr_db(mcs) >= Waterfalls::of(mcs).least_snr_db()
            && flat_error_rate(mcs, bits(mcs), sinr_db(mcs)) <= TARGET_BLER
    };
    let enough = queued_bits.and_then(|queued| Mcs::all().find(|&mcs| bits(mcs) >= queued));
    let useful = Mcs::all().filter(|&mcs| mcs <= enough.unwrap_or(Mcs::HIGHEST));
    let mcs = useful.rev().find(meets_target).unwrap_or(Mcs::LOWEST);
    let needed_db = Waterfalls::of(mcs).at(code_blocks(mcs, bits(mcs)).1).snr10_db;
    Choice { mcs, bits: bits(mcs), margin_db: sinr_db(mcs) - needed_db }
}

//! Recognises pilots that repeat on every subcarrier, and pilots that are narrow beams.

use crate::grid::Channel;
use crate::simd::{LANES, conj_dot, dispatch};

/// Whether the pilots are of either kind, as the first slot on the first subcarriers shows. They give
/// `filled` samples per entry of the channel.
pub(super) fn is_coherent(slots: &[Channel], filled: f32) -> bool {
    let (first, pairs) = (slots[0].group(0), slots[0].subcarriers().min(LANES) - 1);
    if filled > 0.9 || pairs == 0 {
        return false;
    }
    let mut next = first.to_vec();
    for entry in &mut next {
        entry.re.0.rotate_left(1);
        entry.im.0.rotate_left(1);
    }
    // The squared correlation of two pilots, averaged over the subcarriers.
    let alike = |a: &[_], b: &[_]| {
        let [cross, a, b] = dispatch!(simd => {
            [conj_dot(simd, a, b).store(), conj_dot(simd, a, a).store(), conj_dot(simd, b, b).store()]
        });
        (0..pairs).map(|p| cross.get(p).norm_sqr() / (a.re.0[p] * b.re.0[p] + 1e-12)).sum::<f32>()
            / pairs as f32
    };
    let repeated: f32 = slots.iter().map(|slot| alike(&next, slot.group(0))).sum();
    let by_chance = slots.len() as f32 / first.len() as f32;
    let is_beam = first.len() > 4 && alike(&first[1..], &first[..first.len() - 1]) > 0.5;
    repeated > (1.0 + by_chance.min(0.9)) / 2.0 || is_beam
}

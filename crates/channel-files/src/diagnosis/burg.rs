//! A linear predictor across the rows, which shows a jump among delays that are too long for plain differences.

use csiloop_phy::Complex32;

use super::likeness::correlation;
use crate::scan::energy;

/// The predictor's highest order.
pub(super) const ORDERS: usize = 5;
/// A change below this, against the channel's power, is no more than rounding, and would cost nothing.
pub(super) const NEGLIGIBLE: f32 = 1e-5;

/// By Burg's recursion on both halves of the band: the error of predictions that cross the middle, against the
/// largest of those next to them.
pub(super) fn predictor_jumps(channel: &[Complex32], antennas: usize, middle: usize) -> [f32; ORDERS] {
    let (mut forward, mut backward, rows) = (channel.to_vec(), channel.to_vec(), channel.len() / antennas);
    let mut jumps = [0.0; ORDERS];
    // With few rows for its order, a predictor fits them by chance.
    for order in 1..=ORDERS.min(middle.min(rows - middle) / 4) {
        backward.rotate_right(antennas);
        let crossing = middle..middle + order;
        let within = (order * antennas..channel.len()).filter(|at| !crossing.contains(&(at / antennas)));
        let reflection = correlation(within.map(|at| (&backward[at], &forward[at])));
        for (forward, backward) in forward.iter_mut().zip(&mut backward) {
            (*forward, *backward) =
                (*forward - reflection * *backward, *backward - reflection.conj() * *forward);
        }
        let error = |row: usize| {
            let energies = [&forward, &backward].map(|errors| energy(&errors[row * antennas..][..antennas]));
            (energies[0] + energies[1]) as f32 / (2 * antennas) as f32
        };
        let nearby = [middle - 2, middle - 1, crossing.end, crossing.end + 1]
            .map(error)
            .into_iter()
            .fold(NEGLIGIBLE, f32::max);
        jumps[order - 1] = crossing.map(error).sum::<f32>() / order as f32 / nearby;
    }
    jumps
}

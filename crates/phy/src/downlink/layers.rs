//! The strongest eigenmodes of a user with several antennas, each of which is precoded like a user.

use super::Candidate;
use crate::grid::Channel;
use crate::simd::{ComplexLanes, Real, Simd, conj_dot, dispatch, splat_all};

/// Jacobi's method converges quadratically. After these, four rows are orthogonal to about 10⁻³.
const SWEEPS: usize = 3;

/// The `rank` strongest layers of a user whose antennas, or orthonormal combinations of them, have these
/// channels. On each subcarrier, a layer's channel is a singular value times its right singular vector.
///
/// `predicted_nmse` is that of all the channels together. Each combination has an equal part of that error.
pub fn layers(
    mut channels: Vec<Channel>,
    noise_power: f64,
    predicted_nmse: f64,
    rank: usize,
) -> Vec<Candidate> {
    let count = channels.len();
    let energy = channels.iter().map(Channel::energy).sum::<f64>() / count as f64;
    // At an energy near 1 on each subcarrier, fourth powers fit `f32`.
    let scale = (channels[0].subcarriers() as f64 / energy).sqrt() as f32;
    if !scale.is_normal() {
        return Vec::new();
    } else if count == 1 {
        return channels
            .into_iter()
            .take(rank)
            .map(|channel| Candidate { channel, noise_power, predicted_nmse })
            .collect();
    }
    channels.iter_mut().for_each(|channel| channel.scale(scale));
    let sweeps = if count > 2 { SWEEPS } else { 1 };
    for first in (0..count).cycle().take(sweeps * count) {
        let (stronger, others) = channels[first..].split_first_mut().expect("`first` is one of them");
        for weaker in others {
            dispatch!(simd => for group in 0..stronger.groups() {
                orthogonalise(simd, stronger.group_mut(group), weaker.group_mut(group));
            });
        }
    }
    let layer = |mut channel: Channel| {
        channel.scale(scale.recip());
        let own = Some(channel.energy()).filter(|&own| own > 0.0)?;
        Some(Candidate { channel, noise_power, predicted_nmse: (predicted_nmse * energy / own).min(1.0) })
    };
    channels.into_iter().take(rank).filter_map(layer).collect()
}

/// One rotation of the one-sided Jacobi method (Hestenes, "Inversion of matrices by biorthogonalization and
/// related results", 1958). Of the two that make the rows orthogonal, it takes the one that favours `x`.
#[inline(always)]
fn orthogonalise<S: Simd>(simd: S, x: &mut [ComplexLanes], y: &mut [ComplexLanes]) {
    let [zero, half, one, tiny] = splat_all(simd, [0.0, 0.5, 1.0, 1e-15]);
    let difference = (conj_dot(simd, x, x).re - conj_dot(simd, y, y).re) * half;
    let mut cross = conj_dot(simd, y, x);
    // Rows that are orthogonal already still need a phase.
    cross.re = cross.re + tiny;
    let size = cross.norm_sqr().max(Real::splat(simd, f32::MIN_POSITIVE));
    let cosine_of_twice = difference / size.add_mul(difference, difference).sqrt();
    let cos = ((one + cosine_of_twice) * half).max(zero).sqrt();
    let sin = ((one - cosine_of_twice) * half).max(zero).sqrt();
    let phase = cross.scale(one / size.sqrt());
    for (x, y) in x.iter_mut().zip(y) {
        let (own, aligned) = (x.load(simd), y.load(simd) * phase);
        *x = (own.scale(cos) + aligned.scale(sin)).store();
        *y = (aligned.scale(cos) - own.scale(sin)).store();
    }
}

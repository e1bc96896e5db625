//! Makes other cells' interference white across a UE's antennas.
//!
//! An MMSE receiver behind this filter is the MMSE-IRC receiver of 3GPP TR 36.829.

use super::MAX_UE_ANTENNAS;
use crate::grid::{Grid, Samples};
use crate::simd::{Cx, Real, Simd, conj_dot, dispatch};

/// A pivot keeps at least this share of its antenna's power, which rounding in `f32` could take from it.
const LEAST_PIVOT: f32 = 1e-6;

/// Mixes a grid for each antenna, such as channels or samples, so that interference and noise have the covariance I.
///
/// On a subcarrier they had `G·Gᴴ + noise_power·I`, where `interference` holds the rows of G. With L the Cholesky
/// factor of that, the antennas are multiplied by L⁻¹.
///
/// # Panics
/// If the two differ in their antennas or subcarriers.
pub fn whiten<Axis>(antennas: &mut [Grid<Axis>], interference: &[Samples], noise_power: f64) {
    assert_eq!(antennas.len(), interference.len());
    assert!(antennas.iter().zip(interference).all(|(own, other)| own.subcarriers() == other.subcarriers()));
    let noise_power = (noise_power as f32).max(f32::MIN_POSITIVE);
    dispatch!(simd => for group in 0..interference.first().map_or(0, Samples::groups) {
        whiten_group(simd, antennas, interference, group, noise_power);
    })
}

/// The same, where the covariance is measured on slots in which the cell was silent.
///
/// A few slots make some directions look quieter than they are, so one more slot of white noise is assumed.
pub fn whiten_by_silence(antennas: &mut [Samples], silence: &[Samples]) {
    let (slots, power) =
        (silence[0].columns() as f64, silence.iter().map(Samples::power).sum::<f64>() / silence.len() as f64);
    let weight = (slots + 1.0).recip();
    let scaled: Vec<Samples> = silence.iter().map(|own| own.scaled(weight.sqrt() as f32)).collect();
    whiten(antennas, &scaled, weight * power);
}

#[inline(always)]
fn whiten_group<S: Simd, Axis>(
    simd: S,
    antennas: &mut [Grid<Axis>],
    interference: &[Samples],
    group: usize,
    noise_power: f32,
) {
    let mut factor = [[Cx::zero(simd); MAX_UE_ANTENNAS]; MAX_UE_ANTENNAS];
    let mut inverses = [Real::splat(simd, 0.0); MAX_UE_ANTENNAS];
    for (row, gains) in interference.iter().enumerate() {
        let (gains, (whitened, rest)) = (gains.group(group), antennas.split_at_mut(row));
        let (own, power) = (rest[0].group_mut(group), conj_dot(simd, gains, gains).re);
        let mut pivot = power + Real::splat(simd, noise_power);
        for (column, earlier) in whitened.iter().enumerate() {
            let mut entry = conj_dot(simd, interference[column].group(group), gains);
            for (&theirs, &ours) in factor[column][..column].iter().zip(&factor[row]) {
                entry = entry.sub_conj_mul(theirs, ours);
            }
            factor[row][column] = entry.scale(inverses[column]);
            pivot = pivot - factor[row][column].norm_sqr();
            for (value, earlier) in own.iter_mut().zip(earlier.group(group)) {
                *value = value.load(simd).sub_mul(factor[row][column], earlier.load(simd)).store();
            }
        }
        inverses[row] = Real::splat(simd, 1.0) / pivot.max(power * Real::splat(simd, LEAST_PIVOT)).sqrt();
        for value in own {
            *value = value.load(simd).scale(inverses[row]).store();
        }
    }
}

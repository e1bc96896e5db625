//! From rays to a channel: the arithmetic that the geometric models share.

use std::f64::consts::TAU;

use csiloop_phy::{Array, Complex32, Grid};
use num_complex::Complex64;

use crate::elements::Elements;
use crate::lanes::Lanes;
use crate::settings::Radio;

/// A steady rotation, in 2⁻⁶⁴ turns per block. Whole turns overflow, so a late block is as exact
/// as an early one.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rotation(i64);

impl Rotation {
    const TURN: f64 = (1u128 << 64) as f64;

    pub fn new(turns_per_block: f64) -> Self {
        Self(((turns_per_block - turns_per_block.round()) * Self::TURN) as i64)
    }

    /// The angle reached in `block`, from -½ to ½ turn.
    #[inline(always)]
    pub fn turns(self, block: u64) -> f64 {
        self.0.wrapping_mul(block.cast_signed()) as f64 / Self::TURN
    }

    /// `exp(j2π·turns)`, to within 10⁻⁸ before rounding. Taylor's series at a quarter of the angle,
    /// squared twice, has no branch, so a loop of these vectorises where `sincos` would not.
    #[inline(always)]
    pub fn phasor(self, block: u64) -> Complex32 {
        let angle = TAU / 4.0 * self.turns(block);
        let (mut cos, mut sin_over_angle) = (1.0, 1.0);
        for n in [10.0, 8.0, 6.0, 4.0, 2.0] {
            cos = 1.0 - angle * angle * (1.0 / (n * (n - 1.0))) * cos;
            sin_over_angle = 1.0 - angle * angle * (1.0 / (n * (n + 1.0))) * sin_over_angle;
        }
        let quarter = Complex64::new(cos, angle * sin_over_angle);
        let half = quarter * quarter;
        let whole = half * half;
        Complex32::new(whole.re as f32, whole.im as f32)
    }
}

/// The ways in which `RAYS` rays leave the array, as the phase steps from one port to the next.
#[derive(Clone)]
pub(crate) struct Departures<const RAYS: usize> {
    pub per_row: Lanes<RAYS>,
    pub per_column: Lanes<RAYS>,
}

impl<const RAYS: usize> Departures<RAYS> {
    pub const NONE: Self = Self { per_row: Lanes::ZERO, per_column: Lanes::ZERO };

    pub fn set(&mut self, ray: usize, elements: &Elements, direction: [f64; 3]) {
        let [per_row, per_column] = elements.phase_steps(direction);
        self.per_row.set(ray, per_row);
        self.per_column.set(ray, per_column);
    }
}

/// The unit vector of TR 38.901 eq. 7.5-23.
pub(crate) fn unit_vector(azimuth_deg: f64, zenith_deg: f64) -> [f64; 3] {
    let (sin_azimuth, cos_azimuth) = libm::sincos(azimuth_deg.to_radians());
    let (sin_zenith, cos_zenith) = libm::sincos(zenith_deg.to_radians());
    [sin_zenith * cos_azimuth, sin_zenith * sin_azimuth, cos_zenith]
}

pub(crate) fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The same angle, from -180° to 180°.
pub(crate) fn wrap_deg(angle_deg: f64) -> f64 {
    angle_deg - 360.0 * (angle_deg / 360.0).round()
}

/// Writes what each of `RAYS` rays adds at every antenna of one polarisation, by calling
/// `add(antenna, real parts, imaginary parts)`.
///
/// Steering vectors come from repeated multiplication, since storing those of a CDL would take
/// half a megabyte per user. The rounding error grows by about 3·10⁻⁸ per element.
#[inline(always)]
pub(crate) fn steer<const RAYS: usize>(
    array: Array,
    Departures { per_row, per_column }: &Departures<RAYS>,
    gains: Lanes<RAYS>,
    mut add: impl FnMut(usize, &[f32; RAYS], &[f32; RAYS]),
) {
    let mut row_start = gains;
    for row in 0..array.rows() {
        let mut values = row_start;
        for column in 0..array.columns() {
            add(row + array.rows() * column, &values.re, &values.im);
            values.multiply(per_column);
        }
        row_start.multiply(per_row);
    }
}

/// The phase that each of these delays adds, `[subcarrier, path]`.
pub(crate) fn delay_phases(radio: &Radio, delays_seconds: &[f64]) -> Grid<()> {
    let (lowest_hz, spacing_hz) = radio.frequencies_hz();
    let delayed = |frequency_hz: f64| -> Vec<_> {
        let angles = delays_seconds.iter().map(|delay| libm::sincos(-TAU * frequency_hz * delay));
        angles.map(|(sin, cos)| Complex64::new(cos, sin)).collect()
    };
    let (mut phases, steps) = (delayed(lowest_hz), delayed(spacing_hz));
    Grid::from_fn(radio.subcarriers, delays_seconds.len(), |_, path| {
        let phase = phases[path];
        phases[path] *= steps[path];
        Complex32::new(phase.re as f32, phase.im as f32)
    })
}

#[cfg(test)]
mod tests {
    use csiloop_phy::random::phasor;

    use super::*;

    #[test]
    fn a_rotation_agrees_with_sincos() {
        for block in 0..2000 {
            assert!((Rotation::new(-7.377).phasor(block) - phasor(-7.377 * block as f64)).norm() < 1e-7);
        }
    }
}

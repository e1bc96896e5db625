//! A turn that all paths make from one report to the next: a carrier offset, or the Doppler shift of a
//! line of sight. Learning it backward would take several reports, so the second report states it.

use std::f64::consts::TAU;

use csiloop_phy::Complex32;
use num_complex::Complex64;

use crate::arithmetic::Coder;

/// The parts of a full turn.
const PARTS: usize = 32;
/// The chances that a second report states a spin, and that a later one ends it.
const START_CHANCE: f64 = 0.2;
const END_CHANCE: f64 = 0.03;

/// In parts of a full turn.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spin(pub usize);

impl Spin {
    pub const NONE: Self = Self(0);

    /// For estimates with this correlation coefficient. It must remove `least` of their power from the error.
    pub fn of(correlation: Complex32, least: f64) -> Self {
        let removed = 2.0 * f64::from(correlation.norm() - correlation.re);
        let parts = ((f64::from(correlation.arg()) / TAU + 1.0) * PARTS as f64).round() as usize;
        if removed > least { Self(parts % PARTS) } else { Self::NONE }
    }

    /// The factor of so many reports.
    pub fn factor(self, reports: u64) -> Complex64 {
        let parts = self.0 * (reports % PARTS as u64) as usize % PARTS;
        let (sin, cos) = libm::sincos(TAU * parts as f64 / PARTS as f64);
        Complex64::new(cos, sin)
    }

    /// Codes it after a state that is built from so many reports, and has the spin `last`.
    pub fn code(self, coder: &mut impl Coder, reports: u64, last: Self) -> Self {
        match reports {
            1 if coder.flag(self != Self::NONE, START_CHANCE) => {
                Self(1 + coder.uniform(self.0.saturating_sub(1), PARTS - 1))
            }
            1 => Self::NONE,
            _ if last == Self::NONE || coder.flag(self == Self::NONE, END_CHANCE) => Self::NONE,
            _ => last,
        }
    }
}

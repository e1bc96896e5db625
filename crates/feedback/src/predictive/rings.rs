//! An entropy-coded polar quantiser: zero, and rings of points about one step apart.
//!
//! A value is taken to follow a circular Student's t with 8 degrees of freedom, whose tails forgive a
//! variance that is itself a guess. Values and variances are in units of the step.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use num_complex::Complex64;

use crate::arithmetic::Coder;

/// The radius of the first ring, and that up to which a value is expected to go to zero.
const FIRST_RADIUS: f64 = 1.2;
const DEAD_ZONE: f64 = 0.87;
/// The distance between the points of a ring.
const POINT_SPACING: f64 = 1.2;
pub const LAST_RING: usize = 127;

/// By their number, the directions of the points of the inner rings.
static DIRECTIONS: LazyLock<Vec<Vec<Complex64>>> = LazyLock::new(|| {
    (0..48).map(|count| (0..count).map(|phase| direction(phase, count)).collect()).collect()
});

fn direction(phase: usize, count: usize) -> Complex64 {
    let (sin, cos) = libm::sincos(TAU * phase as f64 / count as f64);
    Complex64::new(cos, sin)
}

/// A quantised value. Ring 0 is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub ring: usize,
    phase: usize,
}

impl Point {
    /// The point of a ring that is nearest to `target`.
    pub fn on(ring: usize, target: Complex64) -> Self {
        if ring == 0 {
            return Self::default();
        }
        let (count, turns) =
            (points(ring), f64::from(libm::atan2f(target.im as f32, target.re as f32)) / TAU);
        Self { ring, phase: (((turns + 1.0) * count as f64 + 0.5) as u32 % count as u32) as usize }
    }

    pub fn value(self) -> Complex64 {
        if self.ring == 0 {
            return Complex64::ZERO;
        }
        let count = points(self.ring);
        DIRECTIONS.get(count).map_or_else(|| direction(self.phase, count), |all| all[self.phase])
            * radius(self.ring)
    }
}

pub fn radius(ring: usize) -> f64 {
    if ring == 0 { 0.0 } else { f64::from(ring as u32 - 1) + FIRST_RADIUS }
}

/// The ring, not zero, that is nearest to a magnitude.
pub fn nearest_ring(magnitude: f64) -> usize {
    ((magnitude - FIRST_RADIUS + 1.5) as u32 as usize).clamp(1, LAST_RING)
}

fn points(ring: usize) -> usize {
    ((radius(ring) * (TAU / POINT_SPACING) + 0.5) as u32).max(1) as usize
}

/// The odds of the points.
#[derive(Clone, Copy)]
pub struct Odds {
    pub variance: f64,
    /// No lower ring occurs.
    pub first_ring: usize,
}

impl Odds {
    pub fn new(variance: f64) -> Self {
        Self { variance, first_ring: 0 }
    }

    /// The chance of this ring or a higher one, if all could occur.
    fn beyond(self, ring: usize) -> f64 {
        if ring == 0 {
            return 1.0;
        }
        let edge = f64::from(ring as u32 - 1) + DEAD_ZONE;
        let root = self.variance / (self.variance + 0.25 * edge * edge);
        (root * root) * (root * root)
    }

    /// The chance of a point of this ring.
    pub fn chance(self, ring: usize) -> f64 {
        let above = if ring < LAST_RING { self.beyond(ring + 1) } else { 0.0 };
        (self.beyond(ring) - above) / (self.beyond(self.first_ring) * points(ring) as f64)
    }

    pub fn code(self, coder: &mut impl Coder, point: Point) -> Point {
        let mut ring = self.first_ring;
        while ring < LAST_RING && coder.flag(point.ring > ring, self.beyond(ring + 1) / self.beyond(ring)) {
            ring += 1;
        }
        Point { ring, phase: if ring == 0 { 0 } else { coder.uniform(point.phase, points(ring)) } }
    }
}

//! Finds and removes a delay that is common to a whole channel. A sample is the inverse of the band's width.
//!
//! The feedback schemes use it too. It is not a stable interface.

use num_complex::Complex32;

use crate::grid::Grid;
use crate::random::phasor;
use crate::simd::{ComplexLanes, LANES, conj_dot, dispatch};

/// A UE's timing may jump by this many samples from one block to the next.
const LONGEST_JUMP: f64 = 16.0;

/// The correlation of two grids, as a function of the second's delay.
pub struct CrossCorrelation {
    /// By subcarrier.
    products: Vec<Complex32>,
    subcarriers: f64,
}

impl CrossCorrelation {
    pub fn new<Axis>(expected: &Grid<Axis>, found: &Grid<Axis>) -> Self {
        let mut products = Vec::with_capacity(found.groups() * LANES);
        dispatch!(simd => for group in 0..found.groups() {
            let product = conj_dot(simd, expected.group(group), found.group(group)).store();
            products.extend((0..LANES).map(|lane| product.get(lane)));
        });
        Self { products, subcarriers: found.subcarriers() as f64 }
    }

    /// With its phase at the first subcarrier.
    pub fn at(&self, delay: f64) -> Complex32 {
        // Horner's rule, on four interleaved parts so that their steps overlap.
        let step = phasor(delay / self.subcarriers);
        let (stride, mut sums) = (step.powu(4), [Complex32::ZERO; 4]);
        for four in self.products.as_chunks::<4>().0.iter().rev() {
            sums = std::array::from_fn(|i| sums[i] * stride + four[i]);
        }
        sums.iter().rev().fold(Complex32::ZERO, |total, sum| total * step + sum)
    }
}

/// The delays to try: those within `reach` of a centre, `step` apart.
#[derive(Clone, Copy)]
pub struct Search {
    step: f64,
    reach: f64,
}

impl Search {
    /// For jitter and drift.
    pub const NEAR: Self = Self { step: 0.25, reach: 1.25 };

    /// For the peak of a [`CrossCorrelation`] after any jump. Delays repeat after as many samples as subcarriers.
    pub fn far(subcarriers: usize) -> Self {
        Self { step: 0.5, reach: LONGEST_JUMP.min(subcarriers.saturating_sub(1) as f64 / 2.0) }
    }

    /// For a match of powers, whose peak is broader, and each of whose values costs a transform.
    pub fn coarse(subcarriers: usize) -> Self {
        Self { step: 1.0, reach: Self::far(subcarriers).reach.min(LONGEST_JUMP / 2.0) }
    }

    /// The delay of the least `cost`: from the grid, and then from ever narrower parabolas.
    pub fn least(self, centre: f64, mut cost: impl FnMut(f64) -> f32) -> f64 {
        let steps = (self.reach / self.step) as i32;
        let grid = (-steps..=steps).map(|step| centre + self.step * f64::from(step));
        let best = grid.map(|place| (place, cost(place))).min_by(|a, b| a.1.total_cmp(&b.1));
        let mut place = best.map_or(centre, |(place, _)| place);
        for width in [self.step, self.step / 4.0] {
            let [before, here, after] = [-width, 0.0, width].map(|offset| f64::from(cost(place + offset)));
            let curvature = before + after - 2.0 * here;
            if curvature > 0.0 {
                place += width * (0.5 * (before - after) / curvature).clamp(-1.0, 1.0);
            }
        }
        place
    }
}

/// The phase slope across the subcarriers that a delay makes. It leaves the band's centre as it is.
pub struct Ramp(Vec<ComplexLanes>);

impl Ramp {
    pub fn new(subcarriers: usize, delay: f64) -> Self {
        let mut phases = vec![ComplexLanes::ZERO; subcarriers.div_ceil(LANES)];
        let (mut phase, step) = (phasor(delay / 2.0), phasor(-delay / subcarriers as f64));
        for subcarrier in 0..subcarriers {
            phases[subcarrier / LANES].set(subcarrier % LANES, phase);
            phase *= step;
        }
        Self(phases)
    }

    pub fn scaled(mut self, factor: f32) -> Self {
        crate::kernels::scale(&mut self.0, factor);
        self
    }

    pub fn turned(mut self, factor: Complex32) -> Self {
        for lanes in &mut self.0 {
            (0..LANES).for_each(|lane| lanes.set(lane, lanes.get(lane) * factor));
        }
        self
    }

    pub fn apply<Axis>(&self, grid: &mut Grid<Axis>) {
        dispatch!(simd => for (group, phase) in self.0.iter().enumerate() {
            for entry in grid.group_mut(group) {
                *entry = (entry.load(simd) * phase.load(simd)).store();
            }
        });
    }

    /// A copy of `grid` with the slope.
    pub fn applied<Axis>(&self, grid: &Grid<Axis>) -> Grid<Axis> {
        let mut copy = grid.scaled(1.0);
        self.apply(&mut copy);
        copy
    }
}

//! A user inside a ring of scatterers, who crosses the sector as in the paper's section II-C.
//!
//! The user keeps its distance from the array and turns back at the sector's edges. The ring goes
//! with it, in the horizontal plane. Each scatterer sends the user a plane wave from a fixed
//! bearing, so fading follows from the user's position alone. So it does for each of the user's antennas,
//! which lie in that plane too. Every pair of polarisations has gains of its own.

use std::array;
use std::f64::consts::{SQRT_2, TAU};

use csiloop_phy::random::phasor;
use csiloop_phy::{Channel, Complex32};

use crate::elements::Elements;
use crate::error::out_of_range;
use crate::lanes::Lanes;
use crate::paths::{Departures, Rotation, delay_phases, steer};
use crate::settings::{LIGHT_METRES_PER_SECOND, Radio, SECTOR_DEG, Setup, draw};
use crate::{ModelError, UserChannel, ue};

pub(crate) const KEYS: &[&str] = &["speed_kmh", "direction_deg", "angular_spread_deg", "distance_m"];

const SCATTERERS: usize = 32;
/// At about 52° the ring would touch the array.
const WIDEST_SPREAD_DEG: f64 = 45.0;

#[derive(Clone)]
struct OneRing {
    radio: Radio,
    distance_m: f64,
    radius_m: f64,
    /// One lap goes from the sector's lower edge to its upper edge, and back.
    first_lap: f64,
    laps: Rotation,
    laps_per_block: f64,
    /// Unit vectors from the user to the scatterers.
    bearings: [[f64; 2]; SCATTERERS],
    /// `[the array's polarisation][scatterer]`.
    gains: [[Complex32; SCATTERERS]; 2],
}

pub(crate) fn build(setup: &Setup) -> Result<Vec<Box<dyn UserChannel>>, ModelError> {
    let Setup { parameters, radio, .. } = *setup;
    let mut stream = setup.geometry();
    // Drawn even when given, so that one setting does not shift the other draws.
    let direction_deg = parameters.direction_deg.unwrap_or(draw(&mut stream, -SECTOR_DEG..=SECTOR_DEG));
    let spread_deg = parameters.angular_spread_deg.unwrap_or(draw(&mut stream, 2.0..=5.0));
    let distance_m = parameters.distance_m.unwrap_or(draw(&mut stream, 100.0..=400.0));
    if direction_deg.abs() > SECTOR_DEG {
        let allowed = format!("from -{SECTOR_DEG} to {SECTOR_DEG}, the sector of the one-ring model");
        return Err(out_of_range("direction_deg", direction_deg, allowed));
    }
    if spread_deg > WIDEST_SPREAD_DEG {
        let allowed = format!("at most {WIDEST_SPREAD_DEG} in the one-ring model");
        return Err(out_of_range("angular_spread_deg", spread_deg, allowed));
    }

    let outward_lap = (direction_deg + SECTOR_DEG) / (4.0 * SECTOR_DEG);
    let first_lap = if stream.below(2) == 0 { outward_lap } else { -outward_lap };
    let lap_m = distance_m * (4.0 * SECTOR_DEG).to_radians();
    // One scatterer in each of equal arcs: the spreads hold for every user, not just on average.
    let bearings = array::from_fn(|arc| {
        let (sin, cos) = libm::sincos(TAU * (arc as f64 + stream.uniform()) / SCATTERERS as f64);
        [cos, sin]
    });
    let amplitude = ((SCATTERERS * radio.array.antennas()) as f32).sqrt().recip();
    let first = OneRing {
        radio: radio.clone(),
        distance_m,
        radius_m: distance_m * relative_radius(spread_deg.to_radians()),
        first_lap: first_lap + (parameters.travelled_m / lap_m).fract(),
        laps: Rotation::new(setup.metres_per_block() / lap_m),
        laps_per_block: setup.metres_per_block() / lap_m,
        bearings,
        gains: array::from_fn(|_| array::from_fn(|_| stream.phase() * amplitude)),
    };
    if setup.ue_antennas == 1 {
        return Ok(vec![Box::new(first)]);
    }

    let mut stream = setup.antenna_geometry();
    let (axis_y, axis_x) = libm::sincos(TAU * stream.uniform());
    let gains = [first.gains, array::from_fn(|_| array::from_fn(|_| stream.phase() * amplitude))];
    let placed = |antenna: ue::Antenna| -> Box<dyn UserChannel> {
        let phases = bearings.map(|[x, y]| antenna.phase(x * axis_x + y * axis_y));
        let gains =
            gains[antenna.polarisation].map(|gains| array::from_fn(|index| gains[index] * phases[index]));
        Box::new(OneRing { gains, ..first.clone() })
    };
    Ok(ue::antennas(setup.ue_antennas).map(placed).collect())
}

/// The radius ρ, over the distance, of a ring that is seen under this RMS spread.
///
/// Its azimuth `arg(1 + ρ·exp(jα))` has the variance `½·Σₙ ρ²ⁿ/n²`, which is solved by iteration.
fn relative_radius(spread_rad: f64) -> f64 {
    (0..40).fold(0.0, |radius: f64, _| {
        let series = (1..=60).rev().fold(0.0, |sum, n| sum * radius * radius + 1.0 / f64::from(n * n));
        SQRT_2 * spread_rad / series.sqrt()
    })
}

impl OneRing {
    fn position_m(&self, block: u64, share: f64) -> [f64; 2] {
        let lap = self.first_lap + self.laps.turns(block) + share * self.laps_per_block;
        let azimuth_deg = (lap - lap.round()).abs() * 4.0 * SECTOR_DEG - SECTOR_DEG;
        let (sin, cos) = libm::sincos(azimuth_deg.to_radians());
        [self.distance_m * cos, self.distance_m * sin]
    }
}

impl UserChannel for OneRing {
    fn channel(&self, block: u64) -> Channel {
        self.channel_after(block, 0.0)
    }

    fn channel_after(&self, block: u64, share: f64) -> Channel {
        let array = self.radio.array;
        let [user_x, user_y] = self.position_m(block, share);
        let mut delays_seconds = [0.0; SCATTERERS];
        let mut departures = Departures::<SCATTERERS>::NONE;
        let mut fading = [Complex32::ZERO; SCATTERERS];
        for (index, [bearing_x, bearing_y]) in self.bearings.into_iter().enumerate() {
            let (x, y) = (user_x + self.radius_m * bearing_x, user_y + self.radius_m * bearing_y);
            let range_m = (x * x + y * y).sqrt();
            // The receiver is synchronised to the shortest path that there could be.
            delays_seconds[index] = (range_m + self.radius_m - self.distance_m) / LIGHT_METRES_PER_SECOND;
            departures.set(index, &Elements::default(), [x / range_m, y / range_m, 0.0]);
            let turns = (user_x * bearing_x + user_y * bearing_y) / self.radio.wavelength_m();
            fading[index] = phasor(turns.fract());
        }

        let (antennas, panel) = (array.antennas(), array.rows() * array.columns());
        let mut responses = vec![Complex32::ZERO; SCATTERERS * antennas];
        for (polarisation, gains) in self.gains[..array.polarisations()].iter().enumerate() {
            let gains = Lanes::from_fn(|index| gains[index] * fading[index]);
            steer(array, &departures, gains, |element, re, im| {
                for (index, response) in responses.chunks_exact_mut(antennas).enumerate() {
                    response[polarisation * panel + element] = Complex32::new(re[index], im[index]);
                }
            });
        }
        Channel::from_paths(&delay_phases(&self.radio, &delays_seconds), &responses, antennas)
    }

    fn mean_energy(&self) -> f64 {
        1.0
    }
}

//! The rays of one link of TR 38.901, in the downlink: step 11 of clause 7.5, which the CDLs use too.
//!
//! The array's elements are vertical, or slanted by -45° and +45°. The user's are isotropic: a single
//! one is vertical, and several are slanted likewise and turn with the UE.

mod beams;
mod sum;

use std::array;
use std::f32::consts::FRAC_1_SQRT_2;

use csiloop_phy::random::{Stream, phasor};
use csiloop_phy::{Complex32, from_db};

use crate::elements::element_gain_db;
use crate::lanes::Lanes;
use crate::paths::{Departures, Rotation, dot, unit_vector};
use crate::settings::{Radio, Setup};
use crate::ue::{self, Orientation};
pub(crate) use beams::{BEAMS, Beam, Covariance, Interferer};

/// Where a cluster's rays lie, in units of its spread (table 7.5-3).
pub(crate) const RAY_OFFSETS: [f64; RAYS] = [
    0.0447, -0.0447, 0.1413, -0.1413, 0.2492, -0.2492, 0.3715, -0.3715, 0.5129, -0.5129, 0.6797, -0.6797,
    0.8844, -0.8844, 1.1481, -1.1481, 1.5195, -1.5195, 2.1551, -2.1551,
];
/// The most rays that share a delay.
pub(crate) const RAYS: usize = 20;
/// How many delays are computed side by side, one in each SIMD lane.
const TAPS: usize = 8;
const PLACES: usize = RAYS * TAPS;

/// One ray, before any antenna weighs it.
#[derive(Clone)]
pub(crate) struct Ray {
    /// Which of the link's delays it has.
    pub tap: usize,
    /// Its number among the rays of that delay.
    pub index: usize,
    pub direct: bool,
    /// Its share of the link's power.
    pub share: f64,
    /// The power that it leaks into the other polarisation: 1/κ.
    pub leak: f64,
    /// Departure and arrival azimuth, departure and arrival zenith.
    pub angles_deg: [f64; 4],
}

/// How the UE moves, and how it is held.
pub(crate) struct Terminal {
    /// A unit vector.
    pub travel: [f64; 3],
    pub orientation: Orientation,
}

/// A link, ready to be summed in any block.
pub(crate) struct Rays {
    radio: Radio,
    ue_antennas: usize,
    delays_seconds: Vec<f64>,
    bundles: Vec<Bundle>,
}

/// The rays of [`TAPS`] delays, as `[ray][tap]`.
#[derive(Clone)]
struct Bundle {
    departures: Departures<PLACES>,
    dopplers: [Rotation; PLACES],
    /// The same with their whole turns, which matter between two blocks.
    turns_per_block: [f32; PLACES],
    /// In block 0, as `[UE antenna][the array's polarisation]`. Places without a ray have none.
    gains: Vec<[Lanes<PLACES>; 2]>,
}

impl Rays {
    /// Draws the rays' phases. Those that only several antennas see come from the second stream.
    pub fn new(
        setup: &Setup,
        terminal: &Terminal,
        delays_seconds: Vec<f64>,
        rays: &[Ray],
        [mut stream, mut antenna_stream]: [Stream; 2],
    ) -> Self {
        let Setup { parameters, radio, ue_antennas, .. } = *setup;
        let (elements, wavelengths_per_block) =
            (&parameters.elements, setup.metres_per_block() / radio.wavelength_m());
        let empty = Bundle {
            departures: Departures::NONE,
            dopplers: [Rotation::default(); _],
            turns_per_block: [0.0; _],
            gains: vec![[Lanes::ZERO; 2]; ue_antennas],
        };
        let mut bundles = vec![empty; delays_seconds.len().div_ceil(TAPS)];
        for ray in rays {
            let [azimuth_deg, arrival_azimuth_deg, zenith_deg, arrival_zenith_deg] = ray.angles_deg;
            let (bundle, place) = (&mut bundles[ray.tap / TAPS], ray.index * TAPS + ray.tap % TAPS);
            bundle.departures.set(place, elements, unit_vector(azimuth_deg, zenith_deg));

            let approach = dot(unit_vector(arrival_azimuth_deg, arrival_zenith_deg), terminal.travel);
            bundle.dopplers[place] = Rotation::new(approach * wavelengths_per_block);
            bundle.turns_per_block[place] = (approach * wavelengths_per_block) as f32;

            // A sub-array's phase is left out, since the ray's own is uniform.
            let port_gain = from_db(element_gain_db(azimuth_deg, zenith_deg))
                * elements.vertical_gain(zenith_deg)
                * elements.horizontal_gain(azimuth_deg, zenith_deg);
            let amplitude = (ray.share * port_gain).sqrt() as f32
                * phasor((approach * parameters.travelled_m / radio.wavelength_m()).fract());
            // The rows of the polarisation matrix of eq. 7.5-22, or of 7.5-29 for a direct ray.
            let leak = ray.leak.sqrt() as f32;
            let to_theta = [stream.phase() * amplitude, stream.phase() * amplitude * leak];
            let mut set = |antenna: usize, [vertical, horizontal]: [Complex32; 2]| {
                let gains = &mut bundle.gains[antenna];
                if radio.array.polarisations() == 1 {
                    gains[0].set(place, vertical);
                } else {
                    // A slanted element splits its field as in model 2 of clause 7.3.2.
                    gains[0].set(place, (vertical - horizontal) * FRAC_1_SQRT_2);
                    gains[1].set(place, (vertical + horizontal) * FRAC_1_SQRT_2);
                }
            };
            if ue_antennas == 1 {
                set(0, to_theta);
                continue;
            }
            let to_phi = [
                antenna_stream.phase() * amplitude * leak,
                if ray.direct { -to_theta[0] } else { antenna_stream.phase() * amplitude },
            ];
            let response = terminal.orientation.response(arrival_azimuth_deg, arrival_zenith_deg);
            for (index, [theta, phi]) in ue::antennas(ue_antennas).map(response).enumerate() {
                set(index, array::from_fn(|sent| theta * to_theta[sent] + phi * to_phi[sent]));
            }
        }
        Self { radio: radio.clone(), ue_antennas, delays_seconds, bundles }
    }
}

impl Bundle {
    /// What the Doppler shifts have added by the start of a block.
    #[inline(always)]
    fn turn(&self, block: u64) -> Lanes<PLACES> {
        Lanes::from_fn(
            #[inline(always)]
            |place| self.dopplers[place].phasor(block),
        )
    }

    /// What they add in a share of a block, unless that is none.
    fn advance(&self, share: f64) -> Option<Lanes<PLACES>> {
        let advance = |place| Rotation::new(share * f64::from(self.turns_per_block[place])).phasor(1);
        (share != 0.0).then(|| Lanes::from_fn(advance))
    }
}

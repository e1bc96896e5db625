//! The UE's antennas: one, a cross-polarised pair, or two such pairs half a wavelength apart.

use std::f64::consts::{FRAC_PI_4, PI, TAU};

use csiloop_phy::Complex32;
use csiloop_phy::random::{Stream, phasor};

use crate::paths::{dot, unit_vector};

/// The numbers of antennas that a UE can have.
pub(crate) const COUNTS: [usize; 3] = [1, 2, 4];

/// An isotropic element.
#[derive(Clone, Copy)]
pub(crate) struct Antenna {
    /// In half wavelengths along the UE's y axis.
    position: usize,
    /// 0 or 1.
    pub polarisation: usize,
}

/// As on the base station's array, positions run faster than polarisations.
pub(crate) fn antennas(count: usize) -> impl Iterator<Item = Antenna> {
    let positions = count.div_ceil(2);
    (0..count).map(move |index| Antenna { position: index % positions, polarisation: index / positions })
}

impl Antenna {
    /// What its position adds to a wave that comes from this direction cosine along the UE's y axis.
    pub fn phase(self, cosine: f64) -> Complex32 {
        phasor(self.position as f64 * cosine / 2.0)
    }
}

/// Two of the UE's own axes, in global coordinates.
pub(crate) struct Orientation {
    y: [f64; 3],
    z: [f64; 3],
}

impl Orientation {
    /// From the bearing, downtilt and slant in radians: columns of TR 38.901 eq. 7.1-4.
    fn new(angles: [f64; 3]) -> Self {
        let [(sin_a, cos_a), (sin_b, cos_b), (sin_c, cos_c)] = angles.map(libm::sincos);
        Self {
            y: [cos_a * sin_b * sin_c - sin_a * cos_c, sin_a * sin_b * sin_c + cos_a * cos_c, cos_b * sin_c],
            z: [cos_a * sin_b * cos_c + sin_a * sin_c, sin_a * sin_b * cos_c - cos_a * sin_c, cos_b * cos_c],
        }
    }

    /// Upright, and turned towards the array.
    pub fn facing_the_array() -> Self {
        Self::upright(PI)
    }

    /// Turned about the vertical alone.
    pub fn upright(bearing_rad: f64) -> Self {
        Self::new([bearing_rad, 0.0, 0.0])
    }

    /// Uniform over all rotations.
    pub fn random(stream: &mut Stream) -> Self {
        Self::new([TAU * stream.uniform(), libm::asin(2.0 * stream.uniform() - 1.0), TAU * stream.uniform()])
    }

    /// How each element, slanted by -45° or +45°, answers the θ and φ components of an arriving wave.
    ///
    /// This is model 2 of clause 7.3.2, turned by the angle ψ of eq. 7.1-11, with the phase of its position.
    pub fn response(&self, azimuth_deg: f64, zenith_deg: f64) -> impl Fn(Antenna) -> [Complex32; 2] + use<> {
        let (theta, phi) =
            (unit_vector(azimuth_deg, zenith_deg + 90.0), unit_vector(azimuth_deg + 90.0, 90.0));
        // The UE's own θ points away from its z axis.
        let psi = libm::atan2(-dot(self.z, phi), -dot(self.z, theta));
        let slants = [-FRAC_PI_4, FRAC_PI_4].map(|slant| libm::sincos(psi + slant));
        let cosine = dot(self.y, unit_vector(azimuth_deg, zenith_deg));
        move |antenna| {
            let ((sin, cos), phase) = (slants[antenna.polarisation], antenna.phase(cosine));
            [phase * cos as f32, phase * sin as f32]
        }
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn a_turned_element_follows_the_closed_form_of_the_standard() {
        let mut stream = Stream::for_trial(1, 0);
        for antenna in (0..25).flat_map(|_| antennas(4)) {
            let [alpha, beta, gamma, azimuth, zenith] =
                [TAU, TAU, TAU, TAU, PI].map(|end| end * stream.uniform());
            let [(sin_b, cos_b), (sin_c, cos_c), (sin_z, cos_z), (sin_a, cos_a)] =
                [beta, gamma, zenith, azimuth - alpha].map(f64::sin_cos);
            // Eq. 7.1-15, and the imaginary part in eq. 7.1-8.
            let psi = Complex64::new(
                sin_c * cos_z * sin_a + cos_c * (cos_b * sin_z - sin_b * cos_z * cos_a),
                sin_c * cos_a + sin_b * cos_c * sin_a,
            );
            let cosine = cos_b * sin_c * cos_z + (sin_b * sin_c * cos_a + cos_c * sin_a) * sin_z;
            let slant = psi.arg() + (antenna.polarisation as f64 - 0.5) * PI / 2.0;
            let phase = Complex32::cis((PI * antenna.position as f64 * cosine) as f32);
            let found = Orientation::new([alpha, beta, gamma])
                .response(azimuth.to_degrees(), zenith.to_degrees())(antenna);
            for (found, expected) in found.into_iter().zip([slant.cos(), slant.sin()]) {
                assert!((found - phase * expected as f32).norm() < 1e-5);
            }
        }
    }
}

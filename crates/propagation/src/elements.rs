//! The elements behind the array's ports: their pattern, their spacing, and the sub-arrays that they form.

use std::f64::consts::PI;

use csiloop_phy::Complex32;
use csiloop_phy::random::phasor;

use crate::error::{ModelError, within};

/// A panel of sector elements, as in TR 38.901 clause 7.3. Each port drives a sub-array of them, and the
/// sub-arrays lie side by side.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Elements {
    /// From one row of elements to the next, in wavelengths.
    pub row_spacing: f64,
    /// From one column of elements to the next, in wavelengths.
    pub column_spacing: f64,
    /// The rows of elements in a sub-array.
    pub sub_array_rows: usize,
    /// The columns of elements in a sub-array.
    pub sub_array_columns: usize,
    /// How far below the horizon a sub-array is steered (eq. 7.3-1). The standard's tilt of 102° is 12.
    pub downtilt_deg: f64,
}

impl Default for Elements {
    /// One element for each port, half a wavelength apart.
    fn default() -> Self {
        Self {
            row_spacing: 0.5,
            column_spacing: 0.5,
            sub_array_rows: 1,
            sub_array_columns: 1,
            downtilt_deg: 0.0,
        }
    }
}

impl Elements {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        within("row_spacing", self.row_spacing, 0.01..=100.0)?;
        within("column_spacing", self.column_spacing, 0.01..=100.0)?;
        within("sub_array_rows", self.sub_array_rows, 1..=64)?;
        within("sub_array_columns", self.sub_array_columns, 1..=64)?;
        within("downtilt_deg", self.downtilt_deg, -90.0..=90.0)
    }

    /// What a ray's phase gains from one row of ports to the next, and from one column to the next.
    ///
    /// The array stands in the y-z plane. Columns count along +y, and rows downwards, as in Sionna.
    pub(crate) fn phase_steps(&self, [_, y, z]: [f64; 3]) -> [Complex32; 2] {
        [
            phasor(-z * self.row_spacing * self.sub_array_rows as f64),
            phasor(y * self.column_spacing * self.sub_array_columns as f64),
        ]
    }

    /// The power gain of a sub-array's rows over one element.
    pub(crate) fn vertical_gain(&self, zenith_deg: f64) -> f64 {
        line_gain(self.sub_array_rows, || {
            self.row_spacing
                * (libm::cos(zenith_deg.to_radians()) + libm::sin(self.downtilt_deg.to_radians()))
        })
    }

    /// The power gain of a sub-array's columns over one element.
    pub(crate) fn horizontal_gain(&self, azimuth_deg: f64, zenith_deg: f64) -> f64 {
        line_gain(self.sub_array_columns, || {
            self.column_spacing * libm::sin(zenith_deg.to_radians()) * libm::sin(azimuth_deg.to_radians())
        })
    }
}

/// `|Σₖ exp(j2πk·turns)|² / count`: the gain of elements in a line that share one port's power.
fn line_gain(count: usize, turns: impl Fn() -> f64) -> f64 {
    if count == 1 {
        return 1.0;
    }
    // Chebyshev's recurrence gives sin(count·x) / sin(x), also where both are zero.
    let twice_cosine = 2.0 * libm::cos(PI * turns());
    let (_, sum) = (1..count).fold((0.0, 1.0), |(before, last), _| (last, twice_cosine * last - before));
    sum * sum / count as f64
}

/// The sector element of table 7.3-1: 8 dBi, 65° wide, and at most 30 dB down. The azimuth is within ±180°.
pub(crate) fn element_gain_db(azimuth_deg: f64, zenith_deg: f64) -> f64 {
    let loss_db = |off_axis_deg: f64| 12.0 * (off_axis_deg / 65.0) * (off_axis_deg / 65.0);
    8.0 - (loss_db(azimuth_deg) + loss_db(zenith_deg - 90.0)).min(30.0)
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn a_sub_array_has_the_gain_of_its_weighted_elements() {
        let elements =
            Elements { row_spacing: 0.8, sub_array_rows: 4, downtilt_deg: 12.0, ..Elements::default() };
        let cosine = |zenith_deg: f64| zenith_deg.to_radians().cos();
        for zenith_deg in (0..=180).map(f64::from) {
            let term = |k| {
                Complex64::cis(2.0 * PI * f64::from(k) * 0.8 * (cosine(zenith_deg) - cosine(102.0))) / 2.0
            };
            let expected = (0..4).map(term).sum::<Complex64>().norm_sqr();
            assert!((elements.vertical_gain(zenith_deg) - expected).abs() < 1e-12, "{zenith_deg}°");
        }
    }
}

//! The spreads of a link's rays, as 3GPP's calibration measures them.

use super::clusters::SiteLink;
use crate::paths::wrap_deg;

/// The RMS spreads of a link's rays, before any antenna weighs them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spreads {
    /// The spread of the delays.
    pub delay_ns: f64,
    /// The spread of the azimuths of departure, ASD.
    pub departure_azimuth_deg: f64,
    /// The spread of the azimuths of arrival, ASA.
    pub arrival_azimuth_deg: f64,
    /// The spread of the zeniths of departure, ZSD.
    pub departure_zenith_deg: f64,
    /// The spread of the zeniths of arrival, ZSA.
    pub arrival_zenith_deg: f64,
}

impl Spreads {
    pub(super) fn of(link: &SiteLink) -> Self {
        let mut delays = Moments::default();
        link.rays.iter().for_each(|ray| delays.add(ray.share, link.delays_seconds[ray.tap] * 1e9));
        let of_angle = |angle: usize| {
            circular_spread(
                link.rays.iter().map(|ray| (ray.share, wrap_deg(ray.angles_deg[angle]))).collect(),
            )
        };
        Self {
            delay_ns: delays.deviation(),
            departure_azimuth_deg: of_angle(0),
            arrival_azimuth_deg: of_angle(1),
            departure_zenith_deg: of_angle(2),
            arrival_zenith_deg: of_angle(3),
        }
    }
}

/// The weighted sums of 1, x and x².
#[derive(Default)]
struct Moments([f64; 3]);

impl Moments {
    fn add(&mut self, weight: f64, x: f64) {
        self.0 = [self.0[0] + weight, self.0[1] + weight * x, self.0[2] + weight * x * x];
    }

    fn deviation(&self) -> f64 {
        let [total, first, second] = self.0;
        (second / total - (first / total) * (first / total)).max(0.0).sqrt()
    }
}

/// The least RMS spread over all the places where the circle can be cut (TR 25.996 annex A).
fn circular_spread(mut rays: Vec<(f64, f64)>) -> f64 {
    rays.sort_by(|a, b| a.1.total_cmp(&b.1));
    let mut moments = Moments::default();
    rays.iter().for_each(|&(share, angle_deg)| moments.add(share, angle_deg));
    let cut_after = |&(share, angle_deg): &(f64, f64)| {
        moments.add(-share, angle_deg);
        moments.add(share, angle_deg + 360.0);
        moments.deviation()
    };
    rays.iter().map(cut_after).fold(f64::INFINITY, f64::min)
}

#[cfg(test)]
mod tests {
    #[test]
    fn rays_on_both_sides_of_the_back_are_close_together() {
        assert!((super::circular_spread(vec![(0.5, 170.0), (0.5, -170.0)]) - 10.0).abs() < 1e-9);
    }
}

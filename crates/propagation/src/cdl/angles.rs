//! Moves and scales the azimuths of departure (TR 38.901 clause 7.7.5.1).

use crate::paths::wrap_deg;

/// A ray's share of the power, and its azimuth in degrees.
pub(super) type Weighted = (f64, f64);

/// The mean and the spread of annex A, in degrees. The shares must sum to 1.
pub(super) fn mean_and_spread(rays: impl Iterator<Item = Weighted>) -> (f64, f64) {
    let (y, x) = rays.fold((0.0, 0.0), |(y, x), (share, azimuth_deg)| {
        let (sin, cos) = libm::sincos(azimuth_deg.to_radians());
        (y + share * sin, x + share * cos)
    });
    let spread = (-libm::log(x * x + y * y)).max(0.0).sqrt();
    (libm::atan2(y, x).to_degrees(), spread.to_degrees())
}

/// Azimuths with this mean and spread; what is `None` stays as it is.
///
/// The clause's factor, the wanted over the table's spread, misses the wanted spread because annex
/// A's measure is not linear. So the factor is solved for. The error is the widest spread in reach.
pub(super) fn scale(
    rays: &[Weighted],
    mean_deg: Option<f64>,
    spread_deg: Option<f64>,
) -> Result<Vec<f64>, f64> {
    let (table_mean_deg, _) = mean_and_spread(rays.iter().copied());
    let scaled = |factor: f64| {
        rays.iter().map(move |&(share, azimuth)| (share, factor * wrap_deg(azimuth - table_mean_deg)))
    };
    let factor = match spread_deg {
        Some(wanted) => solve(|factor| mean_and_spread(scaled(factor)).1, wanted)?,
        None => 1.0,
    };
    let shift_deg = mean_deg.unwrap_or(table_mean_deg) - mean_and_spread(scaled(factor)).0;
    Ok(scaled(factor).map(|(_, azimuth)| wrap_deg(azimuth + shift_deg)).collect())
}

/// The factor at which `spread` reaches `wanted`, before rays wrap round and it falls again.
fn solve(spread: impl Fn(f64) -> f64, wanted: f64) -> Result<f64, f64> {
    const STEP: f64 = 0.125;
    let (mut low, mut reached) = (0.0, 0.0);
    loop {
        match spread(low + STEP) {
            next if next >= wanted => break,
            next if next <= reached => return Err(reached),
            next => (low, reached) = (low + STEP, next),
        }
    }
    let mut step = STEP;
    for _ in 0..16 {
        step /= 2.0;
        if spread(low + step) < wanted {
            low += step;
        }
    }
    Ok(low)
}

#[cfg(test)]
mod tests {
    use csiloop_phy::random::Stream;
    use num_complex::Complex64;

    use super::super::{coupled_rays, tables};
    use super::*;

    #[test]
    fn scaled_rays_have_the_mean_and_spread_of_annex_a() {
        for table in [tables::A, tables::B, tables::C, tables::D, tables::E] {
            let rays = coupled_rays(&table, &mut Stream::for_trial(1, 0));
            let rays: Vec<_> = rays.iter().map(|ray| (ray.share, ray.angles_deg[0])).collect();
            let widest_deg = scale(&rays, None, Some(1e3)).unwrap_err().floor();
            for (mean_deg, spread_deg) in [(0.0, 0.0), (-60.0, 5.0), (35.0, 15.0), (90.0, widest_deg)] {
                let azimuths = scale(&rays, Some(mean_deg), Some(spread_deg)).unwrap();
                let terms = rays
                    .iter()
                    .zip(azimuths)
                    .map(|(ray, azimuth)| ray.0 * Complex64::cis(azimuth.to_radians()));
                let expected = Complex64::from_polar(
                    (-spread_deg.to_radians().powi(2) / 2.0).exp(),
                    mean_deg.to_radians(),
                );
                assert!((terms.sum::<Complex64>() - expected).norm() < 1e-5, "{mean_deg}°, {spread_deg}°");
            }
        }
    }
}

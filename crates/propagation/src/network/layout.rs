//! The hexagonal grid of 19 sites, wrapped around so that none lies at an edge (TR 38.901 clause 7.2).
//!
//! A point is `x + jy`. Site 0 is at the origin. Each site's sectors face 0°, 120° and 240°, straight at other sites.

use std::sync::LazyLock;

use csiloop_phy::random::Stream;
use num_complex::Complex64;

pub(super) const SITES: usize = 19;
pub(super) const SECTORS: usize = 3;

/// A turn by 60°.
const SIXTH: Complex64 = Complex64::new(0.5, 0.866_025_403_784_438_6);

/// In units of the site distance.
static POSITIONS: LazyLock<Vec<Complex64>> = LazyLock::new(|| {
    let steps = || [0, 1, -1, 2, -2_i32].into_iter();
    let pairs = steps().flat_map(|m| steps().map(move |n| (m, n))).filter(|(m, n)| (m + n).abs() <= 2);
    pairs.map(|(m, n)| f64::from(m) + f64::from(n) * SIXTH).collect()
});

/// One of the network's 57 sectors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Sector {
    pub site: usize,
    pub face: usize,
}

impl Sector {
    pub fn bearing_deg(self) -> f64 {
        120.0 * self.face as f64
    }

    /// A direction, in the frame where this sector faces +x.
    pub fn turned(self, direction: Complex64) -> Complex64 {
        direction * SIXTH.conj().powu(2 * self.face as u32)
    }

    /// The number of `other`, once the network is moved and turned so that this sector is number 0.
    /// The wrapped network looks the same from every sector.
    pub fn number_of(self, other: Self) -> u32 {
        let position = self.turned(from_site(self.site, POSITIONS[other.site]));
        let site =
            (0..SITES).find(|&site| from_site(site, position).norm_sqr() < 0.25).expect("it is a site");
        (SECTORS * site + (SECTORS + other.face - self.face) % SECTORS) as u32
    }
}

/// The way to a point from the nearest of a site's seven copies, in units of the site distance.
pub(super) fn from_site(site: usize, point: Complex64) -> Complex64 {
    let (direct, mut shift) = (point - POSITIONS[site], 3.0 + 2.0 * SIXTH);
    (0..6).fold(direct, |nearest, _| {
        shift *= SIXTH;
        if (direct - shift).norm_sqr() < nearest.norm_sqr() { direct - shift } else { nearest }
    })
}

/// Uniform over the points that lie nearest to site 0, and at least `least` site distances from it.
/// `least` is at most ½.
pub(super) fn draw_point(stream: &mut Stream, least: f64) -> Complex64 {
    loop {
        let point = Complex64::new(stream.uniform() - 0.5, (stream.uniform() - 0.5) / SIXTH.im);
        let is_inside = [SIXTH, SIXTH.conj()].iter().all(|normal| (point * normal).re.abs() <= 0.5);
        if is_inside && point.norm_sqr() >= least * least {
            return point;
        }
    }
}

/// The same, within the third of them that sector 0 faces.
pub(super) fn draw_point_in_sector(stream: &mut Stream, least: f64) -> Complex64 {
    let point = draw_point(stream, least);
    let turned = (0..SECTORS).map(|face| Sector { site: 0, face }.turned(point));
    turned.max_by(|a, b| a.re.total_cmp(&b.re)).expect("there are sectors")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_network_looks_the_same_from_every_sector() {
        let all =
            || (0..SITES * SECTORS).map(|number| Sector { site: number / SECTORS, face: number % SECTORS });
        let point = draw_point(&mut Stream::for_trial(1, 0), 0.1);
        for ours in all() {
            let moved = ours.turned(from_site(ours.site, point));
            for other in all() {
                let renamed = all().nth(ours.number_of(other) as usize).unwrap();
                let (before, after) = (from_site(other.site, point), from_site(renamed.site, moved));
                assert!(
                    (other.turned(before) - renamed.turned(after)).norm() < 1e-9,
                    "{other:?} from {ours:?}"
                );
            }
        }
    }
}

//! The link from one site to a user: steps 2 to 9 of TR 38.901 clause 7.5. The site's sectors share it.

use std::array;
use std::f64::consts::LN_10;

use csiloop_phy::random::Stream;
use libm::{exp, exp10, log};
use num_complex::Complex64;

use super::loss::{environment_height_m, line_of_sight_probability, path_loss_db};
use super::place::{Area, DEEPEST_M, Place, normal};
use super::tables::{ASA, ASD, Condition, DS, K, SF, Statistics, ZSA, ZSD};
use crate::paths::wrap_deg;
use crate::rays::{RAY_OFFSETS, RAYS, Ray};

/// Table 7.5-5: the rays of a sub-cluster, and its delay in units of the cluster's delay spread.
const SUB_CLUSTERS: &[(&[usize], f64)] =
    &[(&[0, 1, 2, 3, 4, 5, 6, 7, 18, 19], 0.0), (&[8, 9, 10, 11, 16, 17], 1.28), (&[12, 13, 14, 15], 2.56)];
const WHOLE_CLUSTER: &[(&[usize], f64)] =
    &[(&[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19], 0.0)];

#[derive(Clone)]
pub(super) struct SiteLink {
    /// For an indoor user, whether its building has.
    pub line_of_sight: bool,
    /// Path loss, building or car, and shadowing.
    pub loss_db: f64,
    /// The angles of the direct path, ordered as a ray's.
    pub direct_deg: [f64; 4],
    pub delays_seconds: Vec<f64>,
    pub rays: Vec<Ray>,
}

impl SiteLink {
    /// `way_m` leads from the site to the user.
    pub fn draw(area: &Area, place: &Place, way_m: Complex64, stream: &mut Stream) -> Self {
        let (environment, distance_m, height_m) = (area.environment, way_m.norm_sqr().sqrt(), place.height_m);
        let [depth, sight, raised, level] = array::from_fn(|_| stream.uniform());
        let depth_m = place.depth_m.unwrap_or(DEEPEST_M * depth);
        let line_of_sight = sight < line_of_sight_probability(environment, distance_m - depth_m, height_m);
        let ground_m = environment_height_m(environment, distance_m, height_m, [raised, level]);
        let path_db = path_loss_db(environment, distance_m, height_m, ground_m, area.carrier_ghz)
            [usize::from(!line_of_sight)];
        let condition = match (place.indoor, line_of_sight) {
            (true, _) => Condition::OutdoorToIndoor,
            (_, true) => Condition::LineOfSight,
            (_, false) => Condition::NoLineOfSight,
        };

        // Step 4.
        let table = environment.statistics(condition, area.carrier_ghz);
        let (lg_zsd, zod_offset_deg) =
            environment.departure_zenith(line_of_sight, distance_m, height_m, area.carrier_ghz);
        let normals = correlated_normals(table.correlations, stream);
        let drawn = |[mean, deviation]: [f64; 2], which: usize| mean + deviation * normals[which];
        let rice_db = table.rice_factor_db.map(|rice_db| drawn(rice_db, K));
        let spreads_deg = [
            (table.lg_asd, ASD, 104.0),
            (table.lg_asa, ASA, 104.0),
            (lg_zsd, ZSD, 52.0),
            (table.lg_zsa, ZSA, 52.0),
        ]
        .map(|(lg, which, widest)| exp10(drawn(lg, which)).min(widest));
        let clusters = draw_clusters(&table, exp10(drawn(table.lg_delay_spread, DS)), rice_db, stream);

        // Step 7.
        let azimuth_deg = libm::atan2(way_m.im, way_m.re).to_degrees();
        let zenith_deg = libm::atan2(distance_m, height_m - environment.site_height_m()).to_degrees();
        let direct_deg = [azimuth_deg, azimuth_deg + 180.0, zenith_deg, 180.0 - zenith_deg];
        let means_deg = [
            direct_deg[0],
            direct_deg[1],
            zenith_deg + zod_offset_deg,
            if place.indoor { 90.0 } else { direct_deg[3] },
        ];
        let direct_share = rice_db.map_or(0.0, |rice_db| 1.0 / (1.0 + ratio(-rice_db)));
        let mut powers: Vec<f64> =
            clusters.iter().map(|cluster| cluster.power * (1.0 - direct_share)).collect();
        powers[0] += direct_share;
        let centres_deg = draw_centres(&table, &powers, [means_deg, spreads_deg], rice_db, stream);

        // Steps 8 and 9, and the sub-clusters of step 11.
        let [asd, asa, zsa] = table.cluster_spreads_deg;
        let (widths_deg, [xpr_db, xpr_deviation_db]) =
            ([asd, asa, 0.375 * exp10(lg_zsd[0]), zsa], table.cross_polarisation_db);
        let (mut delays_seconds, mut rays) = (Vec::new(), Vec::with_capacity(RAYS * clusters.len() + 1));
        for (cluster, centre_deg) in clusters.iter().zip(centres_deg) {
            let is_split = clusters.iter().filter(|other| other.power > cluster.power).count() < 2;
            let share = cluster.power * (1.0 - direct_share) / RAYS as f64;
            for &(members, lag) in if is_split { SUB_CLUSTERS } else { WHOLE_CLUSTER } {
                let (tap, orders) =
                    (delays_seconds.len(), [(); 3].map(|()| stream.permutation(members.len())));
                delays_seconds.push(cluster.delay_seconds + lag * table.cluster_delay_spread_ns * 1e-9);
                rays.extend((0..members.len()).map(|index| {
                    let picks = [index, orders[0][index], orders[1][index], orders[2][index]];
                    let [aod, aoa, zod, zoa] = array::from_fn(|angle| {
                        centre_deg[angle] + widths_deg[angle] * RAY_OFFSETS[members[picks[angle]]]
                    });
                    let angles_deg = [aod, aoa, wrap_deg(zod).abs(), wrap_deg(zoa).abs()];
                    let leak = ratio(-xpr_db - xpr_deviation_db * normal(stream));
                    Ray { tap, index, direct: false, share, leak, angles_deg }
                }));
            }
        }
        if rice_db.is_some() {
            // It shares the first delay, where that has room for another ray.
            let (tap, index) = match rays.iter().filter(|ray| ray.tap == 0).count() {
                RAYS => (delays_seconds.len(), 0),
                index => (0, index),
            };
            delays_seconds.extend((tap > 0).then_some(0.0));
            rays.push(Ray {
                tap,
                index,
                direct: true,
                share: direct_share,
                leak: 0.0,
                angles_deg: direct_deg,
            });
        }
        let loss_db = path_db + place.penetration_db + 0.5 * depth_m - table.shadowing_db * normals[SF];
        Self { line_of_sight, loss_db, direct_deg, delays_seconds, rays }
    }
}

/// The power ratio of so many decibels, at a fraction of the cost of `pow`.
pub(super) fn ratio(db: f64) -> f64 {
    exp(db * (LN_10 / 10.0))
}

/// Seven unit Gaussians, through the lower Cholesky factor of their correlations.
fn correlated_normals(correlations: &[(usize, usize, f64)], stream: &mut Stream) -> [f64; 7] {
    let mut factor = [[0.0; 7]; 7];
    correlations.iter().for_each(|&(first, second, value)| factor[second][first] = value);
    for row in 0..7 {
        for column in 0..=row {
            let known: f64 = (0..column).map(|k| factor[row][k] * factor[column][k]).sum();
            factor[row][column] = if column < row {
                (factor[row][column] - known) / factor[column][column]
            } else {
                (1.0 - known).sqrt()
            };
        }
    }
    let independent: [f64; 7] = array::from_fn(|_| normal(stream));
    factor.map(|row| row.iter().zip(independent).map(|(weight, value)| weight * value).sum())
}

struct Cluster {
    delay_seconds: f64,
    /// Its share of all but the direct ray.
    power: f64,
}

/// Steps 5 and 6.
fn draw_clusters(
    table: &Statistics,
    spread_seconds: f64,
    rice_db: Option<f64>,
    stream: &mut Stream,
) -> Vec<Cluster> {
    let mut lags: Vec<f64> = (0..table.clusters).map(|_| -log(1.0 - stream.uniform())).collect();
    lags.sort_by(f64::total_cmp);
    let shrinking = rice_db.map_or(1.0, |k| 0.7705 - 0.0433 * k + 0.0002 * k * k + 0.000017 * k * k * k);
    let cluster = |lag: &f64| Cluster {
        delay_seconds: table.delay_scaling * spread_seconds * (lag - lags[0]) / shrinking,
        power: exp((lags[0] - lag) * (table.delay_scaling - 1.0))
            * ratio(-table.cluster_shadowing_db * normal(stream)),
    };
    let mut clusters: Vec<Cluster> = lags.iter().map(cluster).collect();
    let total: f64 = clusters.iter().map(|cluster| cluster.power).sum();
    clusters.iter_mut().for_each(|cluster| cluster.power /= total);
    let least = clusters.iter().map(|cluster| cluster.power).fold(0.0, f64::max) * ratio(-25.0);
    clusters.retain(|cluster| cluster.power >= least);
    clusters
}

/// The four angles of each cluster (eq. 7.5-9 to 7.5-19).
fn draw_centres(
    table: &Statistics,
    powers: &[f64],
    [means_deg, spreads_deg]: [[f64; 4]; 2],
    rice_db: Option<f64>,
    stream: &mut Stream,
) -> Vec<[f64; 4]> {
    let [mut azimuth_scaling, mut zenith_scaling] = table.angle_scaling;
    if let Some(k) = rice_db {
        azimuth_scaling *= 1.1035 - 0.028 * k - 0.002 * k * k + 0.0001 * k * k * k;
        zenith_scaling *= 1.3086 + 0.0339 * k - 0.0077 * k * k + 0.0002 * k * k * k;
    }
    let strongest = powers.iter().copied().fold(0.0, f64::max);
    let offsets = |power: &f64| -> [f64; 4] {
        let weakness = log(strongest / power);
        let sizes = [2.0 / 1.4 * weakness.sqrt() / azimuth_scaling, weakness / zenith_scaling];
        array::from_fn(|angle| {
            spreads_deg[angle] * ([-1.0, 1.0][stream.below(2)] * sizes[angle / 2] + normal(stream) / 7.0)
        })
    };
    let offsets_deg: Vec<[f64; 4]> = powers.iter().map(offsets).collect();
    // In line of sight, the first cluster lies on the direct path.
    let first_deg = if rice_db.is_some() { offsets_deg[0] } else { [0.0; 4] };
    offsets_deg
        .iter()
        .map(|own| array::from_fn(|angle| means_deg[angle] + own[angle] - first_deg[angle]))
        .collect()
}

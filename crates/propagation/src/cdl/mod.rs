//! The clustered delay lines of 3GPP TR 38.901 clause 7.7.1, in the downlink.
//!
//! The array's elements are vertical, or slanted by -45° and +45°. The user's are isotropic: a single
//! one is vertical, and several are slanted likewise and turn with the UE.

mod angles;
pub(crate) mod tables;

use std::array;

use csiloop_phy::from_db;
use csiloop_phy::random::Stream;

use crate::error::out_of_range;
use crate::paths::unit_vector;
use crate::rays::{RAY_OFFSETS, RAYS, Ray, Rays, Terminal};
use crate::settings::{SECTOR_DEG, Setup, draw};
use crate::ue::Orientation;
use crate::{ModelError, UserChannel};
use tables::Table;

pub(crate) const KEYS: &[&str] =
    &["speed_kmh", "delay_spread_ns", "direction_deg", "angular_spread_deg", "table_angles", "elements"];

pub(crate) fn build(table: &Table, setup: &Setup) -> Result<Vec<Box<dyn UserChannel>>, ModelError> {
    let parameters = setup.parameters;
    let mut stream = setup.geometry();
    // Drawn even when not needed, so that one setting does not shift the other draws.
    let mut own = |range| Some(draw(&mut stream, range)).filter(|_| !parameters.table_angles);
    let direction_deg = parameters.direction_deg.or(own(-SECTOR_DEG..=SECTOR_DEG));
    let spread_deg = parameters.angular_spread_deg.or(own(5.0..=15.0));
    let (heading_deg, climb_deg) = (draw(&mut stream, 0.0..=360.0), draw(&mut stream, 0.0..=180.0));
    let travel = unit_vector(heading_deg, if parameters.table_angles { climb_deg } else { 90.0 });

    let mut rays = coupled_rays(table, &mut stream);
    let weighted: Vec<_> = rays.iter().map(|ray| (ray.share, ray.angles_deg[0])).collect();
    let azimuths_deg = angles::scale(&weighted, direction_deg, spread_deg).map_err(|widest_deg| {
        let allowed = format!("at most {} in this CDL", widest_deg.floor());
        out_of_range("angular_spread_deg", spread_deg.unwrap_or_default(), allowed)
    })?;
    rays.iter_mut().zip(azimuths_deg).for_each(|(ray, azimuth_deg)| ray.angles_deg[0] = azimuth_deg);

    let mut antenna_stream = setup.antenna_geometry();
    let drawn = Orientation::random(&mut antenna_stream);
    let orientation = if parameters.table_angles { Orientation::facing_the_array() } else { drawn };

    // Eq. 7.7-1.
    let delays_seconds = table.rows.iter().map(|row| row[0] * parameters.delay_spread_ns * 1e-9).collect();
    let terminal = Terminal { travel, orientation };
    Ok(Rays::new(setup, &terminal, delays_seconds, &rays, [stream, antenna_stream]).into_antennas())
}

/// Steps 1 and 2 of clause 7.7.1: each cluster's rays, with their four angles coupled at random.
fn coupled_rays(table: &Table, stream: &mut Stream) -> Vec<Ray> {
    let total: f64 = table.rows.iter().map(|row| from_db(row[1])).sum();
    let (mut rays, leak) = (Vec::new(), from_db(-table.cross_polarisation_db));
    for (cluster, &[_, power_db, ref centres_deg @ ..]) in table.rows.iter().enumerate() {
        let share = from_db(power_db) / total;
        if table.line_of_sight && cluster == 0 {
            rays.push(Ray {
                tap: cluster,
                index: 0,
                direct: true,
                leak: 0.0,
                share,
                angles_deg: *centres_deg,
            });
            continue;
        }
        let orders: [_; 4] = array::from_fn(|_| stream.permutation(RAYS));
        rays.extend((0..RAYS).map(|index| {
            let angles_deg = array::from_fn(|angle| {
                centres_deg[angle] + table.cluster_spreads_deg[angle] * RAY_OFFSETS[orders[angle][index]]
            });
            Ray { tap: cluster, index, direct: false, leak, share: share / RAYS as f64, angles_deg }
        }));
    }
    rays
}

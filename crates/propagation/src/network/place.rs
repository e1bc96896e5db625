//! Where a user is, and what all its links share.

use std::f64::consts::{SQRT_2, TAU};

use csiloop_phy::random::Stream;
use csiloop_phy::{from_db, to_db};
use num_complex::Complex64;

use super::layout::draw_point;
use super::tables::Environment;
use crate::deployment::{Buildings, Network};
use crate::error::{ModelError, out_of_range, within};
use crate::paths::unit_vector;
use crate::rays::Terminal;
use crate::ue::Orientation;

/// The farthest that a user is from the outer wall.
pub(super) const DEEPEST_M: f64 = 25.0;

/// A [`Network`] that has been checked, with its defaults filled in.
#[derive(Clone)]
pub(super) struct Area {
    pub environment: Environment,
    pub network: Network,
    pub site_distance_m: f64,
    pub tx_power_dbm: f64,
    pub carrier_ghz: f64,
}

impl Area {
    pub fn new(environment: Environment, network: &Network, carrier_hz: f64) -> Result<Self, ModelError> {
        let (carrier_ghz, least_m) = (carrier_hz / 1e9, environment.least_distance_m());
        let site_distance_m = network.site_distance_m.unwrap_or(environment.either(500.0, 200.0));
        let tx_power_dbm = network.tx_power_dbm.unwrap_or(environment.either(46.0, 41.0));
        if site_distance_m < 2.0 * least_m {
            let allowed = format!(
                "at least {} in this model, since users keep {least_m} m from every site",
                2.0 * least_m
            );
            return Err(out_of_range("site_distance_m", site_distance_m, allowed));
        }
        within("site_distance_m", site_distance_m, 2.0 * least_m..=5000.0)?;
        within("tx_power_dbm", tx_power_dbm, -30.0..=80.0)?;
        within("noise_figure_db", network.noise_figure_db, 0.0..=50.0)?;
        within("indoor_share", network.indoor_share, 0.0..=1.0)?;
        if !(0.5..=100.0).contains(&carrier_ghz) {
            return Err(out_of_range(
                "carrier_ghz",
                carrier_ghz,
                "from 0.5 to 100, where UMa and UMi hold".into(),
            ));
        }
        if network.buildings == Buildings::Legacy && carrier_ghz > 6.0 {
            let allowed = "at most 6 with the legacy building model; choose another for this carrier";
            return Err(out_of_range("carrier_ghz", carrier_ghz, allowed.into()));
        }
        Ok(Self { environment, network: network.clone(), site_distance_m, tx_power_dbm, carrier_ghz })
    }

    /// In units of the site distance.
    pub fn least_distance(&self) -> f64 {
        self.environment.least_distance_m() / self.site_distance_m
    }

    /// Whether a user is indoors, and its height. A building has 4 to 8 floors (TR 36.873 table 6-1).
    pub fn draw_height_m(&self, stream: &mut Stream) -> (bool, f64) {
        let (indoor, floors) = (stream.uniform() < self.network.indoor_share, 4 + stream.below(5));
        let floor = stream.below(floors);
        (indoor, if indoor { 1.5 + 3.0 * floor as f64 } else { 1.5 })
    }
}

#[derive(Clone)]
pub(super) struct Place {
    /// In units of the site distance.
    pub point: Complex64,
    pub indoor: bool,
    pub height_m: f64,
    /// The loss of its wall or its car.
    pub penetration_db: f64,
    /// Its distance from the wall. `None` where each link draws its own.
    pub depth_m: Option<f64>,
    heading_deg: f64,
    bearing_rad: f64,
}

impl Place {
    /// Everything is drawn for everybody, so that one setting does not shift the other draws.
    pub fn draw(area: &Area, stream: &mut Stream) -> Self {
        let (indoor, height_m) = area.draw_height_m(stream);
        let (heading_deg, bearing_rad) = (360.0 * stream.uniform(), TAU * stream.uniform());
        let depth_m = DEEPEST_M * stream.uniform().min(stream.uniform());
        let (is_old, deviation, f) = (stream.uniform() < 0.5, normal(stream), area.carrier_ghz);

        // Tables 7.4.3-1 to 7.4.3-3, and clause 7.4.3.2.
        let wall_db = |glass_share: f64, glass_db: f64| {
            5.0 - to_db(glass_share * from_db(-glass_db) + (1.0 - glass_share) * from_db(-5.0 - 4.0 * f))
        };
        let (penetration_db, depth_m) = match (area.network.buildings, is_old) {
            _ if !indoor => (if area.network.in_cars { 9.0 + 5.0 * deviation } else { 0.0 }, Some(0.0)),
            (Buildings::Legacy, _) => (20.0, None),
            (Buildings::LowLoss, _) | (Buildings::Mixed, true) => {
                (wall_db(0.3, 2.0 + 0.2 * f) + 4.4 * deviation, Some(depth_m))
            }
            (Buildings::HighLoss | Buildings::Mixed, _) => {
                (wall_db(0.7, 23.0 + 0.3 * f) + 6.5 * deviation, Some(depth_m))
            }
        };
        let point = draw_point(stream, area.least_distance());
        Self { point, indoor, height_m, penetration_db, depth_m, heading_deg, bearing_rad }
    }

    /// The UE stands upright, and travels along the ground.
    pub fn terminal(&self) -> Terminal {
        Terminal {
            travel: unit_vector(self.heading_deg, 90.0),
            orientation: Orientation::upright(self.bearing_rad),
        }
    }
}

/// A real Gaussian of variance 1.
pub(super) fn normal(stream: &mut Stream) -> f64 {
    f64::from(stream.gaussian().re) * SQRT_2
}

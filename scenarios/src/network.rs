//! The settings of the array's elements, and of the network around the cell.

use serde::{Deserialize, Serialize};

use crate::keys::{Section, section};

/// What it costs to get into a building (TR 38.901 clause 7.4.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum BuildingModel {
    /// Plain glass and concrete.
    LowLoss,
    /// Coated glass and concrete.
    HighLoss,
    /// Half of each.
    Mixed,
    /// A wall of 20 dB, for carriers up to 6 GHz.
    Legacy,
}

section! {
    /// The elements behind the array's ports, and the network of UMa and UMi. Only the emulator knows them.
    NetworkSettings {
        /// From one row of elements to the next, in wavelengths (CDL, UMa and UMi)
        row_spacing: f64 = 0.5, "X" in 0.01..=100.0;
        /// From one column of elements to the next, in wavelengths (CDL, UMa and UMi)
        column_spacing: f64 = 0.5, "X" in 0.01..=100.0;
        /// Rows of elements that each port drives (CDL, UMa and UMi)
        sub_array_rows: usize = 1, "N" in 1..=64;
        /// Columns of elements that each port drives (CDL, UMa and UMi)
        sub_array_columns: usize = 1, "N" in 1..=64;
        /// How far below the horizon those sub-arrays are steered. 3GPP's tilt of 102° is 12
        downtilt_deg: f64 = 0.0, "DEG" in -90..=90;
        /// From one site to the next [default: 500 for uma, 200 for umi]
        site_distance_m: Option<f64> = None, "M" in 1..=5000;
        /// A sector's power over the whole band [default: 46 for uma, 41 for umi]
        tx_power_dbm: Option<f64> = None, "DBM" in -30..=80;
        /// The noise figure of a UE
        noise_figure_db: f64 = 9.0, "DB" in 0..=50;
        /// The share of users that are indoors
        indoor_share: f64 = 0.8, "SHARE" in 0..=1;
        /// Their buildings: low-loss, high-loss, mixed for half of each, or legacy for a wall of 20 dB
        building_model: BuildingModel = BuildingModel::Mixed, "KIND";
        /// Outdoor users are in cars, which add a loss
        in_cars: bool = false, "BOOL";
        /// The speed of indoor users, unless speed_kmh is given
        indoor_speed_kmh: f64 = 3.0, "KMH" in 0..=1000;
        /// The speed of outdoor users, unless speed_kmh is given
        outdoor_speed_kmh: f64 = 30.0, "KMH" in 0..=1000;
        /// How many of a user's strongest other sectors have channels and beams. The rest are noise
        neighbours: usize = 8, "N" in 0..=56;
        /// The share of blocks in which each other sector sends data
        neighbour_load: f64 = 1.0, "SHARE" in 0..=1;
    }
}

impl NetworkSettings {
    /// The keys that differ from their defaults.
    #[doc(hidden)]
    pub fn changed(&self) -> Vec<String> {
        Section::changed(self)
    }
}

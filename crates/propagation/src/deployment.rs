//! The settings of the network around the cell.

/// What it costs to get into a building (TR 38.901 clause 7.4.3.1).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Buildings {
    /// Plain glass and concrete.
    LowLoss,
    /// Coated glass and concrete.
    HighLoss,
    /// Half of each, as in the standard's calibration.
    Mixed,
    /// A wall of 20 dB, for carriers up to 6 GHz (table 7.4.3-3).
    Legacy,
}

/// The network of UMa and UMi: 19 sites of 3 sectors, which all have the cell's array and power.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Network {
    /// From one site to the next. `None` is 500 m for UMa, and 200 m for UMi.
    pub site_distance_m: Option<f64>,
    /// A sector's power over the whole band. `None` is 46 dBm for UMa, and 41 dBm for UMi.
    pub tx_power_dbm: Option<f64>,
    /// The noise figure of a UE.
    pub noise_figure_db: f64,
    /// The share of users that are indoors.
    pub indoor_share: f64,
    /// The buildings of those users.
    pub buildings: Buildings,
    /// Whether outdoor users are in cars, which add a loss (clause 7.4.3.2).
    pub in_cars: bool,
    /// Takes a port's gain in the direct direction and not over the rays, as the calibration of table 7.8-1 does.
    #[doc(hidden)]
    pub large_scale_only: bool,
}

impl Default for Network {
    fn default() -> Self {
        Self {
            site_distance_m: None,
            tx_power_dbm: None,
            noise_figure_db: 9.0,
            indoor_share: 0.8,
            buildings: Buildings::Mixed,
            in_cars: false,
            large_scale_only: false,
        }
    }
}

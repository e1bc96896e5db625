//! The numbers of TR 38.901 V16.1 for UMa and UMi street canyon.

use libm::log10;

/// The standard's scenario.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Environment {
    Macro,
    Micro,
}

/// The column of table 7.5-6 that a link takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Condition {
    LineOfSight,
    NoLineOfSight,
    OutdoorToIndoor,
}

// The large-scale parameters, in the order of step 4 of clause 7.5.
pub(super) const SF: usize = 0;
pub(super) const K: usize = 1;
pub(super) const DS: usize = 2;
pub(super) const ASD: usize = 3;
pub(super) const ASA: usize = 4;
pub(super) const ZSD: usize = 5;
pub(super) const ZSA: usize = 6;

/// A column of table 7.5-6. A pair is a mean and a standard deviation. Spreads are in seconds and degrees.
pub(super) struct Statistics {
    pub lg_delay_spread: [f64; 2],
    pub lg_asd: [f64; 2],
    pub lg_asa: [f64; 2],
    pub lg_zsa: [f64; 2],
    pub shadowing_db: f64,
    pub rice_factor_db: Option<[f64; 2]>,
    pub cross_polarisation_db: [f64; 2],
    /// The cross-correlations that are not zero.
    pub correlations: &'static [(usize, usize, f64)],
    pub clusters: usize,
    pub delay_scaling: f64,
    pub cluster_shadowing_db: f64,
    pub cluster_delay_spread_ns: f64,
    /// Departure azimuth, arrival azimuth and arrival zenith.
    pub cluster_spreads_deg: [f64; 3],
    /// For azimuths and zeniths, from tables 7.5-2 and 7.5-4.
    pub angle_scaling: [f64; 2],
}

impl Environment {
    /// Table 7.2-1.
    pub(super) fn site_height_m(self) -> f64 {
        self.either(25.0, 10.0)
    }

    /// The least horizontal distance of a user from a site (table 7.2-1).
    pub(super) fn least_distance_m(self) -> f64 {
        self.either(35.0, 10.0)
    }

    pub(super) fn either(self, uma: f64, umi: f64) -> f64 {
        if self == Self::Macro { uma } else { umi }
    }

    /// How the carrier enters the tables, by notes 6 and 7 of table 7.5-6.
    fn lg_f(self, carrier_ghz: f64) -> f64 {
        log10(self.either(carrier_ghz.max(6.0), 1.0 + carrier_ghz.max(2.0)))
    }

    #[allow(clippy::approx_constant, reason = "the table has 6.28")]
    pub(super) fn statistics(self, condition: Condition, carrier_ghz: f64) -> Statistics {
        let lg_f = self.lg_f(carrier_ghz);
        match (self, condition) {
            (Self::Macro, Condition::LineOfSight) => Statistics {
                lg_delay_spread: [-6.955 - 0.0963 * lg_f, 0.66],
                lg_asd: [1.06 + 0.1114 * lg_f, 0.28],
                lg_asa: [1.81, 0.2],
                lg_zsa: [0.95, 0.16],
                shadowing_db: 4.0,
                rice_factor_db: Some([9.0, 3.5]),
                cross_polarisation_db: [8.0, 4.0],
                correlations: &[
                    (SF, DS, -0.4),
                    (SF, ASD, -0.5),
                    (SF, ASA, -0.5),
                    (SF, ZSA, -0.8),
                    (K, DS, -0.4),
                    (K, ASA, -0.2),
                    (DS, ASD, 0.4),
                    (DS, ASA, 0.8),
                    (DS, ZSD, -0.2),
                    (ASD, ZSD, 0.5),
                    (ASA, ZSD, -0.3),
                    (ASA, ZSA, 0.4),
                ],
                clusters: 12,
                delay_scaling: 2.5,
                cluster_shadowing_db: 3.0,
                cluster_delay_spread_ns: (6.5622 - 3.4084 * lg_f).max(0.25),
                cluster_spreads_deg: [5.0, 11.0, 7.0],
                angle_scaling: [1.146, 1.104],
            },
            (Self::Macro, Condition::NoLineOfSight) => Statistics {
                lg_delay_spread: [-6.28 - 0.204 * lg_f, 0.39],
                lg_asd: [1.5 - 0.1144 * lg_f, 0.28],
                lg_asa: [2.08 - 0.27 * lg_f, 0.11],
                lg_zsa: [1.512 - 0.3236 * lg_f, 0.16],
                shadowing_db: 6.0,
                rice_factor_db: None,
                cross_polarisation_db: [7.0, 3.0],
                correlations: &[
                    (SF, DS, -0.4),
                    (SF, ASD, -0.6),
                    (SF, ZSA, -0.4),
                    (DS, ASD, 0.4),
                    (DS, ASA, 0.6),
                    (DS, ZSD, -0.5),
                    (ASD, ASA, 0.4),
                    (ASD, ZSD, 0.5),
                    (ASD, ZSA, -0.1),
                ],
                clusters: 20,
                delay_scaling: 2.3,
                cluster_shadowing_db: 3.0,
                cluster_delay_spread_ns: (6.5622 - 3.4084 * lg_f).max(0.25),
                cluster_spreads_deg: [2.0, 15.0, 7.0],
                angle_scaling: [1.289, 1.178],
            },
            (Self::Micro, Condition::LineOfSight) => Statistics {
                lg_delay_spread: [-7.14 - 0.24 * lg_f, 0.38],
                lg_asd: [1.21 - 0.05 * lg_f, 0.41],
                lg_asa: [1.73 - 0.08 * lg_f, 0.28 + 0.014 * lg_f],
                lg_zsa: [0.73 - 0.1 * lg_f, 0.34 - 0.04 * lg_f],
                shadowing_db: 4.0,
                rice_factor_db: Some([9.0, 5.0]),
                cross_polarisation_db: [9.0, 3.0],
                correlations: &[
                    (SF, K, 0.5),
                    (SF, DS, -0.4),
                    (SF, ASD, -0.5),
                    (SF, ASA, -0.4),
                    (K, DS, -0.7),
                    (K, ASD, -0.2),
                    (K, ASA, -0.3),
                    (DS, ASD, 0.5),
                    (DS, ASA, 0.8),
                    (DS, ZSA, 0.2),
                    (ASD, ASA, 0.4),
                    (ASD, ZSD, 0.5),
                    (ASD, ZSA, 0.3),
                ],
                clusters: 12,
                delay_scaling: 3.0,
                cluster_shadowing_db: 3.0,
                cluster_delay_spread_ns: 5.0,
                cluster_spreads_deg: [3.0, 17.0, 7.0],
                angle_scaling: [1.146, 1.104],
            },
            (Self::Micro, Condition::NoLineOfSight) => Statistics {
                lg_delay_spread: [-6.83 - 0.24 * lg_f, 0.28 + 0.16 * lg_f],
                lg_asd: [1.53 - 0.23 * lg_f, 0.33 + 0.11 * lg_f],
                lg_asa: [1.81 - 0.08 * lg_f, 0.3 + 0.05 * lg_f],
                lg_zsa: [0.92 - 0.04 * lg_f, 0.41 - 0.07 * lg_f],
                shadowing_db: 7.82,
                rice_factor_db: None,
                cross_polarisation_db: [8.0, 3.0],
                correlations: &[
                    (SF, DS, -0.7),
                    (SF, ASA, -0.4),
                    (DS, ASA, 0.4),
                    (DS, ZSD, -0.5),
                    (ASD, ZSD, 0.5),
                    (ASD, ZSA, 0.5),
                    (ASA, ZSA, 0.2),
                ],
                clusters: 19,
                delay_scaling: 2.1,
                cluster_shadowing_db: 3.0,
                cluster_delay_spread_ns: 11.0,
                cluster_spreads_deg: [10.0, 22.0, 7.0],
                angle_scaling: [1.273, 1.184],
            },
            (_, Condition::OutdoorToIndoor) => Statistics {
                lg_delay_spread: [-6.62, 0.32],
                lg_asd: [1.25, 0.42],
                lg_asa: [1.76, 0.16],
                lg_zsa: [1.01, 0.43],
                shadowing_db: 7.0,
                rice_factor_db: None,
                cross_polarisation_db: [9.0, 5.0],
                correlations: &[
                    (SF, DS, -0.5),
                    (SF, ASD, 0.2),
                    (DS, ASD, 0.4),
                    (DS, ASA, 0.4),
                    (DS, ZSD, -0.6),
                    (DS, ZSA, -0.2),
                    (ASD, ZSD, -0.2),
                    (ASA, ZSA, 0.5),
                    (ZSD, ZSA, 0.5),
                ],
                clusters: 12,
                delay_scaling: 2.2,
                cluster_shadowing_db: 4.0,
                cluster_delay_spread_ns: 11.0,
                cluster_spreads_deg: [5.0, 8.0, 3.0],
                angle_scaling: [1.146, 1.104],
            },
        }
    }

    /// The mean and deviation of lg ZSD, and the offset of the ZOD in degrees (tables 7.5-7 and 7.5-8).
    /// An indoor user has those of its link's outdoor part.
    pub(super) fn departure_zenith(
        self,
        line_of_sight: bool,
        distance_m: f64,
        height_m: f64,
        carrier_ghz: f64,
    ) -> ([f64; 2], f64) {
        let (km, above_ground, above_site) =
            (distance_m / 1e3, height_m - 1.5, height_m - self.site_height_m());
        let lg_f = self.lg_f(carrier_ghz);
        match (self, line_of_sight) {
            (Self::Macro, true) => ([(0.75 - 2.1 * km - 0.01 * above_ground).max(-0.5), 0.4], 0.0),
            (Self::Macro, false) => {
                let exponent = (0.208 * lg_f - 0.782) * log10(distance_m.max(25.0)) + 2.03
                    - 0.13 * lg_f
                    - 0.07 * above_ground;
                (
                    [(0.9 - 2.1 * km - 0.01 * above_ground).max(-0.5), 0.49],
                    7.66 * lg_f - 5.96 - libm::exp10(exponent),
                )
            }
            (Self::Micro, true) => ([(0.83 - 14.8 * km + 0.01 * above_site.abs()).max(-0.21), 0.35], 0.0),
            (Self::Micro, false) => (
                [(0.2 - 3.1 * km + 0.01 * above_site.max(0.0)).max(-0.5), 0.35],
                -libm::exp10(3.3 - 1.5 * log10(distance_m.max(10.0))),
            ),
        }
    }
}

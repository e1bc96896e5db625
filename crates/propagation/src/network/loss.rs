//! Line of sight and path loss (TR 38.901 clauses 7.4.1 and 7.4.2).

use libm::{exp, log10};

use super::tables::Environment;
use crate::settings::LIGHT_METRES_PER_SECOND;

/// How much a high floor of UMa sees over the roofs: C(d, h) in note 1 of table 7.4.1-1.
fn clearance(environment: Environment, distance_m: f64, height_m: f64) -> f64 {
    if environment == Environment::Micro || height_m <= 13.0 || distance_m <= 18.0 {
        return 0.0;
    }
    let (far, high) = (distance_m / 100.0, (height_m - 13.0) / 10.0);
    1.25 * far * far * far * exp(-distance_m / 150.0) * high * high.sqrt()
}

/// Table 7.4.2-1, for the part of the horizontal distance that lies outdoors.
pub(super) fn line_of_sight_probability(environment: Environment, outdoor_m: f64, height_m: f64) -> f64 {
    let x = outdoor_m.max(18.0);
    let low = 18.0 / x + (1.0 - 18.0 / x) * exp(-x / environment.either(63.0, 36.0));
    low * (1.0 + clearance(environment, x, height_m))
}

/// The height of the ground that reflects, by note 1 of table 7.4.1-1, from two uniform numbers.
pub(super) fn environment_height_m(
    environment: Environment,
    distance_m: f64,
    height_m: f64,
    [raised, level]: [f64; 2],
) -> f64 {
    if raised < 1.0 / (1.0 + clearance(environment, distance_m, height_m)) {
        return 1.0;
    }
    let levels = ((height_m - 13.5) / 3.0).floor() + 1.0;
    12.0 + 3.0 * (level * levels).floor()
}

/// Table 7.4.1-1, with and without line of sight.
pub(super) fn path_loss_db(
    environment: Environment,
    distance_m: f64,
    height_m: f64,
    ground_m: f64,
    carrier_ghz: f64,
) -> [f64; 2] {
    let site_m = environment.site_height_m();
    let breakpoint_m =
        4.0 * (site_m - ground_m) * (height_m - ground_m) * carrier_ghz * 1e9 / LIGHT_METRES_PER_SECOND;
    let lg_slant = |distance_m: f64| log10(libm::hypot(distance_m, site_m - height_m));
    let (lg_d, lg_f) = (lg_slant(distance_m), log10(carrier_ghz));
    let (intercept, slope, blocked) = match environment {
        Environment::Macro => (28.0, 22.0, 13.54 + 39.08 * lg_d + 20.0 * lg_f - 0.6 * (height_m - 1.5)),
        Environment::Micro => (32.4, 21.0, 22.4 + 35.3 * lg_d + 21.3 * lg_f - 0.3 * (height_m - 1.5)),
    };
    // From the breakpoint on, the loss grows by 40 dB a decade.
    let clear =
        intercept + slope * lg_d + 20.0 * lg_f + (40.0 - slope) * (lg_d - lg_slant(breakpoint_m)).max(0.0);
    [clear, clear.max(blocked)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beyond_the_breakpoint_the_loss_is_the_second_formula_of_the_table() {
        for (environment, site_m, intercept, factor) in
            [(Environment::Macro, 25.0, 28.0, 9.0), (Environment::Micro, 10.0, 32.4, 9.5)]
        {
            let (breakpoint_m, drop_m): (f64, f64) = (4.0 * (site_m - 1.0) * 0.5 * 2.0 / 0.3, site_m - 1.5);
            let expected = intercept + 40.0 * drop_m.hypot(900.0).log10() + 20.0 * 2f64.log10()
                - factor * (breakpoint_m.powi(2) + drop_m.powi(2)).log10();
            assert!((path_loss_db(environment, 900.0, 1.5, 1.0, 2.0)[0] - expected).abs() < 0.01);
        }
    }
}

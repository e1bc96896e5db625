//! Estimators, predictors and feedback schemes on UMa channels. `--nocapture` prints the figures.

use csiloop_phy::to_db;

use crate::{dense_urban, mean, rows};

/// Steady UEs that report in every block of 5 ms, at once and without loss.
const IDEAL: &str = "phase_jitter_deg=0 timing_jitter_ns=0 report_loss=0 report_period=1 feedback_delay_ms=0 \
    block_ms=5 block_slots=840 streams=0";

/// The mean from block `first` on.
fn sgcs(changes: &str, first: u64) -> f64 {
    let rows = rows(dense_urban(&format!("{IDEAL} {changes}")));
    let sgcs = mean(rows.iter().filter(|row| row.block >= first).map(|row| row.subband_sgcs.unwrap_or(0.0)));
    println!("{changes}: SGCS {sgcs:.3}");
    sgcs
}

/// The figures are those of an independent NumPy version of the channel and the codebooks, with a plain search.
#[test]
fn the_codebooks_have_the_sgcs_of_another_implementation() {
    for (scheme, expected) in
        [("type1", 0.60), ("etype2 codebook_combination=1", 0.73), ("etype2 codebook_combination=6", 0.88)]
    {
        let found = sgcs(&format!("users=400 blocks=1 snr_db=100 max_rank=1 feedback_scheme={scheme}"), 0);
        // The mean of 400 users scatters by 0.01.
        assert!((-0.02..0.05).contains(&(found - expected)), "{scheme}: {found}");
    }
}

#[test]
fn a_codebook_loses_little_to_noise_and_to_half_the_pilots() {
    let common = "users=60 blocks=1 max_rank=1";
    let best = sgcs(&format!("{common} snr_db=20"), 0);
    for (changes, loss) in
        [("snr_db=5", 0.02), ("snr_db=-5", 0.12), ("snr_db=20 csi_rs_density=0.5", 0.02), ("", 0.05)]
    {
        assert!(sgcs(&format!("{common} {changes}"), 0) > best - loss, "{changes}");
    }
}

#[test]
fn on_walking_users_memory_beats_a_codebook_with_the_same_bits() {
    let common = "users=8 blocks=20 ue_antennas=1 snr_db=20 speed_kmh=3";
    let [small, large] =
        [1, 6].map(|combination| sgcs(&format!("{common} codebook_combination={combination}"), 10));
    assert!(sgcs(&format!("{common} feedback_scheme=predictive report_bits=62"), 10) > small + 0.1);
    assert!(sgcs(&format!("{common} feedback_scheme=samples report_bits=279"), 10) > large);
}

#[test]
fn a_few_slots_track_a_walking_user_and_predict_a_car() {
    let error_db = |changes: &str| {
        let common =
            "users=8 blocks=25 ue_antennas=1 snr_db=20 feedback_scheme=samples slots=4 tracking_slots=4";
        let rows = rows(dense_urban(&format!("{IDEAL} {common} {changes}")));
        let late = rows.iter().filter(|row| row.block >= 15);
        let error_db = to_db(mean(late.map(|row| csiloop_phy::from_db(row.applied_nmse_db.unwrap()))));
        println!("{changes}: NMSE {error_db:.1} dB");
        error_db
    };
    // Four slots of 32 ports do better than the noise on a single sample.
    assert!(error_db("speed_kmh=3") < -20.0);
    let car = "speed_kmh=30 indoor_share=0 feedback_delay_ms=5";
    assert!(error_db(car) < error_db(&format!("{car} predictor=none")) - 6.0);
}

#[test]
fn the_scenario_runs_under_every_scheme() {
    for scheme in ["type1", "etype2", "predictive", "samples", "samples report_bits=279"] {
        let rows = rows(dense_urban(&format!("users=4 blocks=17 feedback_scheme={scheme}")));
        let sum = |rate: fn(&csiloop_monitor::Row) -> Option<f64>| {
            rows.iter().filter(|row| row.block > 10).filter_map(rate).sum::<f64>()
        };
        let share = sum(|row| row.net_rate) / sum(|row| row.perfect_csi_rate);
        assert!((0.1..1.0).contains(&share), "{scheme}: {share}");
    }
}

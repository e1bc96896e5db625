//! Under every scheme, more bits and more SNR do no harm, and the base station knows its error.
//!
//! `benchmarks/honesty.py` checks the same over 20,000 blocks.

use csiloop_phy::{from_db, to_db};

use crate::run;

/// What more bits or more SNR may cost, and how much better than the real error the predicted one may be.
const MOST_COST_DB: f64 = 1.0;
const MOST_FLATTERY_DB: f64 = 3.0;
const SNRS_DB: [i32; 5] = [-10, 0, 10, 30, 50];

const COMMON: &str = "channel = 'cdl-c'; block_ms = 5; block_slots = 840; cycle_blocks = 1000; seed = 5";
const SMALL: &str = "array = 'upa:1x4x2'; subcarriers = 12; users = 3; blocks = 100; speed_kmh = 3";
const LARGE: &str = "array = 'upa:2x8x2'; subcarriers = 52; bandwidth_mhz = 9.36; users = 2; blocks = 30";

/// The mean real and predicted errors in dB. A codebook tells only directions, so its error is 1 - SGCS.
fn errors_db(settings: &str) -> [f64; 2] {
    let (_, blocks) = run(&format!("{COMMON}; streams = 0; {settings}"));
    let rows = blocks.iter().flat_map(|block| &block.rows);
    let each = Vec::from_iter(rows.filter_map(|row| {
        Some([row.nmse.or(row.subband_sgcs.map(|sgcs| 1.0 - sgcs))?, from_db(row.predicted_nmse_db?)])
    }));
    assert!(2 * each.len() > blocks.len(), "{settings}: only {} estimates", each.len());
    [0, 1].map(|which| to_db(each.iter().map(|both| both[which]).sum::<f64>() / each.len() as f64))
}

/// `ladder` holds a scheme's settings, from the fewest bits to the most.
fn check(ladder: &[String]) {
    let mut faults = Vec::new();
    for cell in [SMALL.to_owned(), format!("{LARGE}; speed_kmh = 3"), format!("{LARGE}; speed_kmh = 30")] {
        // At each SNR, the least error that no more bits and no more SNR gave.
        let mut best_db = [f64::INFINITY; SNRS_DB.len()];
        for rung in ladder {
            let (mut least_db, mut line) = (f64::INFINITY, String::new());
            for (snr_db, best_db) in SNRS_DB.into_iter().zip(&mut best_db) {
                let settings = format!("{cell}; {rung}; snr_db = {snr_db}");
                let [real_db, predicted_db] = errors_db(&settings);
                least_db = least_db.min(*best_db).min(real_db);
                *best_db = least_db;
                if !(real_db <= least_db + MOST_COST_DB && real_db <= predicted_db + MOST_FLATTERY_DB) {
                    faults.push(format!("{settings}: {real_db:.1} dB, predicted {predicted_db:.1}, best with less {least_db:.1}"));
                }
                line += &format!("{real_db:6.1} /{predicted_db:5.1}");
            }
            println!("{line}  {rung}");
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

fn ladder(scheme: &str, key: &str, values: &[u32]) -> Vec<String> {
    values.iter().map(|value| format!("{scheme}; {key} = {value}")).collect()
}

#[test]
fn raw_and_quantised_samples() {
    // Left to itself, the cell spends a better SNR on fewer slots.
    let raw = "slots = 4; tracking_slots = 4";
    check(&[ladder(raw, "feedback_bits", &[1, 2, 5]), vec![raw.to_owned()]].concat());
}

#[test]
fn samples_on_a_budget() {
    check(&ladder("feedback_scheme = 'samples'", "report_bits", &[32, 111, 279, 1024, 4096]));
}

#[test]
fn type1() {
    check(&["feedback_scheme = 'type1'".to_owned()]);
}

#[test]
fn etype2() {
    check(&ladder("feedback_scheme = 'etype2'", "codebook_combination", &[1, 3, 6]));
}

#[test]
fn predictive() {
    check(&ladder("feedback_scheme = 'predictive'", "report_bits", &[32, 111, 512]));
}

#[test]
fn a_budget_serves_users_far_below_the_noise() {
    let rate = |bits: u32| {
        let settings = format!("{COMMON}; {LARGE}; speed_kmh = 3; snr_db = -10; report_bits = {bits}");
        run(&settings).0.net_sum_rate.unwrap()
    };
    let (few, many) = (rate(512), rate(4096));
    assert!(few > 0.5 * many, "{few} against {many} bit/s/Hz");
}

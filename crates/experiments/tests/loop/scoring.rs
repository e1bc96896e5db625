//! That a summary's figures mean what they say.

use csiloop_feedback::subband_sgcs;
use csiloop_phy::Channel;
use nalgebra::{Complex, DMatrix};

use crate::parts::NR;
use crate::run;

fn driving(settings: &str) -> String {
    format!("{}; {settings}", NR.replace("speed_kmh = 3", "speed_kmh = 30"))
}

#[test]
fn a_sample_of_the_blocks_sees_old_reports_as_often_as_fresh_ones() {
    let at = |settings: &str| run(&driving(&format!("blocks = 216; report_period = 8; {settings}"))).0;
    let (all, sampled) = (at("").net_sum_rate.unwrap(), at("sample_every = 8").net_sum_rate.unwrap());
    assert!((sampled / all - 1.0).abs() < 0.1, "{sampled} and {all}");
}

#[test]
fn each_error_stands_beside_the_forecast_for_its_own_time() {
    let (summary, _) = run(&driving("blocks = 80; report_period = 8"));
    let gap = |real: Option<f64>, told: Option<f64>| (real.unwrap() - told.unwrap()).abs();
    assert!(gap(summary.nmse_db, summary.predicted_nmse_db) < 3.0, "{summary}");
    assert!(gap(summary.applied_nmse_db, summary.predicted_applied_nmse_db) < 3.0, "{summary}");
    assert!(summary.applied_nmse_db.unwrap() > summary.nmse_db.unwrap() + 8.0, "{summary}");
}

#[test]
fn a_healthy_codebook_is_no_trouble_and_an_acknowledgement_is_counted() {
    let at = |settings: &str| run(&format!("{NR}; blocks = 10; {settings}")).0;
    let (type1, wideband) =
        (at("feedback_scheme = 'type1'"), at("feedback_scheme = 'type1'; wideband_pmi = true"));
    assert_eq!((type1.unreliable, type1.control_bits), (0, Some(0.0)));
    // The beam's 7 bits, and a phase of 2 for the band or for each of its 6 subbands.
    assert_eq!((wideband.feedback_bits, type1.feedback_bits), (Some(9.0), Some(19.0)));
    assert!(wideband.subband_sgcs < type1.subband_sgcs, "the measure keeps its subbands");
    assert!(at("feedback_scheme = 'predictive'").control_bits > Some(7.0));
}

/// The SGCS of the second singular vectors of each subband, by nalgebra.
fn second_layer_sgcs(estimate: &[Channel], truth: &[Channel]) -> f64 {
    let second = |channels: &[Channel], subband: usize| {
        let entry = |row: usize, port| channels[row / 4].get(4 * subband + row % 4, port);
        let rows = DMatrix::from_fn(4 * channels.len(), 16, |row, port| {
            Complex::new(f64::from(entry(row, port).re), entry(row, port).im.into())
        });
        rows.svd(false, true).v_t.unwrap().row(1).into_owned()
    };
    (0..6).map(|subband| second(estimate, subband).dotc(&second(truth, subband)).norm_sqr()).sum::<f64>()
        / 6.0
}

#[test]
fn the_applied_sgcs_is_that_of_the_prediction_against_the_channel_that_the_data_met() {
    let (summary, blocks) = run(&driving("blocks = 12; ue_antennas = 2; feedback_delay_ms = 7"));
    let (row, pair) = (&blocks[11].rows[0], &blocks[11].pairs[&0]);
    let [expected, met] = [pair.prediction().unwrap(), pair.data_truth()].map(|channel| channel.unstack(24));
    assert_eq!(row.applied_sgcs, subband_sgcs(&expected, &met, 4));
    assert!((row.applied_sgcs_second_layer.unwrap() - second_layer_sgcs(&expected, &met)).abs() < 0.01);
    assert!(summary.applied_sgcs < summary.subband_sgcs && blocks[0].rows[0].applied_sgcs.is_none());
    let (fresh, _) = run(&driving("blocks = 3; feedback_scheme = 'etype2'"));
    assert_eq!((fresh.applied_sgcs, fresh.applied_sgcs_second_layer), (fresh.subband_sgcs, None));
}

//! Every estimator and feedback scheme in the loop.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use csiloop_phy::{Channel, ChannelEstimator, Complex32, Finding, Goal, Round};

use crate::{refusal, run};

pub const NR: &str = "channel = 'cdl-c'; speed_kmh = 3; users = 2; array = 'upa:2x4x2'; subcarriers = 24; bandwidth_mhz = 4.32; \
                  block_ms = 5; block_slots = 840; data_subcarriers = 24";

#[test]
fn the_baselines_ask_for_the_slots_that_they_need_and_know_their_error() {
    let cell = "users = 2; blocks = 4; array = 'ula:32'; subcarriers = 32; sparsity = 2; snr_db = 25; assumed_sparsity = 2; block_slots = 64";
    for (estimator, slots) in [
        ("omp", 8.0..22.0),
        ("subspace-pursuit", 8.0..22.0),
        ("samp", 8.0..26.0),
        ("least-squares", 31.0..50.0),
    ] {
        let (summary, _) = run(&format!("{cell}; estimator = '{estimator}'"));
        let (nmse, predicted) = (summary.nmse_db.unwrap(), summary.predicted_nmse_db.unwrap());
        assert!(
            nmse < -13.0 && predicted > nmse - 3.0 && slots.contains(&summary.pilot_slots.unwrap()),
            "{summary}"
        );
        assert_eq!(summary.estimators[estimator], 8);
    }
}

#[test]
fn a_part_that_is_missing_or_does_not_fit_is_refused_with_the_cure() {
    for (settings, cure) in [
        ("estimator = 'opm'", "use one of dsamp, angle-delay, auto, omp"),
        ("estimator = 'omp'", "set assumed_sparsity"),
        ("predictor = 'kalman'", "use one of none, auto"),
        ("feedback_scheme = 'type3'", "use one of samples, type1, etype2, predictive"),
        ("feedback_scheme = 'type1'; array = 'upa:2x8x2'", "needs 32 pilot slots"),
        ("feedback_scheme = 'etype2'; array = 'ula:32'", "upa:"),
        ("feedback_scheme = 'predictive'; feedback_snr_db = 10", "leave it out"),
    ] {
        assert!(refusal(settings).contains(cure), "{}", refusal(settings));
    }
}

/// Takes a round in one call, and finds nothing but NaN.
struct Batched(Goal, Arc<AtomicUsize>);

impl ChannelEstimator for Batched {
    type State = ();

    fn estimate(&self, (): &mut (), round: &Round) -> Finding {
        Finding::judged(
            Channel::from_fn(8, 4, |_, _| Complex32::from(f32::NAN)),
            1e-3,
            round.observation(),
            self.0,
        )
    }

    fn estimate_all(&self, users: &mut [(&mut (), Round)]) -> Option<Vec<Finding>> {
        self.1.fetch_max(users.len(), Ordering::Relaxed);
        Some(users.iter_mut().map(|(state, round)| self.estimate(state, round)).collect())
    }
}

#[test]
fn an_estimator_can_take_a_whole_round_and_its_nan_goes_no_further() {
    let batch = Arc::new(AtomicUsize::new(0));
    let seen = batch.clone();
    csiloop_csi::register_estimator("Batched", move |goal| Ok(Batched(goal, seen.clone()))).unwrap();
    let (summary, _) =
        run("estimator = 'batched'; users = 5; blocks = 3; array = 'ula:4'; subcarriers = 8; sparsity = 1");
    assert_eq!(
        (batch.load(Ordering::Relaxed), summary.nmse_db, summary.net_sum_rate),
        (5, Some(0.0), Some(0.0))
    );
}

#[test]
fn a_codebook_costs_a_slot_a_port_and_has_no_nmse() {
    let at = |settings| run(&format!("{NR}; blocks = 3; {settings}")).0;
    let (type1, etype2) = (at("feedback_scheme = 'type1'"), at("feedback_scheme = 'etype2'"));
    for summary in [&type1, &etype2] {
        assert_eq!((summary.pilot_slots, summary.nmse_db, summary.applied_nmse_db), (Some(16.0), None, None));
        assert!(summary.report_bits >= summary.feedback_bits.map(|pmi| pmi + 4.0), "the CQI is counted");
        assert!(summary.ber.unwrap() < 0.3, "{summary}");
    }
    assert!(etype2.subband_sgcs > type1.subband_sgcs && etype2.net_sum_rate > type1.net_sum_rate);
    assert_eq!(at("feedback_scheme = 'etype2'; csi_rs_density = 0.5").pilot_slots, Some(8.0));
}

#[test]
fn no_report_exceeds_its_budget_and_a_new_cycle_resets_nothing() {
    for scheme in ["predictive", "samples"] {
        let at = |cycle| {
            run(&format!(
                "{NR}; blocks = 16; feedback_scheme = '{scheme}'; report_bits = 150; cycle_blocks = {cycle}"
            ))
        };
        let (summary, blocks) = at(5);
        let rows = || blocks.iter().flat_map(|block| &block.rows);
        assert!(rows().all(|row| row.report_bits <= Some(150) && Some(row.feedback_bits) <= row.report_bits));
        assert!(blocks[15].rows.iter().all(|row| row.subband_sgcs > Some(0.85)), "{summary}");
        assert_eq!(summary.subband_sgcs, at(1000).0.subband_sgcs);
    }
}

#[test]
fn between_two_reports_nothing_is_sent_and_the_last_one_serves() {
    for scheme in ["samples", "type1", "etype2", "predictive"] {
        let (summary, blocks) =
            run(&format!("{NR}; blocks = 7; feedback_scheme = '{scheme}'; report_period = 3"));
        for (number, block) in blocks.iter().enumerate() {
            let (row, reports) = (&block.rows[0], number % 3 == 0);
            assert_eq!((row.pilot_slots > 0, row.report_bits > Some(0)), (reports, reports), "{scheme}");
            assert_eq!(block.pairs[&0].estimate, blocks[number / 3 * 3].pairs[&0].estimate);
        }
        assert_eq!(summary.precoded_blocks, 7, "{scheme}");
    }
}

#[test]
fn raw_samples_count_their_side_values() {
    for (settings, side) in [("", 96), ("feedback_bits = 1", 224)] {
        let (_, blocks) = run(&format!("{NR}; blocks = 1; slots = 2; {settings}"));
        assert_eq!(blocks[0].rows[0].report_bits, Some(blocks[0].rows[0].feedback_bits + side));
    }
}

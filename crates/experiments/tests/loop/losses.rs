//! An uplink that loses reports.

use crate::parts::NR;
use crate::run;

pub const SCHEMES: [&str; 5] =
    ["'samples'", "'samples'; report_bits = 200", "'type1'", "'etype2'", "'predictive'"];

#[test]
fn a_lost_report_costs_its_bits_and_nothing_that_the_cell_had() {
    let mut pattern = None;
    for scheme in SCHEMES {
        let (summary, blocks) =
            run(&format!("{NR}; blocks = 100; report_loss = 0.3; feedback_scheme = {scheme}"));
        let rows = Vec::from_iter(blocks.iter().map(|block| &block.rows[1]));
        let lost = Vec::from_iter(rows.iter().map(|row| row.lost_reports == 1));
        assert_eq!(&lost, pattern.get_or_insert(lost.clone()), "every scheme loses the same reports");
        // Three standard deviations of 200 draws.
        assert!(summary.lost_reports.abs_diff(60) < 20 && summary.missed == 0, "{summary}");
        let first = lost.iter().position(|lost| !lost).unwrap();
        for block in (first + 1..100).filter(|&block| lost[block]) {
            assert_eq!(blocks[block].pairs[&1].estimate, blocks[block - 1].pairs[&1].estimate, "{scheme}");
            let row = rows[block];
            assert!(
                row.state == "tracking"
                    && row.report_bits > Some(0)
                    && row.feedback_bits == 0
                    && row.nmse.is_none()
            );
        }
        assert!(
            rows[99].subband_sgcs > Some(if scheme == "'type1'" { 0.3 } else { 0.8 }),
            "{scheme}: {summary}"
        );
    }
}

#[test]
fn with_half_the_reports_lost_no_scheme_diverges_or_flatters_its_error() {
    for (scheme, speed) in SCHEMES.into_iter().flat_map(|scheme| [(scheme, 3), (scheme, 30)]) {
        let cell = NR.replace("speed_kmh = 3", &format!("speed_kmh = {speed}"));
        let (summary, _) = run(&format!(
            "{cell}; blocks = 120; feedback_delay_ms = 5; report_loss = 0.5; feedback_scheme = {scheme}"
        ));
        let pairs = [
            (summary.nmse_db, summary.predicted_nmse_db),
            (summary.applied_nmse_db, summary.predicted_applied_nmse_db),
        ];
        for (real, told) in pairs.into_iter().filter_map(|(real, told)| real.zip(told)) {
            assert!(real < 1.0 && told > real - 3.0, "{scheme} at {speed} km/h: {summary}");
        }
    }
}

#[test]
fn losses_go_by_group_and_event() {
    let script = "[[group]]; users = [0]; report_loss = 1; [[event]]; block = 4; users = [0]; report_loss = 0; \
                  [[event]]; block = 7; users = [1]; report_loss = 1";
    let (summary, blocks) = run(&format!("{NR}; blocks = 10; feedback_scheme = 'predictive'; {script}"));
    assert_eq!(Vec::from_iter(summary.per_user.iter().map(|user| user.lost_reports)), [4, 3]);
    assert!(
        blocks[3].rows[0].state == "waiting" && blocks[9].rows.iter().all(|row| row.net_rate > Some(1.0))
    );
}

#[test]
fn perfect_csi_loses_no_reports_and_a_block_without_csi_counts_as_nothing() {
    let cell = format!("{}; users = 3; blocks = 30; feedback_scheme = 'etype2'", crate::throughput::URBAN);
    let ((whole, _), (lossy, blocks)) = (run(&cell), run(&format!("{cell}; report_loss = 0.9")));
    assert_eq!(lossy.perfect_csi_sum_rate, whole.perfect_csi_sum_rate);
    assert_eq!(lossy.perfect_csi_edge_throughput_mbps, whole.perfect_csi_edge_throughput_mbps);
    let unheard = Vec::from_iter(blocks.iter().filter(|block| block.pairs.is_empty()));
    assert!(!unheard.is_empty() && unheard.iter().all(|block| block.rows[0].net_rate == Some(0.0)));
}

//! Link adaptation, HARQ, traffic and schedulers in a whole cell.

use csiloop_mac::{Allocation, MacError, Request, Scheduler};
use csiloop_monitor::{Row, Summary};

use crate::losses::SCHEMES;
use crate::{refusal, run};

/// A small `dense-urban`.
pub const URBAN: &str = "channel = 'uma'; site_distance_m = 200; array = 'upa:1x4x2'; ue_antennas = 2; subcarriers = 12; \
                         bandwidth_mhz = 2.16; block_ms = 1; block_slots = 168; report_period = 5; feedback_delay_ms = 4; \
                         streams = 4; modulation = 'adaptive'; scheduler = 'proportional-fair'";

fn rows(settings: &str) -> (Summary, Vec<Row>) {
    let (summary, blocks) = run(&format!("{URBAN}; {settings}"));
    (summary, blocks.into_iter().flat_map(|block| block.rows).collect())
}

#[test]
fn a_blocks_mcs_does_not_depend_on_its_true_channel() {
    let grants = |rows: &[Row], block| {
        Vec::from_iter(rows.iter().filter(|row| row.block == block).map(|row| (row.mcs, row.rank)))
    };
    let cell = "users = 3; blocks = 60; feedback_scheme = 'etype2'";
    let change = "[[event]]; block = 40; users = '0-2'; blockage_db = 30; [[event]]; block = 41; users = '0-2'; blockage_db = 0";
    let ((_, plain), (_, changed)) = (rows(cell), rows(&format!("{cell}; {change}")));
    // The report of block 40 arrives in block 44.
    assert!((0..44).all(|block| grants(&plain, block) == grants(&changed, block)));
    assert!((44..60).any(|block| grants(&plain, block) != grants(&changed, block)));
    let acks = |rows: &[Row]| rows.iter().filter(|row| row.block == 40 && row.ack == Some(true)).count();
    assert!(acks(&plain) > 0 && acks(&changed) == 0);
}

#[test]
fn a_tenth_of_first_transmissions_fail_under_every_scheme_and_perfect_csi_gives_more() {
    for scheme in SCHEMES {
        let (summary, _) = rows(&format!(
            "users = 6; blocks = 900; warm_up_blocks = 100; report_loss = 0.1; feedback_scheme = {scheme}"
        ));
        assert!((0.08..=0.12).contains(&summary.bler.unwrap()), "{scheme}: {summary}");
        assert!(
            summary.throughput_mbps > Some(2.0)
                && summary.perfect_csi_throughput_mbps > summary.throughput_mbps,
            "{summary}"
        );
    }
}

#[test]
fn the_warm_up_is_in_the_rows_and_in_no_mean() {
    let (summary, rows) = rows("users = 3; blocks = 60; warm_up_blocks = 22; feedback_scheme = 'predictive'");
    let later = || rows.iter().filter(|row| row.block >= 22);
    let mean = |figure: fn(&Row) -> Option<f64>| {
        later().filter_map(figure).sum::<f64>() / later().filter_map(figure).count() as f64
    };
    assert_eq!((summary.blocks, summary.warm_up_blocks, rows.len()), (60, 22, 180));
    for (reported, expected) in [
        (summary.throughput_mbps, 3.0 * mean(|row| Some(row.delivered_bits? as f64)) / 1e3),
        (summary.net_sum_rate, 3.0 * mean(|row| row.net_rate)),
        (summary.subband_sgcs, mean(|row| row.subband_sgcs)),
        (summary.report_bits, mean(|row| Some(row.report_bits? as f64))),
        (summary.pilot_slots, mean(|row| Some(row.pilot_slots.into()))),
    ] {
        assert!((reported.unwrap() / expected - 1.0).abs() < 1e-9, "{reported:?} and {expected}");
    }
}

#[test]
fn every_scheme_gets_the_same_files_and_an_overload_counts_against_it() {
    let at = |rate, scheme| {
        rows(&format!(
            "users = 2; blocks = 3000; traffic = 'ftp'; files_per_second = {rate}; feedback_scheme = '{scheme}'"
        ))
    };
    let ((light, one), (_, other), (heavy, crowded)) =
        (at(0.5, "type1"), at(0.5, "etype2"), at(30.0, "type1"));
    assert!(one.iter().zip(&other).all(|(one, other)| one.arrived_files == other.arrived_files));
    let sum = |rows: &[Row], figure: fn(&Row) -> Option<u64>| rows.iter().filter_map(figure).sum::<u64>();
    for rows in [&one, &crowded] {
        let admitted = sum(rows, |row| Some((row.arrived_files? - row.dropped_files?).into()));
        let left = sum(&rows[rows.len() - 2..], |row| row.backlog_bits);
        assert!(admitted > 0 && admitted * 4_000_000 == sum(rows, |row| row.delivered_bits) + left);
    }
    assert!(sum(&crowded, |row| row.dropped_files.map(u64::from)) > 0 && heavy.resource_use > Some(0.95));
    assert!(
        light.resource_use < Some(0.9) && light.upt_mbps.unwrap() > 10.0 * heavy.upt_mbps.unwrap(),
        "{light}\n{heavy}"
    );
}

#[test]
fn a_subband_cqi_costs_two_bits_for_each_subband() {
    let at =
        |settings: &str| rows(&format!("users = 2; blocks = 20; feedback_scheme = 'type1'; {settings}")).0;
    let (wideband, subbands) = (at(""), at("subband_cqi = true"));
    assert_eq!(subbands.feedback_bits, wideband.feedback_bits);
    assert!((subbands.report_bits.unwrap() - wideband.report_bits.unwrap() - 6.0 / 5.0).abs() < 1e-9);
}

struct Highest;

impl Scheduler for Highest {
    fn schedule(&mut self, request: &Request) -> Result<Vec<Allocation>, MacError> {
        Ok(request.users.last().map(|last| Allocation::new(last.user, 1)).into_iter().collect())
    }
}

#[test]
fn a_scheduler_of_ones_own_serves_the_cell_and_its_reference() {
    csiloop_csi::register_scheduler("highest", |_| Box::new(Highest)).unwrap();
    let (summary, _) = run(&format!(
        "{}; users = 3; blocks = 30; snr_db = 20",
        URBAN.replace("proportional-fair", "highest")
    ));
    let served = summary
        .per_user
        .iter()
        .map(|user| [user.throughput_mbps, user.perfect_csi_throughput_mbps].map(|mbps| mbps > Some(0.0)));
    assert_eq!(Vec::from_iter(served), [[false; 2], [false; 2], [true; 2]]);
    assert!(refusal("scheduler = 'fair'").contains("use one of longest-wait, proportional-fair"));
    assert!(refusal("modulation = 'adaptive'; traffic = 'http'").contains("full-buffer"));
}

#[test]
fn the_users_throughputs_add_up_to_the_cells_when_one_leaves() {
    let (summary, _) = rows(
        "users = 3; blocks = 40; feedback_scheme = 'type1'; [[event]]; block = 12; users = 0; action = 'leave'",
    );
    let sum: f64 = summary.per_user.iter().map(|user| user.throughput_mbps.unwrap()).sum();
    assert!((sum / summary.throughput_mbps.unwrap() - 1.0).abs() < 1e-9, "{summary}");
}

#[test]
fn files_have_no_reference_unless_every_block_is_scored() {
    let cell = "users = 2; blocks = 15; feedback_scheme = 'type1'; traffic = 'ftp'";
    assert!(rows(cell).0.perfect_csi_sum_rate.is_some());
    assert_eq!(rows(&format!("{cell}; sample_every = 7")).0.perfect_csi_sum_rate, None);
}

#[test]
fn the_default_blocks_follow_the_warm_up() {
    let (summary, _) = rows("users = 1; warm_up_blocks = 60; feedback_scheme = 'type1'");
    assert_eq!((summary.blocks, summary.warm_up_blocks), (110, 60));
}

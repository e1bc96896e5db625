//! `csiloop load`, briefly and on loopback.

use crate::harness::{Folder, SMALL_CELL, Testbed, free_address, http, json, number};

#[test]
fn scheduled_calls_are_all_made_and_checked() {
    let report = json("load --rate 40 --seconds 1");
    assert_eq!((&report["estimates"], &report["errors"]), (&40.into(), &0.into()));
    // σ²·S/(G - S) is -19.4 dB.
    assert!((number(&report, "/nmse_db") + 19.4).abs() < 0.3);
    assert!(number(&report, "/latency_ms/p50") <= number(&report, "/latency_ms/p99"));
}

#[test]
fn calls_beyond_the_limit_are_refused_and_the_rest_are_right() {
    let testbed = Testbed::new();
    let _base_station = testbed.base_station("--no-cell --max-requests 1");
    http(&testbed.bs, "GET /metrics", "", "");
    let report = json(&format!("load --bs {} --concurrency 16 --seconds 0.5", testbed.bs));
    assert!(
        number(&report, "/errors") > 0.0
            && report["errors"] == report["errors_by_status"]["RESOURCE_EXHAUSTED"]
    );
    assert!(number(&report, "/nmse_db") < -18.0);
}

#[test]
fn users_ramp_up_and_churn_without_errors() {
    let report =
        json(&format!("load {SMALL_CELL} --sparsity 3 --users 12 --ramp-seconds 0.3 --churn 5 --seconds 2"));
    assert!(
        report["errors"] == 0 && number(&report, "/estimates") > 24.0 && number(&report, "/nmse_db") < -15.0,
        "{report}"
    );
}

#[test]
fn a_search_reports_that_no_load_holds_an_impossible_goal() {
    let report = json("load --rate 4 --seconds 0.1 --search --p99-ms 0.001");
    assert_eq!(report["search"]["steps"], serde_json::json!([[4.0, false], [2.0, false], [1.0, false]]));
    assert!(report["search"]["largest_load"].is_null());
    assert!(
        Folder::new().refusal(&format!("load --rate 1 --bs {}", free_address()), 1).contains("cannot reach")
    );
}

//! `csiloop run`: the paper's loop across processes.

use csiloop_channel_emulator::Source;
use csiloop_channel_files::read_tensor;
use csiloop_experiments::LocalCell;
use csiloop_scenarios::Scenario;

use crate::harness::{Folder, SMALL_CELL, free_address, json, number};

/// A loaded machine must not turn into missed deadlines.
pub const PATIENT: &str = "--deadline-ms 60000";

#[test]
fn the_papers_cell_meets_its_bounds() {
    let summary = json(&format!("run --blocks 20 {PATIENT}"));
    assert_eq!(
        (&summary["users"], &summary["unreliable"], &summary["missed"]),
        (&16.into(), &0.into(), &0.into())
    );
    assert!(number(&summary, "/support_correct") >= 0.99);
    assert!(
        number(&summary, "/acquisition/pilot_slots") <= 12.0
            && number(&summary, "/tracking/pilot_slots") <= 10.0
    );
    assert!(
        (number(&summary, "/tracking/nmse_db") - number(&summary, "/tracking/bound_nmse_db")).abs() < 0.3
    );
    assert!(
        (number(&summary, "/acquisition/nmse_db") - number(&summary, "/acquisition/bound_nmse_db")).abs()
            < 0.3
    );
    // 9 slots for 8 beams at 20 dB, with at most 128/8 and at least 1 of power on a beam.
    assert!((-32.0..-20.0).contains(&number(&summary, "/tracking/nmse_db")));
    let share = number(&summary, "/net_sum_rate") / number(&summary, "/perfect_csi_sum_rate");
    assert!(
        share > 0.5
            && share < 1.0 - number(&summary, "/pilot_slots") / 30.0
            && number(&summary, "/ber") < 1e-3
    );
}

#[test]
fn estimates_do_not_depend_on_the_processes_or_the_network() {
    let folder = Folder::new();
    let text = "users = 5\nblocks = 7\nseed = 9\narray = \"ula:48\"\nsubcarriers = 20\nsparsity = \"3-9\"\nfeedback_bits = 6\n\
                feedback_snr_db = 25\ndeadline_ms = 60000\n[[group]]\nusers = [3, 4]\nchannel = \"CDL-C\"\n\
                [[event]]\nblock = 2\nusers = 1\naction = \"join\"";
    std::fs::write(folder.path("s.toml"), text).unwrap();
    let one = folder.json("run s.toml --save-estimates one.npy");
    folder.json("run s.toml --save-estimates paced.npy  --pace realtime");
    assert!(folder.read("one.npy") == folder.read("paced.npy"));
    let four = folder.json("run s.toml --save-estimates four.npy --ue-processes 4");
    folder.json("run s.toml --save-estimates other.npy --seed 10");
    assert!(
        folder.read("one.npy") == folder.read("four.npy")
            && folder.read("one.npy") != folder.read("other.npy")
    );
    assert_eq!((&one["ber"], &one["net_sum_rate"]), (&four["ber"], &four["net_sum_rate"]));

    let saved = read_tensor(&folder.path("one.npy"), None).unwrap();
    let local =
        LocalCell::new(&Source::open(Scenario::parse(text, "s").unwrap()).unwrap()).unwrap().run(|block| {
            for (&user, pair) in &block.pairs {
                let offset = (user as usize * 7 + block.report.block as usize) * 20 * 48;
                assert_eq!(saved.values[offset..][..20 * 48], pair.estimate.to_row_major());
            }
            Ok(())
        });
    assert_eq!(local.unwrap().net_sum_rate, one["net_sum_rate"].as_f64());
}

#[test]
fn dsamp_fails_openly_on_a_ray_traced_channel_and_the_default_does_not() {
    let folder = Folder::new();
    if folder.link_shared("munich.npy") {
        let dsamp = folder
            .json(&format!("run --channel-file munich.npy --blocks 1 --slots 8 --estimator dsamp {PATIENT}"));
        assert!(
            number(&dsamp, "/nmse_db") > -8.0
                && number(&dsamp, "/unreliable") >= 6.0
                && dsamp["support_correct"].is_null()
        );
        let auto =
            folder.json(&format!("run --channel-file munich.npy --slots 16 --tracking-slots 4 {PATIENT}"));
        assert!(
            number(&auto, "/tracking/nmse_db") < -21.0
                && auto["tracking"]["pilot_slots"] == 4.0
                && auto["blocks"] == 6
        );
    }
}

#[test]
fn the_realtime_pace_never_runs_ahead_of_the_wall_clock() {
    let summary =
        json(&format!("run {SMALL_CELL} --users 2 --sparsity 3 --blocks 10 --pace realtime {PATIENT}"));
    // The tenth block cannot start before nine have passed.
    assert!(number(&summary, "/realtime_factor") < 10.0 / 9.0 && number(&summary, "/nmse_db") < -15.0);
}

#[test]
fn bad_settings_are_named_with_their_cure() {
    let folder = Folder::new();
    for (arguments, expected) in [
        ("run --users 0", "users cannot be `0`: use a whole number from 1 to 4096"),
        ("run --snr-db nan", "snr_db cannot be `nan`"),
        ("run --slots 31", "slots is 31, but block_slots is 30"),
        ("run --sparsity 200", "sparsity"),
        ("run --channel cdl-z", "cdl-e"),
        ("run --array upa:4x4x3", "polarisations"),
        ("run --array ula:1024 --subcarriers 4096", "exceed the limit"),
        ("run nowhere.toml", "cdl-c-reference"),
        ("run --channel-file nowhere.npy", "nowhere.npy"),
        ("run --save-estimates h.txt", ".npy"),
        ("ue-client --bs localhost", "HOST:PORT"),
    ] {
        let said = folder.refusal(arguments, 2);
        assert!(said.contains(expected), "{arguments}: {said}");
    }
    let address = free_address();
    let _busy = std::net::TcpListener::bind(&address).unwrap();
    let said = folder.refusal(&format!("bs-server --listen {address} --emulator {}", free_address()), 1);
    assert!(said.contains(&address) && said.contains("--listen"), "{said}");
}

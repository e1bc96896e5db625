//! The commands that read and write arrays.

use csiloop_channel_files::{TensorWriter, read_tensor};
use csiloop_phy::random::{Stream, phasor};
use csiloop_phy::{Array, Channel, Complex32, PilotBook, to_db};

use crate::harness::{Folder, number};
use crate::runs::PATIENT;

fn save(folder: &Folder, name: &str, shape: &[usize], values: &[Complex32]) {
    let mut writer = TensorWriter::create(&folder.path(name), "x", shape).unwrap();
    writer.write_at(0, values).unwrap();
    writer.finish().unwrap();
}

fn channels(folder: &Folder, name: &str) -> Vec<Channel> {
    read_tensor(&folder.path(name), None)
        .unwrap()
        .values
        .chunks(64 * 128)
        .map(|values| Channel::from_row_major(64, 128, values))
        .collect()
}

#[test]
fn estimate_reaches_the_oracle_at_any_scale() {
    let folder = Folder::new();
    folder.json("pilots --slots 15 --subcarriers 64 --antennas 128 --estimator dsamp --out s.npy");
    folder.json("channels --users 4 --blocks 3 --out h.npy");
    let pilots = read_tensor(&folder.path("s.npy"), None).unwrap();
    let (book, truths) = (
        PilotBook::from_row_major(Array::line(128).unwrap(), 64, &pilots.values),
        channels(&folder, "h.npy"),
    );
    let mut stream = Stream::for_trial(1, 0);
    let clean = truths.iter().flat_map(|truth| truth.receive(book.slots()).to_row_major());
    let feedback: Vec<Complex32> = clean.map(|sample| sample + stream.gaussian() * 0.1).collect();

    let nmse_db = |scale: f32, flags: &str| {
        save(
            &folder,
            "r.mat",
            &[4, 3, 64, 15],
            &feedback.iter().map(|sample| sample * scale).collect::<Vec<_>>(),
        );
        let noise = 0.01 * f64::from(scale).powi(2);
        let outcome = folder.json(&format!(
            "estimate --pilots s.npy --feedback r.mat --noise-power {noise:e} --out e.npy {flags}"
        ));
        assert_eq!(outcome["shape"], serde_json::json!([4, 3, 64, 128]));
        let errors = channels(&folder, "e.npy")
            .into_iter()
            .zip(&truths)
            .map(|(estimate, truth)| estimate.nmse(&truth.scaled(scale)).unwrap());
        to_db(errors.sum::<f64>() / 12.0)
    };
    let dsamp = nmse_db(1.0, "--estimator dsamp");
    assert!((dsamp - to_db(0.01 * 8.0 / 7.0)).abs() < 0.3);
    assert!((nmse_db(1e-7, "--estimator dsamp --threads 1") - dsamp).abs() < 0.01);
    assert!((nmse_db(1e-7, "") - dsamp).abs() < 0.01);
    assert!(nmse_db(1.0, "--estimator omp --sparsity 8") > dsamp + 10.0);

    let refusal = |flags: &str| folder.refusal(&format!("estimate --pilots s.npy --out e.npy {flags}"), 2);
    assert!(refusal("--feedback h.npy --noise-power 1").contains("[..., 64, 15]"));
    assert!(refusal("--feedback r.mat --noise-power -1").contains("--noise-power is -1"));
    assert!(refusal("--feedback r.mat --noise-power 1 --estimator omp").contains("--sparsity"));
    assert!(
        folder
            .refusal("estimate --pilots s.npy --feedback r.mat --noise-power 1 --out r.mat", 2)
            .contains("also an input")
    );
    save(&folder, "nan.npy", &[64, 15], &[Complex32::ONE, Complex32::new(f32::NAN, 0.0)]);
    assert!(refusal("--feedback nan.npy --noise-power 1").contains("NaN"));
}

#[test]
fn replaying_an_export_gives_the_estimates_of_the_live_model() {
    let folder = Folder::new();
    let size = "--users 3 --blocks 4 --array upa:2x8x2 --subcarriers 24";
    folder.json(&format!("channels --channel cdl-b {size} --out h.mat"));
    folder
        .json(&format!("run --channel cdl-b {size} --noise-floor-db 0 --save-estimates live.npy {PATIENT}"));
    let replayed = folder.json(&format!("run --channel-file h.mat --array upa:2x8x2 --noise-floor-db 0 --save-estimates replayed.npy {PATIENT}"));
    assert!(folder.read("live.npy") == folder.read("replayed.npy") && number(&replayed, "/nmse_db") < -3.0);

    let said = folder.refusal("run --channel-file h.mat --subcarriers 64", 2);
    assert!(said.contains("24 subcarriers") && said.contains("64"), "{said}");
    assert!(folder.refusal("run --channel-file h.mat --users 4", 2).contains("has 3"));
    assert!(folder.refusal("run --channel-file h.mat --save-estimates ./h.mat", 2).contains("also an input"));
}

#[test]
fn blocks_without_a_channel_do_not_raise_a_replays_snr() {
    let folder = Folder::new();
    let cell = "users = 1\nblocks = 8\n[[event]]\nblock = 2\nusers = [0]\nblocked = true";
    std::fs::write(folder.path("cell.toml"), cell).unwrap();
    folder.json("channels cell.toml --out h.npy");
    let nmse_db = |source: &str| {
        number(
            &folder.json(&format!("run {source} --estimator dsamp --slots 15 --blocks 2 {PATIENT}")),
            "/nmse_db",
        )
    };
    assert!((nmse_db("--channel-file h.npy") - nmse_db("cell.toml")).abs() < 0.5);
}

#[test]
fn a_moving_user_goes_on_from_where_its_speed_changed() {
    let folder = Folder::new();
    let event = |block: u64, change: &str| format!("[[event]]\nblock = {block}\nusers = [0]\n{change}\n");
    let export = |model: &str, events: String| {
        let cell = format!(
            "users = 1\nblocks = 12\nchannel = '{model}'\nspeed_kmh = 40\ndirection_deg = 10\n{events}"
        );
        std::fs::write(folder.path("cell.toml"), cell).unwrap();
        folder.json("channels cell.toml --out h.npy");
        channels(&folder, "h.npy")
    };
    for model in ["one-ring", "cdl-c"] {
        let steady = export(model, String::new());
        let changing = export(model, event(3, "speed_kmh = 0") + &event(7, "speed_kmh = 80"));
        for (block, way) in [(3, 3), (7, 3), (8, 5), (11, 11)] {
            assert!(changing[block].nmse(&steady[way]).unwrap() < 1e-6, "{model}, block {block}");
        }
    }
    let returned = export("one-ring", event(9, "direction_deg = 10"));
    assert!(returned[9] == returned[0] && returned[8] != returned[0]);
}

#[test]
fn a_user_of_zeros_is_an_outage_and_the_others_are_served() {
    let folder = Folder::new();
    folder.json("channels --users 3 --blocks 6 --array ula:32 --subcarriers 16 --sparsity 3 --out h.npy");
    let mut tensor = read_tensor(&folder.path("h.npy"), None).unwrap();
    tensor
        .values
        .iter_mut()
        .enumerate()
        .for_each(|(index, value)| *value *= if index < 6 * 16 * 32 { 0.0 } else { 1e-8 });
    save(&folder, "h.npy", &tensor.shape, &tensor.values);
    let summary = folder.json(&format!("run --channel-file h.npy {PATIENT}"));
    assert_eq!((&summary["outages"], &summary["unreliable"]), (&6.into(), &0.into()));
    assert!(number(&summary, "/nmse_db") < -15.0 && number(&summary, "/net_sum_rate") > 10.0);
}

#[test]
fn unused_rows_cost_no_accuracy() {
    let folder = Folder::new();
    folder.json("channels --channel cdl-c --users 2 --blocks 3 --array ula:32 --out h.npy");
    let mut tensor = read_tensor(&folder.path("h.npy"), None).unwrap();
    let rows = || tensor.values.chunks(32).zip((-32..32i32).cycle());
    let without_dc: Vec<_> =
        rows().filter(|(_, k)| (1..=26).contains(&k.abs())).flat_map(|(row, _)| row.to_vec()).collect();
    let with_dc: Vec<_> =
        rows().filter(|(_, k)| (-26..26).contains(k)).flat_map(|(row, _)| row.to_vec()).collect();
    save(&folder, "gap.npy", &[2, 3, 52, 32], &without_dc);
    save(&folder, "clean.npy", &[2, 3, 52, 32], &with_dc);
    for (row, k) in tensor.values.chunks_mut(32).zip((-32..32i32).cycle()) {
        row.iter_mut().for_each(|value| *value *= f32::from((1..=26).contains(&k.abs())));
    }
    save(&folder, "zeros.npy", &tensor.shape, &tensor.values);

    let nmse_db = |file: &str| {
        number(
            &folder.json(&format!("run --channel-file {file} --slots 6 --tracking-slots 3 {PATIENT}")),
            "/nmse_db",
        )
    };
    let (clean, zeros) = (nmse_db("clean.npy"), nmse_db("zeros.npy --subcarriers 64 --save-estimates e.npy"));
    assert!((-1.5..0.5).contains(&(zeros - clean)), "{zeros} dB against {clean}");
    assert_eq!(read_tensor(&folder.path("e.npy"), None).unwrap().shape, [2, 3, 52, 32]);
    assert_eq!(nmse_db("gap.npy --subcarrier-indices -26..-1,1..26"), zeros);
    assert!(nmse_db("gap.npy") > clean + 1.0);
}

#[test]
fn estimates_are_interpolated_from_early_paths_and_any_first_row() {
    let folder = Folder::new();
    folder.json("pilots --slots 8 --subcarriers 51 --antennas 16 --out s.npy");
    let pilots = read_tensor(&folder.path("s.npy"), None).unwrap();
    let book = PilotBook::from_row_major(Array::line(16).unwrap(), 51, &pilots.values);
    let truth = Channel::from_fn(612, 16, |row, antenna| {
        let paths = [(-2.0, 0.11, 0.4), (0.0, -0.2, 1.0), (5.3, 0.3, 0.5)];
        paths
            .iter()
            .map(|(taps, step, gain)| phasor(step * antenna as f64 - taps * row as f64 / 612.0) * gain)
            .sum()
    });
    let on_pilots = truth.select_subcarriers(&(0..612).step_by(12).collect::<Vec<_>>());
    save(&folder, "r.npy", &[51, 8], &on_pilots.receive(book.slots()).to_row_major());
    let command =
        "estimate --pilots s.npy --feedback r.npy --noise-power 1e-3 --out e.npy --all-subcarriers 612";
    let nmse_db = |flags: &str| {
        folder.json(&format!("{command} {flags}"));
        let estimate = read_tensor(&folder.path("e.npy"), None).unwrap();
        to_db(Channel::from_row_major(612, 16, &estimate.values).nmse(&truth).unwrap())
    };
    assert!(nmse_db("--first-pilot-row 0") < -30.0 && nmse_db("") > -20.0);
    assert!(folder.refusal(&format!("{command} --first-pilot-row 12"), 2).contains("0 to 11"));
}

#[test]
fn a_sweep_has_a_point_per_setting_and_agrees_with_run() {
    let folder = Folder::new();
    let cell = "--users 2 --blocks 3 --array ula:32 --subcarriers 16 --sparsity 3";
    let sweep =
        folder.json(&format!("sweep {cell} --vary snr_db=10,30 --vary feedback-bits=none,3 --out out"));
    let run = folder.json(&format!("run {cell} --snr-db 30 --feedback-bits 3 {PATIENT}"));
    assert!((number(&sweep, "/points/3/results/nmse_db") - number(&run, "/nmse_db")).abs() < 1e-9);
    assert!(number(&sweep, "/points/1/results/nmse_db") < number(&sweep, "/points/0/results/nmse_db") - 15.0);
    assert!(
        folder.text("out/sweep.csv").lines().count() == 5
            && folder.text("out/sweep.svg").contains("feedback bits: none")
    );
    assert!(folder.refusal("sweep --vary snr=1 --out out", 2).contains("`snr_db`"));
    assert!(
        folder.refusal("sweep --vary slots=4 --vary pilot_slots=3 --out out", 2).contains("varied twice")
    );
    folder.refusal("sweep --channel cdl-d --vary angular_spread_deg=5,80 --out refused", 2);
    assert!(!folder.path("refused").exists());
}

#[test]
fn a_figure_comes_with_its_numbers() {
    let folder = Folder::new();
    folder.json("figures 11 --trials 16 --out out");
    assert!(folder.text("out/fig11.svg").contains("CRLB"));
    let csv = folder.text("out/fig11.csv");
    assert!(csv.starts_with("panel,series,x_label,x,y_label,y,ci95_low,ci95_high,trials\n"));
    assert_eq!(csv.lines().filter(|line| line.ends_with(",16")).count(), 2 * 4 * 7);
}

#[test]
fn inspect_counts_the_users_that_a_run_has() {
    let folder = Folder::new();
    folder.json("channels --channel cdl-c --array ula:8 --subcarriers 12 --users 3 --blocks 2 --ue-antennas 2 --out h.npy");
    save(&folder, "tool.npy", &[6, 2, 8, 12], &read_tensor(&folder.path("h.npy"), None).unwrap().values);
    let readings = [
        ("h.npy", 3),
        ("h.npy --ue-antennas 1", 3),
        ("h.npy --axes user,block,user,subcarrier,antenna", 6),
        ("tool.npy --layout deepmimo", 12),
        ("tool.npy --layout deepmimo --ue-antennas 2", 6),
    ];
    for (reading, users) in readings {
        let (shown, ran) = (
            folder.json(&format!("inspect {reading}")),
            folder.json(&format!("run {PATIENT} --channel-file {reading}")),
        );
        assert!(shown["users"] == users && ran["users"] == users, "{reading}");
        assert_eq!(shown["per_user"].as_array().unwrap().len(), users, "{reading}");
    }
    assert!(folder.refusal("inspect h.npy --ue-antennas 4", 2).contains("have 2"));
}

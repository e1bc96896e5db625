//! Feedback schemes and delay, across real processes.

use csiloop_channel_files::{TensorWriter, read_tensor};

use crate::harness::{Folder, json};

const NR: &str = "nr --users 2 --blocks 6 --array upa:2x4x2 --subcarriers 24";

#[test]
fn every_scheme_gives_the_same_over_the_network_as_in_one_process() {
    for scheme in [
        "samples",
        "samples --report-bits 200",
        "type1",
        "etype2 --report-period 2",
        "predictive --report-bits 62",
        "samples --ue-antennas 4",
        "samples --report-bits 200 --ue-antennas 2",
        "etype2 --ue-antennas 4",
        "predictive --report-bits 400 --ue-antennas 4",
        "etype2 --ue-antennas 2 --modulation adaptive --scheduler proportional-fair",
    ] {
        let networked = json(&format!("run {NR} --ue-processes 2 --feedback-scheme {scheme}"));
        let mut scenario = csiloop_scenarios::Scenario::load("nr".as_ref()).unwrap();
        let flags = format!("{} --feedback-scheme {scheme}", &NR[3..]);
        for [key, value] in flags.split(' ').collect::<Vec<_>>().as_chunks().0 {
            scenario.set(&key[2..], value).unwrap();
        }
        let source = csiloop_channel_emulator::Source::open(scenario).unwrap();
        let local = csiloop_experiments::LocalCell::new(&source).unwrap().run(|_| Ok(())).unwrap();
        let figures = ["/subband_sgcs", "/report_bits", "/net_sum_rate", "/ber", "/throughput_mbps"]
            .map(|figure| networked.pointer(figure).unwrap().as_f64());
        assert_eq!(figures.iter().flatten().count(), 4, "{scheme}");
        assert_eq!(
            figures,
            [local.subband_sgcs, local.report_bits, local.net_sum_rate, local.ber, local.throughput_mbps],
            "{scheme}"
        );
    }
}

#[test]
fn a_prediction_does_not_depend_on_its_own_block_or_a_later_one() {
    const CHANGED: usize = 6;
    let (folder, size) = (Folder::new(), 16 * 16);
    folder.json("channels --channel cdl-c --users 1 --blocks 9 --array ula:16 --subcarriers 16 --block-ms 5 --out a.npy");
    let mut other = read_tensor(&folder.path("a.npy"), None).unwrap();
    other.values[CHANGED * size..].reverse();
    let mut writer = TensorWriter::create(&folder.path("b.npy"), "H", &other.shape).unwrap();
    writer.write_at(0, &other.values).and_then(|()| writer.finish()).unwrap();

    let flags = "--block-ms 5 --noise-floor-db -10 --feedback-delay-ms";
    let [a, b] = ["a", "b"].map(|name| {
        folder.json(&format!("run --channel-file {name}.npy {flags} 5 --save-predictions {name}-ahead.npy"));
        read_tensor(&folder.path(&format!("{name}-ahead.npy")), None).unwrap()
    });
    let same = (CHANGED + 1) * size;
    assert!(a.shape == other.shape && a.values[..size].iter().all(|value| value.norm() == 0.0));
    assert!(a.values[..same] == b.values[..same] && a.values[same..][..size] != b.values[same..][..size]);
    assert!(
        folder
            .refusal(&format!("run --channel-file a.npy {flags} 8"), 2)
            .contains("the nearest that it can do is 10, and then 5")
    );
}

#[test]
fn a_comparison_can_be_repeated_by_run_and_resumes() {
    let (folder, cell) = (Folder::new(), "--users 2 --blocks 10 --array upa:1x2x2 --subcarriers 12");
    let compare = format!("compare {cell} --repeats 1 --schemes type1,predictive --out plot");
    let first = folder.json(&compare);
    let points = first["points"].as_array().unwrap();
    let best = points
        .iter()
        .rfind(|point| point["on_rate_curve"] == true && point["scheme"] == "predictive")
        .unwrap();
    let rerun =
        json(&format!("run nr {cell} --feedback-scheme predictive {}", best["flags"].as_str().unwrap()));
    assert!(
        ["net_sum_rate", "report_bits", "subband_sgcs"].iter().all(|figure| rerun[figure] == best[figure])
    );
    assert!(
        folder.text("plot/compare.svg").contains("type1")
            && folder.text("plot/compare.csv").lines().count() == points.len() + 1
    );

    let wideband =
        |point: &&serde_json::Value| point["flags"].as_str().unwrap().contains("--wideband-pmi=true");
    let wideband = points.iter().find(wideband).expect("Type I is tried with one PMI for the whole band");
    let rerun =
        json(&format!("run nr {cell} --feedback-scheme type1 {}", wideband["flags"].as_str().unwrap()));
    assert_eq!(rerun["net_sum_rate"], wideband["net_sum_rate"]);

    let second = folder.json(&compare);
    assert!(second["points"] == first["points"] && second["reused"] == points.len());
    assert!(
        folder.refusal("compare paper --schemes etype2 --out none", 2).contains("upa:")
            && !folder.path("none").exists()
    );
}

//! A scheme for each user, across real processes.

use csiloop_channel_emulator::Source;
use csiloop_experiments::LocalCell;
use csiloop_scenarios::Scenario;
use serde_json::json;

use crate::harness::{Folder, Testbed, command, within};

const MIXED: &str = "
users = 6
blocks = 12
channel = 'cdl-c'
array = 'upa:2x4x2'
ue_antennas = 2
subcarriers = 24
block_slots = 840
report_loss = 0.1

[[group]]
users = [0, 1]
feedback_scheme = 'etype2'

[[group]]
users = [2, 3]
feedback_scheme = 'predictive'
second_layer_weight = 1

[[event]]
block = 6
users = [1, 5]
feedback_scheme = 'type1'
";

#[test]
fn a_mixed_cell_gives_the_same_over_the_network_as_in_one_process_and_from_its_record() {
    let folder = Folder::new();
    std::fs::write(folder.path("mixed.toml"), MIXED).unwrap();
    let networked = folder.json("run mixed.toml --ue-processes 2 --out record");
    let local = LocalCell::new(&Source::open(Scenario::parse(MIXED, "mixed").unwrap()).unwrap())
        .unwrap()
        .run(|_| Ok(()));
    assert_eq!(networked["by_scheme"], json!(local.unwrap().by_scheme));
    assert_eq!(
        (&networked["by_scheme"]["type1"]["users"], &networked["per_user"][5]["scheme"]),
        (&json!(2), &json!("type1"))
    );
    assert_eq!(folder.json("report record")["by_scheme"], networked["by_scheme"]);
    assert_eq!(folder.json("run record/scenario.toml")["by_scheme"], networked["by_scheme"]);
}

#[test]
fn a_ue_gets_the_scheme_that_it_asks_for_or_is_told_why_not() {
    let testbed = Testbed::new();
    let _cell = [testbed.channel_emulator("--channel cdl-d"), testbed.base_station("--array upa:1x4x2")];
    let asking = ["", "--feedback-scheme type1", "--feedback-scheme predictive --report-bits 80"];
    let _ues = Vec::from_iter(
        asking.iter().enumerate().map(|(user, flags)| testbed.ues(&format!("--first-user {user} {flags}"))),
    );
    let status = testbed.serves(3, 60);
    assert_eq!([0, 1, 2].map(|user| &status["users"][user]["scheme"]), ["samples", "type1", "predictive"]);

    let refused = testbed.ues("--feedback-scheme etype2 --scheme-parameters codebook_combination=8");
    within(60, "the cause", || refused.log().contains("codebook_combination").then_some(()));
    for (flags, cause) in [
        ("--feedback-scheme type3", "use one of samples"),
        ("--scheme-parameters streams=1", "cannot ask for `streams`"),
    ] {
        assert!(Folder::new().refusal(&format!("ue-client {flags}"), 2).contains(cause));
    }
}

#[test]
fn a_setting_that_has_no_effect_gets_one_warning() {
    let (folder, cell) = (Folder::new(), "nr --users 1 --blocks 2 --array upa:1x4x2 --subcarriers 12");
    let warnings = |arguments: String| {
        let output = command(&arguments).current_dir(folder.path("")).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    };
    let swept =
        warnings(format!("sweep {cell} --feedback-scheme etype2 --vary report_bits=64,128 --out sweep"));
    assert_eq!(swept.matches("report_bits has no effect under etype2").count(), 1, "{swept}");
    let loaded = warnings(format!(
        "load {} --rate 20 --seconds 0.2 --feedback-scheme type1",
        cell.replace("--users 1 --blocks 2", "")
    ));
    assert!(loaded.contains("feedback_scheme has no effect on Reconstruct calls"), "{loaded}");
    for (flags, warning) in [
        ("--second-layer-weight 1", "second_layer_weight has no effect under samples"),
        ("--report-bits 64 --feedback-bits 3", "feedback_bits has no effect under samples with report_bits"),
        ("--feedback-scheme type1 --predictor none", "predictor has no effect under type1"),
        ("--report-period 8 --sample-every 8", "sample_every is raised from 8 to 9"),
    ] {
        assert!(warnings(format!("run {cell} {flags}")).contains(warning), "{flags}");
    }
    std::fs::write(folder.path("event.toml"), "[[event]]\nblock = 1\nusers = 0\nreport_loss = 0").unwrap();
    let overridden = warnings("run event.toml --users 1 --blocks 2 --report-loss 0.5".to_owned());
    assert!(
        overridden.contains("an event overrides report_loss for its users from block 1 on"),
        "{overridden}"
    );
    assert_eq!(warnings(format!("run {cell} --feedback-scheme predictive --report-bits 64 --slots 4")), "");
}

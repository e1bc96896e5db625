//! The lead of `predictive` over eType-II that the README claims, on the scenario `nr-rx4`.

use csiloop_channel_emulator::Source;
use csiloop_experiments::LocalCell;
use csiloop_scenarios::Scenario;

const UNSTEADY: &str = "phase_jitter_deg=180 timing_jitter_ns=65 frequency_offset_hz=100 gain_jitter_db=1.5";

fn rate(settings: &str) -> f64 {
    let mut scenario = Scenario::load("nr-rx4".as_ref()).unwrap();
    for (key, value) in
        format!("blocks=50 {settings}").split_whitespace().filter_map(|pair| pair.split_once('='))
    {
        scenario.set(key, value).unwrap();
    }
    LocalCell::new(&Source::open(scenario).unwrap()).unwrap().run(|_| Ok(())).unwrap().net_sum_rate.unwrap()
}

/// eType-II is at its best settings, and sends about eight times the bits.
#[test]
fn predictive_leads_etype2_with_steady_and_with_unsteady_ues() {
    let [steady, unsteady, lossy] = ["", UNSTEADY, "report_loss=0.1"]
        .map(|ues| rate(&format!("feedback_scheme=predictive report_bits=64 {ues}")));
    for (ours, ues) in [(steady, ""), (unsteady, UNSTEADY)] {
        let theirs = rate(&format!("feedback_scheme=etype2 csi_rs_density=0.5 pmi_per_subband=2 {ues}"));
        assert!(ours > 1.1 * theirs, "{ours} against {theirs} with `{ues}`");
    }
    assert!(unsteady > 0.93 * steady && lossy > 0.93 * steady, "{steady}, {unsteady} and {lossy}");
}

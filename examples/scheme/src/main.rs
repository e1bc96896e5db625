//! Registers a feedback scheme, and draws it beside the built-in ones. It takes the flags of `csiloop compare`.

mod taps;

use clap::Parser;
use csiloop_experiments::{CompareOptions, Outcome};
use csiloop_service::Shutdown;

#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    compare: CompareOptions,
}

fn compare(arguments: impl IntoIterator<Item = String>) -> anyhow::Result<Outcome> {
    // The scheme comes first, so that the parser knows its parameter.
    csiloop_csi::declare_feedback_scheme("strongest-taps", taps::declaration())?;
    Arguments::parse_from(arguments).compare.run(&Shutdown::new())
}

fn main() -> anyhow::Result<()> {
    println!("{}", compare(std::env::args())?.text);
    Ok(())
}

#[test]
fn the_scheme_is_on_the_plot_and_its_parameter_buys_accuracy() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "compare --users 2 --blocks 10 --array upa:1x4x2 --subcarriers 12 --repeats 1 --schemes type1,strongest-taps --out";
    let arguments = flags.split(' ').map(String::from).chain([folder.path().display().to_string()]);
    let points = compare(arguments).unwrap().json["points"].take();
    let at = |taps: u64| {
        let flags = format!("--taps {taps} --report-period 1");
        points.as_array().unwrap().iter().find(|point| point["flags"] == flags).unwrap().clone()
    };
    assert_eq!((at(2)["report_bits"].as_f64(), at(16)["report_bits"].as_f64()), (Some(64.0), Some(400.0)));
    let [few, many] = [2, 16].map(|taps| at(taps)["subband_sgcs"].as_f64().unwrap());
    assert!(many > 0.8 && many > few + 0.1, "{few} and {many}");
    assert!(std::fs::read_to_string(folder.path().join("compare.svg")).unwrap().contains("strongest-taps"));
    assert!(Arguments::try_parse_from(["compare", "--taps", "4", "--out", "x"]).is_ok());
}

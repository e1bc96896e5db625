//! Whole cells without a network: bad UEs, delay, and every estimator and feedback scheme.

mod antennas;
mod back_off;
mod delay;
mod honesty;
mod impairments;
mod lead;
mod losses;
mod mixed;
mod parts;
mod scoring;
mod throughput;

use csiloop_channel_emulator::Source;
use csiloop_experiments::LocalCell;
use csiloop_monitor::{ScoredBlock, Summary};
use csiloop_scenarios::Scenario;

/// Lines of the scenario end with a semicolon.
fn cell(scenario: &str) -> anyhow::Result<LocalCell> {
    LocalCell::new(&Source::open(Scenario::parse(&scenario.replace(';', "\n"), "test")?)?)
}

fn run(scenario: &str) -> (Summary, Vec<ScoredBlock>) {
    let mut blocks = Vec::new();
    let summary = cell(scenario).unwrap().run(|block| {
        blocks.push(block.clone());
        Ok(())
    });
    (summary.unwrap(), blocks)
}

fn refusal(scenario: &str) -> String {
    cell(scenario).err().unwrap().to_string()
}

//! UMa, and the network around the cell, in one process.

mod accuracy;
mod air;
mod files;
mod rates;

use std::sync::Arc;

use csiloop_channel_emulator::{Source, World};
use csiloop_experiments::{LocalCell, resolve};
use csiloop_monitor::Row;
use csiloop_scenarios::Scenario;

/// `dense-urban`, with changes such as `users=3 snr_db=20`.
fn dense_urban(changes: &str) -> Scenario {
    let mut scenario = Scenario::load("dense-urban".as_ref()).unwrap();
    for (key, value) in changes.split_whitespace().map(|change| change.split_once('=').unwrap()) {
        scenario.set(key, value).unwrap();
    }
    scenario
}

fn world(mut scenario: Scenario) -> Arc<World> {
    let source = Source::open(scenario.clone()).unwrap();
    Arc::new(World::new(&source, &resolve(&mut scenario, &source.description()).unwrap()).unwrap())
}

fn rows(scenario: Scenario) -> Vec<Row> {
    let mut rows = Vec::new();
    let keep = |block: &csiloop_monitor::ScoredBlock| {
        rows.extend_from_slice(&block.rows);
        Ok(())
    };
    LocalCell::new(&Source::open(scenario).unwrap()).unwrap().run(keep).unwrap();
    rows
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.into_iter().collect();
    values.iter().sum::<f64>() / values.len() as f64
}

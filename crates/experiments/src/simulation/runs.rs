//! Many runs of a cell, on all cores or elsewhere, each kept as it ends.

use std::sync::mpsc::{self, Sender};

use csiloop_channel_emulator::Source;
use csiloop_csi::LocalParts;
use csiloop_scenarios::Scenario;
use csiloop_service::Shutdown;
use indicatif::ProgressBar;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::LocalCell;
use crate::go_on;
use crate::results::store::RunStore;

/// The same scenario with the `repeat`th seed after its own.
pub(super) fn reseeded(scenario: &Scenario, repeat: u64) -> Scenario {
    let mut scenario = scenario.clone();
    // After the largest seed that a scenario can have comes 0.
    scenario.cell.seed = (scenario.cell.seed + repeat) & i64::MAX as u64;
    scenario
}

/// The figures of the 5 % user, each with the users' own figure that it is a percentile of.
const PERCENTILES: [(&str, &str); 3] = [
    ("edge_throughput_mbps", "throughput_mbps"),
    ("perfect_csi_edge_throughput_mbps", "perfect_csi_throughput_mbps"),
    ("edge_upt_mbps", "upt_mbps"),
];

/// Such a figure over the users of all these runs together. `None` for any other, and if no user has it.
pub(super) fn pooled_percentile(name: &str, summaries: &[Value]) -> Option<f64> {
    let (_, of_user) = PERCENTILES.iter().find(|(known, _)| *known == name)?;
    let users = summaries.iter().filter_map(|summary| summary["per_user"][of_user].as_array()).flatten();
    csiloop_monitor::edge(users.filter_map(Value::as_f64))
}

/// Someone else who makes runs: those with [`LocalParts`], or all.
pub struct Delegate {
    /// Whether it also takes the runs with built-in parts.
    pub takes_all: bool,
    /// Is given the runs that can be made side by side.
    pub submit: Box<dyn Fn(Vec<Job>) + Send + Sync>,
}

/// A run for a [`Delegate`]. One that is dropped ends the whole work with an error.
pub struct Job {
    /// What to run.
    pub scenario: Scenario,
    index: usize,
    reply: Sender<(usize, Value)>,
}

impl Job {
    /// Hands in the summary of [`LocalCell::run`].
    pub fn finish(self, summary: Value) {
        // The work may have been given up meanwhile.
        let _ = self.reply.send((self.index, summary));
    }
}

/// The store cannot tell whether a local part has changed, so it keeps no run with one.
fn has_local_parts(Scenario { cell, .. }: &Scenario) -> bool {
    cell.variants().unwrap_or_default().iter().any(|own| {
        LocalParts::has_estimator(own.estimator_name())
            || LocalParts::has_scheme(&own.feedback_scheme)
            || LocalParts::has_predictor(&own.predictor)
            || LocalParts::has_scheduler(&own.scheduler)
    })
}

/// All that the runs of one command share.
pub(super) struct Runner<'a> {
    pub store: &'a RunStore,
    pub progress: &'a ProgressBar,
    pub shutdown: &'a Shutdown,
    pub delegate: Option<&'a Delegate>,
}

impl Runner<'_> {
    /// Each source's summary, as `run --json` prints it.
    pub fn summaries(&self, sources: &[Source]) -> anyhow::Result<Vec<Value>> {
        let mut summaries = vec![Value::Null; sources.len()];
        let ((reply, replies), mut jobs, mut own) = (mpsc::channel(), Vec::new(), Vec::new());
        for (index, source) in sources.iter().enumerate() {
            let (scenario, is_local) = (source.scenario(), has_local_parts(source.scenario()));
            if !self.delegate.is_some_and(|delegate| delegate.takes_all || is_local) {
                own.push(index);
            } else if let Some(summary) = if is_local { None } else { self.store.find(scenario)? } {
                summaries[index] = self.count(summary);
            } else {
                jobs.push(Job { scenario: scenario.clone(), index, reply: reply.clone() });
            }
        }
        drop(reply);
        let delegated = jobs.len();
        if let Some(delegate) = self.delegate {
            (delegate.submit)(jobs);
        }

        let run = |&index: &usize| {
            let compute = || Ok(json!(LocalCell::new(&sources[index])?.run(|_| go_on(self.shutdown))?));
            anyhow::Ok((index, self.count(self.store.of_scenario(sources[index].scenario(), compute)?)))
        };
        // A few at a time, since a thread that waits inside one run would otherwise start all the others.
        for batch in own.chunks(2 * rayon::current_num_threads()) {
            for (index, summary) in batch.par_iter().map(run).collect::<anyhow::Result<Vec<_>>>()? {
                summaries[index] = summary;
            }
        }
        for _ in 0..delegated {
            let (index, mut summary) = replies.recv().map_err(|_| anyhow::anyhow!("interrupted"))?;
            if !has_local_parts(sources[index].scenario()) {
                summary = self.store.of_scenario(sources[index].scenario(), || Ok(summary))?;
            }
            summaries[index] = self.count(summary);
        }
        Ok(summaries)
    }

    fn count(&self, mut summary: Value) -> Value {
        // For thousands of runs and users it would fill the memory. Only what percentiles need is kept, as lists.
        let users = summary["per_user"].take();
        let of_users = |name: &str| {
            Vec::from_iter(users.as_array().into_iter().flatten().filter_map(|user| user[name].as_f64()))
        };
        summary["per_user"] = Value::from_iter(PERCENTILES.map(|(_, name)| (name, of_users(name))));
        self.progress.inc(1);
        summary
    }
}

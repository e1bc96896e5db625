//! `csiloop compare`: every feedback scheme at its best, against its bits.

mod candidates;
mod contender;
mod findings;
mod search;

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use csiloop_channel_emulator::Source;
use csiloop_csi::{LocalParts, parts};
use csiloop_feedback::Declaration;
use csiloop_monitor::Claim;
use csiloop_scenarios::{EVERYTHING, ScenarioArgs, scenario_help};
use csiloop_service::{BadInput, Shutdown};
use serde_json::{Map, json};

use super::runs::{Delegate, Runner};
use crate::results::curves::{csv, svg};
use crate::results::publisher::Publisher;
use crate::results::store::RunStore;
use crate::{Outcome, progress_bar};
use candidates::{Candidate, varied_keys};
pub use contender::Contender;
use findings::{Findings, csv_rows};
use search::{Search, grid_for, source_for};

/// Where neither a scenario nor a channel file is named.
const SCENARIO: &str = "nr";
/// Where neither the scenario nor a file says. Ten reports at the longest period.
const BLOCKS: u64 = 100;

/// Draws every feedback scheme's rate and SGCS against its bits, on the same channels
#[derive(Args, Debug)]
#[command(mut_arg("scenario", |scenario| scenario.help(scenario_help(SCENARIO))))]
pub struct CompareOptions {
    /// The schemes to compare [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    schemes: Vec<String>,
    /// A row of plots for each of these SNRs [default: the scenario's]
    #[arg(long, value_name = "DB,DB", value_delimiter = ',', allow_hyphen_values = true)]
    at_snr_db: Vec<f64>,
    /// Runs per point, with consecutive seeds
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=1000))]
    repeats: u16,
    /// Where compare.svg and compare.csv go. Each run is kept there too, so the same command resumes
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    scenario: ScenarioArgs<EVERYTHING>,
}

impl CompareOptions {
    /// Makes the runs that its folder does not have yet, and writes the files.
    pub fn run(self, shutdown: &Shutdown) -> anyhow::Result<Outcome> {
        self.run_with(&[], None, shutdown)
    }

    /// The same with further curves, and where someone else makes some of the runs.
    #[doc(hidden)]
    pub fn run_with(
        mut self,
        contenders: &[Contender],
        delegate: Option<&Delegate>,
        shutdown: &Shutdown,
    ) -> anyhow::Result<Outcome> {
        if let Some(key) = varied_keys().iter().find(|key| self.scenario.sets(key)) {
            let cure = "leave it out, choose with --schemes, or use `csiloop sweep`";
            return Err(BadInput::wrap(format!("a comparison varies {key} by itself: {cure}")));
        } else if !self.scenario.sets("channel_file") {
            self.scenario.default_to(SCENARIO);
        }
        self.scenario.vary_schemes();
        let sources = self.sources()?;
        let (mut curves, refused) = self.schemes(&sources[0].1)?;
        let mut grid: Vec<Candidate> =
            curves.iter().flat_map(|scheme| grid_for(&sources[0].1, scheme)).collect();
        for contender in contenders {
            if curves.contains(&contender.name) {
                return Err(BadInput::wrap(format!("two curves are called {}: rename one", contender.name)));
            }
            curves.push(contender.name.clone());
            grid.extend(contender.grid(&sources[0].1)?);
        }

        let claim = Claim::new(&self.out)?;
        let (store, mut publisher) = (RunStore::open(&claim, shutdown)?, Publisher::new(&claim));
        // About as many runs go into the refinements as into the grid.
        let progress =
            progress_bar((2 * grid.len() * sources.len()) as u64 * u64::from(self.repeats), "runs");
        let kept = |error| store.what_is_kept(error, progress.length().unwrap_or(0) as usize, "runs or so");
        let runner = Runner { store: &store, progress: &progress, shutdown, delegate };
        let mut findings = Vec::new();
        for (snr_db, source) in &sources {
            let search = Search { source, repeats: self.repeats.into(), runner: &runner };
            let measured = search.best_of(&curves, &grid).map_err(kept)?;
            findings.push(Findings { snr_db: *snr_db, curves: curves.clone(), measured });
        }
        let charts: Vec<_> = findings.iter().flat_map(Findings::charts).collect();
        let points: Vec<_> = findings.iter().flat_map(Findings::json).collect();
        let outputs =
            [("compare.svg".into(), svg(2, &charts)?), ("compare.csv".into(), csv(csv_rows(&points))?)];
        publisher.publish(&outputs).map_err(kept)?;

        let mut text: String = findings.iter().map(|findings| findings.table() + "\n").collect();
        if store.reused() > 0 {
            text += &format!("{} runs were there already\n", store.reused());
        }
        text += &format!("wrote compare.svg and compare.csv to {}{}", self.out.display(), publisher.note());
        Ok(Outcome { text, json: json!({ "points": points, "left_out": refused, "reused": store.reused() }) })
    }

    /// One for each SNR.
    fn sources(&self) -> anyhow::Result<Vec<(Option<f64>, Source)>> {
        let mut sources: Vec<Source> = Vec::new();
        let snrs: Vec<Option<f64>> = if self.at_snr_db.is_empty() {
            vec![None]
        } else {
            self.at_snr_db.iter().copied().map(Some).collect()
        };
        for snr_db in &snrs {
            let text = snr_db.map(|snr_db| snr_db.to_string());
            let further = Vec::from_iter(text.as_deref().map(|text| ("snr_db", text)));
            let mut scenario = self.scenario.load_with(&further).map_err(BadInput::wrap)?;
            if scenario.cell.streams == 0 {
                return Err(BadInput::wrap("streams is 0, so there is no rate to compare: use at least 1"));
            } else if scenario.replay.channel_file.is_none() {
                scenario.run.blocks.get_or_insert(scenario.cell.warm_up_blocks + BLOCKS);
            }
            let (blocks, warm_up) = (scenario.run.blocks, scenario.cell.warm_up_blocks);
            let source = Source::open_beside(scenario, &sources)?;
            if warm_up > 0 && blocks.unwrap_or(source.description().blocks) <= warm_up {
                return Err(BadInput::wrap(
                    "no block follows the warm-up: lower --warm-up-blocks, or raise --blocks",
                ));
            }
            sources.push(source);
        }
        Ok(snrs.into_iter().zip(sources).collect())
    }

    /// The schemes that this cell can run, and why it cannot run the others. One that was asked for has to run.
    fn schemes(&self, source: &Source) -> anyhow::Result<(Vec<String>, Map<String, serde_json::Value>)> {
        let registered = parts::scheme_names().into_iter().filter(|name| !LocalParts::has_scheme(name));
        let names = if self.schemes.is_empty() { registered.collect() } else { self.schemes.clone() };
        let (mut usable, mut refused, mut first_refusal) = (Vec::new(), Map::new(), None);
        for name in names {
            let (name, _) = parts::declaration(&name).map_err(BadInput::wrap)?;
            // A scheme that stands in for another is on that one's curve.
            let has_it =
                |(_, other): &(String, Arc<Declaration>)| other.stand_in.is_some_and(|(_, own)| own == name);
            let name = parts::declarations().into_iter().find(has_it).map_or(name, |(other, _)| other);
            if usable.contains(&name) || refused.contains_key(&name) {
                continue;
            }
            match source_for(source, &Candidate::new(&name)) {
                Ok(_) => usable.push(name),
                Err(error) if self.schemes.is_empty() && error.is::<BadInput>() => {
                    refused.insert(name, error.to_string().into());
                    first_refusal.get_or_insert(error);
                }
                Err(error) => return Err(error),
            }
        }
        if let Some(error) = first_refusal.filter(|_| usable.is_empty()) {
            return Err(error);
        }
        refused.iter().for_each(|(name, cause)| {
            tracing::warn!("{name} is left out: {}", cause.as_str().unwrap_or_default())
        });
        Ok((usable, refused))
    }
}

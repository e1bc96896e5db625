//! `csiloop load`: finds or starts the programs to load.

use clap::Args;
use csiloop_experiments::Outcome;
use csiloop_load::{LoadOptions, Target};
use csiloop_scenarios::{EVERYTHING, Pace, Scenario, ScenarioArgs};
use csiloop_service::{Address, BadInput, ConnectOptions, LogOptions, Shutdown};

use crate::launch::Children;

/// Load-tests a base station, with --users real UEs or with a --rate of Reconstruct calls
#[derive(Args, Debug)]
pub struct Options {
    /// The base station [default: start one]
    #[arg(long, value_name = "ADDR")]
    bs: Option<Address>,
    /// Its emulator, which UEs need
    #[arg(long, value_name = "ADDR", requires = "bs")]
    emulator: Option<Address>,
    #[command(flatten)]
    load: LoadOptions,
    #[command(flatten)]
    scenario: ScenarioArgs<EVERYTHING>,
    #[command(flatten)]
    connect: ConnectOptions,
}

impl Options {
    pub async fn run(self, logs: &LogOptions, shutdown: Shutdown) -> anyhow::Result<Outcome> {
        let mut scenario = self.scenario.load().map_err(BadInput::wrap)?;
        scenario.cell.pace.get_or_insert(Pace::Max);
        let mut children = Children::new(logs);
        let target = self.target(&scenario, &mut children).await?;
        let report = tokio::select! {
            report = self.load.run(&scenario, &target, &shutdown) => report,
            error = children.failure() => Err(error),
        };
        children.stop().await;
        Ok(crate::outcome(&report?))
    }

    async fn target(&self, scenario: &Scenario, children: &mut Children) -> anyhow::Result<Target> {
        if let Some(base_station) = self.bs.clone() {
            if self.load.attaches_users() && self.emulator.is_none() {
                return Err(BadInput::wrap(
                    "UEs also need the base station's emulator: give it with --emulator",
                ));
            }
            return Ok(Target {
                base_station,
                emulator: self.emulator.clone(),
                connect: self.connect.clone(),
            });
        }
        let emulator =
            if self.load.attaches_users() { Some(children.start_emulator(scenario).await?.0) } else { None };
        let base_station = children.start_base_station(scenario, emulator, 0, None).await?.into();
        Ok(Target { base_station, emulator: emulator.map(Into::into), connect: Default::default() })
    }
}

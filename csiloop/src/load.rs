//! `csiloop load`: finds or starts the programs to load.

use clap::Args;
use csiloop_experiments::Outcome;
use csiloop_load::{LoadOptions, Target};
use csiloop_scenarios::{BASE_STATION, EVERYTHING, Pace, Scenario, ScenarioArgs};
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
        if let Some(keys) = self.ignored_keys().filter(|keys| !keys.is_empty()) {
            let (place, verb) = (
                if self.load.attaches_users() {
                    "a base station that is running"
                } else {
                    "Reconstruct calls"
                },
                if keys.len() > 1 { "have" } else { "has" },
            );
            tracing::warn!("{} {verb} no effect on {place}", keys.join(" and "));
        }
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

    /// The settings that were given, and that this kind of load cannot use.
    fn ignored_keys(&self) -> Option<Vec<&'static str>> {
        /// What shapes a `Reconstruct` call, beside the settings of the channels.
        const OF_A_CALL: [&str; 12] = [
            "seed",
            "estimator",
            "assumed_sparsity",
            "slots",
            "target_nmse_db",
            "array",
            "subcarriers",
            "bandwidth_mhz",
            "carrier_ghz",
            "block_ms",
            "cycle_blocks",
            "ue_antennas",
        ];
        let given = self.scenario.given();
        match (self.load.attaches_users(), &self.bs) {
            (true, None) => None,
            (true, Some(_)) => Some(given.filter(|key| *key != "users").collect()),
            (false, _) => Some(
                given
                    .filter(|key| ScenarioArgs::<BASE_STATION>::takes(key) && !OF_A_CALL.contains(key))
                    .collect(),
            ),
        }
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

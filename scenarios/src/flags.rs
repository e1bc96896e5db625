//! The scenario on the command line: its name, and a flag and a variable for every setting.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, value_parser};
use csiloop_feedback::{Parameter, Values};
use toml::Table;

use crate::keys::{GUESSES, Key, Section};
use crate::{
    CellSettings, NetworkSettings, ReplaySettings, RunSettings, Scenario, ScenarioError, Traffic,
    UserSettings, parameters,
};

/// The flags of the settings that the base station owns.
pub const BASE_STATION: u8 = 0;
/// The flags of the settings that the emulator owns.
pub const EMULATOR: u8 = 1;
/// The flags of all settings.
pub const EVERYTHING: u8 = 2;

/// `[SCENARIO]`, and the flags that override it. `FLAGS` says which ones a command takes.
#[derive(Clone, Debug, Default)]
pub struct ScenarioArgs<const FLAGS: u8> {
    source: Option<PathBuf>,
    overrides: Vec<(&'static str, String)>,
    /// Whether the command sets the feedback scheme by itself.
    varies_schemes: bool,
    /// A sweep loads the scenario for each of its points, and should not repeat a warning.
    warned: Arc<Mutex<BTreeSet<String>>>,
}

impl<const FLAGS: u8> ScenarioArgs<FLAGS> {
    /// The scenario, with the flags applied.
    pub fn load(&self) -> Result<Scenario, ScenarioError> {
        self.load_with(&[])
    }

    /// The same, with further settings that win over the flags.
    pub fn load_with(&self, further: &[(&str, &str)]) -> Result<Scenario, ScenarioError> {
        let overrides = || {
            self.overrides.iter().map(|(name, text)| (*name, text.as_str())).chain(further.iter().copied())
        };
        let given = |name: &str| overrides().any(|(key, _)| crate::keys::canonical(key) == name);
        if given("channel") && given("channel_file") {
            return Err(ScenarioError(
                "--channel and --channel-file exclude each other: give one".to_owned(),
            ));
        }
        let mut scenario = match &self.source {
            Some(source) => Scenario::load(source)?,
            // The paper's estimator suits the paper's channel alone.
            None if given("channel") || given("channel_file") => Scenario::default(),
            None => Scenario::parse(include_str!("../paper.toml"), "paper")?,
        };
        overrides().try_for_each(|(name, text)| scenario.set(name, text))?;
        scenario.cell.check()?;
        self.warn(&scenario, given);
        if let Some(file) = &mut scenario.replay.channel_file {
            *file = std::path::absolute(&file).unwrap_or_else(|_| file.clone());
            if file.to_str().is_none() {
                return Err(ScenarioError(format!(
                    "the path {} is not valid Unicode: rename it",
                    file.display()
                )));
            }
        }
        Ok(scenario)
    }

    /// Warns of settings that do not do what they say.
    fn warn(&self, scenario: &Scenario, given: impl Fn(&str) -> bool) {
        let (cell, mut warnings) = (&scenario.cell, Vec::new());
        if FLAGS == EVERYTHING
            && !given("users")
            && let Some((named, users)) = scenario.user_beyond_the_run()
        {
            warnings
                .push(format!("the scenario names user {named}, but its {users} users are numbered from 0"));
        }
        if given("snr_db") && scenario.replay.noise_floor_db.is_some() {
            warnings.push("snr_db has no effect beside noise_floor_db".to_owned());
        }
        if given("quantiser") && cell.feedback_bits.is_none() {
            warnings.push("quantiser has no effect without feedback_bits".to_owned());
        }
        if given("files_per_second") && cell.traffic != Traffic::Ftp {
            warnings.push("files_per_second has no effect unless traffic is ftp".to_owned());
        }
        if given("data_slots") && cell.has_link_adaptation() {
            warnings.push("data_slots has no effect under link adaptation".to_owned());
        }
        if FLAGS == EVERYTHING && scenario.run.blocks.is_some_and(|blocks| blocks <= cell.warm_up_blocks) {
            let cure = "lower --warm-up-blocks, or raise --blocks";
            warnings.push(format!(
                "the warm-up of {} blocks leaves nothing to measure: {cure}",
                cell.warm_up_blocks
            ));
        }
        for event in cell.events() {
            for (key, _) in event.group.changes().filter(|(key, _)| given(key)) {
                warnings
                    .push(format!("an event overrides {key} for its users from block {} on", event.block));
            }
        }
        if FLAGS != EMULATOR && !self.varies_schemes {
            // A built-in scenario has settings for its own scheme, which nobody has asked to keep.
            let is_own_file = self.source.as_deref().is_some_and(Path::is_file);
            for (key, schemes) in cell
                .ignored_keys()
                .into_iter()
                .filter(|(key, _)| is_own_file || given(key) || given(parameters::ALL))
            {
                let schemes = Vec::from_iter(schemes).join(" or ");
                let budget =
                    if cell.report_bits.is_some() && key != "report_bits" { " with report_bits" } else { "" };
                warnings.push(format!(
                    "{} has no effect under {}{budget}",
                    key.escape_debug(),
                    schemes.escape_debug()
                ));
            }
        }
        if let Some((asked, fair)) = cell.sample_every.map(|asked| (asked, cell.sampling_period(None)))
            && asked != fair
        {
            warnings.push(format!(
                "sample_every is raised from {asked} to {fair}, so that the scored blocks do not keep step with the \
                 reports or the cycle"
            ));
        }
        let mut warned = self.warned.lock().expect("no holder panics");
        for warning in warnings.into_iter().filter(|warning| warned.insert(warning.clone())) {
            tracing::warn!("{warning}");
        }
    }

    /// For a command that runs every scheme, so that no scheme's setting is in vain.
    #[doc(hidden)]
    pub fn vary_schemes(&mut self) {
        self.varies_schemes = true;
    }

    /// The keys that a flag or a variable gave.
    #[doc(hidden)]
    pub fn given(&self) -> impl Iterator<Item = &'static str> {
        self.overrides.iter().map(|(name, _)| *name)
    }

    /// Whether one of its flags sets this key.
    #[doc(hidden)]
    pub fn takes(key: &str) -> bool {
        Self::flags().any(|(_, known, _)| known.name == key)
    }

    /// Starts from this built-in scenario if none was named.
    #[doc(hidden)]
    pub fn default_to(&mut self, name: &str) {
        self.source.get_or_insert_with(|| name.into());
    }

    /// Takes out what a flag or a variable gave for this setting.
    #[doc(hidden)]
    pub fn take(&mut self, key: &str) -> Option<String> {
        self.overrides.extract_if(.., |(name, _)| *name == key).last().map(|(_, text)| text)
    }

    /// Whether a flag or a variable gave this setting.
    pub fn sets(&self, key: &str) -> bool {
        self.overrides.iter().any(|(name, _)| *name == key)
    }

    /// The schemes' own parameters, each key once.
    fn declared() -> Vec<Key> {
        let mut keys: Vec<Key> = Vec::new();
        for Parameter { key: name, values, help } in parameters::declared() {
            let value_name = match values {
                Values::Whole(_) => "N",
                Values::Real(_) => "X",
                Values::Flag => "BOOL",
                _ => "TEXT",
            };
            if Scenario::keys().all(|known| known.name != name) && keys.iter().all(|known| known.name != name)
            {
                keys.push(Key { name, value_name, help });
            }
        }
        keys
    }

    fn flags() -> impl Iterator<Item = (&'static str, Key, Table)> {
        let sections = [
            ("Run", RunSettings::KEYS, RunSettings::default().table()),
            ("Channel", UserSettings::KEYS, UserSettings::default().table()),
            ("Channel", ReplaySettings::KEYS, ReplaySettings::default().table()),
            ("Elements and network", NetworkSettings::KEYS, NetworkSettings::default().table()),
            ("Base station", CellSettings::KEYS, CellSettings::default().table()),
        ];
        let taken = |heading: &str, name: &str| match FLAGS {
            BASE_STATION => heading == "Base station",
            EMULATOR => {
                ["Channel", "Elements and network"].contains(&heading)
                    || ["seed", "array", "subcarriers", "ue_antennas"].contains(&name)
            }
            _ => true,
        };
        (sections.into_iter())
            .flat_map(|(heading, keys, defaults)| {
                keys.iter().map(move |key| (heading, *key, defaults.clone()))
            })
            .chain(Self::declared().into_iter().map(|key| ("Base station", key, Table::new())))
            .filter(move |(heading, key, _)| taken(heading, key.name))
    }
}

/// The help of `[SCENARIO]`, for a command that starts from the built-in scenario `default`.
#[doc(hidden)]
pub fn scenario_help(default: &str) -> String {
    let names: Vec<&str> = Scenario::built_in().map(|(name, _)| name).collect();
    format!("A TOML file, or one of {} [default: {default}]", names.join(", "))
}

impl<const FLAGS: u8> Args for ScenarioArgs<FLAGS> {
    fn augment_args(command: Command) -> Command {
        let source = (Arg::new("scenario").value_name("SCENARIO").env("CSILOOP_SCENARIO").hide_env(true))
            .value_parser(value_parser!(std::ffi::OsString))
            .help(scenario_help("paper"));
        let flags = Self::flags().map(|(heading, key, defaults)| {
            let default = defaults
                .get(key.name)
                .map(|value| format!(" [default: {}]", value.to_string().trim_matches('"')));
            let flag = (Arg::new(key.name).long(key.name.replace('_', "-")).value_name(key.value_name))
                .env(format!("CSILOOP_{}", key.name.to_uppercase()))
                .hide_env(true)
                .allow_negative_numbers(true)
                .allow_hyphen_values(key.name == "subcarrier_indices")
                .overrides_with(key.name)
                .help_heading(heading)
                .help(format!("{}{}", key.help.trim(), default.unwrap_or_default()));
            if key.value_name == "BOOL" {
                flag.num_args(0..=1).require_equals(true).default_missing_value("true")
            } else {
                flag
            }
        });
        let guesses = GUESSES.map(|(name, cure)| {
            let refuse = move |_: &str| Err::<String, _>(format!("there is no such flag; {cure}"));
            Arg::new(name).long(name.replace('_', "-")).hide(true).value_parser(refuse)
        });
        command.arg(source).args(flags).args(guesses)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const FLAGS: u8> FromArgMatches for ScenarioArgs<FLAGS> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        // An unset variable in a Compose file arrives as an empty one.
        let source = matches.get_one::<std::ffi::OsString>("scenario").filter(|source| !source.is_empty());
        let given = |name: &'static str| {
            Some((name, matches.try_get_one::<String>(name).ok()?.filter(|text| !text.is_empty())?.clone()))
        };
        Ok(Self {
            source: source.map(|source| Path::new(source).to_owned()),
            overrides: Self::flags().filter_map(|(_, key, _)| given(key.name)).collect(),
            ..Self::default()
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|updated| *self = updated)
    }
}

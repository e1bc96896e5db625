//! Settings: their defaults and ranges, scenario files, flags, and the built-in scenarios.
//!
//! Each setting has one name. `snr_db` in a file is `--snr-db` on the command line, and
//! `CSILOOP_SNR_DB` in the environment.

mod feedback;
mod file;
mod flags;
mod given;
mod keys;
mod network;
mod parameters;
mod sampling;
mod script;
mod settings;
mod typography;
mod values;

pub use flags::{BASE_STATION, EMULATOR, EVERYTHING, ScenarioArgs, scenario_help};
pub use network::{BuildingModel, NetworkSettings};
pub use parameters::SchemeParameters;
pub use script::{Action, Epoch, Event, Group};
pub use settings::{
    CellSettings, Pace, ReplaySettings, RunSettings, Support, TrackingPower, Traffic, UserSettings,
};
pub use values::{Sparsity, UserSet};

use keys::{Key, Section};
use toml::{Table, Value};

/// What is wrong with a setting, with its place and the cure.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ScenarioError(String);

/// Everything that defines a run.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Scenario {
    /// The size of a `csiloop run`.
    pub run: RunSettings,
    /// All that the base station is told.
    pub cell: CellSettings,
    /// The channel file, if one is replayed.
    pub replay: ReplaySettings,
    /// The channel of every user that no group or event changes.
    pub user: UserSettings,
    /// The array's elements, and the network around the cell.
    pub network: NetworkSettings,
    /// Channel settings for some of the users. Later groups win. Those of their feedback are in `cell`.
    pub groups: Vec<Group>,
    /// Changes of channels from a block on.
    pub events: Vec<Event>,
}

impl Scenario {
    fn keys() -> impl Iterator<Item = &'static Key> + Clone {
        [
            RunSettings::KEYS,
            UserSettings::KEYS,
            ReplaySettings::KEYS,
            NetworkSettings::KEYS,
            CellSettings::KEYS,
        ]
        .into_iter()
        .flatten()
    }

    fn set_value(&mut self, name: &str, value: &Value) -> Result<(), String> {
        (self.run.set(name, value))
            .or_else(|| self.cell.set_named(name, value))
            .or_else(|| self.replay.set(name, value))
            .or_else(|| self.network.set(name, value))
            .or_else(|| self.user.give(name, value))
            .unwrap_or_else(|| {
                let declared = parameters::declared().into_iter().map(|parameter| parameter.key);
                Err(keys::unknown(
                    name,
                    Self::keys().map(|key| key.name).chain(declared).chain(["group", "event"]),
                ))
            })
    }

    /// Overrides a setting for the whole cell, groups included, as a flag does. `none` unsets one
    /// that is optional.
    pub fn set(&mut self, key: &str, text: &str) -> Result<(), ScenarioError> {
        let name = keys::canonical(key);
        self.set_value(&name, &Value::String(text.to_owned())).map_err(ScenarioError)?;
        self.groups.iter_mut().chain(&mut self.cell.script.groups).for_each(|group| group.forget(&name));
        if name == "channel" {
            self.replay.channel_file = None;
        }
        Ok(())
    }

    /// Gives these settings of the base station their defaults, for every user and at all times.
    #[doc(hidden)]
    pub fn reset_feedback(&mut self, keys: &[&str]) {
        let defaults = CellSettings::default().texts();
        for key in keys {
            // A key that is no setting is refused where a value is given to it.
            let _ = self.set(key, defaults.get(*key).map_or("none", String::as_str));
            self.cell.script.events.iter_mut().for_each(|event| event.group.forget(key));
        }
    }

    /// The text of a scenario file with every setting spelt out that bears on its models.
    pub fn to_toml(&self) -> String {
        let mut table = Table::new();
        table.insert("format".to_owned(), Value::Integer(file::FORMAT));
        table.extend(
            [self.run.table(), self.channel_table(), self.replay.table(), self.cell.named_table()]
                .into_iter()
                .flatten(),
        );
        let groups = self.groups.iter().chain(&self.cell.script.groups);
        script::with_script(table, groups, self.events.iter().chain(self.cell.events()))
    }
}

//! Where channels come from: the scenario's models, or a file.

use std::collections::BTreeSet;
use std::sync::Arc;

use csiloop_channel_files::{ChannelFile, FileError, ReadOptions};
use csiloop_phy::Array;
use csiloop_proto::{limits, v1};
use csiloop_scenarios::{CellSettings, Epoch, Scenario};
use csiloop_service::BadInput;

use crate::models::warn_of_idle_settings;

/// A scenario, with its channel file opened.
#[derive(Clone)]
pub struct Source {
    pub(crate) scenario: Scenario,
    pub(crate) file: Option<Arc<ChannelFile>>,
}

impl Source {
    /// Opens the scenario's channel file, if it has one, and checks the names of its models.
    pub fn open(scenario: Scenario) -> anyhow::Result<Self> {
        let mut source = Self { scenario, file: None };
        let lives = source.distinct_users().flat_map(|user| source.scenario.timeline(user));
        let with_model = |epoch: Epoch| epoch.settings.channel.parse().map(|model| (model, epoch.settings));
        let users: Vec<_> = lives.map(with_model).collect::<Result<_, _>>().map_err(BadInput::wrap)?;
        warn_of_idle_settings(&source.scenario, &users);
        if let Some(path) = &source.scenario.replay.channel_file {
            let file = ChannelFile::open(path, &read_options(&source.scenario)).map_err(Self::blame)?;
            limits::check_sizes(file.subcarriers(), file.antennas(), 1).map_err(|error| {
                BadInput(format!("the channel file has {error}; --subcarriers keeps fewer of its rows"))
            })?;
            file.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
            check_gaps(&file, &source.scenario)?;
            source.file = Some(Arc::new(file));
        }
        Ok(source)
    }

    /// Gives a file's error the exit status that it deserves.
    pub fn blame(error: FileError) -> anyhow::Error {
        if error.is_bad_input() { BadInput::wrap(error) } else { error.into() }
    }

    /// The sizes that the file dictates.
    pub fn description(&self) -> v1::Description {
        let model = v1::Description {
            features: ["delay", "schemes", "ue-antennas", "mixed-schemes", "harq"].map(String::from).into(),
            ..Default::default()
        };
        let Some(file) = &self.file else { return model };
        v1::Description {
            users: (file.users() / self.file_antennas()) as u32,
            ue_antennas: self.scenario.cell.ue_antennas.unwrap_or(self.file_antennas()) as u32,
            blocks: file.blocks() as u64,
            subcarriers: file.subcarriers() as u32,
            array: self.scenario.cell.array.unwrap_or(file.array()).into(),
            subcarrier_positions: file
                .subcarrier_positions()
                .into_iter()
                .flatten()
                .map(|at| at as u32)
                .collect(),
            unused_rows: file.unused_rows() as u32,
            ..model
        }
    }

    /// As [`Self::open`], but shares the file with one of `others` that has read it in the same way.
    pub fn open_beside(scenario: Scenario, others: &[Self]) -> anyhow::Result<Self> {
        let options = read_options(&scenario);
        let same = |other: &&Self| {
            (&other.scenario.replay.channel_file, other.scenario.cell.array)
                == (&scenario.replay.channel_file, scenario.cell.array)
                && other.file.as_ref().is_some_and(|file| file.is_read_as(&options))
        };
        match others.iter().rev().find(same).and_then(|other| other.file.clone()) {
            Some(file) => Ok(Self { scenario, file: Some(file) }),
            None => Self::open(scenario),
        }
    }

    /// The same channels, for a scenario that differs in nothing that bears on them.
    #[doc(hidden)]
    pub fn with_scenario(self, scenario: Scenario) -> Self {
        Self { scenario, ..self }
    }

    /// The scenario.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// The antennas of each of the file's users. A tool's receive antennas are separate users unless the
    /// scenario gives UEs a number of them.
    pub(crate) fn file_antennas(&self) -> usize {
        let is_joined =
            |file: &&ChannelFile| file.names_ue_antennas() || self.scenario.cell.ue_antennas.is_some();
        self.file.as_deref().filter(is_joined).map_or(1, ChannelFile::receive_antennas)
    }

    /// What the file calls the user that is this antenna.
    pub(crate) fn file_row(&self, user: u32, antenna: usize) -> usize {
        let joined = self.file.as_ref().filter(|_| self.file_antennas() > 1);
        joined.map_or(user as usize, |file| file.user_of(user as usize, antenna))
    }

    /// Reads the file again if this array or band would give other channels.
    pub(crate) fn fit_file(
        &mut self,
        array: Array,
        subcarriers: usize,
        bandwidth_hz: f64,
    ) -> Result<(), FileError> {
        let (Some(path), Some(file)) = (&self.scenario.replay.channel_file, &self.file) else {
            return Ok(());
        };
        let mut options = read_options(&self.scenario);
        (options.array, options.subcarriers, options.bandwidth_hz) =
            (Some(array), Some(subcarriers), Some(bandwidth_hz));
        if !file.is_read_as(&options) {
            self.file = Some(Arc::new(ChannelFile::open(path, &options)?));
        }
        Ok(())
    }

    /// One user of each stretch of numbers that the scenario treats alike.
    pub(crate) fn distinct_users(&self) -> impl Iterator<Item = u32> {
        let groups = self.scenario.groups.iter().chain(self.scenario.events.iter().map(|event| &event.group));
        groups.flat_map(|group| group.users.boundaries()).chain([0]).collect::<BTreeSet<u32>>().into_iter()
    }
}

fn read_options(Scenario { replay, cell, .. }: &Scenario) -> ReadOptions {
    let (mut options, replay) = (ReadOptions::default(), replay.clone());
    (options.variable, options.axes, options.layout) = (replay.variable, replay.axes, replay.layout);
    (options.domain, options.value_offset) = (replay.domain, replay.value_offset);
    (options.subcarrier_order, options.subcarrier_indices) =
        (replay.subcarrier_order, replay.subcarrier_indices);
    (options.array, options.subcarriers, options.bandwidth_hz) =
        (cell.array, cell.subcarriers, Some(cell.bandwidth_mhz * 1e6));
    options.ue_antennas = cell.ue_antennas;
    options
}

/// The base station's estimator works on the whole grid, gaps included. A UE's is not told of them.
fn check_gaps(file: &ChannelFile, Scenario { cell, .. }: &Scenario) -> Result<(), BadInput> {
    let Some(&last) = file.subcarrier_positions().as_deref().and_then(<[usize]>::last) else { return Ok(()) };
    limits::check_sizes(last + 1, file.antennas(), 1).map_err(|error| {
        BadInput(format!(
            "with their gaps, the channel file's rows span {error}, or export evenly spaced ones"
        ))
    })?;
    let estimates_in_the_cell =
        |own: &CellSettings| own.scheme().is_ok_and(|(_, scheme)| scheme.keys.contains(&"target_nmse_db"));
    if !cell.variants().unwrap_or_default().iter().all(estimates_in_the_cell) || cell.feedback_delay_ms > 0.0
    {
        tracing::warn!(
            "the channel file's subcarriers have gaps, which predictors and every report but raw samples take to be \
             evenly spaced, at some loss; a --subcarriers that divides the band may avoid them"
        );
    }
    Ok(())
}

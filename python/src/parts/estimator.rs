//! A plug-in with `estimate` or `estimate_all`.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use csiloop_phy::{
    Channel, ChannelEstimator, Finding, Goal, Need, Observation, PilotDesign, Round, Tracking,
};
use pyo3::intern;
use pyo3::prelude::*;

use super::pilot_cache::PilotCache;
use super::{Instance, PlugIn, Setting, Turn, finite, one_channel};
use crate::arrays::{self, Returned};

/// The next block starts with fewer slots if the estimate would still do with this many times its error.
const SPARE_NMSE: f64 = 1.5;

pub struct Estimator {
    plug_in: Arc<PlugIn>,
    goal: Goal,
    /// The setting `slots`.
    fixed_slots: Option<usize>,
    /// The cell's one instance, if the plug-in has `estimate_all`.
    for_all: OnceLock<Py<PyAny>>,
    pilots: PilotCache,
}

#[derive(Default)]
pub struct State {
    instance: Instance,
    /// What the next block should start with, as far as this one has come.
    next_slots: Option<usize>,
    /// The same, once that block is over.
    slots: Option<usize>,
    turn: Turn,
    lacks_end_block: bool,
}

impl Estimator {
    pub fn new(plug_in: Arc<PlugIn>, goal: Goal, fixed_slots: Option<usize>) -> Self {
        Self { plug_in, goal, fixed_slots, for_all: OnceLock::new(), pilots: PilotCache::default() }
    }

    fn instance<'a, 'py>(
        &self,
        py: Python<'py>,
        state: &'a mut State,
        round: &Round,
    ) -> PyResult<&'a Bound<'py, PyAny>> {
        let pilots = round.observation().pilots();
        let setting = Setting {
            needs_forecast: self.fixed_slots.is_none(),
            ..Setting::new(pilots.array(), pilots.subcarriers())
        };
        state.turn = (round.user, round.block);
        self.plug_in.instance(py, &mut state.instance, state.turn, &setting)
    }

    fn ask(&self, py: Python, users: &mut [(&mut State, Round)]) -> PyResult<Vec<Finding>> {
        if let [(state, round), ..] = users
            && self.for_all.get().is_none()
            && state.instance.0.is_none()
            && self.instance(py, state, round)?.getattr("takes_all")?.is_truthy()?
        {
            let _ = self.for_all.set(state.instance.0.take().expect("it was just made"));
        }
        match self.for_all.get() {
            Some(instance) => self.ask_for_all(instance.bind(py), users),
            None => users.iter_mut().map(|(state, round)| self.ask_for_one(py, state, round)).collect(),
        }
    }

    fn ask_for_one(&self, py: Python, state: &mut State, round: &Round) -> PyResult<Finding> {
        let observation = round.observation();
        let (pilots, samples) =
            (self.pilots.get(py, observation.pilots())?, arrays::of_grid(py, observation.samples())?);
        let arguments = ((round.user, round.block), pilots, samples, observation.noise().power);
        let instance = self.instance(py, state, round)?;
        let (channel, forecast): (Returned, Option<f64>) =
            self.plug_in.call(instance, intern!(py, "estimate"), arguments)?.extract()?;
        let channel = one_channel(instance, (round.user, round.block), &channel)?;
        Ok(self.judge(state, observation, channel, forecast))
    }

    /// One call for all the users that heard the same slots.
    fn ask_for_all(
        &self,
        instance: &Bound<PyAny>,
        users: &mut [(&mut State, Round)],
    ) -> PyResult<Vec<Finding>> {
        let (py, mut groups, mut findings) =
            (instance.py(), BTreeMap::<_, Vec<usize>>::new(), BTreeMap::new());
        for (index, (_, round)) in users.iter().enumerate() {
            groups.entry(round.observation().pilots().key()).or_default().push(index);
        }
        for mut group in groups.into_values() {
            group.sort_by_key(|&index| users[index].1.user);
            let rounds: Vec<Round> = group.iter().map(|&index| users[index].1).collect();
            let pilots = rounds[0].observation().pilots();
            let samples: Vec<_> =
                rounds.iter().map(|round| round.observation().samples().to_row_major()).collect();
            let arguments = (
                (Vec::from_iter(rounds.iter().map(|round| round.user)), rounds[0].block),
                self.pilots.get(py, pilots)?,
                arrays::array(
                    py,
                    samples.concat(),
                    &[group.len(), pilots.subcarriers(), pilots.slots().len()],
                )?,
                Vec::from_iter(rounds.iter().map(|round| round.observation().noise().power)),
            );
            let (channels, forecasts): (Returned, Vec<Option<f64>>) =
                self.plug_in.call(instance, intern!(py, "estimate_all"), arguments)?.extract()?;
            for ((index, channel), forecast) in
                group.into_iter().zip(arrays::channels(&channels)?).zip(forecasts)
            {
                let (state, round) = &mut users[index];
                let channel = finite(instance, (round.user, round.block), channel)?;
                findings.insert(index, self.judge(state, round.observation(), channel, forecast));
            }
        }
        Ok(findings.into_values().collect())
    }

    /// Without a forecast the estimate is taken as exact, and so as reliable.
    fn judge(
        &self,
        state: &mut State,
        observation: &Observation,
        channel: Channel,
        forecast: Option<f64>,
    ) -> Finding {
        let slots = observation.samples().columns();
        let adapted = |nmse: f64| {
            let worse = Finding::judged(Channel::zeros(0, 0), SPARE_NMSE * nmse, observation, self.goal);
            if worse.more_slots == 0 { (slots - slots.div_ceil(8)).max(1) } else { slots }
        };
        state.next_slots = forecast.map(adapted).or(self.fixed_slots);
        Finding::judged(channel, forecast.unwrap_or(0.0), observation, self.goal)
    }
}

impl ChannelEstimator for Estimator {
    type State = State;

    fn estimate(&self, state: &mut State, round: &Round) -> Finding {
        self.estimate_all(&mut [(state, *round)]).expect("it takes all").remove(0)
    }

    fn estimate_all(&self, users: &mut [(&mut State, Round)]) -> Option<Vec<Finding>> {
        let nothing = |(_, round): &(&mut State, Round)| {
            let pilots = round.observation().pilots();
            Finding::nothing(pilots.subcarriers(), pilots.array().antennas())
        };
        Some(
            self.plug_in
                .attempt(|py| self.ask(py, users))
                .unwrap_or_else(|| users.iter().map(nothing).collect()),
        )
    }

    fn end_block(&self, state: &mut State, _: &Finding) {
        state.slots = state.next_slots;
        if let Some(instance) = state.instance.0.as_ref().filter(|_| !state.lacks_end_block) {
            let call = |py: Python| instance.call_method1(py, "end_block", (state.turn,))?.is_truthy(py);
            state.lacks_end_block = self.plug_in.attempt(call) == Some(false);
        }
    }

    fn need<'a>(&self, state: &'a State) -> Need<'a> {
        let mut need = Need::default();
        (need.tracking, need.acquisition_slots) = (state.slots.map(Tracking::Common), state.slots);
        need
    }

    fn pilot_design(&self) -> PilotDesign {
        self.plug_in.design
    }
}

//! The base station's end: it applies a report to the forecast of the state that the report builds on.

use std::sync::Arc;

use csiloop_phy::Channel;

use super::births::BirthOdds;
use super::control::Control;
use super::format::{code_has_second, code_restart, code_spin};
use super::history::{History, States};
use super::message::{Levels, Message};
use super::plan::Plan;
use super::spin::Spin;
use super::state::State;
use crate::arithmetic::{Coder, Reader};
use crate::{Burst, Content, Csi, Decoded, Decoder, FeedbackError, Load, Report};

/// Products of channels with no more energy still fit `f32`.
const LARGEST_ENERGY: f64 = 1e30;

pub struct PredictiveDecoder {
    plan: Arc<Plan>,
    history: History,
    load: Option<Load>,
}

impl PredictiveDecoder {
    pub fn new(plan: Arc<Plan>) -> Self {
        Self { plan, history: History::default(), load: None }
    }

    /// What the latest state tells. A second combination counts once it has a path.
    fn csi(&self) -> Csi {
        let (states, dictionary) = (self.history.latest(), &self.plan.dictionary);
        let row = |state: &State| {
            let channel = state.channel(dictionary, 1.0);
            let energy = Some(channel.energy()).filter(|&energy| energy <= LARGEST_ENERGY)?;
            Some((channel, energy, state.levels?.error.power()))
        };
        let first = states.and_then(|states| row(&states.first));
        let second = states.and_then(|states| row(states.second.as_ref()?)).filter(|row| row.1 > 0.0);
        let (channels, nmse) = match (first, second) {
            (Some((first, energy, nmse)), Some((second, more, second_nmse))) => {
                (vec![first, second], (energy * nmse + more * second_nmse) / (energy + more))
            }
            (Some((first, _, nmse)), None) => (vec![first], nmse),
            (None, _) => (vec![Channel::zeros(dictionary.delays.elements, dictionary.antennas())], 1.0),
        };
        let noise_power =
            states.and_then(|states| states.first.levels).map_or(0.0, |levels| levels.noise.power());
        Csi { is_combined: self.plan.ue_antennas > 1, ..Csi::new(channels, nmse, noise_power) }
    }
}

/// Reads one combination's levels and payload. Gives the state after them, and the payload's ideal length.
fn read(reader: &mut Reader, plan: &Plan, forecast: State) -> (State, f64) {
    let levels = Levels::default().code(reader, forecast.levels, forecast.first_levels);
    let (start, odds) = (reader.bits(), BirthOdds::new(plan, &forecast));
    let message = Message::default().code_payload(reader, levels, plan, &forecast, &odds);
    (forecast.update(plan, &message), reader.bits() - start)
}

impl Decoder for PredictiveDecoder {
    fn set_load(&mut self, load: Load) {
        self.load = Some(load);
    }

    fn control(&self) -> Vec<u8> {
        let tag = self.history.latest().map(|states| states.tag(&self.plan));
        Control::new(&self.plan, tag, self.load).to_bytes(&self.plan)
    }

    fn decode(&mut self, burst: &Burst, report: &Report) -> Result<Decoded, FeedbackError> {
        let plan = &*self.plan;
        let mut reader = Reader::new(report, plan.report_bits)?;
        let Control { tag, users } = Control::from_bytes(plan, burst.control);
        let forecast = if code_restart(&mut reader, false, tag.is_some()) {
            States::blank(plan, burst.block)
        } else if let Some(states) = tag.and_then(|tag| self.history.recall(plan, tag)) {
            let spin = code_spin(&mut reader, Spin::NONE, plan, (states.first.reports, states.spin));
            states.forecast(plan, burst.block).with_spin(spin)
        } else {
            // The report builds on a state that this end never had, or has no more.
            return Ok(Decoded::new(Content::Csi(Csi { predicted_nmse: 1.0, ..self.csi() }), 0));
        };
        let starts_with_two = forecast.first.reports == 0 && plan.starts_with_two(users);
        let (first, mut payload) = read(&mut reader, plan, forecast.first);
        let had_second = forecast.second.is_some();
        let second = code_has_second(&mut reader, false, plan, had_second || starts_with_two).then(|| {
            let blank = State::blank_after(plan, burst.block, reader.bits());
            let restart = code_restart(&mut reader, false, had_second);
            let forecast = forecast.second.filter(|_| !restart);
            let (second, bits) = read(&mut reader, plan, forecast.unwrap_or(blank).beside(plan, &first));
            payload += bits;
            second
        });
        self.history.remember(States { first, second, spin: forecast.spin });
        let side_bits = (reader.bits() - payload).round() as u64;
        Ok(Decoded::new(Content::Csi(self.csi()), report.bits.saturating_sub(side_bits)))
    }
}

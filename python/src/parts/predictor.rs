//! A plug-in with `observe` and `predict`.

use std::sync::Arc;

use csiloop_phy::prediction::{self, Prediction};
use csiloop_phy::{Array, Channel};
use pyo3::intern;
use pyo3::prelude::*;

use super::{Instance, PlugIn, Setting, Turn, one_channel};
use crate::arrays::{self, Returned};

pub struct Predictor {
    plug_in: Arc<PlugIn>,
    array: Array,
    instance: Instance,
    turn: Turn,
    /// The last estimate's, which stands for a forecast that is not made.
    last_nmse: f64,
}

impl Predictor {
    pub fn new(plug_in: Arc<PlugIn>, array: Array) -> Self {
        Self { plug_in, array, instance: Instance::default(), turn: (0, 0), last_nmse: 0.0 }
    }
}

impl prediction::Predictor for Predictor {
    fn begin_block(&mut self, user: u32, block: u64) {
        self.turn = (user, block);
    }

    fn observe(&mut self, seconds: f64, channel: &Channel, predicted_nmse: f64) {
        self.last_nmse = predicted_nmse;
        self.plug_in.attempt(|py| {
            let setting = Setting::new(self.array, channel.subcarriers());
            let instance = self.plug_in.instance(py, &mut self.instance, self.turn, &setting)?;
            let arguments = (self.turn, seconds, arrays::of_grid(py, channel)?, predicted_nmse);
            self.plug_in.call(instance, intern!(py, "observe"), arguments).map(drop)
        });
    }

    fn predict(&self, seconds: f64) -> Option<Prediction> {
        let instance = self.instance.0.as_ref()?;
        self.plug_in.attempt(|py| {
            let returned: Option<(Returned, Option<f64>)> = self
                .plug_in
                .call(instance.bind(py), intern!(py, "predict"), (self.turn, seconds))?
                .extract()?;
            let Some((channel, forecast)) = returned else { return Ok(None) };
            let channel = one_channel(instance.bind(py), self.turn, &channel)?;
            Ok(Some(Prediction::new(channel, forecast.unwrap_or(self.last_nmse))))
        })?
    }
}

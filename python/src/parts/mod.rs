//! Python's plug-ins as estimators, feedback schemes, predictors and schedulers.
//!
//! Only arrays cross here. `csiloop/_callers.py` makes the user's instances, and checks what they return.

mod coder;
mod estimator;
mod pilot_cache;
mod predictor;
mod scheduler;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use csiloop_csi::{LocalParts, PartError};
use csiloop_feedback::{Declaration, Values};
use csiloop_phy::{Array, Channel, PilotDesign};
use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::arrays::{self, Returned};
use crate::failure::Failure;
use coder::Coder;
use estimator::Estimator;
use predictor::Predictor;
use scheduler::Scheduler;

/// Products of channels with this energy still fit `f32`.
const LARGEST_ENERGY: f64 = 1e30;

pyo3::import_exception!(csiloop._deadline, Late);

/// A `csiloop._plug_ins.PlugIn`.
pub struct PlugIn {
    object: Py<PyAny>,
    role: String,
    name: String,
    design: PilotDesign,
    takes_acknowledgements: bool,
    /// The keys of its own parameters.
    keys: Vec<String>,
    /// Those that `compare` tries, with their values.
    grid: Vec<(String, Vec<String>)>,
    failure: Arc<Failure>,
    calls: AtomicU64,
    nanoseconds: AtomicU64,
}

/// What an instance is made for.
struct Setting {
    array: Array,
    subcarriers: usize,
    /// Those that one instance is given at once.
    ue_antennas: usize,
    report_bits: Option<u64>,
    /// Whether the loop adapts its slots to this plug-in's forecast.
    needs_forecast: bool,
    /// The values of its scheme's parameters, as text.
    parameters: BTreeMap<String, String>,
}

impl Setting {
    fn new(array: Array, subcarriers: usize) -> Self {
        Self {
            array,
            subcarriers,
            ue_antennas: 1,
            report_bits: None,
            needs_forecast: false,
            parameters: BTreeMap::new(),
        }
    }
}

/// One instance of a plug-in, made at its first use.
#[derive(Default)]
pub struct Instance(Option<Py<PyAny>>);

/// A user, and a block.
type Turn = (u32, u64);

/// Lets the instance's caller say what is wrong with a channel that cannot be computed with.
fn finite(instance: &Bound<PyAny>, turn: Turn, channel: Channel) -> PyResult<Channel> {
    let energy = channel.energy();
    if energy.is_nan() || energy > LARGEST_ENERGY {
        instance.call_method1("refuse_values", (turn, arrays::of_grid(instance.py(), &channel)?))?;
    }
    Ok(channel)
}

fn one_channel(instance: &Bound<PyAny>, turn: Turn, returned: &Returned) -> PyResult<Channel> {
    finite(instance, turn, arrays::channels(returned)?.remove(0))
}

impl PlugIn {
    pub fn new(object: &Bound<PyAny>, failure: Arc<Failure>) -> PyResult<Self> {
        let text = |name: &str| object.getattr(name)?.extract::<String>();
        let design = if text("pilots")? == "random-phase" {
            PilotDesign::RandomPhase
        } else {
            PilotDesign::Orthogonal
        };
        Ok(Self {
            role: text("role")?,
            name: text("name")?,
            design,
            takes_acknowledgements: object.getattr("takes_acknowledgements")?.extract()?,
            keys: object.getattr("keys")?.extract()?,
            grid: object.getattr("grid")?.extract()?,
            object: object.clone().unbind(),
            failure,
            calls: 0.into(),
            nanoseconds: 0.into(),
        })
    }

    /// Times all that a call costs: the GIL, the conversions, the checks and the plug-in itself.
    fn attempt<T>(&self, work: impl FnOnce(Python) -> PyResult<T>) -> Option<T> {
        let start = Instant::now();
        // A call that has overrun the deadline costs its users their turn, and does not end the session.
        let in_time = |py: Python| match work(py) {
            Err(error) if error.is_instance_of::<Late>(py) => {
                LocalParts::note_late(&error.value(py).getattr("users")?.extract::<Vec<u32>>()?);
                Ok(None)
            }
            result => result.map(Some),
        };
        let result = self.failure.attempt(in_time).flatten();
        self.nanoseconds.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        result
    }

    fn instance<'a, 'py>(
        &self,
        py: Python<'py>,
        instance: &'a mut Instance,
        turn: Turn,
        Setting { array, subcarriers, ue_antennas, report_bits, needs_forecast, parameters }: &Setting,
    ) -> PyResult<&'a Bound<'py, PyAny>> {
        let made = match instance.0.take() {
            Some(made) => made,
            None => {
                let array = (array.rows(), array.columns(), array.polarisations());
                self.object.call_method1(
                    py,
                    "start",
                    (turn, array, subcarriers, ue_antennas, report_bits, needs_forecast, parameters),
                )?
            }
        };
        Ok(instance.0.insert(made).bind(py))
    }

    fn call<'py>(
        &self,
        instance: &Bound<'py, PyAny>,
        method: &Bound<'py, PyString>,
        arguments: impl PyCallArgs<'py>,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.calls.fetch_add(1, Relaxed);
        instance.call_method1(method, arguments)
    }

    pub fn tell_timing(&self, py: Python) -> PyResult<()> {
        self.object.setattr(py, "calls", self.calls.load(Relaxed))?;
        self.object.setattr(py, "seconds", self.nanoseconds.load(Relaxed) as f64 / 1e9)
    }
}

/// An encoder and a decoder of one name make a scheme, as does either alone at its end of a network.
pub fn register(plug_ins: &[Arc<PlugIn>], slots: Option<usize>) -> Result<LocalParts, PartError> {
    let parts = LocalParts::default();
    let of_role = |role: &'static str| plug_ins.iter().filter(move |plug_in| plug_in.role == role).cloned();
    for plug_in in of_role("estimator") {
        parts.add_estimator(&plug_in.name.clone(), move |goal| {
            Ok(Estimator::new(plug_in.clone(), goal, slots))
        })?;
    }
    for plug_in in of_role("predictor") {
        parts.add_predictor(&plug_in.name.clone(), move |array| {
            Box::new(Predictor::new(plug_in.clone(), array))
        })?;
    }
    for plug_in in of_role("scheduler") {
        parts.add_scheduler(&plug_in.name.clone(), move |array| {
            Box::new(Scheduler::new(plug_in.clone(), array))
        })?;
    }
    let mut schemes: Vec<String> =
        of_role("encoder").chain(of_role("decoder")).map(|end| end.name.clone()).collect();
    schemes.sort();
    schemes.dedup();
    for name in schemes {
        let [encoder, decoder] =
            ["encoder", "decoder"].map(|role| of_role(role).find(|end| end.name == name));
        // A session that runs a cell has at most one.
        let estimator = of_role("estimator").next();
        let make = move |terms: &_| Coder::scheme(terms, encoder.clone(), decoder.clone(), estimator.clone());
        let mut declaration = Declaration::new(make).uses(&[
            "report_bits",
            "slots",
            "tracking_slots",
            "estimator",
            "predictor",
        ]);
        for end in plug_ins.iter().filter(|end| end.name == name) {
            declaration =
                end.keys.iter().fold(declaration, |own, key| own.parameter(interned(key), Values::Text, ""));
            declaration =
                end.grid.iter().fold(declaration, |own, (key, values)| own.grid(interned(key), values));
        }
        parts.add_feedback_scheme(&name, declaration)?;
    }
    Ok(parts)
}

/// A key that lasts as long as the process. Each is kept once.
fn interned(key: &str) -> &'static str {
    static KEYS: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut keys = KEYS.lock().expect("no holder panics");
    let key = keys.get(key).copied().unwrap_or_else(|| key.to_owned().leak());
    keys.insert(key);
    key
}

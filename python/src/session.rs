//! One call from Python: its plug-ins, its progress, and the first exception, which ends it.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use csiloop_csi::LocalParts;
use csiloop_service::{BadInput, keep_live_workers};
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::failure::Failure;
use crate::parts::{self, PlugIn};

/// How often Python gets to show progress and to notice Ctrl-C.
pub const TICK: Duration = Duration::from_millis(50);

/// What the command answers with status 2 is a `ValueError`.
pub fn exception(error: anyhow::Error) -> PyErr {
    let text = format!("{error:#}");
    match error {
        _ if error.is::<BadInput>() => PyValueError::new_err(text),
        _ if error.chain().any(|cause| cause.is::<std::io::Error>()) => PyOSError::new_err(text),
        _ => PyRuntimeError::new_err(text),
    }
}

/// What every use of the engine starts with.
pub fn prepare() -> PyResult<()> {
    crate::logs::install();
    csiloop_phy::Backend::from_environment()
        .map(drop)
        .map_err(|error| PyValueError::new_err(error.to_string()))
}

pub struct Session {
    /// A `csiloop._call.Call`.
    pub call: Py<PyAny>,
    pub parts: Arc<LocalParts>,
    pub failure: Arc<Failure>,
    plug_ins: Vec<Arc<PlugIn>>,
    last_tick: Mutex<Instant>,
}

impl Session {
    /// `slots` is the setting of that name, which an estimator without a forecast needs.
    pub fn new(call: &Bound<PyAny>, slots: Option<usize>) -> PyResult<Self> {
        prepare()?;
        let failure = Arc::new(Failure::default());
        let objects: Vec<Bound<PyAny>> = call.getattr("plug_ins")?.extract()?;
        let plug_in = |object: &Bound<PyAny>| PlugIn::new(object, failure.clone()).map(Arc::new);
        let plug_ins = objects.iter().map(plug_in).collect::<PyResult<Vec<_>>>()?;
        let parts = parts::register(&plug_ins, slots).map_err(|error| PyValueError::new_err(error.0))?;
        let (call, last_tick) = (call.clone().unbind(), Mutex::new(Instant::now()));
        Ok(Self { call, parts: Arc::new(parts), failure, plug_ins, last_tick })
    }

    /// Runs `work` on this thread, with the plug-ins.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> anyhow::Result<T> + Send) -> anyhow::Result<T> {
        keep_live_workers()?;
        self.parts.during(work)
    }

    /// The same without the GIL, and with what has to follow.
    pub fn detached<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce() -> anyhow::Result<T> + Send,
    ) -> PyResult<T> {
        self.conclude(py, py.detach(|| self.enter(work)))
    }

    /// Tells Python of the progress now and then. Fails once the work should end.
    pub fn tick(&self, done: u64, total: u64, unit: &str) -> anyhow::Result<()> {
        let last = || self.last_tick.lock().expect("no holder panics");
        if last().elapsed() >= TICK {
            *last() = Instant::now();
            let tick = |py: Python| self.call.call_method1(py, "tick", (done, total, unit))?.is_truthy(py);
            if self.failure.attempt(tick) == Some(false) {
                self.failure.stop.cancel();
            }
        }
        anyhow::ensure!(!self.failure.stop.is_cancelled(), "interrupted");
        Ok(())
    }

    /// An exception goes before whatever the engine made of it.
    pub fn conclude<T>(&self, py: Python, result: anyhow::Result<T>) -> PyResult<T> {
        self.failure.raise()?;
        self.plug_ins.iter().try_for_each(|plug_in| plug_in.tell_timing(py))?;
        result.map_err(exception)
    }
}

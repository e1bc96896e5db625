//! The first exception of a call, which ends it.

use std::sync::Mutex;

use csiloop_service::Shutdown;
use pyo3::prelude::*;

/// The traits of the parts cannot fail. So an exception waits here, while its block runs out.
#[derive(Default)]
pub struct Failure {
    pub stop: Shutdown,
    first: Mutex<Option<PyErr>>,
}

impl Failure {
    /// `None` if `work` raises, or if the session is over.
    pub fn attempt<T>(&self, work: impl FnOnce(Python) -> PyResult<T>) -> Option<T> {
        if self.stop.is_cancelled() {
            return None;
        }
        let keep = |error| {
            self.first.lock().expect("no holder panics").get_or_insert(error);
            self.stop.cancel();
        };
        Python::attach(work).map_err(keep).ok()
    }

    /// Raises the exception that waits here, if one does.
    pub fn raise(&self) -> PyResult<()> {
        self.first.lock().expect("no holder panics").take().map_or(Ok(()), Err)
    }
}

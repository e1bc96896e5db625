//! Parts that one thread has for a while, beside those of the whole process.

use std::cell::RefCell;
use std::sync::{Arc, Mutex};

use csiloop_feedback::Declaration;
use csiloop_mac::Scheduler;
use csiloop_phy::prediction::Predictor;
use csiloop_phy::{Array, ChannelEstimator, Goal};

use crate::registry::Registry;
use crate::{Estimation, PartError};

pub(crate) type MakeEstimator = dyn Fn(&str, Goal) -> Result<Estimation, PartError> + Send + Sync;
/// Makes one user's predictor.
pub type MakePredictor = dyn Fn(Array) -> Box<dyn Predictor> + Send + Sync;

/// Makes one cell's scheduler.
pub type MakeScheduler = dyn Fn(Array) -> Box<dyn Scheduler> + Send + Sync;

pub(crate) fn erased<E: ChannelEstimator>(
    make: impl Fn(Goal) -> Result<E, PartError> + Send + Sync + 'static,
) -> Arc<MakeEstimator> {
    Arc::new(move |name, goal| Ok(Estimation::new(name, make(goal)?)))
}

thread_local! {
    static CURRENT: RefCell<Option<Arc<LocalParts>>> = const { RefCell::new(None) };
}

/// Parts for one piece of work, such as a Python call. Work on other threads may use the same names.
///
/// A cell calls them on its own thread, for one user after the other.
pub struct LocalParts {
    pub(crate) estimators: Registry<MakeEstimator>,
    pub(crate) schemes: Registry<Declaration>,
    pub(crate) predictors: Registry<MakePredictor>,
    pub(crate) schedulers: Registry<MakeScheduler>,
    /// The users for which a part has overrun the cell's deadline.
    late: Mutex<Vec<u32>>,
}

impl Default for LocalParts {
    fn default() -> Self {
        Self {
            estimators: Registry::new("estimator", []),
            schemes: Registry::new("feedback_scheme", []),
            predictors: Registry::new("predictor", []),
            schedulers: Registry::new("scheduler", []),
            late: Mutex::default(),
        }
    }
}

impl LocalParts {
    /// As [`crate::register_estimator`].
    pub fn add_estimator<E: ChannelEstimator>(
        &self,
        name: &str,
        make: impl Fn(Goal) -> Result<E, PartError> + Send + Sync + 'static,
    ) -> Result<(), PartError> {
        self.estimators.add(name, erased(make))
    }

    /// As [`crate::declare_feedback_scheme`].
    pub fn add_feedback_scheme(&self, name: &str, declaration: Declaration) -> Result<(), PartError> {
        self.schemes.add(name, Arc::new(declaration))
    }

    /// As [`crate::register_predictor`].
    pub fn add_predictor(
        &self,
        name: &str,
        make: impl Fn(Array) -> Box<dyn Predictor> + Send + Sync + 'static,
    ) -> Result<(), PartError> {
        self.predictors.add(name, Arc::new(make))
    }

    /// As [`crate::register_scheduler`].
    pub fn add_scheduler(
        &self,
        name: &str,
        make: impl Fn(Array) -> Box<dyn Scheduler> + Send + Sync + 'static,
    ) -> Result<(), PartError> {
        self.schedulers.add(name, Arc::new(make))
    }

    /// Those of this thread, if it has any.
    pub fn current() -> Option<Arc<Self>> {
        CURRENT.with_borrow(Clone::clone)
    }

    /// Gives them to this thread for the rest of its life.
    pub fn adopt(self: &Arc<Self>) {
        CURRENT.set(Some(self.clone()));
    }

    /// Gives them to this thread while it does `work`.
    pub fn during<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Arc<LocalParts>>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0.take());
            }
        }
        let _outer = Restore(CURRENT.replace(Some(self.clone())));
        work()
    }

    /// Whether this thread has an estimator of this name.
    pub fn has_estimator(name: &str) -> bool {
        Self::look(|parts| parts.estimators.find(name)).is_some()
    }

    /// Whether this thread has a feedback scheme of this name.
    pub fn has_scheme(name: &str) -> bool {
        Self::look(|parts| parts.schemes.find(name)).is_some()
    }

    /// Whether this thread has a predictor of this name.
    pub fn has_predictor(name: &str) -> bool {
        Self::look(|parts| parts.predictors.find(name)).is_some()
    }

    /// Whether this thread has a scheduler of this name.
    pub fn has_scheduler(name: &str) -> bool {
        Self::look(|parts| parts.schedulers.find(name)).is_some()
    }

    /// The feedback schemes that only this thread has.
    pub fn scheme_names() -> Vec<String> {
        Self::look(|parts| Some(parts.schemes.names())).unwrap_or_default()
    }

    /// Notes that a part has overrun the cell's deadline for these users, and has been given up on.
    pub fn note_late(users: &[u32]) {
        Self::look(|parts| parts.late.lock().ok().map(|mut late| late.extend(users)));
    }

    /// The users that were noted since the last call. They count as having missed the deadline.
    pub fn take_late() -> Vec<u32> {
        Self::look(|parts| Some(std::mem::take(&mut *parts.late.lock().ok()?))).unwrap_or_default()
    }

    pub(crate) fn look<T>(look: impl FnOnce(&Self) -> Option<T>) -> Option<T> {
        CURRENT.with_borrow(|parts| look(parts.as_ref()?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parts::predictor;

    #[test]
    fn a_local_part_is_there_only_on_its_thread_and_during_its_work() {
        let parts = Arc::new(LocalParts::default());
        parts.add_predictor("Mine", |_| csiloop_phy::prediction::none()).unwrap();
        let is_there = || predictor("mine").is_ok();
        parts.during(|| {
            assert!(!Arc::new(LocalParts::default()).during(is_there));
            assert!(is_there() && predictor("auto").is_ok());
            assert!(!std::thread::spawn(is_there).join().unwrap());
        });
        assert!(!is_there());
    }
}

//! Every part's line of registration.

use std::sync::{Arc, LazyLock, Mutex, Weak};

use csiloop_feedback::{Declaration, FeedbackError, FeedbackScheme, Terms};
use csiloop_mac::{LongestWait, ProportionalFair, Scheduler};
use csiloop_phy::angle_delay::AngleDelayEstimator;
use csiloop_phy::dsamp::DsampEstimator;
use csiloop_phy::prediction::{self, Predictor};
use csiloop_phy::{Array, AutoEstimator, ChannelEstimator, Goal};

use crate::baselines::BaselineEstimator;
use crate::local::{LocalParts, MakeEstimator, erased};
use crate::registry::Registry;
use crate::{Estimation, PartError};

pub use crate::local::{MakePredictor, MakeScheduler};

static ESTIMATORS: LazyLock<Registry<MakeEstimator>> = LazyLock::new(|| {
    let built_in = [
        ("dsamp", erased(|goal| Ok(DsampEstimator(goal)))),
        ("angle-delay", erased(|goal| Ok(AngleDelayEstimator(goal)))),
        ("auto", erased(|goal| Ok(AutoEstimator(goal)))),
        ("omp", erased(BaselineEstimator::omp)),
        ("subspace-pursuit", erased(BaselineEstimator::subspace_pursuit)),
        ("samp", erased(BaselineEstimator::samp)),
        ("least-squares", erased(BaselineEstimator::least_squares)),
    ];
    Registry::new("estimator", built_in)
});

static SCHEMES: LazyLock<Registry<Declaration>> = LazyLock::new(|| {
    let built_in = csiloop_feedback::built_in().into_iter().map(|(name, scheme)| (name, Arc::new(scheme)));
    Registry::new("feedback_scheme", built_in)
});

static PREDICTORS: LazyLock<Registry<MakePredictor>> = LazyLock::new(|| {
    let built_in: [(_, Arc<MakePredictor>); _] =
        [("none", Arc::new(|_| prediction::none())), ("auto", Arc::new(prediction::auto))];
    Registry::new("predictor", built_in)
});

static SCHEDULERS: LazyLock<Registry<MakeScheduler>> = LazyLock::new(|| {
    let built_in: [(_, Arc<MakeScheduler>); _] = [
        ("longest-wait", Arc::new(|_| Box::new(LongestWait::default()))),
        ("proportional-fair", Arc::new(|_| Box::new(ProportionalFair::default()))),
    ];
    Registry::new("scheduler", built_in)
});

/// Lets this process's cells, and its `Reconstruct` calls, use an estimator under this name.
pub fn register_estimator<E: ChannelEstimator>(
    name: &str,
    make: impl Fn(Goal) -> Result<E, PartError> + Send + Sync + 'static,
) -> Result<(), PartError> {
    ESTIMATORS.add(name, erased(make))
}

/// Lets this process's cells and UEs use a feedback scheme under this name. Both ends need it.
///
/// The scheme has no parameters of its own. [`declare_feedback_scheme`] gives it some.
pub fn register_feedback_scheme(
    name: &str,
    make: impl Fn(&Terms) -> Result<Box<dyn FeedbackScheme>, FeedbackError> + Send + Sync + 'static,
) -> Result<(), PartError> {
    let of_codebooks = ["subband_subcarriers", "codebook_combination", "pmi_per_subband", "csi_rs_density"];
    let declaration = Declaration::new(make).uses(&["report_bits", "predictor"]).uses(&of_codebooks);
    declare_feedback_scheme(name, declaration.uses(Estimation::KEYS))
}

/// The same for a scheme with parameters of its own, or with settings for `compare` to try. Call it before
/// a scenario or the command line is read, so that they know the parameters.
pub fn declare_feedback_scheme(name: &str, declaration: Declaration) -> Result<(), PartError> {
    let is_a_key = |key: &&str| {
        key.starts_with(|c: char| c.is_ascii_lowercase())
            && key.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_')
    };
    match declaration.keys.iter().find(|key| !is_a_key(key)) {
        Some(key) => {
            Err(PartError(format!("{key:?} is no key: use lower-case letters, digits and underscores")))
        }
        None => SCHEMES.add(name, Arc::new(declaration)),
    }
}

/// Lets this process's cells use a predictor under this name. `make` is called for each user.
pub fn register_predictor(
    name: &str,
    make: impl Fn(Array) -> Box<dyn Predictor> + Send + Sync + 'static,
) -> Result<(), PartError> {
    PREDICTORS.add(name, Arc::new(make))
}

/// Lets this process's cells use a scheduler under this name. `make` is called for each cell, and by a monitor
/// for its reference with perfect CSI.
pub fn register_scheduler(
    name: &str,
    make: impl Fn(Array) -> Box<dyn Scheduler> + Send + Sync + 'static,
) -> Result<(), PartError> {
    SCHEDULERS.add(name, Arc::new(make))
}

/// The scheduler of this name.
pub fn scheduler(name: &str) -> Result<Arc<MakeScheduler>, PartError> {
    Ok(SCHEDULERS.get(name, LocalParts::look(|local| local.schedulers.find(name)))?.1)
}

/// The estimator of this name.
pub fn estimator(name: &str, goal: Goal) -> Result<Estimation, PartError> {
    let (name, make) = ESTIMATORS.get(name, LocalParts::look(|local| local.estimators.find(name)))?;
    make(&name, goal)
}

/// The predictor of this name.
pub fn predictor(name: &str) -> Result<Arc<MakePredictor>, PartError> {
    Ok(PREDICTORS.get(name, LocalParts::look(|local| local.predictors.find(name)))?.1)
}

/// The feedback schemes that this thread has.
pub fn scheme_names() -> Vec<String> {
    [SCHEMES.names(), LocalParts::scheme_names()].concat()
}

/// Those schemes with their declarations.
pub fn declarations() -> Vec<(String, Arc<Declaration>)> {
    scheme_names().iter().filter_map(|name| declaration(name).ok()).collect()
}

/// The names of all the parts that the whole process has.
pub fn registered_names() -> Vec<String> {
    [ESTIMATORS.names(), SCHEMES.names(), PREDICTORS.names(), SCHEDULERS.names()].concat()
}

/// A scheme's declaration, with the registered spelling of its name.
pub fn declaration(name: &str) -> Result<(String, Arc<Declaration>), PartError> {
    SCHEMES.get(name, LocalParts::look(|local| local.schemes.find(name)))
}

/// The scheme of this name. All who use it on the same terms share its pilots and plans.
pub fn scheme(name: &str, terms: &Terms) -> Result<Arc<dyn FeedbackScheme>, PartError> {
    type Shared = (Weak<Declaration>, Terms, Weak<dyn FeedbackScheme>);
    static IN_USE: Mutex<Vec<Shared>> = Mutex::new(Vec::new());
    let in_use = || IN_USE.lock().expect("no holder panics");
    let (_, declaration) = declaration(name)?;
    let maker = Arc::downgrade(&declaration);
    let shared = in_use()
        .iter()
        .filter(|entry| entry.0.ptr_eq(&maker) && entry.1 == *terms)
        .find_map(|entry| entry.2.upgrade());
    if let Some(scheme) = shared {
        return Ok(scheme);
    }
    let scheme: Arc<dyn FeedbackScheme> = declaration.make(terms).map_err(|error| PartError(error.0))?.into();
    in_use().retain(|entry| entry.2.strong_count() > 0);
    in_use().push((maker, terms.clone(), Arc::downgrade(&scheme)));
    Ok(scheme)
}

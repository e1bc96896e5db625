//! The built-in estimators' plans and scratch space.

use std::cell::RefCell;

use crate::angle_delay::AngleDelay;
use crate::array::Array;
use crate::dsamp::Dsamp;

/// Results never depend on its past.
#[derive(Default)]
pub(crate) struct Workspace {
    pub dsamp: Dsamp,
    pub angle_delay: Option<((Array, usize), AngleDelay)>,
}

impl Workspace {
    /// Lends this thread's own.
    pub fn with_local<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local!(static WORKSPACE: RefCell<Workspace> = RefCell::default());
        // Taken out, so that work that is interrupted leaves nothing half done behind.
        let mut workspace = WORKSPACE.take();
        let result = work(&mut workspace);
        WORKSPACE.set(workspace);
        result
    }
}

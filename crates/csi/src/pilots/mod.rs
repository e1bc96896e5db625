//! Pilot plans: which pilots go out, how many, and when a user is given up on.

mod adaptive;
mod allotment;
mod back_off;
mod book;
mod fixed;
mod plan;
mod rules;
mod state;

pub use adaptive::AdaptivePilots;
pub use fixed::FixedPilots;
pub use plan::{Heard, PilotPlan};
pub use rules::Rules;
pub use state::{PilotState, Progress, acquire_adaptively};

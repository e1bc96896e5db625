//! Everything that runs in one process. It calls the same code as the base station.
//!
//! - `simulation`: a whole cell ([`LocalCell`]), sweeps of it ([`SweepOptions`]), and the comparison
//!   of feedback schemes ([`CompareOptions`]).
//! - `figures`: the paper's figures ([`FiguresOptions`]).
//! - `files`: the commands that work on files ([`ChannelsOptions`], [`PilotsOptions`], [`EstimateOptions`]).
//!
//! Sweeps and figures do not know each other. Both keep what they measure through `results`.

mod figures;
mod files;
mod progress;
mod results;
mod simulation;

use csiloop_csi::baselines;

pub use figures::FiguresOptions;
pub use files::{ChannelWriter, ChannelsOptions, DropOptions, EstimateOptions, PilotsOptions};
pub use progress::progress_bar;
pub use simulation::{CompareOptions, LocalCell, SweepOptions, resolve};
// For the Python package.
#[doc(hidden)]
pub use {
    files::{ChannelSet, ChannelSetOptions},
    progress::watch_progress,
    simulation::{ClosedLoop, Contender, Delegate, Job, Judge, Overheard},
};

/// What a command has to say: a line or a table for people, and an object for `--json`.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// For people.
    pub text: String,
    /// For programs.
    pub json: serde_json::Value,
}

/// Ends long work with an error once the program is told to stop, so that its files are cleaned up.
fn go_on(shutdown: &csiloop_service::Shutdown) -> anyhow::Result<()> {
    anyhow::ensure!(!shutdown.is_cancelled(), "interrupted");
    Ok(())
}

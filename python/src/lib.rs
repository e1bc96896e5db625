//! The module `csiloop._engine`: the commands and the seams for plug-ins. `python/csiloop` is its public face.

mod arguments;
mod arrays;
mod background;
mod commands;
mod failure;
mod logs;
mod parts;
mod session;
mod training;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use csiloop_scenarios::{EVERYTHING, ScenarioArgs};
use csiloop_service::Identity;
use pyo3::prelude::*;

/// As in the command. Python's own memory does not go through it.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Tells which file holds this module, and how to start the command in it as a child process.
#[pyfunction]
fn declare(file: PathBuf, command: Vec<OsString>) {
    Identity { file, command }.declare();
}

/// The whole command. Returns its exit status.
#[pyfunction]
#[pyo3(name = "main")]
fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    let status = py.detach(|| csiloop::main(arguments));
    (0..=u8::MAX).find(|&code| ExitCode::from(code) == status).unwrap_or(1)
}

/// The names that a plug-in cannot have.
#[pyfunction]
fn built_in_names() -> Vec<String> {
    csiloop_csi::parts::registered_names()
}

/// Whether a key is a setting's, so that no plug-in can have it for a parameter.
#[pyfunction]
fn is_a_setting(key: &str) -> bool {
    ScenarioArgs::<EVERYTHING>::takes(key)
}

#[pymodule(name = "_engine")]
mod engine {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        built_in_names, command,
        commands::{attach, compare, estimate, pilots, run, serve, summary_of, sweep},
        declare, is_a_setting,
        logs::take_logs,
        training::{Channels, Observations},
    };

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("VERSION", env!("CARGO_PKG_VERSION"))
    }
}

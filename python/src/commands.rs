//! The commands. Each takes a `csiloop._call.Call`, and gives text for people and JSON.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, FromArgMatches};
use csiloop::RunOptions;
use csiloop_channel_emulator::Source;
use csiloop_experiments::{
    CompareOptions, Contender, EstimateOptions, LocalCell, Outcome, PilotsOptions, SweepOptions,
};
use csiloop_scenarios::{BASE_STATION, CellSettings, EVERYTHING, Scenario, ScenarioArgs};
use csiloop_service::{BadInput, keep_live_workers};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::arguments::{Keywords, matches, parse};
use crate::background::in_background;
use crate::logs::quietly;
use crate::session::{Session, exception};

/// How long a server's threads may take to end.
const GRACE: Duration = Duration::from_secs(5);

fn texts(outcome: Outcome) -> (String, String) {
    (outcome.text, outcome.json.to_string())
}

/// For a command that runs one cell. What is wrong with its settings, the command itself will say.
pub fn cell_session<Options: Args, const FLAGS: u8>(
    call: &Bound<PyAny>,
    keywords: &Keywords,
) -> PyResult<Session> {
    Session::new(call, settings_of::<Options, FLAGS>(keywords)?.and_then(|cell| cell.slots))
}

fn settings_of<Options: Args, const FLAGS: u8>(keywords: &Keywords) -> PyResult<Option<CellSettings>> {
    let arguments = ScenarioArgs::<FLAGS>::from_arg_matches(&matches::<Options>(keywords)?).ok();
    Ok(quietly(|| Some(arguments?.load().ok()?.cell)))
}

/// The rows come third, as a JSON array.
#[pyfunction]
pub fn run(py: Python, call: &Bound<PyAny>, keywords: Keywords) -> PyResult<(String, String, Py<PyBytes>)> {
    let (options, session) =
        (parse::<RunOptions>(&keywords)?, cell_session::<RunOptions, EVERYTHING>(call, &keywords)?);
    let mut rows = b"[".to_vec();
    let summary = session.detached(py, || {
        let keep = |block: &[_]| {
            for row in block {
                rows.extend((rows.len() > 1).then_some(b','));
                serde_json::to_writer(&mut rows, row).expect("a row has only plain fields");
            }
        };
        options.run_in_process(|done, total| session.tick(done, total, "blocks"), keep)
    })?;
    rows.push(b']');
    Ok((summary.to_string(), serde_json::json!(summary).to_string(), PyBytes::new(py, &rows).unbind()))
}

/// One job of a sweep or a comparison. `channel_file` takes the place of the scenario's.
#[pyfunction]
pub fn summary_of(
    py: Python,
    call: &Bound<PyAny>,
    scenario: &str,
    channel_file: Option<PathBuf>,
) -> PyResult<String> {
    let mut scenario =
        Scenario::parse(scenario, "the job").map_err(|error| exception(BadInput::wrap(error)))?;
    scenario.replay.channel_file = channel_file.or(scenario.replay.channel_file.take());
    let session = Session::new(call, scenario.cell.slots)?;
    session.detached(py, || {
        let cell = quietly(|| LocalCell::new(&Source::open(scenario)?))?;
        Ok(serde_json::json!(cell.run(|_| session.tick(0, 0, ""))?).to_string())
    })
}

#[pyfunction]
pub fn sweep(py: Python, call: &Bound<PyAny>, keywords: Keywords) -> PyResult<(String, String)> {
    let (options, session) = (parse::<SweepOptions>(&keywords)?, Session::new(call, None)?);
    in_background(py, &session, |delegate| options.run_with(Some(delegate), &session.failure.stop)).map(texts)
}

/// A name, and keys with the values to try.
type Curve = (String, Vec<(String, Vec<String>)>);

#[pyfunction]
pub fn compare(
    py: Python,
    call: &Bound<PyAny>,
    keywords: Keywords,
    curves: Vec<Curve>,
) -> PyResult<(String, String)> {
    let (options, session) = (parse::<CompareOptions>(&keywords)?, Session::new(call, None)?);
    let contenders: Vec<_> =
        curves.into_iter().map(|(name, settings)| Contender { name, settings }).collect();
    in_background(py, &session, |delegate| {
        options.run_with(&contenders, Some(delegate), &session.failure.stop)
    })
    .map(texts)
}

#[pyfunction]
pub fn estimate(py: Python, call: &Bound<PyAny>, keywords: Keywords) -> PyResult<(String, String)> {
    let (options, session) = (parse::<EstimateOptions>(&keywords)?, Session::new(call, None)?);
    in_background(py, &session, |_| options.run(&session.failure.stop)).map(texts)
}

#[pyfunction]
pub fn pilots(py: Python, call: &Bound<PyAny>, keywords: Keywords) -> PyResult<(String, String)> {
    let options = parse::<PilotsOptions>(&keywords)?;
    Session::new(call, None)?.detached(py, || options.run()).map(texts)
}

#[pyfunction]
pub fn serve(py: Python, call: &Bound<PyAny>, keywords: Keywords) -> PyResult<()> {
    let options = parse::<csiloop_bs_server::Options>(&keywords)?;
    let session = cell_session::<csiloop_bs_server::Options, BASE_STATION>(call, &keywords)?;
    if let Some(cell) = settings_of::<csiloop_bs_server::Options, BASE_STATION>(&keywords)? {
        for plug_in in call.getattr("plug_ins")?.try_iter()? {
            plug_in?.call_method1("set_deadline", (cell.deadline_ms / 1e3,))?;
        }
    }
    in_background(py, &session, |_| block_on(&session, options.run(session.failure.stop.clone())))
}

#[pyfunction]
pub fn attach(py: Python, call: &Bound<PyAny>, keywords: Keywords) -> PyResult<()> {
    let (options, session) = (parse::<csiloop_ue_client::Options>(&keywords)?, Session::new(call, None)?);
    in_background(py, &session, |_| block_on(&session, options.run(session.failure.stop.clone())))
}

/// As a program's runtime, but signals are Python's, and its threads have the plug-ins.
fn block_on(session: &Session, program: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let parts = session.parts.clone();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .on_thread_start(move || {
            parts.adopt();
            keep_live_workers().expect("the system has room for more threads");
        })
        .build()?;
    let result = runtime.block_on(program);
    session.failure.stop.cancel();
    runtime.shutdown_timeout(GRACE);
    result
}

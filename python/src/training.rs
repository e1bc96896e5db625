//! Training sets: true channels, and what the loop's UEs heard of them.

use std::sync::{Arc, Mutex};

use csiloop_channel_emulator::Source;
use csiloop_experiments::{ChannelSet, ClosedLoop, Judge, LocalCell};
use csiloop_phy::Complex32;
use csiloop_scenarios::{EVERYTHING, ScenarioArgs};
use csiloop_service::{BadInput, with_live_workers};
use numpy::PyReadwriteArrayDyn;
use pyo3::prelude::*;

use crate::arguments::{Keywords, parse};
use crate::arrays::{of_pilots, of_stack};
use crate::commands::cell_session;
use crate::session::{Session, exception, prepare};

#[pyclass]
pub struct Channels {
    set: ChannelSet,
    /// Users, blocks, and the axes of one channel.
    #[pyo3(get)]
    shape: Vec<usize>,
    /// The channels to ask for at once.
    #[pyo3(get)]
    piece: usize,
}

#[pymethods]
impl Channels {
    #[new]
    fn new(py: Python, keywords: Keywords) -> PyResult<Self> {
        prepare()?;
        let options = parse(&keywords)?;
        let set = py.detach(|| with_live_workers(|| ChannelSet::open(options))).map_err(exception)?;
        Ok(Self { shape: set.shape().to_vec(), piece: set.piece(), set })
    }

    /// From the `first` channel on, with the block running fastest.
    fn fill(&mut self, py: Python, first: usize, mut out: PyReadwriteArrayDyn<Complex32>) -> PyResult<()> {
        let values = out.as_slice_mut()?;
        py.detach(|| with_live_workers(|| self.set.fill(first, values))).map_err(exception)
    }
}

/// The user, its pilots, samples and noise power, the truth, and the base station's estimate.
type Observation<'py> =
    (u32, Bound<'py, PyAny>, Bound<'py, PyAny>, f64, Bound<'py, PyAny>, Bound<'py, PyAny>);

#[pyclass]
pub struct Observations {
    session: Session,
    halves: Mutex<(ClosedLoop, Judge)>,
    ue_antennas: usize,
    #[pyo3(get)]
    blocks: u64,
}

#[pymethods]
impl Observations {
    #[new]
    fn new(py: Python, call: &Bound<PyAny>, keywords: Keywords) -> PyResult<Self> {
        let arguments = parse::<ScenarioArgs<EVERYTHING>>(&keywords)?;
        let session = cell_session::<ScenarioArgs<EVERYTHING>, EVERYTHING>(call, &keywords)?;
        let open = || LocalCell::new(&Source::open(arguments.load().map_err(BadInput::wrap)?)?);
        let (scenario, closed_loop, judge) = session.detached(py, open)?.into_halves();
        Ok(Self {
            session,
            halves: Mutex::new((closed_loop, judge)),
            ue_antennas: scenario.cell.ue_antennas.unwrap_or(1),
            blocks: scenario.run.blocks.unwrap_or(0),
        })
    }

    /// One for each user that got pilots.
    fn next_block<'py>(&mut self, py: Python<'py>) -> PyResult<Vec<Observation<'py>>> {
        let (closed_loop, judge) = self.halves.get_mut().expect("it is never locked");
        let (scored, overheard) = self.session.detached(py, || {
            let (outcome, overheard) = closed_loop.overhear_block()?;
            Ok((judge.score(outcome)?, overheard))
        })?;
        let (mut observations, mut shared) = (Vec::new(), Vec::<(_, Bound<PyAny>)>::new());
        for heard in &overheard {
            let Some(pair) = scored.pairs.get(&heard.user) else { continue };
            let pilots = match shared.iter().find(|(slots, _)| Arc::ptr_eq(slots, &heard.pilots)) {
                Some((_, pilots)) => pilots.clone(),
                None => shared.push_mut((heard.pilots.clone(), of_pilots(py, &heard.pilots)?)).1.clone(),
            };
            let (truth, estimate) = (
                of_stack(py, &pair.truth, self.ue_antennas)?,
                of_stack(py, &pair.estimate, self.ue_antennas)?,
            );
            observations.push((
                heard.user,
                pilots,
                of_stack(py, &heard.samples, self.ue_antennas)?,
                heard.noise_power,
                truth,
                estimate,
            ));
        }
        Ok(observations)
    }
}

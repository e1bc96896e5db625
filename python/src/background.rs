//! A command on a thread of its own, while the caller's thread shows progress, takes Ctrl-C and places jobs.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use csiloop_experiments::{Delegate, Job, watch_progress};
use csiloop_service::with_live_workers;
use indicatif::ProgressBar;
use pyo3::prelude::*;

use crate::session::{Session, TICK};

enum Event {
    Progress(ProgressBar, String),
    Jobs(Vec<Job>),
    Ended,
}

/// Tells of the end, also after a panic.
struct Ending(mpsc::Sender<Event>);

impl Drop for Ending {
    fn drop(&mut self) {
        let _ = self.0.send(Event::Ended);
    }
}

pub fn in_background<T: Send>(
    py: Python,
    session: &Session,
    work: impl FnOnce(&Delegate) -> anyhow::Result<T> + Send,
) -> PyResult<T> {
    let takes_all = session.call.getattr(py, "has_executor")?.is_truthy(py)?;
    let (events, inbox) = mpsc::channel();
    let (ending, bars) = (Ending(events.clone()), events.clone());
    let delegate = Delegate { takes_all, submit: Box::new(move |jobs| drop(events.send(Event::Jobs(jobs)))) };
    let result = py.detach(|| {
        std::thread::scope(|scope| {
            let worker = scope.spawn(|| {
                let _ending = ending;
                let watched = || {
                    watch_progress(move |bar, unit| {
                        drop(bars.send(Event::Progress(bar.clone(), unit.to_owned())))
                    });
                    work(&delegate)
                };
                with_live_workers(|| session.enter(watched))
            });
            attend(session, inbox);
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    });
    session.conclude(py, result)
}

/// Returns when the work has ended, or has been told to. The jobs that are dropped then wake it.
fn attend(session: &Session, inbox: Receiver<Event>) {
    let (mut bar, mut unit) = (ProgressBar::hidden(), String::new());
    let (mut open, mut numbers) = (BTreeMap::<u64, Job>::new(), 0..);
    while session.tick(bar.position(), bar.length().unwrap_or(0), &unit).is_ok() {
        let mut new = Vec::new();
        // While there are jobs, it is Python that waits.
        match inbox.recv_timeout(if open.is_empty() { TICK } else { Duration::ZERO }) {
            Ok(Event::Progress(started, its_unit)) => (bar, unit) = (started, its_unit),
            Ok(Event::Jobs(jobs)) => {
                for (job, number) in jobs.into_iter().zip(&mut numbers) {
                    let variants = job.scenario.cell.variants().unwrap_or_default();
                    let names = variants.iter().flat_map(|own| {
                        [own.estimator_name(), &own.feedback_scheme, &own.predictor, &own.scheduler]
                    });
                    let parts = Vec::from_iter(names.map(String::from));
                    new.push((number, job.scenario.to_toml(), parts));
                    open.insert(number, job);
                }
            }
            Ok(Event::Ended) | Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => {}
        }
        if open.is_empty() {
            continue;
        }
        let exchange = |py: Python| session.call.call_method1(py, "exchange", (new,))?.extract(py);
        let finished: Vec<(u64, String)> = session.failure.attempt(exchange).unwrap_or_default();
        for (number, summary) in finished {
            let summary = serde_json::from_str(&summary).expect("`summary_of` wrote it");
            open.remove(&number).expect("a job ends once").finish(summary);
        }
    }
}

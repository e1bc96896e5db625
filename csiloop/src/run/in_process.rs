//! The same run without child processes, for a caller that brings parts of its own.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use csiloop_bs_server::{BlockOutcome, Schedule};
use csiloop_channel_emulator::Source;
use csiloop_csi::LocalParts;
use csiloop_experiments::{ClosedLoop, LocalCell};
use csiloop_monitor::{Row, Summary};
use csiloop_scenarios::{Pace, Scenario};
use csiloop_service::{BadInput, with_live_workers};

use super::{Options, Sinks};

/// Blocks that may wait to be scored.
const BACKLOG: usize = 2;
/// The longest sleep without a word to the caller.
const NAP: Duration = Duration::from_millis(50);

impl Options {
    /// Runs the cell on this thread, and scores it on another.
    ///
    /// `go_on` is told the blocks done and due. Its error ends the run, and the last block is then not kept.
    pub fn run_in_process(
        self,
        mut go_on: impl FnMut(u64, u64) -> anyhow::Result<()>,
        mut keep: impl FnMut(&[Row]) + Send,
    ) -> anyhow::Result<Summary> {
        if self.dashboard {
            return Err(BadInput::wrap(
                "the dashboard watches separate processes: use `csiloop run --dashboard`",
            ));
        }
        let (mut scenario, files) = (self.load()?, self.files()?);
        // The sampling of data depends on the blocks, which a file may decide.
        let source = Source::open(scenario.clone())?;
        csiloop_experiments::resolve(&mut scenario, &source.description())?;
        scenario.cell.sample_every = Some(scenario.cell.sampling_period(scenario.run.blocks));
        let (scenario, mut closed_loop, mut judge) =
            LocalCell::new(&source.with_scenario(scenario))?.into_halves();
        let mut sinks = Sinks::new(scenario.clone(), files)?;
        self.start_record(&mut sinks)?;

        // The reference with perfect CSI has an instance of the caller's scheduler too.
        let own_parts = LocalParts::current();
        let (outcomes, backlog) = mpsc::sync_channel::<BlockOutcome>(BACKLOG);
        let result = std::thread::scope(|scope| {
            let score = || {
                backlog.into_iter().try_for_each(|mut outcome| {
                    if !outcome.report.sampled && !sinks.saves_channels() {
                        outcome.channels.clear();
                    }
                    let mut block = judge.score(outcome)?;
                    block.rows.iter_mut().for_each(|row| row.name = format!("ue-{}", row.user));
                    keep(&block.rows);
                    sinks.add(block)
                })
            };
            let scoring = scope.spawn(|| {
                with_live_workers(|| {
                    own_parts.iter().for_each(LocalParts::adopt);
                    score()
                })
            });
            let ran = run_blocks(&scenario, &mut closed_loop, outcomes, &mut go_on);
            ran.and(scoring.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        });
        let summary = sinks.finish(result.is_ok());
        result.and(summary)
    }
}

/// Ends early if nobody takes the outcomes any more.
fn run_blocks(
    scenario: &Scenario,
    closed_loop: &mut ClosedLoop,
    outcomes: mpsc::SyncSender<BlockOutcome>,
    go_on: &mut impl FnMut(u64, u64) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let (blocks, period) =
        (scenario.run.blocks.unwrap_or(0), Duration::from_secs_f64(scenario.cell.block_ms / 1e3));
    let mut schedule = Schedule::new(period, scenario.cell.pace == Some(Pace::Realtime));
    for block in 0..blocks {
        loop {
            let (Ok(due) | Err(due)) = schedule.start(Instant::now());
            let Some(wait) = due.checked_duration_since(Instant::now()).filter(|wait| !wait.is_zero()) else {
                break;
            };
            std::thread::sleep(wait.min(NAP));
            go_on(block, blocks)?;
        }
        let mut outcome = closed_loop.next_block()?;
        go_on(block + 1, blocks)?;
        (outcome.report.late, outcome.report.elapsed_seconds) = schedule.finish(block, Instant::now());
        if outcomes.send(outcome).is_err() {
            break;
        }
    }
    Ok(())
}

//! The thread that owns the cell: it keeps the time, the deadlines and the roster.

mod events;
mod laggards;
mod schedule;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use csiloop_csi::LocalParts;
use csiloop_proto::limits;
use csiloop_proto::v1::{self, UserState, transmission};
use csiloop_scenarios::{CellSettings, Pace};
use tokio::sync::mpsc;

pub(crate) use events::Event;

use crate::board::Board;
use crate::cell::{BlockOutcome, Cell, Step};
use crate::roster::Roster;
use events::Call;
use laggards::Laggards;
pub use schedule::Schedule;

/// When a cell starts and ends. By default it serves whoever attaches, for ever.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Span {
    /// Start once this many users are ready.
    pub users: usize,
    /// End after this many blocks.
    pub blocks: Option<u64>,
}

pub(crate) struct Clock {
    /// The wall clock, or a test's.
    time: Box<dyn Fn() -> Instant + Send>,
    settings: CellSettings,
    span: Span,
    board: Arc<Board>,
    roster: Roster<Call>,
    cell: Option<Cell>,
    antenna: Option<mpsc::Sender<v1::Transmission>>,
    schedule: Schedule,
    laggards: Laggards,
    /// The running block's start, and the deadline of its current round.
    running: Option<(Instant, Instant)>,
    /// When the pilots that were sent ahead of their time go on air.
    release: Option<Instant>,
    next_probe: Option<Instant>,
    roster_changed: bool,
    /// Users given up in the running block. They may have caught up by its end.
    missed: Vec<u32>,
    /// Those that the log has named as backed off.
    backed_off: Vec<u32>,
}

impl Clock {
    pub fn new(
        settings: CellSettings,
        span: Span,
        board: Arc<Board>,
        time: impl Fn() -> Instant + Send + 'static,
    ) -> Self {
        let period = Duration::from_secs_f64(settings.block_ms / 1e3);
        Self {
            roster: Roster::new(time()),
            time: Box::new(time),
            schedule: Schedule::new(period, settings.pace == Some(Pace::Realtime)),
            laggards: Laggards::new(period),
            settings,
            span,
            board,
            cell: None,
            antenna: None,
            running: None,
            release: None,
            next_probe: None,
            roster_changed: false,
            missed: Vec::new(),
            backed_off: Vec::new(),
        }
    }

    pub fn run(mut self, events: Receiver<Event>) {
        loop {
            let wake = self.act();
            let first = match wake {
                Some(wake) => events.recv_timeout(wake.saturating_duration_since((self.time)())),
                None => events.recv().map_err(Into::into),
            };
            if matches!(first, Err(RecvTimeoutError::Disconnected)) {
                return;
            }
            // What has arrived is taken before any deadline is judged, but a flood cannot hold the cell.
            for event in first.into_iter().chain(events.try_iter().take(4 * limits::USERS)) {
                if !self.handle(event) {
                    return;
                }
            }
        }
    }

    fn deadline(&self) -> Duration {
        Duration::from_secs_f64(self.settings.deadline_ms / 1e3)
    }

    /// Does what is due, and returns when to look again.
    fn act(&mut self) -> Option<Instant> {
        let now = (self.time)();
        if std::mem::take(&mut self.roster_changed) {
            self.next_probe = self.roster.next_probe();
            self.board.update_users(|served| self.roster.complete(served));
        }
        let block = self.cell.as_ref()?.block();
        if self.antenna.is_some() && self.next_probe.is_some_and(|due| due <= now) {
            let probe = self.roster.probe(now, block);
            self.send(probe.map(|probe| transmission::Kind::Probe(probe).into()));
            self.next_probe = self.roster.next_probe();
        }
        self.step(now).into_iter().chain(self.next_probe.filter(|_| self.antenna.is_some())).min()
    }

    fn step(&mut self, now: Instant) -> Option<Instant> {
        if self.release.take_if(|due| *due <= now).is_some() {
            self.send([transmission::Kind::Release(v1::Release {}).into()]);
        }
        if self.release.is_some() {
            return self.release;
        }
        let started = match self.running {
            Some((_, due)) if self.cell.as_ref()?.is_waiting() && now < due => return Some(due),
            Some((started, _)) => started,
            None => match self.start_block(now) {
                Ok(started) => started,
                Err(wake) => return wake,
            },
        };
        self.end_round(now);
        let step = self.cell.as_mut()?.advance();
        self.drop_refused();
        match step {
            Step::Send(mut transmissions) => {
                let now = (self.time)();
                for transmission in transmissions.iter_mut().filter(|_| now < started) {
                    if let Some(transmission::Kind::Pilots(pilots)) = &mut transmission.kind {
                        (pilots.held, self.release) = (true, Some(started));
                    }
                }
                self.send(transmissions);
                self.cell.iter_mut().for_each(Cell::work_ahead);
                self.drop_refused();
                // Held pilots wait for this thread, so that work must not count against the UEs.
                let on_air = (self.time)().max(started);
                self.running = Some((started, on_air + self.deadline()));
                self.laggards.begin_round(on_air);
            }
            Step::Done(outcome) => self.finish(outcome, started),
        }
        Some(now)
    }

    /// The next block's start if it can be planned now, or else when to look again.
    fn start_block(&mut self, now: Instant) -> Result<Instant, Option<Instant>> {
        let cell = self.cell.as_ref().ok_or(None)?;
        let needed = if self.schedule.has_begun() { 1 } else { self.span.users.max(1) };
        if cell.user_count() < needed || self.span.blocks.is_some_and(|blocks| cell.block() >= blocks) {
            self.schedule.pause();
            // With nobody left to hold up, a slow user does no harm.
            if cell.user_count() == 0 && self.roster.forgive_slowness(now) {
                self.next_probe = self.roster.next_probe();
            }
            return Err(None);
        }
        if !self.schedule.is_realtime() && self.board.is_held(now, self.deadline()) {
            return Err(Some(now + Duration::from_micros(250)));
        }
        self.schedule.start(now).map_err(Some)
    }

    /// Gives up the users whose answers are still due.
    fn end_round(&mut self, now: Instant) {
        self.laggards.end_round();
        let waiting = self.cell.as_mut().filter(|cell| cell.is_waiting());
        for user in waiting.map(Cell::give_up).unwrap_or_default() {
            self.miss(user, now);
        }
    }

    fn miss(&mut self, user: u32, now: Instant) {
        let (name, deadline) = (self.roster.name(user), self.deadline());
        tracing::warn!(user, ?name, ?deadline, "missed the deadline; not waited for until it catches up");
        self.roster.missed(user, now, deadline);
        self.missed.push(user);
        self.board.metrics.missed_deadlines.inc();
        self.next_probe = self.roster.next_probe();
    }

    /// Gives up the users for which a plug-in was too slow, and dismisses those that the cell has refused.
    fn drop_refused(&mut self) {
        let Some(cell) = &mut self.cell else { return };
        let (late, refused) = (BTreeSet::from_iter(LocalParts::take_late()), cell.take_refused());
        late.iter().for_each(|&user| cell.leave(user));
        late.iter().for_each(|&user| self.miss(user, (self.time)()));
        refused
            .into_iter()
            .filter(|(user, _)| !late.contains(user))
            .for_each(|(user, status)| self.dismiss(user, status));
    }

    fn finish(&mut self, mut outcome: BlockOutcome, started: Instant) {
        let (now, report) = ((self.time)(), &mut outcome.report);
        (report.late, report.elapsed_seconds) = self.schedule.finish(report.block, now);
        report.busy_seconds = (now - started).as_secs_f64();
        report.users = self.roster.complete(std::mem::take(&mut report.users));
        report
            .users
            .iter_mut()
            .filter(|entry| self.missed.contains(&entry.user))
            .for_each(|entry| entry.set_state(UserState::Missed));
        self.missed.clear();
        self.log_back_offs(&report.users);
        self.running = None;
        if report.late {
            self.set_laggards_aside(now);
        }
        self.laggards.end_block();
        let is_last = self.span.blocks == Some(report.block + 1);
        self.board.publish(outcome, is_last);
        if is_last {
            self.board.close(None);
        }
    }

    fn log_back_offs(&mut self, users: &[v1::UserReport]) {
        let backed_off = || users.iter().filter(|entry| entry.trouble == "backed-off");
        for v1::UserReport { user, name, .. } in
            backed_off().filter(|entry| !self.backed_off.contains(&entry.user))
        {
            tracing::warn!(
                user,
                ?name,
                "more slots do not help it, so it gets only the others' for a while; check its samples and its noise power"
            );
        }
        self.backed_off = backed_off().map(|entry| entry.user).collect();
    }

    fn set_laggards_aside(&mut self, now: Instant) {
        for laggard in self.laggards.charge(now) {
            let (user, name) = (laggard.user, self.roster.name(laggard.user));
            tracing::warn!(user, ?name, behind = ?laggard.behind, "answers too slowly for real time; set aside until it is quicker");
            self.roster.too_slow(user, laggard.back, laggard.patience);
            self.cell.iter_mut().for_each(|cell| cell.leave(user));
            self.roster_changed = true;
        }
    }

    fn send(&mut self, transmissions: impl IntoIterator<Item = v1::Transmission>) {
        let Some(antenna) = &self.antenna else { return };
        // A queue this long fills only if the emulator has stopped reading. Closing it makes the link start again.
        if transmissions.into_iter().any(|transmission| antenna.try_send(transmission).is_err()) {
            self.lose_link();
        }
    }
}

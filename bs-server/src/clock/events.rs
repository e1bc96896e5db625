//! What the network tells the clock: UEs that come, answer and go, and the link to the emulator.

use std::sync::Arc;

use csiloop_proto::v1::{self, UserState, uplink_message};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};
use tonic::Status;

use super::Clock;
use crate::cell::{Assignment, Cell, Disposition};

/// Ends a UE's call with a status.
pub(crate) type Dismissal = oneshot::Sender<Status>;

/// An attached UE's call.
pub(super) struct Call {
    dismissal: Dismissal,
    assignment: Arc<Assignment>,
}

/// What the network tells the clock. Every sender bounds the events that it has in flight.
pub(crate) enum Event {
    Attach {
        hello: v1::Hello,
        ticket: u64,
        dismissal: Dismissal,
        answer: oneshot::Sender<Result<v1::Attachment, Status>>,
    },
    Messages {
        messages: Vec<(v1::Listener, uplink_message::Kind)>,
        _permit: OwnedSemaphorePermit,
    },
    Detach {
        from: v1::Listener,
        cause: String,
    },
    LinkUp {
        layout: v1::CellLayout,
        file_users: u32,
        antenna: mpsc::Sender<v1::Transmission>,
    },
    LinkDown,
    Stop,
}

impl Clock {
    pub(super) fn lose_link(&mut self) {
        self.antenna = None;
        for user in self.roster.users() {
            self.roster.set_aside(user, (self.time)());
            self.cell.iter_mut().for_each(|cell| cell.leave(user));
        }
        self.roster_changed = true;
    }

    pub(super) fn dismiss(&mut self, user: u32, status: Status) {
        if let Some((name, call)) = self.roster.remove(user) {
            tracing::info!(user, ?name, cause = ?status.message(), "a UE left");
            let _ = call.dismissal.send(status);
        }
        self.cell.iter_mut().for_each(|cell| cell.leave(user));
        self.laggards.forget(user);
        self.roster_changed = true;
    }

    /// Returns whether to go on.
    pub(super) fn handle(&mut self, event: Event) -> bool {
        match event {
            Event::Attach { hello, ticket, dismissal, answer } => {
                let admitted = self.roster.admit(&hello, (self.time)()).and_then(|(user, namesake)| {
                    let block = self.cell.as_ref().map_or(0, |cell| cell.block());
                    let mut assignment = Assignment::new(&self.settings, user, &hello, block)?;
                    assignment.told = match &mut self.cell {
                        Some(cell) => cell.attachment_for(&assignment)?,
                        None => assignment.early_attachment()?,
                    };
                    Ok((user, namesake, assignment))
                });
                let attachment = (admitted.as_ref().map_err(Status::clone)).map(|(user, _, assignment)| {
                    v1::Attachment { user: *user, ticket, ..assignment.told.clone() }
                });
                if answer.send(attachment).is_ok()
                    && let Ok((user, namesake, assignment)) = admitted
                {
                    let call = Call { dismissal, assignment: Arc::new(assignment) };
                    self.attach(v1::Listener { user, ticket }, hello, namesake, call);
                }
            }
            Event::Messages { messages, .. } => {
                messages.into_iter().for_each(|(from, message)| self.receive(from, message))
            }
            Event::Detach { from, cause } if self.roster.holds(from) => {
                self.dismiss(from.user, Status::unavailable(cause))
            }
            Event::Detach { .. } => {}
            Event::LinkUp { layout, file_users, antenna } => self.link_up(layout, file_users, antenna),
            Event::LinkDown => self.lose_link(),
            Event::Stop => return false,
        }
        self.board.metrics.users.set(self.roster.len() as i64);
        true
    }

    fn attach(&mut self, listener: v1::Listener, hello: v1::Hello, namesake: Option<u32>, call: Call) {
        let user = listener.user;
        if let Some(namesake) = namesake {
            self.dismiss(namesake, Status::aborted(format!("a newer UE took the name {:?}", hello.name)));
        }
        self.dismiss(
            user,
            Status::unavailable(format!("the UE that had number {user} is back: attach again")),
        );
        tracing::info!(user, name = ?hello.name, "a UE attached");
        self.roster.insert(listener, hello, call, (self.time)());
    }

    fn receive(&mut self, from: v1::Listener, message: uplink_message::Kind) {
        if !self.roster.holds(from) {
            return;
        }
        let (deadline, linked) = (self.deadline(), self.antenna.is_some());
        let disposition = match (&mut self.cell, message) {
            (Some(cell), uplink_message::Kind::Probe(probe)) if probe.id != 0 => {
                if linked
                    && let Some(state) =
                        self.roster.probe_returned(from.user, probe.id, (self.time)(), deadline)
                {
                    if state == UserState::Missed {
                        tracing::info!(user = from.user, name = ?self.roster.name(from.user), "caught up");
                    }
                    let call = self.roster.stream(from.user).expect("it holds the user");
                    cell.join_with(from, call.assignment.clone());
                }
                return self.drop_refused();
            }
            (Some(cell), message) => cell.receive(from.user, message),
            (None, _) => Ok(Disposition::Dropped),
        };
        match disposition {
            Ok(Disposition::Taken) => self.laggards.answered(from.user, (self.time)()),
            Ok(Disposition::Dropped) => drop(self.board.metrics.dropped_feedback.inc()),
            Err(malformed) => self.dismiss(from.user, malformed.into()),
        }
    }

    fn link_up(&mut self, layout: v1::CellLayout, file_users: u32, antenna: mpsc::Sender<v1::Transmission>) {
        let room = layout.most_users();
        self.roster.capacity = if file_users > 0 { room.min(file_users as usize) } else { room };
        for user in self
            .roster
            .users()
            .into_iter()
            .filter(|&user| user as usize >= self.roster.capacity)
            .collect::<Vec<_>>()
        {
            self.dismiss(
                user,
                Status::resource_exhausted(format!("the cell has room for {} users", self.roster.capacity)),
            );
        }
        if self.cell.as_ref().is_none_or(|cell| *cell.layout() != layout) {
            let block = self.cell.take().map_or(0, |cell| cell.block());
            let mut cell =
                Cell::new(self.settings.clone(), layout, block).expect("the link checked the layout");
            for user in self.roster.users() {
                let assignment = &self.roster.stream(user).expect("it is attached").assignment;
                // A scheme with terms remembers what held for the old sizes.
                let holds = |now: v1::Attachment| now.terms.is_none() && now == assignment.told;
                if !cell.attachment_for(assignment).is_ok_and(holds) {
                    self.dismiss(user, Status::unavailable("the cell has other sizes now: attach again"));
                }
            }
            (self.cell, self.running) = (Some(cell), None);
        }
        self.lose_link();
        self.antenna = Some(antenna);
        let setup = self.cell.as_mut().map(Cell::setup);
        self.send(setup.into_iter().flatten());
    }
}

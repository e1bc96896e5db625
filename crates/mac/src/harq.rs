//! The base station's HARQ processes for one user.

use crate::grant::Grant;
use crate::outer_loop::Trial;
use crate::queue::Payload;

/// A transport block that the base station still holds.
#[derive(Debug)]
pub(crate) struct Process {
    /// Of its latest transmission.
    pub grant: Grant,
    pub first_layers: usize,
    pub trial: Trial,
    pub payload: Payload,
    /// The block of its latest transmission.
    pub sent_block: u64,
    /// Whether that was decoded. It is known here at once, but may be used only after the round trip.
    pub answer: Option<bool>,
}

/// A process is opened only while none waits for its retransmission, so their number never exceeds the
/// blocks of a round trip.
#[derive(Debug, Default)]
pub(crate) struct Processes {
    /// The oldest first, as are those that are due.
    in_flight: Vec<Process>,
    due: Vec<Process>,
}

impl Processes {
    /// The lowest number that is free. Only for use while nothing is due.
    pub fn free_number(&self) -> u32 {
        let mut is_used = vec![false; self.in_flight.len() + 1];
        for process in &self.in_flight {
            if let Some(is_used) = is_used.get_mut(process.grant.process as usize) {
                *is_used = true;
            }
        }
        is_used.iter().take_while(|&&is_used| is_used).count() as u32
    }

    pub fn send(&mut self, process: Process) {
        self.in_flight.push(process);
    }

    /// The process of this number, if it is in flight and has no answer yet.
    pub fn unanswered(&mut self, number: u32) -> Option<&mut Process> {
        self.in_flight.iter_mut().find(|process| process.grant.process == number && process.answer.is_none())
    }

    /// Takes out a process whose round trip has ended by `block`.
    pub fn returned(&mut self, block: u64, round_trip_blocks: u64) -> Option<Process> {
        (self.in_flight.first()?.sent_block + round_trip_blocks <= block).then(|| self.in_flight.remove(0))
    }

    pub fn retransmit(&mut self, process: Process) {
        self.due.push(process);
    }

    /// What the user is sent next, before any new data.
    pub fn next_due(&self) -> Option<&Process> {
        self.due.first()
    }

    pub fn take_due(&mut self) -> Option<Process> {
        (!self.due.is_empty()).then(|| self.due.remove(0))
    }
}

//! The base station's end of one user's link: its queue, HARQ processes and outer loop.

use csiloop_phy::from_db;

use crate::config::LinkConfig;
use crate::error::MacError;
use crate::grant::{Grant, MAX_TRANSMISSIONS};
use crate::harq::{Process, Processes};
use crate::link::{Choice, choose_mcs};
use crate::outer_loop::{Trial, UserLoop};
use crate::queue::Queue;
use crate::scheduler::Contender;
use crate::traffic::{Traffic, arrivals};

/// What happened to one user in one block.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UserBlock {
    /// What it was sent.
    pub grant: Option<Grant>,
    /// Whether it decoded that, if it has answered.
    pub ack: Option<bool>,
    /// The data that it decoded, without padding.
    pub delivered_bits: u64,
    /// The files that arrived at the block's start, with those that were dropped.
    pub arrived_files: u32,
    /// The files that found the queue full.
    pub dropped_files: u32,
    /// For each file that was finished, the blocks that it took, counting its first and its last.
    pub finished_files: Vec<u64>,
    /// What is queued or in HARQ and not yet decoded, at the block's end. 0 for a full buffer.
    pub backlog_bits: u64,
}

#[derive(Debug)]
pub(crate) struct Sender {
    user: u32,
    queue: Queue,
    processes: Processes,
    outer_loop: UserLoop,
    /// Of the latest block.
    pub figures: UserBlock,
}

impl Sender {
    pub fn new(user: u32, link: &LinkConfig) -> Self {
        let queue = Queue::new(link.traffic == Traffic::FullBuffer);
        let (processes, outer_loop, figures) = Default::default();
        Self { user, queue, processes, outer_loop, figures }
    }

    /// Takes in the block's files, and the answers that have arrived. Adds those that tell the outer loop
    /// something to `telling`.
    pub fn begin(&mut self, block: u64, link: &LinkConfig, block_seconds: f64, telling: &mut Vec<bool>) {
        while let Some(process) = self.processes.returned(block, link.round_trip_blocks) {
            let is_first = process.grant.transmission == 1;
            if let Some(is_ack) =
                process.answer.filter(|&is_ack| is_first && process.trial.is_telling(is_ack))
            {
                self.outer_loop.learn(process.trial, is_ack);
                telling.push(is_ack);
            }
            match process.answer {
                Some(true) => {}
                Some(false) if process.grant.transmission < MAX_TRANSMISSIONS => {
                    self.processes.retransmit(process)
                }
                // Without an answer, the UE may hold nothing to combine a retransmission with.
                Some(false) | None => self.queue.restore(&process.payload),
            }
        }
        self.figures = UserBlock::default();
        if let Traffic::Ftp { files_per_second } = link.traffic {
            self.figures.arrived_files =
                arrivals(link.seed, self.user, block, files_per_second * block_seconds);
            self.figures.dropped_files = self.queue.admit(block, self.figures.arrived_files);
            self.figures.backlog_bits = self.queue.undelivered_bits();
        }
    }

    /// Adds what a scheduler is told of the link. `None` if there is nothing to send.
    pub fn describe(&self, contender: Contender, cell_offset_db: f64) -> Option<Contender> {
        let due = self.processes.next_due();
        let queued_bits = due.map(|due| due.payload.bits()).or_else(|| self.queue.unsent_bits());
        (queued_bits != Some(0)).then(|| Contender {
            queued_bits,
            retransmission_rank: due.map(|due| due.first_layers),
            sinr_offset_db: cell_offset_db + self.outer_loop.offset_db(),
            ..contender
        })
    }

    /// Sends the retransmission that is due, or else new data. Returns the grant, and the bits of new data.
    pub fn send(&mut self, block: u64, room: Room, sinrs: impl FnOnce() -> Vec<f64>) -> (Grant, u64) {
        let Room { layers, resource_elements, resource_blocks, offset_db } = room;
        let (process, new_bits) = if let Some(due) = self.processes.take_due() {
            let grant =
                Grant { transmission: due.grant.transmission + 1, layers, resource_elements, ..due.grant };
            (Process { grant, sent_block: block, answer: None, ..due }, 0)
        } else {
            let (offset, all) = (from_db(offset_db), (layers * resource_elements * resource_blocks) as u64);
            let sinrs = sinrs().into_iter().map(|sinr| sinr * offset);
            let Choice { mcs, bits, margin_db } = choose_mcs(sinrs, all, self.queue.unsent_bits());
            let (user, process) = (self.user, self.processes.free_number());
            let grant = Grant { user, process, transmission: 1, mcs, layers, bits, resource_elements };
            let trial = Trial { offset_db: self.outer_loop.offset_db(), margin_db };
            let payload = self.queue.take(bits);
            let new_bits = payload.bits();
            (
                Process { grant, first_layers: layers, trial, payload, sent_block: block, answer: None },
                new_bits,
            )
        };
        let grant = process.grant;
        self.figures.grant = Some(grant);
        self.processes.send(process);
        (grant, new_bits)
    }

    /// Takes the answer to the latest block's grant.
    pub fn acknowledge(&mut self, number: u32, is_ack: bool) -> Result<(), MacError> {
        let is_granted = self.figures.grant.is_some_and(|grant| grant.process == number);
        let Some(process) = self.processes.unanswered(number).filter(|_| is_granted) else {
            let user = self.user;
            return Err(MacError(format!(
                "user {user} owes no answer for HARQ process {number} in this block"
            )));
        };
        (process.answer, self.figures.ack) = (Some(is_ack), Some(is_ack));
        if is_ack {
            self.figures.delivered_bits = process.payload.bits();
            self.figures.finished_files = self.queue.deliver(process.sent_block, &process.payload);
            self.figures.backlog_bits = self.queue.undelivered_bits();
        }
        Ok(())
    }
}

/// What one transmission may use.
pub(crate) struct Room {
    pub layers: usize,
    /// For each layer in each resource block.
    pub resource_elements: usize,
    pub resource_blocks: usize,
    /// What the outer loops add to the expected SINR.
    pub offset_db: f64,
}

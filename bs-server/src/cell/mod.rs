//! The cell's decisions, as a state machine without sockets or clocks.
//!
//! A block is a few rounds. In each, the cell transmits and the users addressed answer:
//!
//! 1. a roll call of the users that were switched off, if there are any;
//! 2. the planned pilots of every user that reports in this block;
//! 3. more slots, for as long as some user needs them (Algorithm 1);
//! 4. precoded data. The beams are formed in every block. Transport blocks go out in all, and uncoded
//!    symbols only in those that are sampled.

mod assignment;
mod csi;
mod data;
mod feedback;
mod layout;
mod membership;
mod outcome;
mod pilots;
mod reporting;
mod store;
mod user;

use std::collections::BTreeMap;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use csiloop_feedback::Terms;
use csiloop_mac::Mac;
use csiloop_phy::Channel;
use csiloop_proto::v1::{self, transmission, uplink_message};
use csiloop_proto::{Malformed, require};
use csiloop_scenarios::CellSettings;
use tonic::Status;

pub(crate) use assignment::Assignment;
pub use layout::layout_for;
pub(crate) use layout::{check_early, check_emulator};
pub use outcome::BlockOutcome;

use assignment::Catalogue;
use pilots::Plan;
use reporting::{Reporting, check_names, malformed};
use user::User;

/// What the cell does next.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "one is made a round, and its shape is public")]
pub enum Step {
    /// Send these, pass the answers to [`Cell::receive`], and then call [`Cell::advance`].
    Send(Vec<v1::Transmission>),
    /// The block is over.
    Done(BlockOutcome),
}

/// What became of a well-formed message.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Disposition {
    /// The cell was waiting for it.
    Taken,
    /// It was late, repeated or not asked for.
    Dropped,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Between,
    RollCall,
    Pilots,
    Data,
}

/// One cell.
pub struct Cell {
    settings: CellSettings,
    sampling_period: u64,
    block: u64,
    catalogue: Catalogue,
    /// User 0's configuration, as the cell starts.
    first: Arc<Reporting>,
    plans: BTreeMap<u32, Plan>,
    layout: v1::CellLayout,
    users: BTreeMap<u32, User>,
    /// Messages still due in this round.
    due: usize,
    phase: Phase,
    /// Users that were dropped, each with the cause.
    refused: Vec<(u32, Status)>,
    mac: Mac,
    /// This block's layers, each with its user and its beam. Every user's first comes before any second.
    beams: Vec<(u32, Channel)>,
}

// Only the parts' trait objects would keep these from being derived.
impl UnwindSafe for Cell {}
impl RefUnwindSafe for Cell {}

impl Cell {
    /// A cell without users, about to run `first_block`.
    pub fn new(settings: CellSettings, layout: v1::CellLayout, first_block: u64) -> Result<Self, Malformed> {
        check_names(&settings)?;
        let (mut catalogue, own) = (Catalogue::default(), settings.of_user(0).map_err(malformed)?);
        let first = catalogue.get(&own[0].1, &layout, Terms::REVISION)?;
        Ok(Self {
            mac: data::new_mac(&settings, &layout)?,
            sampling_period: settings.sampling_period(None),
            settings,
            block: first_block,
            catalogue,
            plans: [(0, Plan::new(first.clone()))].into(),
            first,
            layout,
            users: BTreeMap::new(),
            due: 0,
            phase: Phase::Between,
            refused: Vec::new(),
            beams: Vec::new(),
        })
    }

    /// The layout.
    pub fn layout(&self) -> &v1::CellLayout {
        &self.layout
    }

    /// The block that is running, or else the next.
    pub fn block(&self) -> u64 {
        self.block
    }

    /// What a UE starts from, without a user number and a ticket. A user with another scheme than user 0
    /// is told that along with its first pilots.
    pub fn attachment(&self) -> &v1::Attachment {
        &self.first.attachment
    }

    /// The users that were dropped since the last call: their reports did not decode, or their UEs cannot be served.
    pub(crate) fn take_refused(&mut self) -> Vec<(u32, Status)> {
        std::mem::take(&mut self.refused)
    }

    /// The users being served.
    pub fn user_count(&self) -> usize {
        self.users.len()
    }

    /// Whether answers to the last step are still due.
    pub fn is_waiting(&self) -> bool {
        self.due > 0
    }

    /// Forgets the users whose answers are still due, and returns them.
    pub fn give_up(&mut self) -> Vec<u32> {
        self.due = 0;
        self.users.extract_if(.., |_, user| user.due() > 0).map(|(number, _)| number).collect()
    }

    /// Takes one message from a UE. After an error, nothing has changed.
    pub fn receive(&mut self, user: u32, message: uplink_message::Kind) -> Result<Disposition, Malformed> {
        let block = match &message {
            uplink_message::Kind::Hello(_) => {
                return Err(Malformed("a second Hello: send it only once".to_owned()));
            }
            uplink_message::Kind::Probe(probe) => probe.block,
            uplink_message::Kind::Feedback(feedback) => feedback.block,
            uplink_message::Kind::DataReport(report) => report.block,
        };
        require!(
            block <= self.block,
            "an answer for block {block}, but the cell is at block {}: return the number received",
            self.block
        );
        let Some(user) = self.users.get_mut(&user).filter(|_| block == self.block) else {
            return Ok(Disposition::Dropped);
        };
        let before = user.due();
        let plan = &self.plans[&user.plan];
        let disposition = user.receive(message, block, || plan.pilots.new_state())?;
        self.due -= before - user.due();
        Ok(disposition)
    }

    /// Starts a block or takes it a round further. This is where the arithmetic happens.
    ///
    /// # Panics
    /// While [`Self::is_waiting`].
    pub fn advance(&mut self) -> Step {
        assert!(!self.is_waiting(), "answers are due");
        loop {
            let (phase, transmissions) = match self.phase {
                Phase::Between => (Phase::RollCall, self.call_roll()),
                Phase::RollCall => (Phase::Pilots, self.first_pilots()),
                Phase::Pilots => match self.more_pilots() {
                    more if more.is_empty() => (Phase::Data, self.send_data()),
                    more => (Phase::Pilots, more),
                },
                Phase::Data => return Step::Done(self.finish()),
            };
            self.phase = phase;
            self.due = self.users.values().map(User::due).sum();
            if !transmissions.is_empty() {
                return Step::Send(transmissions);
            }
        }
    }

    fn call_roll(&mut self) -> Vec<v1::Transmission> {
        self.switch_schemes();
        self.users.values_mut().for_each(|user| user.job.roll_call_due = !user.is_present());
        let listeners =
            Vec::from_iter(self.users.values().filter(|user| !user.is_present()).map(|user| user.listener));
        let probe = Some(v1::Probe { block: self.block, ..Default::default() });
        (!listeners.is_empty())
            .then(|| transmission::Kind::Probe(v1::ProbeBurst { probe, listeners }).into())
            .into_iter()
            .collect()
    }

    fn is_sampled(&self) -> bool {
        self.block.is_multiple_of(self.sampling_period)
    }
}

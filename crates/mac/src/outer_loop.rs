//! Outer-loop link adaptation: an offset to the expected SINR that makes a tenth of first transmissions fail.
//!
//! A NACK lowers the offset by a step, and an ACK raises it by a ninth of that.

use crate::link::TARGET_BLER;

/// An offset stays within this, up or down.
const LARGEST_OFFSET_DB: f64 = 25.0;
/// A block with a larger margin than this, up or down, was pinned by the table's end or by its queue.
const PINNED_DB: f64 = 3.0;
/// What an ACK gives, for a NACK's step of 1.
const RAISE: f64 = TARGET_BLER / (1.0 - TARGET_BLER);

/// So much of a NACK's step becomes a debt, if the loop has already answered its cause.
const DEFERRED_SHARE: f64 = 0.75;
const LARGEST_DEBT_DB: f64 = 8.0;

const USER_STEPS: Steps = Steps { first_db: 2.0, halved_after: 15.0, last_db: 0.5 };
const CELL_STEPS: Steps = Steps { first_db: 0.75, halved_after: 30.0, last_db: 0.05 };

/// Steps that start large, so that a loop settles within a short warm-up.
struct Steps {
    first_db: f64,
    halved_after: f64,
    last_db: f64,
}

impl Steps {
    fn after(&self, steps: u32) -> f64 {
        (self.first_db / (1.0 + f64::from(steps) / self.halved_after)).max(self.last_db)
    }
}

/// What a first transmission was sent with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trial {
    /// The user's own offset.
    pub offset_db: f64,
    /// How far its SINR, with the offsets, lay above what its MCS needs.
    pub margin_db: f64,
}

impl Trial {
    /// A pinned block's usual outcome says nothing of the offset, and would only wind the loop up.
    pub fn is_telling(self, is_ack: bool) -> bool {
        if is_ack { self.margin_db < PINNED_DB } else { self.margin_db > -PINNED_DB }
    }
}

/// One user's loop.
#[derive(Debug, Default)]
pub(crate) struct UserLoop {
    offset_db: f64,
    /// What NACKs have not taken from the offset, and so will be kept from the next ACKs.
    debt_db: f64,
    answers: u32,
}

impl UserLoop {
    pub fn offset_db(&self) -> f64 {
        self.offset_db
    }

    pub fn learn(&mut self, trial: Trial, is_ack: bool) {
        let step = USER_STEPS.after(self.answers);
        self.answers = self.answers.saturating_add(1);
        if is_ack {
            let repaid = self.debt_db.min(DEFERRED_SHARE * RAISE * step);
            self.debt_db -= repaid;
            self.offset_db += RAISE * step - repaid;
        } else if self.offset_db < trial.offset_db - step / 2.0 {
            // The offset has fallen since this block was sent. A round trip's NACKs often have one cause, and
            // a whole step for each would cost the user several MCS for a long time.
            self.debt_db = (self.debt_db + DEFERRED_SHARE * USER_STEPS.last_db).min(LARGEST_DEBT_DB);
            self.offset_db -= (1.0 - DEFERRED_SHARE) * step;
        } else {
            self.offset_db -= step;
        }
        self.offset_db = self.offset_db.clamp(-LARGEST_OFFSET_DB, LARGEST_OFFSET_DB);
    }
}

/// The loop that all users share. It finds a scheme's bias for users that have seldom been served.
#[derive(Debug, Default)]
pub(crate) struct CellLoop {
    offset_db: f64,
    blocks: u32,
}

impl CellLoop {
    pub fn offset_db(&self) -> f64 {
        self.offset_db
    }

    /// Takes one step for the answers of one block, however many they are. A lone answer takes half a step.
    pub fn learn(&mut self, answers: &[bool]) {
        if answers.is_empty() {
            return;
        }
        let step = CELL_STEPS.after(self.blocks);
        let sum: f64 = answers.iter().map(|&is_ack| if is_ack { RAISE } else { -1.0 }).sum();
        self.blocks = self.blocks.saturating_add(1);
        self.offset_db += step * sum / answers.len().max(2) as f64;
        self.offset_db = self.offset_db.clamp(-LARGEST_OFFSET_DB, LARGEST_OFFSET_DB);
    }
}

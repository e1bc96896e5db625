//! Keeps one user that more slots do not help from taking the cell's.
//!
//! Such a user is still estimated, on the slots that the others need, but has no say in their number.

/// A futile block adds this to a user's score, and a good one takes 1 off.
const FUTILE_BLOCK: u32 = 2;
/// Three futile blocks in a row, or more than one in three for longer.
const LARGEST_SCORE: u32 = 6;
/// Blocks until the user is tried again. Each failure doubles them.
const PAUSES: (u32, u32) = (64, 512);

#[derive(Debug, Default)]
pub(super) struct BackOff {
    score: u32,
    /// Blocks left until the next trial.
    remaining: u32,
    /// The last pause. Good blocks wear it down.
    pause: u32,
}

impl BackOff {
    pub fn is_active(&self) -> bool {
        self.remaining > 0
    }

    /// Counts a block. Backing off helps only where `others_are_well`. Returns whether a trial is due.
    pub fn count(&mut self, futile: bool, others_are_well: bool) -> bool {
        if self.is_active() {
            self.remaining = if others_are_well { self.remaining - 1 } else { 0 };
            return !self.is_active();
        }
        if !futile {
            (self.score, self.pause) = (self.score.saturating_sub(1), self.pause.saturating_sub(1));
        } else if others_are_well && self.score + FUTILE_BLOCK >= LARGEST_SCORE {
            self.pause = (2 * self.pause).clamp(PAUSES.0, PAUSES.1);
            // The trial ends with its first futile block, even if a good one came before.
            (self.remaining, self.score) = (self.pause, LARGEST_SCORE - 1);
        } else {
            self.score = (self.score + FUTILE_BLOCK).min(LARGEST_SCORE - FUTILE_BLOCK);
        }
        false
    }
}

//! The book of common pilots, and where in it a block's slots lie.

use csiloop_phy::{Array, PilotBook, PilotDesign, Pilots};

use super::rules::Rules;

/// Orthogonal pilots repeat after about this many slots, or after four blocks if those take more.
/// Tracking learns more from slots that it has not just seen.
const FRESH_SLOTS: usize = 64;
const FRESH_BLOCKS: usize = 4;
/// In a large cell they repeat sooner, so that fresh slots take no more entries than this.
const FRESH_ENTRIES: usize = 1 << 23;

/// Slots are drawn when a block first needs them, so a high slot limit costs nothing.
pub struct CommonBook {
    design: PilotDesign,
    seed: u64,
    slot_limit: usize,
    capacity: usize,
    positions: Vec<usize>,
    book: PilotBook,
    /// Where this block's slots start.
    first: usize,
}

fn fresh_slots(design: PilotDesign, entries: usize, wanted: usize) -> usize {
    if design == PilotDesign::Orthogonal { wanted.min(FRESH_ENTRIES / entries) } else { 0 }
}

impl CommonBook {
    pub(super) fn new(design: PilotDesign, array: Array, subcarriers: usize, rules: &Rules) -> Self {
        let Rules { seed, slot_limit, book_slots: capacity, .. } = *rules;
        let slots =
            fresh_slots(design, subcarriers * array.antennas(), FRESH_SLOTS).max(slot_limit.min(FRESH_SLOTS));
        let positions = rules.subcarrier_positions.clone();
        let book = PilotBook::draw(design, seed, array, subcarriers, slots).at_positions(&positions);
        book.prepare();
        Self { design, seed, slot_limit, capacity, positions, book, first: 0 }
    }

    /// The slots drawn so far.
    pub fn book(&self) -> &PilotBook {
        &self.book
    }

    /// Moves on past the `used` slots of the last block, for one that starts with `planned` slots.
    pub(super) fn begin_block(&mut self, used: usize, planned: usize) {
        let (subcarriers, antennas) = (self.book.all().subcarriers(), self.book.all().array().antennas());
        let span = fresh_slots(self.design, subcarriers * antennas, FRESH_SLOTS.max(FRESH_BLOCKS * planned));
        let mut first = self.first + used;
        // Slots are orthogonal only within a run of as many as there are antennas.
        if first % antennas + planned > antennas {
            first = first.next_multiple_of(antennas);
        }
        let room = planned.max(self.slot_limit.min(span.min(FRESH_SLOTS) / 2));
        let fits = first + room <= span && first + self.slot_limit <= self.capacity;
        self.first = if fits { first } else { 0 };
    }

    /// Where the block's common slot `slot` lies in the book.
    pub fn place(&self, slot: usize) -> usize {
        self.first + slot
    }

    /// Makes sure of the block's first `slots` slots.
    pub(super) fn extend(&mut self, slots: usize) {
        let (had, needed) = (self.book.slots().len(), self.place(slots));
        if needed > had {
            let (array, subcarriers) = (self.book.all().array(), self.book.all().subcarriers());
            let slots = needed.next_power_of_two().min(self.capacity);
            self.book = PilotBook::draw(self.design, self.seed, array, subcarriers, slots)
                .at_positions(&self.positions);
        }
    }

    /// The block's first `slots` slots.
    pub fn pilots(&self, slots: usize) -> Pilots<'_> {
        self.book.window(self.first..self.place(slots))
    }
}

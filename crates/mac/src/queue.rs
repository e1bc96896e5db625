//! One user's files, from their arrival until their last bit is decoded.

use std::collections::BTreeMap;

use crate::traffic::{FILE_BITS, MAX_QUEUED_FILES};

/// The data in one transport block: so many bits of each file, by its number.
#[derive(Debug, Default)]
pub(crate) struct Payload(Vec<(u64, u64)>);

impl Payload {
    pub fn bits(&self) -> u64 {
        self.0.iter().map(|&(_, bits)| bits).sum()
    }
}

#[derive(Debug)]
struct File {
    arrival_block: u64,
    unsent_bits: u64,
    undelivered_bits: u64,
}

/// First in, first out. A full buffer is a queue without files that never runs dry.
#[derive(Debug, Default)]
pub(crate) struct Queue {
    is_full_buffer: bool,
    files: BTreeMap<u64, File>,
    admitted: u64,
}

impl Queue {
    pub fn new(is_full_buffer: bool) -> Self {
        Self { is_full_buffer, ..Self::default() }
    }

    /// Takes in as many of `files` as fit, and returns the number of the others.
    pub fn admit(&mut self, block: u64, files: u32) -> u32 {
        // Files that only wait for an ACK take no room, so that no ACK has an effect before it arrives.
        let waiting = self.files.values().filter(|file| file.unsent_bits > 0).count();
        let fitting = files.min(MAX_QUEUED_FILES.saturating_sub(waiting) as u32);
        for _ in 0..fitting {
            let file = File { arrival_block: block, unsent_bits: FILE_BITS, undelivered_bits: FILE_BITS };
            self.files.insert(self.admitted, file);
            self.admitted += 1;
        }
        files - fitting
    }

    /// `None` for a full buffer.
    pub fn unsent_bits(&self) -> Option<u64> {
        (!self.is_full_buffer).then(|| self.files.values().map(|file| file.unsent_bits).sum())
    }

    pub fn undelivered_bits(&self) -> u64 {
        self.files.values().map(|file| file.undelivered_bits).sum()
    }

    /// The data for a transport block with so much room.
    pub fn take(&mut self, mut room: u64) -> Payload {
        if self.is_full_buffer {
            return Payload(vec![(0, room)]);
        }
        let piece = |(&number, file): (&u64, &mut File)| {
            let bits = file.unsent_bits.min(room);
            (file.unsent_bits, room) = (file.unsent_bits - bits, room - bits);
            (bits > 0).then_some((number, bits))
        };
        Payload(self.files.iter_mut().filter_map(piece).collect())
    }

    /// Puts back what HARQ has given up, ahead of all later files.
    pub fn restore(&mut self, payload: &Payload) {
        for (number, bits) in &payload.0 {
            if let Some(file) = self.files.get_mut(number) {
                file.unsent_bits += bits;
            }
        }
    }

    /// Notes that `payload` was decoded in `block`. Returns the blocks that each file took which it finishes.
    pub fn deliver(&mut self, block: u64, payload: &Payload) -> Vec<u64> {
        let finish = |(number, bits): &(u64, u64)| {
            let file = self.files.get_mut(number)?;
            file.undelivered_bits -= bits;
            if file.undelivered_bits > 0 {
                return None;
            }
            self.files.remove(number).map(|file| block + 1 - file.arrival_block)
        };
        payload.0.iter().filter_map(finish).collect()
    }
}

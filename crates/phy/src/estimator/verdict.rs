//! What a built-in estimator finds in one block, and what it remembers.

use super::{Estimate, Finding};
use crate::angle_delay;
use crate::observation::Observation;

/// What is carried from one block to the next for a user.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Memory {
    /// Nothing was heard.
    Silence,
    /// DSAMP's support.
    Beams {
        /// The beams, in ascending order.
        support: Vec<usize>,
        /// The noise power over the channel's energy per subcarrier.
        noise_to_signal: f64,
        /// The share of the channel's energy that lay outside the support, when that was last measured.
        missed_share: f64,
    },
    /// The angle-delay estimator's power map and last estimate.
    AngleDelay {
        /// The estimator's own state.
        state: Box<angle_delay::Memory>,
        /// The common slots with which to start the next block.
        slots: usize,
    },
}

impl Memory {
    /// The same knowledge, asking for no more slots than it takes to hear the user again.
    pub(crate) fn while_silent(&self) -> Self {
        let mut memory = self.clone();
        if let Self::AngleDelay { slots, .. } = &mut memory {
            *slots = angle_delay::LEAST_SLOTS;
        }
        memory
    }
}

/// An estimate, and what to do next.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// The best estimate from the slots so far.
    pub estimate: Estimate,
    /// Further common slots to ask for (Algorithm 1). Zero when there are enough.
    pub more_slots: usize,
    /// Tracking found that the memory does not describe this channel, so it should be acquired.
    pub lost: bool,
    /// What to track the next block with.
    pub memory: Memory,
    /// Where DSAMP takes up the search when more slots arrive.
    pub start: Vec<usize>,
}

impl Verdict {
    pub(super) fn silence(observation: &Observation) -> Self {
        Self::nothing(observation.subcarriers(), observation.pilots.array().antennas())
    }

    pub(crate) fn nothing(subcarriers: usize, antennas: usize) -> Self {
        let estimate = Estimate::zero(subcarriers, antennas);
        Self { estimate, more_slots: 0, lost: false, memory: Memory::Silence, start: Vec::new() }
    }

    pub(crate) fn finite(self) -> Self {
        let channel = &self.estimate.channel;
        if self.estimate.is_finite() { self } else { Self::nothing(channel.subcarriers(), channel.columns()) }
    }

    /// What the cell is told, and what the estimator keeps to itself.
    pub(crate) fn split(self) -> (Finding, Memory) {
        (Finding { estimate: self.estimate, more_slots: self.more_slots, lost: self.lost }, self.memory)
    }
}

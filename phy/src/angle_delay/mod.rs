//! Estimates channels that are sparse in angle and delay together, and tracks them over blocks.
//!
//! `docs/angle-delay.md` explains the method.

mod blur;
mod lattice;
mod map;
mod memory;
mod prior;
mod sensing;
mod shuffle;
mod turbo;
mod views;

pub use memory::Memory;
pub use views::{interpolate, power_map};

use self::lattice::Shape;
use self::memory::Tracker;
use self::turbo::Turbo;
use crate::{Array, Channel, Pilots, Samples};

const ACQUIRE_ROUNDS: f32 = 24.0;
const TRACK_ROUNDS: f32 = 7.0;

/// Plans and scratch for one array and number of pilot subcarriers. Keep one per thread.
#[derive(Clone, Debug)]
pub struct AngleDelay {
    turbo: Turbo,
    tracker: Tracker,
}

/// An estimate of one user's channel in one block.
#[derive(Clone, Debug)]
pub struct Fit {
    /// The channel on the pilot subcarriers.
    pub channel: Channel,
    /// The NMSE that the feedback suggests, as a ratio.
    pub predicted_nmse: f64,
    /// Whether the feedback no longer fits the memory, so that the user should be acquired again.
    pub changed: bool,
    /// What to track from in the next block.
    pub memory: Memory,
}

impl AngleDelay {
    /// Plans the transforms and allocates the scratch.
    pub fn new(array: Array, subcarriers: usize) -> Self {
        let shape = Shape::new(array, subcarriers);
        Self { turbo: Turbo::new(shape), tracker: Tracker::new(shape) }
    }

    /// Estimates a channel with no history. `noise_power` is that of one sample.
    ///
    /// # Panics
    /// If the pilots or the samples do not have the planned sizes, or differ in their slots.
    pub fn acquire(&mut self, pilots: Pilots, samples: &Samples, noise_power: f64) -> Fit {
        let blank = Memory::blank(self.turbo.shape);
        if !self.load(pilots, samples, noise_power) {
            return self.nothing(blank);
        }
        self.turbo.start(0..self.turbo.shape.bands(), 1.0);
        self.turbo.run(ACQUIRE_ROUNDS as usize, |_| true);
        self.finish(&blank)
    }

    /// Estimates a channel from the memory of the previous block and this block's feedback.
    ///
    /// # Panics
    /// As [`Self::acquire`].
    pub fn track(&mut self, memory: &Memory, pilots: Pilots, samples: &Samples, noise_power: f64) -> Fit {
        if !memory.is_usable(self.turbo.shape) {
            return self.acquire(pilots, samples, noise_power);
        }
        if !self.load(pilots, samples, noise_power) {
            return self.nothing(memory.clone());
        }
        self.tracker.recall(memory, &mut self.turbo);
        self.turbo.run(TRACK_ROUNDS as usize, |_| true);
        self.turbo.estimate.add_scaled(&self.tracker.channel, self.tracker.factor);
        self.finish(memory)
    }

    fn load(&mut self, pilots: Pilots, samples: &Samples, noise_power: f64) -> bool {
        let shape = self.turbo.shape;
        assert_eq!(
            (pilots.array().antennas(), pilots.subcarriers(), samples.subcarriers(), samples.columns()),
            (shape.array.antennas(), shape.subcarriers, shape.subcarriers, pilots.slots().len()),
            "the pilots' antennas and subcarriers, and the samples' subcarriers and slots"
        );
        self.turbo.sensing.load(pilots, samples, noise_power)
    }

    fn nothing(&self, memory: Memory) -> Fit {
        let shape = self.turbo.shape;
        let channel = Channel::zeros(shape.subcarriers, shape.array.antennas());
        Fit { channel, predicted_nmse: 1.0, changed: false, memory }
    }

    fn finish(&mut self, memory: &Memory) -> Fit {
        let turbo = &self.turbo;
        Fit {
            channel: turbo.estimate.scaled(turbo.sensing.unit as f32),
            predicted_nmse: f64::from(turbo.error / (1.0 - turbo.sensing.noise).max(turbo.error)),
            changed: false,
            memory: self.tracker.remember(memory, turbo),
        }
    }
}

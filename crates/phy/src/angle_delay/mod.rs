//! Estimates channels that are sparse in angle and delay together, and tracks them over blocks.
//!
//! `docs/angle-delay.md` explains the method.
//!
//! ```
//! use csiloop_phy::angle_delay::AngleDelay;
//! use csiloop_phy::random::phasor;
//! use csiloop_phy::{Array, Channel, PilotBook, PilotDesign};
//!
//! let array = Array::line(64)?;
//! let book = PilotBook::draw(PilotDesign::Orthogonal, 1, array, 32, 6);
//! let channel = Channel::from_fn(32, 64, |p, m| phasor(0.21 * m as f64 - 0.07 * p as f64));
//! let mut estimator = AngleDelay::new(array, 32);
//!
//! let pilots = book.window(0..4);
//! let first = estimator.acquire(pilots, &channel.receive(pilots.slots()), 0.0);
//! let pilots = book.window(4..6);
//! let second = estimator.track(&first.memory, pilots, &channel.receive(pilots.slots()), 0.0);
//! assert!(!second.changed && second.channel.nmse(&channel).unwrap() < 0.01);
//! # Ok::<(), csiloop_phy::ArrayError>(())
//! ```

mod accuracy;
mod angles;
mod antennas;
mod blur;
mod branch;
mod coherence;
mod coherent;
mod constants;
mod delays;
mod earliest;
mod estimator;
mod gaps;
mod interpolation;
pub(crate) mod lattice;
mod map;
mod orthogonal;
mod pace;
mod packed;
mod prior;
mod schedule;
mod search;
mod sensing;
pub(crate) mod shape;
mod shuffle;
#[doc(hidden)]
pub mod timing;
mod tracker;
mod turbo;
mod verdicts;
mod window;

#[doc(hidden)]
pub use constants::Constants;
pub use estimator::AngleDelayEstimator;
pub(crate) use gaps::Gaps;
pub use interpolation::{frequency_response, interpolate, interpolate_from, power_map};
pub use tracker::Memory;
pub(crate) use verdicts::LEAST_SLOTS;
pub(crate) use window::Windows;

use self::shape::Shape;
use self::turbo::Turbo;
use crate::{Array, Channel, Pilots, Samples};

/// Plans and scratch for one array and number of pilot subcarriers. Keep one per thread.
///
/// It holds nothing of a user: a result depends on the call's arguments alone.
#[derive(Clone, Debug)]
pub struct AngleDelay {
    constants: Constants,
    turbo: Turbo,
}

/// An estimate of one user's channel in one block.
#[derive(Clone, Debug)]
pub struct Fit {
    /// The channel on the pilot subcarriers.
    pub channel: Channel,
    /// The NMSE that the feedback suggests, as a ratio of at most 1.
    pub predicted_nmse: f64,
    /// Whether the feedback no longer fits the memory. The estimate is then made without the memory,
    /// and the user should be acquired again with more slots.
    pub changed: bool,
    /// What to track from in the next block.
    pub memory: Memory,
}

impl AngleDelay {
    /// Plans the transforms and allocates the scratch.
    pub fn new(array: Array, subcarriers: usize) -> Self {
        Self::with_constants(array, subcarriers, Constants::FITTED)
    }

    /// For the tool that fits the constants. Not a stable interface.
    #[doc(hidden)]
    pub fn with_constants(array: Array, subcarriers: usize, constants: Constants) -> Self {
        Self { constants, turbo: Turbo::new(Shape::new(array, subcarriers), constants) }
    }

    /// Estimates a channel with no history. `noise_power` is that of one sample.
    ///
    /// Pilots or samples that are all zero or not finite give a channel of zero and a predicted NMSE of 1.
    ///
    /// # Panics
    /// If the pilots or the samples do not have the planned sizes, or differ in their slots.
    pub fn acquire(&mut self, pilots: Pilots, samples: &Samples, noise_power: f64) -> Fit {
        self.acquire_antennas(pilots, &[(samples, noise_power)]).remove(0)
    }

    /// Estimates a channel from the memory of the previous block and this block's feedback.
    ///
    /// The pilots should differ from those of the last few blocks: errors that they could not see
    /// then stay unseen now, and are missing from the predicted NMSE.
    ///
    /// # Panics
    /// As [`Self::acquire`].
    pub fn track(&mut self, memory: &Memory, pilots: Pilots, samples: &Samples, noise_power: f64) -> Fit {
        self.track_counted(memory, pilots, samples, noise_power).0
    }

    /// Also returns the work done, in transforms of one band. For the tool that fits the
    /// constants. Not a stable interface.
    #[doc(hidden)]
    pub fn track_counted(
        &mut self,
        memory: &Memory,
        pilots: Pilots,
        samples: &Samples,
        noise_power: f64,
    ) -> (Fit, usize) {
        let (mut fits, work) = self.track_antennas(&[Some(memory)], pilots, &[(samples, noise_power)]);
        (fits.remove(0), work)
    }
}

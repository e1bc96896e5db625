//! Channel models: the paper's sparse channel, a one-ring model, and 3GPP's CDL-A to CDL-E, UMa and UMi.
//!
//! A path with gain `a`, delay `τ` and direction cosine `u` along an axis of the array adds
//! `a·exp(-j2πfτ)·exp(+jπnu)` at frequency `f` and element `n`, where elements are half a wavelength
//! apart. No channel includes its path loss. For UMa and UMi, a [`NetworkUser`] has that, with noise and neighbours.
//!
//! ```
//! use csiloop_propagation::{Parameters, Radio, build};
//!
//! let user = build("CDL-C".parse()?, &Parameters::default(), &Radio::paper(), 1, 0)?;
//! let channel = user.channel(1_000_000_000);
//! assert_eq!((channel.subcarriers(), channel.columns()), (64, 128));
//! # Ok::<(), csiloop_propagation::ModelError>(())
//! ```

mod cdl;
mod deployment;
mod elements;
mod error;
mod lanes;
mod model;
mod network;
mod one_ring;
mod paths;
mod rays;
mod settings;
mod sparse;
mod ue;

use csiloop_phy::{BeamChannel, Channel};

pub use deployment::{Buildings, Network};
pub use elements::Elements;
pub use error::ModelError;
pub use model::{Model, build, build_antennas};
pub use network::{Interference, Neighbours, NetworkUser, Profile, Spreads};
pub use settings::{Parameters, Radio};

/// The channel to one antenna of one user, for all time.
pub trait UserChannel: Send + Sync {
    /// The channel in one block. It depends on nothing but `block`, so any order will do.
    fn channel(&self, block: u64) -> Channel;

    /// The channel a share of a block's duration after that. A model of block fading has the same one.
    fn channel_after(&self, block: u64, _share: f64) -> Channel {
        self.channel(block)
    }

    /// [`Self::channel_after`] of all the UE's antennas, where it is faster to make them together.
    #[doc(hidden)]
    fn all_antennas(&self, _block: u64, _share: f64) -> Option<Vec<Channel>> {
        None
    }

    /// The expected `Σₘ|h[p,m]|²` of one subcarrier.
    fn mean_energy(&self) -> f64;

    /// The beams that carry the channel, sorted, if the model is exactly sparse.
    fn support(&self, _block: u64) -> Option<Vec<usize>> {
        None
    }

    /// The channel's gains on those beams, one column each.
    fn beam_gains(&self, _block: u64) -> Option<BeamChannel> {
        None
    }
}

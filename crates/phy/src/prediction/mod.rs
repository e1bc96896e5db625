//! Predicts a user's channel at a later time from its series of estimates, whatever made them.
//!
//! `docs/prediction.md` explains the method.
//!
//! ```
//! use csiloop_phy::random::phasor;
//! use csiloop_phy::{Array, Channel, prediction};
//!
//! // One path with a Doppler shift of 50 Hz, estimated every 5 ms.
//! let at = |seconds: f64| {
//!     Channel::from_fn(32, 16, |p, m| phasor(0.21 * m as f64 - 0.07 * p as f64 + 50.0 * seconds))
//! };
//! let mut predictor = prediction::auto(Array::line(16)?);
//! for block in 0..10 {
//!     let seconds = 0.005 * f64::from(block);
//!     predictor.observe(seconds, &at(seconds), 1e-3);
//! }
//! let ahead = predictor.predict(0.052).unwrap();
//! assert!(ahead.channel.nmse(&at(0.052)).unwrap() < 0.01);
//! # Ok::<(), csiloop_phy::ArrayError>(())
//! ```

mod auto;
mod burg;
mod frame;
mod horizon;
mod record;
mod series;
mod survey;
mod taper;
mod track;
mod tracks;

use crate::{Array, Channel};

/// Follows one user's estimates, and says what its channel will be.
pub trait Predictor: Send + Sync {
    /// Takes the estimate of the channel at the time `seconds`, and its predicted NMSE as a ratio.
    ///
    /// Times rise from call to call. Blocks may be left out.
    fn observe(&mut self, seconds: f64, channel: &Channel, predicted_nmse: f64);

    /// The channel at the time `seconds`, or `None` before the first estimate.
    ///
    /// Up to the time of the last estimate, it is that estimate.
    fn predict(&self, seconds: f64) -> Option<Prediction>;

    /// Tells whose block the next calls are for, so that a message can name both.
    fn begin_block(&mut self, _user: u32, _block: u64) {}
}

/// What a [`Predictor`] expects.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// The channel, on the subcarriers of the estimates.
    pub channel: Channel,
    /// The expected energy of its error over that of the true channel. A phase, delay or gain that is
    /// common to the whole channel and jumps from block to block does not count.
    pub predicted_nmse: f64,
}

impl Prediction {
    /// A channel and its expected NMSE, as a ratio.
    pub fn new(channel: Channel, predicted_nmse: f64) -> Self {
        Self { channel, predicted_nmse }
    }
}

/// The predictor `none`: the last estimate and its predicted NMSE, however old they are.
pub fn none() -> Box<dyn Predictor> {
    Box::new(Hold(None))
}

/// The predictor `auto`: an autoregressive model for each bin of angle and delay, learned from the
/// estimates. Where it cannot predict, its channel shrinks and its predicted NMSE nears 1.
///
/// Its [`Predictor::observe`] panics if a channel does not have the antennas of `array`.
pub fn auto(array: Array) -> Box<dyn Predictor> {
    Box::new(auto::Auto::new(array))
}

struct Hold(Option<Prediction>);

impl Predictor for Hold {
    fn observe(&mut self, _seconds: f64, channel: &Channel, predicted_nmse: f64) {
        self.0 = Some(Prediction::new(channel.clone(), predicted_nmse));
    }

    fn predict(&self, _seconds: f64) -> Option<Prediction> {
        self.0.clone()
    }
}

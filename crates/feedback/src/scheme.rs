//! The two ends of a feedback scheme.

use csiloop_phy::{Channel, Noise, Samples};

use crate::{FeedbackError, Report, Sounding};

/// A way to bring CSI from the UEs to the base station.
pub trait FeedbackScheme: Send + Sync {
    /// The fixed pilots that it needs. With `None`, the base station's estimator asks for pilots as it goes,
    /// which suits decoders that give [`Content::Samples`].
    fn sounding(&self) -> Option<&Sounding>;

    /// The UE's end, for one user that has just attached.
    fn encoder(&self) -> Box<dyn Encoder>;

    /// The base station's end, for one user. A user that has missed a deadline gets a new one, while
    /// its encoder lives on.
    fn decoder(&self) -> Box<dyn Decoder>;
}

/// One burst of pilots to one user, as both ends know it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Burst<'a> {
    /// The block.
    pub block: u64,
    /// The subcarriers that carry pilots.
    pub subcarriers: usize,
    /// The slots.
    pub slots: usize,
    /// What [`Decoder::control`] gave before the burst was sent.
    pub control: &'a [u8],
    /// The user's number, for messages. 0 outside a cell.
    pub user: u32,
}

impl<'a> Burst<'a> {
    /// The most bytes of control that go with a burst.
    pub const CONTROL_BYTES: usize = 16;

    /// A burst.
    pub fn new(block: u64, subcarriers: usize, slots: usize, control: &'a [u8]) -> Self {
        Self { block, subcarriers, slots, control, user: 0 }
    }
}

/// One UE's end of a scheme, with all that it remembers.
pub trait Encoder: Send {
    /// Reports on what each of the UE's antennas heard, in the burst's shape and with any finite values.
    /// All have the same noise.
    fn encode(&mut self, burst: &Burst, samples: &[Samples], noise: Noise) -> Report;
}

/// The base station's end for one user, with all that it remembers.
pub trait Decoder: Send + Sync {
    /// Tells how busy the cell is, before each [`Self::control`].
    fn set_load(&mut self, _load: Load) {}

    /// What to tell the UE with the next pilots, such as an acknowledgement: at most
    /// [`Burst::CONTROL_BYTES`].
    fn control(&self) -> Vec<u8> {
        Vec::new()
    }

    /// Reads a report, which may hold any bytes. An error ends the UE's attachment, and is told to it.
    fn decode(&mut self, burst: &Burst, report: &Report) -> Result<Decoded, FeedbackError>;

    /// Takes the place of [`Self::decode`] for a report that the uplink has lost.
    fn lose(&mut self, _burst: &Burst) {}
}

/// How busy a cell is. It decides what a user's second layer is worth.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Load {
    /// The users that compete for the cell's data slots, under any scheme.
    pub users: usize,
    /// The most users that are served at once.
    pub streams: usize,
}

impl Load {
    /// So many users, of which at most `streams` are served at once.
    pub fn new(users: usize, streams: usize) -> Self {
        Self { users, streams }
    }
}

/// What a report told.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decoded {
    /// Samples, or a channel.
    pub content: Content,
    /// The report's bits without scales, noise levels, CQI and sequence marks.
    pub payload_bits: u64,
}

impl Decoded {
    /// What a report told.
    pub fn new(content: Content, payload_bits: u64) -> Self {
        Self { content, payload_bits }
    }
}

/// What a decoder hands on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Content {
    /// For the base station's estimator.
    Samples(Returned),
    /// For the predictor and the precoder.
    Csi(Csi),
}

/// The samples that a UE heard, as they reached the base station.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Returned {
    /// For each of the UE's antennas, in the burst's shape.
    pub samples: Vec<Samples>,
    /// The noise that the UE measured.
    pub noise: Noise,
    /// The power of the error that the report added to a sample.
    pub added_noise: f64,
}

impl Returned {
    /// Samples, with the noise that they had and the noise that they gained.
    pub fn new(samples: Vec<Samples>, noise: Noise, added_noise: f64) -> Self {
        Self { samples, noise, added_noise }
    }
}

/// A user's channel, as far as the reports tell it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Csi {
    /// What each of the UE's antennas hears or, if `is_combined`, each of one or more orthonormal
    /// combinations of them, the strongest first.
    ///
    /// On all pilot subcarriers, in the channel's convention: a slot `S` gives `Σₘ S[p,m]·h[p,m]`.
    /// All zeros while nothing is known.
    pub channels: Vec<Channel>,
    /// Whether a UE with several antennas has combined them, with weights that it keeps to itself.
    pub is_combined: bool,
    /// Their expected error, relative to their energy. For directions, 1 - SGCS.
    pub predicted_nmse: f64,
    /// The UE's noise power, in the units of `channels`.
    pub noise_power: f64,
    /// Set if `channels` tell only directions, one for each layer: each run of this many subcarriers may be off by a
    /// complex factor of its own, which changes from report to report.
    pub subband: Option<usize>,
}

impl Csi {
    /// Each antenna's channel, in its own units and with its own phases.
    pub fn new(channels: Vec<Channel>, predicted_nmse: f64, noise_power: f64) -> Self {
        Self { channels, is_combined: false, predicted_nmse, noise_power, subband: None }
    }
}

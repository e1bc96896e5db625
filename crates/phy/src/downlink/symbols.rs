//! A block's data slots, for UEs with any number of antennas.
//!
//! A UE with one antenna needs only its own gain, so all streams share one reference slot. With more, it
//! combines them against the other streams, and each stream has a reference slot of its own.

use super::{Candidate, ErrorCount, LayeredPayload, Modulation, Payload, Precoder};
use crate::grid::{Channel, Samples};
use crate::random::Stream;

/// What one user is sent.
#[derive(Clone, Debug, PartialEq)]
pub enum Symbols {
    /// With the subcarriers at which a new run starts, if each run has an unknown factor of its own.
    SharedReference(Payload, Vec<usize>),
    /// For a UE with several antennas.
    OwnReferences(LayeredPayload),
}

/// The data slots of one block, as they are filled.
pub struct DataSlots<'a> {
    precoder: &'a Precoder,
    layers: &'a [Candidate],
    modulation: Modulation,
    slots: usize,
    has_own_references: bool,
    /// By stream.
    points: Vec<Samples>,
}

impl<'a> DataSlots<'a> {
    /// `slots` slots after the references, through the beams that `precoder` has formed for `layers`.
    pub fn new(
        precoder: &'a Precoder,
        layers: &'a [Candidate],
        modulation: Modulation,
        slots: usize,
        ue_antennas: usize,
    ) -> Self {
        let points = vec![Samples::zeros(0, 0); layers.len()];
        Self { precoder, layers, modulation, slots, has_own_references: ue_antennas > 1, points }
    }

    /// Draws the symbols of the user that has these streams.
    pub fn draw(&mut self, random: &mut Stream, streams: Vec<usize>, run_starts: Vec<usize>) -> Symbols {
        let (modulation, slots, first) = (self.modulation, self.slots, &self.layers[streams[0]].channel);
        if !self.has_own_references {
            let payload =
                Payload::draw(random, modulation, self.precoder.gain_profile(streams[0], first), 1 + slots);
            self.points[streams[0]] = payload.points();
            return Symbols::SharedReference(payload, run_starts);
        }
        let count = streams.len() * first.subcarriers() * slots;
        let symbols = (0..count).map(|_| random.below(1 << modulation.bits()) as u8).collect();
        let payload = LayeredPayload { modulation, references: self.layers.len(), streams, slots, symbols };
        for (layer, &stream) in payload.streams.iter().enumerate() {
            self.points[stream] = payload.points(layer);
        }
        Symbols::OwnReferences(payload)
    }

    /// What the array sends in each slot, once every user's symbols are drawn.
    pub fn transmit(self) -> Vec<Channel> {
        let references = self.has_own_references.then(|| self.precoder.references());
        references.into_iter().flatten().chain(self.precoder.transmit(&self.points)).collect()
    }
}

impl Symbols {
    /// The subcarriers and the slots of what its UE receives, reference slots included.
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::SharedReference(payload, _) => (payload.gain_profile.len(), payload.slots()),
            Self::OwnReferences(payload) => (payload.subcarriers(), payload.references + payload.slots),
        }
    }

    /// The data bits.
    pub fn bits(&self) -> u64 {
        let (symbols, modulation) = match self {
            Self::SharedReference(payload, _) => {
                (payload.symbols.len() - payload.gain_profile.len(), payload.modulation)
            }
            Self::OwnReferences(payload) => (payload.symbols.len(), payload.modulation),
        };
        symbols as u64 * u64::from(modulation.bits())
    }

    /// Equalises what each of the UE's antennas received, and compares it with what was sent.
    pub fn count_errors(&self, antennas: &[Samples], noise_power: f64) -> ErrorCount {
        let ((subcarriers, slots), mut total) = (self.shape(), ErrorCount::default());
        let (payload, starts) = match self {
            Self::SharedReference(payload, starts) => (payload, starts),
            Self::OwnReferences(payload) => return payload.count_errors(antennas, noise_power),
        };
        for &[first, end] in [&[0], &starts[..], &[subcarriers]].concat().array_windows() {
            let run = Payload {
                symbols: payload.symbols[first * slots..end * slots].to_vec(),
                gain_profile: payload.gain_profile[first..end].to_vec(),
                ..*payload
            };
            let count = run.count_errors(&antennas[0].select_subcarriers(&Vec::from_iter(first..end)));
            total.bits += count.bits;
            total.errors += count.errors;
            total.error_power += count.error_power * ((end - first) as f64 / subcarriers as f64);
        }
        total
    }
}

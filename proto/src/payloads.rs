//! Between messages and what a user is sent in the data slots.

use csiloop_phy::downlink::{LayeredPayload, Modulation, Payload, Symbols};

use crate::{Malformed, limits, require, v1};

impl v1::Payload {
    /// What a UE with this many antennas was sent.
    #[doc(hidden)]
    pub fn symbols_for(mut self, ue_antennas: usize) -> Result<Symbols, Malformed> {
        if ue_antennas > 1 {
            return self.try_into().map(Symbols::OwnReferences);
        }
        let starts =
            Vec::from_iter(std::mem::take(&mut self.subband_starts).into_iter().map(|start| start as usize));
        let payload = Payload::try_from(self)?;
        let subcarriers = payload.gain_profile.len();
        require!(
            [&[0], &starts[..], &[subcarriers]].concat().is_sorted_by(|a, b| a < b),
            "subband_starts must ascend, and lie between 0 and {subcarriers}"
        );
        Ok(Symbols::SharedReference(payload, starts))
    }

    fn modulation(&self) -> Result<Modulation, Malformed> {
        Modulation::with_bits(self.bits_per_symbol)
            .ok_or_else(|| Malformed(format!("{} bits per symbol: use 2, 4 or 6", self.bits_per_symbol)))
    }
}

impl From<Symbols> for v1::Payload {
    fn from(symbols: Symbols) -> Self {
        match symbols {
            Symbols::SharedReference(payload, starts) => Self {
                subband_starts: starts.into_iter().map(|start| start as u32).collect(),
                ..payload.into()
            },
            Symbols::OwnReferences(payload) => payload.into(),
        }
    }
}

impl From<Payload> for v1::Payload {
    fn from(payload: Payload) -> Self {
        Self {
            bits_per_symbol: payload.modulation.bits(),
            symbols: payload.symbols.into(),
            gain_profile: payload.gain_profile,
            ..Default::default()
        }
    }
}

impl TryFrom<v1::Payload> for Payload {
    type Error = Malformed;

    fn try_from(message: v1::Payload) -> Result<Self, Malformed> {
        let modulation = message.modulation()?;
        let (symbols, subcarriers) = (message.symbols.len(), message.gain_profile.len());
        require!(
            symbols > 0 && symbols.is_multiple_of(subcarriers),
            "{symbols} symbols do not fill whole slots of {subcarriers} subcarriers"
        );
        Ok(Self { modulation, symbols: message.symbols.into(), gain_profile: message.gain_profile })
    }
}

impl From<LayeredPayload> for v1::Payload {
    fn from(payload: LayeredPayload) -> Self {
        let layers = v1::Layers {
            references: payload.references as u32,
            streams: payload.streams.into_iter().map(|stream| stream as u32).collect(),
            slots: payload.slots as u32,
        };
        Self {
            bits_per_symbol: payload.modulation.bits(),
            symbols: payload.symbols.into(),
            layers: Some(layers),
            ..Default::default()
        }
    }
}

impl TryFrom<v1::Payload> for LayeredPayload {
    type Error = Malformed;

    fn try_from(message: v1::Payload) -> Result<Self, Malformed> {
        let (modulation, layers) = (message.modulation()?, message.layers.unwrap_or_default());
        let (references, slots) = (layers.references as usize, layers.slots as usize);
        let streams: Vec<usize> = layers.streams.into_iter().map(|stream| stream as usize).collect();
        require!(
            references.max(slots) <= limits::SLOTS && streams.iter().all(|&stream| stream < references),
            "the layers' streams must lie below their {references} references, in at most {} slots",
            limits::SLOTS
        );
        let (symbols, layers) = (message.symbols.len(), streams.len());
        require!(
            symbols > 0 && symbols.is_multiple_of(layers * slots),
            "{symbols} symbols do not fill whole subcarriers of {layers} layers and {slots} slots"
        );
        Ok(Self { modulation, references, streams, slots, symbols: message.symbols.into() })
    }
}

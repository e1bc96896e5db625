//! A UE's answer to each reception. It estimates no channel.

use csiloop_phy::Quantiser;
use csiloop_phy::downlink::Payload;
use csiloop_proto::Malformed;
use csiloop_proto::samples::{self, SAMPLE_BYTES};
use csiloop_proto::v1::{self, feedback, reception, uplink_message};

/// One attached UE.
#[derive(Clone, Debug)]
pub struct Receiver {
    quantiser: Option<Quantiser>,
}

impl Receiver {
    /// Follows what the base station asked for at attachment.
    pub fn new(attachment: &v1::Attachment) -> Result<Self, Malformed> {
        Ok(Self { quantiser: attachment.quantiser()? })
    }

    /// `None` for a kind of reception that a later release added.
    pub fn answer(&self, reception: v1::Reception) -> Result<Option<v1::UplinkMessage>, Malformed> {
        let answer = |kind| match kind {
            reception::Kind::Probe(probe) => Ok(uplink_message::Kind::Probe(probe)),
            reception::Kind::Pilots(pilots) => self.feed_back(pilots).map(uplink_message::Kind::Feedback),
            reception::Kind::Data(data) => count_errors(data).map(uplink_message::Kind::DataReport),
        };
        reception.kind.map(|kind| answer(kind).map(Into::into)).transpose()
    }

    fn feed_back(&self, pilots: v1::PilotReception) -> Result<v1::Feedback, Malformed> {
        let unpack = |what, bytes: &[u8]| samples::unpack(what, bytes, bytes.len() / SAMPLE_BYTES);
        let silence = unpack("the silent samples", &pilots.silent_samples)?;
        let noise_energy: f64 =
            silence.iter().map(|x| f64::from(x.re).powi(2) + f64::from(x.im).powi(2)).sum();
        let form = match &self.quantiser {
            None => feedback::Form::Samples(pilots.samples),
            Some(quantiser) => {
                let packed = quantiser.encode(&unpack("the pilot samples", &pilots.samples)?);
                feedback::Form::Quantised(v1::QuantisedSamples {
                    codes: packed.codes.into(),
                    scale: packed.scale,
                    error_power: packed.error_power,
                })
            }
        };
        Ok(v1::Feedback {
            block: pilots.block,
            first_slot: pilots.first_slot,
            form: Some(form),
            noise_power: noise_energy / silence.len().max(1) as f64,
            noise_samples: silence.len() as u32,
        })
    }
}

fn count_errors(data: v1::DataReception) -> Result<v1::DataReport, Malformed> {
    let payload = Payload::try_from(data.payload.unwrap_or_default())?;
    let received =
        samples::unpack_grid("the data samples", &data.samples, payload.gain_profile.len(), payload.slots())?;
    let count = payload.count_errors(&received);
    Ok(v1::DataReport {
        block: data.block,
        bits: count.bits,
        bit_errors: count.errors,
        error_power: count.error_power,
    })
}

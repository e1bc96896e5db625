//! A UE's answer to each reception.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};

use csiloop_csi::LocalParts;
use csiloop_feedback::{Burst, Encoder, FeedbackScheme, RawSamples};
use csiloop_mac::HarqReceiver;
use csiloop_phy::downlink::{ErrorCount, whiten_by_silence};
use csiloop_phy::{Noise, Samples};
use csiloop_proto::samples::{self, SAMPLE_BYTES};
use csiloop_proto::v1::{self, reception, uplink_message};
use csiloop_proto::{Malformed, limits, require};

/// One attached UE. Its clones are the same UE, and share what its encoder remembers.
#[derive(Clone)]
pub struct Receiver {
    end: Arc<Mutex<End>>,
    harq: Arc<Mutex<HarqReceiver>>,
    antennas: usize,
    user: u32,
}

/// The UE's end of its scheme.
struct End {
    /// What asked for it, without user number and ticket.
    attachment: v1::Attachment,
    scheme: Arc<dyn FeedbackScheme>,
    encoder: Box<dyn Encoder>,
    /// Whether the scheme exists only on the threads that have this one's parts.
    is_local: bool,
    /// As it was last measured.
    noise_power: f64,
}

impl End {
    fn new(attachment: &v1::Attachment, antennas: usize) -> Result<Self, Malformed> {
        let of_terms = attachment.terms.as_ref().map_or(attachment.ue_antennas, |terms| terms.ue_antennas);
        require!(
            of_terms.max(1) as usize == antennas,
            "the attachment gives the UE {antennas} antennas, and its scheme another number"
        );
        let scheme = match &attachment.terms {
            Some(terms) => csiloop_csi::parts::scheme(&terms.scheme, &terms.checked()?)
                .map_err(|error| Malformed(error.0))?,
            None => Arc::new(RawSamples::new(attachment.quantiser()?, antennas)),
        };
        Ok(Self {
            attachment: v1::Attachment { user: 0, ticket: 0, ..attachment.clone() },
            is_local: attachment.terms.as_ref().is_some_and(|terms| LocalParts::has_scheme(&terms.scheme)),
            encoder: scheme.encoder(),
            scheme,
            noise_power: 0.0,
        })
    }
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").finish_non_exhaustive()
    }
}

impl Receiver {
    /// Follows what the base station asked for at attachment.
    pub fn new(attachment: &v1::Attachment) -> Result<Self, Malformed> {
        let antennas = attachment.ue_antennas.max(1) as usize;
        limits::check_ue_antennas(antennas, 1, 1)?;
        Ok(Self {
            end: Arc::new(Mutex::new(End::new(attachment, antennas)?)),
            harq: Arc::default(),
            antennas,
            user: attachment.user,
        })
    }

    fn end(&self) -> MutexGuard<'_, End> {
        self.end.lock().expect("no encoder panics")
    }

    /// Takes up the scheme that a reception brings, if any. [`Self::answer`] does that too, but a caller with
    /// parts of its own does it first, on the thread that has them.
    #[doc(hidden)]
    pub fn reconfigure(&self, reception: &v1::Reception) -> Result<(), Malformed> {
        if let Some(reception::Kind::Pilots(v1::PilotReception { reconfiguration: Some(new), .. })) =
            &reception.kind
            && let new = v1::Attachment::from_reconfiguration(new)?
            && new != self.end().attachment
        {
            *self.end() = End::new(&new, self.antennas)?;
        }
        Ok(())
    }

    /// `None` for a kind of reception that a later release added.
    pub fn answer(&self, reception: v1::Reception) -> Result<Option<v1::UplinkMessage>, Malformed> {
        self.answer_measured(v1::AddressedReception::new(0, reception)?)
    }

    /// Whether an answer to pilots takes an estimate, and so is worth another thread.
    #[doc(hidden)]
    pub fn estimates(&self) -> bool {
        self.end().scheme.sounding().is_some()
    }

    /// Whether its encoder wants to be called on the thread that has its scheme.
    #[doc(hidden)]
    pub fn is_local(&self) -> bool {
        self.end().is_local
    }

    /// The same as [`Self::answer`], once the noise has been measured.
    pub(crate) fn answer_measured(
        &self,
        heard: v1::AddressedReception,
    ) -> Result<Option<v1::UplinkMessage>, Malformed> {
        limits::check_power("the noise power", heard.noise_power)?;
        let noise = match heard.noise_samples {
            0 => Noise::known(heard.noise_power),
            samples => Noise::measured(heard.noise_power, samples as usize),
        };
        heard.reception.iter().try_for_each(|reception| self.reconfigure(reception))?;
        let answer = |kind| match kind {
            reception::Kind::Probe(probe) => Ok(uplink_message::Kind::Probe(probe)),
            reception::Kind::Pilots(pilots) => {
                self.feed_back(&pilots, noise).map(uplink_message::Kind::Feedback)
            }
            reception::Kind::Data(ref data @ v1::DataReception { grant: Some(ref grant), .. }) => {
                self.acknowledge(grant, data).map(uplink_message::Kind::DataReport)
            }
            reception::Kind::Data(data) => self.count_errors(data).map(uplink_message::Kind::DataReport),
        };
        heard
            .reception
            .and_then(|reception| reception.kind)
            .map(|kind| answer(kind).map(Into::into))
            .transpose()
    }

    fn feed_back(&self, pilots: &v1::PilotReception, noise: Noise) -> Result<v1::Feedback, Malformed> {
        let slots = pilots.slots.max(1) as usize;
        let subcarriers = (pilots.samples.len() / SAMPLE_BYTES / slots / self.antennas).max(1);
        let samples = self.unpack("the pilot samples", &pilots.samples, subcarriers, slots)?;
        let mut end = self.end();
        let dictated =
            end.scheme.sounding().map(|fixed| (fixed.pilots(0).subcarriers(), fixed.window(0).len()));
        require!(
            dictated.is_none_or(|shape| shape == (subcarriers, slots)),
            "pilots of {subcarriers} subcarriers and {slots} slots are not those of the attachment's scheme"
        );
        let mut burst = Burst::new(pilots.block, subcarriers, slots, &pilots.control);
        burst.user = self.user;
        end.noise_power = noise.power;
        Ok(v1::Feedback::carrying(
            pilots.block,
            pilots.first_slot,
            end.encoder.encode(&burst, &samples, noise),
        ))
    }

    /// A grid for each antenna.
    fn unpack(
        &self,
        what: &str,
        bytes: &[u8],
        subcarriers: usize,
        slots: usize,
    ) -> Result<Vec<Samples>, Malformed> {
        let values = samples::unpack(what, bytes, self.antennas * subcarriers * slots)?;
        Ok(values
            .chunks(subcarriers * slots)
            .map(|own| Samples::from_row_major(subcarriers, slots, own))
            .collect())
    }

    fn acknowledge(&self, grant: &v1::Grant, data: &v1::DataReception) -> Result<v1::DataReport, Malformed> {
        let grant = grant.checked(self.user)?;
        let layers = data.sinrs.chunks(data.sinrs.len().div_ceil(grant.layers.max(1)).max(1));
        let sinrs = Vec::from_iter(layers.map(|layer| Vec::from_iter(layer.iter().copied().map(f64::from))));
        let is_ack = self.harq.lock().expect("no holder panics").receive(&grant, &sinrs, data.draw);
        Ok(v1::DataReport {
            block: data.block,
            ack: Some(is_ack.map_err(|error| Malformed(error.0))?),
            ..Default::default()
        })
    }

    fn count_errors(&self, data: v1::DataReception) -> Result<v1::DataReport, Malformed> {
        let symbols = data.payload.unwrap_or_default().symbols_for(self.antennas)?;
        let (subcarriers, slots) = symbols.shape();
        let mut received = self.unpack("the data samples", &data.samples, subcarriers, slots)?;
        let noise_power = match data.silent_samples.len().div_ceil(self.antennas * subcarriers * SAMPLE_BYTES)
        {
            0 => self.end().noise_power,
            silent_slots => {
                let silence =
                    self.unpack("the silent samples", &data.silent_samples, subcarriers, silent_slots)?;
                whiten_by_silence(&mut received, &silence);
                1.0
            }
        };
        let ErrorCount { bits, errors, error_power } = symbols.count_errors(&received, noise_power);
        Ok(v1::DataReport { block: data.block, bits, bit_errors: errors, error_power, ack: None })
    }
}

//! Plug-ins with `encode` and `decode`. The UE estimates its channel, and only the encoder's bits are sent.

use std::sync::Arc;

use csiloop_csi::Estimation;
use csiloop_feedback::{
    Burst, Content, Csi, Decoded, Decoder, Encoder, FeedbackError, FeedbackScheme, Report, SideValues,
    Sounding, Terms, Tracker, tracking_sounding,
};
use csiloop_phy::{Channel, Goal, Noise, PilotDesign, Samples};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::estimator::Estimator;
use super::{Instance, PlugIn, Setting, finite};
use crate::arrays::{self, Returned};

/// Without link adaptation a report has no CQI, and the precoder is regularised for this SNR: 20 dB.
const ASSUMED_SNR: f64 = 100.0;
/// With it, a CQI follows the encoder's bits. It is that of the UE's estimate, for the power of one port.
const CQI_BITS: u64 = 4;

/// The place of one of a report's bits: its byte, and its mask there.
fn place(bit: u64) -> (usize, u8) {
    ((bit / 8) as usize, 0x80 >> (bit % 8))
}

fn append_cqi(report: &mut Report, cqi: usize) {
    report.bytes.resize((report.bits + CQI_BITS).div_ceil(8) as usize, 0);
    for digit in (0..CQI_BITS).rev() {
        let (byte, mask) = place(report.bits);
        report.bytes[byte] |= mask * (cqi >> digit & 1) as u8;
        report.bits += 1;
    }
}

/// Undoes [`append_cqi`].
fn take_cqi(report: &mut Report) -> Result<usize, FeedbackError> {
    let end = report.bits;
    report.bits = end
        .checked_sub(CQI_BITS)
        .ok_or_else(|| FeedbackError("the report has no CQI at its end".to_owned()))?;
    let digit = |cqi, (byte, mask): (usize, u8)| cqi << 1 | usize::from(report.bytes[byte] & mask != 0);
    let cqi = (report.bits..end).map(place).fold(0, digit);
    report.bytes.truncate(report.bits.div_ceil(8) as usize);
    Ok(cqi)
}

/// What all users share.
pub struct Coder {
    sounding: Sounding,
    setting: Setting,
    has_cqi: bool,
    /// Each is missing at the other end of a network, where it is never asked for.
    encoder: Option<Arc<PlugIn>>,
    decoder: Option<Arc<PlugIn>>,
    /// The UE's, in place of the angle-delay estimator.
    estimation: Option<Estimation>,
}

impl Coder {
    pub fn scheme(
        terms: &Terms,
        encoder: Option<Arc<PlugIn>>,
        decoder: Option<Arc<PlugIn>>,
        estimator: Option<Arc<PlugIn>>,
    ) -> Result<Box<dyn FeedbackScheme>, FeedbackError> {
        if let Some(plug_in) = estimator.as_ref().filter(|plug_in| plug_in.design != PilotDesign::Orthogonal)
        {
            let name = &plug_in.name;
            return Err(FeedbackError(format!(
                "an encoder's UE gets orthogonal pilots, but {name} asks for others"
            )));
        }
        let sounding = tracking_sounding(terms)?;
        let slots = Some(sounding.window(0).len());
        let estimation = estimator.map(|plug_in| {
            Estimation::new(&plug_in.name.clone(), Estimator::new(plug_in, Goal::default(), slots))
        });
        let has_cqi = terms.has_link_adaptation;
        let setting = Setting {
            report_bits: terms
                .parameter("report_bits")?
                .map(|all: u64| all - if has_cqi { CQI_BITS } else { 0 }),
            ue_antennas: terms.ue_antennas,
            parameters: terms.parameters.clone(),
            ..Setting::new(terms.array, terms.subcarriers)
        };
        Ok(Box::new(Scheme(Arc::new(Self { sounding, setting, has_cqi, encoder, decoder, estimation }))))
    }
}

struct Scheme(Arc<Coder>);

impl FeedbackScheme for Scheme {
    fn sounding(&self) -> Option<&Sounding> {
        Some(&self.0.sounding)
    }

    fn encoder(&self) -> Box<dyn Encoder> {
        let tracker = self.0.estimation.clone().map(Tracker::new).unwrap_or_default();
        Box::new(UeEnd { coder: self.0.clone(), instance: Instance::default(), tracker })
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(BaseStationEnd {
            coder: self.0.clone(),
            instance: Instance::default(),
            has_last_report: None,
        })
    }
}

struct UeEnd {
    coder: Arc<Coder>,
    instance: Instance,
    tracker: Tracker,
}

impl Encoder for UeEnd {
    fn encode(&mut self, burst: &Burst, samples: &[Samples], noise: Noise) -> Report {
        let turn = (burst.user, burst.block);
        self.tracker.turn = turn;
        let estimates = self.tracker.estimate_each(self.coder.sounding.pilots(burst.block), samples, noise);
        let channel = Channel::stack(estimates.iter().map(|estimate| &estimate.channel));
        let received = burst.control.first().map(|&mark| mark != 0);
        let report = self.coder.encoder.as_ref().and_then(|plug_in| {
            plug_in.attempt(|py| {
                let instance = plug_in.instance(py, &mut self.instance, turn, &self.coder.setting)?;
                let (bytes, bits, as_booleans): (Bound<PyBytes>, u64, bool) = plug_in
                    .call(
                        instance,
                        intern!(py, "encode"),
                        (turn, arrays::of_stack(py, &channel, samples.len())?, received),
                    )?
                    .extract()?;
                let mut report = Report::new(bytes.as_bytes().to_vec(), bits);
                report.as_booleans = as_booleans;
                if self.coder.has_cqi {
                    let snr = channel.energy() / channel.subcarriers() as f64 / noise.power;
                    append_cqi(&mut report, csiloop_mac::cqi([snr]));
                }
                Ok(report)
            })
        });
        // A base station refuses what looks like raw samples, and so troubles no decoder with it.
        report.unwrap_or_else(|| {
            let mut void = Report::default();
            void.side = Some(SideValues::default());
            void
        })
    }
}

struct BaseStationEnd {
    coder: Arc<Coder>,
    instance: Instance,
    /// `None` until it has decoded a report.
    has_last_report: Option<bool>,
}

impl Decoder for BaseStationEnd {
    /// One byte says whether the last report has arrived. An encoder that is known not to ask for it is not sent it.
    fn control(&self) -> Vec<u8> {
        let is_wanted = self.coder.encoder.as_ref().is_none_or(|encoder| encoder.takes_acknowledgements);
        self.has_last_report.filter(|_| is_wanted).map(u8::from).into_iter().collect()
    }

    fn lose(&mut self, burst: &Burst) {
        self.has_last_report = self.has_last_report.and(Some(false));
        if let Some((plug_in, instance)) = self.coder.decoder.as_ref().zip(self.instance.0.as_ref()) {
            plug_in.attempt(|py| instance.call_method1(py, "lose", ((burst.user, burst.block),)));
        }
    }

    fn decode(&mut self, burst: &Burst, report: &Report) -> Result<Decoded, FeedbackError> {
        let (setting, turn) = (&self.coder.setting, (burst.user, burst.block));
        let mut report = report.clone();
        let snr =
            if self.coder.has_cqi { csiloop_mac::cqi_sinr(take_cqi(&mut report)?) } else { ASSUMED_SNR };
        if let Some(most) = setting.report_bits.filter(|&most| report.bits > most) {
            return Err(FeedbackError(format!("a report of {} bits: send at most {most}", report.bits)));
        }
        let csi = self.coder.decoder.as_ref().and_then(|plug_in| {
            plug_in.attempt(|py| {
                let instance = plug_in.instance(py, &mut self.instance, turn, setting)?;
                let arguments = (turn, PyBytes::new(py, &report.bytes), report.bits, report.as_booleans);
                let (channel, forecast, subband): (Returned, Option<f64>, Option<usize>) =
                    plug_in.call(instance, intern!(py, "decode"), arguments)?.extract()?;
                let channels = arrays::channels(&channel)?.into_iter().map(|own| finite(instance, turn, own));
                let channels = channels.collect::<PyResult<Vec<_>>>()?;
                let energy = channels.iter().map(Channel::energy).sum::<f64>() / channels.len() as f64;
                let noise_power = energy / setting.subcarriers as f64 / snr;
                let mut csi = Csi::new(channels, forecast.unwrap_or(0.0), noise_power);
                csi.is_combined = subband.is_some() || csi.channels.len() < setting.ue_antennas;
                csi.subband = subband;
                Ok(csi)
            })
        });
        self.has_last_report = Some(true);
        let stopping = || FeedbackError("the base station is stopping".to_owned());
        Ok(Decoded::new(Content::Csi(csi.ok_or_else(stopping)?), report.bits))
    }
}

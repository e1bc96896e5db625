//! The base station's end: it reads the codes in the light of its last estimate, and runs the tracker.

use std::sync::Arc;

use csiloop_phy::Channel;

use super::Plan;
use super::constants::{MODULO_SHARE, TRACKER_SHARE};
use super::foresight::Foresight;
use super::format::{Control, Header, Measured};
use super::gathering::{Gathering, Heard};
use super::reading::{Codes, Reading};
use crate::arithmetic::{Coder, Reader};
use crate::{Burst, Content, Csi, Decoded, Decoder, FeedbackError, Report};

/// An estimate with more error than this is scaled down, but to no less than that share.
const POOR_NMSE: f64 = 0.5;
const LEAST_SHARE: f64 = 0.2;

pub struct SampleDecoder {
    plan: Arc<Plan>,
    foresight: Foresight,
    gathering: Gathering,
    /// The last estimate, with the phase and timing of the last report, and its predicted NMSE.
    last: Option<(Channel, f64)>,
    control: Option<Control>,
    /// Of the last report.
    block: Option<u64>,
}

impl SampleDecoder {
    pub fn new(plan: Arc<Plan>) -> Self {
        let foresight = Foresight::new(plan.subcarriers);
        Self { plan, foresight, gathering: Gathering::default(), last: None, control: None, block: None }
    }

    /// `None` if the codes cannot be read. All that is kept takes on the report's phase and timing.
    fn read(&mut self, block: u64, codes: &Codes) -> Option<Reading> {
        let power = codes.header.levels.power.power();
        let blind = codes.header.modulo_power.is_none().then(|| Reading::blind(codes, power));
        let Some((channel, _)) = &mut self.last else { return blind };
        let mut forecast = channel.receive(self.plan.sounding.pilots(block).slots());
        let samples = blind.as_ref().map(|blind| self.plan.samples(block, &blind.parts));
        let offset = self.foresight.offset(codes, &forecast, samples.as_ref());
        offset.apply(channel);
        offset.apply(&mut forecast);
        self.gathering.follow(offset);

        let mut means = self.plan.parts(block, &forecast);
        if let Some(blind) = &blind {
            self.gathering.compare(&means, &blind.parts, power);
            scale_to_fit(&mut means, &blind.parts);
        }
        self.foresight.read(codes, &means, blind)
    }

    /// Hands the samples to the tracker. False if the last estimate is then out of date.
    fn track(&mut self, block: u64, header: &Header, reading: &Reading) -> bool {
        let (power, samples) = (header.levels.power.power(), self.plan.samples(block, &reading.parts));
        if !samples.energy().is_finite() {
            return false;
        }
        let (signal_share, noise_power) = (header.signal_share(), header.noise_power);
        // The levels' rounding would hide a weak signal, so the noise is then what the signal leaves of the samples.
        let total_noise = match header.levels.is_faint() {
            true => samples.power() * (1.0 - signal_share * power / (power + reading.added_noise)),
            false => noise_power + reading.added_noise,
        };
        let heard = Heard {
            block,
            samples,
            noise_power: total_noise,
            signal_share,
            is_faint: header.levels.is_faint(),
        };
        let Some(estimate) = self.gathering.add(&self.plan, heard) else {
            // Lost reports make a batch take longer, and the last estimate ages meanwhile.
            if let Some((_, nmse)) = self.last.as_mut().filter(|_| self.foresight.is_lossy()) {
                let measured = (self.foresight.error_power - noise_power) / (signal_share * power);
                *nmse = nmse.max(measured.min(POOR_NMSE));
            }
            return self.gathering.is_slow() || header.levels.is_faint();
        };
        if estimate.estimator.is_none() {
            return false;
        }
        let nmse = (estimate.predicted_nmse + reading.lost_power / power).min(1.0);
        let least = TRACKER_SHARE * estimate.predicted_nmse * power + noise_power;
        let error_power = &mut self.foresight.error_power;
        // Only a second report shows how quickly an estimate ages, so that one is quantised plainly.
        *error_power = if self.last.is_some() {
            error_power.max(least)
        } else {
            (2.0 * least).max(MODULO_SHARE * power)
        };
        self.last = Some((estimate.channel, nmse));
        true
    }

    fn csi(&self, noise_power: f64) -> Csi {
        // An unsteady UE's phase and timing are known only from a report that could be read.
        let is_known = |(_, nmse): &&(_, f64)| *nmse < 1.0 || !self.foresight.is_unsteady();
        let Some((channel, nmse)) = self.last.as_ref().filter(is_known) else {
            let nothing = Channel::zeros(self.plan.subcarriers, self.plan.array.antennas());
            return Csi::new(vec![nothing], 1.0, noise_power);
        };
        // From a few bits, a poor estimate is mostly their noise, and would be worse than zero.
        let share = self.gathering.persistence().filter(|_| *nmse > POOR_NMSE).unwrap_or(1.0);
        let share = share.clamp(LEAST_SHARE, 1.0);
        let caught = (1.0 - nmse) * share * (2.0 - share);
        Csi::new(vec![channel.scaled(share as f32)], 1.0 - caught, noise_power)
    }
}

/// Scales a forecast to fit the parts. One bit tells nothing of a part's size, so without this the
/// estimates would shrink from report to report.
fn scale_to_fit(means: &mut [f64], parts: &[f64]) {
    let cross: f64 = means.iter().zip(parts).map(|(mean, part)| mean * part).sum();
    let factor = cross.max(0.0) / means.iter().map(|mean| mean * mean).sum::<f64>().max(f64::MIN_POSITIVE);
    means.iter_mut().for_each(|mean| *mean *= factor);
}

impl Decoder for SampleDecoder {
    fn control(&self) -> Vec<u8> {
        self.control.map_or(Vec::new(), Control::to_bytes)
    }

    fn decode(&mut self, burst: &Burst, report: &Report) -> Result<Decoded, FeedbackError> {
        let (layout, control) = (self.plan.layout(), Control::from_bytes(burst.control));
        let mut reader = Reader::new(report, layout.report_bits)?;
        let header = Header::code(&mut reader, Measured::default(), control, layout);
        let payload_bits = report.bits.saturating_sub(reader.bits().round() as u64);
        let values = header.quantisers().map(|quantiser| reader.uniform(0, quantiser.levels)).collect();
        let subcarriers = self.plan.places(burst.block).map(|(subcarrier, _)| subcarrier).collect();
        let (levels, noise_power) = (header.levels, header.noise_power);
        let codes = Codes { header, values, subcarriers };

        let last_block = self.block.replace(burst.block);
        self.foresight
            .count(last_block.is_some_and(|last| burst.block.saturating_sub(last) > self.plan.report_period));
        let reading = self.read(burst.block, &codes);
        let is_current = reading.is_some_and(|reading| self.track(burst.block, &codes.header, &reading));
        let power = levels.power.power();
        if !is_current {
            self.foresight.error_power = power;
            self.last.iter_mut().for_each(|(_, nmse)| *nmse = 1.0);
            self.last.take_if(|_| power < 2.0 * noise_power);
        }
        self.control = Some(Control::new(levels, self.foresight.modulo_power(power, layout)));
        let csi = Csi { is_combined: self.plan.ue_antennas > 1, ..self.csi(noise_power) };
        Ok(Decoded::new(Content::Csi(csi), payload_bits))
    }
}

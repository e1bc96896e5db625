//! A scheme that reports the strongest taps of the channel in angle and delay, and remembers nothing.

use std::sync::Arc;

use csiloop_feedback::{
    Burst, Content, Csi, Declaration, Decoded, Decoder, Encoder, FeedbackError, FeedbackScheme, Report,
    Sounding, Terms, Values,
};
use csiloop_phy::random::phasor;
use csiloop_phy::{
    Array, BeamChannel, Channel, Complex32, Noise, PilotBook, PilotDesign, Samples, from_db, to_db,
};

/// A report starts with a byte for the share of the energy that it misses, and one for the SNR.
const HEADER_BYTES: usize = 2;
/// A tap has two bytes for its place, and four bits for each of its real and imaginary parts.
const TAP_BYTES: usize = 3;

/// The scheme with its one parameter, and the values of that for `compare` to try.
pub fn declaration() -> Declaration {
    Declaration::new(|terms| Ok(Box::new(StrongestTaps::new(terms)?)))
        .parameter("taps", Values::Whole(1..=1000), "The taps in a report of strongest-taps [default: 8]")
        .grid("taps", [2, 4, 8, 16])
}

/// The scheme, and each of its ends.
#[derive(Clone)]
struct StrongestTaps {
    taps: usize,
    array: Array,
    ue_antennas: usize,
    pilots: Arc<Sounding>,
}

impl StrongestTaps {
    fn new(terms: &Terms) -> Result<Self, FeedbackError> {
        let (array, antennas) = (terms.array, terms.array.antennas());
        if terms.subcarriers * antennas > 1 << 16 {
            return Err(FeedbackError(
                "strongest-taps takes at most 65,536 subcarriers times antennas".into(),
            ));
        }
        let book = PilotBook::draw(PilotDesign::Orthogonal, terms.seed, array, terms.subcarriers, antennas);
        let pilots = Arc::new(Sounding::new(book, antennas, terms));
        Ok(Self {
            taps: terms.parameter("taps")?.unwrap_or(8),
            array,
            ue_antennas: terms.ue_antennas,
            pilots,
        })
    }
}

impl FeedbackScheme for StrongestTaps {
    fn sounding(&self) -> Option<&Sounding> {
        Some(&self.pilots)
    }

    fn encoder(&self) -> Box<dyn Encoder> {
        Box::new(self.clone())
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(self.clone())
    }
}

/// The unitary DFT over the subcarriers: to delays with the sign 1, and back with -1.
fn transform(beams: &BeamChannel, sign: f64) -> BeamChannel {
    let rows = beams.subcarriers();
    let turns =
        Vec::from_iter((0..rows).map(|step| phasor(sign * step as f64 / rows as f64) / (rows as f32).sqrt()));
    BeamChannel::from_fn(rows, beams.columns(), |to, beam| {
        (0..rows).map(|from| beams.get(from, beam) * turns[from * to % rows]).sum()
    })
}

impl Encoder for StrongestTaps {
    fn encode(&mut self, burst: &Burst, samples: &[Samples], noise: Noise) -> Report {
        // The slots are orthogonal, so least squares is a matched filter. Only the first antenna is used.
        let (slots, antennas) = (self.pilots.book().slots(), self.array.antennas());
        let channel = Channel::from_fn(burst.subcarriers, antennas, |p, m| {
            let matched =
                slots.iter().enumerate().map(|(g, slot)| slot.get(p, m).conj() * samples[0].get(p, g));
            matched.sum::<Complex32>() / antennas as f32
        });
        let mut taps = Vec::from_iter(
            transform(&self.array.to_beams(&channel), 1.0).to_row_major().into_iter().enumerate(),
        );
        taps.sort_by(|a, b| b.1.norm_sqr().total_cmp(&a.1.norm_sqr()));
        taps.truncate(self.taps);

        let kept: f64 = taps.iter().map(|(_, tap)| f64::from(tap.norm_sqr())).sum();
        let snr_db = to_db(kept / burst.subcarriers as f64 / noise.power);
        let mut bytes = vec![(255.0 * (1.0 - kept / channel.energy())).ceil() as u8, snr_db as i8 as u8];
        let code = |part: f32| (7.0 * part / taps[0].1.norm() + 7.5) as u8;
        for &(place, tap) in &taps {
            bytes.extend((place as u16).to_le_bytes());
            bytes.push(code(tap.re) << 4 | code(tap.im));
        }
        let bits = 8 * bytes.len() as u64;
        Report::new(bytes, bits)
    }
}

impl Decoder for StrongestTaps {
    fn decode(&mut self, burst: &Burst, report: &Report) -> Result<Decoded, FeedbackError> {
        let (antennas, refusal) =
            (self.array.antennas(), || FeedbackError("the report is not one of strongest-taps".into()));
        let (&[missed, snr_db], taps) =
            report.bytes.split_first_chunk::<HEADER_BYTES>().ok_or_else(refusal)?;
        let mut values = vec![Complex32::ZERO; burst.subcarriers * antennas];
        for &[low, high, code] in taps.as_chunks::<TAP_BYTES>().0 {
            let value = values.get_mut(usize::from(u16::from_le_bytes([low, high]))).ok_or_else(refusal)?;
            *value = Complex32::new(f32::from(code >> 4) - 7.0, f32::from(code & 15) - 7.0);
        }
        let taps = BeamChannel::from_row_major(burst.subcarriers, antennas, &values);
        let channel = self.array.to_antennas(&transform(&taps, -1.0));
        let noise_power = channel.energy() / burst.subcarriers as f64 / from_db((snr_db as i8).into());
        let mut csi = Csi::new(vec![channel], f64::from(missed) / 255.0, noise_power);
        // The report has no scale, so it tells only a direction on each subcarrier.
        (csi.subband, csi.is_combined) = (Some(burst.subcarriers), self.ue_antennas > 1);
        Ok(Decoded::new(Content::Csi(csi), report.bits.saturating_sub(8 * HEADER_BYTES as u64)))
    }
}

//! The UE's and the base station's ends of any codebook. Neither remembers anything.

use std::sync::Arc;

use csiloop_phy::{Channel, Noise, Samples, from_db};

use super::bits::{Reader, Writer, width};
use super::cqi::Cqi;
use super::csi_rs::CsiRs;
use super::estimate::Estimate;
use super::rank::{self, Choice};
use super::subbands::Subbands;
use super::{Codebook, conjugate};
use crate::{
    Burst, Content, Csi, Decoded, Decoder, Encoder, FeedbackError, FeedbackScheme, Report, Sounding, Terms,
};

/// How much stronger the first of two layers is, on average over generated CDL channels. Both have one
/// CQI, so no report tells it.
const LAYER_GAP_DB: f64 = 3.0;

pub fn scheme(
    terms: &Terms,
    subbands: Subbands,
    codebook: impl Codebook,
) -> Result<Box<dyn FeedbackScheme>, FeedbackError> {
    let (ue_antennas, max_rank) = (terms.ue_antennas, rank::highest(terms)?);
    let (csi_rs, cqi) = (CsiRs::new(terms)?, Cqi::new(terms)?);
    let sounding = csi_rs.sounding(terms);
    Ok(Box::new(Shared(Arc::new(Plan { codebook, subbands, csi_rs, cqi, sounding, ue_antennas, max_rank }))))
}

struct Plan<C> {
    codebook: C,
    subbands: Subbands,
    csi_rs: CsiRs,
    cqi: Cqi,
    sounding: Sounding,
    ue_antennas: usize,
    max_rank: usize,
}

/// The scheme, and each of its ends.
struct Shared<C>(Arc<Plan<C>>);

impl<C: Codebook> FeedbackScheme for Shared<C> {
    fn sounding(&self) -> Option<&Sounding> {
        Some(&self.0.sounding)
    }

    fn encoder(&self) -> Box<dyn Encoder> {
        Box::new(Self(self.0.clone()))
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(Self(self.0.clone()))
    }
}

impl<C: Codebook> Encoder for Shared<C> {
    fn encode(&mut self, _: &Burst, samples: &[Samples], noise: Noise) -> Report {
        let Plan { ref codebook, subbands, ref csi_rs, cqi, ue_antennas, max_rank, .. } = *self.0;
        assert_eq!(samples.len(), ue_antennas);
        for samples in samples {
            assert_eq!((samples.subcarriers(), samples.columns()), (csi_rs.subcarriers(), csi_rs.slots()));
        }
        let (gains, noise_power) = csi_rs.estimate(samples, noise.power);
        let ports = csi_rs.ports();
        let estimate = Estimate { gains, ue_antennas, ports, subband: subbands.size, noise_power };
        let Choice { rank, pmi, sinrs, .. } = estimate.choose(codebook, max_rank);

        let mut writer = Writer::default();
        writer.put(rank - 1, max_rank);
        cqi.write(&sinrs, rank, &mut writer);
        codebook.write(&pmi, &mut writer);
        writer.finish()
    }
}

impl<C: Codebook> Decoder for Shared<C> {
    fn decode(&mut self, _: &Burst, report: &Report) -> Result<Decoded, FeedbackError> {
        let Plan { ref codebook, subbands, ref csi_rs, cqi, ue_antennas, max_rank, .. } = *self.0;
        let mut reader = Reader::new(report)?;
        let rank = reader.take("RI", max_rank)? + 1;
        let quality = cqi.read(csi_rs.subcarriers(), &mut reader)?;
        // The CQI is that of a layer with its share of the power.
        let snr = quality.wideband * rank as f64;
        let pmi = codebook.read(rank, &mut reader)?;
        reader.finish()?;

        let (ports, subcarriers) = (csi_rs.ports(), csi_rs.subcarriers());
        let rows: Vec<usize> = (0..subcarriers).map(|subcarrier| subcarrier / subbands.size).collect();
        let channel = |precoders| {
            Channel::from_row_major(subbands.count(), ports, &conjugate(precoders)).select_subcarriers(&rows)
        };
        let mut channels: Vec<Channel> = codebook.precoders(&pmi).into_iter().map(channel).collect();
        if let Some(sinrs) = quality.subcarriers {
            let gains =
                Vec::from_iter(sinrs.iter().map(|sinr| ((sinr / quality.wideband).sqrt() as f32).into()));
            channels.iter_mut().for_each(|channel| channel.multiply_subcarriers(&gains));
        }
        let mut noise_power = snr.recip();
        if let [_, second] = &mut channels[..] {
            // The first layer lies half the gap above the CQI, and the second as far below it.
            let half_gap = from_db(-LAYER_GAP_DB / 2.0);
            second.scale(half_gap as f32);
            noise_power *= half_gap;
        }
        // Noise of the UE's estimate adds about what one beam holds of it.
        let missed = codebook.expected_miss(&pmi) + (ports as f64 * snr).recip();
        let csi = Csi {
            subband: Some(subbands.size),
            is_combined: ue_antennas > 1,
            ..Csi::new(channels, missed / (1.0 + missed), noise_power)
        };
        let overhead = width(max_rank as u64) + codebook.header_bits(rank);
        Ok(Decoded::new(Content::Csi(csi), report.bits - cqi.bits() - u64::from(overhead)))
    }
}

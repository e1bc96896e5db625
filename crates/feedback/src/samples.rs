//! The paper's scheme: the UE estimates nothing, and returns its samples.

use csiloop_phy::{Complex32, Noise, Quantisation, Quantiser, Samples};

use crate::estimation::Estimation;
use crate::{
    Burst, Content, Declaration, Decoded, Decoder, Encoder, FeedbackError, FeedbackScheme, Report, Returned,
    SideValues, Sounding, Terms,
};

/// The samples as `[UE antenna, subcarrier, slot]`: pairs of little-endian `f32`, or a quantiser's codes.
#[derive(Clone, Debug)]
pub struct RawSamples {
    quantiser: Option<Quantiser>,
    ue_antennas: usize,
}

/// The scheme that takes this one's place under `report_bits`.
pub(crate) const ON_A_BUDGET: &str = "budgeted-samples";

pub(crate) fn declaration() -> Declaration {
    let make = |terms: &Terms| {
        Ok(Box::new(RawSamples::new(RawSamples::quantiser_of(terms)?, terms.ue_antennas)) as _)
    };
    let mut declaration = Declaration::new(make)
        .uses(&["report_bits", "feedback_bits", "quantiser", "feedback_snr_db", "predictor"])
        .uses(Estimation::KEYS)
        .grid("report_bits", [64, 128, 256, 512, 1024]);
    declaration.search.limits = &["report_bits", "feedback_bits"];
    declaration.stand_in = Some(("report_bits", ON_A_BUDGET));
    declaration
}

impl RawSamples {
    /// The name that it is registered under.
    #[doc(hidden)]
    pub const NAME: &str = "samples";

    /// The quantiser that the parameters `feedback_bits` and `quantiser` name.
    #[doc(hidden)]
    pub fn quantiser_of(terms: &Terms) -> Result<Option<Quantiser>, FeedbackError> {
        let is_scalar = terms.parameters.get("quantiser").is_some_and(|kind| kind == "scalar");
        let kind = if is_scalar { Quantisation::Scalar } else { Quantisation::Trellis };
        Ok(terms.parameter("feedback_bits")?.and_then(|bits| Quantiser::gaussian(kind, bits)))
    }

    /// Without a quantiser, the samples are returned as they are.
    pub fn new(quantiser: Option<Quantiser>, ue_antennas: usize) -> Self {
        Self { quantiser, ue_antennas }
    }
}

impl FeedbackScheme for RawSamples {
    fn sounding(&self) -> Option<&Sounding> {
        None
    }

    fn encoder(&self) -> Box<dyn Encoder> {
        Box::new(self.clone())
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(self.clone())
    }
}

impl Encoder for RawSamples {
    fn encode(&mut self, _: &Burst, samples: &[Samples], noise: Noise) -> Report {
        let values = samples.iter().map(Samples::to_row_major).collect::<Vec<_>>().concat();
        let (bytes, quantiser) = match self.quantiser.as_ref().map(|quantiser| quantiser.encode(&values)) {
            Some(packed) => (packed.codes, Some((packed.scale, packed.error_power))),
            None => (bytemuck::cast_slice(&values).to_vec(), None),
        };
        let noise_samples =
            if noise.uncertainty > 0.0 { noise.uncertainty.powi(-2).round() as u32 } else { 0 };
        let side = SideValues { noise_power: noise.power, noise_samples, quantiser };
        Report { bits: 8 * bytes.len() as u64, bytes, side: Some(side), as_booleans: false }
    }
}

impl Decoder for RawSamples {
    fn decode(&mut self, burst: &Burst, report: &Report) -> Result<Decoded, FeedbackError> {
        let (each, length) = (burst.subcarriers * burst.slots, report.bytes.len());
        let count = self.ue_antennas * each;
        let refuse = |cause: &str| FeedbackError(format!("the feedback {cause}"));
        let (side, values, added_noise) = match (report.side, &self.quantiser) {
            (Some(side @ SideValues { quantiser: None, .. }), None) => {
                let expected = count * size_of::<Complex32>();
                if length != expected {
                    let cure = format!("send {expected}, which is {count} complex float32 samples");
                    return Err(refuse(&format!("has {length} bytes: {cure}")));
                }
                let mut values = vec![Complex32::ZERO; count];
                bytemuck::cast_slice_mut(&mut values).copy_from_slice(&report.bytes);
                (side, values, 0.0)
            }
            (Some(side @ SideValues { quantiser: Some((scale, error_power)), .. }), Some(quantiser)) => {
                let wrong =
                    || refuse(&format!("has {length} bytes of codes: send {}", quantiser.bytes(count)));
                (side, quantiser.decode(&report.bytes, scale, count).ok_or_else(wrong)?, error_power)
            }
            (_, None) => return Err(refuse("has no raw samples: this cell does not quantise")),
            (_, Some(_)) => return Err(refuse("is not quantised: use the Attachment's levels")),
        };
        let noise = match side.noise_samples {
            0 => Noise::known(side.noise_power),
            samples => Noise::measured(side.noise_power, samples as usize),
        };
        let grid = |values| Samples::from_row_major(burst.subcarriers, burst.slots, values);
        let samples = values.chunks(each.max(1)).map(grid).collect();
        Ok(Decoded::new(Content::Samples(Returned::new(samples, noise, added_noise)), report.bits))
    }
}

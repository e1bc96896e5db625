//! Between messages and the types of the feedback schemes.

use bytes::Bytes;
use csiloop_feedback::{RawSamples, Report, SideValues, Terms};
use csiloop_phy::Array;
use csiloop_phy::downlink::MAX_UE_ANTENNAS;
use prost::Message;

use crate::v1::feedback::Form;
use crate::{Malformed, limits, require, v1};

impl v1::Attachment {
    /// As it goes with pilots.
    #[doc(hidden)]
    pub fn to_reconfiguration(&self) -> Bytes {
        self.encode_to_vec().into()
    }

    /// The other way.
    #[doc(hidden)]
    pub fn from_reconfiguration(bytes: &[u8]) -> Result<Self, Malformed> {
        Self::decode(bytes)
            .map_err(|error| Malformed(format!("the reconfiguration is no Attachment: {error}")))
    }

    /// Asks for a scheme. Raw samples are asked for in the fields that every UE knows, which are not its terms.
    #[doc(hidden)]
    pub fn for_scheme(scheme: &str, terms: &Terms) -> Result<Self, Malformed> {
        let ue_antennas = if terms.ue_antennas > 1 { terms.ue_antennas as u32 } else { 0 };
        if scheme != RawSamples::NAME {
            return Ok(Self {
                terms: Some(v1::SchemeTerms::new(scheme, terms)),
                ue_antennas,
                ..Default::default()
            });
        }
        let quantiser = RawSamples::quantiser_of(terms).map_err(|error| Malformed(error.0))?;
        Ok(Self { ue_antennas, ..Self::asking_for(quantiser.as_ref()) })
    }
}

impl v1::Hello {
    /// The feature of a UE that follows a `reconfiguration`.
    #[doc(hidden)]
    pub const RECONFIGURATION: &str = "reconfiguration";
    /// The feature of a UE that answers a `grant`.
    #[doc(hidden)]
    pub const HARQ: &str = "harq";

    /// What this release's UE offers, with these schemes.
    #[doc(hidden)]
    pub fn offering(schemes: Vec<String>) -> Self {
        let (features, most_antennas) =
            ([Self::RECONFIGURATION, Self::HARQ].map(String::from).into(), MAX_UE_ANTENNAS as u32);
        Self { schemes, features, most_antennas, revision: Terms::REVISION, ..Default::default() }
    }
}

impl v1::SchemeTerms {
    /// The message for a scheme on these terms.
    pub fn new(scheme: &str, terms: &Terms) -> Self {
        Self {
            scheme: scheme.to_owned(),
            parameters: terms.parameters.clone().into_iter().collect(),
            array: terms.array.to_string(),
            subcarriers: terms.subcarriers as u32,
            report_period: terms.report_period,
            seed: terms.seed,
            ue_antennas: terms.ue_antennas as u32,
            max_rank: terms.max_rank as u32,
            revision: terms.revision,
            link_adaptation: terms.has_link_adaptation,
        }
    }

    /// The terms, if their sizes are within the limits.
    pub fn checked(&self) -> Result<Terms, Malformed> {
        let array = self.array.parse::<Array>().map_err(|error| Malformed(error.to_string()))?;
        limits::check_sizes(self.subcarriers as usize, array.antennas(), 1)?;
        require!(self.report_period > 0, "report_period is 0: use at least 1");
        require!(
            self.revision <= Terms::REVISION,
            "revision {} of the reports is unknown: upgrade this program",
            self.revision
        );
        let mut terms = Terms::new(array, self.subcarriers as usize);
        (terms.revision, terms.has_link_adaptation) = (self.revision, self.link_adaptation);
        (terms.report_period, terms.seed) = (self.report_period, self.seed);
        terms.ue_antennas = self.ue_antennas.max(1) as usize;
        limits::check_ue_antennas(terms.ue_antennas, terms.subcarriers, array.antennas())?;
        terms.max_rank = (self.max_rank as usize).clamp(1, terms.ue_antennas.min(2));
        terms.parameters = self.parameters.clone().into_iter().collect();
        Ok(terms)
    }
}

impl v1::Feedback {
    /// The message for a report. Raw samples go in the fields that every base station knows.
    pub fn carrying(block: u64, first_slot: u32, report: Report) -> Self {
        let (message, bytes) = (Self { block, first_slot, ..Default::default() }, report.bytes.into());
        let Some(SideValues { noise_power, noise_samples, quantiser }) = report.side else {
            return Self {
                report: bytes,
                report_bits: report.bits,
                report_as_booleans: report.as_booleans,
                ..message
            };
        };
        let form = match quantiser {
            None => Form::Samples(bytes),
            Some((scale, error_power)) => {
                Form::Quantised(v1::QuantisedSamples { codes: bytes, scale, error_power })
            }
        };
        Self { form: Some(form), noise_power, noise_samples, ..message }
    }

    /// The report that it carries, with its length and side values checked.
    pub fn checked_report(&self) -> Result<Report, Malformed> {
        let (bytes, quantiser) = match &self.form {
            Some(Form::Samples(bytes)) => (bytes, None),
            Some(Form::Quantised(packed)) => {
                limits::check_power("error_power", packed.error_power)?;
                (&packed.codes, Some((packed.scale, packed.error_power)))
            }
            None => {
                let (bytes, bits, most) = (self.report.len(), self.report_bits, limits::REPORT_BYTES);
                require!(bytes <= most, "a report of {bytes} bytes: send at most {most}");
                require!(
                    bits.div_ceil(8) == bytes as u64,
                    "a report of {bits} bits in {bytes} bytes: send {}",
                    bits.div_ceil(8)
                );
                let mut report = Report::new(self.report.to_vec(), bits);
                report.as_booleans = self.report_as_booleans;
                return Ok(report);
            }
        };
        limits::check_power("noise_power", self.noise_power)?;
        let mut report = Report::new(bytes.to_vec(), 8 * bytes.len() as u64);
        report.side =
            Some(SideValues { noise_power: self.noise_power, noise_samples: self.noise_samples, quantiser });
        Ok(report)
    }
}

//! NR's codebooks at ranks 1 and 2. Clauses and tables are those of TS 38.214, unless another is named.
//!
//! ```text
//! samples ─▶ estimate ─▶ each subband's ideal precoders ─▶ RI, PMI, CQI ── bits ──▶ precoders ─▶ CSI
//! ```
//!
//! A precoder is sent as it is, so the ideal one is the conjugate of the channel's direction.

mod bits;
mod cqi;
mod csi_rs;
mod denoiser;
mod eigenmodes;
mod ends;
mod estimate;
mod etype2;
mod interpolator;
mod panel;
mod rank;
mod subbands;
mod type1;

use csiloop_phy::Complex32;

use self::bits::{Reader, Writer};
use self::eigenmodes::Eigenmode;
use self::estimate::Estimate;
use self::panel::Panel;
use self::subbands::Subbands;
use crate::{Declaration, FeedbackError, FeedbackScheme, Terms, Values};

/// NR's Type I single-panel codebook: a beam for each layer, and a phase between the polarisations per
/// subband. The UE chooses its rank, up to [`Terms::max_rank`].
///
/// Its parameters are `subband_subcarriers` (4 by default), `csi_rs_density` (1, or 0.5), `subband_cqi` and `wideband_pmi`,
/// which gives the whole band one phase.
///
/// # Errors
/// If the standard does not cover the array or a parameter.
pub fn type1(terms: &Terms) -> Result<Box<dyn FeedbackScheme>, FeedbackError> {
    let whole_band = terms.clone().with("subband_subcarriers", terms.subcarriers);
    let of_pmi = if terms.parameter("wideband_pmi")? == Some(true) { &whole_band } else { terms };
    let (panel, subbands) = (Panel::new(terms.array)?, Subbands::new(of_pmi)?);
    ends::scheme(terms, subbands, type1::Type1::new(panel, subbands.count()))
}

/// NR's enhanced Type II codebook: Rel-16's up to 32 ports, and Rel-19's at 48, 64 and 128.
///
/// Its parameters are `subband_subcarriers`, `csi_rs_density`, `subband_cqi`, `codebook_combination` (1 to 8; by default 6, or 2 at four
/// ports) and `pmi_per_subband` (1, or 2).
///
/// ```
/// use csiloop_feedback::{Terms, etype2};
///
/// let terms = Terms::new("upa:2x8x2".parse()?, 52).with("codebook_combination", 3);
/// let scheme = etype2(&terms)?;
/// assert_eq!(scheme.sounding().map(|sounding| sounding.window(0).len()), Some(32));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// If the standard does not cover the array or a parameter.
pub fn etype2(terms: &Terms) -> Result<Box<dyn FeedbackScheme>, FeedbackError> {
    let (panel, subbands) = (Panel::new(terms.array)?, Subbands::new(terms)?.divided(terms)?);
    let parameters = etype2::Parameters::new(terms, subbands)?;
    ends::scheme(terms, subbands, etype2::EType2::new(panel, parameters))
}

pub(crate) fn type1_declaration() -> Declaration {
    let help = "Let type1 report one PMI for the whole band, in place of one for each subband";
    declared(Declaration::new(type1))
        .parameter("wideband_pmi", Values::Flag, help)
        .variant("wideband_pmi", true)
}

pub(crate) fn etype2_declaration() -> Declaration {
    declared(Declaration::new(etype2))
        .uses(&["codebook_combination", "pmi_per_subband"])
        .grid("codebook_combination", 1..=8)
        .refinement("pmi_per_subband", 2)
}

/// Adds what every codebook has. Rank 1 takes about half the bits.
fn declared(codebook: Declaration) -> Declaration {
    (codebook.uses(&["subband_subcarriers", "csi_rs_density"]))
        .parameter(
            "subband_cqi",
            Values::Flag,
            "Let a codebook report a CQI for each subband, at 2 bits each",
        )
        .variant("max_rank", 1)
        .refinement("csi_rs_density", 0.5)
}

/// A set of precoders and their names. One layer's precoders are `[subband, port]`.
trait Codebook: Send + Sync + 'static {
    /// A precoding matrix indicator.
    type Pmi;

    /// The PMI of rank 1 whose precoders come closest to `ideal`, whose rows have the norm 1 or 0.
    fn select(&self, ideal: &[Complex32]) -> Self::Pmi;

    /// A PMI of rank 2 for an estimate with these strongest eigenmodes.
    fn select_pair(&self, estimate: &Estimate, modes: &[Eigenmode; 2]) -> Self::Pmi;

    /// By layer, the stronger first. Each precoder has the norm 1, or 0 where coefficients cancel.
    fn precoders(&self, pmi: &Self::Pmi) -> Vec<Vec<Complex32>>;

    /// The energy that a base station can expect a layer to miss, over that which it catches.
    fn expected_miss(&self, pmi: &Self::Pmi) -> f64;

    /// The bits that go between the CQI and the PMI, and are no part of its payload.
    fn header_bits(&self, rank: usize) -> u32;

    /// Writes the header, then the PMI.
    fn write(&self, pmi: &Self::Pmi, writer: &mut Writer);

    /// Reads what [`Self::write`] wrote, and refuses an index that names nothing.
    fn read(&self, rank: usize, reader: &mut Reader) -> Result<Self::Pmi, FeedbackError>;
}

/// Turns a channel's directions into their precoders, and back.
fn conjugate(mut values: Vec<Complex32>) -> Vec<Complex32> {
    values.iter_mut().for_each(|value| *value = value.conj());
    values
}

/// The position of the largest value: the first, of several.
fn argmax(values: impl IntoIterator<Item = f32>) -> usize {
    let keep = |best: (usize, f32), next: (usize, f32)| if next.1 > best.1 { next } else { best };
    values.into_iter().enumerate().fold((0, f32::NEG_INFINITY), keep).0
}

//! Enhanced Type II: §5.2.2.2.5, and §5.2.2.2.5a, which only adds larger panels.
//!
//! A layer is a sparse sum over L beams on each polarisation and M taps, the frequency basis vectors.
//! Two layers share their beams.

mod column;
mod fit;
mod packing;
mod parameters;
mod pmi;
mod quantise;
mod select;
mod subset;

use csiloop_phy::Complex32;

use self::column::Basis;
pub use self::parameters::Parameters;
use self::pmi::{Layer, Pmi};
use super::Codebook;
use super::bits::{Reader, Writer, width};
use super::eigenmodes::Eigenmode;
use super::estimate::Estimate;
use super::panel::Panel;
use crate::FeedbackError;

/// Coefficients that leave a subband less energy than this have cancelled. The weakest has 2⁻¹⁴.
const LEAST_ENERGY: f32 = 1e-10;
/// The relative error of a coefficient that is rounded to steps of 3 dB and 22.5°.
const ROUNDING_ERROR: f64 = 0.023;

pub struct EType2 {
    panel: Panel,
    parameters: Parameters,
    basis: Basis,
}

impl EType2 {
    pub fn new(panel: Panel, parameters: Parameters) -> Self {
        Self { panel, parameters, basis: Basis::new(parameters.subbands) }
    }

    fn layer_precoders(&self, pmi: &Pmi, layer: &Layer) -> Vec<Complex32> {
        let (positions, count) = (self.panel.positions(), self.parameters.beams);
        let beams: Vec<&[Complex32]> =
            pmi.beams.iter().map(|&index| self.panel.beam(self.panel.rotated(pmi.rotation, index))).collect();
        let mut precoders = vec![Complex32::ZERO; self.parameters.subbands * 2 * positions];
        for (gains, precoder) in
            layer.gains(&self.basis).iter().zip(precoders.chunks_exact_mut(2 * positions))
        {
            let scale = if gains.energy() > LEAST_ENERGY { gains.energy().sqrt().recip() } else { 0.0 };
            for (polarisation, half) in precoder.chunks_exact_mut(positions).enumerate() {
                for (row, &beam) in (polarisation * count..).zip(&beams) {
                    let gain = gains.get(row) * scale;
                    half.iter_mut().zip(beam).for_each(|(sum, weight)| *sum += gain * weight);
                }
            }
        }
        precoders
    }

    /// The more evenly the reported beams share their energy, the more lies in those left out, and in
    /// the coefficients left out. The factor was fitted together with the panel's, on generated channels.
    fn layer_miss(&self, layer: &Layer) -> f64 {
        let Parameters { beams, coefficients, .. } = self.parameters;
        let mut energies = vec![0.0; beams];
        for column in layer.columns() {
            (0..2 * beams).for_each(|row| energies[row % beams] += f64::from(column.get(row).norm_sqr()));
        }
        let total: f64 = energies.iter().sum();
        let concentration: f64 = energies.iter().map(|energy| (energy / total).powi(2)).sum();
        let evenness = (1.0 - concentration) / (1.0 - 1.0 / beams as f64);
        let seen = evenness * (self.panel.typical_miss(beams) + 2.8 / coefficients as f64);
        // On a narrow band, the coefficients may not suffice to show a second beam, or the second polarisation.
        let unseen = match coefficients {
            1 => 0.5 + 2.0 * self.panel.typical_miss(1),
            2 => self.panel.typical_miss(1),
            _ => 0.0,
        };
        seen.max(unseen) + ROUNDING_ERROR
    }
}

impl Codebook for EType2 {
    type Pmi = Pmi;

    fn select(&self, ideal: &[Complex32]) -> Pmi {
        self.search([ideal], [1.0])
    }

    /// The stronger mode has more say in the beams, as it is also the one that may be sent alone.
    fn select_pair(&self, _: &Estimate, modes: &[Eigenmode; 2]) -> Pmi {
        self.search(
            modes.each_ref().map(|mode| &mode.precoders[..]),
            modes.each_ref().map(|mode| mode.snrs.iter().sum()),
        )
    }

    fn precoders(&self, pmi: &Pmi) -> Vec<Vec<Complex32>> {
        pmi.layers.iter().map(|layer| self.layer_precoders(pmi, layer)).collect()
    }

    fn expected_miss(&self, pmi: &Pmi) -> f64 {
        pmi.layers.iter().map(|layer| self.layer_miss(layer)).sum::<f64>() / pmi.layers.len() as f64
    }

    /// The number of nonzero coefficients (TS 38.212 Table 6.3.2.1.2-8).
    fn header_bits(&self, _: usize) -> u32 {
        width(self.parameters.most_nonzero as u64)
    }

    fn write(&self, pmi: &Pmi, writer: &mut Writer) {
        packing::write(pmi, &self.panel, self.parameters, writer);
    }

    fn read(&self, rank: usize, reader: &mut Reader) -> Result<Pmi, FeedbackError> {
        packing::read(&self.panel, self.parameters, rank, reader)
    }
}

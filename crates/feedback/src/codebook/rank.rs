//! The UE's choice of a rank, by the rate that it expects of each with an MMSE receiver.

use csiloop_phy::Complex32;

use super::eigenmodes::Eigenmode;
use super::estimate::Estimate;
use super::{Codebook, conjugate};
use crate::measure::{directions, inner};
use crate::{FeedbackError, Terms};

/// The highest rank that a UE may report.
pub fn highest(terms: &Terms) -> Result<usize, FeedbackError> {
    match (terms.ue_antennas, terms.max_rank) {
        (0, _) => Err(FeedbackError("ue_antennas cannot be 0: use 1 or more".into())),
        (antennas, rank @ (1 | 2)) => Ok(rank.min(antennas)),
        (_, other) => Err(FeedbackError(format!("max_rank cannot be {other}: use 1 or 2"))),
    }
}

/// What a UE could report.
pub struct Choice<Pmi> {
    pub rank: usize,
    pub pmi: Pmi,
    /// In bit/s/Hz, of all layers.
    pub rate: f64,
    /// `[subcarrier, layer]`.
    pub sinrs: Vec<f64>,
}

impl Estimate {
    /// The best PMI of up to `max_rank` layers.
    pub fn choose<C: Codebook>(&self, codebook: &C, max_rank: usize) -> Choice<C::Pmi> {
        if max_rank == 1 {
            let ideal = conjugate(directions(&self.gains, self.ports, self.subband * self.ue_antennas));
            return self.judge(codebook, codebook.select(&ideal));
        }
        let modes = Eigenmode::strongest_two(self);
        let pair = self.judge(codebook, codebook.select_pair(self, &modes));
        // No single layer carries more than the strongest eigenmode, so its search can often be saved.
        let bound = |subcarrier: usize| f64::from(1.0 + modes[0].snrs[subcarrier / self.subband]).log2();
        if pair.rate > self.mean(bound) {
            return pair;
        }
        let single = self.judge(codebook, codebook.select(&modes[0].precoders));
        if pair.rate > single.rate { pair } else { single }
    }

    /// The layers share the power equally (§5.2.2.5.1).
    fn judge<C: Codebook>(&self, codebook: &C, pmi: C::Pmi) -> Choice<C::Pmi> {
        let layers: Vec<_> = codebook.precoders(&pmi).into_iter().map(conjugate).collect();
        let mut sinrs = Vec::new();
        let rate = self.mean(|subcarrier| match &layers[..] {
            [first, second] => {
                let mut heard = TwoLayers::default();
                self.heard(subcarrier, first)
                    .zip(self.heard(subcarrier, second))
                    .for_each(|(a, b)| heard.add(a, b));
                sinrs.extend(heard.sinrs(0.5 / self.noise_power));
                heard.growth(0.5 / self.noise_power).log2()
            }
            _ => {
                let energy: f32 = self.heard(subcarrier, &layers[0]).map(|gain| gain.norm_sqr()).sum();
                (1.0 + *sinrs.push_mut(f64::from(energy) / self.noise_power)).log2()
            }
        });
        Choice { rank: layers.len(), pmi, rate, sinrs }
    }

    /// A layer's gain at each of the UE's antennas.
    fn heard(&self, subcarrier: usize, directions: &[Complex32]) -> impl Iterator<Item = Complex32> {
        let direction = &directions[subcarrier / self.subband * self.ports..][..self.ports];
        let rows = self.gains[subcarrier * self.ue_antennas * self.ports..].chunks_exact(self.ports);
        rows.take(self.ue_antennas).map(move |row| inner(row, direction))
    }

    fn mean(&self, of_subcarrier: impl FnMut(usize) -> f64) -> f64 {
        let subcarriers = self.gains.len() / self.ports / self.ue_antennas;
        (0..subcarriers).map(of_subcarrier).sum::<f64>() / subcarriers as f64
    }
}

/// The Gram matrix of two layers' gains at the UE's antennas.
#[derive(Clone, Copy, Default)]
pub struct TwoLayers {
    pub energies: [f32; 2],
    cross: Complex32,
}

impl TwoLayers {
    /// Takes in one more antenna.
    #[inline]
    pub fn add(&mut self, first: Complex32, second: Complex32) {
        self.energies = [self.energies[0] + first.norm_sqr(), self.energies[1] + second.norm_sqr()];
        self.cross += first * second.conj();
    }

    /// The determinant of I plus the Gram matrix, and that matrix's diagonal, if each layer has this power over the noise.
    #[inline]
    fn determinant(&self, power: f64) -> (f64, [f64; 2]) {
        let (first, second) = (f64::from(self.energies[0]) * power, f64::from(self.energies[1]) * power);
        let area = first * second - f64::from(self.cross.norm_sqr()) * power * power;
        (1.0 + first + second + area.max(0.0), [1.0 + first, 1.0 + second])
    }

    /// The layers' SINRs behind an MMSE receiver.
    fn sinrs(&self, power: f64) -> [f64; 2] {
        let (determinant, [first, second]) = self.determinant(power);
        [determinant / second - 1.0, determinant / first - 1.0]
    }

    /// The product of the layers' 1 + SINR.
    #[inline]
    pub fn growth(&self, power: f64) -> f64 {
        let (determinant, [first, second]) = self.determinant(power);
        determinant.powi(2) / (first * second)
    }
}

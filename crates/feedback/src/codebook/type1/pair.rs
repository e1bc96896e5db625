//! The UE's search for a Type I PMI of rank 2, by the rate of an MMSE receiver.
//!
//! The two strongest eigenmodes tell which pairs of beams are promising, and the whole estimate decides.

use csiloop_phy::Complex32;

use super::{CO_PHASES, Pair, Pmi, Type1};
use crate::codebook::eigenmodes::Eigenmode;
use crate::codebook::estimate::Estimate;
use crate::codebook::rank::TwoLayers;
use crate::codebook::{argmax, conjugate};
use crate::measure::inner;

/// A pair is looked at if it holds one of this many strongest beams. The smallest panel has no more.
const SHORTLIST: usize = 8;
/// The pairs that are then tried on every subcarrier.
const FINALISTS: usize = 4;

/// The first column's beam, and i13.
type Candidate = (usize, usize);
/// An antenna's or a mode's gain from each beam, conjugated: `[column][polarisation]`.
type Components = [[Complex32; 2]; 2];

pub fn search(codebook: &Type1, estimate: &Estimate, modes: &[Eigenmode; 2]) -> Pmi {
    let mut tried: Vec<_> = promising(codebook, modes)
        .into_iter()
        .map(|pair| with_best_phases(codebook, estimate, pair))
        .collect();
    tried.swap_remove(argmax(tried.iter().map(|&(rate, _)| rate))).1
}

fn promising(codebook: &Type1, modes: &[Eigenmode; 2]) -> Vec<Candidate> {
    let (subbands, ports) = (codebook.subbands, 2 * codebook.panel.positions());
    // `[mode][beam, subband, polarisation]`. Each polarisation of each column has a quarter of the power.
    let components = modes.each_ref().map(|mode| {
        let mut weighted = mode.precoders.clone();
        for (precoder, snr) in weighted.chunks_exact_mut(ports).zip(&mode.snrs) {
            precoder.iter_mut().for_each(|weight| *weight *= 0.5 * snr.sqrt());
        }
        codebook.panel.project(&weighted)
    });
    let beams = 0..components[0].len() / (2 * subbands);
    let energy = |beam: usize| {
        let gains = components.iter().map(|mode| &mode[beam * 2 * subbands..][..2 * subbands]);
        gains.map(|gains| inner(gains, gains).re).sum()
    };
    let energies: Vec<f32> = beams.clone().map(energy).collect();
    let least = *energies.clone().select_nth_unstable_by(SHORTLIST - 1, |a, b| b.total_cmp(a)).1;

    let mut rated = Vec::new();
    for (beam, offset) in beams.flat_map(|beam| (0..codebook.offsets.len()).map(move |offset| (beam, offset)))
    {
        let partner = codebook.partner(beam, offset);
        if energies[beam] < least && energies[partner] < least {
            continue;
        }
        let rate = |subband: usize| {
            let (first, second) = (beam * subbands + subband, partner * subbands + subband);
            let rows = components.iter().map(|mode| [mode.as_chunks().0[first], mode.as_chunks().0[second]]);
            let [one, other] = by_phase(rows);
            (one.growth(1.0).max(other.growth(1.0)) as f32).log2()
        };
        rated.push(((0..subbands).map(rate).sum::<f32>(), (beam, offset)));
    }
    rated.sort_by(|a, b| b.0.total_cmp(&a.0));
    rated.into_iter().take(FINALISTS).map(|(_, candidate)| candidate).collect()
}

/// The rate, summed over the subcarriers, and the PMI that has it.
fn with_best_phases(codebook: &Type1, estimate: &Estimate, (beam, offset): Candidate) -> (f32, Pmi) {
    let Estimate { ports, ue_antennas, subband, noise_power, .. } = *estimate;
    let [first, second] =
        [beam, codebook.partner(beam, offset)].map(|beam| conjugate(codebook.panel.beam(beam).to_vec()));
    let components = |row: &[Complex32]| {
        let (x, y) = row.split_at(ports / 2);
        [[inner(&first, x), inner(&first, y)], [inner(&second, x), inner(&second, y)]]
    };
    let (mut rate, mut energies, mut co_phases) = (0.0, [0.0; 2], Vec::with_capacity(codebook.subbands));
    for subcarriers in estimate.gains.chunks(subband * ue_antennas * ports) {
        let (mut rates, mut sums) = ([0.0; 2], [[0.0; 2]; 2]);
        for rows in subcarriers.chunks_exact(ue_antennas * ports) {
            for (phase, layers) in by_phase(rows.chunks_exact(ports).map(components)).iter().enumerate() {
                rates[phase] += (layers.growth(0.25 / noise_power) as f32).log2();
                sums[phase] = [0, 1].map(|column| sums[phase][column] + layers.energies[column]);
            }
        }
        let best = argmax(rates);
        rate += rates[best];
        energies = [0, 1].map(|column| energies[column] + sums[best][column]);
        co_phases.push(best);
    }
    (rate, Pmi { beam, co_phases, pair: Some(Pair { offset, stronger: argmax(energies) }) })
}

/// What a receiver gets under each value of i2.
fn by_phase(rows: impl Iterator<Item = Components>) -> [TwoLayers; 2] {
    let mut heard = [TwoLayers::default(); 2];
    for [first, second] in rows {
        for (layers, phase) in heard.iter_mut().zip(CO_PHASES) {
            layers.add(first[0] + phase.conj() * first[1], second[0] - phase.conj() * second[1]);
        }
    }
    heard
}

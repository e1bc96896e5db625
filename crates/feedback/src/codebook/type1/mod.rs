//! Type I single-panel: mode 1 of §5.2.2.2.1, and mode A of §5.2.2.2.1a, which is nearly the same.

mod pair;

use std::f32::consts::FRAC_1_SQRT_2;

use csiloop_phy::Complex32;

use super::bits::{Reader, Writer, width};
use super::eigenmodes::Eigenmode;
use super::estimate::Estimate;
use super::panel::Panel;
use super::{Codebook, argmax};
use crate::FeedbackError;

/// The second polarisation's phase, by i2. Rank 2 has the first two, and its second column their negatives.
const CO_PHASES: [Complex32; 4] =
    [Complex32::ONE, Complex32::I, Complex32::new(-1.0, 0.0), Complex32::new(0.0, -1.0)];
/// What the best of them keeps of a beam with independent Rayleigh gains on its polarisations:
/// ½ + π/8 · sinc(¼).
const CO_PHASING_SHARE: f64 = 0.5 + std::f64::consts::SQRT_2 / 4.0;
/// The same for the stronger column at rank 2, where i2 has one bit. Measured on generated CDL channels.
const PAIR_SHARE: f64 = 0.73;

pub struct Type1 {
    panel: Panel,
    subbands: usize,
    /// (k1, k2) by i13: from the first column's beam to the second's.
    offsets: Vec<(usize, usize)>,
}

pub struct Pmi {
    /// i11 and i12, as the panel numbers them.
    beam: usize,
    /// i2, by subband.
    co_phases: Vec<usize>,
    /// Only at rank 2.
    pair: Option<Pair>,
}

#[derive(Clone, Copy)]
struct Pair {
    /// i13.
    offset: usize,
    /// The layer indicator (§5.2.1.4.2): the stronger column.
    stronger: usize,
}

impl Type1 {
    pub fn new(panel: Panel, subbands: usize) -> Self {
        let Panel { shape: (n1, n2), oversampling: (o1, o2), .. } = panel;
        // Table 5.2.2.2.1-3. Mode A treats 8 × 8 as it does the oblong panels.
        let offsets = match (n1, n2) {
            (2, 1) => vec![(0, 0), (o1, 0)],
            (_, 1) => vec![(0, 0), (o1, 0), (2 * o1, 0), (3 * o1, 0)],
            (2, 2) | (4, 4) => vec![(0, 0), (o1, 0), (0, o2), (o1, o2)],
            _ => vec![(0, 0), (o1, 0), (0, o2), (2 * o1, 0)],
        };
        Self { panel, subbands, offsets }
    }

    /// The values of i11 and of i12.
    fn grid(&self) -> (usize, usize) {
        let Panel { shape: (n1, n2), oversampling: (o1, o2), .. } = self.panel;
        (n1 * o1, n2 * o2)
    }

    /// The second column's beam.
    fn partner(&self, beam: usize, offset: usize) -> usize {
        let ((across, down), (k1, k2)) = (self.grid(), self.offsets[offset]);
        (beam / down + k1) % across * down + (beam % down + k2) % down
    }

    /// One column in all subbands, with its phases `quarter_turns` further on.
    fn column(&self, beam: usize, co_phases: &[usize], quarter_turns: usize) -> Vec<Complex32> {
        let mut precoders = Vec::with_capacity(self.subbands * 2 * self.panel.positions());
        for phase in co_phases.iter().flat_map(|index| [Complex32::ONE, CO_PHASES[index + quarter_turns]]) {
            precoders.extend(self.panel.beam(beam).iter().map(|weight| weight * phase * FRAC_1_SQRT_2));
        }
        precoders
    }
}

impl Codebook for Type1 {
    type Pmi = Pmi;

    /// Tries every beam with its best phases, so no PMI has a higher SGCS.
    fn select(&self, ideal: &[Complex32]) -> Pmi {
        let components = self.panel.project(ideal);
        let pairs = components.as_chunks::<2>().0;
        let score = |[first, second]: &[Complex32; 2]| {
            let cross = second * first.conj();
            first.norm_sqr() + second.norm_sqr() + 2.0 * cross.re.abs().max(cross.im.abs())
        };
        let beam = argmax(pairs.chunks_exact(self.subbands).map(|pairs| pairs.iter().map(score).sum()));
        let co_phase = |[first, second]: &[Complex32; 2]| {
            argmax(CO_PHASES.map(|phase| (first + phase.conj() * second).norm_sqr()))
        };
        let co_phases = pairs[beam * self.subbands..][..self.subbands].iter().map(co_phase).collect();
        Pmi { beam, co_phases, pair: None }
    }

    fn select_pair(&self, estimate: &Estimate, modes: &[Eigenmode; 2]) -> Pmi {
        pair::search(self, estimate, modes)
    }

    fn precoders(&self, pmi: &Pmi) -> Vec<Vec<Complex32>> {
        let mut columns = vec![self.column(pmi.beam, &pmi.co_phases, 0)];
        if let Some(Pair { offset, stronger }) = pmi.pair {
            columns.push(self.column(self.partner(pmi.beam, offset), &pmi.co_phases, 2));
            columns.swap(0, stronger);
        }
        columns
    }

    fn expected_miss(&self, pmi: &Pmi) -> f64 {
        (1.0 + self.panel.typical_miss(1)) / if pmi.pair.is_some() { PAIR_SHARE } else { CO_PHASING_SHARE }
            - 1.0
    }

    /// The layer indicator (TS 38.212 Table 6.3.1.1.2-3).
    fn header_bits(&self, rank: usize) -> u32 {
        width(rank as u64)
    }

    /// TS 38.212 Tables 6.3.1.1.2-1 and -1A.
    fn write(&self, pmi: &Pmi, writer: &mut Writer) {
        let ((across, down), rank) = (self.grid(), 1 + usize::from(pmi.pair.is_some()));
        writer.put(pmi.pair.map_or(0, |pair| pair.stronger), rank);
        writer.put(pmi.beam / down, across);
        writer.put(pmi.beam % down, down);
        if let Some(pair) = pmi.pair {
            writer.put(pair.offset, self.offsets.len());
        }
        pmi.co_phases.iter().for_each(|&index| writer.put(index, CO_PHASES.len() / rank));
    }

    fn read(&self, rank: usize, reader: &mut Reader) -> Result<Pmi, FeedbackError> {
        let (across, down) = self.grid();
        let stronger = reader.take("LI", rank)?;
        let beam = reader.take("i11", across)? * down + reader.take("i12", down)?;
        let pair = if rank == 2 {
            Some(Pair { offset: reader.take("i13", self.offsets.len())?, stronger })
        } else {
            None
        };
        let co_phases = (0..self.subbands).map(|_| reader.take("i2", CO_PHASES.len() / rank));
        Ok(Pmi { beam, co_phases: co_phases.collect::<Result<_, _>>()?, pair })
    }
}

//! The paper's scheme on a budget of bits. `docs/budgeted-samples.md` explains the method.

mod constants;
mod decoder;
mod encoder;
mod foresight;
mod format;
mod gathering;
mod offset;
mod periodic;
mod quantiser;
mod reading;
mod share;
mod unwrapping;

use std::sync::Arc;

use csiloop_phy::random::{Purpose, Stream};
use csiloop_phy::{Array, Channel, Complex32, PilotBook, Samples};

use self::constants::{COMBINER_PULL, PART_BITS, PART_BITS_PER_DOUBLING, SIDE_BITS};
use self::decoder::SampleDecoder;
use self::encoder::SampleEncoder;
use self::format::Layout;
use self::share::ShareMeter;
use crate::combiner::Combiner;
use crate::level::NoiseMeter;
use crate::tracker::{check, draw_pilots};
use crate::{Decoder, Encoder, FeedbackError, FeedbackScheme, Sounding, Terms};

/// The scheme `samples` under the parameter `report_bits`, from 32 up. The UE estimates nothing. The
/// base station picks slots, subcarriers and resolution to fit the budget, and tracks the channel.
/// A UE with several antennas returns the samples of their strongest combination.
pub fn budgeted_samples(terms: &Terms) -> Result<Box<dyn FeedbackScheme>, FeedbackError> {
    let missing =
        || FeedbackError("report_bits is not set: give the most bits of a report, from 32 up".into());
    let report_bits = terms.parameter("report_bits")?.ok_or_else(missing)?;
    check(terms, report_bits)?;
    Ok(Box::new(BudgetedSamples(Arc::new(Plan::new(terms, report_bits)))))
}

pub(crate) fn declaration() -> crate::Declaration {
    crate::Declaration::new(budgeted_samples).uses(&["report_bits", "predictor"])
}

/// What is the same for all users.
struct Plan {
    report_bits: u64,
    report_period: u64,
    revision: u32,
    subcarriers: usize,
    array: Array,
    ue_antennas: usize,
    slots: usize,
    sounding: Sounding,
    /// For each slot of the book, the subcarriers on which it sends. All have as many.
    lit: Vec<Vec<usize>>,
}

impl Plan {
    fn new(terms: &Terms, report_bits: u64) -> Self {
        let (subcarriers, antennas) = (terms.subcarriers, terms.array.antennas());
        let samples = |slots: usize| {
            let part_bits = PART_BITS + PART_BITS_PER_DOUBLING * libm::log2(slots as f64);
            ((report_bits as f64 - SIDE_BITS) / (2.0 * part_bits)) as usize
        };
        let slots =
            (2..=antennas).take_while(|&slots| slots * subcarriers <= samples(slots)).last().unwrap_or(1);
        let count = samples(1).min(subcarriers);

        let (mut book, mut lit) = (draw_pilots(terms, slots), Vec::new());
        let order = Stream::new(terms.seed, Purpose::Pilots, 2, 0, 0).permutation(subcarriers);
        for (index, slot) in book.iter_mut().enumerate() {
            let mut chosen: Vec<usize> =
                (0..count).map(|i| order[(index * count + i) % subcarriers]).collect();
            chosen.sort_unstable();
            let mut sparse = Channel::zeros(subcarriers, antennas);
            for &subcarrier in &chosen {
                slot.row(subcarrier)
                    .enumerate()
                    .for_each(|(antenna, pilot)| sparse.set(subcarrier, antenna, pilot));
            }
            *slot = sparse;
            lit.push(chosen);
        }
        let sounding = Sounding::new(PilotBook::new(terms.array, book), slots, terms);

        Self {
            report_bits,
            report_period: terms.report_period.max(1),
            revision: terms.revision,
            subcarriers,
            array: terms.array,
            ue_antennas: terms.ue_antennas,
            slots,
            sounding,
            lit,
        }
    }

    /// The real numbers in a report.
    fn part_count(&self) -> usize {
        2 * self.slots * self.lit[0].len()
    }

    fn layout(&self) -> Layout {
        Layout { report_bits: self.report_bits, parts: self.part_count(), revision: self.revision }
    }

    /// The subcarrier and slot of each sample that a block's report holds.
    fn places(&self, block: u64) -> impl Iterator<Item = (usize, usize)> {
        let slots = self.lit[self.sounding.window(block)].iter().enumerate();
        slots.flat_map(|(slot, lit)| lit.iter().map(move |&subcarrier| (subcarrier, slot)))
    }

    /// The real and imaginary parts of those samples.
    fn parts(&self, block: u64, samples: &Samples) -> Vec<f64> {
        let values = self.places(block).map(|(subcarrier, slot)| samples.get(subcarrier, slot));
        values.flat_map(|value| [f64::from(value.re), f64::from(value.im)]).collect()
    }

    /// The other way. The tracker skips a subcarrier without a pilot, but first tests the mean power of
    /// all against the noise. So those hold the others' mean power.
    fn samples(&self, block: u64, parts: &[f64]) -> Samples {
        let power = 2.0 * parts.iter().map(|part| part * part).sum::<f64>() / parts.len() as f64;
        let mut samples = Samples::from_fn(self.subcarriers, self.slots, |_, _| (power.sqrt() as f32).into());
        for ((subcarrier, slot), &[re, im]) in self.places(block).zip(parts.as_chunks().0) {
            samples.set(subcarrier, slot, Complex32::new(re as f32, im as f32));
        }
        samples
    }
}

struct BudgetedSamples(Arc<Plan>);

impl FeedbackScheme for BudgetedSamples {
    fn sounding(&self) -> Option<&Sounding> {
        Some(&self.0.sounding)
    }

    fn encoder(&self) -> Box<dyn Encoder> {
        Box::new(SampleEncoder {
            plan: self.0.clone(),
            combiner: Combiner::new(1, COMBINER_PULL),
            noise: NoiseMeter::default(),
            share: ShareMeter::default(),
        })
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(SampleDecoder::new(self.0.clone()))
    }
}

//! The UE's end of HARQ: chase combining, and whether a transport block is decoded.

use std::collections::BTreeMap;

use crate::error::{MacError, require};
use crate::grant::{Grant, MAX_PROCESSES, MAX_TRANSMISSIONS};
use crate::link::{error_rate_at, mutual_information};

/// Far more than any block has. It keeps the count of symbols within `u64`.
const MOST_RESOURCE_ELEMENTS: usize = 1 << 30;

/// The SINRs that a transport block's symbols have gathered.
///
/// The symbols of each subcarrier stand in a ring, one layer after the other. A retransmission repeats them
/// from where the last transmission ended, as far as it has room. One of the same shape repeats each once.
#[derive(Debug)]
struct SoftBuffer {
    latest: Grant,
    symbols: u64,
    next: u64,
    /// Runs of symbols that have the same SINR on each subcarrier, by their first.
    runs: BTreeMap<u64, Vec<f64>>,
}

impl SoftBuffer {
    fn new(grant: Grant, subcarriers: usize) -> Self {
        let symbols = grant.layers as u64 * grant.resource_elements as u64;
        Self { latest: grant, symbols, next: 0, runs: BTreeMap::from([(0, vec![0.0; subcarriers])]) }
    }

    fn is_continued_by(&self, grant: &Grant, subcarriers: usize) -> bool {
        let Grant { transmission, mcs, bits, .. } = self.latest;
        (transmission + 1, mcs, bits, self.runs[&0].len())
            == (grant.transmission, grant.mcs, grant.bits, subcarriers)
    }

    /// Adds one layer, which carries the next `count` symbols.
    fn add(&mut self, count: u64, sinrs: &[f64]) {
        let (start, turns, rest) = (self.next, count / self.symbols, count % self.symbols);
        self.next = (start + rest) % self.symbols;
        let (_, split) = self.runs.range(..=self.next).next_back().expect("a run starts at 0");
        self.runs.insert(self.next, split.clone());
        for (&first, sums) in &mut self.runs {
            let copies = turns + u64::from((first + self.symbols - start) % self.symbols < rest);
            if copies > 0 {
                sums.iter_mut().zip(sinrs).for_each(|(sum, sinr)| *sum += copies as f64 * sinr.max(0.0));
            }
        }
    }

    fn error_rate(&self) -> f64 {
        let Grant { mcs, bits, .. } = self.latest;
        let ends = self.runs.keys().skip(1).chain([&self.symbols]);
        let of_run = |((first, sinrs), end): ((&u64, &Vec<f64>), &u64)| {
            let sum: f64 = sinrs.iter().map(|&sinr| mutual_information(mcs.bits_per_symbol(), sinr)).sum();
            (end - first) as f64 * sum / sinrs.len() as f64
        };
        error_rate_at(mcs, bits, self.runs.iter().zip(ends).map(of_run).sum::<f64>() / self.symbols as f64)
    }
}

/// One UE's soft buffers.
#[derive(Debug, Default)]
pub struct HarqReceiver {
    buffers: BTreeMap<u32, SoftBuffer>,
}

impl HarqReceiver {
    /// Answers ACK, as `true`, if `draw` is at least the chance that the transport block fails.
    ///
    /// `sinrs` are linear, `[layer][subcarrier]`, and `draw` is uniform on `[0, 1)`. A retransmission whose
    /// earlier transmissions this receiver did not get is answered with NACK.
    pub fn receive(
        &mut self,
        grant: &Grant,
        sinrs: &[impl AsRef<[f64]>],
        draw: f64,
    ) -> Result<bool, MacError> {
        let Grant { process, transmission, layers, resource_elements, .. } = *grant;
        let subcarriers = sinrs.first().map_or(0, |first| first.as_ref().len());
        require!(
            sinrs.len() == layers
                && subcarriers > 0
                && sinrs.iter().all(|own| own.as_ref().len() == subcarriers),
            "a grant of {layers} layers needs a SINR for each layer on each subcarrier, and the layers have {:?}",
            sinrs.iter().map(|own| own.as_ref().len()).collect::<Vec<_>>()
        );
        require!(process < MAX_PROCESSES, "there is no HARQ process {process}: a UE has {MAX_PROCESSES}");
        require!(
            (1..=MAX_TRANSMISSIONS).contains(&transmission),
            "there is no transmission {transmission}: they count from 1 to {MAX_TRANSMISSIONS}"
        );
        require!(
            (1..=MOST_RESOURCE_ELEMENTS).contains(&resource_elements),
            "a grant cannot have {resource_elements} resource elements in a resource block"
        );
        let mut buffer = match self.buffers.remove(&process) {
            _ if transmission == 1 => SoftBuffer::new(*grant, subcarriers),
            Some(buffer) if buffer.is_continued_by(grant, subcarriers) => {
                SoftBuffer { latest: *grant, ..buffer }
            }
            _ => return Ok(false),
        };
        sinrs.iter().for_each(|layer| buffer.add(resource_elements as u64, layer.as_ref()));
        let is_decoded = draw >= buffer.error_rate();
        if !is_decoded && transmission < MAX_TRANSMISSIONS {
            self.buffers.insert(process, buffer);
        }
        Ok(is_decoded)
    }
}

//! One pass over every value of a file: each user's energy, unused rows, NaN, and channels that never change.

use std::hash::{DefaultHasher, Hasher};

use csiloop_phy::Complex32;

use crate::error::{Result, abridged};
use crate::reader::Reader;
use crate::ues::Ues;

/// A row with less than this share of its channel's mean energy holds only the rounding errors of a DFT.
const ROUNDING: f64 = 1e-12;

pub(crate) struct Scan {
    /// Each user's `Σₚₘ|h[p,m]|²`, averaged over the blocks that are not all zeros.
    pub energies: Vec<f64>,
    /// For each row of a response, whether anybody has a channel on it.
    pub is_used: Vec<bool>,
    /// For each user, whether it has several blocks and all are the same.
    is_frozen: Vec<bool>,
}

pub(crate) fn scan(reader: &Reader) -> Result<Scan> {
    let (users, blocks, rows) = (reader.members.users, reader.blocks(), &reader.grid.rows);
    let (mut energies, mut heard_blocks) = (vec![0.0; users], vec![0usize; users]);
    let mut is_used = vec![false; reader.conversion.band.subcarriers];
    // The hash of a user's first block, for as long as its later blocks have the same.
    let mut frozen = vec![None; users];
    let in_a_row = reader.members.first().tiles.blocks_in_a_row();
    for first_block in (0..blocks).step_by(in_a_row) {
        for user in 0..users {
            for block in first_block..blocks.min(first_block + in_a_row) {
                let values = reader.values(user, block)?;
                let by_row: Vec<f64> = values.chunks(reader.antennas()).map(energy).collect();
                let energy: f64 = by_row.iter().sum();
                if !energy.is_finite() {
                    return Err(reader.explain_not_finite(user, block));
                }
                let least = ROUNDING * energy / rows.len() as f64;
                rows.iter().zip(by_row).for_each(|(&(row, _), energy)| is_used[row] |= energy > least);
                energies[user] += energy;
                heard_blocks[user] += usize::from(energy > 0.0);
                frozen[user] = match block {
                    0 => (blocks > 1).then(|| hash(&values)),
                    _ => frozen[user].filter(|&first| first == hash(&values)),
                };
            }
        }
    }

    energies.iter_mut().zip(heard_blocks).for_each(|(energy, blocks)| *energy /= blocks.max(1) as f64);

    Ok(Scan { energies, is_used, is_frozen: frozen.iter().map(Option::is_some).collect() })
}

impl Scan {
    pub fn warnings(&self, ues: Ues, blocks: usize) -> Vec<String> {
        let heard = |ue: usize| ues.rows(ue).filter(|&row| self.energies[row] > 0.0);
        let those = |test: &dyn Fn(usize) -> bool| {
            let found = || (0..ues.count).filter(|&ue| test(ue));
            let count = found().count();
            (count > 0).then(|| format!("{count} of {} users ({})", ues.count, abridged(found())))
        };
        let blocked = those(&|ue| heard(ue).count() == 0)
            .map(|users| format!("the channel is all zeros for {users}; each counts as an outage"));
        let deaf = those(&|ue| (1..ues.antennas).contains(&heard(ue).count()))
            .map(|users| format!("the channel is all zeros at some of the antennas of {users}"));
        let still = those(&|ue| heard(ue).any(|row| self.is_frozen[row])).map(|users| {
            format!(
                "all {blocks} time steps are identical for {users}, which flatters tracking; if they should move, \
                 give them a speed in the tool that made the file"
            )
        });
        [blocked, deaf, still].into_iter().flatten().collect()
    }
}

/// In `f64`, so that no scale underflows.
pub(crate) fn energy(values: &[Complex32]) -> f64 {
    values.iter().map(|x| f64::from(x.re).powi(2) + f64::from(x.im).powi(2)).sum()
}

fn hash(values: &[Complex32]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytemuck::cast_slice(values));
    hasher.finish()
}

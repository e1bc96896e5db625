//! Throughput after link adaptation, from a run's rows.

use std::collections::BTreeMap;

use csiloop_mac::{Upt, UserBlock};

use super::mean::Mean;
use crate::Row;

/// 3GPP judges the cell's edge by the user that this share of all users falls short of.
const EDGE_SHARE: f64 = 0.05;

/// The figure of the 5 % user, interpolated between the two nearest as NumPy's `percentile` does.
#[doc(hidden)]
pub fn edge(users: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(users);
    values.sort_by(f64::total_cmp);
    let place = EDGE_SHARE * values.len().checked_sub(1)? as f64;
    let [below, above] = [place.floor(), place.ceil()].map(|index| values[index as usize]);
    Some(below + place.fract() * (above - below))
}

/// One user's bits in a block, and its files.
#[derive(Clone, Debug, Default)]
pub(super) struct UserThroughput {
    pub delivered_bits: Mean,
    pub perfect_csi_bits: Mean,
    pub upt: Upt,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Throughput {
    /// The cell's, in a block.
    pub delivered_bits: Mean,
    pub perfect_csi_bits: Mean,
    pub failed_first: Mean,
    pub mcs: Mean,
    pub is_used: Mean,
    pub users: BTreeMap<u32, UserThroughput>,
}

impl Throughput {
    /// Takes the rows of a block after the warm-up.
    pub fn add(&mut self, rows: &[Row]) {
        let delivered = |row: &Row| row.delivered_bits.map(|bits| bits as f64);
        let perfect = |row: &Row| row.perfect_csi_delivered_bits.map(|bits| bits as f64);
        let Some(bits) = super::block_sum(rows, delivered) else { return };
        self.delivered_bits.push(bits);
        self.perfect_csi_bits.push(super::block_sum(rows, perfect));
        self.is_used.push(f64::from(rows.iter().any(|row| row.mcs.is_some())));
        for row in rows.iter().filter(|row| row.delivered_bits.is_some()) {
            if row.transmission == Some(1) {
                self.failed_first.push(row.ack.map(|ack| f64::from(!ack)));
                self.mcs.push(row.mcs.map(f64::from));
            }
            let user = self.users.entry(row.user).or_default();
            user.delivered_bits.push(delivered(row));
            user.perfect_csi_bits.push(perfect(row));
            let files = UserBlock {
                delivered_bits: row.delivered_bits.unwrap_or(0),
                arrived_files: row.arrived_files.unwrap_or(0),
                dropped_files: row.dropped_files.unwrap_or(0),
                finished_files: row.finished_files().unwrap_or_default(),
                backlog_bits: row.backlog_bits.unwrap_or(0),
                ..Default::default()
            };
            user.upt.add(row.block, &files);
        }
    }
}

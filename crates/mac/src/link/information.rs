//! The mutual information of Gray-mapped QAM with bit-wise decoding (BICM), and the effective SINR that it gives.

use std::sync::LazyLock;

use csiloop_phy::{from_db, to_db};

/// The SNR in steps of 1 dB, and the information per coded bit of QPSK, 16-QAM, 64-QAM and 256-QAM.
static TABLE: LazyLock<Vec<[f64; 5]>> =
    LazyLock::new(|| super::rows(include_str!("../../data/bicm-mi.csv")).collect());

fn column(bits_per_symbol: u8) -> usize {
    usize::from(bits_per_symbol / 2)
}

/// For each modulation. A SINR that is not a positive number carries nothing.
fn information(sinr: f64) -> [f64; 4] {
    let table = &TABLE[..];
    let place = if sinr > 0.0 { to_db(sinr) - table[0][0] } else { f64::NEG_INFINITY };
    if place < 0.0 {
        // This far down, information is in proportion to power.
        let share = from_db(place);
        return std::array::from_fn(|i| table[0][i + 1] * share);
    }
    let row = (place as usize).min(table.len() - 2);
    let (below, above, share) = (table[row], table[row + 1], (place - row as f64).min(1.0));
    std::array::from_fn(|i| below[i + 1] + share * (above[i + 1] - below[i + 1]))
}

/// The information per coded bit at a linear SINR, for 2, 4, 6 or 8 bits per symbol.
pub fn mutual_information(bits_per_symbol: u8, sinr: f64) -> f64 {
    information(sinr)[column(bits_per_symbol) - 1]
}

/// The least SNR that gives so much information per coded bit.
pub(super) fn snr_db(bits_per_symbol: u8, information: f64) -> f64 {
    let (table, column) = (&TABLE[..], column(bits_per_symbol));
    // A mean can round to just above the table's last entry.
    let information = information.min(table[table.len() - 1][column]);
    match table.partition_point(|row| row[column] < information) {
        0 => table[0][0] + to_db(information / table[0][column]),
        row => {
            let (below, above) = (table[row - 1], table[row]);
            below[0] + (information - below[column]) / (above[column] - below[column])
        }
    }
}

/// For each modulation, the SNR of a flat channel that carries as much as some SINRs do on average.
pub(super) struct EffectiveSinr([f64; 4]);

impl EffectiveSinr {
    pub fn new(sinrs: impl IntoIterator<Item = f64>) -> Self {
        let (mut sums, mut count) = ([0.0; 4], 0_u32);
        for sinr in sinrs {
            sums.iter_mut().zip(information(sinr)).for_each(|(sum, bits)| *sum += bits);
            count += 1;
        }
        Self(std::array::from_fn(|i| snr_db(2 * (i as u8 + 1), sums[i] / f64::from(count.max(1)))))
    }

    pub fn db(&self, bits_per_symbol: u8) -> f64 {
        self.0[column(bits_per_symbol) - 1]
    }
}

//! The two strongest eigenmodes of each subband: what a UE would report with unlimited bits.

use csiloop_phy::Complex32;

use super::conjugate;
use super::estimate::Estimate;
use crate::measure::{directions, inner};

/// An eigenvector of the mean of `HᴴH` in each subband, and its eigenvalue.
pub struct Eigenmode {
    /// `[subband, port]`, each of the norm 1 or 0.
    pub precoders: Vec<Complex32>,
    /// By subband, for a layer that has the whole power.
    pub snrs: Vec<f32>,
}

impl Eigenmode {
    /// The stronger first.
    pub fn strongest_two(estimate: &Estimate) -> [Self; 2] {
        let mut rest = estimate.gains.clone();
        [(); 2].map(|()| Self::take(&mut rest, estimate))
    }

    /// Finds the dominant mode of `rest`, which is laid out as the estimate's gains, and removes it.
    fn take(rest: &mut [Complex32], estimate: &Estimate) -> Self {
        let Estimate { ports, ue_antennas, subband, noise_power, .. } = *estimate;
        let directions = directions(rest, ports, subband * ue_antennas);
        let remove = |(rows, direction): (&mut [Complex32], &[Complex32])| {
            let mut energy = 0.0;
            for row in rows.chunks_exact_mut(ports) {
                let gain = inner(row, direction);
                row.iter_mut().zip(direction).for_each(|(entry, along)| *entry -= gain * along);
                energy += gain.norm_sqr();
            }
            energy / (rows.len() / ports / ue_antennas) as f32 / noise_power as f32
        };
        let subbands = rest.chunks_mut(subband * ue_antennas * ports);
        let snrs = subbands.zip(directions.chunks_exact(ports)).map(remove).collect();
        Self { precoders: conjugate(directions), snrs }
    }
}

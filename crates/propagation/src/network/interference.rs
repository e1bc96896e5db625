//! All that a UE receives at one time besides its own cell.

use csiloop_phy::downlink::MAX_UE_ANTENNAS;
use csiloop_phy::random::Stream;
use csiloop_phy::{Complex32, Samples};

use crate::lanes::{Vector, WIDTH};
use crate::rays::Covariance;

/// Each antenna's interference is raised by this share, so that rounding cannot keep it from being factored.
const LOADING: f32 = 1e-5;

/// Interference and noise. On a subcarrier their covariance over the UE's antennas is `G·Gᴴ + noise_power·I`.
#[derive(Clone, Debug)]
pub struct Interference {
    /// G: for each UE antenna, what it receives of each interfering layer, as `[subcarrier, layer]`. It is empty where
    /// nothing interferes. The neighbours' many layers are merged into as many as the UE has antennas, with the
    /// same covariance. Their symbols are Gaussian, so no receiver can tell the difference.
    pub layers: Vec<Samples>,
    /// The variance of the white noise.
    pub noise_power: f64,
    /// The Cholesky factor of the whole covariance, for each group of subcarriers.
    factors: Vec<Covariance>,
}

impl Interference {
    /// Noise alone.
    pub fn white(noise_power: f64) -> Self {
        Self { layers: Vec::new(), noise_power, factors: Vec::new() }
    }

    /// From the layers' covariance, before it is multiplied by the power of a layer.
    pub(super) fn new(
        sums: &[Covariance],
        layer_power: f32,
        [antennas, subcarriers]: [usize; 2],
        noise_power: f64,
    ) -> Self {
        let factors =
            |floor| Vec::from_iter(sums.iter().map(|sums| cholesky(&sums[..antennas], layer_power, floor)));
        let (gains, factors) = (factors(f32::MIN_POSITIVE), factors(noise_power as f32));
        let of_antenna = |antenna: usize| {
            Samples::from_fn(subcarriers, antennas, |subcarrier, layer| {
                gains[subcarrier / WIDTH][antenna][layer].get(subcarrier % WIDTH)
            })
        };
        Self { layers: (0..antennas).map(of_antenna).collect(), noise_power, factors }
    }

    /// Adds one slot of it to `samples`, which are `[UE antenna, subcarrier, slot]` on the given subcarriers.
    pub fn add_to(
        &self,
        samples: &mut [Complex32],
        subcarriers: &[usize],
        (slot, slots): (usize, usize),
        stream: &mut Stream,
    ) {
        if self.layers.is_empty() {
            let deviation = self.noise_power.sqrt() as f32;
            return samples
                .iter_mut()
                .skip(slot)
                .step_by(slots)
                .for_each(|sample| *sample += stream.gaussian() * deviation);
        }
        for (index, &subcarrier) in subcarriers.iter().enumerate() {
            let mut symbols = [Complex32::ZERO; MAX_UE_ANTENNAS];
            for (antenna, row) in self.factors[subcarrier / WIDTH][..self.layers.len()].iter().enumerate() {
                symbols[antenna] = stream.gaussian();
                let sum: Complex32 = row
                    .iter()
                    .zip(&symbols)
                    .take(antenna + 1)
                    .map(|(gain, symbol)| gain.get(subcarrier % WIDTH) * symbol)
                    .sum();
                samples[(antenna * subcarriers.len() + index) * slots + slot] += sum;
            }
        }
    }
}

/// The lower factor of `scale·rows + floor·I`, in each lane.
fn cholesky(rows: &[[Vector; MAX_UE_ANTENNAS]], scale: f32, floor: f32) -> Covariance {
    let mut factor: Covariance = [[Vector::ZERO; _]; _];
    for (row, entries) in rows.iter().enumerate() {
        for column in 0..=row {
            let whole = Vector::from_fn(|lane| entries[column].get(lane) * scale);
            let rest = factor[row][..column].iter().zip(&factor[column]).fold(whole, |rest, (a, b)| {
                Vector::from_fn(|lane| rest.get(lane) - a.get(lane) * b.get(lane).conj())
            });
            factor[row][column] = if column < row {
                Vector::from_fn(|lane| rest.get(lane) / factor[column][column].re[lane])
            } else {
                Vector::from_fn(|lane| {
                    (rest.re[lane].max(0.0) + LOADING * whole.re[lane] + floor).sqrt().into()
                })
            };
        }
    }
    factor
}

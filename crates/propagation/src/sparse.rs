//! The paper's channel (eq. 4 to 6): Gaussian gains on a few beams, common to all subcarriers.
//!
//! A user's antennas share those beams, and their gains are independent.

use std::ops::RangeInclusive;

use csiloop_phy::random::{Purpose, Stream, phasor};
use csiloop_phy::{BeamChannel, Channel, Complex32};

use crate::error::out_of_range;
use crate::settings::{Radio, Setup};
use crate::{ModelError, UserChannel};

pub(crate) const KEYS: &[&str] = &["sparsity", "scattered", "direction_deg"];

struct Sparse {
    radio: Radio,
    seed: u64,
    user: u32,
    ue_antenna: u64,
    sparsity: RangeInclusive<usize>,
    scattered: bool,
    /// The column of beams, with its fraction, on which a contiguous support is centred.
    centre: Option<f64>,
}

pub(crate) fn build(setup: &Setup) -> Result<Vec<Box<dyn UserChannel>>, ModelError> {
    let Setup { parameters, radio, seed, user, ue_antennas } = *setup;
    let (fewest, most) = parameters.sparsity.clone().into_inner();
    let antennas = radio.array.antennas();
    if fewest == 0 || fewest > most || most > antennas {
        let allowed = format!("from 1 to {antennas}, the beams of the array {}", radio.array);
        return Err(if fewest == most {
            out_of_range("sparsity", most, allowed)
        } else {
            out_of_range("sparsity", [fewest, most], allowed + ", with the smaller number first")
        });
    }
    let columns = radio.array.columns() as f64;
    let antenna = |ue_antenna| -> Box<dyn UserChannel> {
        Box::new(Sparse {
            radio: radio.clone(),
            seed,
            user,
            ue_antenna,
            sparsity: fewest..=most,
            scattered: parameters.scattered,
            centre: parameters.direction_deg.map(|azimuth| libm::sin(azimuth.to_radians()) * columns / 2.0),
        })
    };
    Ok((0..ue_antennas as u64).map(antenna).collect())
}

impl Sparse {
    fn beams(&self, block: u64) -> Vec<usize> {
        let period = block / self.radio.support_blocks;
        let mut stream = Stream::new(self.seed, Purpose::Geometry, self.user, period, 0);
        let count = self.sparsity.start() + stream.below(self.sparsity.end() - self.sparsity.start() + 1);
        let mut beams = if self.scattered {
            stream.permutation(self.radio.array.antennas())[..count].to_vec()
        } else {
            self.patch(count, &mut stream)
        };
        beams.sort_unstable();
        beams
    }

    /// Neighbouring beams, which wrap round as the DFT does. On a panel they fill a patch of about
    /// the panel's proportions, column by column, in both polarisations.
    fn patch(&self, count: usize, stream: &mut Stream) -> Vec<usize> {
        let array = self.radio.array;
        let (rows, columns, polarisations) = (array.rows(), array.columns(), array.polarisations());
        let directions = count.div_ceil(polarisations);
        let height = ((directions * rows) as f64 / columns as f64).sqrt().round() as usize;
        let height = height.clamp(directions.div_ceil(columns), rows.min(directions));
        let width = directions.div_ceil(height);
        let (top, anywhere) = (stream.below(rows), stream.below(columns));
        let left = self.centre.map_or(anywhere, |centre| {
            (centre - (width - 1) as f64 / 2.0).round().rem_euclid(columns as f64) as usize
        });
        (0..count)
            .map(|index| {
                let (direction, polarisation) = (index / polarisations, index % polarisations);
                let (row, column) =
                    ((top + direction % height) % rows, (left + direction / height) % columns);
                row + rows * (column + columns * polarisation)
            })
            .collect()
    }

    fn gains(&self, block: u64, sparsity: usize) -> BeamChannel {
        let Radio { subcarriers, pilot_subcarriers, .. } = self.radio;
        let amplitude = (sparsity as f32).sqrt().recip();
        let interpolator =
            (subcarriers != pilot_subcarriers).then(|| Interpolator::new(pilot_subcarriers, subcarriers));
        let mut stream = Stream::new(self.seed, Purpose::Fading, self.user, block, self.ue_antenna);
        let mut beams = BeamChannel::zeros(subcarriers, sparsity);
        for column in 0..sparsity {
            let mut gains: Vec<_> = (0..pilot_subcarriers).map(|_| stream.gaussian() * amplitude).collect();
            if let Some(interpolator) = &interpolator {
                gains = interpolator.run(&gains);
            }
            for (subcarrier, gain) in gains.into_iter().enumerate() {
                beams.set(subcarrier, column, gain);
            }
        }
        beams
    }
}

impl UserChannel for Sparse {
    fn channel(&self, block: u64) -> Channel {
        let support = self.beams(block);
        self.radio.array.combine_beams(&support, &self.gains(block, support.len()))
    }

    fn beam_gains(&self, block: u64) -> Option<BeamChannel> {
        Some(self.gains(block, self.beams(block).len()))
    }

    fn mean_energy(&self) -> f64 {
        1.0
    }

    fn support(&self, block: u64) -> Option<Vec<usize>> {
        Some(self.beams(block))
    }
}

/// Independent gains on P equally spaced subcarriers are P independent taps, one sample apart.
/// This finds the taps, and their response on another grid.
struct Interpolator {
    pilot_roots: Vec<Complex32>,
    grid_roots: Vec<Complex32>,
}

impl Interpolator {
    fn new(pilot_subcarriers: usize, subcarriers: usize) -> Self {
        let roots = |count, sign: f64| (0..count).map(|n| phasor(sign * n as f64 / count as f64)).collect();
        Self { pilot_roots: roots(pilot_subcarriers, 1.0), grid_roots: roots(subcarriers, -1.0) }
    }

    fn run(&self, gains: &[Complex32]) -> Vec<Complex32> {
        let (pilots, subcarriers) = (self.pilot_roots.len(), self.grid_roots.len());
        let mut from_carrier = gains.to_vec();
        from_carrier.rotate_left(pilots / 2);
        let taps: Vec<_> =
            (0..pilots).map(|tap| dft_bin(&from_carrier, &self.pilot_roots, tap) / pilots as f32).collect();
        let mut response: Vec<_> =
            (0..subcarriers).map(|bin| dft_bin(&taps, &self.grid_roots, bin)).collect();
        response.rotate_right(subcarriers / 2);
        response
    }
}

/// `Σₙ values[n]·roots[n·bin]`, with the index wrapped.
fn dft_bin(values: &[Complex32], roots: &[Complex32], bin: usize) -> Complex32 {
    let (mut sum, mut index) = (Complex32::ZERO, 0);
    for value in values {
        sum += value * roots[index];
        index += bin;
        if index >= roots.len() {
            index -= roots.len();
        }
    }
    sum
}

//! Tracking: a Kalman filter on the bins that hold power, with one variance and one Doppler model each.
//!
//! The antennas of a UE have gains of their own, and share the variances and the Doppler models.

mod active;
mod alignment;
mod change;
mod forecast;
mod innovation;
mod learning;
mod memory;
mod operator;
mod relearn;
mod update;

use num_complex::Complex32;

use self::alignment::{Comparison, Timing};
use self::forecast::{Forecast, Prior};
use self::innovation::Innovation;
use self::learning::Posterior;
pub use self::memory::Memory;
use self::operator::Operator;
use super::packed::Packed;
use super::sensing::{Sensing, weights};
use super::timing::Ramp;
use super::turbo::Turbo;
use super::{Constants, Fit, accuracy};
use crate::grid::Channel;
use crate::simd::ComplexLanes;

/// Why a step gives no estimate.
pub(super) enum Failure {
    /// The feedback does not fit the memory.
    Changed,
    /// The iteration diverged.
    Unstable,
}

/// What the time update makes of one antenna: `factor` times the forecast, with an error of this prior.
struct Expectation<'a> {
    memory: &'a Memory,
    forecast: Forecast,
    factor: Complex32,
    innovation: Innovation,
    prior: Prior,
}

/// The antennas' forecasts, corrected by the samples.
struct Corrected {
    memories: Vec<Memory>,
    /// The error power of an entry of each channel.
    errors: Vec<f32>,
    /// Of the measurement updates, or as many as would take as long.
    iterations: usize,
}

/// Whether antennas with most of the weight say so.
fn is_carried(weights: &[f32], votes: impl Iterator<Item = bool>) -> bool {
    weights.iter().zip(votes).map(|(weight, vote)| if vote { *weight } else { -weight }).sum::<f32>() > 0.0
}

/// The memories of the acquisition that `turbo` ended with.
pub(super) fn start(turbo: &Turbo, sensings: &[Sensing], nmses: &[f32]) -> Vec<Memory> {
    let (blank, noise) = (Memory::blank(turbo.shape), sensings[0].noise);
    let forecast = Forecast::new(&blank, &turbo.constants);
    let antennas = vec![(&blank, &forecast, Complex32::ZERO); nmses.len()];
    let error = nmses[0] * (1.0 - noise).max(1e-3);
    let memories = relearn::remember(turbo, &antennas, &weights(sensings), noise, error);
    memories.into_iter().zip(nmses).map(|(memory, &nmse)| Memory { nmse, ..memory }).collect()
}

/// Tracks one block, for antennas whose memories have the same statistics. Also returns the work that it
/// took, in transforms of one band.
pub(super) fn step(
    memories: &[&Memory],
    sensings: &mut [Sensing],
    turbo: &mut Turbo,
) -> Result<(Vec<Fit>, usize), Failure> {
    let (constants, shape, first) = (turbo.constants, turbo.shape, memories[0]);
    let (window, weights) = (sensings[0].window(), weights(sensings));
    let pilots = window.packed.get_or_init(|| Packed::new(sensings[0].slots(), sensings[0].gain()));
    let (lattice, channel) = (&mut turbo.lattice, &mut turbo.branches[0].message);
    let mut operator = Operator { active: &first.active, pilots, lattice, channel };

    let (antennas, timing) = time_update(memories, sensings, &weights, &mut operator, &constants);
    let correlations = Vec::from_iter(sensings.iter().map(|sensing| operator.correlate(sensing.samples())));
    let changes =
        (antennas.iter().zip(&*sensings).zip(&correlations)).map(|((one, sensing), correlations)| {
            change::has_changed(one.memory, &one.prior, sensing, correlations)
        });
    if is_carried(&weights, changes) {
        return Err(Failure::Changed);
    }

    // The measurement update, unless the prior is due to be learned anew or fails to explain the samples.
    let is_large = is_carried(&weights, antennas.iter().map(|antenna| antenna.innovation.is_large));
    let Corrected { memories: next, errors, iterations } = (first.age < first.relearning_age && !is_large)
        .then(|| measurement_update(&antennas, &weights, sensings, correlations, &mut operator, &constants))
        .flatten()
        .or_else(|| relearn::correct(&antennas, &weights, sensings, turbo))
        .ok_or(Failure::Unstable)?;

    // The pilots and the delays take about as long as two bands.
    let (work, mut is_heard) = (iterations * (2 + next[0].active.bands.len()), false);
    let fit = |(antenna, next): (usize, Memory)| {
        let (sensing, mut channel) =
            (&sensings[antenna], Channel::zeros(shape.subcarriers, shape.array.antennas()));
        next.active.synthesise(next.gains.iter().map(|gains| &gains[0]), &mut turbo.lattice, &mut channel);
        let (nmse, stands_out) = accuracy::judge(&channel, sensing, errors[antenna]);
        is_heard |= stands_out && !next.is_blank();
        let cancellation = forecast::cancellation(&next, &channel);
        Ramp::new(shape.subcarriers, timing.delay).scaled(sensing.unit as f32).apply(&mut channel);
        let memory =
            Memory { nmse, timing, cancellation, innovation: antennas[antenna].innovation.mean, ..next };
        Fit { channel, predicted_nmse: nmse.into(), changed: false, memory }
    };
    let mut fits = Vec::from_iter(next.into_iter().enumerate().map(fit));
    // A block in which nothing stood out of the noise is no reason to forget the user.
    if !is_heard {
        fits.iter_mut().zip(memories).for_each(|(fit, &memory)| fit.memory = memory.clone());
    }
    Ok((fits, work))
}

/// Leaves each antenna's innovation in place of its samples. Also returns the block's timing.
fn time_update<'a>(
    memories: &[&'a Memory],
    sensings: &mut [Sensing],
    weights: &[f32],
    operator: &mut Operator,
    constants: &Constants,
) -> (Vec<Expectation<'a>>, Timing) {
    let forecasts = Vec::from_iter(memories.iter().map(|memory| Forecast::new(memory, constants)));
    let expected = Vec::from_iter(forecasts.iter().map(|forecast| operator.apply(&forecast.gains)));
    let comparisons = Vec::from_iter(
        (expected.iter().zip(&*sensings)).map(|(expected, one)| Comparison::new(expected, one)),
    );
    let in_place = |delay| change::power_in_place(memories[0], &sensings[0], operator, delay);
    let timing = memories[0].timing.next(&comparisons, weights, in_place, constants);
    let ramp = Ramp::new(operator.active.shape.subcarriers, -timing.delay);
    let expect = |(antenna, forecast): (usize, Forecast)| {
        let (memory, sensing) = (memories[antenna], &mut sensings[antenna]);
        let factor = comparisons[antenna].factor(timing.delay) * (1.0 - forecast::leakage(memory, constants));
        ramp.apply(sensing.samples_mut());
        sensing.samples_mut().add_scaled(&expected[antenna], -factor);
        let innovation = Innovation::measure(memory, sensing, constants);
        let prior = Prior::new(memory, innovation.power, factor.norm_sqr(), constants);
        Expectation { memory, forecast, factor, innovation, prior }
    };
    (forecasts.into_iter().enumerate().map(expect).collect(), timing)
}

/// `None` if the prior leaves too much of the innovations unexplained.
fn measurement_update(
    antennas: &[Expectation],
    weights: &[f32],
    sensings: &[Sensing],
    correlations: Vec<Vec<ComplexLanes>>,
    operator: &mut Operator,
    constants: &Constants,
) -> Option<Corrected> {
    let (mut posteriors, mut errors, mut iterations) = (Vec::new(), Vec::new(), 0);
    let (mut unexplained, mut expected) = (0.0, 0.0);
    for (index, correlations) in correlations.into_iter().enumerate() {
        let Expectation { memory, ref forecast, factor, ref prior, .. } = antennas[index];
        let update = update::solve(operator, &sensings[index], prior, correlations, constants);
        unexplained += weights[index] * update.unexplained;
        expected += weights[index] * update.error;
        iterations += update.iterations;
        errors.push(accuracy::tracked_error(&sensings[index], update.error + update.unexplained));
        posteriors.push(Posterior {
            memory,
            forecast,
            factor,
            prior,
            weights: update.weights,
            noise: update.noise,
        });
    }
    (unexplained <= constants.relearning_threshold * expected).then(|| Corrected {
        memories: learning::advance(&posteriors, weights, constants),
        errors,
        iterations,
    })
}

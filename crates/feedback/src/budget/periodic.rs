//! The likelihood of modulo codes, as a function of the UE's phase, timing and gain.
//!
//! A code's log-likelihood is nearly a cosine of the forecast part, with the quantiser's period. The sum of
//! those cosines is the *score*. It has many peaks, and the stronger the samples, the narrower they are. So a grid
//! is searched with the weakest samples, and Newton's method then takes in ever stronger ones.

use std::f32::consts::TAU;

use csiloop_phy::Complex32;
use csiloop_phy::random::phasor;

use super::offset::Offset;

/// The samples that the grid is searched with.
const SEARCHED_SAMPLES: usize = 112;
/// Their RMS magnitude may be this many periods. The grid grows with the cube of that.
const MOST_PERIODS: f32 = 2.2;
/// The base station asks an unsteady UE for a period at which it is this many.
const USUAL_PERIODS: f64 = 1.5;
/// The grid's steps in radians, samples and nepers, for a magnitude of one period.
const STEPS: [f32; 3] = [0.19, 0.12, 0.2];
/// The grid reaches this many nepers to either side. After a larger change, the UE quantises plainly.
const GAIN_REACH: f32 = 0.36;
const NEWTON_STEPS: usize = 3;

/// One sample's forecast, and what its two codes say.
#[derive(Clone, Copy)]
pub struct Wrapped {
    pub forecast: Complex32,
    /// The turns of phase that a delay of one sample adds.
    pub slope: f32,
    /// For the real and the imaginary part: the inverse of the period, and the middle of the code's cell in periods.
    pub codes: [(f32, f32); 2],
}

impl Wrapped {
    /// By how many periods each part of `value` lies below its cell.
    fn misses(&self, value: Complex32) -> [f32; 2] {
        let [re, im] = self.codes;
        [re.1 - value.re * re.0, im.1 - value.im * im.0]
    }

    fn moved(&self, offset: Offset) -> Complex32 {
        self.forecast * offset.factor * phasor(offset.delay * f64::from(self.slope))
    }

    fn periods(&self) -> f32 {
        (self.forecast * self.codes[0].0).norm()
    }
}

/// The shortest period, over the RMS magnitude of `count` samples, at which a search stays quick.
pub fn least_period(count: usize) -> f64 {
    // The samples' powers are exponentially distributed, and this is the mean of the weakest.
    let share = (SEARCHED_SAMPLES as f64 / count as f64).min(0.999);
    (1.0 + (1.0 - share) / share * libm::log1p(-share)).sqrt() / USUAL_PERIODS
}

/// The mean cosine: near 0 for a wrong offset.
pub fn score(samples: &[Wrapped], offset: Offset) -> f32 {
    let cosines = samples.iter().flat_map(|sample| sample.misses(sample.moved(offset))).map(cosine);
    cosines.sum::<f32>() / (2 * samples.len()) as f32
}

/// Climbs the nearest peak of the score.
pub fn refine(samples: &[Wrapped], mut offset: Offset) -> Offset {
    for _ in 0..NEWTON_STEPS {
        // In gain, phase and delay, whose derivatives are nearly orthogonal.
        let (mut slopes, mut sizes, mut score) = ([0.0; 3], [1e-12; 3], 0.0);
        for sample in samples {
            let value = sample.moved(offset);
            let [re, im] = sample.misses(value);
            let pull = Complex32::new(cosine(re - 0.25), cosine(im - 0.25));
            let value = value * sample.codes[0].0 * TAU;
            let (product, turn) = (value.conj() * pull, TAU * sample.slope);
            let (own, size) = ([product.re, product.im, product.im * turn], value.norm_sqr());
            (0..3).for_each(|i| slopes[i] += own[i]);
            sizes = [sizes[0] + size, sizes[1] + size, sizes[2] + size * turn * turn];
            score += cosine(re) + cosine(im);
        }
        let curvature = (score / (2 * samples.len()) as f32).max(0.3);
        let [gain, phase, delay] = [0, 1, 2].map(|i| (slopes[i] / sizes[i] / curvature).clamp(-0.2, 0.2));
        offset.factor *= phasor((phase / TAU).into()) * libm::expf(gain);
        offset.delay += f64::from(delay);
    }
    offset
}

/// The highest peak within `reach` samples of delay. `None` if the period is too short to search for it.
pub fn search(samples: &[Wrapped], reach: f32) -> Option<Offset> {
    let mut samples = samples.to_vec();
    samples.sort_by(|a, b| a.periods().total_cmp(&b.periods()));
    let mut count = samples.len().min(SEARCHED_SAMPLES);
    let mut offset = best_on_grid(&samples[..count], reach)?;
    loop {
        offset = refine(&samples[..count], offset);
        if count == samples.len() {
            return Some(offset);
        }
        count = samples.len().min(2 * count);
    }
}

fn best_on_grid(samples: &[Wrapped], reach: f32) -> Option<Offset> {
    let mean_square =
        samples.iter().map(|sample| sample.periods().powi(2)).sum::<f32>() / samples.len() as f32;
    let periods = Some(mean_square.sqrt()).filter(|&periods| periods < MOST_PERIODS)?;
    let [phase_step, delay_step, gain_step] = STEPS.map(|step| step / periods.max(0.5));
    let phases = ((TAU / phase_step) as usize).next_multiple_of(4);
    let turns = Vec::from_iter((0..phases).map(|phase| phasor(phase as f64 / phases as f64)));
    let both_ways = |reach: f32, step: f32| {
        let steps = (reach / step).round() as i32;
        (-steps..=steps).map(move |index| index as f32 * step)
    };
    let (mut best, mut scores) = ((f32::MIN, Offset::NONE), vec![0.0; phases]);
    // Each sample's score by phase, twice in a row. A delay only shifts that row.
    let mut table = vec![0.0; 2 * phases * samples.len()];
    for gain in both_ways(GAIN_REACH, gain_step).map(libm::expf) {
        for (row, sample) in table.chunks_exact_mut(2 * phases).zip(samples) {
            for (score, turn) in row.iter_mut().zip(&turns) {
                let [re, im] = sample.misses(sample.forecast * gain * turn);
                *score = cosine(re) + cosine(im);
            }
            row.copy_within(..phases, phases);
        }
        for delay in both_ways(reach, delay_step) {
            scores.fill(0.0);
            for (row, sample) in table.chunks_exact(2 * phases).zip(samples) {
                let turn = delay * sample.slope;
                let shift = ((turn - nearest_whole(turn - 0.5)) * phases as f32 + 0.5) as usize;
                scores.iter_mut().zip(&row[shift.min(phases)..]).for_each(|(sum, score)| *sum += score);
            }
            for (&score, turn) in scores.iter().zip(&turns) {
                if score > best.0 {
                    best = (score, Offset { factor: turn * gain, delay: delay.into() });
                }
            }
        }
    }
    Some(best.1)
}

/// Rounds by an addition, which vectorises on every instruction set. Exact below 2²².
fn nearest_whole(value: f32) -> f32 {
    const SHIFT: f32 = 12_582_912.0;
    (value + SHIFT) - SHIFT
}

/// `cos(2π·turns)` to within 0.02.
fn cosine(turns: f32) -> f32 {
    let distance = 2.0 * (turns - nearest_whole(turns)).abs();
    1.0 - distance * distance * (6.0 - 4.0 * distance)
}

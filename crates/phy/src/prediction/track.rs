//! The recent gains of sixteen bins, one direction's delays in one band, and their forecasts.

use num_complex::Complex32;

use super::burg::{self, Model, ORDER, WINDOW};
use super::horizon::{Horizon, RADIUS};
use crate::simd::{ComplexLanes, Cx, Lanes, Real, Simd, splat_all};

/// The share of its last gain that a bin keeps if it cannot be predicted at all. It adds 4 % to the
/// error, and still tells a precoder the user's directions.
pub(super) const HELD: f32 = 0.2;
/// The past samples that a forecast or an interpolation reads.
const PAST: usize = if ORDER > RADIUS { ORDER } else { RADIUS };

/// Two copies of the window of each polarisation.
pub(super) type Scratch = [[[ComplexLanes; WINDOW]; 2]; 2];

pub(super) struct Track {
    pub band: usize,
    pub direction: usize,
    pub model: Model,
    /// A ring for each polarisation, which share the model.
    gains: Vec<[ComplexLanes; WINDOW]>,
    /// The samples so far.
    count: usize,
}

/// A track's gains at a later time.
pub(super) struct Forecast {
    /// By polarisation.
    pub gains: [ComplexLanes; 2],
    /// The variance of a gain's error.
    pub error: Lanes,
}

impl Track {
    pub fn new(band: usize, direction: usize, polarisations: usize) -> Self {
        let gains = vec![[ComplexLanes::ZERO; WINDOW]; polarisations];
        Self { band, direction, model: Model::default(), gains, count: 0 }
    }

    pub fn len(&self) -> usize {
        self.count.min(WINDOW)
    }

    /// The gain `age` steps before the last, which is zero before the track began.
    #[inline(always)]
    pub fn past(&self, polarisation: usize, age: usize) -> &ComplexLanes {
        &self.gains[polarisation][(self.count + WINDOW - 1 - age) % WINDOW]
    }

    /// The gain that the model expects next.
    #[inline(always)]
    pub fn next<S: Simd>(&self, simd: S, polarisation: usize) -> Cx<S> {
        let mut sum = Cx::zero(simd);
        for (age, coefficient) in self.model.coefficients().iter().enumerate() {
            sum = sum.add_mul(coefficient.load(simd), self.past(polarisation, age).load(simd));
        }
        sum
    }

    /// The same, or the last gain while there is no model.
    #[inline(always)]
    pub fn expected<S: Simd>(&self, simd: S, polarisation: usize) -> Cx<S> {
        if self.count < 2 { self.past(polarisation, 0).load(simd) } else { self.next(simd, polarisation) }
    }

    /// Adds the gains that end a gap of `steps`, whose other steps were filled with forecasts. Each of those moves
    /// by its share of the last forecast's error, as in a Kalman smoother.
    #[inline(always)]
    pub fn close_gap<S: Simd>(&mut self, simd: S, gains: &[ComplexLanes; 2], steps: usize) {
        let mut response = [ComplexLanes::ZERO; PAST + WINDOW];
        response[PAST] = Cx::splat(simd, 1.0.into()).store();
        for step in PAST + 1..PAST + steps {
            response[step] = self.model.next(simd, &response[..step]).store();
        }
        // Of the last error with the one `age` steps before it.
        let mut covariances = [Cx::zero(simd); WINDOW];
        for (age, sum) in covariances[..steps].iter_mut().enumerate() {
            for step in PAST + age..PAST + steps {
                *sum = sum.add_conj_mul(response[step].load(simd), response[step - age].load(simd));
            }
        }
        for (polarisation, gain) in gains.iter().enumerate().take(self.gains.len()) {
            let error = gain.load(simd) - self.expected(simd, polarisation);
            let error = error.scale(Real::splat(simd, 1.0) / covariances[0].re);
            for (age, &covariance) in covariances[1..steps].iter().enumerate() {
                let filled = &mut self.gains[polarisation][(self.count + WINDOW - 1 - age) % WINDOW];
                *filled = filled.load(simd).add_mul(covariance, error).store();
            }
        }
        self.push(gains);
    }

    /// Takes a rotation by `turn` in each step out of the gains, and leaves the last as it is.
    #[inline(always)]
    pub fn derotate<S: Simd>(&mut self, simd: S, turn: Complex32) {
        let mut factor = Complex32::ONE;
        for age in 1..WINDOW {
            factor *= turn;
            for ring in &mut self.gains {
                let gain = &mut ring[(self.count + WINDOW - 1 - age) % WINDOW];
                *gain = (gain.load(simd) * Cx::splat(simd, factor)).store();
            }
        }
    }

    /// Adds a step's gains, by polarisation.
    #[inline(always)]
    pub fn push(&mut self, gains: &[ComplexLanes; 2]) {
        for (ring, gain) in self.gains.iter_mut().zip(gains) {
            ring[self.count % WINDOW] = *gain;
        }
        self.count += 1;
    }

    /// Fits the model to the window.
    #[inline(always)]
    pub fn learn<S: Simd>(&mut self, simd: S, [forward, backward]: &mut Scratch) {
        let (len, series) = (self.len(), &mut forward[..self.gains.len()]);
        for (polarisation, series) in series.iter_mut().enumerate() {
            for (i, (forward, backward)) in
                series[..len].iter_mut().zip(&mut backward[polarisation]).enumerate()
            {
                *forward = *self.past(polarisation, len - 1 - i);
                *backward = *forward;
            }
        }
        self.model = burg::fit(simd, series, backward, len);
    }

    /// `optimism` is the factor by which errors have turned out larger than the models said.
    #[inline(always)]
    pub fn forecast<S: Simd>(
        &self,
        simd: S,
        horizon: &Horizon,
        optimism: f32,
        line: &mut Vec<ComplexLanes>,
    ) -> Forecast {
        line.resize(PAST + horizon.last + 1, ComplexLanes::ZERO);
        let [zero, half, one, tiny, optimism, held] = splat_all(simd, [0.0, 0.5, 1.0, 1e-20, optimism, HELD]);
        let (power, modelled) = (self.model.power.load(simd), self.modelled_error(simd, horizon, line));
        // A forecast's power and error give its covariance with the gain, and so its Wiener factor.
        let foreseen = (power - modelled).max(zero) + tiny;
        let covariance = ((power + foreseen - optimism * modelled) * half).max(zero);
        let factor = (covariance / foreseen).min(one);
        let error = (power - factor * (covariance + covariance - factor * foreseen)).max(zero);
        let share = error / (power + tiny);
        let held = held * share * share;

        let mut gains = [ComplexLanes::ZERO; 2];
        for (polarisation, gain) in gains.iter_mut().enumerate().take(self.gains.len()) {
            for age in 0..self
                .model
                .coefficients()
                .len()
                .max(horizon.weights.len().saturating_sub(horizon.last))
                .max(1)
            {
                line[PAST - 1 - age] = *self.past(polarisation, age);
            }
            for step in PAST..PAST + horizon.last {
                line[step] = self.model.next(simd, &line[..step]).store();
            }
            let mut sum = Cx::zero(simd);
            for (sample, &weight) in
                line[PAST + horizon.last - horizon.weights.len()..].iter().zip(&horizon.weights)
            {
                sum = sum + sample.load(simd).scale(Real::splat(simd, weight));
            }
            *gain = (sum.scale(factor) + line[PAST - 1].load(simd).scale(held)).store();
        }
        Forecast { gains, error: error.store() }
    }

    /// The innovation's variance times the energy of the model's impulse response so far. Between two
    /// steps, the error's amplitude is interpolated.
    #[inline(always)]
    fn modelled_error<S: Simd>(&self, simd: S, horizon: &Horizon, response: &mut [ComplexLanes]) -> Real<S> {
        response[..PAST].fill(ComplexLanes::ZERO);
        response[PAST] = Cx::splat(simd, 1.0.into()).store();
        let [mut before, mut after, fraction] = splat_all(simd, [0.0, 1.0, horizon.fraction]);
        for step in PAST + 1..=PAST + horizon.whole {
            let value = self.model.next(simd, &response[..step]);
            (response[step], before, after) = (value.store(), after, after + value.norm_sqr());
        }
        let amplitude = before.sqrt().add_mul(fraction, after.sqrt() - before.sqrt());
        amplitude * amplitude * self.model.innovation.load(simd)
    }
}

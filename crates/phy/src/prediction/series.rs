//! A user's estimates at evenly spaced steps, as a [`Track`] for each strong part of the lattice.

use num_complex::Complex32;

use super::Prediction;
use super::burg::WINDOW;
use super::horizon::Horizon;
use super::record::{Comparison, Record};
use super::survey::survey;
use super::taper::Taper;
use super::track::{HELD, Track};
use crate::angle_delay::lattice::Lattice;
use crate::angle_delay::shape::Shape;
use crate::simd::{ComplexLanes, Cx, Real, dispatch, splat_all};
use crate::{Array, Channel};

/// A slow user's models stand for one more step per this many samples in their window.
const SAMPLES_PER_STALE_STEP: usize = 4;
/// A user is slow if the last estimate misses the next by less than this share of its power.
const SLOW: f32 = 0.1;
/// Steps between two choices of the tracks.
const SURVEY_STEPS: usize = 8;
/// Beyond this many steps, the forecast is that of this many.
const MOST_STEPS: f64 = 256.0;
/// The cosine of a shift of 0.45 cycles a step, and the shares of the power beyond it between which
/// the series comes to count as aliased. An even spread of shifts has a tenth there.
const EDGE: f32 = -0.951;
const ALIASED: [f32; 2] = [0.015, 0.045];
/// It also does between these errors of one step: a bin's shifts spread in proportion to the speed.
const TOO_FAST: [f32; 2] = [0.18, 0.3];
/// The models take over from the last estimate as its error rises between these multiples of theirs.
const BETTER: [f32; 2] = [1.0, 1.4];

pub(super) struct Series {
    shape: Shape,
    taper: Taper,
    /// By band and direction.
    tracks: Vec<Track>,
    count: usize,
    /// These bring a channel to a power near 1, and to a steady phase.
    scale: f32,
    phase: Complex32,
    /// The share of the last estimate's power that has no track.
    untracked: f32,
    record: Option<Record>,
}

impl Series {
    /// `None` if the estimate is zero or not finite.
    pub fn new(array: Array, first: &Prediction) -> Option<Self> {
        let scale = Some(first.channel.power().sqrt().recip() as f32).filter(|scale| scale.is_normal())?;
        // A finer grid of elevations would cost as much again, and predict no better.
        let shape = Shape { rows: array.rows(), ..Shape::new(array, first.channel.subcarriers()) };
        let taper = Taper::new(array, shape.subcarriers);
        let (tracks, phase) = (Vec::new(), Complex32::ONE);
        Self { shape, taper, tracks, count: 0, scale, phase, untracked: 0.0, record: None }.extended(
            1,
            &first.channel,
            first.predicted_nmse,
        )
    }

    /// With an estimate that is `steps` after the last, or `None` if that is of another channel.
    pub fn extended(mut self, steps: usize, channel: &Channel, nmse: f64) -> Option<Self> {
        let mut channel = channel.clone();
        let energy = self.taper.apply(&mut channel, self.phase * self.scale);
        if !(1e-6..1e6).contains(&(energy / self.shape.unknowns())) {
            return None;
        }
        (1..steps).for_each(|_| self.skip());
        let mut gains =
            Lattice::with_local(self.shape, |lattice| self.analyse(lattice, &channel, nmse as f32));
        let comparison = Comparison::new(&self.tracks, &gains, self.shape.array.polarisations());
        self.untracked = (1.0 - comparison.power * self.shape.bins() / energy).max(0.0);
        // One sample makes no model, so the second comparison replaces the first.
        let past = self.record.filter(|_| self.count > 2);
        let (record, rotation) = comparison.judge(past);
        if self.count > 0 && steps == 1 {
            self.record = Some(record?);
        }
        self.phase *= rotation / self.phase.norm();
        self.count += 1;

        let is_slow = self.record.is_some_and(|record| record.held_error < SLOW);
        let mut scratch = [[[ComplexLanes::ZERO; WINDOW]; 2]; 2];
        dispatch!(simd => for (track, gains) in self.tracks.iter_mut().zip(&mut gains) {
            for gain in &mut *gains {
                *gain = (gain.load(simd) * Cx::splat(simd, rotation)).store();
            }
            track.push(gains);
            // The tracks take turns, so that no block bears all of the work.
            if !is_slow || (self.count + track.direction).is_multiple_of(1 + track.len() / SAMPLES_PER_STALE_STEP) {
                track.learn(simd, &mut scratch);
            }
        });
        Some(self)
    }

    /// Fills a step that has no estimate with the forecast.
    fn skip(&mut self) {
        dispatch!(simd => for track in &mut self.tracks {
            let last = self.shape.array.polarisations() - 1;
            track.push(&[track.next(simd, 0).store(), track.next(simd, last).store()]);
        });
    }

    /// The channel's gains on each track, by polarisation. Chooses the tracks anew if that is due.
    fn analyse(&mut self, lattice: &mut Lattice, channel: &Channel, nmse: f32) -> Vec<[ComplexLanes; 2]> {
        if self.count.is_multiple_of(SURVEY_STEPS) {
            lattice.analyse(channel, &Vec::from_iter(0..self.shape.bands()));
            let (error, loss) = self
                .record
                .map_or((nmse, 1.0), |record| (record.error.max(nmse), 1.0 - record.correlation.powi(2)));
            self.tracks =
                survey(std::mem::take(&mut self.tracks), self.shape, lattice, error / loss.max(1e-6));
        } else {
            lattice.analyse(channel, &self.bands());
        }
        let (mut gains, scale) = (Vec::with_capacity(self.tracks.len()), self.shape.bins().recip());
        let second = self.shape.beams() - self.shape.directions();
        for tracks in self.tracks.chunk_by(|a, b| a.band == b.band) {
            let spectrum = lattice.analyse_band(tracks[0].band);
            dispatch!(simd => for track in tracks {
                let scale = Real::splat(simd, scale);
                let (first, second) = (spectrum.get(track.direction), spectrum.get(second + track.direction));
                gains.push([first.load(simd).scale(scale).store(), second.load(simd).scale(scale).store()]);
            });
        }
        gains
    }

    fn bands(&self) -> Vec<usize> {
        self.tracks.chunk_by(|a, b| a.band == b.band).map(|tracks| tracks[0].band).collect()
    }

    /// How far the Doppler shifts seem to reach past half a cycle a step, from 0 to 1.
    fn aliased(&self) -> f32 {
        let [edge, all] = dispatch!(simd => {
            let [mut edge, mut all, zero, one, limit, steep] = splat_all(simd, [0.0, 1e-20, 0.0, 1.0, EDGE, 1e6]);
            for track in &self.tracks {
                let correlation = track.model.correlation.load(simd);
                let weight = track.model.power.load(simd) * correlation.norm_sqr();
                let beyond = (limit * correlation.norm_sqr().sqrt() - correlation.re) * steep;
                (edge, all) = (edge.add_mul(weight, beyond.max(zero).min(one)), all + weight);
            }
            [edge.store().sum(), all.store().sum()]
        });
        ramp(edge / all, ALIASED)
    }

    /// The channel `steps` after `last`, the estimate that the series ends with.
    pub fn predict(&self, last: &Prediction, steps: f64) -> Prediction {
        let Some(record) = self.record else { return last.clone() };
        let aliased = self.aliased().max(ramp(record.error - last.predicted_nmse as f32, TOO_FAST));
        let horizon = Horizon::new(steps.min(MOST_STEPS), self.count, aliased.into());
        let trust = ramp(record.held_error / record.error, BETTER);
        // What has no model is held, as far as the whole channel is correlated over this time.
        let correlation = libm::powf(record.correlation, libm::powf(steps as f32, 1.0 + trust));
        let held = correlation.max(HELD);
        let optimism = (record.error / record.modelled).max(1.0);

        let mut channel = Channel::zeros(self.shape.subcarriers, self.shape.array.antennas());
        let modelled = Lattice::with_local(self.shape, |lattice| {
            let error = self.forecast(lattice, &horizon, optimism, held);
            lattice.synthesise(&self.bands(), &mut channel);
            error
        });
        self.taper.inverse().apply(&mut channel, self.phase.conj() * (trust / self.scale));
        channel.add_scaled(&last.channel, held.into());
        let unmodelled = 1.0 - correlation * correlation;
        let (share, error) = modelled.map_or((0.0, 0.0), |error| (trust * (1.0 - self.untracked), error));
        let ageing = f64::from(share * error + (1.0 - share) * unmodelled);
        let ageing = ageing + (1.0 - ageing) * horizon.aliasing_error;
        // The innovations hold a part of the estimates' own error already.
        Prediction::new(channel, libm::hypot(ageing, last.predicted_nmse).min(last.predicted_nmse.max(1.0)))
    }

    /// Gives the lattice each forecast, less `held` times the last gain. Returns the share of the
    /// tracks' power that the forecasts miss, if any track has a model.
    fn forecast(&self, lattice: &mut Lattice, horizon: &Horizon, optimism: f32, held: f32) -> Option<f32> {
        let (mut error, mut power, mut line) = (0.0, 0.0, Vec::new());
        for tracks in self.tracks.chunk_by(|a, b| a.band == b.band) {
            lattice.clear_band();
            dispatch!(simd => {
                let [mut errors, mut powers, held] = splat_all(simd, [0.0, 0.0, held]);
                for track in tracks {
                    if track.len() < 2 {
                        continue;
                    }
                    let forecast = track.forecast(simd, horizon, optimism, &mut line);
                    for (polarisation, gain) in forecast.gains[..self.shape.array.polarisations()].iter().enumerate() {
                        let change = gain.load(simd) - track.past(polarisation, 0).load(simd).scale(held);
                        let beam = polarisation * self.shape.directions() + track.direction;
                        lattice.set(beam, change.store());
                    }
                    (errors, powers) = (errors + forecast.error.load(simd), powers + track.model.power.load(simd));
                }
                (error, power) = (error + errors.store().sum(), power + powers.store().sum());
            });
            lattice.synthesise_band(tracks[0].band);
        }
        (power > 0.0).then(|| error / power)
    }
}

/// 0 up to `from`, 1 from `to` on, and linear between them.
fn ramp(value: f32, [from, to]: [f32; 2]) -> f32 {
    ((value - from) / (to - from)).clamp(0.0, 1.0)
}

//! A user's estimates at evenly spaced steps, as a track for each strong part of the lattice.

use num_complex::Complex32;

use super::Prediction;
use super::burg::WINDOW;
use super::frame::Frame;
use super::horizon::Horizon;
use super::record::{Comparison, Record};
use super::survey::survey;
use super::taper::Taper;
use super::track::HELD;
use super::tracks::Tracks;
use crate::angle_delay::lattice::Lattice;
use crate::angle_delay::shape::Shape;
use crate::simd::{ComplexLanes, Cx, dispatch};
use crate::{Array, Channel};

/// A slow user's models stand for one more step per this many samples in their window.
const SAMPLES_PER_STALE_STEP: usize = 4;
/// A user is slow if the last estimate misses the next by less than this share of its power.
const SLOW: f32 = 0.1;
/// Steps between two choices of the tracks.
const SURVEY_STEPS: usize = 8;
/// Beyond this many steps, the forecast is that of this many.
const MOST_STEPS: f64 = 256.0;
/// The series comes to count as aliased between these shares of the power near half a cycle a step.
/// An even spread of Doppler shifts has a tenth there.
const ALIASED: [f32; 2] = [0.015, 0.045];
/// It also does between these errors of one step: a bin's shifts spread in proportion to the speed.
const TOO_FAST: [f32; 2] = [0.18, 0.3];
/// Between these errors of one step, a prediction between two steps comes to be shrunk, but to no less than that share.
const HOPELESS: [f32; 2] = [0.4, 0.7];
const LEAST_SHARE: f32 = 0.4;
/// The models take over from the last estimate as its error rises between these multiples of theirs.
const BETTER: [f32; 2] = [1.0, 1.4];

pub(super) struct Series {
    taper: Taper,
    tracks: Tracks,
    count: usize,
    /// Brings the first channel to the power 1.
    scale: f32,
    frame: Frame,
    /// The predicted NMSE of the last estimate.
    nmse: f64,
    /// The share of the last estimate's power that has no track.
    untracked: f32,
    record: Option<Record>,
    /// Whether the record is that of a model.
    has_modelled: bool,
}

impl Series {
    /// `None` if the estimate is zero or not finite.
    pub fn new(array: Array, first: &Prediction) -> Option<Self> {
        let scale = Some(first.channel.power().sqrt().recip() as f32).filter(|scale| scale.is_normal())?;
        // A finer grid of elevations would cost as much again, and predict no better.
        let shape = Shape { rows: array.rows(), ..Shape::new(array, first.channel.subcarriers()) };
        let taper = Taper::new(array, shape.subcarriers);
        let (tracks, frame) = (Tracks { shape, all: Vec::new() }, Frame::default());
        let empty = Self {
            taper,
            tracks,
            count: 0,
            scale,
            frame,
            nmse: 0.0,
            untracked: 0.0,
            record: None,
            has_modelled: false,
        };
        empty.extended(1, &first.channel, first.predicted_nmse)
    }

    /// With an estimate that is `steps` after the last, or `None` if that is of another channel.
    pub fn extended(mut self, steps: usize, channel: &Channel, nmse: f64) -> Option<Self> {
        let (mut channel, shape) = (channel.clone(), self.tracks.shape);
        self.frame.advance(steps);
        let energy = self.taper.apply(&mut channel, self.frame.factor() * self.scale);
        if !(1e-6..1e6).contains(&(energy / shape.unknowns())) {
            return None;
        }
        (1..steps).for_each(|_| self.skip());
        let mut gains = Lattice::with_local(shape, |lattice| {
            if self.count > 0 {
                self.frame.remove_delay(&mut channel, nmse.max(self.nmse), &self.tracks, lattice);
            }
            self.analyse(lattice, &channel, nmse as f32)
        });
        let comparison = Comparison::new(&self.tracks.all, &gains, shape.array.polarisations());
        self.untracked = (1.0 - comparison.power * shape.bins() / energy).max(0.0);
        let correction =
            if self.count > 0 { self.frame.correct(&comparison, self.count) } else { Complex32::ONE };
        let mut turn = None;
        if self.count > 0 && steps == 1 {
            // One sample makes no model, so the next comparison replaces the one that was made with it.
            let mut record = comparison.judge(correction, self.record.filter(|_| self.has_modelled))?;
            self.has_modelled = self.count > 1;
            turn = self.frame.recentre(&mut record, || self.tracks.share_at_edge() > ALIASED[0]);
            self.record = Some(record);
        }
        (self.count, self.nmse) = (self.count + 1, nmse);

        let is_slow = turn.is_none() && self.record.is_some_and(|record| record.held_error < SLOW);
        let mut scratch = [[[ComplexLanes::ZERO; WINDOW]; 2]; 2];
        dispatch!(simd => for (track, gains) in self.tracks.all.iter_mut().zip(&mut gains) {
            for gain in &mut *gains {
                *gain = (gain.load(simd) * Cx::splat(simd, correction)).store();
            }
            if steps > 1 { track.close_gap(simd, gains, steps) } else { track.push(gains) }
            if let Some(turn) = turn {
                track.derotate(simd, turn);
            }
            // The tracks take turns, so that no block bears all of the work.
            if !is_slow || (self.count + track.direction).is_multiple_of(1 + track.len() / SAMPLES_PER_STALE_STEP) {
                track.learn(simd, &mut scratch);
            }
        });
        Some(self)
    }

    /// Fills a step that has no estimate with the forecast.
    fn skip(&mut self) {
        dispatch!(simd => for track in &mut self.tracks.all {
            let last = self.tracks.shape.array.polarisations() - 1;
            track.push(&[track.expected(simd, 0).store(), track.expected(simd, last).store()]);
        });
    }

    /// The channel's gains on each track, by polarisation. Chooses the tracks anew if that is due.
    fn analyse(&mut self, lattice: &mut Lattice, channel: &Channel, nmse: f32) -> Vec<[ComplexLanes; 2]> {
        let Tracks { shape, ref mut all } = self.tracks;
        if self.count.is_multiple_of(SURVEY_STEPS) {
            lattice.analyse(channel, &Vec::from_iter(0..shape.bands()));
            let (error, loss) = self
                .record
                .map_or((nmse, 1.0), |record| (record.error.max(nmse), 1.0 - record.correlation.powi(2)));
            *all = survey(std::mem::take(all), shape, lattice, error / loss.max(1e-6));
        } else {
            lattice.analyse(channel, &self.tracks.bands());
        }
        self.tracks.gains(lattice)
    }

    /// The channel `steps` after `last`, the estimate that the series ends with.
    pub fn predict(&self, last: &Prediction, steps: f64) -> Prediction {
        let Some(record) = self.record else { return last.clone() };
        let aliased = ramp(self.tracks.share_at_edge(), ALIASED)
            .max(ramp(record.error - last.predicted_nmse as f32, TOO_FAST));
        let horizon = Horizon::new(steps.min(MOST_STEPS), self.count, aliased.into());
        let trust = ramp(record.held_error / record.error, BETTER);
        // What has no model is held, as far as the whole channel is correlated over this time.
        let correlation = libm::powf(record.correlation, libm::powf(steps as f32, 1.0 + trust));
        let held = correlation.max(HELD);
        let optimism = (record.error / record.modelled).max(1.0);

        let mut channel = Channel::zeros(self.tracks.shape.subcarriers, self.tracks.shape.array.antennas());
        let modelled = Lattice::with_local(self.tracks.shape, |lattice| {
            let error = self.tracks.forecast(lattice, &horizon, optimism, held);
            lattice.synthesise(&self.tracks.bands(), &mut channel);
            error
        });
        let turn = self.frame.turn_over(steps.min(MOST_STEPS));
        self.taper.inverse().apply(&mut channel, turn * trust / (self.frame.factor() * self.scale));
        self.frame.restore_delay(&mut channel);
        channel.add_scaled(&last.channel, turn * held);
        // Between two steps, a channel that changes that much in one is seldom like either.
        let doubt = ramp(record.error - last.predicted_nmse as f32, HOPELESS) * horizon.aliasing_error as f32;
        if doubt > 0.0 {
            channel.scale((1.0 - doubt).max(LEAST_SHARE));
        }
        let unmodelled = 1.0 - correlation * correlation;
        let (share, error) = modelled.map_or((0.0, 0.0), |error| (trust * (1.0 - self.untracked), error));
        let ageing = f64::from(share * error + (1.0 - share) * unmodelled);
        let ageing = ageing + (1.0 - ageing) * horizon.aliasing_error;
        // The innovations hold a part of the estimates' own error already.
        Prediction::new(channel, libm::hypot(ageing, last.predicted_nmse).min(last.predicted_nmse.max(1.0)))
    }
}

/// 0 up to `from`, 1 from `to` on, and linear between them.
fn ramp(value: f32, [from, to]: [f32; 2]) -> f32 {
    ((value - from) / (to - from)).clamp(0.0, 1.0)
}

//! Takes an unsteady UE's common phase, timing and gain out of its estimates.
//!
//! Each is fitted against the forecast, but removed only while that clearly lowers the error. A fit also takes
//! in some of the channel's own change, so a steady UE is predicted better without it.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::record::{Comparison, FORGETTING, Record};
use super::tracks::Tracks;
use crate::Channel;
use crate::angle_delay::lattice::Lattice;
use crate::angle_delay::timing::{CrossCorrelation, Ramp, Search};
use crate::random::phasor;

/// The phase or the gain is fitted while that takes away this share of the error that remains.
const UNSTEADY: f32 = 0.35;
/// The share for the timing, and for the gain of a UE whose phase is unsteady.
const UNSTEADY_TIMING: f32 = 0.25;
const UNSTEADY_GAIN: f32 = 0.02;
/// A single fit that takes away this multiple of what remains is a jump, whatever came before.
const JUMP: f32 = 3.0;
/// With up to this many estimates, a forecast that misses this share of the power may fit a wrong timing best.
const YOUNG: usize = 2;
const POOR_FORECAST: f32 = 0.3;
/// The bins' powers then tell the timing to within this many samples plus the estimates' NMSE, unless that exceeds
/// the next.
const RESOLUTION: f64 = 0.25;
const MOST_NMSE: f64 = 0.35;
/// A fitted gain counts half if the forecast has this error. The rest goes to the first gain, so that it cannot drift.
const HALF_TRUSTED_ERROR: f32 = 0.3;
/// A mean Doppler shift of more radians a step is taken out, for a steady UE and for an unsteady one.
const OFF_CENTRE: [f64; 2] = [0.5, 0.1];

/// The running mean of what a fit takes from the error, over what it leaves. At most 1.
#[derive(Clone, Copy, Default)]
struct Benefit(Option<f32>);

impl Benefit {
    /// Whether to apply a fit, given the errors without it and with it.
    fn weigh(&mut self, without: f32, with: f32, threshold: f32) -> bool {
        let benefit = without / with - 1.0;
        let new = benefit.min(1.0);
        self.0 = Some(self.0.map_or(new, |past| new + FORGETTING * (past - new)));
        self.exceeds(threshold) || benefit > JUMP
    }

    fn exceeds(self, threshold: f32) -> bool {
        self.0.is_some_and(|mean| mean > threshold)
    }
}

/// How the last estimate differs from the series.
#[derive(Default)]
pub(super) struct Frame {
    /// In turns.
    phase: f64,
    /// What the phase gains in each step, as under a carrier offset.
    turn: f64,
    /// In samples.
    delay: f64,
    /// The logarithm of the amplitude.
    level: f32,
    phase_benefit: Benefit,
    delay_benefit: Benefit,
    level_benefit: Benefit,
}

impl Frame {
    /// What brings an estimate to the phase and gain of the series.
    pub fn factor(&self) -> Complex32 {
        phasor(-self.phase) * libm::expf(-self.level)
    }

    /// The common phase that the channel gains over these steps. A shift that large may be aliased, so
    /// only whole steps count.
    pub fn turn_over(&self, steps: f64) -> Complex32 {
        phasor(self.turn * steps.round())
    }

    pub fn advance(&mut self, steps: usize) {
        self.phase = (self.phase + self.turn * steps as f64).fract();
    }

    pub fn restore_delay(&self, channel: &mut Channel) {
        if self.delay != 0.0 {
            Ramp::new(channel.subcarriers(), self.delay).apply(channel);
        }
    }

    /// Finds the timing of a new estimate, and takes it out. `nmse` is the larger of its own and the last one's.
    pub fn remove_delay(&mut self, channel: &mut Channel, nmse: f64, tracks: &Tracks, lattice: &mut Lattice) {
        let (expected, subcarriers, usual) = (tracks.expected(lattice), channel.subcarriers(), self.delay);
        let (cross, energies) =
            (CrossCorrelation::new(&expected, channel), expected.energy() * channel.energy());
        let missed =
            |delay: f64| (1.0 - f64::from(cross.at(delay).norm()).powi(2) / energies).max(1e-6) as f32;
        if !energies.is_normal() {
            return self.undo_delay(channel);
        }
        let mut best = Search::far(subcarriers).least(usual, missed);
        let mut errors = [missed(usual), missed(best)];
        let is_young = tracks.all.iter().all(|track| track.len() <= YOUNG);
        if is_young && errors[1] > POOR_FORECAST {
            if nmse > MOST_NMSE {
                return self.undo_delay(channel);
            }
            let mut in_place =
                |delay: f64| tracks.power_in_place(lattice, &Ramp::new(subcarriers, -delay).applied(channel));
            best = Search::coarse(subcarriers).least(usual, |delay| -in_place(delay));
            // A clear move counts as halving the error.
            errors = [if (best - usual).abs() > RESOLUTION + nmse { 2.0 } else { 1.0 }, 1.0];
        }
        if self.delay_benefit.weigh(errors[0], errors[1], UNSTEADY_TIMING) {
            self.delay = best;
        }
        self.undo_delay(channel);
    }

    fn undo_delay(&self, channel: &mut Channel) {
        if self.delay != 0.0 {
            Ramp::new(channel.subcarriers(), -self.delay).apply(channel);
        }
    }

    /// Whether the phase surely jumps, given the forecast's `error`. A poor forecast gains from any fit. But at the
    /// carrier, a timing that jumps is a phase that jumps.
    fn is_unsteady(&self, error: f32) -> bool {
        self.phase_benefit.exceeds(UNSTEADY) && error < POOR_FORECAST
            || self.delay_benefit.exceeds(UNSTEADY_TIMING)
    }

    /// Fits the phase and the gain of a new estimate that follows `count` others. Returns its further factor.
    pub fn correct(&mut self, comparison: &Comparison, count: usize) -> Complex32 {
        let (expected, weighted) = match count {
            1 => (comparison.last, comparison.last),
            _ => (comparison.forecast, comparison.weighted),
        };
        let size = weighted.cross.norm() / weighted.power;
        if !(size.is_normal() && expected.cross.norm().is_normal()) {
            return Complex32::ONE;
        }
        let error = |factor: Complex32| comparison.error(expected, factor);
        let best_phase = expected.cross.conj() / expected.cross.norm();
        let mut factor = Complex32::ONE;
        // The first change of phase may as well be a Doppler shift.
        let is_better = count > 1 && self.phase_benefit.weigh(error(factor), error(best_phase), UNSTEADY);
        let is_unsteady = self.is_unsteady(error(best_phase));
        if is_better || is_unsteady && count > 1 {
            let cross = if is_unsteady { weighted.cross } else { expected.cross };
            factor = cross.conj() / cross.norm();
            self.phase += turns(cross);
        }

        let least_error = error(best_phase / size);
        let trust = 1.0 / (1.0 + least_error / HALF_TRUSTED_ERROR);
        let change = trust * (self.level + libm::logf(size)) - self.level;
        let threshold = if is_unsteady { UNSTEADY_GAIN } else { UNSTEADY };
        if least_error < POOR_FORECAST && self.level_benefit.weigh(error(best_phase), least_error, threshold)
        {
            factor *= libm::expf(-change);
            self.level += change;
        }
        factor
    }

    /// Takes over a large mean Doppler shift, and returns the rotation that the series must lose in each step.
    ///
    /// A carrier offset would otherwise make a slow user look fast, and its Doppler shifts aliased. A steady UE
    /// loses a little by it, and so keeps its shifts unless they seem aliased.
    pub fn recentre(
        &mut self,
        record: &mut Record,
        seems_aliased: impl FnOnce() -> bool,
    ) -> Option<Complex32> {
        let (rotation, size) = (record.rotation, record.rotation.norm());
        let is_unsteady = self.is_unsteady(record.error);
        let is_large = turns(rotation).abs() * TAU > OFF_CENTRE[usize::from(is_unsteady)] && size.is_normal();
        // Whether the shift makes half of the change from one estimate to the next.
        let is_common = 1.0 - rotation.re > 2.0 * (1.0 - size);
        (is_large && (is_unsteady || is_common && record.error < POOR_FORECAST && seems_aliased())).then(
            || {
                self.turn += turns(rotation);
                self.turn -= self.turn.round();
                (record.rotation, record.correlation) = (size.into(), size.min(1.0));
                record.held_error = record.held_error.min(2.0 * (1.0 - size)).max(1e-6);
                rotation / size
            },
        )
    }
}

fn turns(value: Complex32) -> f64 {
    libm::atan2(value.im.into(), value.re.into()) / TAU
}

//! The slow way, for pilots that do not spread every path evenly over the samples.
//!
//! Pilots that repeat on every subcarrier measure each delay on its own, and narrow beams measure each
//! direction on its own. The usual step then overshoots, by up to the number of antennas per slot, and
//! the leave-one-out residual says nothing about what went unmeasured.

use super::schedule::Schedule;
use super::sensing::Sensing;
use super::turbo::Turbo;
use crate::grid::{Channel, Samples};
use crate::simd::ComplexLanes;

/// One slot in this many is held out to measure the error.
const HELD_OUT: usize = 6;
/// So few held-out samples may call a useful estimate useless.
const LEAST_SCALE: f32 = 0.5;
/// An estimate that could not be checked is kept small, so that it does no harm.
const BLIND_SCALE: f32 = 0.1;

/// Leaves an estimate in `turbo`, and returns its predicted NMSE. `sensing` was made from the rest.
pub(super) fn acquire(
    turbo: &mut Turbo,
    sensing: &mut Sensing,
    slots: &[Channel],
    samples: &Samples,
    noise_power: f64,
) -> f32 {
    let validation = validate(turbo, slots, samples, noise_power);
    if run(turbo, sensing).is_none() {
        turbo.reset(&[1.0]);
        turbo.branches[0].estimate.data.fill(ComplexLanes::ZERO);
        return 1.0;
    }
    let (nmse, scale) = validation.map_or((1.0, BLIND_SCALE), |(nmse, scale)| (nmse, scale.max(LEAST_SCALE)));
    turbo.branches[0].estimate.scale(scale);
    // The slots held out say nothing about an antenna that no slot uses.
    let unseen = silent_share(slots);
    nmse + unseen * (1.0 - nmse).max(0.0)
}

fn silent_share(slots: &[Channel]) -> f32 {
    let mut silent = vec![true; slots[0].columns()];
    for slot in slots {
        silent.iter_mut().zip(slot.column_energies()).for_each(|(silent, energy)| *silent &= energy == 0.0);
    }
    silent.iter().filter(|&&silent| silent).count() as f32 / silent.len() as f32
}

/// Estimates from most slots. Returns the NMSE on the others, and the scale that suits them best.
fn validate(turbo: &mut Turbo, slots: &[Channel], samples: &Samples, noise_power: f64) -> Option<(f32, f32)> {
    let used = slots.len() - slots.len().div_ceil(HELD_OUT);
    let mut most = Sensing::new(&slots[..used], &samples.select_columns(0..used), noise_power)?;
    let mut held = Sensing::new(&slots[used..], &samples.select_columns(used..slots.len()), noise_power)?;
    run(turbo, &mut most)?;
    let left_out = held.compare(&turbo.branches[0].estimate.scaled((most.unit / held.unit) as f32));
    let error = (left_out - held.noise).max(held.uncertainty(left_out));
    Some((error / (1.0 - held.noise).max(error), held.best_scale()))
}

fn run(turbo: &mut Turbo, sensing: &mut Sensing) -> Option<()> {
    let steps = (sensing.filled.recip().ceil() as usize).clamp(2, turbo.shape.array.antennas().max(2));
    turbo.reset(&[1.0]);
    turbo
        .run(std::slice::from_mut(sensing), Schedule { steps, ..Schedule::acquisition(&turbo.constants) })
        .map(drop)
}

//! Notices magnitudes and phases that are read as real and imaginary parts.
//!
//! The two parts of a channel scatter alike. A phase fills exactly one turn, unless it was unwrapped, and a
//! magnitude that fades comes close to zero without ever crossing it.

use std::f64::consts::PI;

use crate::reader::Reader;

/// Fewer values can end near those bounds by chance.
const FEWEST_VALUES: usize = 128;
/// The lowest value of a wrapped phase, and half a turn.
const TURNS: [(f64, f64); 4] = [(-PI, PI), (0.0, PI), (-180.0, 180.0), (0.0, 180.0)];

struct Spread {
    lowest: f64,
    highest: f64,
    mean: f64,
    deviation: f64,
}

impl Spread {
    fn of(values: impl Iterator<Item = f32> + Clone) -> Self {
        let values = || values.clone().map(f64::from);
        let count = values().count() as f64;
        let mean = values().sum::<f64>() / count;
        Self {
            lowest: values().fold(f64::MAX, f64::min),
            highest: values().fold(f64::MIN, f64::max),
            mean,
            deviation: (values().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt(),
        }
    }

    fn fills_one_turn(&self) -> bool {
        TURNS.iter().any(|&(lowest, half)| {
            let margins = [self.lowest - lowest, lowest + 2.0 * half - self.highest];
            margins.iter().all(|margin| (-1e-3..0.05).contains(&(margin / half)))
        })
    }

    fn is_a_phase_beside(&self, magnitude: &Self) -> bool {
        let scatter_alike = (0.75..1.33).contains(&(self.deviation / magnitude.deviation));
        let fades = (0.0..0.15 * magnitude.mean).contains(&magnitude.lowest);
        // A magnitude in dB has either sign.
        let is_wrapped =
            self.fills_one_turn() && (!scatter_alike || magnitude.mean.abs() > magnitude.deviation);
        let is_unwrapped = self.lowest < 0.0 && self.highest - self.lowest > PI && fades && !scatter_alike;
        is_wrapped || is_unwrapped
    }
}

pub(super) fn check(reader: &Reader, places: &[(usize, usize)]) -> Option<String> {
    const MOST_VALUES: usize = 1 << 12;
    let mut values = Vec::new();
    for &(user, block) in places {
        let stored = reader.members.of(user).values(user, block).ok()?;
        // An odd step, so that it does not keep to a few antennas.
        values.extend(stored.iter().step_by((stored.len() / MOST_VALUES) | 1).copied());
    }
    if values.len() < FEWEST_VALUES {
        return None;
    }
    let (first, second) = (Spread::of(values.iter().map(|x| x.re)), Spread::of(values.iter().map(|x| x.im)));
    let (order, magnitude, phase) = if second.is_a_phase_beside(&first) {
        ("magnitude and phase", first, second)
    } else if first.is_a_phase_beside(&second) {
        ("phase and magnitude", second, first)
    } else {
        return None;
    };
    let gain = if magnitude.lowest < 0.0 { "10 ** (magnitude / 20)" } else { "magnitude" };
    let is_in_degrees = phase.fills_one_turn() && phase.highest > 90.0;
    let angle = if is_in_degrees { "numpy.radians(phase)" } else { "phase" };
    Some(format!(
        "the two parts look like {order}, and are read as real and imaginary parts: they run from {:.3} to {:.3}, and \
         from {:.3} to {:.3} for the phase; save {gain} * numpy.exp(1j * {angle}) instead",
        magnitude.lowest, magnitude.highest, phase.lowest, phase.highest
    ))
}

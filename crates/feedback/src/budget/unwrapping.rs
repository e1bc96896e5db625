//! Finds a UE's phase, timing and gain from modulo codes, which can only be read once those are known.

use csiloop_phy::Samples;

use super::offset::Offset;
use super::periodic::{Wrapped, refine, score, search};
use super::reading::Codes;

/// The nats by which an offset must make the codes likelier: one that is near, and one from a search.
const NEAR_NATS: f32 = 6.0;
const SEARCHED_NATS: f32 = 12.0;
/// The best of all wrong offsets scores a little under this many standard deviations.
const CHANCE_DEVIATIONS: f32 = 4.4;
/// An offset fits if it has this share of the score that the forecast's error allows.
const FITTING_SHARE: f32 = 0.7;
/// The timing is searched within the first of these numbers of samples that gives a fit.
const REACHES: [f32; 3] = [1.5, 5.0, 16.0];

/// For a `forecast` whose error usually has this power. A steady UE costs no search.
pub fn offset(codes: &Codes, forecast: &Samples, error_power: f64) -> Offset {
    let (samples, parts) = (wrapped(codes, forecast), codes.values.len() as f32);
    let deviation = (error_power.min(codes.header.modulo_power.unwrap_or(f64::INFINITY)) / 2.0).sqrt();
    let expected =
        codes.iter().map(|(quantiser, _)| quantiser.expected_score(deviation)).sum::<f64>() as f32 / parts;
    // The concentration of a von Mises distribution with that mean cosine, for each part.
    let nats_per_score =
        parts * expected * (2.0 - expected * expected) / (1.0 - expected * expected).max(0.1);

    let scored = |offset: Offset| (score(&samples, offset), offset);
    let better = |old: (f32, Offset), new: (f32, Offset), nats: f32| {
        if (new.0 - old.0) * nats_per_score > nats { new } else { old }
    };
    let mut best = better(scored(Offset::NONE), scored(refine(&samples, Offset::NONE)), NEAR_NATS);
    for reach in REACHES.map(|reach| reach.min((forecast.subcarriers() - 1) as f32 / 2.0)) {
        if best.0 > FITTING_SHARE * expected {
            break;
        }
        let Some(found) = search(&samples, reach).map(scored) else { break };
        if found.0 > CHANCE_DEVIATIONS / (2.0 * parts).sqrt() {
            best = better(best, found, SEARCHED_NATS);
        }
    }
    best.1
}

fn wrapped(codes: &Codes, forecast: &Samples) -> Vec<Wrapped> {
    let cells = Vec::from_iter(codes.iter().map(|(quantiser, code)| quantiser.cell(code)));
    let per_slot = codes.subcarriers.len() / forecast.columns();
    let sample = |(index, (&subcarrier, &codes)): (usize, (&usize, &[_; 2]))| Wrapped {
        forecast: forecast.get(subcarrier, index / per_slot),
        slope: 0.5 - subcarrier as f32 / forecast.subcarriers() as f32,
        codes,
    };
    codes.subcarriers.iter().zip(cells.as_chunks().0).enumerate().map(sample).collect()
}

//! Chooses the parts of the lattice that are worth a model.

use super::track::Track;
use crate::angle_delay::lattice::Lattice;
use crate::angle_delay::shape::Shape;
use crate::simd::{Real, dispatch};

/// The bins without a track may add this share to the error.
const NEGLECTED: f32 = 0.005;
/// A track counts this many times its power against a new one, which has yet to learn.
const HYSTERESIS: f32 = 2.0;
/// Bounds a user's time and memory.
const MOST_TRACKS: usize = 224;
/// The most power that is neglected by choice, as a share.
const MOST_NEGLECTED: f32 = 0.05;

/// The fewest tracks that leave the error almost as it is, for the channel that `lattice` just analysed.
/// `tolerance` is the share of the power that would double the error if it had no model.
pub(super) fn survey(old: Vec<Track>, shape: Shape, lattice: &mut Lattice, tolerance: f32) -> Vec<Track> {
    let (directions, scale) = (shape.directions(), shape.bins().recip());
    let mut powers = vec![0.0; shape.bands() * directions];
    for (band, powers) in powers.chunks_exact_mut(directions).enumerate() {
        let spectrum = lattice.analyse_band(band);
        dispatch!(simd => for beam in 0..shape.beams() {
            let gain = spectrum.get(beam).load(simd).scale(Real::splat(simd, scale));
            powers[beam % directions] += gain.norm_sqr().store().sum();
        });
    }
    for track in &old {
        let power = &mut powers[track.band * directions + track.direction];
        *power = HYSTERESIS * power.max(track.model.power.sum() * shape.panels());
    }
    let mut spare = powers.iter().sum::<f32>() * (NEGLECTED * tolerance).min(MOST_NEGLECTED);
    let mut sorted = powers.clone();
    sorted.sort_unstable_by(f32::total_cmp);
    let neglected = sorted.iter().take_while(|&&power| {
        spare -= power;
        spare > 0.0
    });
    let least = sorted[neglected.count().clamp(sorted.len().saturating_sub(MOST_TRACKS), sorted.len() - 1)];

    let mut tracks = Vec::new();
    let mut old = old.into_iter().peekable();
    for (index, &power) in powers.iter().enumerate() {
        let (band, direction) = (index / directions, index % directions);
        let track = old.next_if(|track| (track.band, track.direction) == (band, direction));
        if power >= least {
            tracks.push(track.unwrap_or_else(|| Track::new(band, direction, shape.array.polarisations())));
        }
    }
    tracks
}

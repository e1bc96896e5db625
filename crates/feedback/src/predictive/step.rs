//! How each of a UE's estimates differs from the one before, in what all of its paths share.

use csiloop_phy::{Channel, Complex32};

use super::kernels::Aligned;
use super::plan::Plan;
use super::timing::{DelayMap, Shift, advance, spectrum};
use crate::measure::inner;

/// The running mean of the maps remembers about this many.
const MOST_MAPS: f32 = 32.0;

/// From one estimate to the next.
#[derive(Clone, Copy)]
pub struct Step {
    pub blocks: u64,
    pub shift: Shift,
    /// The shift against the running mean of the earlier maps, in which a slow drift adds up.
    pub drift: Shift,
    /// Their correlation coefficient, without that shift.
    pub correlation: Complex32,
    /// The logarithm of the ratio of their amplitudes.
    gain: f64,
    /// About how many bins of delay and beam hold the power.
    pub bins: f64,
    /// `None` unless the step before was as long.
    pub bend: Option<Bend>,
}

/// From one step to the next: a second difference.
#[derive(Clone, Copy)]
pub struct Bend {
    /// The change, in radians, that the bins' turns share.
    pub phase: f64,
    /// The share of their power that follows it.
    pub coherence: f64,
    /// The change of [`Step::gain`].
    pub gain: f64,
}

/// What is kept of an estimate.
pub struct Snapshot {
    block: u64,
    power: f64,
    map: DelayMap,
    /// The running mean of the maps, and their number.
    mean_map: DelayMap,
    maps: f32,
    /// The sum of all shifts so far, and the gains by delay and beam without it. Their energy is 1.
    delay: f64,
    gains: Aligned,
    /// The step to it, and each bin's turn in that step, weighted by its magnitude.
    pub step: Option<Step>,
    turns: Vec<Complex32>,
}

impl Snapshot {
    /// The channel's power must be a normal number.
    pub fn new(plan: &Plan, block: u64, channel: &Channel, last: Option<Self>) -> Self {
        let (axis, power) = (&plan.dictionary.delays, channel.power());
        let mut beams = plan.array.to_beams(&channel.scaled(power.sqrt().recip() as f32));
        let map = DelayMap::new(axis, &beams);
        let shift = last.as_ref().map_or(Shift::default(), |last| map.shift_after(&last.map));
        let delay = last.as_ref().map_or(0.0, |last| last.delay) + shift.delay;
        let count = axis.elements.next_power_of_two();
        advance(
            &mut beams,
            delay,
            ((count * axis.elements * channel.columns()) as f32).sqrt().recip().into(),
        );
        let gains = spectrum(axis, &beams, count);
        let Some(mut last) = last else {
            return Self {
                block,
                power,
                mean_map: map.clone(),
                maps: 1.0,
                map,
                delay,
                gains,
                step: None,
                turns: Vec::new(),
            };
        };

        let products: Vec<_> =
            gains.iter().zip(&*last.gains).map(|(now, before)| now * before.conj()).collect();
        let turns: Vec<_> = products
            .iter()
            .map(|product| product * (product.norm_sqr() + 1e-30).sqrt().sqrt().recip())
            .collect();
        let energy = |values: &[Complex32]| f64::from(inner(values, values).re) + 1e-30;
        let (blocks, gain) = (block.wrapping_sub(last.block), 0.5 * (power / last.power).ln());
        let bend = last.step.filter(|before| before.blocks == blocks).map(|before| {
            let change = inner(&turns, &last.turns);
            let coherence = f64::from(change.norm_sqr()) / (energy(&turns) * energy(&last.turns));
            Bend { phase: change.arg().into(), coherence, gain: gain - before.gain }
        });
        let bins = (energy(&turns).powi(2) / energy(&products)).max(1.0);
        let (drift, maps) = (map.shift_after(&last.mean_map), (last.maps + 1.0).min(MOST_MAPS));
        last.mean_map.blend(&map, maps.recip());
        let step = Step { blocks, shift, drift, correlation: inner(&gains, &last.gains), gain, bins, bend };
        Self { block, power, map, mean_map: last.mean_map, maps, delay, gains, step: Some(step), turns }
    }
}

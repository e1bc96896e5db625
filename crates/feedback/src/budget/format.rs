//! The layout of the control and of a report, stated once for both ends.

use super::constants::POWER_CHANGE_CHANCE;
use super::quantiser::Quantiser;
use crate::arithmetic::Coder;
use crate::level::Level;

/// Finer steps would be lost in the rounding of `f32`.
const MOST_LEVELS: f64 = 4096.0;
/// If the power has moved by more levels, the forecast is no good, and both ends quantise plainly.
const STEADY_LEVELS: i32 = 2;
/// The forecast's error and a fine noise power are stated in these fractions of an octave of power.
const STEPS_PER_OCTAVE: f64 = 8.0;

/// The signal is faint if the samples' power is at most this many levels above the noise's.
const FAINT_LEVELS: i32 = 1;
/// Its share of that power is then one of these, which are 2 dB apart.
const FAINT_SHARES: [f64; 8] = [0.63, 0.4, 0.25, 0.16, 0.1, 0.063, 0.04, 0.025];
/// Under revision 0 it is not sent, and is taken to be at least this.
const ASSUMED_SHARE: f64 = 0.12;
/// From this budget up, the noise power is also sent as one of so many such steps around its level.
const FINE_NOISE_BITS: u64 = 400;
const FINE_NOISE_STEPS: usize = 8;

/// What both ends know of every report.
#[derive(Clone, Copy)]
pub struct Layout {
    pub report_bits: u64,
    /// The real numbers in it.
    pub parts: usize,
    pub revision: u32,
}

/// A report's side values.
#[derive(Clone, Copy, Default)]
pub struct Levels {
    /// The power of a sample, with its noise.
    pub power: Level,
    pub noise: Level,
}

impl Levels {
    /// Whether the two are too close to tell the signal's power.
    pub fn is_faint(self) -> bool {
        self.power.index() - self.noise.index() <= FAINT_LEVELS
    }
}

/// All that the UE measures.
#[derive(Clone, Copy, Default)]
pub struct Measured {
    pub levels: Levels,
    pub noise_power: f64,
    /// The signal's share of the samples' power.
    pub share: f64,
}

/// What the base station tells the UE, once it has had a report.
#[derive(Clone, Copy)]
pub struct Control {
    /// Those of the last report that arrived.
    pub levels: Levels,
    /// How far the forecast's error lies below that power. 0 asks for the plain quantiser.
    depth: u8,
}

impl Control {
    /// Asks for the modulo quantiser, if the power of the forecast's error is given.
    pub fn new(levels: Levels, error_power: Option<f64>) -> Self {
        let depth = |error: f64| (STEPS_PER_OCTAVE * libm::log2(levels.power.power() / error)).round() as u8;
        Self { levels, depth: error_power.map_or(0, depth) }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let [power, noise] =
            [self.levels.power, self.levels.noise].map(|level| (level.index() as i16).to_le_bytes());
        vec![power[0], power[1], noise[0], noise[1], self.depth]
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let &[a, b, c, d, depth] = bytes else { return None };
        let [power, noise] = [[a, b], [c, d]].map(|bytes| Level::new(i16::from_le_bytes(bytes).into()));
        Some(Self { levels: Levels { power, noise }, depth })
    }
}

/// All that comes before the codes, and the quantisers that follow from it.
pub struct Header {
    pub levels: Levels,
    pub noise_power: f64,
    /// The error power that the modulo quantiser is made for. `None` for the plain one.
    pub modulo_power: Option<f64>,
    faint_share: Option<f64>,
    parts: usize,
    /// This many parts, evenly spread, have the second quantiser, which has one more level.
    finer: usize,
    quantisers: [Quantiser; 2],
}

impl Header {
    /// Codes what the UE measured, and divides the bits that are left among the parts.
    pub fn code(
        coder: &mut impl Coder,
        Measured { levels, noise_power, share }: Measured,
        control: Option<Control>,
        Layout { report_bits, parts, revision }: Layout,
    ) -> Self {
        let last = control.map(|control| control.levels);
        // Even a change across the whole range must fit the smallest budget.
        let last =
            last.filter(|last| !coder.flag((levels.power.index() - last.power.index()).abs() > 15, 0.01));
        let power = levels.power.code(coder, last.map(|last| last.power), POWER_CHANGE_CHANCE);
        let noise = levels.noise.code_noise(coder, last.map(|last| last.noise), power);
        let levels = Levels { power, noise };
        let faint_share = (revision > 0 && levels.is_faint()).then(|| {
            let nearest = FAINT_SHARES.windows(2).filter(|pair| share * share < pair[0] * pair[1]).count();
            FAINT_SHARES[coder.uniform(nearest, FAINT_SHARES.len())]
        });
        let mut octaves = 0.0;
        if revision > 0 && report_bits >= FINE_NOISE_BITS {
            let middle = FINE_NOISE_STEPS as f64 / 2.0;
            let step = (STEPS_PER_OCTAVE * libm::log2(noise_power / noise.power()) + middle) as usize;
            let step = coder.uniform(step.min(FINE_NOISE_STEPS - 1), FINE_NOISE_STEPS);
            octaves = (step as f64 + 0.5 - middle) / STEPS_PER_OCTAVE;
        }
        let noise_power = noise.power() * libm::exp2(octaves);
        let modulo_power = control
            .filter(|control| control.depth > 0)
            .filter(|control| (power.index() - control.levels.power.index()).abs() <= STEADY_LEVELS)
            .map(|control| {
                control.levels.power.power() * libm::exp2(-f64::from(control.depth) / STEPS_PER_OCTAVE)
            });

        let bits = (report_bits as f64 - coder.bits() - 1e-3).max(0.0);
        let coarse = libm::exp2(bits / parts as f64).floor().min(MOST_LEVELS);
        let finer = (bits - parts as f64 * libm::log2(coarse)) / libm::log2(1.0 + 1.0 / coarse);
        let quantisers = [coarse as usize, coarse as usize + 1].map(|count| match modulo_power {
            Some(error) => Quantiser::modulo(count, (error / 2.0).sqrt()),
            None => Quantiser::plain(count, (power.power() / 2.0).sqrt()),
        });
        Self {
            levels,
            noise_power,
            faint_share,
            modulo_power,
            parts,
            finer: (finer as usize).min(parts),
            quantisers,
        }
    }

    /// The signal's share of the samples' power.
    pub fn signal_share(&self) -> f64 {
        let from_levels = 1.0 - self.levels.noise.power() / self.levels.power.power();
        self.faint_share.unwrap_or(from_levels.max(ASSUMED_SHARE))
    }

    /// About the period of the modulo quantisers, or the range of the plain ones.
    pub fn range(&self) -> f64 {
        self.quantisers[usize::from(2 * self.finer > self.parts)].range()
    }

    /// One for each part.
    pub fn quantisers(&self) -> impl Iterator<Item = Quantiser> {
        (0..self.parts).scan(0, |owed, _| {
            *owed += self.finer;
            let is_finer = *owed >= self.parts;
            *owed -= if is_finer { self.parts } else { 0 };
            Some(self.quantisers[usize::from(is_finer)])
        })
    }
}

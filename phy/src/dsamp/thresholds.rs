//! When DSAMP stops adding beams: as printed in the paper, or derived from the measured noise.

use crate::observation::Observation;

/// The tests of lines 14 and 16 of Algorithm 2.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum StoppingRule {
    /// Keep a beam only if it explains more of the feedback than the best of all beams would explain
    /// of pure noise. This holds at any SNR and any scale of the channel.
    Derived,
    /// The paper's: stop at a beam whose mean energy per subcarrier is below this `p_th`.
    Printed(f64),
}

/// A rule in the units of feedback that has unit power.
pub(super) struct Stop {
    pub weakest_beam: f64,
    pub least_gain: f64,
}

impl StoppingRule {
    pub(super) fn prepare(self, observation: &Observation) -> Stop {
        let subcarriers = observation.subcarriers() as f64;
        let power = observation.power.max(f64::MIN_POSITIVE);
        match self {
            Self::Printed(p_th) => Stop {
                weakest_beam: p_th * subcarriers * observation.pilots.power() / power,
                least_gain: 0.0,
            },
            Self::Derived => {
                // A noise beam explains σ²·Gamma(P). Laurent and Massart's bound on its tail is
                // P + √(2Px) + x with probability e⁻ˣ, here one in a hundred over all M beams.
                let x = libm::log(100.0 * observation.pilots.array().antennas() as f64);
                let noise = observation.noise.power * (1.0 + 2.0 * observation.noise.uncertainty);
                Stop {
                    weakest_beam: 0.0,
                    least_gain: noise / power * (subcarriers + (2.0 * subcarriers * x).sqrt() + x),
                }
            }
        }
    }
}

/// The paper's absolute thresholds, which presume a channel of unit energy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PrintedThresholds {
    /// `p_th` of Algorithm 2.
    pub beam_energy: f64,
    /// `ε` of Algorithm 1.
    pub residual_power: f64,
}

impl PrintedThresholds {
    /// The values given for the nearest of 10, 15, 20, 25 and 30 dB.
    pub fn at(snr_db: f64) -> Self {
        const TABLE: [(f64, f64); 5] =
            [(0.06, 0.08), (0.02, 0.03), (0.01, 0.009), (0.008, 0.003), (0.005, 0.001)];
        let (beam_energy, residual_power) = TABLE[((snr_db - 10.0) / 5.0).round().clamp(0.0, 4.0) as usize];
        Self { beam_energy, residual_power }
    }
}

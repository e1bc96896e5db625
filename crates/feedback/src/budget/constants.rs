//! The constants of samples on a budget, fitted on CDL channels of several speeds, spreads and SNRs.
//! A "part" is the real or the imaginary part of a sample.

/// What a report's side values usually take.
pub const SIDE_BITS: f64 = 2.0;
/// The bits that a part is given while one slot holds the samples, and those that it gains each time
/// that the slots double.
pub const PART_BITS: f64 = 1.0;
pub const PART_BITS_PER_DOUBLING: f64 = 0.3;
/// A modulo quantiser's period in standard deviations of the forecast's error: this, plus that per bit.
pub const PERIOD: f64 = 5.5;
pub const PERIOD_PER_BIT: f64 = 0.85;
/// The modulo quantiser is used while the forecast's error has less than this share of the power, and
/// less than that share for each bit of a part.
pub const MODULO_SHARE: f64 = 0.3;
pub const MODULO_SHARE_PER_BIT: f64 = 0.15;
/// The inverse variance of the change, from one report to the next, in the logarithm of that error's power.
pub const STEADINESS: f64 = 10.0;
/// That power is taken to be at least this share of the error that the tracker predicts.
pub const TRACKER_SHARE: f64 = 0.65;
/// The chance that a part is nowhere near its forecast.
pub const OUTLIER_CHANCE: f64 = 0.003;
/// Modulo codes are dropped unless the forecast makes them likelier than random ones by this many nats.
pub const LOST_NATS: f64 = 2.0;
/// The chances that a report finds a subcarrier's forecast worse than usual, and lost.
pub const WORSENING_CHANCES: [f64; 2] = [0.005, 0.002];
/// The chance that it finds such a forecast as good as usual again.
pub const RECOVERY_CHANCE: f64 = 0.2;
/// Otherwise, the chances that a worse one is then lost, and that a lost one is then only worse.
pub const CROSSING_CHANCES: [f64; 2] = [0.1, 0.3];
/// A lost subcarrier multiplies the power that the modulo quantiser is made for by this. Each report without one
/// keeps that share of the widening, in decibels.
pub const WIDENING: f64 = 3.0;
pub const WIDENING_KEPT: f64 = 0.8;
/// The tracker finds little in a small report, so reports are gathered until they hold this many bits,
/// or that many while the channel is slow.
pub const GATHERED_BITS: f64 = 55.0;
pub const GATHERED_BITS_IF_SLOW: f64 = 180.0;
/// A report of noisy samples counts for no more bits than this multiple of their capacity.
pub const CAPACITY_MULTIPLE: f64 = 1.4;
/// A channel is slow while new samples bear out this share of the last estimate, in a running mean that keeps
/// that share of the past.
pub const SLOW_PERSISTENCE: f64 = 0.78;
pub const PERSISTENCE_KEPT: f64 = 0.85;
/// The chance that a report changes the samples' power.
pub const POWER_CHANGE_CHANCE: f64 = 0.25;
/// How quickly the combination of the UE's antennas turns. A quicker one outruns the modulo quantiser
/// while reports are lost.
pub const COMBINER_PULL: f64 = 0.2;

//! The cell in which the reports were made: three paths, heard by two antennas at 25 dB.

use csiloop_feedback::Terms;
use csiloop_phy::Channel;
use csiloop_phy::random::phasor;

pub const SUBCARRIERS: usize = 24;

pub fn terms(report_bits: u64) -> Terms {
    let mut terms = Terms::new("upa:2x4x2".parse().unwrap(), SUBCARRIERS).with("report_bits", report_bits);
    (terms.seed, terms.ue_antennas, terms.max_rank) = (7, 2, 2);
    terms
}

pub fn channels(block: u64) -> Vec<Channel> {
    // The amplitude, and the turns for each subcarrier, port, UE antenna and block.
    let paths =
        [(0.2, 0.03, 0.11, 0.1, 0.01), (0.1, 0.12, -0.27, 0.45, -0.02), (0.08, 0.2, 0.38, -0.3, 0.015)];
    let antenna = |antenna: usize| {
        Channel::from_fn(SUBCARRIERS, 16, |p, m| {
            let path = |&(amplitude, delay, angle, across, doppler): &(f32, f64, f64, f64, f64)| {
                phasor(angle * m as f64 - delay * p as f64 + across * antenna as f64 + doppler * block as f64)
                    * amplitude
            };
            paths.iter().map(path).sum()
        })
    };
    vec![antenna(0), antenna(1)]
}

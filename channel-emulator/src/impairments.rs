//! What an unsteady UE and the base station's uncalibrated ports add to a channel.
//!
//! In block `b`, at the time `t` and the frequency `f` from the band's centre, port `m` is multiplied by
//! `g(b)·exp(j(φ(b) + 2π·offset·t - 2π·f·τ(b)))·e(m)`. The noise stays as it is.

use csiloop_phy::random::{Purpose, Stream, phasor};
use csiloop_phy::{Complex32, from_db};
use csiloop_scenarios::UserSettings;

/// The factor of each subcarrier, which is common to the UE's antennas. `None` for a steady UE.
pub(crate) fn front_end(
    settings: &UserSettings,
    (seed, user, block): (u64, u32, u64),
    seconds: f64,
    frequencies_hz: &[f64],
) -> Option<Vec<Complex32>> {
    let limits = [settings.phase_jitter_deg, settings.timing_jitter_ns, settings.gain_jitter_db];
    if limits == [0.0; 3] && settings.frequency_offset_hz == 0.0 {
        return None;
    }
    let mut stream = Stream::new(seed, Purpose::FrontEnd, user, block, 0);
    let [phase_deg, delay_ns, gain_db] = limits.map(|limit| limit * (2.0 * stream.uniform() - 1.0));
    let turns = phase_deg / 360.0 + (settings.frequency_offset_hz * seconds).fract();
    let gain = from_db(gain_db / 2.0) as f32;
    Some(frequencies_hz.iter().map(|hz| phasor(turns - hz * delay_ns * 1e-9) * gain).collect())
}

/// The factor of each port, which is the same for all users and blocks. `None` for a calibrated array.
pub(crate) fn port_errors(settings: &UserSettings, seed: u64, ports: usize) -> Option<Vec<Complex32>> {
    if settings.port_error_deg == 0.0 && settings.port_error_db == 0.0 {
        return None;
    }
    let mut stream = Stream::new(seed, Purpose::PortErrors, 0, 0, 0);
    let error = |_| {
        // Each part then has the variance 1.
        let draw = stream.gaussian() * std::f32::consts::SQRT_2;
        let gain = from_db(f64::from(draw.im) * settings.port_error_db / 2.0) as f32;
        phasor(f64::from(draw.re) * settings.port_error_deg / 360.0) * gain
    };
    Some((0..ports).map(error).collect())
}

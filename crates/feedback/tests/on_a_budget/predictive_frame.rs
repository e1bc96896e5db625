//! `predictive` under a UE's own phase, timing and gain.

use csiloop_feedback::{Csi, predictive};
use csiloop_phy::random::{Stream, phasor};
use csiloop_phy::{Channel, from_db, to_db};

use crate::link::{Link, nmse, settled, sgcs};
use crate::{USERS, cdl, mean, nr};

/// A block's phase in turns, delay in ns and gain in dB, from its number and three draws within ±1.
type FrontEnd = fn(f64, [f64; 3]) -> [f64; 3];

const STEADY: FrontEnd = |_, _| [0.0; 3];
const UNSTEADY: FrontEnd = |block, [a, b, c]| [0.5 * a + 0.5 * block, 65.0 * b, 1.5 * c];

fn impaired(channels: &[Channel], front_end: FrontEnd, user: u32) -> Vec<Channel> {
    let mut stream = Stream::for_trial(5, user.into());
    let impair = |(block, channel): (usize, &Channel)| {
        let [turns, delay_ns, gain_db] =
            front_end(block as f64, [(); 3].map(|_| 2.0 * stream.uniform() - 1.0));
        let factor = |p: usize| {
            phasor(turns - (p as f64 - 26.0) * 180e3 * delay_ns * 1e-9) * from_db(gain_db / 2.0) as f32
        };
        let mut channel = channel.clone();
        channel.multiply_subcarriers(&Vec::from_iter((0..52).map(factor)));
        channel
    };
    channels.iter().enumerate().map(impair).collect()
}

fn run(channels: &[Channel]) -> Vec<Csi> {
    Link::new(predictive, &nr(64), channels, 20.0).run(channels)
}

/// 1 - SGCS in dB. It is taken on single subcarriers, so that no phase or delay counts.
fn error_db(users: &[Vec<Channel>], front_end: FrontEnd) -> f64 {
    let score = |csi: &Csi, truth: &Channel| csi.channels[0].squared_cosine(truth);
    let each = users
        .iter()
        .zip(USERS)
        .map(|(channels, user)| settled(score, &run(&impaired(channels, front_end, user)), channels));
    to_db(1.0 - mean(each))
}

#[test]
fn no_impairment_costs_a_decibel() {
    let front_ends: [(&str, FrontEnd); 8] = [
        ("phase", |_, [a, ..]| [0.5 * a, 0.0, 0.0]),
        ("timing", |_, [a, ..]| [0.0, 65.0 * a, 0.0]),
        ("jumps", |_, [a, ..]| [0.0, 250.0 * a, 0.0]),
        ("drift", |block, _| [0.0, 30.0 * block, 0.0]),
        ("gain", |_, [a, ..]| [0.0, 0.0, 1.5 * a]),
        ("carrier offset", |block, _| [0.43 * block, 0.0, 0.0]),
        ("one step", |block, _| if block < 15.0 { [0.0; 3] } else { [0.4, 400.0, -4.0] }),
        ("all", UNSTEADY),
    ];
    // A driving user's error would rise by 3 dB if its Doppler shifts were not learned.
    for speed_kmh in [3.0, 30.0] {
        let users = USERS.map(|user| cdl(&nr(64), speed_kmh, user, 30));
        let steady = error_db(&users, STEADY);
        for (name, front_end) in front_ends {
            let error = error_db(&users, front_end);
            assert!(error < steady + 1.0, "{name} at {speed_kmh} km/h: {error} dB against {steady}");
        }
    }
}

#[test]
fn a_steady_ue_keeps_its_true_phase_and_units() {
    let blockage: FrontEnd = |block, _| [0.0, 0.0, if block < 20.0 { 0.0 } else { -6.0 }];
    let offset: FrontEnd = |block, _| [0.31 * block, 0.0, 0.0];
    for (speed_kmh, front_end) in
        [(3.0, STEADY), (30.0, STEADY), (3.0, offset), (30.0, offset), (3.0, blockage)]
    {
        for user in USERS {
            let channels = impaired(&cdl(&nr(64), speed_kmh, user, 40), front_end, user);
            let decoded = run(&channels);
            let (error, stated) = (
                settled(nmse, &decoded, &channels),
                settled(|csi, _| csi.predicted_nmse, &decoded, &channels),
            );
            assert!(error < 1.5 * stated, "user {user} at {speed_kmh} km/h: {error} against {stated}");
        }
    }
}

#[test]
fn the_noise_power_is_in_the_units_of_the_decoded_channel() {
    let step: FrontEnd = |block, [a, ..]| [0.5 * a, 0.0, if block < 12.0 { 0.0 } else { 10.0 }];
    let channels = impaired(&cdl(&nr(64), 3.0, 1, 30), step, 1);
    let mut link = Link::new(predictive, &nr(64), &channels, 25.0);
    let decoded = link.run(&channels);
    // The frame hides the step from the channel, so it must show in the noise.
    assert!(decoded[12].channels[0].energy() < 2.0 * decoded[11].channels[0].energy());
    for (block, (csi, truth)) in decoded.iter().zip(&channels).enumerate().skip(8) {
        let off_db =
            to_db(csi.channels[0].energy() / csi.noise_power) - to_db(truth.energy() / link.noise_power);
        assert!(off_db.abs() < 3.5, "block {block}: {off_db}");
    }
}

#[test]
fn a_ue_that_has_become_steady_returns_to_its_true_frame() {
    let early: FrontEnd = |block, draws| if block < 10.0 { UNSTEADY(block, draws) } else { [0.0; 3] };
    let channels = impaired(&cdl(&nr(64), 3.0, 2, 135), early, 2);
    let decoded = run(&channels);
    assert!(nmse(&decoded[60], &channels[60]) > 0.2 && sgcs(&decoded[60], &channels[60]) > 0.93);
    assert!(nmse(&decoded[134], &channels[134]) < 0.06);
}

//! Precoding, modulation and quantisation against closed forms and `f64` algebra.

mod antennas;
mod whitening;

use csiloop_phy::downlink::{Candidate, Modulation, Payload, Precoder, Precoding, Scheduler};
use csiloop_phy::random::Stream;
use csiloop_phy::{Backend, Channel, Quantisation, Quantiser, Samples, from_db, to_db};
use nalgebra::DMatrix;
use num_complex::{Complex32, Complex64};

fn users(count: u64, subcarriers: usize, antennas: usize, noise_power: f64) -> Vec<Candidate> {
    let user = |trial| {
        let mut stream = Stream::for_trial(11, trial);
        Candidate {
            channel: Channel::from_fn(subcarriers, antennas, |_, _| stream.gaussian()),
            noise_power,
            predicted_nmse: 0.0,
        }
    };
    (0..count).map(user).collect()
}

#[test]
fn zero_forcing_gives_the_sinr_of_the_inverse_gram_matrix() {
    let mut users = users(5, 19, 12, 0.3);
    users[2].channel.scale(1e-8);
    users[2].noise_power *= 1e-16;
    let h = DMatrix::from_fn(5, 12, |k, m| users[k].channel.get(18, m))
        .map(|x| Complex64::new(x.re.into(), x.im.into()));
    let inverse = (&h * h.adjoint()).try_inverse().unwrap();
    for backend in Backend::available() {
        let precoder = backend.run(|| Precoder::new(Precoding::ZeroForcing, &users));
        for (k, user) in users.iter().enumerate() {
            let expected = 12.0 / 5.0 / (inverse[(k, k)].re * user.noise_power);
            assert!((precoder.sinr(k, &user.channel, user.noise_power)[18] / expected - 1.0).abs() < 1e-3);
        }
    }
}

#[test]
fn regularisation_helps_a_crowded_noisy_cell_and_twins_stay_finite() {
    let rate = |precoding, users: &[Candidate]| {
        let precoder = Precoder::new(precoding, users);
        let sinrs =
            users.iter().enumerate().flat_map(|(k, user)| precoder.sinr(k, &user.channel, user.noise_power));
        sinrs.map(|sinr| (1.0 + sinr).log2()).sum::<f64>()
    };
    let mut users = users(8, 16, 8, 4.0);
    assert!(rate(Precoding::Regularised, &users) > 1.5 * rate(Precoding::ZeroForcing, &users));
    users[1] = users[0].clone();
    users[2].channel.scale(0.0);
    assert!(
        rate(Precoding::ZeroForcing, &users).is_finite() && rate(Precoding::Regularised, &users).is_finite()
    );
}

#[test]
fn the_scheduler_never_pairs_twins_and_takes_turns() {
    let mut users = users(6, 16, 32, 0.0);
    users[1] = users[0].clone();
    let (mut scheduler, mut turns) = (Scheduler::default(), [0; 6]);
    for _ in 0..60 {
        let (chosen, _) = scheduler.choose(&[0, 1, 2, 3, 4, 5], 3, |user| users[user as usize].clone());
        assert!(chosen.len() == 3 && !(chosen.contains(&0) && chosen.contains(&1)));
        chosen.iter().for_each(|&user| turns[user as usize] += 1);
    }
    assert!(turns.iter().all(|turns| (28..=32).contains(turns)), "{turns:?}");
}

#[test]
fn a_user_that_cannot_be_predicted_gets_fewer_turns_but_only_where_streams_are_scarce() {
    let users = users(12, 16, 64, 0.0);
    let errors: Vec<(u32, f64)> = (0..12).map(|user| (user, if user < 4 { 0.9 } else { 0.01 })).collect();
    let turns = |streams| {
        let (mut scheduler, mut turns) = (Scheduler::default(), [0; 12]);
        for _ in 0..100 {
            let (chosen, _) =
                scheduler.choose_by_error(&errors, streams, |user| users[user as usize].clone());
            chosen.iter().for_each(|&user| turns[user as usize] += 1);
        }
        turns
    };
    // Two hundred turns, at twice the wait for four of the twelve.
    let scarce = turns(2);
    assert!(scarce[..4].iter().all(|turns| (9..=12).contains(turns)), "{scarce:?}");
    assert!(scarce[4..].iter().all(|turns| (18..=21).contains(turns)), "{scarce:?}");
    assert_eq!(turns(12), [100; 12]);
}

#[test]
fn the_error_rates_are_the_textbook_ones() {
    // Q(√10), and 3/4·Q(x) + 1/2·Q(3x) - 1/4·Q(5x) with x = √2.
    assert!((Modulation::Qpsk.bit_error_rate(10.0) / 7.827e-4 - 1.0).abs() < 1e-3);
    assert!((Modulation::Qam16.bit_error_rate(10.0) / 5.8993e-2 - 1.0).abs() < 1e-3);
    assert!((Modulation::Qam64.bit_error_rate(0.0) - 0.5).abs() < 1e-12);
}

#[test]
fn with_perfect_csi_the_measured_ber_is_the_closed_form_at_the_measured_sinr() {
    for (modulation, snr_db) in
        [(Modulation::Qpsk, -14.0), (Modulation::Qam16, -8.0), (Modulation::Qam64, -2.0)]
    {
        let users = users(4, 64, 24, from_db(-snr_db));
        let precoder = Precoder::new(Precoding::ZeroForcing, &users);
        let mut stream = Stream::for_trial(12, 0);
        let payloads: Vec<Payload> = (0..4)
            .map(|k| Payload::draw(&mut stream, modulation, precoder.gain_profile(k, &users[k].channel), 400))
            .collect();
        let sent = precoder.transmit(&payloads.iter().map(Payload::points).collect::<Vec<_>>());
        assert!((sent.iter().map(Channel::power).sum::<f64>() / 400.0 - 1.0).abs() < 0.02);

        let (mut measured, mut expected) = (0.0, 0.0);
        // Several draws of the noise, since each has only one fitted reference, whose error moves the measured SINR.
        for (user, payload) in users.iter().zip(&payloads).cycle().take(32) {
            let mut received = user.channel.receive(&sent);
            received.add_scaled(
                &Samples::from_fn(64, 400, |_, _| stream.gaussian()),
                (user.noise_power.sqrt() as f32).into(),
            );
            let count = payload.count_errors(&received);
            measured += count.errors as f64 / count.bits as f64;
            let (equalised, points) = (payload.equalise(&received), payload.points());
            for p in 0..64 {
                let error: f32 =
                    equalised.row(p).zip(points.row(p)).skip(1).map(|(a, b)| (a - b).norm_sqr()).sum();
                expected += modulation.bit_error_rate(399.0 / f64::from(error)) / 64.0;
            }
        }
        assert!(
            measured > 0.16 && (measured / expected - 1.0).abs() < 0.06,
            "{modulation:?}: {measured} against {expected}"
        );
    }
}

#[test]
fn the_quantisers_have_the_published_distortions_and_report_them() {
    let mut stream = Stream::for_trial(13, 0);
    let samples: Vec<Complex32> = (0..30_001).map(|_| stream.gaussian() * 1e-8).collect();
    // Max's table. From 8 bits on, Panter and Dite's π√3/2·4⁻ᵇ.
    let scalar = [(1, 0.3634), (2, 0.1175), (3, 0.03454), (4, 0.009497), (8, 4.15e-5), (11, 6.49e-7)];
    // Marcellin and Fischer's, with 8 states and trained levels.
    let trellis = [(1, from_db(-5.19)), (2, from_db(-10.70)), (3, from_db(-16.33))];
    let cases = scalar
        .map(|case| (Quantisation::Scalar, case))
        .into_iter()
        .chain(trellis.map(|case| (Quantisation::Trellis, case)));
    for (kind, (bits, distortion)) in cases {
        let quantiser = Quantiser::gaussian(kind, bits).unwrap();
        let packed = quantiser.encode(&samples);
        assert_eq!(packed.codes.len(), (60_002 * bits as usize).div_ceil(8));
        let decoded = quantiser.decode(&packed.codes, packed.scale, samples.len()).unwrap();
        let error =
            samples.iter().zip(decoded).map(|(a, b)| f64::from((a - b).norm_sqr())).sum::<f64>() / 30_001.0;
        assert!((packed.error_power / error - 1.0).abs() < 1e-2, "{bits} bits");
        assert!(to_db(error / 1e-16 * (1.0 - distortion) / distortion).abs() < 0.3, "{bits} bits: {error}");
        assert_eq!(quantiser.decode(&packed.codes[1..], packed.scale, samples.len()), None);
    }
}

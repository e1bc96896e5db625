use csiloop_phy::downlink::{Candidate, Precoder, Precoding};
use csiloop_phy::prediction::{self, Predictor};
use csiloop_phy::random::Stream;
use csiloop_phy::{Array, Backend, Channel, to_db};

use crate::scene::{FrontEnd, Scene, Setting, URBAN};
use crate::tracking::User;
use crate::{Score, array, assert_reaches};

const SUBCARRIERS: usize = 24;
/// Time runs in ticks, so that a horizon can be part of a block.
const TICKS: usize = 5;

fn scene(speed_kmh: f64, seed: u64) -> Scene {
    Scene::draw(Setting { speed_kmh: speed_kmh / TICKS as f64, clusters: 8, rays: 8, ..URBAN }, seed)
}

/// With white errors of -25 dB.
fn estimate(mut channel: Channel, block: usize) -> Channel {
    let mut stream = Stream::for_trial(9, block as u64);
    channel.add_scaled(
        &Channel::from_fn(SUBCARRIERS, channel.columns(), |_, _| stream.gaussian()),
        0.056.into(),
    );
    channel
}

/// Feeds the estimates of these blocks.
fn observe(predictor: &mut dyn Predictor, scene: &Scene, array: Array, blocks: impl Iterator<Item = usize>) {
    for block in blocks {
        let channel = estimate(scene.channel(array, SUBCARRIERS, block * TICKS), block);
        predictor.observe((block * TICKS) as f64, &channel, 0.00316);
    }
}

/// Over a few scenes, `ticks` after the last of these blocks.
fn score(array: Array, speed_kmh: f64, blocks: &[usize], ticks: usize) -> Score {
    let (mut score, tick) = (Score::default(), blocks[blocks.len() - 1] * TICKS + ticks);
    for seed in 0..4 {
        let (scene, mut predictor) = (scene(speed_kmh, seed), prediction::auto(array));
        observe(&mut *predictor, &scene, array, blocks.iter().copied());
        score.add_prediction(
            &predictor.predict(tick as f64).unwrap(),
            &scene.channel(array, SUBCARRIERS, tick),
        );
    }
    score
}

#[test]
fn every_back_end_predicts_any_time_ahead_and_knows_its_error() {
    let blocks = Vec::from_iter(0..30);
    for (text, speed_kmh, ticks, most_db) in [
        ("ula:32", 25.0, 2, -22.7),
        ("ula:32", 25.0, 5, -17.8),
        ("upa:3x6x2", 25.0, 9, -9.9),
        ("ula:32", 3.0, 80, -5.3),
    ] {
        for backend in Backend::available() {
            let case = format!("{text}, {speed_kmh} km/h, {ticks} ticks, {}", backend.name());
            backend.run(|| score(array(text), speed_kmh, &blocks, ticks)).expect_on_average(most_db, &case);
        }
    }
}

#[test]
fn blocks_may_be_missing() {
    let some_lost = Vec::from_iter((0..40).filter(|block| block % 7 != 3));
    let every_fourth = Vec::from_iter((0..5).chain((8..120).step_by(4)));
    score(array("ula:32"), 25.0, &some_lost, 5).expect_on_average(-16.2, "one block in seven is lost");
    score(array("ula:32"), 6.0, &every_fourth, 15).expect_on_average(-21.7, "every fourth block");
}

#[test]
fn what_cannot_be_predicted_shrinks() {
    let (array, mut stream) = (array("ula:32"), Stream::for_trial(10, 0));
    let (mut predictor, mut score) = (prediction::auto(array), Score::default());
    for block in 0..40 {
        let channel = Channel::from_fn(SUBCARRIERS, 32, |_, _| stream.gaussian());
        if block >= 10 {
            score.add_prediction(&predictor.predict(block.into()).unwrap(), &channel);
        }
        predictor.observe(block.into(), &channel, 0.01);
    }
    // The last estimate would give +3 dB.
    score.expect_on_average(0.6, "independent blocks");
}

#[test]
fn another_channel_is_not_predicted_from_the_last_ones_past() {
    let (array, mut predictor) = (array("ula:32"), prediction::auto(array("ula:32")));
    observe(&mut *predictor, &scene(20.0, 0), array, 0..30);
    observe(&mut *predictor, &scene(20.0, 1), array, 30..36);
    let ahead = predictor.predict((36 * TICKS) as f64).unwrap().channel;
    let nmse = ahead.nmse(&scene(20.0, 1).channel(array, SUBCARRIERS, 36 * TICKS)).unwrap();
    assert_reaches(to_db(nmse), -14.1, "six blocks after the change");
}

/// The sum rate of four users at 20 dB, precoded from tracked estimates that are `ticks` old.
fn rates(speed_kmh: f64, front_end: FrontEnd, ticks: &[usize]) -> Vec<[f64; 2]> {
    let (array, mut stream) = (array("ula:32"), Stream::for_trial(11, 0));
    let user = |seed| {
        (scene(speed_kmh, seed), User::new(array, SUBCARRIERS), [prediction::none(), prediction::auto(array)])
    };
    let (mut users, mut rates) = ([0, 1, 2, 3].map(user), vec![[0.0; 2]; ticks.len()]);
    for now in (0..30 * TICKS).step_by(TICKS) {
        for (scene, user, predictors) in &mut users {
            let channel = front_end.apply(scene.channel(array, SUBCARRIERS, now), now / TICKS, &mut stream);
            let fit = user.next(&channel, 4);
            predictors
                .iter_mut()
                .for_each(|predictor| predictor.observe(now as f64, &fit.channel, fit.predicted_nmse));
        }
        for (rates, ticks) in rates.iter_mut().zip(ticks) {
            let truths = users.each_ref().map(|user| user.0.channel(array, SUBCARRIERS, now + ticks));
            for (which, rate) in rates.iter_mut().enumerate() {
                let candidates = users.each_ref().map(|user| {
                    let ahead = user.2[which].predict((now + ticks) as f64).unwrap();
                    Candidate {
                        channel: ahead.channel,
                        noise_power: 0.32,
                        predicted_nmse: ahead.predicted_nmse,
                    }
                });
                let precoder = Precoder::new(Precoding::Regularised, &candidates);
                let sinrs =
                    truths.iter().enumerate().flat_map(|(stream, truth)| precoder.sinr(stream, truth, 0.32));
                *rate += sinrs.map(|sinr| (1.0 + sinr).log2()).sum::<f64>() / (30 * SUBCARRIERS) as f64;
            }
        }
    }
    rates
}

#[test]
fn the_rate_is_never_below_that_of_the_last_estimate() {
    for speed_kmh in [0.0, 3.0, 30.0, 50.0, 100.0, 300.0] {
        for (ticks, [none, auto]) in
            [1, 4, 17].into_iter().zip(rates(speed_kmh, FrontEnd::default(), &[1, 4, 17]))
        {
            assert!(
                auto > 0.98 * none,
                "{speed_kmh} km/h, {ticks} ticks: {auto:.1} against {none:.1} bit/s/Hz"
            );
        }
    }
}

#[test]
fn an_unsteady_ue_costs_little_rate() {
    let still = FrontEnd::default();
    // Each with the least share of the steady rate when walking, and when driving.
    let cases = [
        (FrontEnd { turns: 0.5, ..still }, [0.98, 0.93]),
        (FrontEnd { turns_per_block: 0.5, ..still }, [0.95, 0.9]),
        (FrontEnd { samples_per_block: 0.3, ..still }, [0.98, 0.87]),
        (FrontEnd { gain_db: 3.0, ..still }, [0.98, 0.87]),
        (FrontEnd::unsteady(0.6), [0.97, 0.87]),
        (FrontEnd::unsteady(2.5), [0.97, 0.87]),
    ];
    for (driving, speed_kmh) in [3.0, 25.0].into_iter().enumerate() {
        let ticks = [3, TICKS];
        let steady = rates(speed_kmh, still, &ticks);
        assert!(driving == 0 || steady[1][1] > 1.4 * steady[1][0], "{steady:?}");
        for (front_end, least) in cases {
            let unsteady = rates(speed_kmh, front_end, &ticks);
            let shares = [0, 1].map(|horizon| unsteady[horizon][1] / steady[horizon][1]);
            println!("{speed_kmh} km/h, {front_end:?}: {shares:.3?}");
            assert!(
                shares.iter().all(|&share| share > least[driving]),
                "{speed_kmh} km/h, {front_end:?}: {shares:?}"
            );
        }
    }
}

#[test]
fn a_prediction_has_the_phase_timing_and_gain_that_a_jump_left() {
    let (array, scene) = (array("ula:32"), scene(20.0, 0));
    let jump = FrontEnd { turns_per_block: 0.3, samples_per_block: 2.6, ..FrontEnd::default() };
    let truth = |block: usize| {
        let channel = scene.channel(array, SUBCARRIERS, block * TICKS);
        if block < 28 { channel } else { jump.apply(channel.scaled(1.4), 1, &mut Stream::for_trial(0, 0)) }
    };
    let mut predictor = prediction::auto(array);
    for block in 0..34 {
        predictor.observe(block as f64, &estimate(truth(block), block), 0.00316);
        let nmse = predictor.predict((block + 1) as f64).unwrap().channel.nmse(&truth(block + 1)).unwrap();
        assert!(block < 28 || nmse < 0.03, "after block {block}: {nmse}");
    }
}

#[test]
fn it_knows_its_error_when_half_of_the_estimates_are_lost() {
    let array = array("ula:32");
    for speed_kmh in [3.0, 10.0, 25.0, 60.0] {
        let (mut stream, mut score) = (Stream::for_trial(12, 0), Score::default());
        for seed in 0..4 {
            let (scene, mut predictor) = (scene(speed_kmh, seed), prediction::auto(array));
            for block in 0..80 {
                if block >= 10 {
                    let ahead = predictor.predict((block * TICKS) as f64).unwrap();
                    score.add_prediction(&ahead, &scene.channel(array, SUBCARRIERS, block * TICKS));
                }
                if block == 0 || stream.below(2) == 0 {
                    observe(&mut *predictor, &scene, array, [block].into_iter());
                }
            }
        }
        let (real_db, predicted_db) = (score.nmse_db(), score.predicted_db());
        println!("{speed_kmh} km/h: {real_db:.1} dB, predicted {predicted_db:.1}");
        assert!(
            real_db < 1.0 && real_db < predicted_db + 3.0,
            "{speed_kmh} km/h: {real_db}, predicted {predicted_db}"
        );
    }
}

#[test]
fn odd_estimates_and_times_give_finite_predictions() {
    let (array, scene) = (array("ula:5"), scene(20.0, 0));
    for mut predictor in [prediction::none(), prediction::auto(array)] {
        assert!(predictor.predict(0.0).is_none());
        let steps = [
            (0.0, 1.0),
            (1.0, 1.0),
            (2.0, 0.0),
            (3.0, 1e-15),
            (4.0, 1e-15),
            (5.0, 1e12),
            (5.0, 1.0),
            (4.0, 1.0),
            (4.3, 1.0),
            (900.0, 1.0),
        ];
        for (index, (seconds, gain)) in steps.into_iter().cycle().take(30).enumerate() {
            let channel = scene.channel(array, [1, 3, 20][index / 10], index).scaled(gain);
            predictor.observe(seconds, &channel, 0.0);
            assert_eq!(predictor.predict(seconds).unwrap().channel, channel);
            for later in [1e-9, 0.5, 1e9] {
                let ahead = predictor.predict(seconds + later).unwrap();
                assert!(ahead.channel.energy() <= 4.0 * channel.energy(), "step {index}, {later} s");
                assert!((0.0..=1.0).contains(&ahead.predicted_nmse), "step {index}, {later} s");
            }
        }
    }
}

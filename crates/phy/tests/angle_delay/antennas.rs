//! The antennas of a UE, estimated together and one by one.

use csiloop_phy::angle_delay::AngleDelayEstimator;
use csiloop_phy::{
    Backend, Channel, ChannelEstimator, Finding, Goal, Noise, Observation, PilotBook, Round, Samples,
};

use crate::scene::{Scene, Setting, URBAN, feedback, noise_for};
use crate::{Score, array, book};

type State = <AngleDelayEstimator as ChannelEstimator>::State;

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Together,
    Apart,
}

/// Follows a UE's channels, `[block][antenna]`, at 20 dB. It is acquired in the first block.
pub fn follow(
    way: Way,
    book: &PilotBook,
    blocks: &[Vec<Channel>],
    slots: usize,
    seed: usize,
) -> Vec<Vec<Finding>> {
    let (estimator, antennas) = (AngleDelayEstimator(Goal::default()), blocks[0].len());
    let noises = blocks.iter().flatten().map(|channel| noise_for(channel, 20.0));
    let noise = noises.sum::<f64>() / (blocks.len() * antennas) as f64;
    let mut states = Vec::from_iter((0..antennas).map(|_| State::default()));
    let step = |(block, channels): (usize, &Vec<Channel>)| {
        let pilots = book.window(block * slots % 64..block * slots % 64 + slots);
        let seeds = ((seed * blocks.len() + block) * antennas) as u64..;
        let samples: Vec<Samples> = channels
            .iter()
            .zip(seeds)
            .map(|(channel, seed)| feedback(channel, pilots, noise, seed))
            .collect();
        let rounds = samples.iter().map(|samples| {
            let heard = Observation::new(pilots, samples, Noise::known(noise));
            if block == 0 { Round::acquisition(heard) } else { Round::tracking(Some(heard), None) }
        });
        let mut rounds = Vec::from_iter(states.iter_mut().zip(rounds));
        let findings: Vec<Finding> = match way {
            Way::Together => estimator.estimate_antennas(&mut rounds),
            Way::Apart => rounds.iter_mut().map(|(state, round)| estimator.estimate(state, round)).collect(),
        };
        states.iter_mut().zip(&findings).for_each(|(state, last)| estimator.end_block(state, last));
        findings
    };
    blocks.iter().enumerate().map(step).collect()
}

impl Score {
    /// Every antenna, from block `first` on.
    pub fn add_antennas(&mut self, findings: &[Vec<Finding>], truth: &[Vec<Channel>], first: usize) {
        for (Finding { estimate, .. }, truth) in
            findings[first..].iter().flatten().zip(truth[first..].iter().flatten())
        {
            self.0.push((estimate.channel.nmse(truth).unwrap(), estimate.predicted_nmse));
        }
    }
}

/// A UE with an antenna of each of these amplitudes.
fn channels(text: &str, setting: Setting, seed: u64, amplitudes: &[f32], blocks: usize) -> Vec<Vec<Channel>> {
    let scene = Scene::draw(setting, seed);
    let scenes =
        Vec::from_iter((0..amplitudes.len() as u64).map(|antenna| scene.at_antenna(4 * seed + antenna)));
    let block = |block| {
        let each = scenes.iter().zip(amplitudes);
        each.map(|(scene, &amplitude)| scene.channel(array(text), 48, block).scaled(amplitude)).collect()
    };
    (0..blocks).map(block).collect()
}

/// The scores together and apart, over the later half of the blocks.
fn compare(text: &str, users: &[Vec<Vec<Channel>>], slots: usize) -> [Score; 2] {
    let book = book(array(text), 48);
    [Way::Together, Way::Apart].map(|way| {
        let mut score = Score::default();
        for (user, blocks) in users.iter().enumerate() {
            score.add_antennas(&follow(way, &book, blocks, slots, user), blocks, blocks.len() / 2);
        }
        score
    })
}

#[track_caller]
pub fn assert_gains([together, apart]: &[Score; 2], most_db: f64, least_gain_db: f64, case: &str) {
    together.expect_on_average(most_db, case);
    // Some cases have only a few users, and one estimate in eight may miss.
    assert!(together.honest() >= 0.85, "{case}: {:.2} of the predictions are within 3 dB", together.honest());
    let gain_db = apart.nmse_db() - together.nmse_db();
    assert!(gain_db > least_gain_db, "{case}: a gain of {gain_db:.2} dB, not {least_gain_db}");
}

#[test]
fn acquisition_gains_from_every_antenna() {
    for (text, antennas, slots, most_db, least_gain_db) in
        [("ula:64", 2, 4, -16.4, 0.7), ("ula:64", 4, 4, -17.0, 1.2), ("upa:2x8x2", 4, 2, -13.7, 1.9)]
    {
        let users = Vec::from_iter((0..8).map(|seed| channels(text, URBAN, seed, &[1.0; 4][..antennas], 1)));
        for backend in Backend::available() {
            let case = format!("{antennas} antennas and {text} on {}", backend.name());
            assert_gains(&backend.run(|| compare(text, &users, slots)), most_db, least_gain_db, &case);
        }
    }
}

#[test]
fn tracking_gains_for_slow_and_fast_users() {
    for (text, speed_kmh, most_db, least_gain_db) in
        [("ula:64", 3.0, -18.0, 1.2), ("ula:64", 36.0, -13.3, 0.9), ("upa:2x8x2", 36.0, -14.1, 0.5)]
    {
        let users = Vec::from_iter(
            (0..4).map(|seed| channels(text, Setting { speed_kmh, ..URBAN }, seed, &[1.0; 4], 20)),
        );
        assert_gains(
            &compare(text, &users, 2),
            most_db,
            least_gain_db,
            &format!("{text} at {speed_kmh} km/h"),
        );
    }
}

#[test]
fn a_weak_antenna_gains_and_costs_the_other_little() {
    for (blocks, most_db, least_gain_db) in
        [(1, [-6.1, -16.3], [0.4, -0.8]), (12, [-11.8, -22.9], [2.1, -0.6])]
    {
        let users = Vec::from_iter((0..8).map(|seed| channels("ula:64", URBAN, seed, &[0.1, 1.0], blocks)));
        let scores = compare("ula:64", &users, 4);
        for antenna in 0..2 {
            let own =
                scores.each_ref().map(|score| Score(score.0[antenna..].iter().step_by(2).copied().collect()));
            assert_gains(
                &own,
                most_db[antenna],
                least_gain_db[antenna],
                &format!("antenna {antenna} in {blocks} blocks"),
            );
        }
    }
}

#[test]
fn antennas_that_are_all_alike_lose_little_and_stay_honest() {
    for (blocks, most_db, least_gain_db) in [(1, -15.7, -0.1), (12, -21.5, -0.1)] {
        let alike = |block: Vec<Channel>| vec![block[0].clone(); 4];
        let users =
            Vec::from_iter((0..6).map(|seed| {
                channels("ula:64", URBAN, seed, &[1.0], blocks).into_iter().map(alike).collect()
            }));
        assert_gains(
            &compare("ula:64", &users, 4),
            most_db,
            least_gain_db,
            &format!("alike in {blocks} blocks"),
        );
    }
}

#[test]
fn a_new_channel_is_lost_on_all_antennas() {
    let blocks = [1, 2].map(|seed| channels("ula:64", URBAN, seed, &[1.0; 4], 4)).concat();
    let findings = follow(Way::Together, &book(array("ula:64"), 48), &blocks, 8, 0);
    for (block, findings) in findings.iter().enumerate() {
        assert!(findings.iter().all(|finding| finding.lost == (block == 4)), "block {block}");
    }
}

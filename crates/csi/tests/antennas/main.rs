//! The pilot policy and the estimators, for UEs with several antennas.

mod cell;

use cell::{Block, Cell, paths, rules, sparse};
use csiloop_csi::pilots::Rules;
use csiloop_phy::{Channel, Estimate, Estimator, to_db};

type Model = fn(u64, usize, &[f32]) -> Vec<Channel>;

const ESTIMATORS: [(&str, Model); 4] =
    [("dsamp", sparse), ("angle-delay", paths), ("auto", sparse), ("auto", paths)];

/// One UE of four antennas at 20 dB, with the amplitudes of each block.
fn follow(estimator: &str, model: Model, rules: Rules, blocks: &[[f32; 4]]) -> Vec<(Block, Vec<Channel>)> {
    let mut cell = Cell::new(estimator, rules, 1, 0.01);
    let channels = blocks.iter().enumerate().map(|(block, amplitudes)| model(0, block, amplitudes));
    channels.map(|channels| (cell.run(std::slice::from_ref(&channels)), channels)).collect()
}

/// The true and the predicted NMSE of some antennas together, in dB.
fn nmse_db<'a>(antennas: impl IntoIterator<Item = (&'a Estimate, &'a Channel)>) -> [f64; 2] {
    let (mut errors, mut energy) = ([0.0; 2], 0.0);
    for (estimate, truth) in antennas {
        errors[0] += estimate.channel.nmse(truth).unwrap() * truth.energy();
        errors[1] += estimate.predicted_nmse * truth.energy();
        energy += truth.energy();
    }
    errors.map(|error| to_db(error / energy))
}

#[test]
fn a_weak_or_dead_antenna_costs_no_slots_and_no_reliability() {
    for (estimator, model) in ESTIMATORS {
        for target_nmse in [None, Some(0.02)] {
            let slots = [1.0, 0.1, 0.0].map(|weak| {
                let blocks =
                    follow(estimator, model, Rules { target_nmse, ..rules(4) }, &[[weak, 1.0, 1.0, 1.0]; 10]);
                for (block, _) in &blocks {
                    let heard =
                        Vec::from_iter(block.estimates[0].iter().filter(|one| one.estimator.is_some()));
                    assert!(heard.len() >= 3, "{estimator} at {weak}");
                    assert!(
                        heard.iter().all(|one| one.reliable && one.estimator == heard[0].estimator),
                        "{estimator} at {weak}"
                    );
                }
                blocks.iter().map(|(block, _)| block.slots).sum::<usize>()
            });
            // The UE has a quarter less energy, so a target takes up to a third more slots.
            let most = if target_nmse.is_some() { slots[0] * 4 / 3 } else { slots[0] * 11 / 10 };
            assert!(slots[1] <= most && slots[2] <= most, "{estimator}, {target_nmse:?}: {slots:?}");
        }
    }
}

#[test]
fn an_antenna_that_returns_is_estimated_again() {
    for (estimator, model) in ESTIMATORS {
        let amplitudes = [vec![[0.0, 1.0, 1.0, 1.0]; 2], vec![[1.0; 4]; 2]].concat();
        let blocks = follow(estimator, model, rules(4), &amplitudes);
        assert!(blocks[1].0.estimates[0][0].estimator.is_none(), "{estimator}");
        let (block, truth) = &blocks[3];
        let [reached, predicted] = nmse_db([(&block.estimates[0][0], &truth[0])]);
        assert!(
            !block.acquires && reached < -19.7 && (reached - predicted).abs() < 3.0,
            "{estimator}: {reached}, {predicted}"
        );
    }
}

#[test]
fn a_silent_ue_costs_one_slot_until_any_antenna_is_heard() {
    for (estimator, model) in ESTIMATORS {
        let blocks = follow(estimator, model, rules(4), &[[0.0; 4], [0.0; 4], [0.0, 0.0, 2.0, 0.0]]);
        let (silent, back) = (&blocks[1].0, &blocks[2].0);
        assert_eq!(silent.slots, 1, "{estimator}");
        assert!(
            silent.estimates[0].iter().all(|one| one.estimator.is_none() && !one.reliable),
            "{estimator}"
        );
        assert!(back.acquires && back.estimates[0][2].reliable, "{estimator}");
    }
}

#[test]
fn only_a_ue_whose_strong_antennas_fit_nothing_is_backed_off() {
    for (amplitude, is_backed_off) in [(0.2, false), (2.0, true)] {
        let mut cell = Cell::new("angle-delay", rules(2), 2, 0.01);
        for block in 0..5 {
            let mut second = paths(1, block, &[1.0, 0.0]);
            let mut stream = csiloop_phy::random::Stream::for_trial(9, block as u64);
            second[1] = Channel::from_fn(cell::SUBCARRIERS, 64, |_, _| stream.gaussian() * amplitude / 8.0);
            cell.run(&[paths(0, block, &[1.0; 2]), second]);
        }
        assert_eq!([0, 1].map(|user| cell.states[user].is_backed_off()), [false, is_backed_off]);
    }
}

#[test]
fn dsamp_tracks_one_support_with_an_honest_error_for_each_antenna() {
    for estimator in ["dsamp", "auto"] {
        let mut cell = Cell::new(estimator, rules(4), 8, 0.01);
        for index in 0..3 {
            let users = Vec::from_iter((0..8).map(|user| sparse(user, index, &[0.3, 1.0, 2.0, 1.0])));
            let block = cell.run(&users);
            assert_eq!(block.is_adapted, index > 0);
            for antenna in 0..4 {
                let each = block.estimates.iter().zip(&users).map(|(estimates, truth)| {
                    assert_eq!(estimates[antenna].estimator, Some(Estimator::Dsamp));
                    assert_eq!(estimates[antenna].support, estimates[0].support);
                    (&estimates[antenna], &truth[antenna])
                });
                let [reached, predicted] = nmse_db(each);
                assert!(
                    (reached - predicted).abs() < 3.0,
                    "block {index}: {reached} dB, predicted {predicted}"
                );
            }
        }
    }
}

#[test]
fn dsamp_finds_a_support_in_noise_that_hides_it_from_one_antenna() {
    let users = Vec::from_iter((0..16).map(|user| sparse(user, 0, &[1.0; 4])));
    let apart = Vec::from_iter(users.iter().flatten().map(|antenna| vec![antenna.clone()]));
    let [together, apart] = [&users, &apart].map(|users| {
        let rules = Rules { slots: Some(24), ..rules(users[0].len()) };
        let block = Cell::new("dsamp", rules, users.len(), 1.6).run(users);
        let whole = block.estimates.iter().flatten().filter(|estimate| estimate.support.len() == 6).count();
        (whole, nmse_db(block.estimates.iter().flatten().zip(users.iter().flatten())))
    });
    assert!(together.0 == 64 && apart.0 < 40, "whole supports of 64: {together:?} against {apart:?}");
    let [reached, predicted] = together.1;
    assert!(reached < -2.4 && (reached - predicted).abs() < 1.5, "{reached} dB, predicted {predicted}");
}

#[test]
fn an_estimator_that_shares_nothing_serves_each_antenna() {
    for (block, truth) in
        follow("samp", sparse, Rules { slots: Some(20), ..rules(4) }, &[[1.0, 0.0, 2.0, 1.0]])
    {
        assert!(block.estimates[0][1].estimator.is_none());
        for antenna in [0, 2, 3] {
            let [reached, _] = nmse_db([(&block.estimates[0][antenna], &truth[antenna])]);
            assert!(reached < -11.5, "antenna {antenna}: {reached} dB");
        }
    }
}

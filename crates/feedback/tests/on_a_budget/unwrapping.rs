//! Samples on a budget, where the modulo codes are hard to unwrap: in long runs, with an unsteady UE, and with
//! lost reports.

use csiloop_feedback::{Terms, budgeted_samples};
use csiloop_phy::random::{Stream, phasor};
use csiloop_phy::{Channel, from_db, to_db};

use crate::link::{Link, nmse};
use crate::{USERS, array, cdl, mean, nr};

/// The real and the predicted NMSE in dB from block 10 on, for the reports that arrive.
fn errors_db(terms: &Terms, users: &[Vec<Channel>], snr_db: f64, loss: f64) -> [f64; 2] {
    let (mut losses, mut errors) = (Stream::for_trial(6, 0), Vec::new());
    for channels in users {
        let mut link = Link::new(budgeted_samples, terms, channels, snr_db);
        for (block, truth) in channels.iter().enumerate() {
            let sent = link.send(block, truth);
            if losses.uniform() >= loss {
                let csi = sent.deliver(&mut *link.decoder);
                errors.extend((block >= 10).then(|| [nmse(&csi, truth), csi.predicted_nmse]));
            }
        }
    }
    [0, 1].map(|which| to_db(mean(errors.iter().map(|both| both[which]))))
}

fn small(report_bits: u64) -> Terms {
    Terms::new(array("upa:1x4x2"), 12).with("report_bits", report_bits)
}

/// In each block a new phase, a new gain within ±1.5 dB, and a new timing within ± these samples.
fn unsteady(mut channels: Vec<Channel>, samples: f64) -> Vec<Channel> {
    let mut stream = Stream::for_trial(5, 0);
    for channel in &mut channels {
        let [turns, delay, gain_db] = [0.5, samples, 1.5].map(|most| most * (2.0 * stream.uniform() - 1.0));
        let count = channel.subcarriers();
        let factor =
            |p: usize| phasor(turns - delay * p as f64 / count as f64) * from_db(gain_db / 2.0) as f32;
        channel.multiply_subcarriers(&Vec::from_iter((0..count).map(factor)));
    }
    channels
}

#[test]
fn a_subcarrier_that_is_unwrapped_wrongly_is_found_again() {
    for revision in [0, Terms::REVISION] {
        let mut terms = small(1024);
        terms.revision = revision;
        let mut channels = cdl(&terms, 3.0, 0, 120);
        // A change on one subcarrier hardly moves the power, and takes its samples into other periods.
        for channel in &mut channels[40..] {
            (0..8).for_each(|port| channel.set(5, port, -channel.get(5, port)));
        }
        let decoded = Link::new(budgeted_samples, &terms, &channels, 40.0).run(&channels);
        for (block, (csi, truth)) in decoded.iter().zip(&channels).enumerate().skip(60) {
            assert!(nmse(csi, truth) < 0.01, "revision {revision}, block {block}: {}", nmse(csi, truth));
        }
    }
}

#[test]
fn long_runs_at_a_high_snr_do_not_diverge() {
    for (mut terms, blocks, most_db) in
        [(small(1024), 1000, -33.0), (small(279), 1000, -19.5), (nr(4096), 100, -26.0)]
    {
        let users = [0, 1].map(|user| cdl(&terms, 3.0, user, blocks));
        for revision in [0, Terms::REVISION] {
            terms.revision = revision;
            let [real_db, predicted_db] = errors_db(&terms, &users, 40.0, 0.0);
            println!("{:?}: {real_db:.1} dB, predicted {predicted_db:.1}", terms.parameters);
            assert!(
                real_db < most_db && real_db < predicted_db + 3.0,
                "{terms:?}: {real_db}, predicted {predicted_db}"
            );
        }
    }
}

#[test]
fn an_unsteady_ue_costs_little() {
    for (bits, speed_kmh) in [(279, 3.0), (279, 30.0), (2000, 3.0)] {
        let users = USERS.map(|user| cdl(&nr(bits), speed_kmh, user, 40));
        let [steady_db, _] = errors_db(&nr(bits), &users, 20.0, 0.0);
        for samples in [0.6, 2.4] {
            let [real_db, predicted_db] =
                errors_db(&nr(bits), &users.clone().map(|user| unsteady(user, samples)), 20.0, 0.0);
            let case = format!(
                "{bits} bits, {speed_kmh} km/h, ±{samples} samples: {real_db:.1} dB, predicted {predicted_db:.1}, steady {steady_db:.1}"
            );
            println!("{case}");
            assert!(real_db < steady_db + 1.5 && real_db < predicted_db + 3.0, "{case}");
        }
    }
}

#[test]
fn with_half_of_the_reports_lost_it_neither_diverges_nor_flatters() {
    for (terms, blocks, most_db) in
        [(small(1024), 400, -21.0), (nr(64), 80, -1.5), (nr(279), 80, -8.0), (nr(2000), 60, -13.0)]
    {
        let users = USERS.map(|user| cdl(&terms, 3.0, user, blocks));
        for users in [users.clone().map(|user| unsteady(user, 0.6)), users] {
            let [real_db, predicted_db] = errors_db(&terms, &users, 30.0, 0.5);
            println!("lossy {:?}: {real_db:.1} dB, predicted {predicted_db:.1}", terms.parameters);
            assert!(
                real_db < most_db && real_db < predicted_db + 3.0,
                "{terms:?}: {real_db}, predicted {predicted_db}"
            );
        }
    }
}

#[test]
fn a_signal_far_below_the_noise_is_found_under_either_revision() {
    let users = USERS.map(|user| cdl(&nr(512), 3.0, user, 60));
    for (revision, most_db) in [(0, -1.0), (Terms::REVISION, -1.4)] {
        let mut terms = nr(512);
        terms.revision = revision;
        let [real_db, predicted_db] = errors_db(&terms, &users, -10.0, 0.0);
        println!("faint {revision}: {real_db:.1} dB, predicted {predicted_db:.1}");
        assert!(
            real_db < most_db && real_db < predicted_db + 3.0,
            "revision {revision}: {real_db}, predicted {predicted_db}"
        );
    }
}

#[test]
fn it_knows_how_little_it_learns_of_a_channel_that_is_another_in_every_block() {
    let users =
        [0, 100].map(|first| Vec::from_iter((first..first + 40).flat_map(|user| cdl(&nr(64), 3.0, user, 1))));
    let [real_db, predicted_db] = errors_db(&nr(64), &users, 20.0, 0.0);
    assert!(real_db < predicted_db + 1.2, "{real_db}, predicted {predicted_db}");
}

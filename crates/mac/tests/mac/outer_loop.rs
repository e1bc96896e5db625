//! Link adaptation on flat channels whose true SNR is not what the CSI promises.

use std::ops::Range;

use csiloop_mac::{Grant, HarqReceiver, Mac, Mcs, block_error_rate};
use csiloop_phy::from_db;
use csiloop_phy::random::Stream;

use crate::{full_buffer, grant, on_port};

struct Cell {
    mac: Mac,
    receivers: Vec<HarqReceiver>,
    stream: Stream,
}

impl Cell {
    fn new(users: usize) -> Self {
        let receivers = (0..users).map(|_| HarqReceiver::default()).collect();
        Self { mac: full_buffer(1), receivers, stream: Stream::for_trial(1, 0) }
    }

    /// The first transmissions and their answers. The true SNR scatters by `spread_db` from block to block.
    fn run(
        &mut self,
        blocks: Range<u64>,
        promised_db: f64,
        true_db: f64,
        spread_db: f64,
    ) -> Vec<(Grant, bool)> {
        let servable: Vec<_> = (0..self.receivers.len() as u32).map(|user| (user, 0.0)).collect();
        // The users that are served together share the power.
        let shared_db = 10.0 * (servable.len().min(16) as f64).log10();
        // Identical users on steady channels would all fail in the same blocks.
        let own_db = |user: u32| 0.37 * f64::from(user % 10);
        let mut firsts = Vec::new();
        for block in blocks {
            let layers = |user| vec![on_port(user as usize % 32, promised_db + own_db(user) + shared_db)];
            for grant in self.mac.plan(block, 120, &servable, layers).unwrap().grants {
                let sinr = from_db(
                    true_db
                        + own_db(grant.user)
                        + spread_db * 2_f64.sqrt() * f64::from(self.stream.gaussian().re),
                );
                let is_ack =
                    self.receivers[grant.user as usize].receive(&grant, &[[sinr]], self.stream.uniform());
                let is_ack = is_ack.unwrap();
                self.mac.acknowledge(grant.user, grant.process, is_ack).unwrap();
                firsts.extend((grant.transmission == 1).then_some((grant, is_ack)));
            }
        }
        firsts
    }
}

fn bler(firsts: &[(Grant, bool)]) -> f64 {
    firsts.iter().filter(|(_, is_ack)| !is_ack).count() as f64 / firsts.len() as f64
}

fn efficiency(firsts: &[(Grant, bool)]) -> f64 {
    firsts.iter().map(|(grant, _)| grant.mcs.efficiency()).sum::<f64>() / firsts.len() as f64
}

#[test]
fn the_first_mcs_is_the_highest_that_meets_the_target() {
    for snr_db in (-30..100).map(|step| 0.31 * f64::from(step)) {
        let meets = |&mcs: &Mcs| block_error_rate(mcs, mcs.block_bits(120 * 52), [from_db(snr_db)]) <= 0.1;
        let best = Mcs::all().rfind(meets).unwrap_or(Mcs::LOWEST);
        assert_eq!(grant(&mut full_buffer(1), 0, snr_db).unwrap().mcs, best, "{snr_db} dB");
    }
}

#[test]
fn a_stated_error_lowers_the_mcs_only_of_users_that_are_paired() {
    let mcs = |users: u32, predicted_nmse: f64| {
        let servable: Vec<_> = (0..users).map(|user| (user, predicted_nmse)).collect();
        let layers = |user| vec![csiloop_mac::Candidate { predicted_nmse, ..on_port(user as usize, 25.0) }];
        full_buffer(1).plan(0, 120, &servable, layers).unwrap().grants[0].mcs
    };
    assert_eq!(mcs(1, 0.5), mcs(1, 0.0));
    // Each of four beams has the power 8, and the error is as strong as the channel: 8/(32/316 + 24/32).
    let sinr_db = 10.0 * (8.0 / (32.0 / from_db(25.0) + 0.75)).log10();
    assert_eq!(mcs(4, 0.5), grant(&mut full_buffer(1), 0, sinr_db).unwrap().mcs);
    assert!(mcs(4, 0.5) < mcs(4, 0.0));
}

#[test]
fn a_tenth_fail_after_the_warm_up_whatever_the_bias() {
    for bias_db in [-10.0, -5.0, 0.0, 5.0, 10.0] {
        for spread_db in [0.0, 1.0, 3.0] {
            let mut cell = Cell::new(10);
            cell.run(0..100, 10.0 + bias_db, 10.0, spread_db);
            let bler = bler(&cell.run(100..300, 10.0 + bias_db, 10.0, spread_db));
            assert!((0.08..=0.12).contains(&bler), "bias {bias_db} dB, spread {spread_db} dB: {bler}");
        }
    }
}

#[test]
fn a_crowd_settles_although_each_user_is_seldom_served() {
    for bias_db in [-4.0, 4.0] {
        let mut cell = Cell::new(1024);
        cell.run(0..100, 10.0 + bias_db, 10.0, 2.0);
        let bler = bler(&cell.run(100..300, 10.0 + bias_db, 10.0, 2.0));
        assert!((0.08..=0.12).contains(&bler), "bias {bias_db} dB: {bler}");
    }
}

#[test]
fn exact_csi_on_a_steady_channel_stays_within_one_mcs_of_the_best() {
    let mut cell = Cell::new(1);
    let best = cell.run(0..200, 12.0, 12.0, 0.0)[0].0.mcs.index();
    let efficiency = efficiency(&cell.run(200..1000, 12.0, 12.0, 0.0));
    assert!(efficiency > Mcs::new(best - 1).unwrap().efficiency(), "{efficiency} beside MCS {best}");
}

#[test]
fn a_user_at_either_end_of_the_table_does_not_wind_the_loop_up() {
    for (pinned_db, end, failing) in [(40.0, Mcs::HIGHEST, 0.0), (-20.0, Mcs::LOWEST, 1.0)] {
        let mut cell = Cell::new(1);
        let pinned = cell.run(0..1000, pinned_db, pinned_db, 0.0);
        assert!(pinned.iter().all(|(grant, _)| grant.mcs == end) && bler(&pinned) == failing);
        let after = cell.run(1000..1040, 12.0, 12.0, 0.0);
        assert_eq!(after[0].0.mcs, grant(&mut full_buffer(1), 0, 12.0).unwrap().mcs);
    }
}

#[test]
fn a_user_recovers_from_an_outage_that_its_csi_did_not_show() {
    let mut cell = Cell::new(1);
    let before = efficiency(&cell.run(0..300, 12.0, 12.0, 1.0)[100..]);
    cell.run(300..1300, 12.0, -30.0, 1.0);
    cell.run(1300..1900, 12.0, 12.0, 1.0);
    let after = efficiency(&cell.run(1900..2100, 12.0, 12.0, 1.0));
    assert!(after > 0.9 * before, "{before} {after}");
}

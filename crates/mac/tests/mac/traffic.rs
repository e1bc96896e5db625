//! Files, queues and user-perceived throughput.

use csiloop_mac::{FILE_BITS, LongestWait, MAX_QUEUED_FILES, Mac, Traffic, Upt, UserBlock};
use csiloop_phy::random::Stream;

use crate::cell::config;
use crate::{grant, longest_wait};

fn ftp(files_per_second: f64) -> Mac {
    longest_wait(config(1, Traffic::Ftp { files_per_second }))
}

/// User 0's blocks, with these answers.
fn run(mut mac: Mac, blocks: u64, snr_db: f64, mut answer: impl FnMut() -> Option<bool>) -> Vec<UserBlock> {
    let of_block = |block| {
        if let Some((grant, is_ack)) = grant(&mut mac, block, snr_db).zip(answer()) {
            mac.acknowledge(0, grant.process, is_ack).unwrap();
        }
        mac.figures(0).unwrap().clone()
    };
    (0..blocks).map(of_block).collect()
}

#[test]
fn arrivals_are_poisson_and_depend_only_on_seed_user_and_block() {
    let arrivals = |seed, user, first_block| {
        let mut config = config(1, Traffic::Ftp { files_per_second: 700.0 });
        config.link.as_mut().unwrap().seed = seed;
        let mut mac = longest_wait(config);
        mac.join(user);
        let of_block = |block| {
            mac.plan(block, 120, &[], |_| unreachable!()).unwrap();
            mac.figures(user).unwrap().arrived_files
        };
        (first_block..20_000).map(of_block).collect::<Vec<_>>()
    };
    let counts = arrivals(1, 0, 0);
    for (files, factorial) in [(0, 1.0), (1, 1.0), (2, 2.0), (3, 6.0)] {
        let share = counts.iter().filter(|&&count| count == files).count() as f64 / 20_000.0;
        assert!(
            (share - (-0.7_f64).exp() * 0.7_f64.powi(files as i32) / factorial).abs() < 0.01,
            "{files}: {share}"
        );
    }
    assert_eq!(counts[19_900..], arrivals(1, 0, 19_900));
    assert!(counts[19_900..] != arrivals(2, 0, 19_900) && counts[19_900..] != arrivals(1, 1, 19_900));
    let served = run(ftp(700.0), 100, 20.0, || Some(true));
    assert!(served.iter().map(|block| block.arrived_files).eq(counts[..100].iter().copied()));
}

#[test]
fn a_file_alone_takes_its_size_over_the_block_size() {
    let blocks = run(ftp(0.5), 10_000, 40.0, || Some(true));
    let start = blocks.iter().position(|block| block.arrived_files == 1).unwrap();
    let whole = blocks[start].grant.unwrap();
    let took = FILE_BITS.div_ceil(whole.bits);
    let last = &blocks[start + took as usize - 1];
    assert_eq!((&last.finished_files[..], last.backlog_bits), (&[took][..], 0));
    assert_eq!(last.delivered_bits, FILE_BITS % whole.bits, "padding is not counted");
    assert!(last.grant.unwrap().mcs < whole.mcs, "the end of a file gets no higher MCS than it needs");
    assert!(
        blocks[..start].iter().chain([&blocks[start + took as usize]]).all(|block| block.grant.is_none())
    );
}

#[test]
fn every_bit_is_delivered_once_whatever_fails() {
    let mut stream = Stream::for_trial(1, 0);
    let answer = || [None, Some(true), Some(true), Some(false), Some(false), Some(false)][stream.below(6)];
    let blocks = run(ftp(0.5), 30_000, 70.0, answer);
    let (mut backlog, mut open, mut idle) = (0, 0, 0);
    for block in &blocks {
        backlog = backlog + u64::from(block.arrived_files) * FILE_BITS - block.delivered_bits;
        open = open + block.arrived_files as usize - block.finished_files.len();
        assert_eq!((block.backlog_bits, backlog == 0), (backlog, open == 0));
        idle += block.finished_files.len() * usize::from(open == 0);
    }
    let given_up = |block: &&UserBlock| block.ack == Some(false) && block.grant.unwrap().transmission == 4;
    assert!(idle > 5 && blocks.iter().filter(given_up).count() > 20, "{idle}");
}

#[test]
fn a_full_queue_drops_files() {
    let blocks = run(ftp(500.0), 1000, 10.0, || Some(true));
    let sum = |figure: fn(&UserBlock) -> u64| blocks.iter().map(figure).sum::<u64>();
    let admitted = sum(|block| (block.arrived_files - block.dropped_files).into());
    assert_eq!(admitted, MAX_QUEUED_FILES as u64 + sum(|block| block.finished_files.len() as u64));
    assert!(blocks.iter().all(|block| block.backlog_bits <= MAX_QUEUED_FILES as u64 * FILE_BITS));
    assert!(sum(|block| block.dropped_files.into()) > 400);
}

#[test]
fn a_user_that_leaves_is_forgotten() {
    let mut mac = ftp(5000.0);
    let first = grant(&mut mac, 0, 10.0).unwrap();
    mac.leave(0);
    assert!(mac.figures(0).is_none() && mac.acknowledge(0, first.process, true).is_err());
    grant(&mut mac, 1, 10.0);
    let figures = mac.figures(0).unwrap();
    assert_eq!(figures.backlog_bits, u64::from(figures.arrived_files) * FILE_BITS);
}

#[test]
fn a_rate_of_files_out_of_range_is_refused() {
    for files_per_second in [-1.0, f64::NAN, 1e12] {
        let config = config(1, Traffic::Ftp { files_per_second });
        let error = Mac::new(config, Box::new(LongestWait::default())).unwrap_err();
        assert_eq!(error.0, format!("files_per_second cannot be {files_per_second}: use 0 to 1000000"));
    }
}

/// From the arrived and dropped files, the delivered Mbit, the finished files and the backlog in Mbit.
fn upt(blocks: &[(u32, u32, u64, &[u64], u64)]) -> Option<f64> {
    let mut upt = Upt::default();
    for (block, &(arrived_files, dropped_files, delivered, finished, backlog)) in (50..).zip(blocks) {
        let (delivered_bits, backlog_bits) = (delivered * 1_000_000, backlog * 1_000_000);
        let finished_files = finished.to_vec();
        let figures = UserBlock {
            arrived_files,
            dropped_files,
            delivered_bits,
            finished_files,
            backlog_bits,
            ..Default::default()
        };
        upt.add(block, &figures);
    }
    upt.mbps(1.0)
}

#[test]
fn unfinished_and_dropped_files_count_against_upt() {
    assert_eq!(upt(&[(0, 0, 0, &[], 0)]), None);
    assert_eq!(upt(&[(1, 0, 1, &[], 3), (0, 0, 3, &[2], 0), (0, 0, 0, &[], 0)]), Some(2.0));
    assert_eq!(upt(&[(2, 1, 1, &[], 3), (0, 0, 3, &[2], 0)]), Some(1.0), "one was dropped");
    assert_eq!(upt(&[(3, 0, 2, &[], 10), (0, 0, 4, &[2], 6)]), Some(1.0), "one has half, and one nothing");
    assert_eq!(upt(&[(1, 0, 0, &[], 5), (0, 0, 2, &[9], 3)]), Some(0.5), "the warm-up's file does not count");
    assert_eq!(
        upt(&[(1, 0, 1, &[], 3), (0, 0, 0, &[], 0)]),
        Some(1.0),
        "a lost queue is not a delivered one"
    );
}

//! Ten users on CDL channels, with fine and with coarse CSI.

use csiloop_mac::{LongestWait, ProportionalFair, Traffic, Upt};

use crate::cell::{Csi, Record, Truth, WARM_UP, config};

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len();
    values.sum::<f64>() / count as f64
}

#[test]
fn proportional_fair_suits_every_grade_of_csi() {
    let truths = [1, 2, 3].map(|seed| Truth::new(seed, [10, 2, 16, 300]));
    type Grade = (&'static str, fn(&Truth) -> Csi);
    let grades: [Grade; 5] = [
        ("perfect", Truth::perfect),
        ("NMSE 0.02", |truth| truth.noisy(0.02, 0.02)),
        ("NMSE 0.01, stated as 0.3", |truth| truth.noisy(0.01, 0.3)),
        ("NMSE 0.2, stated as 0.01", |truth| truth.noisy(0.2, 0.01)),
        ("one DFT beam", |truth| truth.coarse(0.4)),
    ];
    let mut fair_means = Vec::new();
    for (name, csi) in grades {
        let run = |truth: &Truth| {
            let (csi, config) = (csi(truth), config(2, Traffic::FullBuffer));
            [
                truth.run(&csi, config.clone(), ProportionalFair::default()),
                truth.run(&csi, config, LongestWait::default()),
            ]
        };
        let records = truths.each_ref().map(run);
        let of = |figure: fn(&Record) -> f64| {
            [0, 1].map(|which| mean(records.iter().map(|both| figure(&both[which]))))
        };
        let (geometric, bler, layers) =
            (of(Record::geometric_mean_mbps), of(Record::bler), of(Record::layers));
        let (cell, weakest) = (of(|record| record.mbps().iter().sum()), of(|record| record.mbps()[0]));
        println!(
            "{name}: geometric mean {geometric:.1?}, cell {cell:.0?}, weakest {weakest:.1?}, BLER {bler:.3?}, layers {layers:.1?}"
        );
        assert!(records.iter().all(|[fair, _]| (0.08..=0.12).contains(&fair.bler())), "{name}");
        assert!((0.08..=0.12).contains(&bler[1]), "{name}");
        assert!(geometric[0] > 0.97 * geometric[1] && weakest[0] > weakest[1], "{name}");
        fair_means.push(geometric[0]);
    }
    assert!(fair_means[0] > fair_means[1] && fair_means[1] > fair_means[3] && fair_means[3] > fair_means[4]);
}

#[test]
fn the_coarse_csi_is_as_coarse_as_type_one() {
    let truth = Truth::new(1, [10, 2, 16, 1]);
    let (coarse, perfect) = (truth.coarse(0.4).reports.remove(0), truth.perfect().reports.remove(0));
    let sgcs = mean(coarse.iter().zip(&perfect).map(|(a, b)| a[0].channel.squared_cosine(&b[0].channel)));
    assert!((0.55..0.65).contains(&sgcs), "{sgcs}");
}

#[test]
fn a_blocks_true_channel_changes_its_answers_but_not_its_grants() {
    let mut truth = Truth::new(1, [10, 2, 4, 41]);
    let csi = truth.noisy(0.02, 0.02);
    let last = |truth: &Truth| {
        truth.run(&csi, config(2, Traffic::FullBuffer), ProportionalFair::default()).0.remove(40)
    };
    let before = last(&truth);
    truth.channels[40].iter_mut().flatten().for_each(|channel| channel.scale(0.01));
    let after = last(&truth);
    assert!(before.iter().zip(&after).all(|(before, after)| before.grant == after.grant));
    assert_ne!(before, after);
}

#[test]
fn files_go_faster_with_better_csi_and_less_load() {
    let truth = Truth::new(1, [10, 2, 4, 1200]);
    let upt = |csi: &Csi, files_per_second| {
        let record =
            truth.run(csi, config(2, Traffic::Ftp { files_per_second }), ProportionalFair::default());
        let of_user = |user: usize| {
            let mut upt = Upt::default();
            (0..).zip(&record.0).skip(WARM_UP).for_each(|(block, users)| upt.add(block, &users[user]));
            upt.mbps(1e-3)
        };
        assert!((0.08..=0.12).contains(&record.bler()), "{}", record.bler());
        mean((0..10).filter_map(of_user).collect::<Vec<_>>().into_iter())
    };
    let (fine, coarse) = (truth.noisy(0.02, 0.02), truth.coarse(0.4));
    let [light, heavy, poor] = [upt(&fine, 2.0), upt(&fine, 8.0), upt(&coarse, 2.0)];
    assert!(light > 1.5 * heavy && light > 1.5 * poor, "{light} {heavy} {poor}");
}

//! Sionna's UMa channels on an NR grid, in `../shared/channels` beside the workspace.

use std::path::Path;

use csiloop_feedback::{Terms, budgeted_samples, predictive};
use csiloop_phy::{Channel, Complex32};

use crate::link::{Link, settled, sgcs};
use crate::receiver::{Served, sum_rate};
use crate::{Constructor, array, mean, nr_antennas};

const BLOCKS: usize = 30;
const SUBCARRIERS: usize = 52;
/// Of the error, 1 - SGCS. The rounding of another instruction set moves it by a few percent.
const MOST_GROWTH: f64 = 1.1;

/// By user, block and UE antenna, or `None` if the file is missing.
fn read(name: &str, antennas: usize, ue_antennas: usize) -> Option<Vec<Vec<Vec<Channel>>>> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../../../shared/channels/{name}.npy"));
    let Ok(bytes) = std::fs::read(&path) else {
        assert!(std::env::var_os("CI").is_none(), "{} is missing", path.display());
        eprintln!("skipped: {} is missing", path.display());
        return None;
    };
    let (header, data) = bytes.split_at(10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]])));
    let axis = if ue_antennas == 1 { String::new() } else { format!(" {ue_antennas},") };
    let (header, shape) =
        (String::from_utf8_lossy(header), format!("{BLOCKS},{axis} {SUBCARRIERS}, {antennas})"));
    assert!(["'<c8'", "False", &shape].iter().all(|part| header.contains(part)), "{header}");
    let values: Vec<Complex32> = bytemuck::cast_slice::<u8, [u8; 4]>(data)
        .chunks(2)
        .map(|parts| Complex32::new(f32::from_le_bytes(parts[0]), f32::from_le_bytes(parts[1])))
        .collect();
    let channel = |values| Channel::from_row_major(SUBCARRIERS, antennas, values);
    let channels: Vec<_> = values.chunks(SUBCARRIERS * antennas).map(channel).collect();
    let blocks = |user: &[Channel]| user.chunks(ue_antennas).map(<[Channel]>::to_vec).collect();
    Some(channels.chunks(BLOCKS * ue_antennas).map(blocks).collect())
}

/// Each case is a file, an SNR in dB, a budget and the documented SGCS.
fn check(constructor: Constructor, cases: &[(&str, f64, u64, f64)]) {
    for &(name, snr_db, report_bits, documented) in cases {
        let least = 1.0 - MOST_GROWTH * (1.0 - documented);
        let array = array(if name == "nr-wide" { "upa:4x16x2" } else { "upa:2x8x2" });
        let Some(channels) = read(name, array.antennas(), 1) else { continue };
        let terms = Terms::new(array, SUBCARRIERS).with("report_bits", report_bits);
        let sgcs = mean(
            channels
                .iter()
                .map(|user| settled(sgcs, &Link::new(constructor, &terms, user, snr_db).run(user), user)),
        );
        println!("{name} at {snr_db} dB and {report_bits} bits: SGCS {sgcs:.3}");
        assert!(sgcs >= least, "{name} at {snr_db} dB and {report_bits} bits: {sgcs:.3} is under {least:.3}");
    }
}

/// At 62 bits it also beats eType-II's best on the true channel: 0.856 walking, and 0.872 driving.
#[test]
fn predictive_meets_its_targets() {
    check(
        predictive,
        &[
            ("nr-walk", 20.0, 32, 0.921),
            ("nr-walk", 20.0, 62, 0.974),
            ("nr-wide", 20.0, 66, 0.953),
            ("nr-drive", 20.0, 32, 0.801),
            ("nr-drive", 20.0, 62, 0.919),
            ("nr-drive", 20.0, 111, 0.96),
            ("nr-drive", 20.0, 279, 0.986),
            ("nr-walk", 5.0, 62, 0.957),
            ("nr-drive", 5.0, 62, 0.9),
        ],
    );
}

#[test]
fn samples_meet_their_targets() {
    check(
        budgeted_samples,
        &[
            ("nr-walk", 20.0, 111, 0.898),
            ("nr-walk", 20.0, 279, 0.974),
            ("nr-drive", 20.0, 279, 0.895),
            ("nr-walk", 5.0, 279, 0.897),
        ],
    );
}

/// The SGCS on `nr-rx4` at 20 dB, and the sum rate of one layer for each of its 8 users. The reports come from
/// as many antennas as `terms` has, but all four receive, and count as the truth.
fn four_antennas(constructor: Constructor, terms: &Terms, users: &[Vec<Vec<Channel>>]) -> (f64, f64) {
    let run = |user: &Vec<Vec<Channel>>| {
        let mut link = Link::new(constructor, terms, user, 20.0);
        let heard: Vec<_> = user.iter().map(|block| block[..terms.ue_antennas].to_vec()).collect();
        (link.run(&heard), link.noise_power)
    };
    let runs: Vec<_> = users.iter().map(run).collect();
    let rate = |block: usize| {
        let served: Vec<_> = (runs.iter().zip(users))
            .map(|((decoded, noise), user)| Served {
                csi: &decoded[block],
                antennas: &user[block],
                noise_power: *noise,
            })
            .collect();
        sum_rate(&served, 1)
    };
    let scores = runs.iter().zip(users).map(|((decoded, _), user)| settled(sgcs, decoded, user));
    let rank = mean(runs.iter().flat_map(|(decoded, _)| &decoded[10..]).map(|csi| csi.channels.len() as f64));
    let (sgcs, rate) = (mean(scores), mean((10..BLOCKS).map(rate)));
    let Terms { ue_antennas, parameters, .. } = terms;
    println!(
        "nr-rx4 from {ue_antennas} antennas, {parameters:?}: rank {rank:.2}, SGCS {sgcs:.3}, {rate:.1} bit/s/Hz"
    );
    (sgcs, rate)
}

#[test]
fn four_antennas_give_more_than_the_first_alone() {
    let Some(users) = read("nr-rx4", 32, 4) else { return };
    let both = nr_antennas(111, 4).with("second_layer_weight", 1);
    // Each case has the least SGCS, the least sum rate, and whether that must beat the first antenna's.
    let cases: [(Constructor, Terms, f64, f64, bool); 5] = [
        (predictive, nr_antennas(62, 4), 0.87, 57.0, false),
        (predictive, nr_antennas(111, 4), 0.88, 62.0, true),
        (predictive, nr_antennas(279, 4), 0.93, 65.0, false),
        (predictive, both, 0.949, 56.7, false),
        (budgeted_samples, nr_antennas(279, 4), 0.866, 56.5, true),
    ];
    for (constructor, mut terms, least_sgcs, least_rate, is_compared) in cases {
        let (sgcs, rate) = four_antennas(constructor, &terms, &users);
        assert!(sgcs >= least_sgcs && rate >= least_rate, "{sgcs} and {rate} under {terms:?}");
        if is_compared {
            (terms.ue_antennas, terms.max_rank) = (1, 1);
            assert!(rate > 1.05 * four_antennas(constructor, &terms, &users).1);
        }
    }
}

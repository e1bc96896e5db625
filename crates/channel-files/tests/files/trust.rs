//! A wrong reading gets its warning, and a right one gets none, however unusual the channel.

use csiloop_channel_files::{ChannelFile, inspect};
use csiloop_phy::Complex32;
use csiloop_phy::random::{Stream, phasor};

use crate::scene::{Ray, Values, rays, response};
use crate::support::{Folder, assert_mentions, npy_values, options, shared};

#[test]
fn an_uplink_is_noticed() {
    let (folder, channel) = (Folder::new(), Values::line(4, 32, -8..8));
    let uplink = Values::from_fn([1, 1, 32, 1, 4, 2, 16], |[_, _, antenna, _, user, block, row]| {
        channel.at([user, block, row, antenna])
    });
    let cure = "--axes user,user,antenna,user,user,block,subcarrier";
    assert_mentions(&uplink.warnings("--layout sionna"), &["uplink", cure]);
    channel.assert_is(&uplink.open(&folder, &format!("--layout sionna {cure}")));

    let matlab = |index: fn(usize, usize) -> [usize; 2], channel: &Values| {
        Values::from_fn([16, 2, 32, 4], |[row, block, rx, tx]| {
            channel.at([index(rx, tx)[0], block, row, index(rx, tx)[1]])
        })
    };
    assert_mentions(&matlab(|rx, tx| [tx, rx], &channel).warnings("--layout matlab"), &["uplink"]);
    // Many users of a small base station.
    assert_eq!(matlab(|rx, tx| [rx, tx], &Values::line(32, 4, -8..8)).warnings("--layout matlab"), "");
}

#[test]
fn a_panel_that_is_read_as_a_line_is_noticed() {
    let all: Vec<_> = (0..4).map(rays).collect();
    for rows in [2, 4, 8] {
        let panel = Values::from_fn([4, 2, 16, 8 * rows], |[user, block, row, antenna]| {
            response(&all[user], block, row as f64, antenna / rows, antenna % rows)
        });
        let cure = format!("--array upa:{rows}x8x1");
        assert_mentions(&panel.warnings(""), &["panel", &cure]);
        assert_eq!(panel.warnings(&cure), "");
        for wrong in [2, 4, 8, 16].into_iter().filter(|&wrong| wrong != rows) {
            assert_mentions(
                &panel.warnings(&format!("--array upa:{wrong}x{}x1", 8 * rows / wrong)),
                &[&cure],
            );
        }
    }
}

#[test]
fn swapped_subcarriers_and_antennas_are_noticed() {
    let swapped = Values::line(8, 32, -16..16).warnings("--axes user,block,antenna,subcarrier");
    assert_mentions(&swapped, &["try --axes user,block,subcarrier,antenna"]);
}

#[test]
fn a_time_of_flight_is_no_swap() {
    // Users near broadside, so that neighbouring antennas are nearly equal.
    for (direction, flight, between_users) in
        [(0.0, 10.0, 0.0), (-0.03, 16.0, 1.0), (-0.01, 32.0, 0.0), (0.02, 3.0, 7.0), (-0.02, -12.0, 0.0)]
    {
        let moved = |user: usize| {
            let moved = |ray: Ray| Ray {
                per_column: direction + 0.02 * ray.per_column,
                delay: ray.delay + flight + between_users * user as f64,
                ..ray
            };
            rays(user).into_iter().map(moved).collect::<Vec<_>>()
        };
        let all: Vec<_> = (0..8).map(moved).collect();
        let channel = Values::from_fn([8, 1, 64, 16], |[user, _, row, antenna]| {
            response(&all[user], 0, row as f64, antenna, 0)
        });
        assert_eq!(channel.warnings(""), "", "direction {direction}, {flight} taps");
    }
}

#[test]
fn neighbouring_positions_on_an_uncalibrated_array_are_no_swap() {
    let mut stream = Stream::for_trial(1, 0);
    let errors: Vec<_> =
        (0..32).map(|_| (stream.phase() * (0.7 + 0.6 * stream.uniform() as f32), stream.uniform())).collect();
    let rays = rays(1);
    for (flight, cable_taps) in [(0.0, 0.0), (12.0, 0.0), (0.0, 3.0)] {
        let channel = Values::from_fn([24, 1, 48, 32], |[position, _, row, antenna]| {
            let (gain, cable) = errors[antenna];
            gain * phasor(-(flight + cable_taps * cable) * row as f64 / 64.0)
                * response(&rays, 4 * position, row as f64, antenna, 0)
        });
        assert_eq!(channel.warnings(""), "", "{flight} and {cable_taps} taps");
    }
}

#[test]
fn no_part_of_sionnas_files_raises_a_warning() {
    let folder = Folder::new();
    let files = [
        ("uma", [8, 6, 64, 128], ""),
        ("cdl-c", [8, 6, 64, 128], ""),
        ("cdl-d", [8, 6, 64, 128], ""),
        ("munich", [8, 6, 64, 128], ""),
        ("uma-upa", [8, 6, 64, 128], "--array upa:4x16x2"),
        ("nr-walk", [16, 30, 52, 32], "--array upa:2x8x2"),
        ("nr-drive", [16, 30, 52, 32], "--array upa:2x8x2"),
        ("nr-wide", [8, 30, 52, 128], "--array upa:4x16x2"),
        // Each user's 30 blocks by 4 antennas, read in part as 4 users of one block.
        ("nr-rx4", [8, 120, 52, 32], "--array upa:2x8x2"),
    ];
    for (name, shape, flags) in files {
        let Some(path) = shared(&format!("{name}.npy")) else { return };
        let axes = if name == "nr-rx4" { "--axes user,block,user,subcarrier,antenna" } else { "" };
        assert_eq!(
            ChannelFile::open(&path, &options(&format!("{flags} {axes}"))).unwrap().warnings(),
            [""; 0],
            "{name}"
        );
        assert_eq!(ChannelFile::open(&path, &options(flags)).unwrap().warnings(), [""; 0], "{name}");
        let whole = Values { shape: shape.into(), values: npy_values(&path) };
        for trial in 0..12 {
            let mut stream = Stream::for_trial(1, trial);
            let (users, step) = (1 + stream.below(8) / (1 + trial as usize % 3), 1 + stream.below(4));
            let antennas = if flags.is_empty() { 4 << stream.below(6) } else { shape[3] };
            let part =
                [users, 1 + stream.below(2), (8 + stream.below(shape[2] - 7)).min(shape[2] / step), antennas];
            let steps = [1, 1, step, 1];
            let first: [usize; 4] =
                std::array::from_fn(|axis| stream.below(shape[axis] - (part[axis] - 1) * steps[axis]));
            let values = Values::from_fn(part, |index| {
                whole.at(std::array::from_fn(|axis| first[axis] + steps[axis] * index[axis]))
            });
            assert_eq!(
                values.open(&folder, flags).warnings(),
                [""; 0],
                "{name}: {part:?} from {first:?} in steps of {step}"
            );
        }
    }
}

#[test]
fn inspect_draws_a_path_at_its_angle_and_delay() {
    // 30° from broadside, 5 taps late.
    let ray = Ray { gain: Complex32::ONE, delay: 5.0, per_column: 0.25, per_row: 0.0, per_block: 0.0 };
    let channel =
        Values::from_fn([1, 1, 64, 64], |[_, _, row, antenna]| response(&[ray], 0, row as f64, antenna, 0));
    let report = inspect(&channel.save(&Folder::new()), &options("")).unwrap();
    let text = report.to_string();
    let drawn: Vec<_> =
        text.lines().filter(|line| line.ends_with('|') && line.contains(['@', '#', '*', '.'])).collect();
    assert_eq!(drawn, [format!("   5 |{:48}@{:15}|", "", "")], "{text}");
    assert_eq!(serde_json::to_value(report).unwrap()["power_map"]["power_db"][7][48], 0.0);
}

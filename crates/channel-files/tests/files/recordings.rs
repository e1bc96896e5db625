//! Measurements and data sets as people publish them.

use csiloop_channel_files::{ChannelFile, inspect};
use csiloop_phy::Complex32;
use csiloop_phy::random::{Stream, phasor};

use crate::scene::{Ray, Values, rays, response};
use crate::support::{Folder, assert_mentions, npy_header, npz, options, python};

fn floats(header: Vec<u8>, parts: impl Iterator<Item = [f32; 2]>) -> Vec<u8> {
    header.into_iter().chain(parts.flatten().flat_map(f32::to_le_bytes)).collect()
}

fn refusal(path: &std::path::Path, flags: &str) -> String {
    ChannelFile::open(path, &options(flags)).unwrap_err().to_string()
}

#[test]
fn magnitudes_and_phases_are_noticed_in_any_unit_and_order() {
    type Form = fn(Complex32) -> [f32; 2];
    let forms: [(Form, &str); 5] = [
        (|x| [x.norm(), x.arg()], "magnitude * numpy.exp(1j * phase)"),
        (|x| [x.arg().rem_euclid(std::f32::consts::TAU), 1e-4 * x.norm()], "phase and magnitude"),
        (|x| [300.0 * x.norm(), x.arg().to_degrees()], "numpy.radians(phase)"),
        (|x| [20.0 * x.norm().log10(), x.arg()], "10 ** (magnitude / 20)"),
        // As far beyond one turn as an unwrapped phase goes.
        (|x| [x.norm(), 4.0 * x.arg()], "magnitude and phase"),
    ];
    let channel = Values::line(4, 16, -16..16);
    for (form, cure) in forms {
        let polar = channel.map(|_, value| Complex32::new(form(value)[0], form(value)[1]));
        assert_mentions(&polar.warnings(""), &[cure]);
    }
    // Parts that happen to end at ±π, and a direct ray that keeps the real parts positive.
    let bound = std::f32::consts::PI;
    let clipped = channel
        .map(|_, x| Complex32::new((2.0 * x.re).clamp(-bound, bound), (2.0 * x.im).clamp(-bound, bound)));
    let lowest = channel.values.iter().map(|x| x.re).fold(0.0, f32::min);
    for innocent in [clipped, channel.map(|_, value| value - 1.01 * lowest)] {
        assert_eq!(innocent.warnings(""), "");
    }
}

#[test]
fn eigenvectors_are_noticed_and_a_single_ray_is_not() {
    let unit_rows = |channel: &Values| {
        channel.map(|[user, block, row, _], value| {
            let energy: f32 = (0..16).map(|antenna| channel.at([user, block, row, antenna]).norm_sqr()).sum();
            value / energy.sqrt()
        })
    };
    let subbands = Values::line(4, 16, (-24..24).step_by(4));
    assert_mentions(&unit_rows(&subbands).warnings(""), &["eigenvectors", "--subband-subcarriers 1"]);
    let ray = |user: usize| [Ray { delay: 1.0, ..rays(user)[0] }];
    let direct = Values::from_fn([4, 1, 12, 16], |[user, _, row, antenna]| {
        response(&ray(user), 0, row as f64, antenna, 0)
    });
    assert_eq!([subbands.warnings(""), unit_rows(&direct).warnings("")], ["", ""]);
}

#[test]
fn a_gap_between_fading_edges_is_not_fft_order() {
    let subcarriers: Vec<i32> = (-25..=25).filter(|&subcarrier| subcarrier != 0).collect();
    // How late the FFT window is, in symbols.
    for window in [0.0, 0.2, 0.5] {
        let recorded = Values::line(4, 16, subcarriers.clone()).map(|[_, _, row, _], value| {
            let fade = 10f32.powf(-0.4 * (subcarriers[row].abs() - 21).max(0) as f32);
            value * fade * phasor(window * f64::from(subcarriers[row]))
        });
        let (said, cure) = (recorded.warnings(""), "--subcarrier-indices -25..-1,1..25");
        assert!(said.contains(cure) && !said.contains("FFT"), "{window}: {said}");
        assert_eq!(recorded.warnings(cure), "");
    }
}

#[test]
fn fft_order_is_noticed_though_the_edges_fade() {
    let subcarriers: Vec<i32> = (0..26).chain(-26..0).collect();
    let recorded = Values::line(4, 16, subcarriers.clone())
        .map(|[_, _, row, _], value| value * 10f32.powf(-0.4 * (subcarriers[row].abs() - 21).max(0) as f32));
    assert_mentions(&recorded.warnings(""), &["--subcarrier-order fft"]);
    assert_eq!(recorded.warnings("--subcarrier-order fft"), "");
}

#[test]
fn repeated_pilots_are_not_taken_for_ue_antennas() {
    let (channel, mut stream) = (Values::line(8, 16, -8..8), Stream::for_trial(1, 0));
    let with_axis = |other: usize| {
        Values::from_fn([4, 2, 2, 16, 16], |[user, block, copy, row, antenna]| {
            channel.at([user + other * copy, block, row, antenna])
        })
    };
    let mut repeated = with_axis(0);
    repeated.values.iter_mut().for_each(|value| *value += 0.1 * stream.gaussian());
    assert_mentions(&repeated.warnings(""), &["repeated pilots", "axis 2", "--axes"]);
    assert_eq!(repeated.warnings("--axes user,block,ue_antenna,subcarrier,antenna"), "");
    assert_eq!(with_axis(4).warnings(""), "");
}

#[test]
fn unsynchronised_frames_are_not_taken_for_users() {
    let all: Vec<_> = (0..6).map(rays).collect();
    let recording = Values::from_fn([12, 6, 32, 16], |[frame, user, row, antenna]| {
        let mut stream = Stream::for_trial(3, (frame * 6 + user) as u64);
        let turn = phasor(stream.uniform() + 0.1 * (stream.uniform() - 0.5) * row as f64);
        turn * response(&all[user], frame, row as f64, antenna, 0)
    });
    let cure = "--axes block,user,subcarrier,antenna";
    assert_mentions(&recording.warnings(""), &[cure]);
    assert_eq!(recording.warnings(cure), "");
}

#[test]
fn warnings_and_reports_count_a_ue_once() {
    let channel = Values::line(6, 16, -8..8);
    let pairs = Values::from_fn([3, 2, 2, 16, 16], |[ue, block, own, row, antenna]| {
        channel.at([2 * ue + own, block, row, antenna]) * f32::from(2 * ue + own < 3)
    });
    assert_mentions(&pairs.warnings(""), &["all zeros for 1 of 3 users (2)", "antennas of 1 of 3 users (1)"]);
    let report = inspect(&pairs.save(&Folder::new()), &options("")).unwrap().to_string();
    assert_mentions(&report, &["users 3,", "UE antennas 2", "user,block,ue_antenna,subcarrier,antenna"]);
}

#[test]
fn flattened_rows_are_told_their_shape() {
    let (folder, channel) = (Folder::new(), Values::line(3, 16, -6..6));
    let save = |shape: &[usize]| {
        folder.write(
            "H.npy",
            &floats(npy_header("<f4", false, shape), channel.values.iter().map(|x| [x.re, x.im])),
        )
    };
    let flags = "--array ula:16 --axes user,block,subcarrier,antenna,part";
    assert_mentions(&refusal(&save(&[3, 2, 384]), flags), &["reshape it to [3, 2, 12, 16, 2]"]);
    assert_mentions(&refusal(&save(&[6, 384]), ""), &["reshape"]);
    channel.assert_is(&ChannelFile::open(&save(&[3, 2, 12, 16, 2]), &options(flags)).unwrap());
}

#[test]
fn a_record_of_real_and_imaginary_parts_is_read() {
    let (folder, channel) = (Folder::new(), Values::line(3, 16, -6..6));
    let record = |first: &str, second: &str, parts: fn(&Complex32) -> [f32; 2]| {
        let fields = format!("[('{first}', '<f4'), ('{second}', '<f4')]");
        let text = format!("{{'descr': {fields}, 'fortran_order': False, 'shape': (3, 2, 12, 16), }}\n");
        let header = [b"\x93NUMPY\x01\0", &(text.len() as u16).to_le_bytes()[..], text.as_bytes()].concat();
        floats(header, channel.values.iter().map(parts))
    };
    let plain = record("real", "imag", |x| [x.re, x.im]);
    for bytes in [
        npz(&[("H.npy", plain.clone())]),
        plain,
        record("i", "r", |x| [x.im, x.re]),
        record("I", "Q", |x| [x.re, x.im]),
    ] {
        channel.assert_is(&ChannelFile::open(&folder.write("H", &bytes), &options("")).unwrap());
    }
    let polar = record("abs", "angle", |x| [x.norm(), x.arg()]);
    let said = refusal(&folder.write("H", &polar), "");
    assert!(said.contains("'angle'") && !said.contains("astype"), "{said}");
    let beside = npz(&[("H.npy", polar), ("noisy.npy", channel.npy())]);
    assert_mentions(&refusal(&folder.write("H", &beside), ""), &["2 arrays"]);
}

#[test]
fn no_array_is_read_in_place_of_one_that_cannot_be() {
    let Some(mut python) = python() else { return };
    let folder = Folder::new();
    let script = "import h5py, numpy
h = numpy.ones((1, 1, 4, 4), 'c8')
for name, libver, others in ('old', 'earliest', 0), ('few', 'v110', 0), ('many', 'v110', 30):
    with h5py.File(name + '.h5', 'w', libver=libver) as file:
        file['run/noisy'], file['run/H'] = h, h5py.ExternalLink('data.h5', '/raw/csi')
        file['latest'] = h5py.SoftLink('/run/H')
        for number in range(others):
            file[f'run/{number}'] = number
with h5py.File('group.h5', 'w') as file:
    file['a'], file['day'], file['tau'] = h, h5py.ExternalLink('data.h5', '/raw'), h5py.ExternalLink('data.h5', '/tau')
with h5py.File('half.h5', 'w') as file:
    file['noisy'], file['H'] = h, numpy.ones((1, 1, 4, 4, 2), 'f2')";
    assert!(python.args(["-c", script]).current_dir(folder.0.path()).status().unwrap().success());
    let cure = "`data.h5` itself, with --variable /raw/csi";
    for path in ["old.h5", "few.h5", "many.h5"].map(|name| folder.path(name)) {
        for flags in ["", "--variable run/H", "--variable run", "--variable latest"] {
            assert_mentions(&refusal(&path, flags), &["`run/H` is an external link", cure]);
        }
        assert!(ChannelFile::open(&path, &options("--variable run/noisy")).is_ok());
    }
    assert_mentions(&refusal(&folder.path("group.h5"), "--variable day/csi"), &[cure]);
    assert_mentions(&refusal(&folder.path("group.h5"), "--variable a"), &["`tau` is an external link"]);
    assert_mentions(
        &refusal(&folder.path("half.h5"), ""),
        &["`H` has a type that is not read", "--variable"],
    );
    assert!(ChannelFile::open(&folder.path("half.h5"), &options("--variable noisy")).is_ok());
}

//! Under revision 0, `predictive` is the scheme of the releases.

use csiloop_feedback::{Load, Report, Terms, predictive};

use crate::link::{Link, Sent, nmse, settled};
use crate::{cdl_antennas, nr, nr_antennas};

/// A block, its report's bits and bytes, and the control after it. Release 6df3be2 made these on CDL-C, where
/// blocks 5 and 6 had no pilots, and the report of block 8 was lost.
type Exchange = (u64, u64, &'static str, &'static str);

const ONE_ANTENNA: [Exchange; 10] = [
    (0, 49, "a6e5e8ec71c700", "6f9866c2"),
    (1, 61, "89a755deb74a08e0", "12016c10"),
    (2, 61, "a940ec94a823b448", "1b55eaaf"),
    (3, 59, "3659a8b620178aa0", "007ec36e"),
    (4, 51, "a823691c6f9280", "382f6f4f"),
    (7, 62, "22c1d74969b22b5c", "f63344be"),
    (9, 56, "3e78c7e2cf8ee3", "52f6997e"),
    (10, 60, "f1845b5716ed06e0", "7d727d5f"),
    (11, 58, "665e185aefd73d40", "df3388b2"),
    (12, 60, "f044b43a74fcd360", "5164b40b"),
];
const TWO_COMBINATIONS: [Exchange; 10] = [
    (0, 94, "a78d311993e90c3bfd86563c", "5ad8a0f9"),
    (1, 86, "f271a560d9a2186f7a6ffc", "400d9f25"),
    (2, 91, "f1923186ba27723eb3e14f00", "f9bb3285"),
    (3, 95, "dd75f69cdf8da103f3f30150", "67597b8d"),
    (4, 84, "f1e630aa79a81110121160", "f15e6e1c"),
    (7, 96, "ca19cc33f790da4676e98afa", "21411ae2"),
    (9, 92, "17621922623c6314f6933b00", "2ece64bf"),
    (10, 95, "f0531044328fcc6ce429aa24", "07cf1a0b"),
    (11, 95, "0119688b9bb645e4a1a97a78", "c0d2be59"),
    (12, 93, "f0fb1a40438011076a9d31f0", "9a3f8785"),
];

fn released(mut terms: Terms) -> Terms {
    terms.revision = 0;
    terms
}

fn bytes(hex: &str) -> Vec<u8> {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

/// The control is a hash of the whole state, so this pins the format, the constants and the arithmetic.
#[test]
fn a_released_ue_s_reports_give_the_released_states() {
    let two = nr_antennas(96, 4).with("second_layer_weight", 1);
    for (terms, exchanges) in [(nr(62), ONE_ANTENNA), (two, TWO_COMBINATIONS)] {
        let mut decoder = predictive(&released(terms)).unwrap().decoder();
        decoder.set_load(Load::new(1, 8));
        assert!(decoder.control().is_empty());
        for (block, bits, report, control) in exchanges {
            let report = Report::new(bytes(report), bits);
            Sent { block, shape: (52, 8), control: decoder.control(), report }.deliver(&mut *decoder);
            assert_eq!(decoder.control(), bytes(control), "after block {block}");
        }
    }
}

#[test]
fn a_ue_still_speaks_to_a_released_base_station() {
    let terms = released(nr_antennas(160, 4).with("second_layer_weight", 1));
    let channels = cdl_antennas(&terms, 3.0, 1, 20);
    let decoded = Link::new(predictive, &terms, &channels, 20.0).run(&channels);
    assert_eq!(decoded[19].channels.len(), 2);
    assert!(settled(nmse, &decoded, &channels) < 0.05);
}

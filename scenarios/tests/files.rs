//! Scenario files, as people write and save them.

use csiloop_scenarios::Scenario;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn load(bytes: &[u8]) -> Result<Scenario, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.toml"), bytes).unwrap();
    Scenario::load(&folder.path().join("s.toml")).map_err(|error| error.to_string())
}

#[test]
fn every_built_in_scenario_survives_being_written_out() {
    for (name, text) in Scenario::built_in() {
        let scenario = Scenario::parse(text, name).unwrap();
        assert_eq!(Scenario::parse(&scenario.to_toml(), name).unwrap(), scenario);
    }
}

#[test]
fn encodings_and_spellings_make_no_difference() {
    let clean =
        load(b"snr_db = 12.0\nusers = 3\nestimator = \"angle-delay\"\nsparsity = \"8-14\"\n").unwrap();
    assert_eq!((clean.user.snr_db, clean.run.users, clean.user.sparsity.range()), (12.0, Some(3), 8..=14));
    let text = "# Zürich\r\nSNR-dB = 12\r\nusers = 3.0\r\nestimator = \"Angle_Delay\"\r\nsparsity = [8, 14]";
    let marked = format!("\u{feff}{text}");
    let forms: [Vec<u8>; 5] = [
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|latin| latin as u8).collect(),
    ];
    for form in forms {
        assert_eq!(load(&form).unwrap(), clean);
    }
}

#[test]
fn signs_spaces_and_quotes_pasted_from_a_document_are_read_as_plain_ones() {
    let clean = load("snr_db = -5\nchannel = \"cdl-c\"\nvariable = \"a\u{a0}−’b\"".as_bytes()).unwrap();
    for text in [
        "snr_db = \u{2212}5 # it's low\nchannel = “cdl-c”\nvariable = \"a\u{a0}−’b\"",
        "snr_db\u{a0}=\u{202f}–5\u{200b}\n\u{3000}channel ＝ ‘cdl-c’\nvariable =\u{a0}'a\u{a0}−’b'\u{a0}",
    ] {
        assert_eq!(load(text.as_bytes()).unwrap(), clean);
    }
    assert_eq!((clean.user.snr_db, clean.replay.variable.unwrap().as_str()), (-5.0, "a\u{a0}−’b"));
}

#[test]
fn mistakes_are_named_with_their_line_and_cure() {
    for (text, expected) in [
        ("users = 2\nsnr_bd = 3", "line 2: unknown setting `snr_bd`; the nearest valid one is `snr_db`"),
        ("\n\nusers = 0", "line 3: users cannot be 0: use a whole number from 1 to 4096"),
        ("snr_db = nan", "use a number from -50 to 150"),
        ("thresholds = \"mine\"", "`corrected` or `paper`"),
        (
            "[[group]]\nusers = 1\n[[group]]\nusers = 2\nspeed = 3",
            "line 5: unknown setting `speed`; the nearest valid one is `speed_kmh`",
        ),
        ("[[group]]\nusers = 1\nstreams = 3", "line 3: `streams` is a setting of the whole cell"),
        ("\n[[event]]\nusers = 1\nblocked = true", "line 2: say when"),
        ("channel_file = \"C:\\data\\h.npy\"", "'single quotes'"),
        ("snr_db = 12,5", "no unit, comma or space"),
        ("snr_db = 12 dB", "no unit, comma or space"),
        ("[cell]\nslots = 3", "no section"),
        ("format = 2", "upgrade"),
        ("", "is empty"),
    ] {
        let error = load(text.as_bytes()).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_channel_file_is_relative_to_the_scenario() {
    let file = load(b"channel_file = \"h.npy\"").unwrap().replay.channel_file.unwrap();
    assert!(file.is_absolute() && file.ends_with("h.npy") && file.starts_with(std::env::temp_dir()));
}

#[test]
fn events_follow_groups_and_a_flag_overrides_groups() {
    let text = b"[[group]]\nusers = \"1-2\"\nsnr_db = 5\n[[event]]\nblock = 9\nusers = 2\nsnr_db = 7\n\
                 [[event]]\nblock = 4\nusers = [2]\naction = \"join\"";
    let mut scenario = load(text).unwrap();
    let life = |scenario: &Scenario, user| {
        scenario
            .timeline(user)
            .into_iter()
            .map(|epoch| (epoch.first_block, epoch.present, epoch.settings.snr_db))
            .collect::<Vec<_>>()
    };
    assert_eq!(life(&scenario, 0), [(0, true, 20.0)]);
    assert_eq!(life(&scenario, 2), [(0, false, 5.0), (4, true, 5.0), (9, true, 7.0)]);
    scenario.set("snr-db", "-3").unwrap();
    assert_eq!(life(&scenario, 1), [(0, true, -3.0)]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damaged_files_are_read_or_refused_by_name(damage in prop::collection::vec(any::<(usize, u8)>(), 1..4), noise: Vec<u8>) {
        let mut bytes = include_bytes!("../mobility.toml").to_vec();
        for (at, byte) in damage {
            let at = at % bytes.len();
            bytes[at] = byte;
        }
        for bytes in [bytes, noise] {
            match load(&bytes) {
                Ok(scenario) => prop_assert_eq!(Scenario::parse(&scenario.to_toml(), "again").unwrap(), scenario),
                Err(error) => prop_assert!(error.contains("s.toml")),
            }
        }
    }
}

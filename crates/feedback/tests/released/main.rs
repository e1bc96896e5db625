//! Reports that the encoders of the release 6df3be2 made.
//!
//! A line of `reports.txt` has the scheme, its budget, the block, the control and the report in hexadecimal, the
//! report's bits, and the SGCS that the release's own decoder reached.

mod scene;

use csiloop_feedback::{Burst, Content, Report, budgeted_samples, etype2, predictive, subband_sgcs};

fn bytes(hex: &str) -> Vec<u8> {
    (1..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

#[test]
fn the_reports_of_the_last_release_decode_as_well_as_they_did() {
    let lines =
        Vec::from_iter(include_str!("reports.txt").lines().map(|line| Vec::from_iter(line.split(' '))));
    let runs = Vec::from_iter(lines.chunk_by(|a, b| a[..2] == b[..2]));
    assert_eq!(runs.len(), 5);
    for run in runs {
        let (name, mut terms) = (run[0][0], scene::terms(run[0][1].parse().unwrap()));
        terms.revision = 0;
        let make =
            [("etype2", etype2 as fn(&_) -> _), ("predictive", predictive), ("samples", budgeted_samples)];
        let scheme = make.iter().find(|(known, _)| *known == name).unwrap().1(&terms).unwrap();
        let (mut decoder, mut shortfall) = (scheme.decoder(), 0.0);
        for line in run {
            let (block, control) = (line[2].parse().unwrap(), bytes(line[3]));
            // That control is a hash of all that the decoder holds.
            assert!(name != "predictive" || decoder.control() == control, "{line:?}");
            let burst = Burst::new(
                block,
                scene::SUBCARRIERS,
                scheme.sounding().unwrap().window(block).len(),
                &control,
            );
            let decoded =
                decoder.decode(&burst, &Report::new(bytes(line[4]), line[5].parse().unwrap())).unwrap();
            let Content::Csi(csi) = decoded.content else { panic!("{name} gives a channel") };
            let channels = &csi.channels[..if csi.subband.is_some() { 1 } else { csi.channels.len() }];
            shortfall +=
                line[6].parse::<f64>().unwrap() - subband_sgcs(channels, &scene::channels(block), 4).unwrap();
        }
        assert!(shortfall / (run.len() as f64) < 0.005, "{name}: {shortfall}");
    }
}

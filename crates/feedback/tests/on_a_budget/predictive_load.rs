//! What the control tells a `predictive` UE, and what the UE makes of it.

use csiloop_feedback::{Load, Terms, predictive};

use crate::link::{Link, nmse, settled};
use crate::{USERS, cdl, cdl_antennas, mean, nr, nr_antennas};

/// The combinations in each of 25 reports.
fn ranks(terms: &Terms, load: Load) -> Vec<usize> {
    let channels = cdl_antennas(terms, 3.0, 1, 25);
    let mut link = Link::new(predictive, terms, &channels, 20.0);
    link.decoder.set_load(load);
    link.run(&channels).iter().map(|csi| csi.channels.len()).collect()
}

#[test]
fn the_load_decides_the_rank_unless_a_weight_is_set() {
    let (usual, alone, crowd) = (nr_antennas(64, 4), Load::new(1, 8), Load::new(40, 16));
    let cases = [
        (usual.clone(), alone, 2),
        (nr_antennas(40, 4), alone, 2),
        (usual.clone(), Load::new(4, 8), 2),
        (usual.clone(), Load::new(40, 2), 2),
        (usual.clone(), crowd, 1),
        (usual.clone().with("second_layer_weight", 0.01), alone, 1),
        (usual.with("second_layer_weight", 1), crowd, 2),
    ];
    for (terms, load, rank) in cases {
        assert_eq!(ranks(&terms, load)[15..], [rank; 10], "{load:?} under {:?}", terms.parameters);
    }
}

#[test]
fn a_user_that_is_alone_has_two_combinations_from_its_first_report() {
    assert_eq!(ranks(&nr_antennas(64, 4), Load::new(1, 8)), [2; 25]);
}

#[test]
fn borrowed_paths_lower_the_error_of_two_combinations() {
    let errors = [0, 1].map(|revision| {
        let mut terms = nr_antennas(96, 4).with("second_layer_weight", 1);
        terms.revision = revision;
        mean(USERS.map(|user| {
            let channels = cdl_antennas(&terms, 3.0, user, 20);
            settled(nmse, &Link::new(predictive, &terms, &channels, 20.0).run(&channels), &channels)
        }))
    });
    assert!(errors[1] < 0.95 * errors[0], "{errors:?}");
}

#[test]
fn the_control_has_two_bytes_and_tells_apart_sixteen_reports_in_a_row() {
    let channels = cdl(&nr(64), 3.0, 1, 200);
    let mut link = Link::new(predictive, &nr(64), &channels, 20.0);
    link.decoder.set_load(Load::new(1, 8));
    assert!(link.decoder.control().is_empty());
    let control = |(block, channel)| {
        link.step(block, channel);
        link.decoder.control()
    };
    let controls: Vec<_> = channels.iter().enumerate().map(control).collect();
    assert!(controls.iter().all(|control| control.len() == 2));
    assert!(controls.windows(16).all(|run| !run[1..].contains(&run[0])));
}

#[test]
fn a_ue_answers_any_control() {
    let terms = nr_antennas(32, 4);
    let channels = cdl_antennas(&terms, 3.0, 1, 30);
    let mut link = Link::new(predictive, &terms, &channels, 20.0);
    let sounding = link.scheme.sounding().unwrap();
    for (block, antennas) in (0..).zip(&channels) {
        let samples: Vec<_> =
            antennas.iter().map(|one| one.receive(sounding.pilots(block).slots())).collect();
        let control = vec![(block * 37) as u8; block as usize % 5];
        let burst = csiloop_feedback::Burst::new(block, 52, 8, &control);
        let report =
            link.encoder.encode(&burst, &samples, csiloop_phy::Noise::measured(link.noise_power, 64));
        assert!(report.bits <= 32 && link.decoder.decode(&burst, &report).is_ok());
    }
}

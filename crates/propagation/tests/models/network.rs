//! UMa and UMi: 3GPP's calibration, and the neighbours.

use csiloop_phy::random::Stream;
use csiloop_phy::{Complex32, from_db, to_db};
use csiloop_propagation::{Buildings, Model, NetworkUser, Parameters, Radio, build};

use crate::cases::{CASES, Case, percentile};
use crate::support::{assert_near, correlation_within, parameters, radio, snapshots, users};

fn dense_urban(user: u32) -> NetworkUser {
    let (parameters, radio, ue_antennas) = Case::DenseUrban.settings(Model::Uma);
    Model::Uma.drop_user(&parameters, &radio, 1, user, ue_antennas).unwrap().unwrap()
}

/// The least and the greatest value among the companies, in 3GPP's R1-165974 and R1-165975. These are points
/// whose range is wide beside the scatter of 1,500 users. The benchmark has all 180.
#[rustfmt::skip]
const COMPANIES: [(&str, Model, &str, usize, f64, f64); 14] = [
    ("large", Model::Uma, "gain_db", 20, -139.5, -134.5), ("large", Model::Uma, "gain_db", 50, -123.1, -118.1),
    ("large", Model::Uma, "sinr_db", 5, -13.0, -6.8), ("large", Model::Uma, "sinr_db", 80, 15.1, 17.9),
    ("config1", Model::Uma, "gain_db", 90, -97.8, -91.5), ("config1", Model::Uma, "sir_db", 50, 3.0, 5.5),
    ("config1", Model::Uma, "ds_ns", 50, 173.6, 312.0), ("config1", Model::Uma, "asd_deg", 50, 18.2, 23.6),
    ("config1", Model::Uma, "zsd_deg", 50, 1.5, 2.54), ("config1", Model::Uma, "asa_deg", 50, 56.9, 67.5),
    ("config1", Model::Umi, "gain_db", 70, -98.5, -94.8), ("config1", Model::Umi, "sir_db", 70, 6.5, 9.0),
    ("config1", Model::Umi, "zsd_deg", 50, 0.72, 1.26), ("config1", Model::Umi, "zsa_deg", 80, 15.8, 29.5),
];

#[test]
fn percentiles_lie_within_the_range_of_the_companies_that_calibrated_the_standard() {
    for (case, model) in CASES {
        let points =
            Vec::from_iter(COMPANIES.iter().filter(|point| (point.0, point.1) == (case.name(), model)));
        let metrics = case.measure(model, if points.is_empty() { 0 } else { 1500 });
        for &(name, _, metric, percent, least, most) in points {
            let found = percentile(&metrics[metric], percent);
            assert!((least..=most).contains(&found), "{name} of {model}: {metric} is {found} at {percent} %");
        }
    }
}

#[test]
fn the_dense_urban_baseline_has_the_percentiles_of_a_numpy_version() {
    let metrics = Case::DenseUrban.measure(Model::Uma, 1500);
    for (percent, gain_db, sinr_db) in [(10, -106.3, -2.1), (50, -94.6, 2.7), (80, -86.0, 8.9)] {
        assert_near(percentile(&metrics["gain_db"], percent), gain_db, 1.0, percent);
        assert_near(percentile(&metrics["sinr_db"], percent), sinr_db, 1.0, percent);
    }
}

#[test]
fn a_channel_is_divided_by_its_coupling_gain() {
    let energy = |user| dense_urban(user).antennas().iter().map(|antenna| antenna.mean_energy()).sum::<f64>();
    assert_near((0..50).map(energy).sum::<f64>() / (50.0 * 4.0 * 32.0), 1.0, 0.01, "the power of an entry");
}

#[test]
fn noise_is_thermal_and_with_all_sectors_gives_the_geometry_sinr() {
    for user in (0..5).map(dense_urban) {
        let profile = user.profile();
        let snr_db = 41.0 + profile.coupling_gain_db - (-174.0 + to_db(9.36e6) + 9.0);
        assert_near(to_db(32.0 / user.noise_power(56, 1.0)), snr_db, 1e-6, "the SNR");
        assert_near(to_db(32.0 / user.noise_power(0, 0.0)), snr_db, 1e-6, "the SNR of an idle network");
        assert_near(to_db(32.0 / user.noise_power(0, 1.0)), profile.geometry_sinr_db, 1e-6, "the SINR");
    }
}

#[test]
fn a_single_port_interferes_with_the_power_that_the_geometry_counts() {
    // One position cannot form beams, so only the fading is left to average out.
    for (array, ue_antennas, load) in [("upa:1x1x2", 4, 1.0), ("upa:1x1x2", 2, 0.5), ("ula:1", 1, 1.0)] {
        let (radio, mut ratios) = (radio(array, 20), 0.0);
        for number in 0..20 {
            let user = Model::Umi
                .drop_user(&Parameters::default(), &radio, 1, number, ue_antennas)
                .unwrap()
                .unwrap();
            let neighbours = user.neighbours(8, load);
            let power = |block: u64| {
                neighbours
                    .interference(block * 1009 + u64::from(number), 0.0)
                    .layers
                    .iter()
                    .map(|layers| layers.energy())
                    .sum::<f64>()
            };
            let found = (0..100).map(power).sum::<f64>() / (100 * 20 * ue_antennas) as f64;
            ratios += found / (user.noise_power(0, load) - user.noise_power(8, load)) / 20.0;
        }
        assert_near(ratios, 1.0, 0.05, array);
    }
}

#[test]
fn a_neighbour_changes_its_beams_and_keeps_to_its_load() {
    let mut user = dense_urban(3);
    user.set_motion(0.0, 0.0).unwrap();
    let (busy, idle) = (user.neighbours(1, 1.0), user.neighbours(1, 0.3));
    let powers: Vec<f64> = (0..50).map(|block| busy.interference(block, 0.0).layers[0].energy()).collect();
    assert!(powers.iter().any(|&power| power > 2.0 * powers[0] || power < powers[0] / 2.0));
    assert_eq!(busy.interference(7, 0.0).layers[0].energy(), powers[7]);
    let sent = (0..1000).filter(|&block| !idle.interference(block, 0.0).layers.is_empty()).count();
    assert_near(sent as f64, 300.0, 45.0, "blocks with data");
}

#[test]
fn samples_have_the_covariance_of_the_layers_and_the_noise() {
    let (interference, slots) = (dense_urban(0).neighbours(2, 1.0).interference(0, 0.0), 20_000);
    let (mut samples, mut stream) = (vec![Complex32::ZERO; 4 * slots], Stream::for_trial(1, 0));
    (0..slots).for_each(|slot| interference.add_to(&mut samples, &[37], (slot, slots), &mut stream));
    let expected = |a: usize, b: usize| {
        let products =
            interference.layers[a].row(37).zip(interference.layers[b].row(37)).map(|(a, b)| a * b.conj());
        products.sum::<Complex32>() + if a == b { interference.noise_power as f32 } else { 0.0 }
    };
    for (a, b) in (0..4).flat_map(|a| (0..4).map(move |b| (a, b))) {
        let found: Complex32 =
            (0..slots).map(|slot| samples[a * slots + slot] * samples[b * slots + slot].conj()).sum();
        let scale = (expected(a, a).re * expected(b, b).re).sqrt();
        assert!((found / slots as f32 - expected(a, b)).norm() < 0.03 * scale, "antennas {a} and {b}");
    }
}

#[test]
fn spacing_and_sub_arrays_move_the_ports_apart_in_a_cdl_too() {
    let spaced = |row_spacing, column_spacing| {
        parameters(|p| (p.elements.row_spacing, p.elements.column_spacing) = (row_spacing, column_spacing))
    };
    for model in [Model::CdlC, Model::Uma] {
        // Ports three half wavelengths apart are every third one of the default array.
        let [dense, wide] = [("upa:4x4x1", 0.5), ("upa:2x2x1", 1.5)].map(|(array, spacing)| {
            build(model, &spaced(spacing, spacing), &radio(array, 3), 1, 0).unwrap().channel(2)
        });
        for (port, same) in [0, 3, 12, 15].into_iter().enumerate() {
            assert!((wide.get(1, port) - dense.get(1, same)).norm() < 1e-4, "{model}");
        }
    }
    let stacked = |downtilt_deg| {
        parameters(|p| {
            (p.elements.sub_array_rows, p.elements.row_spacing, p.elements.downtilt_deg) =
                (4, 0.8, downtilt_deg)
        })
    };
    let cdl = |model, parameters: &Parameters| users(model, parameters, &radio("upa:2x1x1", 8), 20);
    let rows = |parameters: &Parameters| {
        correlation_within(&snapshots(&cdl(Model::CdlC, parameters), 10), [0, 1]).norm()
    };
    assert!(rows(&Parameters::default()) > 0.97 && rows(&stacked(12.0)) < 0.8);
    // CDL-D's direct ray has nine tenths of the power, and leaves 8.5° below the horizon.
    let gain = |downtilt_deg| {
        cdl(Model::CdlD, &stacked(downtilt_deg))[0].mean_energy()
            / cdl(Model::CdlD, &Parameters::default())[0].mean_energy()
    };
    assert_near(gain(8.5), 4.0, 0.1, "four elements");
    assert!(gain(-10.0) < from_db(-10.0));
}

#[test]
fn an_impossible_network_is_refused_with_the_cause() {
    let cases = [
        (
            parameters(|p| p.network.site_distance_m = Some(69.0)),
            2e9,
            "at least 70 in this model, since users keep 35 m",
        ),
        (parameters(|p| p.network.site_distance_m = Some(f64::NAN)), 2e9, "site_distance_m = NaN"),
        (parameters(|p| p.network.indoor_share = 1.5), 2e9, "indoor_share = 1.5"),
        (
            parameters(|p| p.network.buildings = Buildings::Legacy),
            7e9,
            "at most 6 with the legacy building model",
        ),
        (parameters(|p| p.elements.sub_array_rows = 0), 2e9, "sub_array_rows = 0"),
        (Parameters::default(), 1e8, "from 0.5 to 100"),
    ];
    for (parameters, carrier_hz, words) in cases {
        let message = build(Model::Uma, &parameters, &Radio { carrier_hz, ..Radio::paper() }, 1, 0)
            .err()
            .unwrap()
            .to_string();
        assert!(message.contains(words), "{message}");
    }
    let closest = parameters(|p| p.network.site_distance_m = Some(70.0));
    assert!(build(Model::Uma, &closest, &Radio::paper(), 1, 0).unwrap().channel(0).energy().is_normal());
}

//! Each impairment against its definition, from the true channels with and without it.

use std::f64::consts::TAU;

use csiloop_channel_emulator::{Source, World};
use csiloop_phy::{Channel, Complex32, to_db};
use csiloop_scenarios::Scenario;

const BLOCKS: u64 = 400;
const SPACING_HZ: f64 = 180e3;

fn world(settings: &str) -> World {
    let cell = "channel = 'cdl-c'; subcarriers = 8; bandwidth_mhz = 1.44; block_ms = 5; ue_antennas = 2";
    let array = if settings.contains("array") { "" } else { "array = 'ula:2'" };
    let mut scenario =
        Scenario::parse(&format!("{cell}; {array}; {settings}").replace(';', "\n"), "test").unwrap();
    let layout = csiloop_experiments::resolve(&mut scenario, &Default::default()).unwrap();
    World::new(&Source::open(scenario).unwrap(), &layout).unwrap()
}

/// What the impaired world adds: `[UE antenna and subcarrier, port]`.
fn added([impaired, steady]: &[World; 2], user: u32, block: u64) -> Channel {
    let [with, without] = [impaired, steady].map(|world| world.channel(user, block).unwrap());
    Channel::from_fn(with.subcarriers(), with.columns(), |row, port| {
        with.get(row, port) / without.get(row, port)
    })
}

/// The phase in degrees at the band's centre, the delay in ns and the gain in dB, which have to explain all of it.
fn explained(factors: &Channel) -> [f64; 3] {
    let (centre, step) = (factors.get(4, 0), factors.get(5, 0) / factors.get(4, 0));
    let model = Channel::from_fn(16, 2, |row, _| centre * step.powi(row as i32 % 8 - 4));
    assert!(model.nmse(factors).unwrap() < 1e-8, "it is common to the ports and the UE's antennas");
    [
        centre.arg().to_degrees().into(),
        -f64::from(step.arg()) / TAU / SPACING_HZ * 1e9,
        to_db(centre.norm_sqr().into()),
    ]
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values = Vec::from_iter(values);
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn each_jitter_is_uniform_within_its_limit_and_new_in_each_block_and_for_each_user() {
    for (index, (key, limit)) in
        [("phase_jitter_deg", 40.0), ("timing_jitter_ns", 250.0), ("gain_jitter_db", 1.5)]
            .into_iter()
            .enumerate()
    {
        let worlds = [world(&format!("{key} = {limit}")), world("")];
        let draws = |user| {
            Vec::from_iter((0..BLOCKS).map(|block| {
                let mut all = explained(&added(&worlds, user, block));
                let own = std::mem::take(&mut all[index]) / limit;
                assert!(all.iter().all(|other| other.abs() < 0.01), "{key} changes nothing else");
                own
            }))
        };
        let (mut own, other) = (draws(0), draws(1));
        let correlation = |a: &[f64], b: &[f64]| 3.0 * mean(a.iter().zip(b).map(|(a, b)| a * b));
        assert!(correlation(&own, &own[1..]).abs() < 0.15 && correlation(&own, &other).abs() < 0.15, "{key}");
        // Kolmogorov and Smirnov's test at 1 %.
        own.sort_by(f64::total_cmp);
        let distance =
            |(rank, draw): (usize, &f64)| ((draw + 1.0) / 2.0 - (rank as f64 + 0.5) / BLOCKS as f64).abs();
        assert!(own.iter().enumerate().map(distance).all(|distance| distance < 0.082), "{key}");
        assert!(own[0] > -1.001 && own[own.len() - 1] < 1.001);
    }
}

#[test]
fn a_frequency_offset_turns_the_phase_steadily_and_holds_by_group_and_event() {
    let script = "[[group]]; users = [1]; frequency_offset_hz = 30; [[event]]; block = 9; users = [1]; frequency_offset_hz = 0";
    let worlds = [world(script), world("")];
    for (user, block) in (0..2).flat_map(|user| (0..12).map(move |block| (user, block))) {
        let turns = if user == 1 && block < 9 { 30.0 * 0.005 * block as f64 } else { 0.0 };
        let expected = Channel::from_fn(16, 2, |_, _| Complex32::cis((TAU * turns) as f32));
        assert!(added(&worlds, user, block).nmse(&expected).unwrap() < 1e-8);
    }
}

#[test]
fn port_errors_have_their_rms_and_are_the_same_for_all_users_and_blocks() {
    let worlds =
        [world("array = 'ula:512'; port_error_deg = 10; port_error_db = 0.7"), world("array = 'ula:512'")];
    let errors = added(&worlds, 0, 0);
    assert!(added(&worlds, 3, 17).nmse(&errors.repeated(16)).unwrap() < 1e-8);
    let rms = |part: fn(Complex32) -> f64| mean(errors.row(0).map(|error| part(error).powi(2))).sqrt();
    assert!((rms(|error| error.arg().to_degrees().into()) / 10.0 - 1.0).abs() < 0.1);
    assert!((rms(|error| to_db(error.norm_sqr().into())) / 0.7 - 1.0).abs() < 0.1);
}

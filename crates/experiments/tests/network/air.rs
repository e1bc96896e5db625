//! What the emulator makes of a network: the truth, and the samples that UEs get.

use csiloop_channel_emulator::{Air, World};
use csiloop_phy::{Complex32, from_db};
use csiloop_proto::samples::{self, SAMPLE_BYTES};
use csiloop_proto::v1::{self, reception, transmission};
use csiloop_scenarios::Scenario;

use crate::{dense_urban, mean, world};

fn truth(world: &World, user: u32, block: u64) -> v1::UserTruth {
    world.truth(&v1::GetTruthRequest { block, users: vec![user] }).unwrap().users.remove(0)
}

fn values(bytes: &[u8]) -> Vec<Complex32> {
    samples::unpack("samples", bytes, bytes.len() / SAMPLE_BYTES).unwrap()
}

fn power(bytes: &[u8]) -> f64 {
    mean(values(bytes).iter().map(|value| value.norm_sqr().into()))
}

#[test]
fn the_truth_is_the_same_in_any_order_and_after_the_scenario_was_saved() {
    for changes in ["neighbour_load=0.5 feedback_delay_ms=4.5", "snr_db=20", "speed_kmh=36", "channel=UMi"] {
        let scenario = dense_urban(changes);
        let saved = Scenario::parse(&scenario.to_toml(), "saved").unwrap();
        let (first, second) = (world(scenario), world(saved));
        let forwards: Vec<_> = (0..7).map(|block| truth(&first, 2, block)).collect();
        assert!((0..7).rev().all(|block| truth(&second, 2, block) == forwards[block as usize]), "{changes}");
    }
}

#[test]
fn an_snr_that_is_given_replaces_the_network_and_leaves_the_channel() {
    let (network, link) = (world(dense_urban("")), truth(&world(dense_urban("snr_db=20")), 1, 3));
    let own = truth(&network, 1, 3);
    assert_eq!(own.snr_db, network.network_user(1).unwrap().unwrap().0.profile().geometry_sinr_db);
    assert_eq!(own.interference.len(), 4 * 52 * 4 * SAMPLE_BYTES);
    assert!(link.interference.is_empty() && (link.snr_db - 20.0).abs() < 1e-9 && link.channel == own.channel);
    assert!(truth(&world(dense_urban("snr_db=20 snr_db=none")), 1, 3) == own);

    network.set_user(v1::SetUserRequest { user: 1, snr_db: Some(20.0), ..Default::default() }).unwrap();
    assert!(truth(&network, 1, 3) == link);
}

#[test]
fn a_change_of_speed_leaves_channel_and_interference_continuous() {
    let steady = dense_urban("phase_jitter_deg=0 timing_jitter_ns=0 indoor_share=0");
    let text = format!("{}[[event]]\nblock = 9\nusers = [0]\nspeed_kmh = 120\n", steady.to_toml());
    let (steady, changed) = (world(steady), world(Scenario::parse(&text, "changed").unwrap()));
    let gaps = |block| {
        let (before, after) = (truth(&steady, 0, block), truth(&changed, 0, block));
        [(before.channel, after.channel), (before.interference, after.interference)].map(|(a, b)| {
            mean(values(&a).iter().zip(values(&b)).map(|(a, b)| (a - b).norm_sqr().into())) / power(&a)
        })
    };
    assert!(gaps(9).iter().all(|&gap| gap < 1e-8) && gaps(12).iter().all(|&gap| gap > 1e-2));
}

#[test]
fn pilots_silence_and_data_all_carry_the_interference_of_the_truth() {
    let world = world(dense_urban(""));
    let (mut air, listener) = (Air::new(world.clone()), v1::Listener { user: 0, ticket: 1 });
    let mut send =
        |kind: transmission::Kind| air.transmit(kind.into()).unwrap().pop().and_then(|(_, heard)| heard.kind);
    // The cell sends zeros, so all that arrives is interference and noise.
    let zeros = |count| samples::pack(vec![Complex32::ZERO; count]);
    send(transmission::Kind::Book(v1::BookSlots {
        samples: zeros(20 * 32),
        flat: true,
        ..Default::default()
    }));
    let mut ratios = [const { Vec::new() }; 4];
    for block in 0..20 {
        let bursts = vec![v1::PilotBurst { slots: 20, listeners: vec![listener], ..Default::default() }];
        let Some(reception::Kind::Pilots(pilots)) =
            send(transmission::Kind::Pilots(v1::PilotBursts { block, bursts, ..Default::default() }))
        else {
            panic!("pilots were sent")
        };
        let streams = vec![v1::DataStream { listener: Some(listener), ..Default::default() }];
        let burst = v1::DataBurst {
            beams: Default::default(),
            block,
            subcarriers: (0..52).collect(),
            samples: zeros(5 * 52 * 32),
            streams,
        };
        let Some(reception::Kind::Data(data)) = send(transmission::Kind::Data(burst)) else {
            panic!("data was sent")
        };

        let truth = truth(&world, 0, block);
        let expected = 4.0 * power(&truth.interference) + truth.noise_power;
        assert!(expected > 2.0 * truth.noise_power);
        for (ratios, heard) in
            ratios.iter_mut().zip([pilots.samples, pilots.silent_samples, data.samples, data.silent_samples])
        {
            ratios.push(power(&heard) / expected);
        }
    }
    for ratio in ratios.map(mean) {
        assert!((ratio - 1.0).abs() < 0.05, "{ratio}");
    }
}

#[test]
fn without_channels_the_neighbours_are_noise_at_the_geometry_sinr() {
    let [loaded, half, idle] = ["neighbours=0", "neighbours=0 neighbour_load=0.5", "neighbour_load=0"]
        .map(|changes| truth(&world(dense_urban(changes)), 4, 0));
    assert!(loaded.interference.is_empty() && idle.interference.is_empty());
    assert!((loaded.noise_power * from_db(loaded.snr_db) / 32.0 - 1.0).abs() < 1e-9);
    assert!((2.0 * half.noise_power / (loaded.noise_power + idle.noise_power) - 1.0).abs() < 1e-9);
}

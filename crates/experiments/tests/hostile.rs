//! Seeded property tests: whatever one UE or any other peer sends, nothing panics and nobody else is affected.

use std::sync::Arc;

use csiloop_bs_server::{Cell, Reconstructor, layout_for};
use csiloop_channel_emulator::{Air, Source, World};
use csiloop_experiments::LocalCell;
use csiloop_monitor::Scorer;
use csiloop_phy::{Channel, Complex32};
use csiloop_proto::samples;
use csiloop_proto::v1::{self, feedback::Form, transmission, uplink_message::Kind};
use csiloop_scenarios::Scenario;
use csiloop_ue_client::Receiver;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use prost::Message;

const BLOCKS: u64 = 7;

fn source(settings: &str) -> Source {
    let array = if settings.contains("array") { "" } else { "array = 'ula:16'" };
    let text = format!("users = 3\n{array}\nsubcarriers = 8\nsparsity = 2\n{settings}");
    Source::open(Scenario::parse(&text, "test").unwrap()).unwrap()
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

type Damage = Vec<(usize, u8)>;

fn damage() -> impl Strategy<Value = Damage> {
    // Most of a message's structure is in its first bytes.
    prop::collection::vec((prop_oneof![0..32usize, any::<usize>()], any::<u8>()), 1..4)
}

fn damaged<M: Message + Default>(message: &M, damage: &Damage) -> Option<M> {
    let mut bytes = message.encode_to_vec();
    for (at, byte) in damage {
        let at = at % bytes.len();
        bytes[at] = *byte;
    }
    M::decode(&bytes[..]).ok()
}

#[derive(Clone, Debug)]
enum Fault {
    None,
    Lost,
    /// Delivered with the next message.
    Late,
    Repeated,
    Damaged(Damage),
    Replaced(Vec<u8>),
    /// Well-formed, with this in every sample and as the noise's amplitude, or with their bits for a report.
    Lie(f32, f32),
    SwitchedOff,
}

fn fault() -> impl Strategy<Value = Fault> {
    let extreme = || prop::sample::select(vec![0.0f32, 1e-44, 1e-30, 1.0, 1e15]);
    prop_oneof![
        6 => Just(Fault::None),
        1 => prop::sample::select(vec![Fault::Lost, Fault::Late, Fault::Repeated, Fault::SwitchedOff]),
        1 => damage().prop_map(Fault::Damaged),
        1 => prop::collection::vec(any::<u8>(), 0..12).prop_map(Fault::Replaced),
        2 => (extreme(), extreme()).prop_map(|(sample, noise)| Fault::Lie(sample, noise)),
    ]
}

/// The estimates of users 0 and 1, while user 2's messages suffer `faults` in turn.
fn estimates_beside(settings: &str, faults: &[Fault]) -> Vec<(Channel, f64)> {
    let (mut local, mut faults, mut held) =
        (LocalCell::new(&source(settings)).unwrap(), faults.iter().cycle(), None);
    let mut estimates = Vec::new();
    for _ in 0..BLOCKS {
        let block = local.next_block_with(|cell: &mut Cell, user, mut message: Kind| {
            if user < 2 {
                cell.receive(user, message).unwrap();
                if cell.user_count() < 3 {
                    cell.join(v1::Listener { user: 2, ticket: 2 });
                }
                return Ok(());
            }
            let mut messages: Vec<Kind> = held.take().into_iter().collect();
            match faults.next().unwrap() {
                Fault::None => messages.push(message),
                Fault::Lost => {}
                Fault::Late => held = Some(message),
                Fault::Repeated => messages.extend([message.clone(), message]),
                Fault::Damaged(damage) => messages.extend(
                    damaged(&v1::UplinkMessage::from(message), damage).and_then(|message| message.kind),
                ),
                Fault::Replaced(bytes) => messages
                    .extend(v1::UplinkMessage::decode(&bytes[..]).ok().and_then(|message| message.kind)),
                Fault::SwitchedOff => {
                    messages.push(Kind::Probe(v1::Probe { id: 0, block: cell.block(), switched_off: true }))
                }
                Fault::Lie(sample, noise) => {
                    if let Kind::Feedback(v1::Feedback {
                        form: Some(Form::Samples(bytes)),
                        noise_power,
                        ..
                    }) = &mut message
                    {
                        (*bytes, *noise_power) = (
                            samples::pack(vec![Complex32::from(*sample); bytes.len() / 8]),
                            f64::from(*noise).powi(2),
                        );
                    }
                    if let Kind::Feedback(v1::Feedback { report, .. }) = &mut message {
                        let filling = (sample.to_bits() ^ noise.to_bits().rotate_left(9)).to_le_bytes();
                        *report = filling.into_iter().cycle().take(report.len()).collect();
                    }
                    messages.push(message);
                }
            }
            if messages.into_iter().any(|message| cell.receive(2, message).is_err()) {
                cell.leave(2);
            }
            Ok(())
        });
        let block = block.unwrap();
        assert!(
            block
                .rows
                .iter()
                .flat_map(|row| [row.nmse, row.predicted_nmse_db, row.net_rate])
                .flatten()
                .all(f64::is_finite)
        );
        estimates.extend([0, 1].map(|user| {
            (block.pairs[&user].estimate.clone(), block.rows[user as usize].nmse.unwrap_or(1.0))
        }));
    }
    estimates
}

proptest! {
    #![proptest_config(config(48))]

    /// Where the pilots do not depend on the users, the others' estimates stay the same to the bit.
    #[test]
    fn one_users_faults_leave_the_others_estimates_as_they_are(faults in prop::collection::vec(fault(), 1..24), quantised: bool) {
        let bits = if quantised { "feedback_bits = 5" } else { "" };
        for settings in ["estimator = 'dsamp'\nslots = 7\ncycle_blocks = 1", "estimator = 'angle-delay'\nchannel = 'cdl-d'\nslots = 7\ntracking_slots = 3"] {
            let settings = format!("{settings}\n{bits}");
            prop_assert!(estimates_beside(&settings, &faults) == estimates_beside(&settings, &[Fault::None]));
        }
    }

    /// The same under the schemes that dictate their pilots, also beside one another and with two antennas.
    #[test]
    fn one_users_faults_leave_the_others_reports_as_they_are(faults in prop::collection::vec(fault(), 1..24), antennas in 1..=2) {
        let beside = "'predictive'\n[[group]]\nusers = [0]\nfeedback_scheme = 'etype2'";
        for scheme in ["'type1'", "'etype2'", "'predictive'\nreport_bits = 150", "'samples'\nreport_bits = 150", beside] {
            let cell = format!("array = 'upa:1x4x2'\nchannel = 'cdl-c'\nue_antennas = {antennas}\nstreams = 2");
            let settings = format!("{cell}\nsecond_layer_weight = 0.5\nfeedback_scheme = {scheme}");
            prop_assert!(estimates_beside(&settings, &faults) == estimates_beside(&settings, &[Fault::None]));
        }
    }

    /// Adaptive pilots are the cell's, so a user can change the others' slots. It cannot spoil their estimates.
    #[test]
    fn one_users_faults_leave_the_others_accurate_on_shared_pilots(faults in prop::collection::vec(fault(), 1..24), auto: bool) {
        let settings = format!("snr_db = 35\nestimator = '{}'", if auto { "auto" } else { "dsamp" });
        prop_assert!(estimates_beside(&settings, &faults).iter().all(|(_, nmse)| *nmse < 0.01));
    }
}

/// Real messages of every kind, from one block.
struct Traffic {
    world: Arc<World>,
    layout: v1::CellLayout,
    transmissions: Vec<v1::Transmission>,
    receptions: Vec<v1::Reception>,
    report: v1::BlockReport,
}

fn traffic() -> Traffic {
    let source = source("estimator = 'dsamp'\nmax_slots = 5");
    let layout = layout_for(&source.scenario().cell, &Default::default()).unwrap();
    let world = Arc::new(World::new(&source, &layout).unwrap());
    let (mut cell, mut air) =
        (Cell::new(source.scenario().cell.clone(), layout.clone(), 0).unwrap(), Air::new(world.clone()));
    cell.join(v1::Listener::default());
    let (mut transmissions, mut receptions, mut sent) = (cell.setup(), Vec::new(), 0);
    loop {
        for (_, reception) in
            transmissions[sent..].iter().flat_map(|transmission| air.transmit(transmission.clone()).unwrap())
        {
            let answer = Receiver::new(&Default::default()).unwrap().answer(reception.clone());
            cell.receive(0, answer.unwrap().unwrap().kind.unwrap()).unwrap();
            receptions.push(reception);
        }
        sent = transmissions.len();
        match cell.advance() {
            csiloop_bs_server::Step::Send(more) => transmissions.extend(more),
            csiloop_bs_server::Step::Done(outcome) => {
                return Traffic {
                    world,
                    layout,
                    transmissions,
                    receptions,
                    report: outcome.into_parts().next().unwrap(),
                };
            }
        }
    }
}

/// A damaged copy of a real message, and whatever arbitrary bytes decode to.
fn variants<M: Message + Default>(message: &M, damage: &Damage, bytes: &[u8]) -> impl Iterator<Item = M> {
    damaged(message, damage).into_iter().chain(M::decode(bytes).ok())
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn every_decoder_answers_or_refuses_with_a_reason(damage in damage(), bytes in prop::collection::vec(any::<u8>(), 0..16)) {
        let traffic = traffic();
        let (mut air, mut reasons) = (Air::new(traffic.world.clone()), Vec::new());
        for transmission in &traffic.transmissions {
            for variant in variants(transmission, &damage, &bytes) {
                reasons.extend(air.transmit(variant).err().map(|status| status.message().to_owned()));
            }
            prop_assert!(air.transmit(transmission.clone()).is_ok() || !matches!(transmission.kind, Some(transmission::Kind::Data(_))));
        }
        for layout in variants(&traffic.layout, &damage, &bytes) {
            reasons.extend(World::new(&source(""), &layout).and_then(|world| world.channel(0, 1)).err().map(|status| status.message().to_owned()));
        }
        let attachment = v1::Attachment { quantiser_levels: vec![-1.5, -0.5, 0.5, 1.5], ..Default::default() };
        for receiver in variants(&attachment, &damage, &bytes).chain([attachment.clone()]).filter_map(|attachment| Receiver::new(&attachment).ok()) {
            for reception in traffic.receptions.iter().flat_map(|reception| variants(reception, &damage, &bytes)) {
                reasons.extend(receiver.answer(reception).err().map(|error| error.0));
            }
        }
        let truth = traffic.world.truth(&Scorer::request_for(&traffic.report).unwrap()).unwrap();
        for report in variants(&traffic.report, &damage, &bytes) {
            reasons.extend(Scorer::default().add(report, truth.clone()).err().map(|error| error.0));
        }
        let request = v1::ReconstructRequest {
            array: "ula:16".into(),
            subcarriers: 8,
            slots: 5,
            pilots: Some(v1::reconstruct_request::Pilots::NamedPilots(Default::default())),
            feedback: samples::pack_grid(&traffic.world.channel(0, 0).unwrap().select_columns(0..5)),
            noise_power: 1e-3,
            ..Default::default()
        };
        for request in variants(&request, &damage, &bytes) {
            match Reconstructor::default().reconstruct(&request) {
                Ok(estimate) => prop_assert!(estimate.unpack().is_ok() && estimate.predicted_nmse_db.is_finite()),
                Err(error) => reasons.push(error.0),
            }
        }
        prop_assert!(reasons.iter().all(|reason| reason.len() > 10));
    }
}

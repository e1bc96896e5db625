//! A client of our own making, and its mistakes.

use csiloop_proto::v1::air_client::AirClient;
use csiloop_proto::v1::base_station_client::BaseStationClient;
use csiloop_proto::v1::emulator_client::EmulatorClient;
use csiloop_proto::v1::estimation_client::EstimationClient;
use csiloop_proto::v1::uplink_client::UplinkClient;
use csiloop_proto::v1::{self, feedback::Form, uplink_message::Kind};
use csiloop_proto::{limits, samples};
use csiloop_service::{Connection, Connector};
use csiloop_ue_client::Receiver;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status};

use crate::harness::{Testbed, http, number};

fn connect(address: &str) -> Connection {
    Connector::new(&address.parse().unwrap(), &Default::default()).unwrap().connection()
}

/// Behaves for `answers` messages of feedback, each replaced by what `spoil` makes of it.
async fn misbehave(
    testbed: &Testbed,
    mut answers: usize,
    spoil: impl Fn(v1::Feedback) -> Vec<v1::Feedback>,
) -> Option<Status> {
    let (uplink, outbound) = mpsc::channel(8);
    uplink.send(Kind::Hello(v1::Hello { name: "odd".into(), ..Default::default() }).into()).await.unwrap();
    let mut inbound = UplinkClient::new(connect(&testbed.bs))
        .attach(ReceiverStream::new(outbound))
        .await
        .unwrap()
        .into_inner();
    let attachment = inbound.message().await.unwrap().unwrap();
    let listening = AirClient::new(connect(&testbed.emulator))
        .listen(v1::ListenRequest { ticket: attachment.ticket })
        .await;
    let mut receptions = listening.unwrap().into_inner();
    while answers > 0 {
        let reception = tokio::select! {
            ended = inbound.message() => return ended.err(),
            reception = receptions.message() => reception.unwrap().unwrap(),
        };
        let messages =
            match Receiver::new(&attachment).unwrap().answer(reception).unwrap().unwrap().kind.unwrap() {
                Kind::Feedback(feedback) => {
                    answers -= 1;
                    spoil(feedback).into_iter().map(Kind::Feedback).collect()
                }
                other => vec![other],
            };
        for message in messages {
            let _ = uplink.send(message.into()).await;
        }
    }
    None
}

#[tokio::test]
async fn a_bad_message_ends_only_its_own_stream() {
    let testbed = Testbed::new();
    let (_cell, others) = (testbed.cell(), testbed.ues("--count 2"));
    testbed.serves(2, 30);
    let with =
        |feedback, bytes: Vec<u8>| v1::Feedback { form: Some(Form::Samples(bytes.into())), ..feedback };
    type Spoil<'a> = &'a dyn Fn(v1::Feedback) -> v1::Feedback;
    let cases: [(Spoil, Code, &str); 5] = [
        (&|feedback| with(feedback, vec![0; 24]), Code::InvalidArgument, "has 24 bytes: send 1280"),
        (&|feedback| with(feedback, vec![0xff; 1280]), Code::InvalidArgument, "NaN"),
        (
            &|feedback| v1::Feedback { block: 1 << 40, ..feedback },
            Code::InvalidArgument,
            "block 1099511627776",
        ),
        (
            &|feedback| v1::Feedback { noise_power: -1.0, ..feedback },
            Code::InvalidArgument,
            "noise_power is -1",
        ),
        (&|feedback| with(feedback, vec![0; 1 << 20]), Code::OutOfRange, "too large"),
    ];
    for (spoil, code, expected) in cases {
        let status = misbehave(&testbed, 50, |feedback| vec![spoil(feedback)]).await.unwrap();
        assert!(status.code() == code && status.message().contains(expected), "{status}");
    }

    let strays = |feedback: v1::Feedback| {
        vec![
            v1::Feedback { block: 0, ..feedback.clone() },
            v1::Feedback { first_slot: 99, ..feedback.clone() },
            feedback.clone(),
            feedback,
        ]
    };
    assert!(misbehave(&testbed, 6, strays).await.is_none());
    assert!(number(&testbed.serves(2, 30), "/dropped_feedback") >= 12.0);
    assert_eq!(others.log().matches(" attached").count(), 2);
    assert!(http(&testbed.bs, "GET /metrics", "", "").contains("csiloop_bs_dropped_feedback_total 1"));
}

#[tokio::test]
async fn estimates_can_be_fetched_and_a_user_can_be_changed() {
    let testbed = Testbed::new();
    let (_cell, _ues) = (testbed.cell(), testbed.ues("--count 2"));
    testbed.serves(2, 30);
    let (mut base_station, mut emulator) =
        (BaseStationClient::new(connect(&testbed.bs)), EmulatorClient::new(connect(&testbed.emulator)));

    let latest = base_station
        .get_estimate(v1::GetEstimateRequest { user: 1, all_subcarriers: 64 })
        .await
        .unwrap()
        .into_inner();
    let truth = emulator
        .get_truth(v1::GetTruthRequest { block: latest.block, users: vec![1] })
        .await
        .unwrap()
        .into_inner();
    let estimate = latest
        .user
        .unwrap()
        .estimate
        .unwrap()
        .unpack()
        .unwrap()
        .select_subcarriers(&(0..64).step_by(4).collect::<Vec<_>>());
    assert!(
        estimate.nmse(&samples::unpack_grid("truth", &truth.users[0].channel, 16, 32).unwrap()).unwrap()
            < 0.1
    );
    assert_eq!(
        base_station
            .get_estimate(v1::GetEstimateRequest { user: 7, all_subcarriers: 0 })
            .await
            .unwrap_err()
            .code(),
        Code::NotFound
    );

    let change = |blocked| v1::SetUserRequest { user: 1, blocked: Some(blocked), ..Default::default() };
    emulator.set_user(change(true)).await.unwrap();
    testbed.serves(1, 30);
    emulator.set_user(change(false)).await.unwrap();
    testbed.serves(2, 30);
    let refused =
        emulator.set_user(v1::SetUserRequest { snr_db: Some(f64::NAN), ..change(true) }).await.unwrap_err();
    assert_eq!(refused.code(), Code::InvalidArgument);
}

#[tokio::test]
async fn requests_beyond_the_limits_are_refused() {
    let testbed = Testbed::new();
    let _base_station = testbed.base_station("--no-cell");
    http(&testbed.bs, "GET /metrics", "", "");
    let named = Some(v1::reconstruct_request::Pilots::NamedPilots(Default::default()));
    let request = v1::ReconstructRequest {
        array: "ula:128".into(),
        subcarriers: 64,
        slots: 15,
        pilots: named,
        ..Default::default()
    };
    for (request, code, expected) in [
        (
            v1::ReconstructRequest { array: "ula:99999".into(), ..request.clone() },
            Code::InvalidArgument,
            "1024",
        ),
        (v1::ReconstructRequest { subcarriers: u32::MAX, ..request.clone() }, Code::InvalidArgument, "4096"),
        (v1::ReconstructRequest { slots: 0, ..request.clone() }, Code::InvalidArgument, "256"),
        (v1::ReconstructRequest { subcarriers: 4096, ..request.clone() }, Code::InvalidArgument, "limit"),
        (
            v1::ReconstructRequest { feedback: vec![0; limits::MESSAGE_BYTES].into(), ..request.clone() },
            Code::OutOfRange,
            "too large",
        ),
        (request, Code::InvalidArgument, "send 7680"),
    ] {
        let status = EstimationClient::new(connect(&testbed.bs)).reconstruct(request).await.unwrap_err();
        assert!(status.code() == code && status.message().contains(expected), "{status}");
    }
}

#[test]
fn the_largest_channel_crosses_every_link() {
    let summary = crate::harness::json(
        "run --array ula:1024 --subcarriers 512 --users 2 --blocks 2 --sparsity 2 --max-slots 5 --data-slots 1 --deadline-ms 60000",
    );
    assert!(number(&summary, "/nmse_db") < -18.0 && summary["support_correct"] == 1.0);
}

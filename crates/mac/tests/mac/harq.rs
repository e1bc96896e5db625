//! HARQ at both ends.

use csiloop_mac::{Allocation, Grant, HarqReceiver, Mcs, Traffic, block_error_rate};
use csiloop_phy::from_db;
use csiloop_phy::random::Stream;

use crate::cell::config;
use crate::{custom, full_buffer, grant, on_port};

fn first(layers: usize, resource_elements: usize) -> Grant {
    let mcs = Mcs::new(9).unwrap();
    Grant { user: 0, process: 3, transmission: 1, mcs, layers, bits: 400, resource_elements }
}

/// The chance that the last of these transmissions fails, found from the draws that it answers with NACK.
fn error_rate(transmissions: &[(usize, Vec<Vec<f64>>)]) -> f64 {
    let is_ack = |draw: f64| {
        let mut receiver = HarqReceiver::default();
        let answers = (1..).zip(transmissions).map(|(transmission, (room, sinrs))| {
            let draw = if usize::from(transmission) == transmissions.len() { draw } else { 0.0 };
            receiver.receive(&Grant { transmission, ..first(sinrs.len(), *room) }, sinrs, draw).unwrap()
        });
        answers.fold(false, |_, latest| latest)
    };
    (1..30).fold(0.0, |low, bit| if is_ack(low + 0.5_f64.powi(bit)) { low } else { low + 0.5_f64.powi(bit) })
}

#[test]
fn chase_combining_adds_the_sinrs_of_each_layer_and_subcarrier() {
    let sinrs = |values: [f64; 4]| (120, values.chunks(2).map(<[f64]>::to_vec).collect());
    let ours =
        error_rate(&[sinrs([1.0, 4.0, 0.5, 2.0]), sinrs([3.0, 1.0, 2.0, 2.0]), sinrs([1.0, 4.0, 1.0, 3.0])]);
    let summed = block_error_rate(first(2, 120).mcs, 400, [5.0, 9.0, 3.5, 7.0]);
    assert!((0.02..0.98).contains(&summed) && (ours - summed).abs() < 1e-6, "{ours} {summed}");
}

#[test]
fn a_retransmission_of_another_shape_repeats_as_many_symbols_as_it_has_room_for() {
    let (mut stream, mut telling) = (Stream::for_trial(1, 0), 0);
    for _ in 0..200 {
        let count = 2 + stream.below(3);
        let mut transmission = |_| {
            let (room, layers) = (3 + stream.below(9), 1 + stream.below(2));
            let mut sinr = |_| from_db(6.0 + 4.0 * stream.uniform()) / count as f64;
            (room, (0..layers).map(|_| (0..2).map(&mut sinr).collect()).collect())
        };
        let transmissions: Vec<(usize, Vec<Vec<f64>>)> = (0..count).map(&mut transmission).collect();
        let mut symbols = vec![[0.0; 2]; transmissions[0].0 * transmissions[0].1.len()];
        let layers =
            transmissions.iter().flat_map(|(room, layers)| layers.iter().map(move |own| (*room, own)));
        let sent = layers.flat_map(|(room, sinrs)| std::iter::repeat_n(sinrs, room));
        for (symbol, sinrs) in (0..symbols.len()).cycle().zip(sent) {
            symbols[symbol] = [symbols[symbol][0] + sinrs[0], symbols[symbol][1] + sinrs[1]];
        }
        let one_by_one = block_error_rate(first(1, 1).mcs, 400, symbols.into_iter().flatten());
        assert!((error_rate(&transmissions) - one_by_one).abs() < 1e-6, "{transmissions:?}");
        telling += usize::from((0.001..0.999).contains(&one_by_one));
    }
    assert!(telling > 40, "{telling}");
}

#[test]
fn a_receiver_combines_only_what_belongs_together() {
    let (mut receiver, grant, weak) = (HarqReceiver::default(), first(1, 120), [[from_db(5.5)]]);
    let mut receive = |grant, sinrs: [[f64; 1]; 1]| receiver.receive(&grant, &sinrs, 0.5).unwrap();
    assert!(!receive(grant, weak) && !receive(grant, weak), "new data starts anew");
    assert!(!receive(Grant { process: 4, transmission: 2, ..grant }, [[1e3]]), "its first was missed");
    assert!(receive(Grant { transmission: 2, ..grant }, weak));
    assert!(!receive(Grant { transmission: 3, ..grant }, [[1e3]]), "a decoded block is forgotten");
}

#[test]
fn a_grant_that_does_not_fit_is_refused() {
    let grant = first(1, 120);
    for (grant, cause) in [
        (Grant { layers: 2, ..grant }, "a grant of 2 layers"),
        (Grant { process: 5000, ..grant }, "no HARQ process 5000"),
        (Grant { transmission: 5, ..grant }, "no transmission 5"),
        (Grant { resource_elements: 0, ..grant }, "0 resource elements"),
    ] {
        let error = HarqReceiver::default().receive(&grant, &[[1.0]], 0.5).unwrap_err();
        assert!(error.0.contains(cause), "{error}");
    }
}

#[test]
fn a_block_is_sent_four_times_a_round_trip_apart_and_nothing_stalls() {
    let (mut mac, mut sent) = (full_buffer(1), Vec::new());
    for block in 0..48 {
        let grant = grant(&mut mac, block, 15.0).unwrap();
        mac.acknowledge(0, grant.process, grant.process != 2).unwrap();
        assert_eq!(mac.figures(0).unwrap().delivered_bits, if grant.process == 2 { 0 } else { grant.bits });
        assert_eq!(u64::from(grant.process), block % 8);
        sent.extend((grant.process == 2).then_some(grant));
    }
    assert_eq!(sent.iter().map(|grant| grant.transmission).collect::<Vec<_>>(), [1, 2, 3, 4, 1, 2]);
    assert!(sent[1..4].iter().all(|grant| Grant { transmission: 1, ..*grant } == sent[0]));
}

#[test]
fn an_answer_changes_nothing_until_it_has_arrived() {
    let (mut lucky, mut unlucky) = (full_buffer(1), full_buffer(1));
    for block in 0..=8 {
        let grants = [grant(&mut lucky, block, 15.0).unwrap(), grant(&mut unlucky, block, 15.0).unwrap()];
        assert_eq!(grants[0] == grants[1], block < 8);
        lucky.acknowledge(0, grants[0].process, true).unwrap();
        unlucky.acknowledge(0, grants[1].process, false).unwrap();
    }
}

#[test]
fn a_retransmission_keeps_its_size_and_as_many_of_its_layers_as_it_can() {
    let mut config = config(2, Traffic::FullBuffer);
    config.link.as_mut().unwrap().round_trip_blocks = 1;
    config.limits.layers = 2;
    let mut mac = custom(config, |request| {
        let both = [Allocation::new(0, if request.block % 4 == 0 { 2 } else { 1 }), Allocation::new(1, 1)];
        Ok(both[..if request.block == 3 { 2 } else { 1 }].to_vec())
    });
    let mut send = |block, room, rank| {
        let layers = |user| (0..rank).map(|layer| on_port(2 * user as usize + layer, 20.0)).collect();
        let plan = mac.plan(block, room, &[(0, 0.0), (1, 0.0)], layers).unwrap();
        assert_eq!(plan.streams(0).len(), plan.grants[0].layers);
        mac.acknowledge(0, plan.grants[0].process, false).unwrap();
        plan.grants[0]
    };
    let first = send(0, 120, 2);
    assert_eq!(first.bits, first.mcs.block_bits(2 * 120 * 52));
    assert_eq!(
        send(1, 88, 2),
        Grant { transmission: 2, resource_elements: 88, ..first },
        "pilots, and rank 1 asked"
    );
    assert_eq!(send(2, 120, 1), Grant { transmission: 3, layers: 1, ..first }, "the CSI has one layer");
    assert_eq!(send(3, 120, 2), Grant { transmission: 4, layers: 1, ..first }, "the block is full");
}

#[test]
fn a_block_without_room_sends_nothing_and_loses_nothing() {
    let mut mac = full_buffer(1);
    let first = grant(&mut mac, 0, 15.0).unwrap();
    mac.acknowledge(0, 0, false).unwrap();
    for (block, room) in [(8, 0), (9, 1)] {
        assert!(mac.plan(block, room, &[(0, 0.0)], |_| unreachable!()).unwrap().users.is_empty());
    }
    assert_eq!(grant(&mut mac, 10, 15.0), Some(Grant { transmission: 2, ..first }));
}

#[test]
fn an_answer_that_nobody_owes_is_refused() {
    let mut mac = full_buffer(1);
    grant(&mut mac, 0, 15.0);
    grant(&mut mac, 1, 15.0);
    assert_eq!(mac.acknowledge(7, 0, true).unwrap_err().0, "user 7 was sent nothing to answer");
    assert!(mac.acknowledge(0, 0, true).is_err(), "it is too late");
    mac.acknowledge(0, 1, true).unwrap();
    assert_eq!(
        mac.acknowledge(0, 1, true).unwrap_err().0,
        "user 0 owes no answer for HARQ process 1 in this block"
    );
    assert!(mac.plan(1, 120, &[], |_| Vec::new()).unwrap_err().0.contains("block 1 is not later"));
    assert_eq!(grant(&mut mac, 8, 15.0).unwrap().transmission, 1, "no answer, no retransmission");
}

#[test]
fn a_block_of_five_nr_slots_is_one_transport_block() {
    let mut config = csiloop_mac::Config { block_seconds: 5e-3, ..config(1, Traffic::FullBuffer) };
    config.link.as_mut().unwrap().round_trip_blocks = csiloop_mac::round_trip_blocks(5e-3);
    let (mut mac, room) = (crate::longest_wait(config), csiloop_mac::data_resource_elements(840, 32));
    let grants = [0, 1, 2].map(|block| {
        let grant = mac.plan(block, room, &[(0, 0.0)], |_| vec![on_port(0, 15.0)]).unwrap().grants[0];
        mac.acknowledge(0, grant.process, false).unwrap();
        grant
    });
    assert_eq!(grants[0].bits, grants[0].mcs.block_bits(568 * 52));
    assert_eq!(grants.map(|grant| (grant.process, grant.transmission)), [(0, 1), (1, 1), (0, 2)]);
}

//! The built-in schedulers, and what is asked of any other.

use std::cell::RefCell;
use std::collections::BTreeSet;

use csiloop_mac::{
    Allocation, Candidate, Config, Limits, Mac, MacError, Plan, Precoding, ProportionalFair, Traffic,
};
use csiloop_phy::downlink::{self, Precoder};
use csiloop_phy::random::Stream;
use csiloop_phy::{Backend, Channel, from_db};

use crate::cell::{PORTS, Truth, config};
use crate::{custom, longest_wait, on_port};

fn shannon(ue_antennas: usize) -> Config {
    Config { link: None, ..config(ue_antennas, Traffic::FullBuffer) }
}

fn fair(config: Config) -> Mac {
    Mac::new(config, Box::new(ProportionalFair::default())).unwrap()
}

fn plan(mac: &mut Mac, block: u64, csi: &[Vec<Candidate>]) -> Plan {
    let servable: Vec<_> = (0..).zip(csi).map(|(user, own)| (user, own[0].predicted_nmse)).collect();
    mac.plan(block, 120, &servable, |user| csi[user as usize].clone()).unwrap()
}

#[test]
fn longest_wait_chooses_as_the_physical_layers_scheduler_does() {
    for ue_antennas in [1, 2] {
        let truth = Truth::new(1, [24, ue_antennas, 4, 60]);
        let (mut mac, mut theirs) = (longest_wait(shannon(ue_antennas)), downlink::Scheduler::default());
        let mut second_layers = 0;
        for (block, mut csi) in (0..).zip(truth.noisy(0.01, 0.01).reports) {
            csi.truncate(6 + block as usize % 3 * 9);
            csi[3].iter_mut().for_each(|layer| layer.predicted_nmse = 0.7);
            let users: Vec<_> = (0..).zip(&csi).map(|(user, own)| (user, own[0].predicted_nmse)).collect();
            let (chosen, layers) = match ue_antennas {
                1 => theirs.choose_by_error(&users, 16, |user| csi[user as usize][0].clone()),
                _ => theirs.choose_layers(&users, [16, PORTS], |user| csi[user as usize].clone()),
            };
            let plan = plan(&mut mac, block, &csi);
            second_layers += chosen.len() - BTreeSet::from_iter(&chosen).len();
            assert_eq!((plan.users, plan.grants), (chosen, Vec::new()));
            assert!(
                plan.precoder.into_beams() == Precoder::new(Precoding::Regularised, &layers).into_beams()
            );
        }
        assert_eq!(second_layers > 10, ue_antennas == 2);
    }
}

#[test]
fn a_bad_answer_is_an_error_that_says_why() {
    let answers: [(&[(u32, usize)], &str); 6] = [
        (&[(9, 1)], "chose user 9, which is not among those that can be served"),
        (&[(1, 1), (1, 1)], "chose user 1 twice: name it once, with its rank"),
        (&[(1, 0)], "gave user 1 the rank 0: leave out a user that is not served"),
        (&[(1, 3)], "gave user 1 the rank 3, but its CSI allows at most 2"),
        (&[(0, 1), (1, 1), (2, 1)], "chose 3 users, but the limit is 2"),
        (&[(0, 2), (1, 2)], "chose 4 layers, but the limit is 3"),
    ];
    let layers = |_| (0..3).map(|port| on_port(port, 10.0)).collect();
    let config = Config { limits: Limits::new(2, 3, 2, 4), ..config(4, Traffic::FullBuffer) };
    for (answer, cause) in answers {
        let allocations = |_: &csiloop_mac::Request| {
            Ok(answer.iter().map(|&(user, rank)| Allocation::new(user, rank)).collect())
        };
        let error = custom(config.clone(), allocations).plan(5, 120, &[(0, 0.0), (1, 0.0), (2, 0.0)], layers);
        assert_eq!(error.unwrap_err().0, format!("in block 5, the scheduler {cause}"));
    }
    let mut failing = custom(config, |_| Err(MacError("it raised".into())));
    assert_eq!(failing.plan(0, 120, &[(0, 0.0)], layers).unwrap_err().0, "it raised");
}

#[test]
fn without_link_adaptation_past_throughput_is_the_shannon_rate() {
    let mut mac = custom(shannon(1), |request| {
        let expected = [0.0, 4.0, 2.0][request.block as usize];
        assert!(
            (request.users[0].past_throughput - expected).abs() < 1e-5 && request.resource_elements.is_none()
        );
        Ok(if request.block == 0 { vec![Allocation::new(0, 1)] } else { Vec::new() })
    });
    for block in 0..3 {
        plan(&mut mac, block, &[vec![on_port(0, 10.0 * 15_f64.log10())]]);
    }
}

#[test]
fn users_that_cannot_be_paired_get_equal_time() {
    // An MCS rounds its user's rate down by up to a tenth, and the scheduler makes up for that with time.
    for (config, fair_turns) in [(shannon(1), 197..=203), (config(1, Traffic::FullBuffer), 180..=220)] {
        let csi = [10.0, 17.0, 24.0].map(|snr_db| vec![on_port(0, snr_db)]);
        let (mut mac, mut turns) = (fair(config), [0; 3]);
        for block in 0..600 {
            plan(&mut mac, block, &csi).users.iter().for_each(|&user| turns[user as usize] += 1);
        }
        assert!(turns.iter().all(|turns| fair_turns.contains(turns)), "{turns:?}");
    }
}

#[test]
fn a_user_is_served_when_its_channel_is_good() {
    let mut mac = fair(Config { limits: Limits::new(1, 1, 1, 1), ..shannon(1) });
    for block in 0..200 {
        let good = block / 3 % 2;
        let csi =
            [0, 1].map(|user| vec![on_port(0, 15.0 * user as f64 + if user == good { 12.0 } else { 0.0 })]);
        let users = plan(&mut mac, block, &csi).users;
        assert!(block < 30 || users == [good as u32], "block {block}");
    }
}

#[test]
fn the_rank_follows_the_snr_the_cap_and_the_queue() {
    let rank = |config: Config, snrs_db: [f64; 2]| {
        plan(&mut fair(config), 0, &[vec![on_port(0, snrs_db[0]), on_port(1, snrs_db[1])]]).users.len()
    };
    let adaptive = || config(2, Traffic::FullBuffer);
    assert_eq!([rank(adaptive(), [20.0, 17.0]), rank(adaptive(), [3.0, -3.0])], [2, 1]);
    // Halving the first layer's power costs a bit by Shannon's formula, and nothing above the highest MCS.
    assert_eq!([rank(shannon(2), [40.0, 0.0]), rank(adaptive(), [40.0, 0.0])], [1, 2]);

    let mut mac = fair(config(2, Traffic::Ftp { files_per_second: 1.0 }));
    let csi = [vec![on_port(0, 40.0), on_port(1, 40.0)]];
    // One layer of so long a block holds a whole file.
    let mut plans = (0..5000).map(|block| mac.plan(block, 12_000, &[(0, 0.0)], |_| csi[0].clone()).unwrap());
    assert_eq!(plans.find(|plan| !plan.users.is_empty()).unwrap().users, [0]);
}

#[test]
fn doubtful_csi_is_paired_less() {
    let layers = |predicted_nmse| {
        let csi: Vec<_> =
            (0..16).map(|port| vec![Candidate { predicted_nmse, ..on_port(port, 50.0) }]).collect();
        let config = Config { limits: Limits::new(16, PORTS, 1, 1), ..shannon(1) };
        plan(&mut fair(config), 0, &csi).users.len()
    };
    assert_eq!([layers(0.01), layers(0.95)], [16, 1]);
}

#[test]
fn the_greedy_set_is_nearly_the_best_of_all() {
    let mut stream = Stream::for_trial(1, 0);
    for precoding in [Precoding::Regularised, Precoding::ZeroForcing] {
        let (mut ours, mut best) = (0.0, 0.0);
        for _ in 0..20 {
            let mut user = |_| {
                let channel = Channel::from_fn(1, 4, |_, _| stream.gaussian());
                vec![Candidate {
                    channel,
                    noise_power: 4.0 / from_db(20.0 * stream.uniform()),
                    predicted_nmse: 0.0,
                }]
            };
            let csi: Vec<_> = (0..7).map(&mut user).collect();
            let rate = |layers: &[Candidate]| {
                let precoder = Precoder::new(precoding, layers);
                let sinr = |(stream, own): (usize, &Candidate)| {
                    precoder.sinr(stream, &own.channel, own.noise_power)[0]
                };
                layers.iter().enumerate().map(sinr).map(|sinr| (1.0 + sinr).log2()).sum::<f64>()
            };
            let subset = |set: usize| {
                (0..7).filter(|i| set >> i & 1 == 1).map(|i| csi[i][0].clone()).collect::<Vec<_>>()
            };
            best += (1..128).map(|set| rate(&subset(set))).fold(0.0, f64::max);
            ours += rate(&plan(&mut fair(Config { precoding, ..shannon(1) }), 0, &csi).layers);
        }
        assert!(ours > 0.97 * best, "{precoding:?}: {ours} of {best}");
    }
}

#[test]
fn a_crowd_is_served_in_turn_from_a_short_list() {
    let servable: Vec<_> = (0..4096).map(|user| (user, 0.0)).collect();
    let (mut mac, mut served) = (fair(config(1, Traffic::FullBuffer)), BTreeSet::new());
    for block in 0..400 {
        let asked = RefCell::new(BTreeSet::new());
        let layers = |user: u32| {
            assert!(asked.borrow_mut().insert(user));
            vec![on_port(user as usize % PORTS, 15.0 + f64::from(user % 7) * 3.0)]
        };
        served.extend(mac.plan(block, 120, &servable, layers).unwrap().users);
        assert!(asked.borrow().len() <= 64);
    }
    assert_eq!(served.len(), 4096);
}

#[test]
fn useless_csi_harms_nobody_else() {
    let broken = [
        Candidate { channel: Channel::zeros(4, PORTS), ..on_port(1, 20.0) },
        Candidate { noise_power: f64::NAN, ..on_port(2, 20.0) },
        Candidate { noise_power: f64::INFINITY, ..on_port(3, 20.0) },
    ];
    let mut csi: Vec<_> = broken.into_iter().map(|layer| vec![layer]).collect();
    csi.push(vec![Candidate { noise_power: 0.0, ..on_port(0, 20.0) }]);
    assert_eq!(plan(&mut fair(config(1, Traffic::FullBuffer)), 0, &csi).users, [3]);
}

#[test]
fn every_instruction_set_pairs_alike() {
    let csi = Truth::new(1, [10, 2, 8, 1]).perfect().reports.remove(0);
    let users =
        |backend: Backend| backend.run(|| plan(&mut fair(config(2, Traffic::FullBuffer)), 0, &csi).users);
    let all: Vec<_> = Backend::available().into_iter().map(users).collect();
    assert!(all[0].len() > 4 && all.iter().all(|users| *users == all[0]), "{all:?}");
}

//! A pilot policy with its UEs, and channels on a few beams.

use csiloop_csi::parts;
use csiloop_csi::pilots::{AdaptivePilots, Heard, PilotPlan, PilotState, Rules};
use csiloop_phy::random::{Stream, phasor};
use csiloop_phy::{Array, BeamChannel, Channel, Complex32, Estimate, Goal, Noise, Samples};

pub const SUBCARRIERS: usize = 24;
const ANTENNAS: usize = 64;
const CYCLE_BLOCKS: u64 = 5;

fn array() -> Array {
    Array::line(ANTENNAS).unwrap()
}

/// An antenna of each of these amplitudes, with new gains in every block on the six beams of `user`.
pub fn sparse(user: u64, block: usize, amplitudes: &[f32]) -> Vec<Channel> {
    let support = &Stream::for_trial(1, user).permutation(ANTENNAS)[..6];
    let mut stream = Stream::for_trial(2 + user, block as u64);
    let antenna = |amplitude: &f32| {
        array().to_antennas(&BeamChannel::from_fn(SUBCARRIERS, ANTENNAS, |_, beam| {
            match support.contains(&beam) {
                true => stream.gaussian() * amplitude / 6f32.sqrt(),
                false => Complex32::ZERO,
            }
        }))
    };
    amplitudes.iter().map(antenna).collect()
}

/// The same for twelve still paths between the beams.
pub fn paths(user: u64, _block: usize, amplitudes: &[f32]) -> Vec<Channel> {
    let mut stream = Stream::for_trial(1, user);
    let places = Vec::from_iter((0..12).map(|_| (stream.uniform(), 0.3 * stream.uniform())));
    let antenna = |amplitude: &f32| {
        let gains = Vec::from_iter(
            places.iter().map(|_| stream.phase() * amplitude / (12.0 * ANTENNAS as f32).sqrt()),
        );
        Channel::from_fn(SUBCARRIERS, ANTENNAS, |p, m| {
            let each = places.iter().zip(&gains);
            each.map(|((angle, delay), gain)| gain * phasor(angle * m as f64 - delay * p as f64)).sum()
        })
    };
    amplitudes.iter().map(antenna).collect()
}

pub fn rules(ue_antennas: usize) -> Rules {
    Rules {
        seed: 1,
        initial_slots: 4,
        slot_limit: 30,
        book_slots: 128,
        cycle_blocks: CYCLE_BLOCKS,
        report_period: 1,
        ue_antennas,
        ..Rules::default()
    }
}

/// What a block came to.
pub struct Block {
    pub slots: usize,
    pub acquires: bool,
    pub is_adapted: bool,
    /// `[user][antenna]`
    pub estimates: Vec<Vec<Estimate>>,
}

pub struct Cell {
    policy: AdaptivePilots,
    pub states: Vec<PilotState>,
    noise: f64,
    stream: Stream,
    block: usize,
}

impl Cell {
    /// With `noise` against the energy of an antenna of amplitude 1.
    pub fn new(estimator: &str, rules: Rules, users: usize, noise: f64) -> Self {
        let mut goal = Goal::default();
        goal.target_nmse = rules.target_nmse;
        let policy =
            AdaptivePilots::new(parts::estimator(estimator, goal).unwrap(), rules, array(), SUBCARRIERS);
        let states = (0..users).map(|_| policy.new_state()).collect();
        Self { policy, states, noise, stream: Stream::for_trial(0, 0), block: 0 }
    }

    /// Runs a block on channels `[user][antenna]`.
    pub fn run(&mut self, users: &[Vec<Channel>]) -> Block {
        let Self { policy, states, noise, stream, block } = self;
        policy.begin_block(*block as u64, usize::MAX, &mut Vec::from_iter(&mut *states));
        let mut hear = |antennas: &Vec<Channel>, slots: &[Channel]| {
            Vec::from_iter(antennas.iter().map(|channel| {
                let mut samples = Samples::from_fn(SUBCARRIERS, slots.len(), |_, _| {
                    stream.gaussian() * noise.sqrt() as f32
                });
                samples.add_scaled(&channel.receive(slots), Complex32::ONE);
                samples
            }))
        };
        let slots = policy.adapted().map_or(Vec::new(), |pilots| pilots.slots(SUBCARRIERS));
        let adapted = Vec::from_iter(users.iter().map(|antennas| hear(antennas, &slots)));
        let all = Vec::from_iter(users.iter().map(|antennas| hear(antennas, policy.common(30).slots())));
        let mut common_slots = 0;
        while states.iter().any(|state| state.progress().is_unsettled) {
            let asked = Vec::from_iter(states.iter().map(|state| state.progress().common_slots));
            common_slots = asked.iter().copied().fold(common_slots, usize::max);
            policy.send(common_slots);
            let first = |(grids, &slots): (&Vec<Samples>, &usize)| {
                grids.iter().map(|grid| grid.select_columns(0..slots)).collect()
            };
            let common: Vec<Vec<Samples>> = all.iter().zip(&asked).map(first).collect();
            let heard = states.iter_mut().enumerate().map(|(user, state)| {
                let common = (asked[user] > 0).then_some((&common[user][..], Noise::known(*noise)));
                let adapted =
                    state.progress().uses_adapted.then_some((&adapted[user][..], Noise::known(*noise)));
                (state, Heard { common, adapted, ..Default::default() })
            });
            policy.estimate(heard.collect());
        }
        *block += 1;
        Block {
            slots: slots.len() + common_slots,
            acquires: states[0].progress().acquires,
            is_adapted: states[0].progress().uses_adapted,
            estimates: policy.end_block(&mut Vec::from_iter(states)),
        }
    }
}

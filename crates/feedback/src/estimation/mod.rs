//! Any estimator behind one type, with the checks that all of them get.

mod erased;
mod weighing;

use std::sync::Arc;

use csiloop_phy::{
    ChannelEstimator, Estimate, Estimator, Finding, Need, Observation, PilotDesign, Round, Samples, Tracking,
};

use erased::{AnyEstimator, AnyState};
pub use weighing::Outcome;

/// An estimator with its goal.
#[derive(Clone)]
pub struct Estimation {
    name: String,
    estimator: Arc<dyn AnyEstimator>,
}

/// What is kept for one user.
pub struct EstimatorState {
    antennas: Vec<AntennaState>,
    /// Those that any of several antennas tracks.
    beams: Vec<usize>,
}

struct AntennaState {
    own: Box<AnyState>,
    /// The last acquisition heard nothing, or the state was of no use.
    is_silent: bool,
    /// The same, as this block's latest estimate has it.
    turns_silent: Option<bool>,
    /// Of the signal in its latest samples. It is the antenna's weight among several.
    power: f64,
}

impl EstimatorState {
    pub fn antennas(&self) -> usize {
        self.antennas.len()
    }

    pub fn outcome(&self, findings: Vec<Finding>, target_nmse: Option<f64>) -> Outcome {
        let powers: Vec<f64> = self.antennas.iter().map(|antenna| antenna.power).collect();
        Outcome::new(findings, &powers, target_nmse)
    }
}

fn samples<'a>(round: &Round<'a>) -> &'a Samples {
    round.adapted.map_or_else(|| round.observation().samples(), |adapted| adapted.samples)
}

/// Above zero, so that even the faintest UE has an antenna with weight.
fn signal_power(round: &Round) -> f64 {
    let power = match round.adapted {
        Some(adapted) => adapted.samples.power() - adapted.noise.power,
        None => round.observation().signal_power(),
    };
    power.max(1e-100)
}

impl Estimation {
    /// The settings that matter where the base station estimates from samples.
    pub const KEYS: &[&str] = &[
        "estimator",
        "assumed_sparsity",
        "slots",
        "tracking_slots",
        "target_nmse_db",
        "initial_slots",
        "thresholds",
        "tracking_power",
    ];

    pub fn new(name: &str, estimator: impl ChannelEstimator) -> Self {
        Self { name: name.to_owned(), estimator: Arc::new(estimator) }
    }

    /// The pilots that it works best with.
    pub fn pilot_design(&self) -> PilotDesign {
        self.estimator.pilot_design()
    }

    /// The name of what made one of its estimates. Empty for mere noise.
    pub fn maker(&self, estimate: &Estimate) -> &str {
        estimate
            .estimator
            .map_or("", |maker| if maker == Estimator::Other { &self.name } else { maker.name() })
    }

    /// Estimates once, without history.
    pub fn acquire(&self, observation: &Observation) -> Estimate {
        self.acquire_once(Round::acquisition(*observation))
    }

    fn acquire_once(&self, mut round: Round) -> Estimate {
        round.acquires = true;
        let antennas = round.observation().pilots().array().antennas();
        self.estimate(antennas, vec![(&mut self.new_user(1), vec![round])]).remove(0).remove(0).estimate
    }

    pub fn new_user(&self, ue_antennas: usize) -> EstimatorState {
        EstimatorState { antennas: (0..ue_antennas).map(|_| self.new_antenna()).collect(), beams: Vec::new() }
    }

    fn new_antenna(&self) -> AntennaState {
        AntennaState { own: self.estimator.new_state(), is_silent: false, turns_silent: None, power: 1.0 }
    }

    /// A whole block of one round, in which each antenna is tracked if it can be, and acquired if not.
    /// An antenna that is left out is forgotten. `turn` is the user and the block, for messages.
    pub fn track(&self, user: &mut EstimatorState, heard: &[Observation], turn: (u32, u64)) -> Vec<Estimate> {
        user.antennas.resize_with(heard.len(), || self.new_antenna());
        let round = |(antenna, &heard): (&AntennaState, _)| {
            let mut round = match self.antenna_need(antenna).tracking {
                Some(Tracking::Common(_)) => Round::tracking(Some(heard), None),
                _ => Round::acquisition(heard),
            };
            (round.user, round.block) = turn;
            round
        };
        let rounds = user.antennas.iter().zip(heard).map(round).collect();
        let antennas = heard.first().map_or(0, |heard| heard.pilots().array().antennas());
        let findings = self.estimate(antennas, vec![(user, rounds)]).remove(0);
        self.end_block(user, &findings);
        findings.into_iter().map(|finding| finding.estimate).collect()
    }

    pub fn need<'a>(&self, user: &'a EstimatorState) -> Need<'a> {
        match &user.antennas[..] {
            [only] => self.antenna_need(only),
            several => weighing::joint_need(&self.weighed_needs(several), &user.beams),
        }
    }

    fn weighed_needs<'a>(&self, antennas: &'a [AntennaState]) -> Vec<(f64, Need<'a>)> {
        antennas.iter().map(|antenna| (antenna.power, self.antenna_need(antenna))).collect()
    }

    fn antenna_need<'a>(&self, antenna: &'a AntennaState) -> Need<'a> {
        let mut need = self.estimator.need(&*antenna.own);
        if antenna.is_silent {
            need.tracking = Some(Tracking::Listening);
        }
        need
    }

    /// For each user, a finding for the round of each of its antennas. The estimator gets all those in one
    /// call that have something to estimate. `antennas` are the base station's.
    pub fn estimate(
        &self,
        antennas: usize,
        mut users: Vec<(&mut EstimatorState, Vec<Round>)>,
    ) -> Vec<Vec<Finding>> {
        let trivial: Vec<Vec<Option<Finding>>> =
            users.iter_mut().map(|(user, rounds)| self.without_estimates(user, rounds, antennas)).collect();
        let asked: Vec<Vec<_>> = (users.iter_mut().zip(&trivial))
            .map(|((user, rounds), trivial)| {
                let open =
                    user.antennas.iter_mut().zip(&*rounds).zip(trivial).filter(|(_, found)| found.is_none());
                open.map(|((antenna, round), _)| (&mut *antenna.own, *round)).collect::<Vec<_>>()
            })
            .filter(|antennas| !antennas.is_empty())
            .collect();
        let mut found =
            if asked.is_empty() { Vec::new() } else { self.estimator.estimate(asked) }.into_iter();
        let screen =
            |((user, rounds), trivial): ((&mut EstimatorState, Vec<Round>), Vec<Option<Finding>>)| {
                let each = user.antennas.iter_mut().zip(&rounds).zip(trivial);
                each.map(|((antenna, round), trivial)| {
                    trivial.unwrap_or_else(|| {
                        self.screen(antenna, round, found.next().expect("one each"), antennas)
                    })
                })
                .collect()
            };
        users.into_iter().zip(trivial).map(screen).collect()
    }

    fn screen(
        &self,
        antenna: &mut AntennaState,
        round: &Round,
        finding: Finding,
        antennas: usize,
    ) -> Finding {
        let (name, channel, subcarriers) =
            (&self.name, &finding.estimate.channel, samples(round).subcarriers());
        assert_eq!(
            (channel.subcarriers(), channel.columns()),
            (subcarriers, antennas),
            "the subcarriers and antennas of an estimate by `{name}`"
        );
        let screened = finding.screened(round);
        antenna.turns_silent = Some(
            screened.as_ref().is_none_or(|finding| round.acquires && finding.estimate.estimator.is_none()),
        );
        screened.unwrap_or_else(|| Finding::nothing(subcarriers, antennas))
    }

    /// The finding for each antenna that is only listened for, or whose samples are all zero. One that has
    /// nothing to track with is acquired on the common slots of the others, if they track on those.
    fn without_estimates(
        &self,
        user: &mut EstimatorState,
        rounds: &mut [Round],
        antennas: usize,
    ) -> Vec<Option<Finding>> {
        assert_eq!(rounds.len(), user.antennas(), "a UE feeds back a grid for each of its antennas");
        let is_one_of_several = rounds.len() > 1;
        let can_join = is_one_of_several && matches!(self.need(user).tracking, Some(Tracking::Common(_)));
        let one = |(antenna, round): (&mut AntennaState, &mut Round)| {
            if is_one_of_several {
                antenna.power = signal_power(round);
            }
            let subcarriers = samples(round).subcarriers();
            let tracking = self.antenna_need(antenna).tracking;
            let has_no_state = tracking.map_or(is_one_of_several, |kind| matches!(kind, Tracking::Listening));
            if !round.acquires && has_no_state {
                let is_back =
                    round.common.is_some_and(|common| common.ends_silence(|| self.acquire_once(*round)));
                if !(is_back && can_join) {
                    let mut finding = Finding::nothing(subcarriers, antennas);
                    (finding.lost, antenna.turns_silent) = (is_back, None);
                    return Some(finding);
                }
                *round = Round::acquisition(*round.observation());
            }
            round.common.filter(|common| round.adapted.is_none() && common.is_empty()).map(|_| {
                antenna.turns_silent = Some(round.acquires);
                Finding::nothing(subcarriers, antennas)
            })
        };
        user.antennas.iter_mut().zip(rounds).map(one).collect()
    }

    pub fn end_block(&self, user: &mut EstimatorState, last: &[Finding]) {
        for (antenna, last) in user.antennas.iter_mut().zip(last) {
            match antenna.turns_silent.take() {
                Some(true) => *antenna = AntennaState { is_silent: true, ..self.new_antenna() },
                Some(false) => {
                    self.estimator.end_block(&mut *antenna.own, last);
                    antenna.is_silent = false;
                }
                None => {}
            }
        }
        if user.antennas() > 1 {
            user.beams = weighing::all_beams(&self.weighed_needs(&user.antennas));
        }
    }
}

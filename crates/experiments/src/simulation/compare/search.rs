//! Finds each curve's best: a grid of sizes and periods, and then one change at a time to the good ones.

use csiloop_channel_emulator::Source;
use csiloop_scenarios::Scenario;
use csiloop_service::BadInput;
use serde_json::Value;

use super::candidates::{Candidate, Measured, frontier, varied_keys};
use crate::LocalCell;
use crate::results::curves::Point;
use crate::simulation::runs::{Runner, reseeded};

/// A candidate is refined if its rate is at least this share of the best with no more bits.
const PROMISING_SHARE: f64 = 0.93;

pub(super) struct Search<'a> {
    /// Has the scenario, and the channel file that all runs share.
    pub source: &'a Source,
    pub repeats: u64,
    pub runner: &'a Runner<'a>,
}

/// The scenario with this candidate in place of its own feedback, if the cell can run that.
pub(super) fn source_for(base: &Source, candidate: &Candidate) -> anyhow::Result<Source> {
    let mut scenario: Scenario = base.scenario().clone();
    scenario.reset_feedback(&varied_keys());
    let scheme = [("feedback_scheme".to_owned(), candidate.scheme.clone())];
    (scheme.iter().chain(&candidate.settings).try_for_each(|(key, value)| scenario.set(key, value)))
        .and_then(|()| scenario.cell.check())
        .map_err(BadInput::wrap)?;
    let source = Source::open_beside(scenario, std::slice::from_ref(base))?;
    LocalCell::prepare(&source)?;
    Ok(source)
}

/// Where a scheme's search starts. A variant that the scenario has anyway is left out.
pub(super) fn grid_for(base: &Source, scheme: &str) -> Vec<Candidate> {
    let mut cell = base.scenario().cell.clone();
    cell.max_rank =
        cell.rank_limit(cell.ue_antennas.unwrap_or(base.description().ue_antennas.max(1) as usize));
    let texts = cell.texts();
    Candidate::grid(scheme, |key, value| texts.get(key).is_none_or(|own| own != value))
}

/// A promising candidate on its way up.
struct Climb {
    best: Measured,
    refinements: Vec<(&'static str, String)>,
    /// The streams to try next, or 0. Coarse CSI serves fewer users better, and the rate can dip on the way there.
    streams: usize,
}

fn fewer(streams: usize) -> usize {
    streams - streams.div_ceil(4)
}

impl Climb {
    fn new(best: &Measured) -> Self {
        let is_free = |key: &str| !best.candidate.fixed.iter().any(|fixed| fixed == key);
        let refinements = best.candidate.search().refinements.into_iter().filter(|(key, _)| is_free(key));
        let streams = if is_free("streams") { fewer(best.streams) } else { 0 };
        Self { best: best.clone(), refinements: refinements.collect(), streams }
    }

    fn next(&self) -> Option<Candidate> {
        let candidate = &self.best.candidate;
        let refined = self.refinements.first().map(|(key, value)| candidate.with(key, value));
        refined.or_else(|| (self.streams > 0).then(|| candidate.with("streams", self.streams)))
    }

    /// Takes the result of [`Self::next`].
    fn step(&mut self, tried: Option<&Measured>) {
        self.best = tried.filter(|tried| tried.rate.y > self.best.rate.y).unwrap_or(&self.best).clone();
        if !self.refinements.is_empty() {
            self.refinements.remove(0);
            return;
        }
        // Once even perfect CSI gives less on so few streams, fewer cannot win.
        let has_hope = tried.is_some_and(|tried| tried.perfect_rate.y > self.best.rate.y);
        self.streams = if has_hope { fewer(self.streams) } else { 0 };
    }
}

impl Search<'_> {
    /// Everything that was tried, curve by curve. All climbs step together, so that many runs can be made at once.
    pub fn best_of(&self, curves: &[String], grid: &[Candidate]) -> anyhow::Result<Vec<Measured>> {
        let mut all: Vec<Measured> = self.measure(grid)?.into_iter().flatten().collect();
        let promising =
            curves.iter().flat_map(|curve| frontier(&all, curve, |run| run.rate, PROMISING_SHARE));
        let unlimited = all.iter().filter(|run| run.candidate.is_unlimited());
        let mut climbs: Vec<Climb> = promising.chain(unlimited).map(Climb::new).collect();
        while !climbs.is_empty() {
            climbs.retain(|climb| climb.next().is_some());
            let tried = self.measure(&Vec::from_iter(climbs.iter().filter_map(Climb::next)))?;
            climbs.iter_mut().zip(&tried).for_each(|(climb, tried)| climb.step(tried.as_ref()));
            all.extend(tried.into_iter().flatten());
        }
        all.sort_by_key(|run| curves.iter().position(|curve| *curve == run.candidate.curve));
        Ok(all)
    }

    /// `None` for a candidate that the cell refuses, as the standard does some at some sizes.
    fn measure(&self, candidates: &[Candidate]) -> anyhow::Result<Vec<Option<Measured>>> {
        let (mut sources, mut streams) = (Vec::new(), Vec::new());
        for candidate in candidates {
            crate::go_on(self.runner.shutdown)?;
            let source = match source_for(self.source, candidate) {
                Err(error) if error.is::<BadInput>() => None,
                source => Some(source?),
            };
            streams.push(source.as_ref().map(|source| source.scenario().cell.streams));
            for (source, repeat) in source.iter().cycle().zip(0..self.repeats) {
                sources.push(Source::open_beside(
                    reseeded(source.scenario(), repeat),
                    std::slice::from_ref(source),
                )?);
            }
        }
        // The number of refinements shows only as they are made.
        let progress = self.runner.progress;
        progress.set_length(progress.length().unwrap_or(0).max(progress.position() + sources.len() as u64));
        let summaries = self.runner.summaries(&sources)?;
        let mut runs = summaries.chunks(self.repeats as usize);
        let measured = |(candidate, streams): (&Candidate, Option<usize>)| {
            streams.and_then(|streams| Some(means(candidate, streams, runs.next()?)))
        };
        Ok(candidates.iter().zip(streams).map(measured).collect())
    }
}

fn means(candidate: &Candidate, streams: usize, runs: &[Value]) -> Measured {
    let mean = |x, name: &str| Point::mean(x, runs.iter().filter_map(|run| run[name].as_f64()));
    let bits = mean(0.0, "report_bits").y;
    Measured {
        candidate: candidate.clone(),
        bits,
        pilot_slots: mean(0.0, "pilot_slots").y,
        streams: streams.min(mean(0.0, "users").y as usize),
        rate: mean(bits, "net_sum_rate").map(|rate| rate.clamp(0.0, f64::INFINITY)),
        sgcs: mean(bits, "subband_sgcs").map(|sgcs| sgcs.clamp(0.0, 1.0)),
        perfect_rate: mean(bits, "perfect_csi_sum_rate"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_over_streams_passes_a_dip_and_ends_where_perfect_csi_is_too_weak() {
        let measured = |candidate: Candidate, streams: usize| {
            let [rate, perfect_rate] = [[0, 7, 13, 23, 18, 0, 19, 0, 20][streams], 10 * streams];
            let [rate, perfect_rate] = [rate, perfect_rate].map(|rate| Point::exact(0.0, rate as f64));
            Measured { candidate, bits: 0.0, pilot_slots: 0.0, streams, rate, sgcs: rate, perfect_rate }
        };
        let (mut climb, mut tried) = (Climb::new(&measured(Candidate::new("predictive"), 8)), Vec::new());
        while let Some(candidate) = climb.next() {
            tried.push(climb.streams);
            climb.step(Some(&measured(candidate, climb.streams)));
        }
        assert_eq!((tried, climb.best.streams), (vec![6, 4, 3, 2], 3));
    }
}

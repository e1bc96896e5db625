//! The settings at which each scheme is tried, and which of them are its best.

use csiloop_csi::{LocalParts, parts};
use csiloop_feedback::Search;

use crate::results::curves::Point;

/// They divide the usual numbers of blocks, so that the mean bits are those of a long run.
pub(super) const PERIODS: [u64; 4] = [1, 2, 5, 10];

/// A scheme with some of its settings, as keys and values.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Candidate {
    /// The name that it is drawn under: the scheme's, or a contender's.
    pub curve: String,
    pub scheme: String,
    pub settings: Vec<(String, String)>,
    /// The keys that no refinement may change.
    pub fixed: Vec<String>,
}

impl Candidate {
    pub fn new(scheme: &str) -> Self {
        Self { curve: scheme.to_owned(), scheme: scheme.to_owned(), settings: Vec::new(), fixed: Vec::new() }
    }

    pub fn with(&self, key: &str, value: impl ToString) -> Self {
        let mut candidate = self.clone();
        candidate.settings.retain(|(other, _)| other != key);
        candidate.settings.push((key.to_owned(), value.to_string()));
        candidate
    }

    /// What its scheme has declared for a comparison.
    pub fn search(&self) -> Search {
        parts::declaration(&self.scheme).map(|(_, scheme)| scheme.search.clone()).unwrap_or_default()
    }

    /// Whether its reports have no budget, as in the paper, and so are far off the others' scale.
    pub fn is_unlimited(&self) -> bool {
        let limits = self.search().limits;
        let is_a_limit = |(key, value): &(String, String)| limits.contains(&key.as_str()) && value != "none";
        !limits.is_empty() && !self.settings.iter().any(is_a_limit)
    }

    /// The flags that make `csiloop run` repeat it.
    pub fn flags(&self) -> String {
        let flag = |(key, value): &(String, String)| {
            // A flag that needs no value takes one only after an equals sign.
            let gap = if value.parse::<bool>().is_ok() { '=' } else { ' ' };
            format!("--{}{gap}{value}", key.replace('_', "-"))
        };
        self.settings.iter().map(flag).collect::<Vec<_>>().join(" ")
    }

    /// Every point that the scheme declares, at every period. `is_a_change` picks the variants that are worth trying.
    pub fn grid(scheme: &str, is_a_change: impl Fn(&str, &str) -> bool) -> Vec<Self> {
        let plain = Self::new(scheme);
        let Search { grid: axes, variants, .. } = plain.search();
        let periods = ("report_period", PERIODS.map(|period| period.to_string()).into());
        let mut grid = vec![plain.clone()];
        for (key, values) in axes.into_iter().chain([periods]) {
            grid = grid.iter().flat_map(|point| values.iter().map(|value| point.with(key, value))).collect();
        }
        for (key, value) in variants.iter().filter(|(key, value)| is_a_change(key, value)) {
            grid.extend(Vec::from_iter(grid.iter().map(|point| point.with(key, value))));
        }
        grid.into_iter().chain(Some(plain).filter(Self::is_unlimited)).collect()
    }
}

/// The settings that a comparison sets by itself, and that no user can give it.
pub(super) fn varied_keys() -> Vec<&'static str> {
    let of_scheme = |search: &Search| {
        let single = search.refinements.iter().map(|(key, _)| *key);
        Vec::from_iter(search.grid.iter().map(|(key, _)| *key).chain(single))
    };
    // A curve of the caller's own holds the values that it is given.
    let registered = parts::declarations().into_iter().filter(|(name, _)| !LocalParts::has_scheme(name));
    let declared = registered.flat_map(|(_, scheme)| of_scheme(&scheme.search));
    ["feedback_scheme", "report_period"].into_iter().chain(declared).collect()
}

/// A candidate's means over the seeds. The points' x is `bits`.
#[derive(Clone, Debug)]
pub(super) struct Measured {
    pub candidate: Candidate,
    /// Per user and block, side values included.
    pub bits: f64,
    pub pilot_slots: f64,
    pub streams: usize,
    pub rate: Point,
    pub sgcs: Point,
    pub perfect_rate: Point,
}

/// In the order of their bits, those of a curve that come within `share` of the best with no more bits.
pub(super) fn frontier<'a>(
    all: &'a [Measured],
    curve: &str,
    figure: fn(&Measured) -> Point,
    share: f64,
) -> Vec<&'a Measured> {
    let is_in = |run: &&Measured| {
        run.candidate.curve == curve && !run.candidate.is_unlimited() && !figure(run).y.is_nan()
    };
    let mut runs: Vec<&Measured> = all.iter().filter(is_in).collect();
    runs.sort_by(|a, b| a.bits.total_cmp(&b.bits).then(figure(b).y.total_cmp(&figure(a).y)));
    let mut best = f64::NEG_INFINITY;
    runs.retain(|run| {
        let is_kept = figure(run).y > share * best;
        best = best.max(figure(run).y);
        is_kept
    });
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_keeps_only_what_nothing_cheaper_beats() {
        let run = |(scheme, bits, rate): (&str, f64, f64)| {
            let (candidate, rate) = (Candidate::new(scheme), Point::exact(bits, rate));
            Measured { candidate, bits, pilot_slots: 0.0, streams: 1, rate, sgcs: rate, perfect_rate: rate }
        };
        let all = [("a", 30.0, 9.0), ("a", 10.0, 4.0), ("a", 20.0, 4.8), ("a", 10.0, 5.0), ("b", 5.0, 50.0)]
            .map(run);
        let rates = |share| {
            frontier(&all, "a", |run| run.rate, share).iter().map(|run| run.rate.y).collect::<Vec<_>>()
        };
        assert_eq!((rates(1.0), rates(0.9)), (vec![5.0, 9.0], vec![5.0, 4.8, 9.0]));
    }
}

//! Fits the constants of the `predictive` coder to the sum rate of cells on generated channels.
//!
//! ```sh
//! cargo run --release --bin csiloop-fit-coder -- 1400           # 1,400 steps; prints the new values
//! cargo run --release --bin csiloop-fit-coder -- 0 sustain=0    # what one constant buys
//! ```
//!
//! Arguments of the form `name=value` change a constant first. The scores are those of cells that the fit
//! does not see, against the constants in use.
//!
//! A tiny change of a constant changes all later reports, so the rate is a noisy function of the constants.
//! The fit is therefore by SPSA (Spall, "Multivariate stochastic approximation using a simultaneous
//! perturbation gradient approximation", IEEE Transactions on Automatic Control, 1992).

mod cell;

use anyhow::Context;
use csiloop_feedback::{PredictiveConstants as Constants, Terms};
use csiloop_phy::random::Stream;

use self::cell::{Cell, KINDS};

/// The channels' seeds: from the first for the scores, and from the second for the fit.
const FIRST_SEEDS: [u64; 2] = [1000, 2000];
/// The scores take each kind of cell this many times.
const SCORED_ROUNDS: usize = 2;
/// Each step tries all constants up or down by this much, in their logarithms.
const PERTURBATION: f64 = 0.25;
/// It moves them by this many times the change in the logarithm of the rate, but no further than that.
const GAIN: f64 = 1.0;
const LONGEST_MOVE: f64 = 0.03;
/// Each step takes this share of the way back to the start, so that a constant that does not matter stays.
const DECAY: f64 = 0.002;
/// The steps that share one draw of a cell, since drawing takes as long as running.
const STEPS_PER_CELL: u64 = 2;
/// The ends of the names of the constants that stay below 1.
const SHARES: [&str; 6] = ["_kept", "_rate", "_factor", "_share", "_margin", "same_path"];

/// Each constant times the exponential of its move. For one that stays below 1, its odds are multiplied.
fn moved(mut constants: Constants, moves: impl IntoIterator<Item = f64>) -> Constants {
    for ((name, value), factor) in constants.entries().into_iter().zip(moves.into_iter().map(f64::exp)) {
        let is_share = SHARES.iter().any(|end| name.ends_with(end));
        *value *= factor / if is_share { 1.0 + (factor - 1.0) * *value } else { 1.0 };
    }
    constants
}

/// The mean of the constants over the second half of the steps.
fn fit(mut start: Constants, steps: u64) -> anyhow::Result<Constants> {
    let count = start.entries().len();
    let (mut moves, mut mean, mut cell) = (vec![0.0; count], vec![0.0; count], None);
    for step in 0..steps {
        let (number, mut stream) = (step / STEPS_PER_CELL, Stream::for_trial(FIRST_SEEDS[1], step));
        if step % STEPS_PER_CELL == 0 {
            cell = Some(Cell::draw(KINDS[number as usize % KINDS.len()], FIRST_SEEDS[1] + number)?);
        }
        let cell = cell.as_ref().expect("the first step draws one");
        let signs: Vec<f64> = (0..count).map(|_| [-1.0, 1.0][stream.below(2)]).collect();
        let rate = |width: f64| {
            cell.sum_rate(moved(start, moves.iter().zip(&signs).map(|(at, sign)| at + width * sign)))
        };
        let length =
            (GAIN * (rate(PERTURBATION)? / rate(-PERTURBATION)?).ln()).clamp(-LONGEST_MOVE, LONGEST_MOVE);
        for ((at, mean), sign) in moves.iter_mut().zip(&mut mean).zip(signs) {
            *at += length * sign - DECAY * *at;
            if step >= steps / 2 {
                *mean += *at / steps.div_ceil(2) as f64;
            }
        }
    }
    Ok(moved(start, mean))
}

/// Prints the rate of each kind of cell before and after, and the geometric mean of their ratios.
fn score(before: Constants, after: Constants) -> anyhow::Result<()> {
    let (mut seeds, mut logarithm) = (FIRST_SEEDS[0].., 0.0);
    for kind in KINDS {
        let mut rates = [0.0; 2];
        for seed in seeds.by_ref().take(SCORED_ROUNDS) {
            let cell = Cell::draw(kind, seed)?;
            for (rate, constants) in rates.iter_mut().zip([before, after]) {
                *rate += cell.sum_rate(constants)? / SCORED_ROUNDS as f64;
            }
        }
        println!("{kind}: {:.2} to {:.2} bit/s/Hz", rates[0], rates[1]);
        logarithm += (rates[1] / rates[0]).ln() / KINDS.len() as f64;
    }
    println!("in all: {:+.2} %", 100.0 * logarithm.exp_m1());
    Ok(())
}

fn main() -> anyhow::Result<()> {
    let (mut arguments, in_use) = (std::env::args().skip(1), Constants::of_revision(Terms::REVISION));
    let steps =
        arguments.next().and_then(|steps| steps.parse().ok()).context("write `STEPS [NAME=VALUE ...]`")?;
    let mut constants = in_use;
    for change in arguments {
        let (name, value) =
            change.split_once('=').with_context(|| format!("`{change}` is not NAME=VALUE"))?;
        let entry = constants.entries().into_iter().find(|entry| entry.0 == name);
        *entry.with_context(|| format!("there is no constant `{name}`"))?.1 =
            value.parse().with_context(|| format!("{name} cannot be `{value}`"))?;
    }
    let mut fitted = fit(constants, steps)?;
    let values = fitted.entries().into_iter().map(|(name, value)| format!("{name}={value:.2e}"));
    println!("{}", Vec::from_iter(values).join(" "));
    score(in_use, fitted)
}

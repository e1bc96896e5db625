//! One estimator on one core, on the files that the NumPy reference is given too.

use std::path::Path;

use csiloop_channel_files::read_tensor;
use csiloop_phy::dsamp::{Dsamp, StoppingRule};
use csiloop_phy::{
    Array, Channel, Engine, Estimator, Goal, Memory, Noise, Observation, PilotBook, Samples, to_db,
};
use serde_json::{Value, json};

use crate::median_seconds;

/// The driver scales every channel to unit energy, and adds noise for 20 dB.
const NOISE: f64 = 0.01;

/// Reads `pilots.npy` `[P, G, M]`, `feedback.npy` `[N, P, G]` and `channels.npy` `[N, P, M]`.
pub fn measure(task: &str, folder: &Path) -> anyhow::Result<Value> {
    let read = |name: &str| read_tensor(&folder.join(name), None);
    let pilots = read("pilots.npy")?;
    let [subcarriers, slots, antennas] = pilots.shape[..] else { anyhow::bail!("pilots have three axes") };
    let book = PilotBook::from_row_major(Array::line(antennas)?, subcarriers, &pilots.values);
    let feedback: Vec<Samples> = read("feedback.npy")?
        .values
        .chunks(subcarriers * slots)
        .map(|r| Samples::from_row_major(subcarriers, slots, r))
        .collect();
    let truths: Vec<Channel> = read("channels.npy")?
        .values
        .chunks(subcarriers * antennas)
        .map(|h| Channel::from_row_major(subcarriers, antennas, h))
        .collect();

    let (mut engine, dsamp) = (Engine::default(), csiloop_csi::parts::estimator("dsamp", Goal::default())?);
    let mut solve = |estimator, samples: &Samples, slots: std::ops::Range<usize>, memory: Option<&Memory>| {
        let samples = samples.select_columns(slots.clone());
        let observation = Observation::new(book.window(slots), &samples, Noise::known(NOISE));
        match memory {
            Some(memory) => engine.track(&observation, Goal::new(estimator), memory),
            None => engine.acquire(&observation, Goal::new(estimator), &[]),
        }
    };
    // For tracking, the channels are consecutive blocks, and the first is acquired with 16 slots.
    let first = (task == "track").then(|| solve(Estimator::AngleDelay, &feedback[0], 0..16, None).memory);
    let (skipped, mut estimates) = (usize::from(first.is_some()), Vec::new());
    let seconds = median_seconds(|| {
        estimates.clear();
        let mut memory = first.clone();
        for (block, samples) in feedback.iter().enumerate().skip(skipped) {
            let verdict = match task {
                "dsamp" => solve(Estimator::Dsamp, samples, 0..slots, None),
                "acquire" => {
                    estimates.push(
                        csiloop_csi::pilots::acquire_adaptively(
                            &dsamp,
                            &book,
                            samples,
                            Noise::known(NOISE),
                            10,
                        )
                        .0
                        .channel,
                    );
                    continue;
                }
                "track" => {
                    solve(Estimator::AngleDelay, samples, 12 + 4 * block..16 + 4 * block, memory.as_ref())
                }
                _ => solve(Estimator::AngleDelay, samples, 0..slots, None),
            };
            memory = Some(verdict.memory);
            estimates.push(verdict.estimate.channel);
        }
    });

    let count = estimates.len() as f64;
    let nmse = estimates
        .iter()
        .zip(&truths[skipped..])
        .filter_map(|(estimate, truth)| estimate.nmse(truth))
        .sum::<f64>()
        / count;
    let mut result = json!({ "seconds": seconds / count, "nmse_db": to_db(nmse) });
    if task == "dsamp" {
        let counted = |samples| {
            Dsamp::default()
                .solve(
                    &Observation::new(book.all(), samples, Noise::known(NOISE)),
                    StoppingRule::Derived,
                    &[],
                )
                .multiplications
        };
        // A complex multiplication and its addition are 8 real operations.
        result["flops"] =
            (8.0 * (subcarriers * feedback.iter().map(counted).sum::<usize>()) as f64 / seconds).into();
    }
    Ok(result)
}

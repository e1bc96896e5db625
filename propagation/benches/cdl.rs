//! Prints how many CDL-C user-blocks one core yields in a second, at P = 64 and M = 128.
//!
//! Another model's name, as an argument, times that one.

use std::hint::black_box;
use std::time::Instant;

use csiloop_propagation::{Model, ModelError, Parameters, Radio, build};

const USERS: u32 = 64;
const BLOCKS: u64 = 8;
/// The best of many short rounds, since other work on the machine only ever slows one down.
const ROUNDS: u64 = 40;

fn main() -> Result<(), ModelError> {
    let name = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let model = name.map_or(Ok(Model::CdlC), |name| name.parse())?;
    let users = (0..USERS).map(|user| build(model, &Parameters::default(), &Radio::paper(), 1, user));
    let users = users.collect::<Result<Vec<_>, _>>()?;
    let mut best_seconds = f64::INFINITY;
    for round in 0..ROUNDS {
        let start = Instant::now();
        for block in round * BLOCKS..(round + 1) * BLOCKS {
            users.iter().for_each(|user| drop(black_box(user.channel(block))));
        }
        best_seconds = best_seconds.min(start.elapsed().as_secs_f64());
    }
    println!("{{\"user_blocks_per_second\":{:.0}}}", f64::from(USERS) * BLOCKS as f64 / best_seconds);
    Ok(())
}

//! Prints how many CDL-C user-blocks one core yields in a second, at P = 64 and M = 128.
//!
//! Another model's name, as an argument, times that one.

use std::hint::black_box;
use std::time::Instant;

use csiloop_propagation::{Model, ModelError, Parameters, Radio, build};

const USERS: u32 = 64;
/// The best round counts, since other work on the machine only ever slows one down. A round is one
/// block of this many users, which is short enough to fit between two turns of the scheduler.
const USERS_PER_ROUND: usize = 16;
const BLOCKS: u64 = 250;

fn main() -> Result<(), ModelError> {
    let name = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let model = name.map_or(Ok(Model::CdlC), |name| name.parse())?;
    let users = (0..USERS).map(|user| build(model, &Parameters::default(), &Radio::paper(), 1, user));
    let users = users.collect::<Result<Vec<_>, _>>()?;
    let mut best_seconds = f64::INFINITY;
    for block in 0..BLOCKS {
        for round in users.chunks(USERS_PER_ROUND) {
            let start = Instant::now();
            round.iter().for_each(|user| drop(black_box(user.channel(block))));
            best_seconds = best_seconds.min(start.elapsed().as_secs_f64());
        }
    }
    println!("{{\"user_blocks_per_second\":{:.0}}}", USERS_PER_ROUND as f64 / best_seconds);
    Ok(())
}

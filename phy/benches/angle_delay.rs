//! Prints the median time of an acquisition with 8 slots and of a tracking step with 4, as JSON.

#[path = "../tests/angle_delay/scene.rs"]
mod scene;

use std::hint::black_box;
use std::time::Instant;

use csiloop_phy::angle_delay::AngleDelay;
use csiloop_phy::{Array, PilotBook, PilotDesign};
use scene::{Scene, URBAN, feedback, noise_for};

const USERS: u64 = 16;
const BLOCKS: usize = 10;

fn timed<T>(seconds: &mut Vec<f64>, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = black_box(work());
    seconds.push(start.elapsed().as_secs_f64());
    result
}

fn median(mut seconds: Vec<f64>) -> f64 {
    seconds.sort_by(f64::total_cmp);
    seconds[seconds.len() / 2]
}

fn main() {
    let array = Array::line(128).expect("a valid array");
    let book = PilotBook::draw(PilotDesign::Orthogonal, 1, array, 64, 64);
    let mut estimator = AngleDelay::new(array, 64);
    let (mut acquiring, mut tracking) = (Vec::new(), Vec::new());
    for user in 0..USERS {
        let scene = Scene::draw(URBAN, user);
        let channels: Vec<_> = (0..BLOCKS).map(|block| scene.channel(array, 64, block)).collect();
        let noise = noise_for(&channels[0], 20.0);
        let sound = |block: usize, slots| {
            let pilots = book.window(slots);
            (pilots, feedback(&channels[block], pilots, noise, block as u64))
        };
        for block in 0..4 {
            let (pilots, samples) = sound(block, 8 * block..8 * block + 8);
            timed(&mut acquiring, || estimator.acquire(pilots, &samples, noise));
        }
        let (pilots, samples) = sound(0, 0..16);
        let mut memory = estimator.acquire(pilots, &samples, noise).memory;
        for block in 1..BLOCKS {
            let (pilots, samples) = sound(block, 12 + 4 * block..16 + 4 * block);
            memory = timed(&mut tracking, || estimator.track(&memory, pilots, &samples, noise)).memory;
        }
    }
    println!(r#"{{"acquire_seconds":{},"track_seconds":{}}}"#, median(acquiring), median(tracking));
}

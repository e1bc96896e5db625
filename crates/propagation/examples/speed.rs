//! Times the links of the dense urban baseline on one core, and prints microseconds as JSON.
//!
//! A link is 4 UE antennas × 32 ports × 52 subcarriers. `benchmarks/sionna_uma.py` runs this beside Sionna.

#[path = "../tests/models/cases.rs"]
#[allow(dead_code, reason = "only the settings of one case are needed")]
mod cases;

use std::hint::black_box;
use std::time::Instant;

use csiloop_propagation::Model;

const USERS: u32 = 10;

/// The median over blocks of the time for one user.
fn microseconds(blocks: u64, mut work: impl FnMut(u64, u32)) -> f64 {
    let time = |block| {
        let start = Instant::now();
        (0..USERS).for_each(|user| work(block, user));
        start.elapsed().as_secs_f64() * 1e6 / f64::from(USERS)
    };
    let mut times: Vec<f64> = (0..blocks).map(time).collect();
    times.sort_by(f64::total_cmp);
    cases::percentile(&times, 50)
}

fn main() {
    let (parameters, radio, ue_antennas) = cases::Case::DenseUrban.settings(Model::Uma);
    let drop =
        |seed, user| Model::Uma.drop_user(&parameters, &radio, seed, user, ue_antennas).unwrap().unwrap();
    let users: Vec<_> = (0..USERS).map(|user| drop(1, user)).collect();
    let links: Vec<_> = users.iter().map(|user| user.antennas().remove(0)).collect();
    let neighbours: Vec<_> = users.iter().map(|user| user.neighbours(8, 1.0)).collect();
    let times = serde_json::json!({
        "block_us": microseconds(1000, |block, user| _ = black_box(links[user as usize].all_antennas(block, 0.0))),
        "neighbours_us": microseconds(1000, |block, user| _ = black_box(neighbours[user as usize].interference(block, 0.0))),
        "new_rays_us": microseconds(100, |block, user| _ = black_box(users[user as usize].antennas()[0].all_antennas(block, 0.0))),
        "drop_us": microseconds(20, |seed, user| _ = black_box(drop(seed, user))),
    });
    println!("{times}");
}

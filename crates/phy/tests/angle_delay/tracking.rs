use csiloop_phy::angle_delay::{AngleDelay, Fit, Memory};
use csiloop_phy::random::{Stream, phasor};
use csiloop_phy::{Array, Backend, Channel, Complex32, PilotBook, PilotDesign, Samples};

use crate::scene::{FrontEnd, Scene, Setting, URBAN, feedback};
use crate::{Score, array, assert_reaches, book};

/// One user, at 20 dB when its channel has a mean power of 1.
pub struct User {
    estimator: AngleDelay,
    book: PilotBook,
    memory: Option<Memory>,
    noise: f64,
    block: usize,
}

impl User {
    pub fn new(array: Array, subcarriers: usize) -> Self {
        let (estimator, book) = (AngleDelay::new(array, subcarriers), book(array, subcarriers));
        Self { estimator, book, memory: None, noise: array.antennas() as f64 / 100.0, block: 0 }
    }

    /// Acquires with 16 slots in the first block, and tracks with `slots` after it.
    pub fn next(&mut self, channel: &Channel, slots: usize) -> Fit {
        let slots = if self.block == 0 { 16 } else { slots };
        let first = (self.block + 3) % (64 / slots) * slots;
        let pilots = self.book.window(first..first + slots);
        let samples = feedback(channel, pilots, self.noise, self.block as u64);
        let fit = match &self.memory {
            None => self.estimator.acquire(pilots, &samples, self.noise),
            Some(memory) => self.estimator.track(memory, pilots, &samples, self.noise),
        };
        (self.memory, self.block) = (Some(fit.memory.clone()), self.block + 1);
        fit
    }
}

#[test]
fn every_back_end_tracks_with_few_slots() {
    for (text, speed_kmh, most_db) in
        [("ula:128", 3.0, -20.1), ("ula:128", 36.0, -15.4), ("upa:4x16x2", 3.0, -21.3)]
    {
        let scene = Scene::draw(Setting { speed_kmh, ..URBAN }, 1);
        for backend in Backend::available() {
            let (mut user, mut score) = (User::new(array(text), 64), Score::default());
            for block in 0..12 {
                let channel = scene.channel(array(text), 64, block);
                let fit = backend.run(|| user.next(&channel, 4));
                assert!(!fit.changed);
                if block > 0 {
                    score.add(&fit, &channel);
                }
            }
            score.expect(most_db, &format!("{text} at {speed_kmh} km/h on {}", backend.name()));
        }
    }
}

#[test]
fn a_slow_user_is_tracked_as_well_after_a_thousand_blocks_as_at_first() {
    let (array, mut scores) = (array("upa:2x8x2"), [Score::default(), Score::default()]);
    for (seed, speed_kmh) in [(1, 3.0), (2, 8.0)] {
        let scene = Scene::draw(Setting { speed_kmh, clusters: 10, rays: 8, ..URBAN }, seed);
        let mut user = User::new(array, 32);
        for block in 0..1300 {
            let channel = scene.channel(array, 32, block);
            let fit = user.next(&channel, 4);
            match block {
                10..60 => scores[0].add(&fit, &channel),
                1000.. => scores[1].add(&fit, &channel),
                _ => {}
            }
        }
    }
    let [early, late] = scores.map(|score| score.nmse_db());
    assert!(late < early + 1.0, "{late:.1} dB against {early:.1} dB");
}

#[test]
fn a_moving_user_is_followed_for_thousands_of_blocks() {
    let (array, setting) = (array("ula:32"), Setting { speed_kmh: 36.0, clusters: 8, rays: 5, ..URBAN });
    let (start, mut user) = (Scene::draw(setting, 2), User::new(array, 32));
    let (mut late, mut alarms) = (Score::default(), 0);
    for block in 0..3000 {
        // Clusters drift in angle and delay, and come and go.
        let (mut scene, time) = (start.clone(), block as f64);
        for (i, ray) in scene.rays.iter_mut().enumerate() {
            let cluster = (i / setting.rays) as f64;
            ray.azimuth += 4e-4 * time * (1.7 * cluster).sin();
            ray.delay += 5e-5 * time * (1.0 + (2.3 * cluster).cos());
            ray.gains[0] *= 2.0 * (0.01 * time + 2.1 * cluster).sin().max(0.0) as f32;
        }
        let channel = scene.channel(array, 32, block);
        let fit = user.next(&channel, [4, 4, 1, 4, 8, 4, 2, 30][block / 25 % 8]);
        alarms += usize::from(fit.changed);
        if block >= 2000 {
            late.add(&fit, &channel);
        }
    }
    late.expect(-22.3, "the last thousand blocks");
    assert!(alarms <= 10, "{alarms} false alarms");
}

#[test]
fn a_still_user_does_not_decay() {
    // The book spans half of the antennas, so errors in the other half are never measured.
    let array = array("ula:128");
    let (channel, mut user) = (Scene::draw(URBAN, 3).channel(array, 16, 0), User::new(array, 16));
    let [early, _, late] = [50, 900, 50].map(|blocks| {
        let mut score = Score::default();
        (0..blocks).for_each(|_| score.add(&user.next(&channel, 8), &channel));
        score.nmse_db()
    });
    assert_reaches(late, -25.5, "the last blocks");
    assert!(late < early + 1.0, "{early:.1} dB, then {late:.1} dB");
}

#[test]
fn another_channel_is_noticed_and_another_gain_is_not() {
    let array = array("ula:128");
    let mut after_the_change = Score::default();
    for seed in 0..6 {
        let (scene, mut user) =
            (Scene::draw(Setting { speed_kmh: 36.0, ..URBAN }, seed), User::new(array, 64));
        for (block, gain) in [1.0, 1.0, 10.0, 0.3, 1.0].into_iter().enumerate() {
            assert!(!user.next(&scene.channel(array, 64, block).scaled(gain), 4).changed, "seed {seed}");
        }
        let mut turned = scene.clone();
        turned.rays.iter_mut().for_each(|ray| ray.azimuth += 0.6);
        let channel = turned.channel(array, 64, 5);
        let fit = user.next(&channel, 4);
        assert!(fit.changed && Score::of(&fit, &channel).nmse_db() < -5.0, "seed {seed}");
        after_the_change.add(&fit, &channel);
    }
    assert_reaches(after_the_change.nmse_db(), -14.7, "after the change");
}

#[test]
fn the_memory_outlasts_a_blockage() {
    let array = array("ula:128");
    let (channel, mut user) = (Scene::draw(URBAN, 4).channel(array, 64, 0), User::new(array, 64));
    let blocked = Channel::zeros(64, 128);
    user.next(&channel, 4);
    for _ in 0..20 {
        let fit = user.next(&blocked, 4);
        assert!(!fit.changed && fit.predicted_nmse > 0.3 && fit.channel.energy() < 1e-3 * channel.energy());
    }
    let fit = user.next(&channel, 2);
    assert!(!fit.changed);
    assert_reaches(Score::of(&fit, &channel).nmse_db(), -22.9, "after the blockage");

    let mut newcomer = User::new(array, 64);
    newcomer.next(&blocked, 4);
    assert!(newcomer.next(&channel, 4).changed);
}

#[test]
fn jumps_and_drift_of_timing_phase_and_gain_cost_little() {
    let array = array("upa:2x8x2");
    for speed_kmh in [3.0, 20.0, 60.0] {
        let nmse_db = |front_end: FrontEnd| {
            let (mut stream, mut score) = (Stream::for_trial(8, 0), Score::default());
            for seed in 0..4 {
                let (scene, mut user) =
                    (Scene::draw(Setting { speed_kmh, ..URBAN }, seed), User::new(array, 52));
                for block in 0..20 {
                    let channel = front_end.apply(scene.channel(array, 52, block), block, &mut stream);
                    score.add(&user.next(&channel, 3), &channel);
                }
            }
            score.nmse_db()
        };
        let steady = nmse_db(FrontEnd::default());
        let drifting = FrontEnd { samples_per_block: 1.7, ..FrontEnd::default() };
        for front_end in [FrontEnd::unsteady(0.5), FrontEnd::unsteady(3.5), drifting] {
            let unsteady = nmse_db(front_end);
            assert!(
                unsteady < steady + 1.0,
                "{speed_kmh} km/h, {front_end:?}: {unsteady:.1} dB against {steady:.1}"
            );
        }
    }
}

#[test]
fn a_new_path_is_found_outside_the_remembered_bins() {
    let array = array("ula:64");
    let (before, mut user) = (Scene::draw(URBAN, 5).channel(array, 32, 0), User::new(array, 32));
    for (amplitude, delay, blocks, most_db) in
        [(0.0, 0.0, 10, -22.4), (0.5, 0.55, 2, -19.6), (0.08, 0.8, 40, -24.5)]
    {
        let path = Channel::from_fn(32, 64, |p, m| phasor(0.47 * m as f64 - delay * p as f64));
        let mut channel = before.clone();
        channel.add_scaled(&path, Complex32::new(amplitude, 0.0));
        let fit = (0..blocks).map(|_| user.next(&channel, 4)).last().unwrap();
        assert_reaches(Score::of(&fit, &channel).nmse_db(), most_db, &format!("a path of {amplitude}"));
    }
}

#[test]
fn few_subcarriers_and_anyones_pilots_are_tracked() {
    for (text, subcarriers, design, slots, most_db) in [
        ("ula:32", 1, PilotDesign::Orthogonal, 16, -18.1),
        ("ula:20", 3, PilotDesign::Orthogonal, 8, -19.8),
        ("ula:1", 20, PilotDesign::Orthogonal, 1, -23.4),
        ("upa:3x5", 21, PilotDesign::RandomPhase, 5, -22.4),
    ] {
        let (scene, mut user, mut score) =
            (Scene::draw(URBAN, 6), User::new(array(text), subcarriers), Score::default());
        user.book = PilotBook::draw(design, 1, array(text), subcarriers, 64);
        for block in 0..30 {
            let channel = scene.channel(array(text), subcarriers, block);
            score.add(&user.next(&channel, slots), &channel);
        }
        assert_reaches(score.nmse_db(), most_db, &format!("{text} × {subcarriers}"));
    }
}

#[test]
fn results_do_not_depend_on_earlier_calls() {
    let array = array("upa:2x10x2");
    let [mine, other] =
        [5, 6].map(|seed| Scene::draw(Setting { delay_spread: 0.03 * (seed - 4) as f64, ..URBAN }, seed));
    let (mut clean, mut dirty) = (User::new(array, 50), User::new(array, 50));
    for block in 0..4 {
        let pilots = dirty.book.window(0..3);
        let samples = other.channel(array, 50, block).receive(pilots.slots());
        let memory = dirty.estimator.acquire(pilots, &samples, 0.0).memory;
        dirty.estimator.track(&memory, pilots, &samples, 0.1);
        let silent = dirty.estimator.track(&memory, pilots, &Samples::zeros(50, 3), 0.1);
        assert_eq!((silent.channel.energy(), silent.predicted_nmse), (0.0, 1.0));

        clean.estimator = AngleDelay::new(array, 50);
        let channel = mine.channel(array, 50, block);
        let (expected, fit) = (clean.next(&channel, 4), dirty.next(&channel, 4));
        assert!(fit.channel == expected.channel && fit.predicted_nmse == expected.predicted_nmse);
    }
}

#[test]
fn estimators_and_memories_cross_threads() {
    fn shared<T: Clone + Send + Sync>() {}
    shared::<AngleDelay>();
    shared::<Memory>();
}

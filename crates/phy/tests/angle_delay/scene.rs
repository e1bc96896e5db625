//! Clustered channels in closed form, with every angle and delay off the grid.

use std::f64::consts::{PI, TAU};

use csiloop_phy::random::{Stream, phasor};
use csiloop_phy::{Array, Channel, Complex32, Pilots, Samples, from_db};

/// The Doppler phase per 6.3 ms block at 2 GHz and 1 km/h, in turns.
const TURNS_PER_KMH: f64 = 0.011_675;

/// The statistics of a scene.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub clusters: usize,
    pub rays: usize,
    /// The spread of the clusters' azimuths.
    pub spread_deg: f64,
    /// The spread of the rays within a cluster.
    pub cluster_spread_deg: f64,
    /// The mean excess delay, as a share of the inverse pilot spacing.
    pub delay_spread: f64,
    /// The direct ray's share of the power.
    pub direct: f64,
    pub speed_kmh: f64,
}

/// A street with no line of sight.
pub const URBAN: Setting = Setting {
    clusters: 14,
    rays: 20,
    spread_deg: 20.0,
    cluster_spread_deg: 2.0,
    delay_spread: 0.05,
    direct: 0.0,
    speed_kmh: 3.0,
};

#[derive(Clone, Debug)]
pub struct Ray {
    pub gains: [Complex32; 2],
    pub azimuth: f64,
    pub elevation: f64,
    pub delay: f64,
    /// Turns per block.
    pub doppler: f64,
}

/// Rays whose mean powers add up to 1.
#[derive(Clone, Debug)]
pub struct Scene {
    pub rays: Vec<Ray>,
}

fn normal(stream: &mut Stream) -> f64 {
    f64::from(stream.gaussian().re) * 2f64.sqrt()
}

impl Scene {
    pub fn draw(setting: Setting, seed: u64) -> Self {
        let stream = &mut Stream::for_trial(seed, 0);
        let (centre, start) = ((stream.uniform() - 0.5) * 0.6 * PI, 0.03 * stream.uniform());
        let turns = setting.speed_kmh * TURNS_PER_KMH;
        let mut rays = Vec::new();
        for cluster in 0..setting.clusters {
            let lateness = if cluster == 0 { 0.0 } else { -2.3 * (1.0 - stream.uniform()).ln() };
            let amplitude = (-0.28 * lateness).exp() * from_db(2.0 * normal(stream));
            let azimuth = centre + setting.spread_deg.to_radians() * normal(stream) * (0.5 + 0.3 * lateness);
            let (elevation, arrival) = (0.06 * normal(stream) - 0.1, TAU * stream.uniform());
            let delay = (start + setting.delay_spread * lateness).min(0.95);
            for _ in 0..setting.rays {
                rays.push(Ray {
                    gains: [stream.phase(), stream.phase()].map(|gain| gain * amplitude as f32),
                    azimuth: azimuth + setting.cluster_spread_deg.to_radians() * normal(stream),
                    elevation: elevation + 0.02 * normal(stream),
                    delay: delay + 0.002 * stream.uniform() * f64::from(cluster % 4 == 0),
                    doppler: turns * (arrival + 0.26 * normal(stream)).cos(),
                });
            }
        }
        let power: f32 = rays.iter().map(|ray| ray.gains[0].norm_sqr()).sum();
        let scale = ((1.0 - setting.direct as f32) / power).sqrt();
        rays.iter_mut().for_each(|ray| ray.gains = ray.gains.map(|gain| gain * scale));
        let gains = [stream.phase() * setting.direct.sqrt() as f32; 2];
        let doppler = turns * (TAU * stream.uniform()).cos();
        rays.push(Ray { gains, azimuth: centre, elevation: -0.1, delay: start, doppler });
        Self { rays }
    }

    /// The same rays at another antenna of the UE, far enough away that their phases are new.
    pub fn at_antenna(&self, seed: u64) -> Self {
        let mut stream = Stream::for_trial(seed, 2);
        let turned = |ray: &Ray| Ray { gains: ray.gains.map(|gain| gain * stream.phase()), ..*ray };
        Self { rays: self.rays.iter().map(turned).collect() }
    }

    /// The channel on `pilots` subcarriers.
    pub fn channel(&self, array: Array, pilots: usize, block: usize) -> Channel {
        self.sampled(array, pilots, 1.0, block)
    }

    /// The channel on subcarriers that are `spacing` pilot spacings apart.
    pub fn sampled(&self, array: Array, subcarriers: usize, spacing: f64, block: usize) -> Channel {
        let gains = Channel::from_fn(subcarriers, self.rays.len(), |p, ray| {
            phasor(self.rays[ray].doppler * block as f64 - self.rays[ray].delay * p as f64 * spacing)
        });
        let mut responses = Vec::new();
        for ray in &self.rays {
            let (across, up) = (ray.azimuth.sin() * ray.elevation.cos(), ray.elevation.sin());
            responses.extend((0..array.antennas()).map(|antenna| {
                let (row, column) = (antenna % array.rows(), antenna / array.rows() % array.columns());
                let gain = ray.gains[antenna / (array.rows() * array.columns())];
                gain * phasor(0.5 * (column as f64 * across + row as f64 * up))
            }));
        }
        Channel::from_paths(&gains, &responses, array.antennas())
    }
}

/// The noise power at which a channel has this SNR.
pub fn noise_for(channel: &Channel, snr_db: f64) -> f64 {
    channel.energy() / channel.subcarriers() as f64 / from_db(snr_db)
}

/// What the user feeds back.
pub fn feedback(channel: &Channel, pilots: Pilots, noise_power: f64, seed: u64) -> Samples {
    let mut stream = Stream::for_trial(seed, 1);
    let mut samples = channel.receive(pilots.slots());
    let noise = Samples::from_fn(samples.subcarriers(), samples.columns(), |_, _| stream.gaussian());
    samples.add_scaled(&noise, Complex32::from(noise_power.sqrt() as f32));
    samples
}

/// What a UE's oscillator, clock and amplifier do to its channel.
#[derive(Clone, Copy, Debug, Default)]
pub struct FrontEnd {
    /// In each block, the phase, the timing and the gain are uniform within ± these.
    pub turns: f64,
    pub samples: f64,
    pub gain_db: f64,
    /// What the phase and the timing gain in each block.
    pub turns_per_block: f64,
    pub samples_per_block: f64,
}

impl FrontEnd {
    /// With timing jumps of up to ± these samples.
    pub fn unsteady(samples: f64) -> Self {
        Self { turns: 0.5, samples, gain_db: 1.5, turns_per_block: 0.5, samples_per_block: 0.0 }
    }

    pub fn apply(self, mut channel: Channel, block: usize, stream: &mut Stream) -> Channel {
        let [turns, samples, gain_db] =
            [self.turns, self.samples, self.gain_db].map(|most| most * (2.0 * stream.uniform() - 1.0));
        let (turns, samples) =
            (turns + self.turns_per_block * block as f64, samples + self.samples_per_block * block as f64);
        let subcarriers = channel.subcarriers();
        let factor = |p: usize| {
            phasor(turns - samples * (p as f64 / subcarriers as f64 - 0.5)) * from_db(gain_db / 2.0) as f32
        };
        channel.multiply_subcarriers(&Vec::from_iter((0..subcarriers).map(factor)));
        channel
    }
}

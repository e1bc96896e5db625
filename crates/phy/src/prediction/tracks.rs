//! All the tracks of one user, and the transforms between them and a channel.

use super::horizon::Horizon;
use super::track::Track;
use crate::Channel;
use crate::angle_delay::lattice::Lattice;
use crate::angle_delay::shape::Shape;
use crate::simd::{ComplexLanes, Real, dispatch, splat_all};

/// The cosine of a shift of 0.45 cycles a step.
const EDGE: f32 = -0.951;

pub(super) struct Tracks {
    pub shape: Shape,
    /// By band and direction.
    pub all: Vec<Track>,
}

impl Tracks {
    pub fn bands(&self) -> Vec<usize> {
        self.all.chunk_by(|a, b| a.band == b.band).map(|tracks| tracks[0].band).collect()
    }

    /// The gains on each track, by polarisation, of the channel that `lattice` has just analysed.
    pub fn gains(&self, lattice: &mut Lattice) -> Vec<[ComplexLanes; 2]> {
        let (mut gains, scale) = (Vec::with_capacity(self.all.len()), self.shape.bins().recip());
        let second = self.shape.beams() - self.shape.directions();
        for tracks in self.all.chunk_by(|a, b| a.band == b.band) {
            let spectrum = lattice.analyse_band(tracks[0].band);
            dispatch!(simd => for track in tracks {
                let scale = Real::splat(simd, scale);
                let (first, second) = (spectrum.get(track.direction), spectrum.get(second + track.direction));
                gains.push([first.load(simd).scale(scale).store(), second.load(simd).scale(scale).store()]);
            });
        }
        gains
    }

    /// The channel that the tracks expect in the next step.
    pub fn expected(&self, lattice: &mut Lattice) -> Channel {
        for tracks in self.all.chunk_by(|a, b| a.band == b.band) {
            lattice.clear_band();
            dispatch!(simd => for track in tracks {
                for polarisation in 0..self.shape.array.polarisations() {
                    let beam = polarisation * self.shape.directions() + track.direction;
                    lattice.set(beam, track.expected(simd, polarisation).store());
                }
            });
            lattice.synthesise_band(tracks[0].band);
        }
        let mut channel = Channel::zeros(self.shape.subcarriers, self.shape.array.antennas());
        lattice.synthesise(&self.bands(), &mut channel);
        channel
    }

    /// How much of the power of `channel` lies in bins that have been strong, whatever their phases.
    pub fn power_in_place(&self, lattice: &mut Lattice, channel: &Channel) -> f32 {
        lattice.analyse(channel, &self.bands());
        let gains = self.gains(lattice);
        let mean = self.all.iter().map(|track| track.model.power.sum()).sum::<f32>() / self.shape.bins();
        dispatch!(simd => {
            let [mut sum, mean] = splat_all(simd, [0.0, mean]);
            for (track, [first, second]) in self.all.iter().zip(&gains) {
                let (usual, power) = (track.model.power.load(simd), first.load(simd).norm_sqr() + second.load(simd).norm_sqr());
                sum = sum.add_mul(usual / (usual + mean), power);
            }
            sum.store().sum()
        })
    }

    /// The share of the power whose Doppler shift is near half a cycle a step.
    pub fn share_at_edge(&self) -> f32 {
        let [edge, all] = dispatch!(simd => {
            let [mut edge, mut all, zero, one, limit, steep] = splat_all(simd, [0.0, 1e-20, 0.0, 1.0, EDGE, 1e6]);
            for track in &self.all {
                let correlation = track.model.correlation.load(simd);
                let weight = track.model.power.load(simd) * correlation.norm_sqr();
                let beyond = (limit * correlation.norm_sqr().sqrt() - correlation.re) * steep;
                (edge, all) = (edge.add_mul(weight, beyond.max(zero).min(one)), all + weight);
            }
            [edge.store().sum(), all.store().sum()]
        });
        edge / all
    }

    /// Gives the lattice each forecast, less `held` times the last gain. Returns the share of the
    /// tracks' power that the forecasts miss, if any track has a model.
    pub fn forecast(
        &self,
        lattice: &mut Lattice,
        horizon: &Horizon,
        optimism: f32,
        held: f32,
    ) -> Option<f32> {
        let (mut error, mut power, mut line) = (0.0, 0.0, Vec::new());
        for tracks in self.all.chunk_by(|a, b| a.band == b.band) {
            lattice.clear_band();
            dispatch!(simd => {
                let [mut errors, mut powers, held] = splat_all(simd, [0.0, 0.0, held]);
                for track in tracks {
                    if track.len() < 2 {
                        continue;
                    }
                    let forecast = track.forecast(simd, horizon, optimism, &mut line);
                    for (polarisation, gain) in forecast.gains[..self.shape.array.polarisations()].iter().enumerate() {
                        let change = gain.load(simd) - track.past(polarisation, 0).load(simd).scale(held);
                        let beam = polarisation * self.shape.directions() + track.direction;
                        lattice.set(beam, change.store());
                    }
                    (errors, powers) = (errors + forecast.error.load(simd), powers + track.model.power.load(simd));
                }
                (error, power) = (error + errors.store().sum(), power + powers.store().sum());
            });
            lattice.synthesise_band(tracks[0].band);
        }
        (power > 0.0).then(|| error / power)
    }
}

//! What arrives of a few beams. The rays go straight through them, and the link's channel is never made.

use csiloop_phy::downlink::MAX_UE_ANTENNAS;
use csiloop_phy::random::phasor;
use csiloop_phy::{Backend, Complex32};
use pulp::Simd;

use super::{Bundle, PLACES, Rays, TAPS};
use crate::lanes::{Lanes, Vector, WIDTH};

/// The beams that a sector sends at once.
pub(crate) const BEAMS: usize = 4;

/// A beam's phase steps from one row of ports to the next, and from one column to the next.
pub(crate) type Beam = [Complex32; 2];

/// The lower triangle of a matrix over the UE's antennas, on a group of subcarriers.
pub(crate) type Covariance = [[Vector; MAX_UE_ANTENNAS]; MAX_UE_ANTENNAS];

/// The gains of each tap of a bundle, as `[beam][the array's polarisation][UE antenna]`.
type Responses<const ANTENNAS: usize> = [[[[[f32; TAPS]; 2]; ANTENNAS]; 2]; BEAMS];

/// A link over which only beams are sent.
pub(crate) struct Interferer {
    rays: Rays,
    /// For each delay, its phases on the first group of subcarriers, and the step to the next group.
    delays: Vec<(Vector, Complex32)>,
}

impl Interferer {
    pub fn new(rays: Rays) -> Self {
        let (lowest_hz, spacing_hz) = rays.radio.frequencies_hz();
        let phases = |delay: &f64| {
            let first = Vector::from_fn(|lane| phasor(-(lowest_hz + lane as f64 * spacing_hz) * delay));
            (first, phasor(-(WIDTH as f64) * spacing_hz * delay))
        };
        Self { delays: rays.delays_seconds.iter().map(phases).collect(), rays }
    }

    /// Adds `g·gᴴ` for the gains `g` of each beam from each polarisation. A beam drives its ports with the amplitude 1.
    pub fn add_covariance(&self, beams: &[Beam; BEAMS], (block, share): (u64, f64), sums: &mut [Covariance]) {
        let backend = Backend::current();
        match self.rays.ue_antennas {
            1 => backend.vectorize(Receive::<1> { link: self, beams, block, share, sums }),
            2 => backend.vectorize(Receive::<2> { link: self, beams, block, share, sums }),
            _ => backend.vectorize(Receive::<4> { link: self, beams, block, share, sums }),
        }
    }
}

struct Receive<'a, const ANTENNAS: usize> {
    link: &'a Interferer,
    beams: &'a [Beam; BEAMS],
    block: u64,
    share: f64,
    sums: &'a mut [Covariance],
}

impl<const ANTENNAS: usize> pulp::WithSimd for Receive<'_, ANTENNAS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { link: Interferer { rays, delays }, beams, block, share, sums } = self;
        let array = rays.radio.array;
        let mut responses: Vec<Responses<ANTENNAS>> = Vec::with_capacity(rays.bundles.len());
        for bundle in &rays.bundles {
            let mut turn = bundle.turn(block);
            if let Some(advance) = bundle.advance(share) {
                turn.multiply(&advance);
            }
            responses.push(respond(simd, bundle, &turn, beams, [array.rows(), array.columns()]));
        }

        let mut delays = delays.clone();
        for sums in sums {
            for layer in 0..BEAMS * array.polarisations() {
                let mut gains = [Vector::ZERO; ANTENNAS];
                for (tap, (phases, _)) in delays.iter().enumerate() {
                    let responses = &responses[tap / TAPS][layer % BEAMS][layer / BEAMS];
                    for (gain, [re, im]) in gains.iter_mut().zip(responses) {
                        let response = Complex32::new(re[tap % TAPS], im[tap % TAPS]);
                        *gain = gain.add_mul(simd, *phases, Vector::splat(response));
                    }
                }
                for row in 0..ANTENNAS {
                    for column in 0..=row {
                        sums[row][column] = sums[row][column].add_mul_conj(simd, gains[row], gains[column]);
                    }
                }
            }
            for (phases, step) in &mut delays {
                *phases = Vector::ZERO.add_mul(simd, *phases, Vector::splat(*step));
            }
        }
    }
}

#[inline(always)]
fn respond<S: Simd, const ANTENNAS: usize>(
    simd: S,
    bundle: &Bundle,
    turn: &Lanes<PLACES>,
    beams: &[Beam; BEAMS],
    sizes: [usize; 2],
) -> Responses<ANTENNAS> {
    // A beam's array factor is a geometric series along the rows, times one along the columns.
    let mut weights = [[Vector::ZERO; BEAMS]; PLACES / WIDTH];
    for (index, weights) in weights.iter_mut().enumerate() {
        let mut factors = [turn.vector(index); BEAMS];
        for (axis, steps) in
            [&bundle.departures.per_row, &bundle.departures.per_column].into_iter().enumerate()
        {
            let (mut ratios, first_terms) = ([Vector::ZERO; BEAMS], factors);
            for beam in 0..BEAMS {
                ratios[beam] =
                    Vector::ZERO.add_mul_conj(simd, steps.vector(index), Vector::splat(beams[beam][axis]));
            }
            for _ in 1..sizes[axis] {
                for beam in 0..BEAMS {
                    factors[beam] = first_terms[beam].add_mul(simd, factors[beam], ratios[beam]);
                }
            }
        }
        *weights = factors;
    }

    let mut responses = [[[[[0.0; TAPS]; 2]; ANTENNAS]; 2]; BEAMS];
    for (antenna, gains) in bundle.gains[..ANTENNAS].iter().enumerate() {
        for (polarisation, gains) in gains.iter().enumerate() {
            let mut sums = [Vector::ZERO; BEAMS];
            for (index, weights) in weights.iter().enumerate() {
                for beam in 0..BEAMS {
                    sums[beam] = sums[beam].add_mul(simd, gains.vector(index), weights[beam]);
                }
            }
            for beam in 0..BEAMS {
                responses[beam][polarisation][antenna] = [fold(sums[beam].re), fold(sums[beam].im)];
            }
        }
    }
    responses
}

/// A vector holds two rays of each tap.
#[inline(always)]
fn fold(values: [f32; WIDTH]) -> [f32; TAPS] {
    let mut sums = [0.0; TAPS];
    for tap in 0..TAPS {
        sums[tap] = values[tap] + values[TAPS + tap];
    }
    sums
}

#[cfg(test)]
mod tests {
    use csiloop_phy::random::Stream;

    use super::super::{RAYS, Ray, Terminal};
    use super::*;
    use crate::settings::{Parameters, Radio, Setup};
    use crate::ue::Orientation;

    #[test]
    fn beams_arrive_as_they_do_through_the_whole_channel() {
        let mut stream = Stream::for_trial(1, 0);
        for (array, ue_antennas, share) in [("upa:2x8x2", 4, 0.0), ("upa:3x5x2", 2, 0.4), ("ula:7", 1, 0.0)] {
            let radio = Radio { array: array.parse().unwrap(), subcarriers: 37, ..Radio::paper() };
            let setup =
                Setup { parameters: &Parameters::default(), radio: &radio, seed: 1, user: 0, ue_antennas };
            let ray = |number: usize| {
                let angles_deg = [(); 4].map(|()| 120.0 * stream.uniform());
                Ray {
                    tap: number / RAYS,
                    index: number % RAYS,
                    direct: false,
                    share: 0.01,
                    leak: 0.2,
                    angles_deg,
                }
            };
            let rays: Vec<Ray> = (0..11 * RAYS).map(ray).collect();
            let terminal =
                Terminal { travel: [0.6, 0.8, 0.0], orientation: Orientation::random(&mut stream) };
            let (delays, streams) = (
                (0..11).map(|_| 1e-6 * stream.uniform()).collect(),
                [1, 2].map(|trial| Stream::for_trial(1, trial)),
            );
            let link = Interferer::new(Rays::new(&setup, &terminal, delays, &rays, streams));
            let beams = [(); BEAMS].map(|()| [stream.phase(), stream.phase()]);

            let (channels, array) = (link.rays.channels(0..ue_antennas, 5, share), radio.array);
            let (rows, panel) = (array.rows(), array.rows() * array.columns());
            let gain = |antenna: usize, subcarrier: usize, layer: usize| -> Complex32 {
                let [per_row, per_column] = beams[layer % BEAMS];
                let weight = |port: usize| {
                    (per_row.powu((port % rows) as u32) * per_column.powu((port / rows) as u32)).conj()
                };
                (0..panel)
                    .map(|port| {
                        weight(port) * channels[antenna].get(subcarrier, layer / BEAMS * panel + port)
                    })
                    .sum()
            };
            for backend in Backend::available() {
                let mut sums = [[[Vector::ZERO; _]; _]; 3];
                backend.run(|| link.add_covariance(&beams, (5, share), &mut sums));
                for (subcarrier, row) in
                    (0..37).flat_map(|subcarrier| (0..ue_antennas).map(move |row| (subcarrier, row)))
                {
                    for (column, sum) in sums[subcarrier / WIDTH][row][..=row].iter().enumerate() {
                        let product =
                            |layer| gain(row, subcarrier, layer) * gain(column, subcarrier, layer).conj();
                        let expected: Complex32 = (0..BEAMS * array.polarisations()).map(product).sum();
                        let found = sum.get(subcarrier % WIDTH);
                        assert!(
                            (found - expected).norm() < 1e-3 * array.antennas() as f32,
                            "{found}, {expected}"
                        );
                    }
                }
            }
        }
    }
}

//! Interference rejection, against the textbook's matrices in `f64`.

use csiloop_phy::downlink::{Precoder, whiten, whiten_by_silence};
use csiloop_phy::random::Stream;
use csiloop_phy::{Channel, Complex32, Samples, to_db};
use nalgebra::DMatrix;
use num_complex::Complex64;

fn gaussians<Axis>(antennas: usize, columns: usize, stream: &mut Stream) -> Vec<csiloop_phy::Grid<Axis>> {
    (0..antennas).map(|_| csiloop_phy::Grid::from_fn(21, columns, |_, _| stream.gaussian())).collect()
}

fn matrix(antennas: &[Samples], subcarrier: usize) -> DMatrix<Complex64> {
    let wide = |x: Complex32| Complex64::new(x.re.into(), x.im.into());
    DMatrix::from_fn(antennas.len(), antennas[0].columns(), |row, column| {
        wide(antennas[row].get(subcarrier, column))
    })
}

#[test]
fn behind_the_filter_the_sinr_is_that_of_mmse_irc() {
    let mut stream = Stream::for_trial(1, 0);
    for (antennas, layers, noise_power) in [(1, 1, 0.3), (2, 5, 0.1), (4, 2, 0.01), (4, 4, 2.0)] {
        let (mut channels, beams): (Vec<Channel>, Vec<Channel>) =
            (gaussians(antennas, 6, &mut stream), gaussians(3, 6, &mut stream));
        let interference = gaussians(antennas, layers, &mut stream);
        let gains: Vec<Samples> = channels.iter().map(|channel| channel.receive(&beams)).collect();
        whiten(&mut channels, &interference, noise_power);
        let sinrs = Precoder::from_beams(beams).combined_sinr(&[0], &channels, 1.0).remove(0);
        for (subcarrier, found) in sinrs.into_iter().enumerate() {
            let (cell, others) = (matrix(&gains, subcarrier), matrix(&interference, subcarrier));
            let (own, paired) = (cell.column(0), cell.columns(1, 2));
            let noise = DMatrix::identity(antennas, antennas) * Complex64::from(noise_power);
            let covariance = paired * paired.adjoint() + &others * others.adjoint() + noise;
            let expected = (own.adjoint() * covariance.try_inverse().unwrap() * own)[0].re;
            assert!(
                (found / expected - 1.0).abs() < 1e-3,
                "{antennas} antennas: {found}, and not {expected}"
            );
        }
    }
}

#[test]
fn a_few_silent_slots_are_enough_to_suppress_a_strong_interferer() {
    let mut stream = Stream::for_trial(1, 0);
    let gains: Vec<Samples> = gaussians(4, 1, &mut stream);
    // One layer, 20 dB over the noise.
    let mut hear = |slots| -> Vec<Samples> {
        let (symbols, noise): (Vec<Samples>, Vec<Samples>) =
            (gaussians(1, slots, &mut stream), gaussians(4, slots, &mut stream));
        let of_antenna = |a: usize| {
            Samples::from_fn(21, slots, |p, slot| {
                gains[a].get(p, 0) * symbols[0].get(p, slot) + 0.1 * noise[a].get(p, slot)
            })
        };
        (0..4).map(of_antenna).collect()
    };
    let (silence, mut unwanted, mut wanted) = (hear(12), hear(200), gaussians(4, 1, &mut stream));
    let matched_sinr_db = |wanted: &[Samples], unwanted: &[Samples]| {
        let of_subcarrier = |p| {
            let own = matrix(wanted, p);
            to_db(own.norm().powi(4) / ((own.adjoint() * matrix(unwanted, p)).norm_squared() / 200.0))
        };
        (0..21).map(of_subcarrier).sum::<f64>() / 21.0
    };
    let before_db = matched_sinr_db(&wanted, &unwanted);
    whiten_by_silence(&mut wanted, &silence);
    whiten_by_silence(&mut unwanted, &silence);
    // A perfect null would leave three antennas over the noise: 24.8 dB.
    let after_db = matched_sinr_db(&wanted, &unwanted);
    assert!(before_db < 12.0 && after_db > 21.0, "from {before_db} to {after_db} dB");
}

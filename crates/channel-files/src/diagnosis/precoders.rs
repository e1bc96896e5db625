//! Notices precoders in place of channels, such as the eigenvector of each subband that data sets for CSI feedback hold.
//!
//! Fading gives each row of a channel its own norm. A solver scales every eigenvector alike.

use super::likeness::coherence;
use super::{Sample, median};
use crate::domain::Domain;
use crate::reader::Reader;
use crate::scan::energy;

/// Norms that were stored with few digits still agree this well.
const TOLERANCE: f64 = 0.02;
/// The most subbands that an NR codebook reports on.
const MOST_SUBBANDS: usize = 19;

pub(super) fn check(reader: &Reader, channels: &[Sample]) -> Option<String> {
    let (antennas, subbands) = (reader.antennas(), reader.grid.rows.len());
    let rows =
        || channels.iter().flat_map(|channel| channel.chunks(antennas)).filter(|row| energy(row) > 0.0);
    let norm = energy(rows().next()?);
    let are_scaled_alike = rows().all(|row| (energy(row) / norm - 1.0).abs() < TOLERANCE);
    // Rays on orthogonal beams have a steady norm too. LAPACK leaves a further mark: one entry is always real.
    let is_real = |antenna: usize| rows().all(|row| f64::from(row[antenna].im).powi(2) < 1e-10 * norm);
    let is_solved = || (norm - 1.0).abs() < TOLERANCE || is_real(0) || is_real(antennas - 1);
    // A single ray is its own eigenvector.
    let turns =
        || median(channels.iter().map(|channel| coherence(channel.chunks(antennas).map(Vec::from)))) < 0.9999;
    let is_stored = reader.conversion.domain == Domain::Frequency;
    (is_stored && subbands > 1 && are_scaled_alike && is_solved() && turns()).then(|| {
        let cure = if subbands <= MOST_SUBBANDS {
            "and that only with --subband-subcarriers 1: a subband of several rows flatters the codebooks"
        } else {
            "and that only if --subband-subcarriers is the number of rows in one of the data's subbands"
        };
        format!(
            "every row has the same norm, so the rows look like eigenvectors per subband, and not like channels. Of the \
             results, only the SGCS per subband then has a meaning, {cure}"
        )
    })
}

//! Notices an axis that is taken for a UE's antennas, and holds one measurement several times.
//!
//! Recordings often keep an axis for their pilot symbols. Those differ by noise and a common phase, where antennas fade
//! each in its own way.

use super::likeness::{coherence, correlation};
use super::{SAMPLED_CHANNELS, median, normalised};
use crate::reader::Reader;
use crate::ues::Ues;

/// Two measurements of one channel at an SNR of 15 dB are this alike.
const REPEATED: f32 = 0.97;
/// Two antennas that hear little but one ray are as alike, but their phases differ with its direction.
const SAME_PHASE: f32 = 0.2;

pub(super) fn check(reader: &Reader) -> Option<String> {
    let (layout, ues) = (reader.layout(), Ues::joined(&reader.members));
    let axis = layout.receive_axis.filter(|_| ues.antennas > 1)?;
    let mut steps = Vec::new();
    for ue in (0..ues.count).step_by(ues.count.div_ceil(SAMPLED_CHANNELS)) {
        let channel = |row| normalised(&reader.values(row, 0).ok()?);
        let Some(channels) = ues.rows(ue).map(channel).collect::<Option<Vec<_>>>() else { continue };
        let turn = correlation(channels[0].iter().zip(&channels[1])).arg().abs();
        steps.push((coherence(channels.into_iter()), turn));
    }
    let alike = median(steps.iter().map(|&(alike, _)| alike));
    let least = steps.iter().map(|&(alike, _)| alike).fold(1.0, f32::min);
    let keeps_its_phase = steps.iter().all(|&(_, turn)| turn < SAME_PHASE);
    // Among many users, some would have scatterers around them.
    (alike > REPEATED && (keeps_its_phase || steps.len() >= 8 && least > REPEATED)).then(|| {
        format!(
            "no flag names the axes, so the shape {:?} is read as {}. But the {} UE antennas are {:.0} % alike, as repeated \
             pilots are; if they are repeats, average over axis {axis}, counted from 0. Then name each axis with --axes",
            layout.shape,
            layout.axes_flag(),
            ues.antennas,
            100.0 * alike
        )
    })
}

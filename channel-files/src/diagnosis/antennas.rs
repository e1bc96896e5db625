//! Tries other arrays and antenna orders. The right one gathers the power into the fewest beams.

use csiloop_phy::{Array, Channel};

use super::{Sample, bins_holding, normalised};
use crate::antenna_order::AntennaOrder;
use crate::layout::{Layout, axes_flag};

const POWER_SHARE: f64 = 0.9;
/// Another reading fits far better when it needs at most this share of the beams.
const FAR_FEWER: f64 = 0.7;
const SUBCARRIERS: usize = 16;

/// `channels` have their antennas in the array's order, which `indices` maps to the file's.
pub(super) fn check(layout: &Layout, indices: &[usize], channels: &[Sample]) -> Option<String> {
    let antennas = indices.len();
    let mut position = vec![0; antennas];
    indices.iter().enumerate().for_each(|(antenna, &index)| position[index] = antenna);
    let channels: Vec<_> = channels.iter().filter_map(|channel| normalised(channel)).collect();
    let mean_beams = |array: Array, order: AntennaOrder| {
        let indices = order.indices(array);
        let beams = channels.iter().map(|values| {
            let rows: Vec<_> =
                values.chunks(antennas).step_by((values.len() / antennas).div_ceil(SUBCARRIERS)).collect();
            let channel =
                Channel::from_fn(rows.len(), antennas, |row, antenna| rows[row][position[indices[antenna]]]);
            bins_holding(POWER_SHARE, array.to_beams(&channel).column_energies())
        });
        beams.sum::<usize>() as f64 / channels.len().max(1) as f64
    };

    let as_read = mean_beams(layout.array, layout.order);
    // Of equal fits the first wins, so the array that was given and then the order that was given lead.
    let other_orders = AntennaOrder::ALL.map(|order| (layout.array, order));
    let other_arrays = [layout.order].into_iter().chain(AntennaOrder::ALL);
    let other_arrays = other_arrays.flat_map(|order| arrays_of(antennas).map(move |array| (array, order)));
    let readings = other_orders.into_iter().chain(other_arrays);
    let fits = readings.map(|(array, order)| (mean_beams(array, order), array, order));
    let (beams, array, order) = fits.min_by(|a, b| a.0.total_cmp(&b.0))?;
    // A gain of a beam or two comes by chance, when a ray falls on one grid and not on another.
    if beams > FAR_FEWER * as_read || as_read - beams < 3.0 {
        return None;
    }
    let mut flags = format!("--array {array}");
    if order != layout.order {
        flags += &format!(" --layout {} --axes {}", order.preset(), axes_flag(&layout.roles));
    }
    Some(format!(
        "another antenna order fits far better: {:.0} % of the power lies in {as_read:.0} beams as read, and in \
         {beams:.0} as {array} numbered by {order}; check the array, and try {flags}",
        100.0 * POWER_SHARE
    ))
}

/// Every array of this many antennas.
fn arrays_of(antennas: usize) -> impl Iterator<Item = Array> {
    let sizes = (1..=2).flat_map(move |polarisations| (1..=antennas).map(move |rows| (rows, polarisations)));
    sizes.filter(move |(rows, polarisations)| antennas.is_multiple_of(rows * polarisations)).filter_map(
        move |(rows, polarisations)| {
            Array::planar(rows, antennas / (rows * polarisations), polarisations).ok()
        },
    )
}

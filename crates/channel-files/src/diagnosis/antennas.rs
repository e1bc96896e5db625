//! Tries other arrays and antenna orders.
//!
//! In the right one, the phase steps steadily along each row and each column. A wrong one makes
//! neighbours of elements that lie far apart. Counting beams tells them apart less well, since a
//! ray between two beams leaks into many.

use csiloop_phy::{Array, Complex32};

use super::{Sample, normalised};
use crate::antenna_order::AntennaOrder;
use crate::layout::Layout;

const SUBCARRIERS: usize = 16;

/// A way to read the antenna axis, and how badly it fits.
#[derive(Clone, Copy)]
struct Reading {
    array: Array,
    order: AntennaOrder,
    /// `1 - |ρ|` of neighbouring elements, averaged over the panel's axes and the sample.
    misfit: f64,
}

impl Reading {
    /// `channels` are `[subcarrier, antenna]`, with the antennas in the file's order.
    fn new(array: Array, order: AntennaOrder, channels: &[Sample]) -> Self {
        let indices = order.indices(array);
        let axes = [(1, array.rows()), (array.rows(), array.columns())];
        let mut misfits = Vec::new();
        for (stride, length) in axes.into_iter().filter(|&(_, length)| length > 1) {
            let inner = (0..indices.len()).filter(|antenna| antenna / stride % length + 1 < length);
            let neighbours: Vec<_> =
                inner.map(|antenna| (indices[antenna], indices[antenna + stride])).collect();
            for channel in channels {
                let (mut product, mut energy) = (Complex32::ZERO, f32::MIN_POSITIVE);
                for row in channel.chunks(indices.len()) {
                    for &(first, second) in &neighbours {
                        product += row[second] * row[first].conj();
                        energy += (row[first].norm_sqr() + row[second].norm_sqr()) / 2.0;
                    }
                }
                misfits.push(1.0 - f64::from(product.norm() / energy));
            }
        }
        let misfit =
            if misfits.is_empty() { 1.0 } else { misfits.iter().sum::<f64>() / misfits.len() as f64 };
        Self { array, order, misfit }
    }

    fn is_far_better_than(self, other: Self) -> bool {
        self.misfit <= 0.55 * other.misfit && self.misfit + 0.05 <= other.misfit
    }
}

/// `channels` have their antennas in the array's order. `fastest` is the length of the axis that runs fastest.
pub(super) fn check(layout: &Layout, channels: &[Sample], fastest: Option<usize>) -> Option<String> {
    let indices = &layout.order.indices(layout.array);
    let channels: Vec<_> = channels.iter().filter_map(|channel| in_file_order(channel, indices)).collect();
    let as_read = Reading::new(layout.array, layout.order, &channels);
    let agrees = |&(array, order): &(Array, AntennaOrder)| {
        let length = if order == AntennaOrder::Columns { array.columns() } else { array.rows() };
        // Where polarisations are wrongly taken apart, that length is wrong too.
        fastest.is_none_or(|fastest| fastest == length) || layout.order == AntennaOrder::Polarisations
    };
    let best = |readings: &mut dyn Iterator<Item = (Array, AntennaOrder)>| {
        let readings = readings.filter(agrees).map(|(array, order)| Reading::new(array, order, &channels));
        let better = readings.filter(|reading| reading.is_far_better_than(as_read));
        better.min_by(|a, b| a.misfit.total_cmp(&b.misfit))
    };
    // One mistake at a time: among all pairs of array and order, some fit by chance.
    let Reading { array, order, misfit } =
        best(&mut AntennaOrder::ALL.map(|order| (layout.array, order)).into_iter())
            .or_else(|| best(&mut panels_like(layout.array).map(|array| (array, layout.order))))?;

    let mut flags = format!("--array {array}");
    if order != layout.order {
        flags += &format!(" --layout {} --axes {}", order.preset(), layout.axes_flag());
        // The values cannot tell rows from columns.
        if let Ok(turned) = Array::planar(array.columns(), array.rows(), array.polarisations())
            && turned != array
            && Reading::new(turned, layout.order, &channels).is_far_better_than(as_read)
        {
            flags += &format!(", or else just --array {turned}");
        }
    }
    Some(format!(
        "another antenna order fits far better: neighbouring elements are {:.0} % alike as read, and {:.0} % \
         as {array} numbered by {order}; check the array, and try {flags}",
        100.0 * (1.0 - as_read.misfit),
        100.0 * (1.0 - misfit)
    ))
}

/// A few subcarriers, at unit power. `None` if they are all zero.
fn in_file_order(channel: &[Complex32], indices: &[usize]) -> Option<Sample> {
    let step = (channel.len() / indices.len()).div_ceil(SUBCARRIERS);
    let rows = channel.chunks(indices.len()).step_by(step).flat_map(|row| {
        let mut ordered = row.to_vec();
        indices.iter().zip(row).for_each(|(&index, &value)| ordered[index] = value);
        ordered
    });
    normalised(&rows.collect::<Vec<_>>())
}

/// The panels with as many antennas, and as many polarisations if a panel was given. Lines are left
/// out: one would win just by lacking the panel's less steady axis.
fn panels_like(given: Array) -> impl Iterator<Item = Array> {
    let antennas = given.antennas();
    let most = if given.rows() > 1 { given.polarisations() } else { 2 };
    let sizes = (given.polarisations()..=most)
        .flat_map(move |polarisations| (2..antennas).map(move |rows| (rows, polarisations)));
    sizes
        .filter_map(move |(rows, polarisations)| {
            Array::planar(rows, antennas / (rows * polarisations), polarisations).ok()
        })
        .filter(move |array| array.antennas() == antennas && array.columns() > 1)
}

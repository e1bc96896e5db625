//! The orders in which tools number the elements of a panel.

use std::fmt;

use csiloop_phy::Array;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum AntennaOrder {
    /// [`Array`]'s own, which is also Sionna's and MATLAB's.
    RowFirst,
    /// DeepMIMO's.
    ColumnFirst,
    /// QuaDRiGa's.
    PolarisationFirst,
}

impl AntennaOrder {
    pub const ALL: [Self; 3] = [Self::RowFirst, Self::ColumnFirst, Self::PolarisationFirst];

    /// For each antenna of `array`, its index in a file of this order.
    pub fn indices(self, array: Array) -> Vec<usize> {
        let (rows, columns, polarisations) = (array.rows(), array.columns(), array.polarisations());
        let index = |antenna: usize| {
            let (row, column, polarisation) =
                (antenna % rows, antenna / rows % columns, antenna / (rows * columns));
            match self {
                Self::RowFirst => antenna,
                Self::ColumnFirst => column + columns * (row + rows * polarisation),
                Self::PolarisationFirst => polarisation + polarisations * (row + rows * column),
            }
        };
        (0..array.antennas()).map(index).collect()
    }

    /// A `--layout` that has this order.
    pub fn preset(self) -> &'static str {
        match self {
            Self::RowFirst => "sionna",
            Self::ColumnFirst => "deepmimo",
            Self::PolarisationFirst => "quadriga",
        }
    }
}

impl fmt::Display for AntennaOrder {
    /// Fastest first.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::RowFirst => "row, column, polarisation",
            Self::ColumnFirst => "column, row, polarisation",
            Self::PolarisationFirst => "polarisation, row, column",
        })
    }
}

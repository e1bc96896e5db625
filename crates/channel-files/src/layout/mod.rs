//! What each axis of an array stands for.

mod advice;
mod presets;
mod request;
mod roles;

use csiloop_phy::Array;

use crate::antenna_order::AntennaOrder;
use crate::formats::Format;
use crate::stored::offsets;
use Role::{Antenna, Block, Part, Station, Subcarrier, User};
pub(crate) use presets::csinet;
pub(crate) use request::Request;
pub(crate) use roles::{Role, axes_flag};

/// Where an array comes from.
#[derive(Clone, Copy)]
pub(crate) struct Holder {
    pub format: Format,
    /// Whether it is a file of a folder, or a cell. That stands for an axis of users.
    pub is_member: bool,
    /// Whether it or another member is complex. MATLAB stores a blocked user's zeros as real numbers.
    pub any_complex: bool,
    /// Whether it holds the gains of paths.
    pub has_delays: bool,
}

/// How one array is read as channels.
pub(crate) struct Layout {
    pub shape: Vec<usize>,
    /// One for each axis of `shape`.
    pub roles: Vec<Role>,
    pub array: Array,
    pub order: AntennaOrder,
    /// The axis of users that the file's tool calls receive antennas, if that is known.
    pub receive_axis: Option<usize>,
    /// Whether that axis is `ue_antenna`, by its name or its place, rather than a tool's.
    pub names_ue_antennas: bool,
}

impl Layout {
    /// The number of users, blocks, subcarriers or antennas.
    pub fn length(&self, role: Role) -> usize {
        length(&self.shape, &self.roles, role)
    }

    /// The words of `--axes` for these roles of its axes. The axis `ue_antenna` keeps its name while it counts users.
    pub fn names(&self, roles: &[Role]) -> Vec<&'static str> {
        let ue_axis = self.receive_axis.filter(|&axis| self.names_ue_antennas && roles[axis] == User);
        let name = |axis: usize| if Some(axis) == ue_axis { "ue_antenna" } else { roles[axis].name() };
        (0..roles.len()).map(name).collect()
    }

    /// The value of `--axes` that reads it as it is read.
    pub fn axes_flag(&self) -> String {
        self.names(&self.roles).join(",")
    }

    /// The axes that count antennas, fastest first.
    fn antenna_axes(&self) -> Vec<usize> {
        let mut axes: Vec<_> =
            (0..self.shape.len()).rev().filter(|&axis| self.roles[axis].counts_antennas()).collect();
        axes.sort_by_key(|&axis| Role::PANEL.iter().position(|&role| role == self.roles[axis]));
        axes
    }

    /// Where each antenna of the array lies, in values that have these strides.
    pub fn antenna_offsets(&self, strides: &[usize]) -> Vec<usize> {
        let axes = self.antenna_axes().into_iter().map(|axis| (self.shape[axis], strides[axis])).collect();
        let in_file: Vec<_> = offsets(0, axes).collect();
        self.order.indices(self.array).into_iter().map(|antenna| in_file[antenna]).collect()
    }

    /// The index of one value in the file. `antenna` counts as the file does.
    pub fn index(&self, mut user: usize, block: usize, subcarrier: usize, mut antenna: usize) -> Vec<usize> {
        let take = |rest: &mut usize, axis: usize| {
            std::mem::replace(rest, *rest / self.shape[axis]) % self.shape[axis]
        };
        let mut index = vec![0; self.shape.len()];
        for axis in (0..index.len()).rev() {
            index[axis] = match self.roles[axis] {
                User | Station => take(&mut user, axis),
                Block => block,
                Subcarrier => subcarrier,
                _ => 0,
            };
        }
        self.antenna_axes().into_iter().for_each(|axis| index[axis] = take(&mut antenna, axis));
        index
    }

    /// The axes without one of real and imaginary parts, as an array beside this one would have them.
    pub fn complex_axes(&self) -> impl Iterator<Item = usize> {
        (0..self.shape.len()).filter(|&axis| self.roles[axis] != Part)
    }
}

fn length(shape: &[usize], roles: &[Role], role: Role) -> usize {
    let counts = |other: Role| other == role || role == Antenna && other.counts_antennas();
    shape.iter().zip(roles).filter(|&(_, &other)| counts(other)).map(|(length, _)| length).product()
}

/// The roles in an uplink, whose receive antennas are the base station's.
pub(crate) fn reversed(roles: &[Role], receive_axis: usize) -> Vec<Role> {
    let mut roles: Vec<_> = roles.iter().map(|&role| if role == Antenna { User } else { role }).collect();
    roles[receive_axis] = Antenna;
    roles
}

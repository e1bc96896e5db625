//! Which of a file's rows of users are the antennas of one UE.

use crate::ReadOptions;
use crate::layout::{Layout, Role};
use crate::members::Members;

#[derive(Clone, Copy)]
pub(crate) struct Ues {
    /// How many there are.
    pub count: usize,
    /// The receive antennas of each.
    pub antennas: usize,
    /// From the row of one antenna to that of the next.
    stride: usize,
}

impl Ues {
    /// With all receive antennas joined. A folder whose files differ in their number has none to join.
    pub fn joined(members: &Members) -> Self {
        let of = |layout: &Layout| layout.receive_axis.map_or(1, |axis| layout.shape[axis]);
        let layout = &members.first().tiles.layout;
        let are_alike = members.all.iter().all(|member| of(&member.tiles.layout) == of(layout));
        let antennas = if are_alike { of(layout) } else { 1 };
        let faster = layout.receive_axis.map_or(0..0, |axis| axis + 1..layout.shape.len());
        let stride =
            faster.filter(|&axis| layout.roles[axis] == Role::User).map(|axis| layout.shape[axis]).product();
        Self { count: members.users / antennas, antennas, stride }
    }

    /// As a cell counts them: a tool's receive antennas are users of their own, unless UEs are given antennas.
    pub fn as_replayed(members: &Members, options: &ReadOptions) -> Self {
        if members.first().tiles.layout.names_ue_antennas || options.ue_antennas.is_some() {
            Self::joined(members)
        } else {
            Self { count: members.users, antennas: 1, stride: 1 }
        }
    }

    pub fn row(self, ue: usize, antenna: usize) -> usize {
        (ue / self.stride * self.antennas + antenna) * self.stride + ue % self.stride
    }

    pub fn rows(self, ue: usize) -> impl Iterator<Item = usize> {
        (0..self.antennas).map(move |antenna| self.row(ue, antenna))
    }
}

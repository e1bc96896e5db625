//! What the shape says: whether the flags leave it ambiguous, and which end is the base station.

use super::Samples;
use super::likeness::Likeness;
use crate::ReadOptions;
use crate::layout::{Role, axes_flag, reversed};
use crate::reader::Reader;

/// A UE has at most this many antennas.
const MOST_UE_ANTENNAS: usize = 8;

/// MATLAB drops trailing axes of length 1, so its arrays fit more readings than one.
pub(super) fn check_flags(reader: &Reader, options: &ReadOptions) -> Option<String> {
    let (origin, layout) = (&reader.members.origin, reader.layout());
    if !origin.format.is_matlab() || options.axes.is_some() {
        return None;
    }
    let (shape, axes) = (&layout.shape, layout.axes_flag());
    if options.layout.is_none() && !origin.ours {
        // These tools' arrays have the same number of axes, and the values cannot tell time from antennas.
        return Some(format!(
            "no flag names the axes, so they are read as --axes {axes}; QuaDRiGa's need --layout quadriga, and the \
             5G Toolbox's --layout matlab"
        ));
    }
    let lacks_subcarriers =
        layout.roles == [Role::User, Role::User, Role::Antenna] && shape[1] > MOST_UE_ANTENNAS;
    (lacks_subcarriers && reader.members.first().is_whole_file()).then(|| {
        format!(
            "the shape {shape:?} is read as {axes}, with one subcarrier; if it is one user's channel, give --axes \
             user,antenna,subcarrier"
        )
    })
}

pub(super) fn check(reader: &Reader, samples: &Samples) -> Option<String> {
    let (layout, antennas) = (reader.layout(), reader.antennas());
    let is_uplink = |&axis: &usize| {
        let receivers = layout.shape[axis];
        // A lone axis of receive antennas may count users, which unlike an array are not alike.
        let is_alone = layout.roles.iter().filter(|&&role| role == Role::User).count() == 1;
        let is_array = || Likeness::across(&samples.next_users).is_some_and(Likeness::is_structured);
        receivers > antennas
            && receivers >= MOST_UE_ANTENNAS
            && (!is_alone || antennas <= MOST_UE_ANTENNAS && is_array())
    };
    if let Some(axis) = layout.receive_axis.filter(is_uplink) {
        return Some(format!(
            "this looks like an uplink: the receiver has {} antennas and the transmitter {antennas}; export the \
             downlink, or take the channel as reciprocal with --axes {}",
            layout.shape[axis],
            axes_flag(&reversed(&layout.roles, axis))
        ));
    }
    (antennas == 1).then(|| {
        format!(
            "the shape {:?}, read as {}, gives the base station one antenna; check --axes or --layout, and that the \
             file holds the downlink, not the uplink. If one axis holds several, reshape it first",
            layout.shape,
            layout.axes_flag()
        )
    })
}

//! What to do with an array that the flags do not fit.

use csiloop_phy::Array;

use super::Role::{self, Antenna, Block, Part, Subcarrier, User};
use super::presets::{PRESETS, csinet};
use super::{Holder, axes_flag};
use crate::error::{Result, refuse};
use crate::stored::Stored;

/// A channel of real numbers has most likely lost its imaginary parts.
pub(super) fn require_complex(stored: &Stored) -> Result<()> {
    let cure = match &stored.shape[..] {
        _ if stored.is_complex() => return Ok(()),
        [_, csinet::ROW] => "if it is CsiNet's, give --layout csinet",
        shape if shape.contains(&2) => "if an axis holds real and imaginary parts, name it `part` in --axes",
        [_, _] => {
            "if each row is a flattened channel, reshape it, and name the axis of real and imaginary parts `part` in --axes"
        }
        _ => "save it as complex, or name its real and imaginary parts, as in --variable H_re,H_im",
    };
    refuse!("the array {:?} holds real numbers ({}); {cure}", stored.shape, stored.element)
}

/// The flags that would fit a shape.
pub(super) fn advice(shape: &[usize], Holder { format, .. }: Holder) -> String {
    let example = match shape.len() {
        0 | 1 => vec![Antenna],
        2 => vec![Subcarrier, Antenna],
        3 => vec![User, Subcarrier, Antenna],
        axes => [&vec![User; axes - 3][..], &[Block, Subcarrier, Antenna]].concat(),
    };
    let fitting = PRESETS.iter().filter(|preset| {
        // The presets with optional axes are those of MATLAB's tools, which seldom write .npy.
        let fewest = if format.is_matlab() { preset.fewest_axes } else { preset.fewest_axes.max(4) };
        (fewest..=preset.roles.len()).contains(&shape.len()) && !preset.roles.contains(&Part)
    });
    let presets: String = fitting.map(|preset| format!(", or use --layout {}", preset.name)).collect();
    format!("name each axis in order, as in --axes {}{presets}", axes_flag(&example))
}

/// The refusal for an array that lacks some axes of a channel, as one does that was flattened for a neural network.
///
/// The rows are not unfolded here, since NumPy and MATLAB flatten in opposite orders and the file does not say which did.
pub(super) fn reshaping(
    stored: &Stored,
    roles: &[Role],
    array: Option<Array>,
    holder: Holder,
) -> Option<String> {
    let shape = &stored.shape[..];
    let roles = if holder.is_member { roles.strip_prefix(&[User]).unwrap_or(roles) } else { roles };
    let (&row, leading) = shape.split_last()?;
    let flattened = roles.get(leading.len()..).filter(|rest| rest.len() > 1)?;
    // MATLAB drops trailing axes of length 1, which those of users and blocks may have.
    if holder.format.is_matlab() && !flattened[1..].iter().any(|role| role.is_within_a_channel()) {
        return None;
    }
    let known = |role: &Role| match role {
        Part => Some(2),
        Antenna => array.map(Array::antennas),
        _ => None,
    };
    let product: usize = flattened.iter().filter_map(known).product();
    let is_settled = row % product == 0 && flattened.iter().filter_map(known).count() + 1 == flattened.len();
    let lengths = flattened.iter().map(|role| known(role).unwrap_or(row / product));
    let target = if is_settled {
        format!("{:?}", leading.iter().copied().chain(lengths).collect::<Vec<_>>())
    } else {
        "those axes".into()
    };
    let could_stay = stored.is_complex() || shape.contains(&2);
    let otherwise = if could_stay { format!(". Otherwise {}", advice(shape, holder)) } else { String::new() };
    Some(format!(
        "--axes names {} axes, but the shape {shape:?} has {}; if its last axis holds {} flattened, reshape it to {target} \
         in the tool that flattened it{otherwise}",
        roles.len(),
        shape.len(),
        axes_flag(flattened)
    ))
}

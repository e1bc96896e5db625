//! Fits `--axes`, `--layout` and `--array` to an array's shape.

use csiloop_phy::Array;

use super::Role::{self, Antenna, Block, Part, Station, Subcarrier, User};
use super::advice::{advice, require_complex, reshaping};
use super::presets::{Preset, csinet};
use super::roles::parse_axes;
use super::{Holder, Layout, axes_flag, length};
use crate::ReadOptions;
use crate::antenna_order::AntennaOrder;
use crate::error::{Problem, Result, refuse};
use crate::stored::Stored;

/// What the flags ask for, checked before the file is read.
pub(crate) struct Request {
    axes: Option<Vec<Role>>,
    /// Which of them is `ue_antenna`.
    ue_axis: Option<usize>,
    pub preset: Option<&'static Preset>,
    array: Option<Array>,
}

impl Request {
    pub fn new(options: &ReadOptions) -> Result<Self> {
        let (axes, ue_axis) = options.axes.as_deref().map(parse_axes).transpose()?.unzip();
        Ok(Self {
            axes,
            ue_axis: ue_axis.flatten(),
            preset: options.layout.as_deref().map(Preset::named).transpose()?,
            array: options.array,
        })
    }

    pub fn is_csinet(&self) -> bool {
        self.preset.is_some_and(|preset| preset.name == csinet::NAME)
    }

    /// Also settles where the array's imaginary parts are.
    pub fn apply(&self, stored: &mut Stored, holder: Holder) -> Result<Layout> {
        let cure = self.axes.as_deref().and_then(|roles| reshaping(stored, roles, self.array, holder));
        self.fit(stored, holder).map_err(|problem| cure.map_or(problem, Problem::Input))
    }

    fn fit(&self, stored: &mut Stored, holder: Holder) -> Result<Layout> {
        let named = self.axes.as_deref().or(self.preset.map(|preset| preset.roles));
        if !named.is_some_and(|roles| roles.contains(&Part)) && !holder.any_complex {
            stored.merge_last_axis();
            require_complex(stored)?;
        }
        let (roles, receive_axis) = match self.unfold_csinet(stored) {
            Some(roles) => (roles, None),
            None => self.roles(&stored.shape, holder)?,
        };
        let (shape, parts) = (stored.shape.clone(), length(&stored.shape, &roles, Part));
        if named.is_some_and(|roles| roles.contains(&Part)) && (parts != 2 || stored.is_complex()) {
            refuse!(
                "`part` stands for real and imaginary parts, but in the {} array {shape:?}, read as {}, its length is \
                 {parts}; name a real array's axis of length 2",
                stored.element,
                axes_flag(&roles)
            );
        }
        if length(&shape, &roles, Station) > 1 {
            refuse!(
                "the shape {shape:?} holds {} transmitters, and a cell has one base station; export the downlink of \
                 one, or make each link a user with --axes {}{}",
                length(&shape, &roles, Station),
                axes_flag(&roles),
                receive_axis.map_or(String::new(), |axis| {
                    format!("; for an uplink, give --axes {}", axes_flag(&super::reversed(&roles, axis)))
                })
            );
        }
        let (array, order) = self.array(&shape, &roles)?;
        let names_ue_antennas = receive_axis.is_some() && (self.axes.is_some() || self.preset.is_none());
        Ok(Layout { shape, roles, array, order, receive_axis, names_ue_antennas })
    }

    /// Gives each row of CsiNet's `HT` its three axes.
    fn unfold_csinet(&self, stored: &mut Stored) -> Option<Vec<Role>> {
        let (&[csinet::ROW] | &[_, csinet::ROW]) = &stored.shape[..] else { return None };
        let mut axes = [(Part, 2), (Antenna, csinet::SIDE), (Subcarrier, csinet::SIDE)];
        if stored.column_major {
            axes.reverse();
        }
        (self.is_csinet() && self.axes.is_none()).then(|| {
            stored.shape.pop();
            let users = vec![User; stored.shape.len()];
            stored.shape.extend(axes.map(|(_, length)| length));
            users.into_iter().chain(axes.map(|(role, _)| role)).collect()
        })
    }

    /// One for each axis, and the axis of receive antennas if that is known.
    fn roles(&self, shape: &[usize], holder: Holder) -> Result<(Vec<Role>, Option<usize>)> {
        let Holder { format, is_member, has_delays, .. } = holder;
        let (mut roles, mut fewest, mut receive_axis, flag) = match (&self.axes, self.preset) {
            (Some(roles), _) => {
                (roles.clone(), roles.len(), self.ue_axis, format!("--axes {}", axes_flag(roles)))
            }
            (None, Some(Preset { name, axes, roles, fewest_axes, receive_axis, .. })) => {
                (roles.to_vec(), *fewest_axes, *receive_axis, format!("--layout {name} ({axes})"))
            }
            (None, None) if has_delays => refuse!(
                "the file holds paths with their delays, and the shape {shape:?} does not say which axis is which; \
                 give --layout sionna, sionna-rt or quadriga, or name each axis, as in --axes user,antenna,path,block"
            ),
            (None, None) if shape.len() == 4 || is_member && shape.len() == 3 => {
                return Ok((Role::PLAIN[4 - shape.len()..].into(), None));
            }
            (None, None) if matches!(shape, [_, _, 2 | 4, _, _]) => {
                return Ok((vec![User, Block, User, Subcarrier, Antenna], Some(2)));
            }
            (None, None) => {
                refuse!("the shape {shape:?} does not say which axis is which; {}", advice(shape, holder))
            }
        };
        // Sionna's paths come before its time steps, and its subcarriers after them.
        if has_delays && self.axes.is_none() && roles.ends_with(&[Block, Subcarrier]) {
            roles[fewest - 2..].reverse();
        }
        let (named, lacks_only_time) =
            (roles.len(), roles.get(shape.len()..) == Some(&[Block]) && format.is_matlab());
        if is_member
            && shape.len() < fewest
            && roles[0] == User
            && self.ue_axis != Some(0)
            && !lacks_only_time
        {
            roles.remove(0);
            (fewest, receive_axis) = (fewest - 1, receive_axis.and_then(|axis| axis.checked_sub(1)));
        }
        let fits = match shape.get(roles.len()..) {
            Some(extra) => extra.is_empty() || format.is_matlab() && extra.iter().all(|&length| length == 1),
            None => format.is_matlab() || shape.len() >= fewest,
        };
        if !fits {
            refuse!(
                "{flag} names {named} axes, but the shape {shape:?} has {}; {}",
                shape.len(),
                advice(shape, holder)
            );
        }
        roles.resize(shape.len(), User);
        Ok((roles, receive_axis.filter(|&axis| axis < shape.len())))
    }

    fn array(&self, shape: &[usize], roles: &[Role]) -> Result<(Array, AntennaOrder)> {
        let antennas = length(shape, roles, Antenna);
        let reading = || format!("the shape {shape:?}, read as {},", axes_flag(roles));
        if Role::PANEL.iter().any(|role| roles.contains(role)) {
            let [rows, columns, polarisations] = Role::PANEL.map(|role| length(shape, roles, role));
            return match Array::planar(rows, columns, polarisations) {
                Ok(array) if self.array.is_none_or(|given| given == array) => Ok((array, AntennaOrder::Rows)),
                Ok(array) => {
                    refuse!("{} has the array {array}; leave out --array, or correct --axes", reading())
                }
                Err(error) => refuse!("{} does not fit: {error}", reading()),
            };
        }
        match (self.array, Array::line(antennas)) {
            (Some(array), _) if array.antennas() != antennas => refuse!(
                "{} has {antennas} antennas, but --array {array} has {}; correct --array, or name the axes with \
                 --axes or --layout",
                reading(),
                array.antennas()
            ),
            (Some(array), _) | (None, Ok(array)) => {
                Ok((array, self.preset.map_or(AntennaOrder::Rows, |preset| preset.order)))
            }
            (None, Err(_)) => refuse!(
                "{} has {antennas} antennas, and the limit is {}; check --axes or --layout",
                reading(),
                Array::MAX_ANTENNAS
            ),
        }
    }
}

//! A file of channels, for replay.

use std::fmt;
use std::path::{Path, PathBuf};

use csiloop_phy::{Array, Channel};

use crate::ReadOptions;
use crate::diagnosis::{self, diagnose};
use crate::domain::{Conversion, Domain};
use crate::error::{FileError, Result, refuse};
use crate::formats::Wanted;
use crate::grid::{Grid, Order};
use crate::layout::Request;
use crate::members::Members;
use crate::reader::Reader;
use crate::scan::{Scan, scan};
use crate::ues::Ues;

/// Channels by user and block. A `.npy` file stays on disk, and the other formats are unpacked.
pub struct ChannelFile {
    path: PathBuf,
    options: ReadOptions,
    pub(crate) reader: Reader,
    pub(crate) order: Order,
    unused_rows: usize,
    ues: Ues,
    mean_energies: Vec<f64>,
    warnings: Vec<String>,
}

impl ChannelFile {
    /// Opens a file or a folder of files, and reads it through to measure its users and to refuse a NaN.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, FileError> {
        Self::read(path, options).map_err(|problem| problem.of(path))
    }

    fn read(path: &Path, options: &ReadOptions) -> Result<Self> {
        let request = Request::new(options)?;
        let order = options.subcarrier_order.as_deref().map(Order::parse).transpose()?;
        let wanted = Wanted {
            variable: options.variable.as_deref(),
            channels: true,
            paths: Domain::asked(options, &request)?.is_none_or(|domain| domain == Domain::Delay),
            has_layout: request.preset.is_some(),
            field: request.preset.and_then(|preset| preset.field),
        };
        let members = Members::open(path, &wanted, &request)?;
        let conversion = Conversion::new(options, &request, members.first())?;
        let (rows, has_taps) = (conversion.band.subcarriers, conversion.domain.has_taps());
        let grid_in = |order| Grid::new(rows, order, options.subcarrier_indices.as_deref());
        let usual = if has_taps && !request.is_csinet() { Order::Fft } else { Order::Ascending };
        let mut reading = order.unwrap_or(usual);
        let mut reader = Reader { members, conversion, grid: grid_in(reading)? };

        let scanned = scan(&reader)?;
        let mut warnings = scanned.warnings(Ues::as_replayed(&reader.members, options), reader.blocks());
        let Scan { mut energies, is_used, .. } = scanned;
        reader.grid = reader.grid.used(&is_used);
        // The DFT of taps is periodic, and does not say where the band begins. A jump in it does.
        if has_taps && order.is_none() && diagnosis::is_rotated(&reader, reading, &energies)? {
            reading = reading.other();
            reader.grid = grid_in(reading)?.used(&is_used);
        }
        warnings.extend(diagnose(&reader, options, reading, &energies)?);

        let used = reader.grid.rows.len();
        if let Some(pilots) = options.subcarriers.filter(|&pilots| pilots < used) {
            reader.grid = reader.grid.thinned(pilots);
            energies = scan(&reader)?.energies;
        }
        let mean_energies = energies.iter().map(|energy| energy / reader.grid.rows.len() as f64).collect();
        let (path, options) = (path.into(), options.clone());
        let ues = Ues::joined(&reader.members);
        Ok(Self {
            path,
            options,
            reader,
            order: reading,
            unused_rows: rows - used,
            ues,
            mean_energies,
            warnings,
        })
    }

    /// The number of users. Each receive antenna is one.
    pub fn users(&self) -> usize {
        self.mean_energies.len()
    }

    /// How many of those belong to one UE: the length of the axis `ue_antenna`, or of a `layout`'s receive antennas.
    /// It is 1 if a folder's files differ in that.
    pub fn receive_antennas(&self) -> usize {
        self.ues.antennas
    }

    /// Whether the file has the axis `ue_antenna`, and so means its receive antennas to be joined.
    pub fn names_ue_antennas(&self) -> bool {
        self.reader.layout().names_ue_antennas
    }

    /// The user that is this receive antenna of this UE.
    pub fn user_of(&self, ue: usize, antenna: usize) -> usize {
        self.ues.row(ue, antenna)
    }

    /// The number of time steps.
    pub fn blocks(&self) -> usize {
        self.reader.blocks()
    }

    /// The number of subcarriers. Rows that are zero for everybody do not count.
    pub fn subcarriers(&self) -> usize {
        self.reader.grid.rows.len()
    }

    /// The number of rows that are zero for everybody.
    pub fn unused_rows(&self) -> usize {
        self.unused_rows
    }

    /// If the subcarriers are not evenly spaced, the place of each on a grid that is, rising from 0.
    pub fn subcarrier_positions(&self) -> Option<Vec<usize>> {
        Some(self.reader.grid.positions())
            .filter(|positions| positions.last() != Some(&(positions.len() - 1)))
    }

    /// Whether opening it with `options` would give the same channels.
    pub fn is_read_as(&self, options: &ReadOptions) -> bool {
        // A tool's antenna order, or a panel's beams, can be undone only once the array's shape is known.
        let (domain, array) = (self.reader.conversion.domain, self.array());
        let needs_shape = self.options.layout.is_some() || domain == Domain::AngleDelay;
        let fits = |other: Array| other == array || !needs_shape && other.antennas() == array.antennas();
        let mut own = ReadOptions { ue_antennas: options.ue_antennas, ..self.options.clone() };
        if options.array.is_some_and(fits) {
            own.array = options.array;
        }
        if options.subcarriers == Some(self.subcarriers()) {
            own.subcarriers = options.subcarriers;
        }
        if domain != Domain::Paths {
            own.bandwidth_hz = options.bandwidth_hz;
        }
        own == *options
    }

    /// The array that the options or the axes give. Otherwise a line.
    pub fn array(&self) -> Array {
        self.reader.layout().array
    }

    /// The number of base-station antennas.
    pub fn antennas(&self) -> usize {
        self.reader.antennas()
    }

    /// One channel, with its antennas in [`Array`]'s order.
    ///
    /// Any order of calls will do. Where the file's channels are not contiguous, the fast one is
    /// every user of a block before the next block.
    pub fn channel(&self, user: usize, block: usize) -> Result<Channel, FileError> {
        let read = || {
            let (users, blocks) = (self.users(), self.blocks());
            if user >= users || block >= blocks {
                refuse!(
                    "there is no user {user} in block {block}: the file has {users} users and {blocks} blocks"
                );
            }
            Ok(Channel::from_row_major(
                self.subcarriers(),
                self.antennas(),
                &self.reader.values(user, block)?,
            ))
        };
        read().map_err(|problem| problem.of(&self.path))
    }

    /// `Σₘ|h[p,m]|²`, averaged over subcarriers and the blocks that are not all zeros. It is 0 for a blocked user,
    /// and for one that the file does not have.
    pub fn mean_energy(&self, user: usize) -> f64 {
        self.mean_energies.get(user).copied().unwrap_or_default()
    }

    /// What looks wrong in the file, or in the way it is read.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl fmt::Debug for ChannelFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shape = &self.reader.layout().shape;
        f.debug_struct("ChannelFile").field("path", &self.path).field("shape", shape).finish_non_exhaustive()
    }
}

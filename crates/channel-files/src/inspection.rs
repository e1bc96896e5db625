//! `csiloop inspect`: how a file is read, and how sparse its channels are.

use std::fmt;
use std::path::Path;

use csiloop_phy::{Array, Channel, to_db};
use serde::Serialize;

use crate::diagnosis::{normalised, spread_users};
use crate::error::{FileError, Problem, abridged, printable};
use crate::grid::as_ranges;
use crate::picture::Picture;
use crate::ues::Ues;
use crate::{ChannelFile, ReadOptions};

/// Concentration is measured for at most this many users, spread over the file.
const MEASURED_USERS: usize = 256;
const PRINTED_USERS: usize = 32;
const POWER_SHARE: f64 = 0.99;

/// A report on a channel file: `Display` for people, and `Serialize` for programs.
#[derive(Clone, Debug, Serialize)]
pub struct Inspection {
    file: String,
    format: String,
    variable: Option<String>,
    element: String,
    shape: Vec<usize>,
    axes: Vec<&'static str>,
    /// How many files or cells there are. The fields above describe the first.
    arrays: usize,
    domain: &'static str,
    subcarrier_order: &'static str,
    /// The rows that carry pilots, from the lowest frequency up. For taps and paths, those of their response.
    rows: Vec<usize>,
    unused_rows: usize,
    #[serde(skip)]
    all_rows: usize,
    users: usize,
    ue_antennas: usize,
    blocks: usize,
    subcarriers: usize,
    antennas: usize,
    array: Array,
    antenna_order: String,
    median_beams_99: Option<usize>,
    median_taps_99: Option<usize>,
    power_map: Option<Picture>,
    per_user: Vec<UserReport>,
    warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
struct UserReport {
    user: usize,
    /// The mean power of one entry. `None` for a blocked user.
    power_db: Option<f64>,
    /// How many beams and delay taps hold 99 % of the power in block 0, at the user's first antenna.
    beams_99: Option<usize>,
    taps_99: Option<usize>,
}

/// Reads a file as [`ChannelFile::open`] does, and reports on it.
pub fn inspect(path: &Path, options: &ReadOptions) -> Result<Inspection, FileError> {
    let file = ChannelFile::open(path, options)?;
    let (layout, members) = (file.reader.layout(), &file.reader.members);
    let ues = Ues::as_replayed(members, options);
    let ue_antennas = options.ue_antennas.unwrap_or(ues.antennas);
    if !(1..=ues.antennas).contains(&ue_antennas) {
        let most = ues.antennas;
        let cause = format!(
            "--ue-antennas cannot be {ue_antennas}, since the file's UEs have {most}; give at most that, or name the \
             axis ue_antenna in --axes"
        );
        return Err(Problem::Input(cause).of(path));
    }
    let energy = |ue| ues.rows(ue).take(ue_antennas).map(|row| file.mean_energy(row)).sum::<f64>();
    let energies: Vec<_> = (0..ues.count).map(|ue| energy(ue) / ue_antennas as f64).collect();
    let mut per_user: Vec<_> = energies
        .iter()
        .enumerate()
        .map(|(user, &energy)| {
            let power_db = (energy > 0.0).then(|| to_db(energy / file.antennas() as f64));
            UserReport { user, power_db, beams_99: None, taps_99: None }
        })
        .collect();
    let printed = 0..ues.count.min(PRINTED_USERS);
    let spread = spread_users(&energies, MEASURED_USERS);
    for user in printed.filter(|user| !spread.contains(user)).chain(spread.iter().copied()) {
        if let Some(values) = normalised(&file.channel(ues.row(user, 0), 0)?.to_row_major()) {
            let channel = Channel::from_row_major(file.subcarriers(), file.antennas(), &values);
            per_user[user].beams_99 = Some(strong_bins(layout.array.to_beams(&channel).column_energies()));
            per_user[user].taps_99 = tap_energies(&channel).map(strong_bins);
        }
    }
    let pictured = per_user.iter().position(|report| report.beams_99.is_some());
    Ok(Inspection {
        file: path.display().to_string(),
        format: format!(
            "{}{}",
            if members.origin.is_folder { "a folder of " } else { "" },
            members.origin.format
        ),
        variable: members.origin.variable.clone(),
        element: members.first().tiles.stored.element.clone(),
        shape: layout.shape.clone(),
        axes: layout.names(&layout.roles),
        arrays: members.all.len(),
        domain: file.reader.conversion.domain.name(),
        subcarrier_order: file.order.name(),
        rows: file.reader.grid.rows.iter().map(|&(row, _)| row).collect(),
        unused_rows: file.unused_rows(),
        all_rows: file.reader.conversion.band.subcarriers,
        users: ues.count,
        ue_antennas,
        blocks: file.blocks(),
        subcarriers: file.subcarriers(),
        antennas: file.antennas(),
        array: layout.array,
        antenna_order: layout.order.to_string(),
        median_beams_99: median(spread.iter().filter_map(|&user| per_user[user].beams_99).collect()),
        median_taps_99: median(spread.iter().filter_map(|&user| per_user[user].taps_99).collect()),
        power_map: pictured.map(|user| Picture::of(&file, user, ues.row(user, 0))).transpose()?,
        per_user,
        warnings: file.warnings().into(),
    })
}

/// The delay profile, mirrored, of at most the first 1,024 subcarriers. The beams of a line are
/// the same DFT, so the channel is transposed and given to one.
fn tap_energies(channel: &Channel) -> Option<Vec<f64>> {
    let line = Array::line(channel.subcarriers().min(Array::MAX_ANTENNAS)).ok()?;
    let transposed = Channel::from_fn(channel.columns(), line.antennas(), |antenna, subcarrier| {
        channel.get(subcarrier, antenna)
    });
    Some(line.to_beams(&transposed).column_energies())
}

/// How many of the strongest bins hold [`POWER_SHARE`] of the energy.
fn strong_bins(mut energies: Vec<f64>) -> usize {
    energies.sort_by(|a, b| b.total_cmp(a));
    let mut missing = POWER_SHARE * energies.iter().sum::<f64>();
    let needed = energies.iter().take_while(|&energy| {
        let needed = missing > 0.0;
        missing -= energy;
        needed
    });
    needed.count()
}

fn median(mut counts: Vec<usize>) -> Option<usize> {
    counts.sort_unstable();
    counts.get(counts.len() / 2).copied()
}

impl fmt::Display for Inspection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { users, blocks, subcarriers, antennas, .. } = self;
        writeln!(f, "file      {} ({})", self.file, self.format)?;
        if let Some(variable) = &self.variable {
            writeln!(f, "variable  {}", printable(variable))?;
        }
        writeln!(f, "values    {}", self.element)?;
        let each =
            if self.arrays > 1 { format!("{} arrays, the first ", self.arrays) } else { String::new() };
        writeln!(f, "shape     {each}{:?}, read as {}", self.shape, self.axes.join(","))?;
        if self.domain != "frequency" {
            writeln!(f, "domain    {}, turned into a response of {} rows", self.domain, self.all_rows)?;
        }
        if !self.rows.iter().copied().eq(0..self.all_rows) {
            write!(f, "rows      {} of {}", abridged(as_ranges(&self.rows)), self.all_rows)?;
            if self.unused_rows > 0 {
                write!(f, "; {} are zero for everybody", self.unused_rows)?;
            }
            writeln!(f)?;
        }
        write!(
            f,
            "sizes     users {users}, blocks {blocks}, subcarriers {subcarriers}, antennas {antennas}"
        )?;
        if self.ue_antennas > 1 {
            write!(f, ", UE antennas {}", self.ue_antennas)?;
        }
        writeln!(f)?;
        write!(f, "array     {}", self.array)?;
        if self.array.columns() < *antennas {
            write!(f, ", numbered by {} (fastest first)", self.antenna_order)?;
        }
        if let (Some(beams), Some(taps)) = (self.median_beams_99, self.median_taps_99) {
            let all_taps = Array::MAX_ANTENNAS.min(*subcarriers);
            write!(f, "\nsparsity  99 % of the power lies in {beams} of {antennas} beams, ")?;
            write!(f, "and in {taps} of {all_taps} delay taps (median user, block 0)")?;
        }
        self.power_map.iter().try_for_each(|picture| write!(f, "\n\n{picture}"))?;
        write!(f, "\n\nuser  power (dB)  beams   taps")?;
        for report in self.per_user.iter().take(PRINTED_USERS) {
            let power = report.power_db.map_or("blocked".into(), |power| format!("{power:.1}"));
            let [beams, taps] =
                [report.beams_99, report.taps_99].map(|count| count.map_or("-".into(), |n| n.to_string()));
            write!(f, "\n{:>4}  {power:>10}  {beams:>5}  {taps:>5}", report.user)?;
        }
        if *users > PRINTED_USERS {
            write!(f, "\n… and {} more users, whose power --json lists", users - PRINTED_USERS)?;
        }
        if !self.warnings.is_empty() {
            writeln!(f)?;
        }
        self.warnings.iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}

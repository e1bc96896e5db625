//! One channel's power by angle and delay, drawn in characters.
//!
//! A right reading shows a few spots. FFT order or a gap smears them down the delays, a panel that is read as a line
//! repeats them across the angles, and taps that are read as subcarriers fill every delay.

use std::fmt;

use csiloop_phy::angle_delay::power_map;
use csiloop_phy::{Channel, to_db};
use serde::Serialize;

use crate::diagnosis::normalised;
use crate::{ChannelFile, FileError};

const LINES: usize = 12;
/// Lines before the first one that holds delay zero, for a receiver that is timed late.
const EARLY_LINES: usize = 2;
const MOST_COLUMNS: usize = 64;
/// Only the middle of a wider band is drawn.
const MOST_ROWS: usize = 1024;
/// The lines reach as far as it takes to hold this share of the power.
const SHOWN_SHARE: f64 = 0.99;
const SHADES: [char; 8] = ['@', '#', '*', '+', '=', '-', '.', ' '];
const DB_PER_SHADE: f64 = 4.0;
const FLOOR_DB: f64 = -100.0;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Picture {
    /// In block 0.
    user: usize,
    /// The first tap of each line.
    taps: Vec<isize>,
    /// `[line][direction]`, against the strongest. The sine of the azimuth runs from -1 to 1.
    power_db: Vec<Vec<f64>>,
}

impl Picture {
    /// `first_antenna` is what the file calls the user that is this UE's first antenna.
    pub fn of(file: &ChannelFile, user: usize, first_antenna: usize) -> Result<Self, FileError> {
        let (array, antennas, positions) = (file.array(), file.antennas(), file.reader.grid.positions());
        let values = normalised(&file.channel(first_antenna, 0)?.to_row_major()).unwrap_or_default();
        let span = positions[positions.len() - 1] + 1;
        let (taps, first) = (span.min(MOST_ROWS), span.saturating_sub(MOST_ROWS) / 2);
        let mut channel = Channel::zeros(taps, antennas);
        for (row, position) in
            values.chunks(antennas).zip(positions).filter(|(_, at)| (first..first + taps).contains(at))
        {
            row.iter()
                .enumerate()
                .for_each(|(antenna, &value)| channel.set(position - first, antenna, value));
        }

        // A panel's rows and polarisations add up.
        let (beams, columns) = (array.columns(), array.columns().min(MOST_COLUMNS));
        let mut map = vec![vec![0.0; columns]; taps];
        for (at, power) in power_map(array, &channel).into_iter().enumerate() {
            let beam = (at % antennas / array.rows() + beams / 2) % beams;
            map[at / antennas][beam * columns / beams] += f64::from(power);
        }
        let shown = |step: usize| {
            let early = (EARLY_LINES * step).min(taps / 4 / step * step) as isize;
            (-early..).take(taps.min(LINES * step)).collect::<Vec<_>>()
        };
        let line = |tap: &isize| &map[tap.rem_euclid(taps as isize) as usize];
        let total: f64 = map.iter().flatten().sum();
        let holds = |&step: &usize| shown(step).iter().flat_map(line).sum::<f64>() >= SHOWN_SHARE * total;
        let step = (1..taps.div_ceil(LINES)).find(holds).unwrap_or(taps.div_ceil(LINES));

        let shown = shown(step);
        let add = |taps: &[isize]| {
            (0..columns).map(|column| taps.iter().map(|tap| line(tap)[column]).sum()).collect()
        };
        let lines: Vec<Vec<f64>> = shown.chunks(step).map(add).collect();
        let strongest = lines.iter().flatten().copied().fold(f64::MIN_POSITIVE, f64::max);
        let in_db = |power: &f64| (10.0 * to_db(power / strongest).max(FLOOR_DB)).round() / 10.0;
        let power_db = lines.iter().map(|line| line.iter().map(in_db).collect()).collect();
        Ok(Self { user, taps: shown.into_iter().step_by(step).collect(), power_db })
    }
}

impl fmt::Display for Picture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shades: String = SHADES[..SHADES.len() - 1].iter().collect();
        writeln!(
            f,
            "power by angle and delay (user {}, block 0; {shades} in steps of {DB_PER_SHADE} dB)",
            self.user
        )?;
        let columns = self.power_db[0].len();
        let repeats = MOST_COLUMNS / columns;
        let half = columns * repeats / 2;
        write!(f, " tap  {:<half$}{:<width$}+90°", "-90°", "0°", width = half - 4)?;
        for (tap, line) in self.taps.iter().zip(&self.power_db) {
            let shade = |db: &f64| SHADES[((-db / DB_PER_SHADE) as usize).min(SHADES.len() - 1)];
            let line: String = line.iter().flat_map(|db| std::iter::repeat_n(shade(db), repeats)).collect();
            write!(f, "\n{tap:>4} |{line}|")?;
        }
        Ok(())
    }
}

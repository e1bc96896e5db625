//! Looks at a sample of a file for signs that it is read wrongly.
//!
//! A false warning does harm, since obeying it can flatter a result. So each check asks for something that no right
//! reading shows, whatever its timing, its calibration or the places of its users.

mod antennas;
mod axes;
mod burg;
mod direction;
mod likeness;
mod panel;
mod polar;
mod precoders;
mod repeats;
mod seam;
mod values;

use csiloop_phy::Complex32;

use crate::ReadOptions;
use crate::domain::Domain;
use crate::error::Result;
use crate::grid::Order;
use crate::reader::Reader;
use crate::scan::energy;
use seam::Seam;

const SAMPLED_CHANNELS: usize = 16;
/// A sample keeps only the first subcarriers, so that its size does not grow with the file.
const SAMPLED_SUBCARRIERS: usize = 64;

/// The start of a channel, `[subcarrier, antenna]`.
type Sample = Vec<Complex32>;

struct Samples {
    /// Spread over the file.
    channels: Vec<Sample>,
    /// How many users those belong to.
    users: usize,
    next_users: Vec<Sample>,
    next_blocks: Vec<Sample>,
}

pub(crate) fn diagnose(
    reader: &Reader,
    options: &ReadOptions,
    order: Order,
    energies: &[f64],
) -> Result<Vec<String>> {
    let mut warnings = Vec::from_iter(direction::check_flags(reader, options));
    let places = places(reader, energies);
    let Some(&(first_user, _)) = places.first() else { return Ok(warnings) };
    let (layout, antennas) = (reader.layout(), reader.antennas());
    let start = |values: &[Complex32]| values[..values.len().min(SAMPLED_SUBCARRIERS * antennas)].to_vec();
    let sample = |user, block| reader.values(user, block).map(|values| start(&values));
    let (mut channels, mut profiles, mut seam) = (Vec::new(), Vec::new(), Seam::new(reader, order));
    for &(user, block) in &places {
        let values = reader.values(user, block)?;
        channels.push(start(&values));
        profiles.extend(values::Profile::of(&values, antennas));
        seam.add(&values);
    }
    let samples = Samples {
        channels,
        users: places.iter().filter(|&&(_, block)| block == 0).count(),
        next_users: (first_user..energies.len())
            .take(SAMPLED_CHANNELS)
            .map(|user| sample(user, 0))
            .collect::<Result<_>>()?,
        next_blocks: (0..reader.blocks().min(SAMPLED_CHANNELS))
            .map(|block| sample(first_user, block))
            .collect::<Result<_>>()?,
    };

    // After any of these, the rest means nothing.
    let is_stored = reader.conversion.domain == Domain::Frequency;
    let fundamental = direction::check(reader, &samples)
        .or_else(|| polar::check(reader, &places))
        .or_else(|| values::check_offset(reader, &places).filter(|_| options.value_offset.is_none()))
        .or_else(|| repeats::check(reader).filter(|_| options.axes.is_none() && options.layout.is_none()))
        .or_else(|| precoders::check(reader, &samples.channels))
        .or_else(|| values::check_domain(reader, &profiles))
        .or_else(|| axes::check(layout, &samples, options.array.is_some()).filter(|_| is_stored));
    if fundamental.is_some() {
        warnings.extend(fundamental);
        return Ok(warnings);
    }
    warnings.extend(seam.check().filter(|_| reader.conversion.domain != Domain::Paths));
    // Another order can fit better by chance, so that is only advice on a panel that is known to be wrong.
    if let Some((warning, fastest)) = panel::check(layout, &samples) {
        let advice =
            (layout.array.columns() < antennas).then(|| antennas::check(layout, &samples.channels, fastest));
        warnings.push(advice.flatten().unwrap_or(warning));
    }
    Ok(warnings)
}

/// Whether the band's edges meet in the middle of the rows, when they are read in this order.
pub(crate) fn is_rotated(reader: &Reader, order: Order, energies: &[f64]) -> Result<bool> {
    let mut seam = Seam::new(reader, order);
    for (user, block) in places(reader, energies) {
        seam.add(&reader.values(user, block)?);
    }
    Ok(seam.is_rotated())
}

/// Users and blocks to look at. A file of few users lends more of its blocks.
fn places(reader: &Reader, energies: &[f64]) -> Vec<(usize, usize)> {
    let (users, blocks) = (spread_users(energies, SAMPLED_CHANNELS), reader.blocks());
    let blocks_each = (SAMPLED_CHANNELS / users.len().max(1)).min(blocks);
    (0..blocks_each)
        .flat_map(|step| users.iter().map(move |&user| (user, step * blocks / blocks_each)))
        .collect()
}

/// At most `count` users who have a channel, spread evenly over the file.
pub(crate) fn spread_users(mean_energies: &[f64], count: usize) -> Vec<usize> {
    let served = || (0..mean_energies.len()).filter(|&user| mean_energies[user] > 0.0);
    served().step_by(served().count().div_ceil(count).max(1)).collect()
}

/// The values with a mean power of 1, so that no square underflows. `None` if they are all zero.
pub(crate) fn normalised(values: &[Complex32]) -> Option<Vec<Complex32>> {
    let energy = energy(values);
    let factor = (values.len() as f64 / energy).sqrt();
    let scaled = |part: f32| (f64::from(part) * factor) as f32;
    (energy > 0.0).then(|| values.iter().map(|x| Complex32::new(scaled(x.re), scaled(x.im))).collect())
}

/// The lower one of two. NaN if there is none, which passes no threshold.
fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f32::total_cmp);
    values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or(f32::NAN)
}

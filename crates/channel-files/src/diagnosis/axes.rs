//! Tells axes apart by how a value resembles its neighbour along each.
//!
//! Delays are short and positive, so the phase falls slowly from one subcarrier to the next. Neighbouring antennas
//! differ by a steady phase step of either sign. Neighbouring users have nothing in common, unless they stand close.

use csiloop_phy::Complex32;

use super::likeness::{Likeness, antenna_step, coherence, columns, subcarrier_step};
use super::{Sample, Samples, median, normalised};
use crate::layout::{Layout, Role};

/// In fewer users, a direction cannot be told from a time of flight.
const FEWEST_USERS: usize = 3;
/// Below this coherence, neighbours are unrelated whatever their own gains and phases.
const UNRELATED: f32 = 0.5;
/// Shorter vectors are alike by chance.
const SHORTEST_SIGNATURE: usize = 8;
const SAMPLED_LINES: usize = 8;

/// `has_array` says that `--array` confirms the number of antennas.
pub(super) fn check(layout: &Layout, samples: &Samples, has_array: bool) -> Option<String> {
    let (channels, antennas) = (&samples.channels, layout.array.antennas());
    let could_be_antennas = |role: Role| !has_array || layout.length(role) == antennas;
    let subcarrier = Likeness::of(channels.iter().flat_map(|channel| columns(channel, antennas)));
    let antenna = Likeness::of(channels.iter().flat_map(|channel| channel.chunks(antennas).map(Vec::from)));
    let rows_cohere =
        || median(channels.iter().map(|channel| coherence(channel.chunks(antennas).map(Vec::from))));
    let columns_cohere = || median(channels.iter().map(|channel| coherence(columns(channel, antennas))));

    if let Some(user) = Likeness::across(&samples.next_users).filter(|user| user.is_structured()) {
        let is_noise = |axis: Option<Likeness>| axis.is_some_and(Likeness::is_noise);
        // From one position to the next, all antennas of an uncalibrated array see the same phase step. Users that
        // are taken for antennas each have their own.
        let suspect = if is_noise(antenna)
            && user.agreement < 0.7
            && columns_cohere() < UNRELATED
            && could_be_antennas(Role::User)
        {
            Some(Role::Antenna)
        } else if is_noise(subcarrier) && user.roughness < 0.3 && rows_cohere() < UNRELATED {
            Some(Role::Subcarrier)
        } else {
            let blocks = &samples.next_blocks;
            (is_noise(Likeness::across(blocks)) && coherence(blocks.iter().cloned()) < UNRELATED)
                .then_some(Role::Block)
        };
        if let Some(role) = suspect {
            let (percent, name) = (100.0 * user.structure, role.name());
            let sign = format!(
                "neighbouring users are {percent:.0} % alike, and neighbouring {name}s are unrelated"
            );
            return Some(suggest(layout, Role::User, role, &sign));
        }
    }
    if let Some(sign) = unsynchronised_blocks(samples, antennas) {
        return Some(suggest(layout, Role::User, Role::Block, &sign));
    }
    let (subcarrier, antenna) = (subcarrier?, antenna?);
    if samples.users < FEWEST_USERS || !could_be_antennas(Role::Subcarrier) || subcarrier.roughness <= 0.3 {
        return None;
    }
    let steps = |channel: Vec<Complex32>| {
        [subcarrier_step(&channel, antennas), antenna_step(&channel, antennas, 1, |_| true)]
    };
    let steps: Vec<_> = channels.iter().filter_map(|channel| normalised(channel)).map(steps).collect();
    let share = |test: &dyn Fn(&[Complex32; 2]) -> bool| {
        steps.iter().filter(|steps| test(steps)).count() as f32 / steps.len() as f32
    };
    // A timing offset turns every user's phase the same way.
    let points_both_ways = [1.0, -1.0].iter().all(|sign| share(&|[step, _]| sign * step.im > 0.3) >= 0.2);
    let is_wide = subcarrier.structure < 0.8 && antenna.roughness < 0.1 && antenna.structure > 0.95;
    // Delays are positive, and their mean is not far below their spread.
    let antennas_show_delays =
        share(&|[_, step]| -step.im > 0.2 * (1.0 - step.norm_sqr()).max(0.0).sqrt()) >= 0.75;

    let is_smoother = !subcarrier.is_noise() && subcarrier.roughness > 3.0 * antenna.roughness;
    let sign = if is_smoother && antennas_show_delays && (points_both_ways || is_wide) {
        "the channel is far smoother across antennas than across subcarriers"
    } else if antenna.is_noise()
        && subcarrier.is_structured()
        && points_both_ways
        && columns_cohere() < UNRELATED
    {
        "the antennas show no direction, and the subcarriers do"
    } else {
        return None;
    };
    Some(suggest(layout, Role::Subcarrier, Role::Antenna, sign))
}

/// A recording's snapshots each have their own phase and timing, which hide their likeness from the tests above. Neither
/// changes how the antennas of one subcarrier stand to each other.
fn unsynchronised_blocks(samples: &Samples, antennas: usize) -> Option<String> {
    let (users, blocks) = (&samples.next_users, &samples.next_blocks);
    if users.len() < 2 * FEWEST_USERS || blocks.len() < FEWEST_USERS {
        return None;
    }
    let subcarriers = users[0].len() / antennas;
    // The antennas may be on either axis of a channel, if that is wrong too.
    [(subcarriers, antennas, antennas, 1), (antennas, subcarriers, 1, antennas)].into_iter().find_map(
        |(lines, length, line_stride, stride)| {
            let alike = |channels: &[Sample]| {
                let line = |channel: &Sample, line: usize| {
                    channel[line * line_stride..].iter().step_by(stride).take(length).copied().collect()
                };
                let chosen = (0..lines).step_by(lines.div_ceil(SAMPLED_LINES));
                median(chosen.map(|at| coherence(channels.iter().map(|channel| line(channel, at)))))
            };
            let (users, blocks) = (alike(users), alike(blocks));
            (length >= SHORTEST_SIGNATURE && users > 0.9 && blocks > 0.0 && blocks < UNRELATED).then(|| {
                let percent = 100.0 * users;
                format!("but for their phase and timing, neighbouring users are {percent:.0} % alike, and neighbouring blocks are unrelated")
            })
        },
    )
}

fn suggest(layout: &Layout, one: Role, other: Role, sign: &str) -> String {
    // Of several axes of users, the longest is the suspect.
    let longest = |role| {
        (0..layout.roles.len())
            .filter(|&axis| layout.roles[axis] == role)
            .filter(|&axis| !layout.names_ue_antennas || layout.receive_axis != Some(axis))
            .max_by_key(|&axis| layout.shape[axis])
    };
    let mut roles = layout.roles.clone();
    if let (Some(first), Some(second)) = (longest(one), longest(other)) {
        roles.swap(first, second);
    }
    format!(
        "the {} and {} axes may be swapped: {sign}; try --axes {}, or the --layout of the tool that made the file",
        one.name(),
        other.name(),
        layout.names(&roles).join(",")
    )
}

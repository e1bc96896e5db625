//! The loops behind [`Grid`](crate::Grid). They are not generic, so they are compiled once, here,
//! with this crate's optimisation.

use num_complex::Complex32;

use crate::simd::{ComplexLanes, Cx, LANES, Real, Simd, conj_dot, dispatch, has_room_for_four};

/// From `[subcarrier][column]` to `[group][column]` of lanes.
pub(crate) fn from_rows(values: &[Complex32], columns: usize) -> Vec<ComplexLanes> {
    let mut data = Vec::with_capacity(values.len().div_ceil(LANES) + columns);
    for rows in values.chunks(LANES * columns.max(1)) {
        let start = data.len();
        data.resize(start + columns, ComplexLanes::ZERO);
        for (lane, row) in (0..LANES).zip(rows.chunks(columns.max(1))) {
            data[start..].iter_mut().zip(row).for_each(|(entry, &value)| entry.set(lane, value));
        }
    }
    data
}

/// The other way.
pub(crate) fn to_rows(data: &[ComplexLanes], subcarriers: usize, columns: usize) -> Vec<Complex32> {
    let mut values = Vec::with_capacity(subcarriers * columns);
    for subcarrier in 0..subcarriers {
        let group = &data[subcarrier / LANES * columns..][..columns];
        values.extend(group.iter().map(|entry| entry.get(subcarrier % LANES)));
    }
    values
}

#[inline(always)]
fn add_squares(sums: &mut [f64; LANES], entry: &ComplexLanes) {
    for (lane, sum) in sums.iter_mut().enumerate() {
        let (re, im) = (f64::from(entry.re.0[lane]), f64::from(entry.im.0[lane]));
        *sum += re * re + im * im;
    }
}

pub(crate) fn energy(data: &[ComplexLanes]) -> f64 {
    let mut sums = [0.0; LANES];
    dispatch!(_simd => for entry in data {
        add_squares(&mut sums, entry);
    });
    sums.iter().sum()
}

/// The energy of the difference.
pub(crate) fn distance(a: &[ComplexLanes], b: &[ComplexLanes]) -> f64 {
    let mut sums = [0.0; LANES];
    dispatch!(simd => for (a, b) in a.iter().zip(b) {
        add_squares(&mut sums, &(a.load(simd) - b.load(simd)).store());
    });
    sums.iter().sum()
}

pub(crate) fn scale(data: &mut [ComplexLanes], factor: f32) {
    dispatch!(simd => for entry in data {
        *entry = entry.load(simd).scale(Real::splat(simd, factor)).store();
    });
}

pub(crate) fn multiply(data: &mut [ComplexLanes], factors: impl Iterator<Item = ComplexLanes>) {
    dispatch!(simd => for (entry, factor) in data.iter_mut().zip(factors) {
        *entry = Cx::zero(simd).add_mul(entry.load(simd), factor.load(simd)).store();
    })
}

pub(crate) fn add_scaled(data: &mut [ComplexLanes], other: &[ComplexLanes], factor: Complex32) {
    dispatch!(simd => for (entry, other) in data.iter_mut().zip(other) {
        *entry = entry.load(simd).add_mul(other.load(simd), Cx::splat(simd, factor)).store();
    });
}

/// The sum over the lanes. `scales` bring both sides to where `f32` can square them.
pub(crate) fn squared_cosines(a: &[ComplexLanes], b: &[ComplexLanes], scales: [f32; 2]) -> f64 {
    let (mut a, mut b) = (a.to_vec(), b.to_vec());
    scale(&mut a, scales[0]);
    scale(&mut b, scales[1]);
    dispatch!(simd => {
        let norms = (conj_dot(simd, &a, &a).re * conj_dot(simd, &b, &b).re).max(Real::splat(simd, f32::MIN_POSITIVE));
        f64::from((conj_dot(simd, &a, &b).norm_sqr() / norms).store().sum())
    })
}

/// Appends `Σᵢ gains[i]·responses[i][m]` for each of `antennas` values of `m`.
pub(crate) fn sum_paths(
    gains: &[ComplexLanes],
    responses: &[Complex32],
    antennas: usize,
    out: &mut Vec<ComplexLanes>,
) {
    let start = out.len();
    out.resize(start + antennas, ComplexLanes::ZERO);
    let out = &mut out[start..];
    dispatch!(simd => sum_tiles(simd, gains, responses, out));
}

#[inline(always)]
fn sum_tiles<S: Simd>(simd: S, gains: &[ComplexLanes], responses: &[Complex32], out: &mut [ComplexLanes]) {
    let (antennas, mut done) = (out.len(), 0);
    while done < antennas {
        let (responses, out) = (&responses[done..], &mut out[done..]);
        // A tile of one sum would wait on its own result, so five are taken as three and two.
        done += match out.len() {
            1 => sum_tile::<1, _>(simd, gains, responses, antennas, out),
            3 | 5 if has_room_for_four::<S>() => sum_tile::<3, _>(simd, gains, responses, antennas, out),
            4.. if has_room_for_four::<S>() => sum_tile::<4, _>(simd, gains, responses, antennas, out),
            _ => sum_tile::<2, _>(simd, gains, responses, antennas, out),
        };
    }
}

/// Returns `TILE`.
#[inline(always)]
fn sum_tile<const TILE: usize, S: Simd>(
    simd: S,
    gains: &[ComplexLanes],
    responses: &[Complex32],
    stride: usize,
    out: &mut [ComplexLanes],
) -> usize {
    let (mut sums, out) = ([Cx::zero(simd); TILE], &mut out[..TILE]);
    for (path, gain) in gains.iter().enumerate() {
        let (gain, response) = (gain.load(simd), &responses[path * stride..][..TILE]);
        for i in 0..TILE {
            sums[i] = sums[i].add_mul(gain, Cx::splat(simd, response[i]));
        }
    }
    for i in 0..TILE {
        out[i] = sums[i].store();
    }
    TILE
}

/// Copies one lane of each entry to a lane of another row.
pub(crate) fn copy_lane(from: &[ComplexLanes], from_lane: usize, to: &mut [ComplexLanes], to_lane: usize) {
    for (to, from) in to.iter_mut().zip(from) {
        to.set(to_lane % LANES, from.get(from_lane % LANES));
    }
}

/// The same for `count` lanes in a row, which lie within both groups.
pub(crate) fn copy_lanes(
    from: &[ComplexLanes],
    from_lane: usize,
    to: &mut [ComplexLanes],
    to_lane: usize,
    count: usize,
) {
    let (from_lane, to_lane) = (from_lane % LANES, to_lane % LANES);
    if count == 1 {
        return copy_lane(from, from_lane, to, to_lane);
    }
    let mask: [u32; LANES] =
        std::array::from_fn(|lane| if (to_lane..to_lane + count).contains(&lane) { !0 } else { 0 });
    let mut padded = [0.0f32; 3 * LANES];
    for (to, from) in to.iter_mut().zip(from) {
        for (to, from) in [(&mut to.re.0, &from.re.0), (&mut to.im.0, &from.im.0)] {
            padded[LANES..2 * LANES].copy_from_slice(from);
            let shifted = &padded[LANES + from_lane - to_lane..][..LANES];
            for lane in 0..LANES {
                to[lane] =
                    f32::from_bits(shifted[lane].to_bits() & mask[lane] | to[lane].to_bits() & !mask[lane]);
            }
        }
    }
}

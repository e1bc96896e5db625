//! 3GPP's measure of CSI: how well the dominant direction of each subband is known.

use csiloop_phy::{Backend, Channel, Complex32};
use pulp::{Simd, WithSimd};

/// Enough to part two eigenvalues that differ by what `f32` resolves.
const MOST_SQUARINGS: usize = 24;
/// A row of this many entries fills the widest vector.
const LONG_ROW: usize = 8;

/// The squared generalised cosine similarity of the two channels' dominant directions in each run of
/// `subband_subcarriers` subcarriers, averaged over those subbands. The last may be shorter.
///
/// Each side has a channel for each of the UE's antennas, or for some combinations of them. Its dominant
/// direction is that of all of these together.
///
/// A subband counts 0 where the estimate is all zeros, and is left out where the truth is. `None` if
/// that leaves no subband, or if `subband_subcarriers` is 0.
///
/// # Panics
/// If a side has no channel, or the channels differ in shape.
pub fn subband_sgcs(estimate: &[Channel], truth: &[Channel], subband_subcarriers: usize) -> Option<f64> {
    let (subcarriers, antennas) = (truth[0].subcarriers(), truth[0].columns());
    for channel in estimate.iter().chain(truth) {
        assert_eq!((channel.subcarriers(), channel.columns()), (subcarriers, antennas));
    }
    let [estimate, truth] = [estimate, truth].map(|channels| Dominant::of(channels, subband_subcarriers, 1));
    estimate.sgcs(0, &truth, 0)
}

/// The strongest directions of each subband of some channels together.
pub struct Dominant {
    antennas: usize,
    /// `[layer][subband, antenna]`.
    layers: Vec<Vec<Complex32>>,
}

impl Dominant {
    /// Finds this many directions, or none if the subbands have no subcarriers.
    pub fn of(channels: &[Channel], subband_subcarriers: usize, count: usize) -> Self {
        let (antennas, mut layers) = (channels[0].columns(), Vec::<Vec<Complex32>>::new());
        let subband = subband_subcarriers.min(channels[0].subcarriers()) * channels.len();
        let mut rows = interleaved(channels);
        while layers.len() < count && subband * antennas > 0 {
            // What is left beside the last direction has the next one as its dominant.
            let subbands = rows.chunks_mut(subband * antennas);
            for (rows, found) in
                subbands.zip(layers.last().into_iter().flat_map(|last| last.chunks(antennas)))
            {
                for row in rows.chunks_mut(antennas) {
                    let weight = inner(row, found);
                    row.iter_mut().zip(found).for_each(|(entry, along)| *entry -= weight * along);
                }
            }
            layers.push(directions(&rows, antennas, subband));
        }
        Self { antennas, layers }
    }

    /// The SGCS of one of its directions against one of the truth's, as [`subband_sgcs`] defines it.
    pub fn sgcs(&self, layer: usize, truth: &Self, true_layer: usize) -> Option<f64> {
        let (estimate, truth) = (self.layers.get(layer)?, truth.layers.get(true_layer)?);
        let (mut sum, mut subbands) = (0.0, 0);
        for (estimate, truth) in estimate.chunks(self.antennas).zip(truth.chunks(self.antennas)) {
            if truth.iter().any(|&entry| entry != Complex32::ZERO) {
                sum += f64::from(inner(estimate, truth).norm_sqr().min(1.0));
                subbands += 1;
            }
        }
        (subbands > 0).then(|| sum / f64::from(subbands))
    }
}

/// `[subcarrier, UE antenna, antenna]`, so that a subband's rows lie together.
fn interleaved(channels: &[Channel]) -> Vec<Complex32> {
    let (subcarriers, antennas) = (channels[0].subcarriers(), channels[0].columns());
    let mut rows = Vec::with_capacity(subcarriers * channels.len() * antennas);
    for subcarrier in 0..subcarriers {
        channels.iter().for_each(|channel| rows.extend(channel.row(subcarrier)));
    }
    rows
}

/// The dominant right singular vector of each subband of `[subcarrier, antenna]`, in the channel's
/// convention. It has the norm 1, or is all zeros where the subband is, or is not finite.
pub(crate) fn directions(channel: &[Complex32], antennas: usize, subband: usize) -> Vec<Complex32> {
    Backend::current().vectorize(Directions { channel, antennas, subband })
}

/// `Σ a·conj(b)`.
pub(crate) fn inner(a: &[Complex32], b: &[Complex32]) -> Complex32 {
    Backend::current().vectorize(Inner(a, b))
}

struct Inner<'a>(&'a [Complex32], &'a [Complex32]);

impl WithSimd for Inner<'_> {
    type Output = Complex32;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Complex32 {
        inner_products(simd, self.0, [self.1])[0]
    }
}

/// `Σ a·conj(b)` for each `b` of `others`, which are as long as `a`. The sums hide each other's latency.
#[inline(always)]
fn inner_products<const N: usize, S: Simd>(
    simd: S,
    a: &[Complex32],
    others: [&[Complex32]; N],
) -> [Complex32; N] {
    let (a, a_rest) = S::as_simd_c32s(a);
    let (mut sums, mut vectors) = ([simd.splat_c32s(Complex32::ZERO); N], [a; N]);
    for other in 0..N {
        let (b, b_rest) = S::as_simd_c32s(others[other]);
        vectors[other] = &b[..a.len()];
        if !a_rest.is_empty() {
            sums[other] = simd.conj_mul_c32s(simd.partial_load_c32s(b_rest), simd.partial_load_c32s(a_rest));
        }
    }
    for (index, &a) in a.iter().enumerate() {
        for other in 0..N {
            sums[other] = simd.conj_mul_add_e_c32s(vectors[other][index], a, sums[other]);
        }
    }
    let mut products = [Complex32::ZERO; N];
    for other in 0..N {
        products[other] = simd.reduce_sum_c32s(sums[other]);
    }
    products
}

/// `Σ |value|²`.
#[inline(always)]
fn energy<S: Simd>(simd: S, values: &[Complex32]) -> f32 {
    let (tiles, _) = S::as_simd_f32s(bytemuck::cast_slice(values)).0.as_chunks::<4>();
    let mut sums = [simd.splat_f32s(0.0); 4];
    for tile in tiles {
        for (sum, &parts) in sums.iter_mut().zip(tile) {
            *sum = simd.mul_add_e_f32s(parts, parts, *sum);
        }
    }
    let sum = simd.add_f32s(simd.add_f32s(sums[0], sums[1]), simd.add_f32s(sums[2], sums[3]));
    let rest = &values[tiles.len() * 2 * S::F32_LANES..];
    simd.reduce_sum_f32s(sum) + rest.iter().map(Complex32::norm_sqr).sum::<f32>()
}

struct Directions<'a> {
    channel: &'a [Complex32],
    antennas: usize,
    subband: usize,
}

impl WithSimd for Directions<'_> {
    type Output = Vec<Complex32>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<Complex32> {
        let (antennas, subbands) = (self.antennas, self.channel.chunks(self.subband * self.antennas));
        let mut directions = vec![Complex32::ZERO; subbands.len() * antennas];
        let (mut gram, mut rescaled) = (Gram::default(), Vec::new());
        for (mut rows, direction) in subbands.zip(directions.chunks_mut(antennas)) {
            if !(1e-12..1e12).contains(&energy(simd, rows)) {
                if !rescale(rows, &mut rescaled) {
                    continue;
                }
                rows = &rescaled;
            }
            let count = rows.len() / antennas;
            if count <= antennas {
                for (weight, row) in gram.dominant(simd, rows, count).iter().zip(rows.chunks(antennas)) {
                    for (sum, entry) in direction.iter_mut().zip(row) {
                        *sum += weight * entry;
                    }
                }
            } else {
                let column = |antenna| rows[antenna..].iter().step_by(antennas).map(Complex32::conj);
                let adjoint: Vec<Complex32> = (0..antennas).flat_map(column).collect();
                direction.copy_from_slice(gram.dominant(simd, &adjoint, antennas));
            }
            let scale = Inner(direction, direction).with_simd(simd).re.sqrt().recip();
            direction.iter_mut().for_each(|entry| *entry *= scale);
        }
        directions
    }
}

/// Copies `values` at a scale where their squares neither overflow nor vanish. False if there is none.
fn rescale(values: &[Complex32], copy: &mut Vec<Complex32>) -> bool {
    let largest = values.iter().map(|value| value.re.abs().max(value.im.abs())).fold(0.0, f32::max);
    *copy = values.iter().map(|value| value / largest).collect();
    copy.iter().all(|value| value.is_finite())
}

/// Finds a Gram matrix's dominant eigenvector by squaring it until it has rank 1.
#[derive(Default)]
struct Gram {
    matrix: Vec<Complex32>,
    square: Vec<Complex32>,
}

impl Gram {
    /// A multiple of `uᴴ`, where `u` is the dominant left singular vector of these `count` rows.
    #[inline(always)]
    fn dominant(&mut self, simd: impl Simd, rows: &[Complex32], count: usize) -> &[Complex32] {
        Self::fill(simd, &mut self.matrix, rows, count);
        for _ in 0..MOST_SQUARINGS {
            let purity = match count {
                ..LONG_ROW => Self::fill(simd, &mut self.square, &self.matrix, count),
                _ => Self::square(simd, &mut self.square, &self.matrix, count),
            };
            std::mem::swap(&mut self.matrix, &mut self.square);
            // The square then has less than 10⁻⁵ of the other eigenvectors.
            if purity > 0.994 {
                break;
            }
        }
        let diagonal = |row: &usize| self.matrix[row * (count + 1)].re;
        let row = (0..count).max_by(|a, b| diagonal(a).total_cmp(&diagonal(b))).unwrap_or(0);
        &self.matrix[row * count..][..count]
    }

    /// As [`Self::fill`] for a Hermitian matrix, but by sums of rows, which need no reduction across lanes.
    #[inline(always)]
    fn square<S: Simd>(simd: S, square: &mut Vec<Complex32>, matrix: &[Complex32], count: usize) -> f32 {
        square.resize(count * count, Complex32::ZERO);
        let trace = energy(simd, matrix);
        let (scale, lanes) = (simd.splat_c32s(trace.recip().into()), S::C32_LANES);
        // Four rows at a time, whose sums stay in registers. The last tile in each direction may overlap
        // the one before it.
        for top in (0..count).step_by(4).map(|top| top.min(count - 4)) {
            let weights = [0, 1, 2, 3].map(|row| &matrix[(top + row) * count..][..count]);
            for left in (0..count).step_by(lanes).map(|left| left.min(count - lanes)) {
                let mut sums = [simd.splat_c32s(Complex32::ZERO); 4];
                for (index, row) in matrix.chunks_exact(count).enumerate() {
                    let entries = S::as_simd_c32s(&row[left..][..lanes]).0[0];
                    for (sum, weights) in sums.iter_mut().zip(weights) {
                        *sum = simd.mul_add_e_c32s(entries, simd.splat_c32s(weights[index]), *sum);
                    }
                }
                for (row, sum) in (top..).zip(sums) {
                    let target = &mut square[row * count + left..][..lanes];
                    S::as_mut_simd_c32s(target).0[0] = simd.mul_c32s(sum, scale);
                }
            }
        }
        trace
    }

    /// Sets `gram` to `rows·rowsᴴ` over its trace, and returns that trace.
    #[inline(always)]
    fn fill(simd: impl Simd, gram: &mut Vec<Complex32>, rows: &[Complex32], count: usize) -> f32 {
        let length = rows.len() / count;
        gram.resize(count * count, Complex32::ZERO);
        let mut trace = 0.0;
        let row = |index: usize| &rows[index * length..][..length];
        for i in 0..count {
            let mut set = |first: usize, products: &[Complex32]| {
                for (j, &product) in (first..).zip(products) {
                    (gram[i * count + j], gram[j * count + i]) = (product, product.conj());
                }
            };
            let tiled = (i + 1) / 4 * 4;
            for j in (0..tiled).step_by(4) {
                set(j, &inner_products(simd, row(i), [row(j), row(j + 1), row(j + 2), row(j + 3)]));
            }
            for j in tiled..=i {
                set(j, &inner_products(simd, row(i), [row(j)]));
            }
            trace += gram[i * (count + 1)].re;
        }
        let scale = trace.recip();
        gram.iter_mut().for_each(|entry| *entry *= scale);
        trace
    }
}

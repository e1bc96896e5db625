//! Complex numbers by subcarrier and one more axis, stored for the SIMD kernels.

use std::borrow::Cow;
use std::marker::PhantomData;
use std::ops::Range;

use num_complex::Complex32;

use crate::kernels;
use crate::simd::{ComplexLanes, Cx, LANES, Lanes, dispatch, dot};

/// The axis of base-station antennas, ordered as [`Array`](crate::Array) says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Antenna {}
/// The axis of DFT beams: the paper's virtual angular domain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Beam {}
/// The axis of time slots.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Slot {}

/// One user's channel, or what the array sends in one slot: `[subcarrier, antenna]`.
pub type Channel = Grid<Antenna>;
/// A channel as seen from the beams: `[subcarrier, beam]`.
pub type BeamChannel = Grid<Beam>;
/// What one user received: `[subcarrier, slot]`.
pub type Samples = Grid<Slot>;

/// A complex matrix `[subcarrier, column]`, whose type says what the columns are.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid<Axis> {
    subcarriers: usize,
    columns: usize,
    /// `[group of 16 subcarriers][column]`. Lanes past the last subcarrier are zero.
    pub(crate) data: Vec<ComplexLanes>,
    axis: PhantomData<Axis>,
}

impl<Axis> Grid<Axis> {
    /// All zeros.
    pub fn zeros(subcarriers: usize, columns: usize) -> Self {
        let data = vec![ComplexLanes::ZERO; subcarriers.div_ceil(LANES) * columns];
        Self { subcarriers, columns, data, axis: PhantomData }
    }

    /// Calls `value(subcarrier, column)` for every entry, with the column running fastest.
    pub fn from_fn(
        subcarriers: usize,
        columns: usize,
        mut value: impl FnMut(usize, usize) -> Complex32,
    ) -> Self {
        let mut grid = Self::zeros(subcarriers, columns);
        for subcarrier in 0..subcarriers {
            for (column, entry) in grid.group_mut(subcarrier / LANES).iter_mut().enumerate() {
                entry.set(subcarrier % LANES, value(subcarrier, column));
            }
        }
        grid
    }

    /// From values in which the column runs fastest.
    ///
    /// # Panics
    /// If `values` does not hold `subcarriers × columns` entries.
    pub fn from_row_major(subcarriers: usize, columns: usize, values: &[Complex32]) -> Self {
        assert_eq!(values.len(), subcarriers * columns, "a {subcarriers} × {columns} grid");
        Self { subcarriers, columns, data: kernels::from_rows(values, columns), axis: PhantomData }
    }

    /// The values, with the column running fastest.
    pub fn to_row_major(&self) -> Vec<Complex32> {
        kernels::to_rows(&self.data, self.subcarriers, self.columns)
    }

    /// The values of one subcarrier.
    pub fn row(&self, subcarrier: usize) -> impl ExactSizeIterator<Item = Complex32> + '_ {
        self.group(subcarrier / LANES).iter().map(move |entry| entry.get(subcarrier % LANES))
    }

    /// The number of subcarriers.
    pub fn subcarriers(&self) -> usize {
        self.subcarriers
    }

    /// The number of antennas, beams or slots.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// One entry.
    pub fn get(&self, subcarrier: usize, column: usize) -> Complex32 {
        assert!(subcarrier < self.subcarriers);
        self.group(subcarrier / LANES)[column].get(subcarrier % LANES)
    }

    /// Overwrites one entry.
    pub fn set(&mut self, subcarrier: usize, column: usize, value: Complex32) {
        assert!(subcarrier < self.subcarriers);
        self.group_mut(subcarrier / LANES)[column].set(subcarrier % LANES, value);
    }

    /// The sum of all squared magnitudes. In `f64`, so that no scale underflows.
    pub fn energy(&self) -> f64 {
        kernels::energy(&self.data)
    }

    /// The mean squared magnitude of an entry.
    pub fn power(&self) -> f64 {
        self.energy() / (self.subcarriers * self.columns).max(1) as f64
    }

    /// The energy of each column, summed over the subcarriers.
    pub fn column_energies(&self) -> Vec<f64> {
        let mut energies = vec![0.0; self.columns];
        for group in 0..self.groups() {
            for (energy, entry) in energies.iter_mut().zip(self.group(group)) {
                *energy += entry.re.0.iter().chain(&entry.im.0).map(|&x| f64::from(x).powi(2)).sum::<f64>();
            }
        }
        energies
    }

    /// `‖self - truth‖² / ‖truth‖²`, or `None` where the truth is all zeros.
    pub fn nmse(&self, truth: &Self) -> Option<f64> {
        assert_eq!((self.subcarriers, self.columns), (truth.subcarriers, truth.columns));
        let energy = truth.energy();
        (energy > 0.0).then(|| kernels::distance(&self.data, &truth.data) / energy)
    }

    /// Multiplies every entry by `factor`.
    pub fn scale(&mut self, factor: f32) {
        kernels::scale(&mut self.data, factor);
    }

    /// A copy, multiplied by `factor`.
    pub fn scaled(&self, factor: f32) -> Self {
        let mut copy = self.relabelled();
        copy.scale(factor);
        copy
    }

    /// Multiplies each subcarrier by its own factor.
    #[doc(hidden)]
    pub fn multiply_subcarriers(&mut self, factors: &[Complex32]) {
        assert_eq!(factors.len(), self.subcarriers);
        for (group, factors) in kernels::from_rows(factors, 1).into_iter().enumerate() {
            kernels::multiply(self.group_mut(group), std::iter::repeat(factors));
        }
    }

    /// Multiplies each column by its own factor.
    #[doc(hidden)]
    pub fn multiply_columns(&mut self, factors: &[Complex32]) {
        assert_eq!(factors.len(), self.columns);
        let splat = |factor: &Complex32| ComplexLanes {
            re: Lanes([factor.re; LANES]),
            im: Lanes([factor.im; LANES]),
        };
        kernels::multiply(&mut self.data, factors.iter().map(splat).cycle());
    }

    /// Adds `factor·other`.
    pub fn add_scaled(&mut self, other: &Self, factor: Complex32) {
        assert_eq!((self.subcarriers, self.columns), (other.subcarriers, other.columns));
        kernels::add_scaled(&mut self.data, &other.data, factor);
    }

    /// A copy of the given subcarriers, in their order.
    pub fn select_subcarriers(&self, subcarriers: &[usize]) -> Self {
        let mut selection = Self::zeros(subcarriers.len(), self.columns);
        let mut to = 0;
        for run in subcarriers.chunk_by(|a, b| a + 1 == *b) {
            selection.copy_subcarriers(to, self, run[0], run.len());
            to += run.len();
        }
        selection
    }

    /// Overwrites `count` subcarriers from `to` on with those of `source` from `from` on.
    fn copy_subcarriers(&mut self, mut to: usize, source: &Self, mut from: usize, count: usize) {
        let end = to + count;
        while to < end {
            let lanes = (end - to).min(LANES - (to % LANES).max(from % LANES));
            let (source, target) = (source.group(from / LANES), self.group_mut(to / LANES));
            match lanes {
                LANES => target.copy_from_slice(source),
                _ => kernels::copy_lanes(source, from, target, to, lanes),
            }
            (to, from) = (to + lanes, from + lanes);
        }
    }

    /// Grids of one shape, such as those of a UE's antennas, as one with the subcarriers of each in turn.
    ///
    /// # Panics
    /// If there is none, or they differ in shape.
    pub fn stack<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self
    where
        Axis: 'a,
    {
        let parts: Vec<&Self> = parts.into_iter().collect();
        let (subcarriers, columns) = (parts[0].subcarriers, parts[0].columns);
        let mut stack = Self::zeros(parts.len() * subcarriers, columns);
        for (index, part) in parts.into_iter().enumerate() {
            assert_eq!((part.subcarriers, part.columns), (subcarriers, columns));
            stack.copy_subcarriers(index * subcarriers, part, 0, subcarriers);
        }
        stack
    }

    /// Undoes [`Self::stack`], for parts of this many subcarriers. A single part is not copied.
    pub fn unstack(&self, subcarriers: usize) -> Cow<'_, [Self]>
    where
        Axis: Clone,
    {
        if subcarriers == self.subcarriers {
            return Cow::Borrowed(std::slice::from_ref(self));
        }
        if subcarriers.is_multiple_of(LANES) {
            let part = |data: &[_]| Self {
                subcarriers,
                columns: self.columns,
                data: data.to_vec(),
                axis: PhantomData,
            };
            return self.data.chunks(subcarriers / LANES * self.columns).map(part).collect();
        }
        let all = Vec::from_iter(0..self.subcarriers);
        all.chunks(subcarriers).map(|part| self.select_subcarriers(part)).collect()
    }

    /// The first subcarrier, on each of `subcarriers` subcarriers.
    pub fn repeated(&self, subcarriers: usize) -> Self {
        let mut copy = Self::zeros(subcarriers, self.columns);
        for group in 0..copy.groups() {
            let lanes = LANES.min(subcarriers - group * LANES);
            for (entry, value) in copy.group_mut(group).iter_mut().zip(self.row(0)) {
                entry.re.0 = std::array::from_fn(|lane| if lane < lanes { value.re } else { 0.0 });
                entry.im.0 = std::array::from_fn(|lane| if lane < lanes { value.im } else { 0.0 });
            }
        }
        copy
    }

    /// The squared cosine similarity with `truth` of each subcarrier's row, averaged. Zero rows count 0.
    pub fn squared_cosine(&self, truth: &Self) -> f64 {
        let unit = |grid: &Self| (grid.power().sqrt().recip() as f32).min(f32::MAX);
        let scales = [unit(self), unit(truth)];
        let sum = |group| kernels::squared_cosines(self.group(group), truth.group(group), scales);
        (0..self.groups()).map(sum).sum::<f64>() / self.subcarriers as f64
    }

    /// A copy of a range of columns.
    pub fn select_columns(&self, columns: Range<usize>) -> Self {
        let data =
            (0..self.groups()).flat_map(|group| &self.group(group)[columns.clone()]).copied().collect();
        Self { subcarriers: self.subcarriers, columns: columns.len(), data, axis: PhantomData }
    }

    /// Puts the columns of `more` after these.
    pub fn append(&mut self, more: &Self) {
        assert_eq!(self.subcarriers, more.subcarriers);
        let mut data = Vec::with_capacity(self.data.len() + more.data.len());
        for group in 0..self.groups() {
            data.extend_from_slice(self.group(group));
            data.extend_from_slice(more.group(group));
        }
        self.data = data;
        self.columns += more.columns;
    }

    /// A copy whose columns stand for something else.
    pub(crate) fn relabelled<Other>(&self) -> Grid<Other> {
        Grid {
            subcarriers: self.subcarriers,
            columns: self.columns,
            data: self.data.clone(),
            axis: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn groups(&self) -> usize {
        self.subcarriers.div_ceil(LANES)
    }

    #[inline(always)]
    pub(crate) fn group(&self, group: usize) -> &[ComplexLanes] {
        &self.data[group * self.columns..][..self.columns]
    }

    #[inline(always)]
    pub(crate) fn group_mut(&mut self, group: usize) -> &mut [ComplexLanes] {
        &mut self.data[group * self.columns..][..self.columns]
    }
}

impl Channel {
    /// The sum of paths: `h[p,m] = Σᵢ gains[p,i]·responses[i·antennas + m]`.
    pub fn from_paths<Path>(gains: &Grid<Path>, responses: &[Complex32], antennas: usize) -> Self {
        assert_eq!(responses.len(), gains.columns * antennas);
        if gains.columns == 0 {
            return Self::zeros(gains.subcarriers, antennas);
        }
        let mut data = Vec::with_capacity(gains.groups() * antennas);
        (0..gains.groups())
            .for_each(|group| kernels::sum_paths(gains.group(group), responses, antennas, &mut data));
        Self { subcarriers: gains.subcarriers, columns: antennas, data, axis: PhantomData }
    }

    /// Like [`Self::receive`], for slots that are the same on every subcarrier: `[antenna, slot]`.
    pub fn receive_flat(&self, weights: &[Complex32]) -> Samples {
        Self::from_paths(self, weights, weights.len() / self.columns).relabelled()
    }

    /// What a user with this channel receives, without noise, when the array sends `slots`.
    pub fn receive(&self, slots: &[Channel]) -> Samples {
        self.receive_each(&slots.iter().collect::<Vec<_>>())
    }

    /// The same, for slots that do not lie side by side.
    pub fn receive_each(&self, slots: &[&Channel]) -> Samples {
        let mut samples = Samples::zeros(self.subcarriers, slots.len());
        for (slot, sent) in slots.iter().enumerate() {
            assert_eq!((sent.subcarriers, sent.columns), (self.subcarriers, self.columns));
            dispatch!(simd => for group in 0..self.groups() {
                samples.group_mut(group)[slot] = dot(simd, sent.group(group), self.group(group)).store();
            });
        }
        samples
    }
}

impl BeamChannel {
    /// What a user with these gains on the beams `support` receives, without noise. Each slot is an
    /// [`illumination`](crate::Array::illumination), and one of a single subcarrier is the same on all.
    pub fn receive_on(&self, support: &[usize], slots: &[&BeamChannel]) -> Samples {
        assert_eq!(support.len(), self.columns);
        let mut samples = Samples::zeros(self.subcarriers, slots.len());
        dispatch!(simd => for (slot, sent) in slots.iter().enumerate() {
            let is_flat = sent.subcarriers == 1;
            assert!(is_flat || sent.subcarriers == self.subcarriers);
            for group in 0..self.groups() {
                let mut sum = Cx::zero(simd);
                for (gain, &beam) in self.group(group).iter().zip(support) {
                    let weight = if is_flat { Cx::splat(simd, sent.data[beam].get(0)) } else { sent.group(group)[beam].load(simd) };
                    sum = sum.add_mul(gain.load(simd), weight);
                }
                samples.group_mut(group)[slot] = sum.store();
            }
        });
        samples
    }
}

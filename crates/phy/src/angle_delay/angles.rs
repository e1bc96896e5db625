//! The transform between the antennas and the lattice's beams.

use super::shape::Shape;
use crate::fft::Butterflies;
use crate::simd::{ComplexLanes, dispatch};

/// Plans and scratch.
#[derive(Clone, Debug)]
pub(super) struct Angles {
    shape: Shape,
    across: Butterflies,
    down: Butterflies,
    /// One polarisation, by column of the array and row of the lattice.
    columns: Vec<ComplexLanes>,
    /// Where each beam lies in `spectrum`.
    places: Vec<usize>,
    spectrum: Vec<ComplexLanes>,
}

/// Correlations with the beams.
#[derive(Clone, Copy)]
pub(crate) struct Spectrum<'a> {
    places: &'a [usize],
    values: &'a [ComplexLanes],
}

impl<'a> Spectrum<'a> {
    #[inline(always)]
    pub fn get(self, beam: usize) -> &'a ComplexLanes {
        &self.values[self.places[beam]]
    }

    /// By beam.
    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = &'a ComplexLanes> {
        self.places.iter().map(move |&place| &self.values[place])
    }
}

impl Angles {
    pub fn new(shape: Shape) -> Self {
        let (across, down) = (Butterflies::new(shape.columns, shape.rows), Butterflies::new(shape.rows, 1));
        let place = |beam: usize| {
            let (row, column) = (beam % shape.rows, beam / shape.rows % shape.columns);
            beam - beam % shape.directions() + across.place(column) + down.place(row)
        };
        Self {
            shape,
            columns: vec![ComplexLanes::ZERO; shape.array.columns() * shape.rows],
            places: (0..shape.beams()).map(place).collect(),
            spectrum: vec![ComplexLanes::ZERO; shape.beams()],
            across,
            down,
        }
    }

    pub fn analyse(&mut self, antennas: &[ComplexLanes]) -> Spectrum<'_> {
        let Shape { array, rows, .. } = self.shape;
        let panels = antennas.chunks_exact(array.rows() * array.columns());
        for (panel, spectrum) in panels.zip(self.spectrum.chunks_exact_mut(self.shape.directions())) {
            if rows > 1 {
                let columns = panel.chunks_exact(array.rows()).zip(self.columns.chunks_exact_mut(rows));
                dispatch!(_simd => for (from, to) in columns {
                    for (row, to) in to.iter_mut().enumerate() {
                        *to = *from.get(row).unwrap_or(&ComplexLanes::ZERO);
                    }
                });
                self.down.forward(&mut self.columns);
            }
            self.across.forward_padded(if rows > 1 { &self.columns } else { panel }, spectrum);
        }
        Spectrum { places: &self.places, values: &self.spectrum }
    }

    pub fn clear(&mut self) {
        bytemuck::fill_zeroes(&mut self.spectrum);
    }

    #[inline(always)]
    pub fn set(&mut self, beam: usize, gain: ComplexLanes) {
        self.spectrum[self.places[beam]] = gain;
    }

    /// Overwrites `antennas` with the sum of the beams, all of which have been set.
    pub fn synthesise(&mut self, antennas: &mut [ComplexLanes]) {
        let Shape { array, rows, .. } = self.shape;
        let panels = antennas.chunks_exact_mut(array.rows() * array.columns());
        for (panel, spectrum) in panels.zip(self.spectrum.chunks_exact_mut(self.shape.directions())) {
            self.across.backward_truncated(spectrum, if rows > 1 { &mut self.columns } else { panel });
            if rows > 1 {
                self.down.backward(&mut self.columns);
                for (to, from) in panel.chunks_exact_mut(array.rows()).zip(self.columns.chunks_exact(rows)) {
                    to.copy_from_slice(&from[..to.len()]);
                }
            }
        }
    }
}

//! Pilot subcarriers that leave gaps in their grid. To the lattice, a gap is a subcarrier on which nothing is sent.

use num_complex::Complex32;

use super::shape::Shape;
use crate::simd::LANES;
use crate::{Grid, PilotBook};

#[derive(Debug)]
pub(crate) struct Gaps {
    /// Of each pilot subcarrier on the whole grid, from 0.
    positions: Vec<usize>,
    /// The pilots on the whole grid, which may go on past the last of them.
    pub book: PilotBook,
}

impl Gaps {
    pub fn new(book: &PilotBook, positions: &[usize]) -> Self {
        assert!(
            positions.len() == book.all().subcarriers() && positions.is_sorted_by(|a, b| a < b),
            "a rising position for each subcarrier"
        );
        let positions: Vec<_> = positions.iter().map(|position| position - positions[0]).collect();
        // The spare lanes stand for a guard band, where that gives the lattice finer delays.
        let (array, span) = (book.all().array(), positions[positions.len() - 1] + 1);
        let padded = span.next_multiple_of(LANES);
        let is_finer = span > LANES && Shape::new(array, padded).delays > Shape::new(array, span).delays;
        let slots = book
            .slots()
            .iter()
            .map(|slot| spread(slot, &positions, if is_finer { padded } else { span }))
            .collect();
        Self { book: PilotBook::new(array, slots), positions }
    }

    /// With zeros in the gaps.
    pub fn open<Axis>(&self, grid: &Grid<Axis>) -> Grid<Axis> {
        spread(grid, &self.positions, self.book.all().subcarriers())
    }

    /// Without the gaps.
    pub fn close<Axis>(&self, grid: &Grid<Axis>) -> Grid<Axis> {
        grid.select_subcarriers(&self.positions)
    }
}

fn spread<Axis>(grid: &Grid<Axis>, positions: &[usize], span: usize) -> Grid<Axis> {
    let mut rows = vec![None; span];
    positions.iter().enumerate().for_each(|(row, &position)| rows[position] = Some(row));
    Grid::from_fn(rows.len(), grid.columns(), |position, column| {
        rows[position].map_or(Complex32::ZERO, |row| grid.get(row, column))
    })
}

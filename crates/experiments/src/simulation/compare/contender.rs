//! A curve of the caller's own, beside those of the built-in schemes.

use csiloop_channel_emulator::Source;
use csiloop_csi::parts;
use csiloop_scenarios::CellSettings;
use csiloop_service::BadInput;

use super::candidates::{Candidate, PERIODS};
use super::search::{grid_for, source_for};
use crate::LocalCell;

/// An estimator is tried with the antennas over these as its slots, and with these bits per real part.
const ANTENNAS_PER_SLOT: [usize; 5] = [16, 8, 4, 2, 1];
const FEEDBACK_BITS: [u32; 2] = [2, 4];

/// Settings that are searched for their best, as a built-in scheme is.
#[derive(Clone, Debug)]
pub struct Contender {
    /// For the legend and the table.
    pub name: String,
    /// Keys, each with the values to try. They take the place of those that the search would try.
    pub settings: Vec<(String, Vec<String>)>,
}

impl Contender {
    fn values(&self, key: &str) -> Option<&[String]> {
        self.settings.iter().find(|(own, _)| own == key).map(|(_, values)| values.as_slice())
    }

    /// Where its search starts. The cell has to be able to run some of it.
    pub(super) fn grid(&self, source: &Source) -> anyhow::Result<Vec<Candidate>> {
        let (scheme, declaration) = match self.values("feedback_scheme") {
            None => parts::declaration(&CellSettings::default().feedback_scheme)?,
            Some([scheme]) => parts::declaration(scheme).map_err(BadInput::wrap)?,
            Some(_) => {
                return Err(BadInput::wrap(format!("the curve {} takes one feedback_scheme", self.name)));
            }
        };
        let mut grid = match self.values("estimator") {
            Some(_) if declaration.keys.contains(&"feedback_bits") => self.estimator_grid(source, &scheme)?,
            _ => grid_for(source, &scheme),
        };
        for (key, values) in self.settings.iter().filter(|(key, _)| key != "feedback_scheme") {
            grid = grid.iter().flat_map(|point| values.iter().map(|value| point.with(key, value))).collect();
        }
        let mut distinct: Vec<Candidate> = Vec::new();
        for mut candidate in grid {
            candidate.curve.clone_from(&self.name);
            candidate.fixed = self.settings.iter().map(|(key, _)| key.clone()).collect();
            if !distinct.contains(&candidate) {
                distinct.push(candidate);
            }
        }
        let mut refusal = BadInput::wrap(format!("the curve {} has a setting without a value", self.name));
        for candidate in distinct.iter().rev() {
            match source_for(source, candidate) {
                Ok(_) => return Ok(distinct),
                Err(error) => refusal = error,
            }
        }
        Err(refusal)
    }

    /// Samples on a budget bring their own estimator. Here the slots and the quantiser set the bits instead.
    fn estimator_grid(&self, source: &Source, scheme: &str) -> anyhow::Result<Vec<Candidate>> {
        let (scenario, layout, _) = LocalCell::prepare(&source_for(source, &Candidate::new(scheme))?)?;
        let (cell, plain) = (&scenario.cell, Candidate::new(scheme));
        let with_slots = |share: usize| {
            let slots = (layout.antennas as usize / share).clamp(1, cell.slot_limit());
            plain.with("slots", slots).with("tracking_slots", slots)
        };
        let has_slots = cell.slots.or(cell.tracking_slots).is_some()
            || self.values("slots").or(self.values("tracking_slots")).is_some();
        let mut grid = if has_slots { vec![plain.clone()] } else { ANTENNAS_PER_SLOT.map(with_slots).into() };
        let quantised = |point: &Candidate| {
            let sizes = cell.feedback_bits.map_or(FEEDBACK_BITS.into(), |bits| vec![bits]);
            let sizes = sizes.into_iter().map(|bits| point.with("feedback_bits", bits));
            Vec::from_iter(sizes.flat_map(|size| PERIODS.map(|period| size.with("report_period", period))))
        };
        grid.extend(grid.iter().flat_map(quantised).collect::<Vec<_>>());
        Ok(grid)
    }
}

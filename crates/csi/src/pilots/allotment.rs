//! Which pilots a block starts with.
//!
//! Adapted pilots come first, if any. Common pilots follow, and can be extended slot by slot.

use std::sync::Arc;

use csiloop_phy::{Array, BeamPilots, Channel, Colouring};

use super::rules::Rules;

/// What one user asks of a block's pilots, under the cell's rules.
#[derive(Clone, Copy, Debug)]
pub(super) enum PilotRequest<'a> {
    /// An acquisition that starts with this many common slots.
    Acquire(usize),
    /// This many common slots to track with.
    Common(usize),
    /// Gains on these beams.
    Beams { support: &'a [usize], noise_to_signal: f64 },
}

/// The first round of a block.
#[derive(Clone, Debug, Default)]
pub struct Allotment {
    pub adapted: Option<Arc<BeamPilots>>,
    /// Common slots for users that acquire.
    pub acquisition_slots: usize,
    /// Common slots for users that track on them.
    pub tracking_slots: usize,
    /// Common slots after the adapted ones, which show a change of support.
    pub spare_slots: usize,
    /// The most common slots that the block can have.
    pub common_limit: usize,
}

impl Allotment {
    pub fn adapted_slots(&self) -> usize {
        self.adapted.as_ref().map_or(0, |pilots| pilots.slot_count())
    }
}

/// Keeps the colouring and the adapted pilots for as long as the supports stay.
pub(super) struct Planner {
    array: Array,
    coloured: Option<(Vec<Vec<usize>>, Colouring)>,
    registered: Option<Arc<BeamPilots>>,
}

impl Planner {
    pub fn new(array: Array) -> Self {
        Self { array, coloured: None, registered: None }
    }

    pub fn forget_registration(&mut self) {
        self.registered = None;
    }

    /// The allotment, and adapted pilots that the emulator does not have yet.
    pub fn allot(
        &mut self,
        rules: &Rules,
        (cycle_starts, room): (bool, usize),
        requests: &[PilotRequest],
    ) -> (Allotment, Option<Vec<Channel>>) {
        let (mut acquisition, mut common, mut supports, mut hardest) = (0, 0, Vec::new(), 0.0f64);
        for request in requests {
            match *request {
                PilotRequest::Acquire(slots) => acquisition = acquisition.max(slots),
                PilotRequest::Common(slots) => common = common.max(slots),
                PilotRequest::Beams { support, noise_to_signal } => {
                    supports.push(support);
                    hardest = hardest.max(support.len() as f64 * noise_to_signal);
                }
            }
        }
        // Inside a cycle, fixed tracking slots are the block's exact total, whoever acquires in it.
        let fixed = rules.tracking_slots.filter(|_| !cycle_starts).map(|slots| slots.min(room));
        let limit = fixed.unwrap_or(rules.slot_limit.min(room));
        let mut allotment = Allotment {
            acquisition_slots: fixed.or(rules.slots).unwrap_or(acquisition).min(limit),
            tracking_slots: fixed.unwrap_or(common).min(limit),
            common_limit: limit,
            ..Allotment::default()
        };
        let Some(largest) = supports.iter().map(|support| support.len()).max() else {
            return (allotment, None);
        };

        let colouring = self.colour(&supports);
        let power = if rules.unit_beam_power { 1.0 } else { colouring.full_power() };
        // Slots of unit power that bring every user to the target, with a margin for fading.
        let for_target = rules.target_nmse.map_or(0.0, |target| (1.2 * hardest / target).min(1e6));
        let others = common.max(if acquisition > 0 { allotment.acquisition_slots } else { 0 });
        let adapted_slots = match fixed {
            Some(total) => {
                Some(colouring.count().max(total - 1)).filter(|&slots| slots <= total && others == 0)
            }
            None => {
                let slots = colouring.count().max(((for_target / power).ceil() as usize).min(limit - 1));
                // Common pilots leave the error σ²·S/(G - S), so 2S of them match the adapted ones.
                allotment.tracking_slots =
                    common.max(largest + largest.max(2).max(for_target.ceil() as usize)).min(limit);
                Some(slots).filter(|slots| slots + others.max(1) <= allotment.tracking_slots.max(others))
            }
        };
        let Some(slots) = adapted_slots else { return (allotment, None) };

        let pilots = BeamPilots::new(self.array, colouring, slots, power);
        let registration = (self.registered.as_deref() != Some(&pilots)).then(|| pilots.slots(1));
        allotment.adapted = Some(self.registered.insert(Arc::new(pilots)).clone());
        allotment.common_limit = limit - slots;
        allotment.tracking_slots = common;
        allotment.spare_slots = allotment.common_limit.min(1);
        (allotment, registration)
    }

    fn colour(&mut self, supports: &[&[usize]]) -> Colouring {
        self.coloured.take_if(|(known, _)| known != supports);
        let colour = || {
            (
                supports.iter().map(|support| support.to_vec()).collect(),
                Colouring::new(self.array.antennas(), supports.iter().copied()),
            )
        };
        self.coloured.get_or_insert_with(colour).1.clone()
    }
}

//! The rounds of pilots: what the policy or the scheme's sounding asks for, as transmissions.

use std::collections::BTreeMap;
use std::ops::Range;

use csiloop_csi::policy::Course;
use csiloop_phy::PilotBook;
use csiloop_proto::samples;
use csiloop_proto::v1::{self, UserState, transmission};
use rayon::prelude::*;

use super::known::Known;
use super::{Cell, User};

const COMMON_BOOK: u32 = 0;
const ADAPTED_BOOK: u32 = 1;

/// The pilot slots of one block.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Spent {
    pub total: usize,
    /// Those that would have been sent if no user had been acquired.
    pub tracking: usize,
    /// The power of a lit beam, if there were adapted pilots.
    pub beam_power: f64,
}

fn courses(users: &mut BTreeMap<u32, User>) -> Vec<&mut Course> {
    users.values_mut().filter(|user| user.is_present()).filter_map(|user| user.course.as_mut()).collect()
}

fn register(book: &PilotBook, places: Range<usize>) -> Vec<v1::Transmission> {
    let slot = |place: usize| v1::BookSlots {
        book: COMMON_BOOK,
        first_slot: place as u32,
        samples: samples::pack_grid(&book.slots()[place]),
        flat: false,
    };
    places.map(|place| transmission::Kind::Book(slot(place)).into()).collect()
}

impl Cell {
    /// What an emulator has to be sent after the layout, before any block.
    pub fn setup(&mut self) -> Vec<v1::Transmission> {
        self.shared.policy.iter_mut().for_each(|policy| policy.forget_registration());
        let of_policy = self.shared.policy.as_ref().map(|policy| policy.book().book());
        let book = of_policy.or(self.shared.parts.scheme.sounding().map(|sounding| sounding.book()));
        book.map(|book| register(book, 0..book.slots().len())).unwrap_or_default()
    }

    fn has_pilots(&self) -> bool {
        self.shared.block.is_multiple_of(self.shared.settings.report_period)
    }

    pub(super) fn first_pilots(&mut self) -> Vec<v1::Transmission> {
        self.spent = Spent::default();
        if !self.has_pilots() {
            return Vec::new();
        }
        let (block, settings) = (self.shared.block, &self.shared.settings);
        let present = self.users.values().filter(|user| user.is_present()).count();
        self.users
            .values_mut()
            .for_each(|user| user.set_load(csiloop_feedback::Load::new(present, settings.streams)));
        let Some(policy) = &mut self.shared.policy else { return self.sound() };
        // A cycle starts with the first pilots in it.
        let cycle_starts = block % u64::from(settings.cycle_blocks) < settings.report_period;
        let registration = policy.begin_block(cycle_starts, &mut courses(&mut self.users));
        for user in self.users.values_mut().filter(|user| user.is_present()) {
            if user.course.as_ref().is_some_and(|course| course.progress().uses_adapted) {
                user.await_slots(0..policy.adapted_slots());
            }
        }
        self.spent.beam_power = policy.adapted().map_or(0.0, |pilots| pilots.beam_power());
        let book = registration.map(|slots| {
            let samples = samples::pack_grids(&slots);
            transmission::Kind::Book(v1::BookSlots { book: ADAPTED_BOOK, first_slot: 0, samples, flat: true })
                .into()
        });
        book.into_iter().chain(self.requested_pilots()).collect()
    }

    fn sound(&mut self) -> Vec<v1::Transmission> {
        let Some(sounding) = self.shared.parts.scheme.sounding() else { return Vec::new() };
        let window = sounding.window(self.shared.block);
        self.users
            .values_mut()
            .filter(|user| user.is_present())
            .for_each(|user| user.await_slots(0..window.len()));
        (self.spent.total, self.spent.tracking) = (window.len(), window.len());
        self.bursts(|_| (COMMON_BOOK, window.start)).into_iter().collect()
    }

    /// Works on a round's answers. Returns the further pilots that some users need, if any.
    pub(super) fn more_pilots(&mut self) -> Vec<v1::Transmission> {
        if !self.has_pilots() {
            return Vec::new();
        }
        let Some(policy) = &self.shared.policy else {
            let decode = |(&number, user): (&u32, &mut User)| {
                Some((number, user.decode_sounding(&self.shared).err()?))
            };
            self.refused = match self.shared.parts.has_local_scheme {
                true => self.users.iter_mut().filter_map(decode).collect(),
                false => self.users.par_iter_mut().filter_map(decode).collect(),
            };
            self.users.retain(|number, _| self.refused.iter().all(|(refused, _)| refused != number));
            return Vec::new();
        };
        let users = self.users.iter_mut().filter_map(|(&number, user)| {
            Some((user.course.as_mut()?, user.job.collected.heard(number, self.shared.block)))
        });
        policy.estimate(users.collect());
        let more = self.requested_pilots();
        if more.is_empty() {
            self.store_estimates();
        }
        more
    }

    /// The common slots that users have been asked for, and have not fed back.
    fn requested_pilots(&mut self) -> Vec<v1::Transmission> {
        let Some(policy) = &mut self.shared.policy else { return Vec::new() };
        let (adapted, mut common) = (policy.adapted_slots(), 0);
        for user in self.users.values_mut() {
            let Some(progress) =
                user.course.as_ref().map(Course::progress).filter(|progress| progress.is_unsettled)
            else {
                continue;
            };
            let (had, asked) = (user.job.collected.common_slots(), progress.common_slots);
            common = common.max(asked);
            if asked > had {
                user.await_slots(adapted + had..adapted + asked);
            }
        }
        self.spent.total = self.spent.total.max(adapted + common);
        let new_slots = policy.send(common);
        let (mut transmissions, first) = (register(policy.book().book(), new_slots), policy.book().place(0));
        let place =
            |slot| if slot < adapted { (ADAPTED_BOOK, slot) } else { (COMMON_BOOK, first + slot - adapted) };
        transmissions.extend(self.bursts(place));
        transmissions
    }

    /// One burst for each range of slots that some users are waiting for. `place` finds a slot's book,
    /// and its place there.
    fn bursts(&self, place: impl Fn(usize) -> (u32, usize)) -> Option<v1::Transmission> {
        let mut ranges: BTreeMap<(usize, usize), Vec<&User>> = BTreeMap::new();
        for user in self.users.values() {
            user.job
                .awaited
                .iter()
                .for_each(|slots| ranges.entry((slots.start, slots.end)).or_default().push(user));
        }
        let burst = |((first, end), users): ((usize, usize), Vec<&User>)| {
            let ((book, book_slot), has_control) =
                (place(first), users.iter().any(|user| !user.job.control.is_empty()));
            v1::PilotBurst {
                book,
                book_slot: book_slot as u32,
                first_slot: first as u32,
                slots: (end - first) as u32,
                listeners: users.iter().map(|user| user.listener).collect(),
                controls: users
                    .iter()
                    .filter(|_| has_control)
                    .map(|user| user.job.control.clone().into())
                    .collect(),
            }
        };
        let bursts: Vec<v1::PilotBurst> = ranges.into_iter().map(burst).collect();
        let pilots = v1::PilotBursts { block: self.shared.block, bursts, held: false };
        (!pilots.bursts.is_empty()).then(|| transmission::Kind::Pilots(pilots).into())
    }

    fn store_estimates(&mut self) {
        let Some(policy) = &self.shared.policy else { return };
        let estimates = policy.end_block(&mut courses(&mut self.users));
        self.spent.tracking = policy.adapted_slots();
        for (user, estimates) in self.users.values_mut().filter(|user| user.is_present()).zip(estimates) {
            let known = Known::estimated(estimates, &self.shared.parts, user.job.collected.measured_noise());
            let (Some(known), Some(progress)) = (known, user.course.as_ref().map(Course::progress)) else {
                continue;
            };
            user.state = if progress.acquires { UserState::Acquisition } else { UserState::Tracking };
            self.spent.tracking = self.spent.tracking.max(policy.adapted_slots() + progress.tracking_slots);
            user.store.add(self.shared.block, known);
        }
    }
}

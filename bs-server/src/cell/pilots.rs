//! The rounds of pilots: what each plan asks for, as transmissions.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use csiloop_csi::pilots::{PilotPlan, PilotState};
use csiloop_feedback::Load;
use csiloop_proto::v1::{self, transmission};
use csiloop_proto::{Malformed, limits, require, samples};

use super::Cell;
use super::reporting::Reporting;
use super::user::{User, for_each};

/// Each has two of the emulator's books: one of common pilots, and one of adapted ones.
const MOST_PLANS: usize = limits::BOOKS / 2;

/// The pilot slots of one block.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Spent {
    pub total: usize,
    /// Those that would have been sent if no user had been acquired.
    pub tracking: usize,
}

/// Pilots that some users share. The cell pays for those of all its plans.
pub(super) struct Plan {
    pub pilots: Box<dyn PilotPlan>,
    /// The configuration that it was made for.
    pub owner: Arc<Reporting>,
    pub spent: Spent,
    /// The common slots that the emulator has.
    registered: usize,
}

impl Plan {
    pub fn new(owner: Arc<Reporting>) -> Self {
        Self { pilots: owner.pilot_plan(), owner, spent: Spent::default(), registered: 0 }
    }

    fn adapted_slots(&self) -> usize {
        self.pilots.adapted().map_or(0, |pilots| pilots.slot_count())
    }

    /// Gives the emulator the common slots that it lacks.
    fn register(&mut self, number: u32) -> impl Iterator<Item = v1::Transmission> {
        let book = self.pilots.book().slots();
        (std::mem::replace(&mut self.registered, book.len())..book.len()).map(move |place| {
            let (first_slot, samples) = (place as u32, samples::pack_grid(&book[place]));
            transmission::Kind::Book(v1::BookSlots { book: 2 * number, first_slot, samples, flat: false })
                .into()
        })
    }
}

/// Checks that one block has room for the pilots of all these configurations.
pub(super) fn check_room<'a>(
    all: impl Iterator<Item = &'a Reporting>,
    slot_limit: usize,
) -> Result<(), Malformed> {
    let mut distinct: Vec<&Reporting> = Vec::new();
    for reporting in all {
        if !distinct.iter().any(|other| other.shares_pilots_with(reporting)) {
            distinct.push(reporting);
        }
        require!(
            distinct.len() <= MOST_PLANS,
            "a cell sends at most {MOST_PLANS} kinds of pilots: use fewer schemes or budgets at once"
        );
    }
    let slots: usize = distinct.iter().map(|reporting| reporting.least_slots()).sum();
    require!(
        slots <= slot_limit,
        "{} need {slots} pilot slots together, but a block has room for {slot_limit}: raise block_slots or max_slots",
        Vec::from_iter(distinct.iter().map(|reporting| &*reporting.name)).join(" and ")
    );
    Ok(())
}

/// The users of a plan that get pilots in this block.
fn reporters(users: &mut BTreeMap<u32, User>, plan: u32) -> impl Iterator<Item = &mut User> {
    users.values_mut().filter(move |user| user.plan == plan && user.job.reports)
}

fn states(users: &mut BTreeMap<u32, User>, plan: u32) -> Vec<&mut PilotState> {
    reporters(users, plan).map(|user| &mut user.pilot_state).collect()
}

impl Cell {
    /// What an emulator has to be sent after the layout, before any block.
    pub fn setup(&mut self) -> Vec<v1::Transmission> {
        for plan in self.plans.values_mut() {
            plan.registered = 0;
            plan.pilots.forget_registration();
        }
        self.plans.iter_mut().flat_map(|(&number, plan)| plan.register(number)).collect()
    }

    /// The number of the plan that serves this configuration, which is made if the cell has room for it.
    pub(super) fn plan_for(&mut self, reporting: &Arc<Reporting>) -> Result<u32, Malformed> {
        let is_used = |number: &u32| self.users.values().any(|user| user.plan == *number);
        let shared = self.plans.iter().find(|(_, plan)| plan.owner.shares_pilots_with(reporting));
        let shared = shared.map(|(&number, _)| number);
        if let Some(number) = shared.filter(is_used) {
            return Ok(number);
        }
        let used = self.plans.iter().filter(|(number, _)| is_used(number)).map(|(_, plan)| &*plan.owner);
        check_room(used.chain([&**reporting]), self.settings.slot_limit())?;
        // A plan that nobody uses is kept until its books are needed.
        let free = (0..MOST_PLANS as u32)
            .filter(|number| !is_used(number))
            .min_by_key(|number| self.plans.contains_key(number));
        let number = shared.or(free).expect("the room was checked");
        if shared.is_none() {
            self.plans.insert(number, Plan::new(reporting.clone()));
        }
        Ok(number)
    }

    pub(super) fn spent(&self) -> Spent {
        let sum = |slots: fn(Spent) -> usize| self.plans.values().map(|plan| slots(plan.spent)).sum();
        Spent { total: sum(|spent| spent.total), tracking: sum(|spent| spent.tracking) }
    }

    pub(super) fn first_pilots(&mut self) -> Vec<v1::Transmission> {
        let load =
            Load::new(self.users.values().filter(|user| user.is_present()).count(), self.settings.streams);
        self.users.values_mut().for_each(|user| user.begin_reports(self.block, load));
        self.plans.values_mut().for_each(|plan| plan.spent = Spent::default());
        let is_due = |number: u32| self.users.values().any(|user| user.plan == number && user.job.reports);
        let due = Vec::from_iter(self.plans.iter_mut().filter(|(number, _)| is_due(**number)));
        // Adaptive plans share the slots that no plan has a claim on.
        let claimed: usize = due.iter().map(|(_, plan)| plan.owner.least_slots()).sum();
        let adaptive = due.iter().filter(|(_, plan)| plan.owner.fixed_slots().is_none()).count();
        let share = (self.settings.slot_limit() - claimed) / adaptive.max(1);
        let mut books = Vec::new();
        for (&number, plan) in due {
            let room = plan.owner.least_slots() + share;
            if let Some(slots) =
                plan.pilots.begin_block(self.block, room, &mut states(&mut self.users, number))
            {
                let (book, samples) = (2 * number + 1, samples::pack_grids(&slots));
                books.push(
                    transmission::Kind::Book(v1::BookSlots { book, first_slot: 0, samples, flat: true })
                        .into(),
                );
            }
            for user in reporters(&mut self.users, number) {
                user.job.adapted_slots = plan.adapted_slots();
                if user.pilot_state.progress().uses_adapted {
                    user.await_slots(0..plan.adapted_slots());
                }
            }
        }
        books.into_iter().chain(self.requested_pilots()).collect()
    }

    /// Works on a round's answers. Returns the further pilots that some users need, if any.
    pub(super) fn more_pilots(&mut self) -> Vec<v1::Transmission> {
        let unread = self.users.values_mut().filter(|user| user.has_unread_report());
        for_each(unread, |user| user.reporting.is_local[0], |user| user.read_later(self.block));
        let refused = self.users.extract_if(.., |_, user| user.job.refusal.is_some());
        self.refused.extend(refused.filter_map(|(number, user)| Some((number, user.job.refusal?.into()))));
        for (&number, plan) in &self.plans {
            let heard = reporters(&mut self.users, number).map(|user| {
                (&mut user.pilot_state, user.job.collected.heard(user.listener.user, self.block))
            });
            plan.pilots.estimate(heard.collect());
        }
        let more = self.requested_pilots();
        if more.is_empty() {
            self.store_estimates();
        }
        more
    }

    /// The common slots that users have been asked for, and have not fed back.
    fn requested_pilots(&mut self) -> Vec<v1::Transmission> {
        let (mut transmissions, mut bursts) = (Vec::new(), Vec::new());
        for (&number, plan) in &mut self.plans {
            let (adapted, mut common) = (plan.adapted_slots(), None);
            for user in
                reporters(&mut self.users, number).filter(|user| user.pilot_state.progress().is_unsettled)
            {
                let (had, asked) =
                    (user.job.collected.common_slots(), user.pilot_state.progress().common_slots);
                common = common.max(Some(asked));
                if asked > had {
                    user.await_slots(adapted + had..adapted + asked);
                }
            }
            let Some(common) = common else { continue };
            plan.spent.total = plan.spent.total.max(adapted + common);
            let first = plan.pilots.send(common).start;
            transmissions.extend(plan.register(number));
            let place = |slot| {
                if slot < adapted { (2 * number + 1, slot) } else { (2 * number, first + slot - adapted) }
            };
            bursts.extend(bursts_for(reporters(&mut self.users, number), place));
        }
        let pilots = v1::PilotBursts { block: self.block, bursts, held: false };
        transmissions.extend((!pilots.bursts.is_empty()).then(|| transmission::Kind::Pilots(pilots).into()));
        transmissions
    }

    fn store_estimates(&mut self) {
        for (&number, plan) in &mut self.plans {
            let estimates = plan.pilots.end_block(&mut states(&mut self.users, number));
            for (user, estimates) in reporters(&mut self.users, number).zip(estimates) {
                plan.spent.tracking = plan
                    .spent
                    .tracking
                    .max(plan.adapted_slots() + user.pilot_state.progress().tracking_slots);
                user.store_estimates(estimates, plan.pilots.estimation(), self.block);
            }
        }
    }
}

/// One burst for each range of slots that some of these users are waiting for, and for each configuration that
/// some have yet to be told. `place` finds a slot's book, and its place there.
fn bursts_for<'a>(
    users: impl Iterator<Item = &'a mut User>,
    place: impl Fn(usize) -> (u32, usize),
) -> Vec<v1::PilotBurst> {
    let mut bursts: Vec<v1::PilotBurst> = Vec::new();
    for user in users.filter(|user| !user.job.awaited.is_empty()) {
        let mut news = std::mem::take(&mut user.is_untold).then_some(&user.reporting.reconfiguration);
        for &Range { start, end } in &user.job.awaited {
            let (slots, news) = ((start as u32, (end - start) as u32), news.take());
            let fits = |burst: &v1::PilotBurst| {
                (burst.first_slot, burst.slots) == slots && burst.reconfiguration.as_ref() == news
            };
            let index = bursts.iter().position(fits).unwrap_or_else(|| {
                let ((book, book_slot), (first_slot, slots), reconfiguration) =
                    (place(start), slots, news.cloned());
                bursts.push(v1::PilotBurst {
                    book,
                    book_slot: book_slot as u32,
                    first_slot,
                    slots,
                    reconfiguration,
                    ..Default::default()
                });
                bursts.len() - 1
            });
            bursts[index].listeners.push(user.listener);
            bursts[index].controls.push(user.job.control.clone().into());
        }
    }
    bursts
        .iter_mut()
        .filter(|burst| burst.controls.iter().all(|control| control.is_empty()))
        .for_each(|burst| burst.controls.clear());
    bursts.sort_by_key(|burst| (burst.first_slot, burst.slots));
    bursts
}

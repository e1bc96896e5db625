//! Users that join and leave, and users whose scheme is switched.

use std::sync::Arc;

use csiloop_proto::v1;
use tonic::Status;

use super::assignment::Assignment;
use super::reporting::Reporting;
use super::{Cell, User};

impl Cell {
    /// Serves a user from the next block on. Its UE is this release's, and is told the user's own scheme along with its first pilots.
    pub fn join(&mut self, listener: v1::Listener) {
        let hello = v1::Hello::offering(csiloop_csi::parts::scheme_names());
        match Assignment::new(&self.settings, listener.user, &hello, self.block) {
            Ok(assignment) => self.join_with(listener, Arc::new(assignment)),
            Err(status) => self.refused.push((listener.user, status)),
        }
    }

    /// The same for any UE. One that cannot be served is among [`Self::take_refused`].
    pub(crate) fn join_with(&mut self, listener: v1::Listener, assignment: Arc<Assignment>) {
        self.leave(listener.user);
        let configured = self.configure(&assignment).and_then(|(reporting, plan)| {
            if !assignment.follows_changes() && assignment.told != reporting.attachment {
                return Err(Status::unavailable("its feedback scheme has been switched: attach again"));
            }
            Ok(User::new(listener, assignment, reporting, plan, self.plans[&plan].pilots.new_state()))
        });
        match configured {
            Ok(user) => drop(self.users.insert(listener.user, user)),
            Err(status) => self.refused.push((listener.user, status)),
        }
    }

    /// What a UE that attaches now is told, without a user number and a ticket.
    pub(crate) fn attachment_for(&mut self, assignment: &Assignment) -> Result<v1::Attachment, Status> {
        Ok(self.configure(assignment)?.0.attachment.clone())
    }

    fn configure(&mut self, assignment: &Assignment) -> Result<(Arc<Reporting>, u32), Status> {
        let reporting = self.catalogue.of(assignment, self.block, &self.layout)?;
        let plan = self.plan_for(&reporting).map_err(|error| Status::resource_exhausted(error.0))?;
        Ok((reporting, plan))
    }

    /// Forgets a user at once.
    pub fn leave(&mut self, user: u32) {
        if let Some(gone) = self.users.remove(&user) {
            self.due -= gone.due();
            self.mac.leave(user);
        }
    }

    /// Follows this block's events. A user is served with its last CSI until its new scheme gives some.
    pub(super) fn switch_schemes(&mut self) {
        let (block, catalogue, layout) = (self.block, &mut self.catalogue, &self.layout);
        let switches = |_: &u32, user: &mut User| {
            user.assignment.changes_at(block)
                && !catalogue
                    .of(&user.assignment, block, layout)
                    .is_ok_and(|now| Arc::ptr_eq(&now, &user.reporting))
        };
        // All leave first, so that the pilots which they give up make room.
        for (number, old) in Vec::from_iter(self.users.extract_if(.., switches)) {
            self.join_with(old.listener, old.assignment);
            if let Some(new) = self.users.get_mut(&number) {
                new.store.inherit(old.store);
                new.state = old.state;
            }
        }
    }
}

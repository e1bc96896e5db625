//! Which scheme a user gets: from the scenario's groups and events, and from what its UE offers and asks for.

use std::sync::Arc;

use csiloop_csi::parts;
use csiloop_feedback::Terms;
use csiloop_proto::Malformed;
use csiloop_proto::v1::{self, hello::Scheme};
use csiloop_scenarios::{CellSettings, SchemeParameters};
use tonic::Status;

use super::reporting::{Reporting, plain_attachment};

/// Configurations that nobody uses are forgotten once there are this many.
const KEPT: usize = 32;

/// A UE, and its user's settings from each of its events on.
pub(crate) struct Assignment {
    hello: v1::Hello,
    timeline: Vec<(u64, CellSettings)>,
    /// What it was told when it attached.
    pub told: v1::Attachment,
}

impl Assignment {
    /// For a UE that attaches in this block.
    pub fn new(cell: &CellSettings, user: u32, hello: &v1::Hello, block: u64) -> Result<Self, Status> {
        let scheme = match &hello.scheme {
            Some(Scheme::RequiredScheme(name)) => Some(name),
            Some(Scheme::PreferredScheme(name)) => parts::declaration(name).is_ok().then_some(name),
            None => None,
        };
        let asked = SchemeParameters::try_from(hello.parameters.clone());
        let mut asked = Vec::from_iter(
            asked.map_err(|cure| Status::invalid_argument(format!("the Hello's parameters: {cure}")))?.0,
        );
        asked.extend(scheme.map(|name| ("feedback_scheme".to_owned(), name.clone())));
        let timeline = cell
            .of_ue(user, &asked, block)
            .map_err(|error| Status::failed_precondition(error.to_string()))?;
        Ok(Self { hello: hello.clone(), timeline, told: v1::Attachment::default() })
    }

    pub fn settings(&self, block: u64) -> &CellSettings {
        &self.timeline[self.timeline.partition_point(|(first, _)| *first <= block) - 1].1
    }

    /// Whether an event changes its settings at the start of this block.
    pub fn changes_at(&self, block: u64) -> bool {
        block > 0 && self.timeline.binary_search_by_key(&block, |(first, _)| *first).is_ok()
    }

    /// Whether the UE can be given other terms along with its pilots.
    pub fn follows_changes(&self) -> bool {
        self.offers(v1::Hello::RECONFIGURATION)
    }

    fn offers(&self, feature: &str) -> bool {
        self.hello.features.iter().any(|offered| offered == feature)
    }

    /// What the UE can be told before the cell has its sizes.
    pub fn early_attachment(&self) -> Result<v1::Attachment, Status> {
        self.settings(0).scheme().map_err(|error| Status::failed_precondition(error.to_string()))?;
        let attachment = plain_attachment(self.settings(0)).ok_or_else(|| {
            Status::unavailable(
                "the base station has not reached its emulator, which its feedback scheme waits for",
            )
        })?;
        self.check(&attachment).map(|()| attachment)
    }

    /// Checks that the UE can do what it would be told.
    fn check(&self, attachment: &v1::Attachment) -> Result<(), Status> {
        let cause = match &attachment.terms {
            Some(terms) if !self.hello.schemes.contains(&terms.scheme) => format!(
                "this cell gives it the feedback scheme `{}`, which the UE's Hello does not list: use a UE that has it \
                 or asks for another, or a base station with --feedback-scheme samples and no --report-bits",
                terms.scheme
            ),
            _ if attachment.ue_antennas > self.hello.most_antennas.max(1) => format!(
                "this cell's UEs have {} antennas, which is more than the Hello offers: use a newer UE, or a \
                 base station with --ue-antennas 1",
                attachment.ue_antennas
            ),
            _ if self.settings(0).has_link_adaptation() && !self.offers(v1::Hello::HARQ) => {
                "this cell has link adaptation, and the UE's Hello does not offer the feature `harq`: use a newer UE, \
                 or a base station with --modulation 16-qam"
                    .to_owned()
            }
            _ => return Ok(()),
        };
        Err(Status::failed_precondition(cause))
    }
}

/// The configurations of one cell. Users with the same settings share one.
#[derive(Default)]
pub(super) struct Catalogue(Vec<Arc<Reporting>>);

impl Catalogue {
    pub fn get(
        &mut self,
        settings: &CellSettings,
        layout: &v1::CellLayout,
        revision: u32,
    ) -> Result<Arc<Reporting>, Malformed> {
        // The uplink's losses are no part of a configuration, so a change in them resets nothing.
        let mut settings = settings.clone();
        settings.report_loss = 0.0;
        if let Some(known) =
            self.0.iter().find(|known| known.terms.revision == revision && known.settings == settings)
        {
            return Ok(known.clone());
        } else if self.0.len() >= KEPT {
            self.0.retain(|known| Arc::strong_count(known) > 1);
        }
        Ok(self.0.push_mut(Arc::new(Reporting::new(settings, layout, revision)?)).clone())
    }

    /// The configuration of a user in this block, if its UE can follow it.
    pub fn of(
        &mut self,
        assignment: &Assignment,
        block: u64,
        layout: &v1::CellLayout,
    ) -> Result<Arc<Reporting>, Status> {
        let reporting =
            self.get(assignment.settings(block), layout, assignment.hello.revision.min(Terms::REVISION));
        let reporting = reporting.map_err(|error| Status::failed_precondition(error.0))?;
        assignment.check(&reporting.attachment).map(|()| reporting)
    }
}

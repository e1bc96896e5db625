//! How a user reports: its scheme, pilots, estimator and predictor. NR calls this a CSI report configuration.

use std::sync::Arc;

use csiloop_csi::parts::{self, MakePredictor};
use csiloop_csi::pilots::{AdaptivePilots, FixedPilots, PilotPlan, Rules};
use csiloop_csi::{Estimation, LocalParts};
use csiloop_feedback::{FeedbackScheme, Terms};
use csiloop_phy::Array;
use csiloop_phy::random::{Purpose, Stream};
use csiloop_proto::{Malformed, limits, require, v1};
use csiloop_scenarios::{CellSettings, TrackingPower};
use tonic::codegen::Bytes;

pub(super) struct Reporting {
    /// Those of its users.
    pub settings: CellSettings,
    /// The scheme's, as users write it.
    pub name: Arc<str>,
    pub terms: Terms,
    pub scheme: Arc<dyn FeedbackScheme>,
    pub predictor: Arc<MakePredictor>,
    /// What its UEs are told, without a user number and a ticket.
    pub attachment: v1::Attachment,
    /// The same, as it goes with pilots.
    pub reconfiguration: Bytes,
    /// Whether its decoders, and its predictors, exist only on the cell's thread.
    pub is_local: [bool; 2],
    estimation: Estimation,
    rules: Rules,
}

pub(super) fn malformed(error: impl ToString) -> Malformed {
    Malformed(error.to_string())
}

/// The name by which both ends know a user's scheme, and the terms on which they build it.
fn agreement(
    settings: &CellSettings,
    sizes: (Array, usize, usize),
    revision: u32,
) -> Result<(String, Terms), Malformed> {
    let ((name, declaration), (array, subcarriers, ue_antennas)) =
        (settings.scheme().map_err(malformed)?, sizes);
    let mut terms = Terms::new(array, subcarriers);
    terms.parameters = settings.texts();
    // A scheme with fixed pilots knows only one number of slots.
    let slots = settings.tracking_slots.or(settings.slots);
    terms.parameters.extend(slots.map(|slots| ("slots".to_owned(), slots.to_string())));
    terms.parameters.retain(|key, _| declaration.keys.contains(&key.as_str()));
    // The cell's own seed may also be that of the channels, which no UE is to know.
    terms.seed = Stream::new(settings.seed, Purpose::Pilots, 2, 0, 0).bits();
    terms.has_link_adaptation = settings.has_link_adaptation();
    (terms.report_period, terms.revision) = (settings.report_period, revision);
    (terms.ue_antennas, terms.max_rank) = (ue_antennas, settings.rank_limit(ue_antennas));
    Ok((name, terms))
}

/// What a UE with these settings is told, if that does not depend on the cell's sizes. A file may yet give it antennas.
pub(crate) fn plain_attachment(settings: &CellSettings) -> Option<v1::Attachment> {
    let (name, terms) =
        agreement(settings, (settings.array_or_default(), 1, settings.ue_antennas.unwrap_or(1)), 0).ok()?;
    v1::Attachment::for_scheme(&name, &terms).ok().filter(|attachment| attachment.terms.is_none())
}

/// Checks all that does not depend on the cell's sizes.
pub(super) fn check_names(settings: &CellSettings) -> Result<(), Malformed> {
    parts::scheduler(&settings.scheduler).map_err(malformed)?;
    let mut has_link_noise = false;
    for own in settings.variants().map_err(malformed)? {
        parts::estimator(own.estimator_name(), own.goal()).map_err(malformed)?;
        parts::predictor(&own.predictor).map_err(malformed)?;
        has_link_noise |= own.scheme().map_err(malformed)?.1.keys.contains(&"feedback_snr_db");
    }
    require!(
        has_link_noise || settings.feedback_snr_db.is_none(),
        "feedback_snr_db is for raw samples, and other reports cross the uplink without errors: leave it out"
    );
    Ok(())
}

impl Reporting {
    pub fn new(settings: CellSettings, layout: &v1::CellLayout, revision: u32) -> Result<Self, Malformed> {
        let (array, subcarriers) = (layout.checked_array()?, layout.subcarriers as usize);
        let (agreed_name, terms) =
            agreement(&settings, (array, subcarriers, layout.ue_antennas()), revision)?;
        let (name, _) = parts::declaration(&settings.feedback_scheme).map_err(malformed)?;
        let positions = Vec::from_iter(layout.subcarrier_positions.iter().map(|&position| position as usize));
        let rules = Rules {
            seed: settings.seed,
            ue_antennas: terms.ue_antennas,
            slots: settings.slots,
            tracking_slots: settings.tracking_slots,
            initial_slots: settings.initial_slots,
            slot_limit: settings.slot_limit(),
            book_slots: limits::book_slots_for(
                positions.last().map_or(subcarriers, |last| last + 1),
                array.antennas(),
            ),
            cycle_blocks: settings.cycle_blocks.into(),
            report_period: settings.report_period,
            target_nmse: settings.goal().target_nmse,
            unit_beam_power: settings.tracking_power == TrackingPower::Paper,
            subcarrier_positions: positions,
        };
        let scheme = parts::scheme(&agreed_name, &terms).map_err(malformed)?;
        if let Some(sounding) = scheme.sounding() {
            let (slots, limit) = (sounding.window(0).len(), rules.slot_limit);
            require!(
                slots <= limit,
                "{name} needs {slots} pilot slots, but a block has room for {limit}: raise block_slots or max_slots, \
                 or start from the scenario `nr`"
            );
            let (held, most) =
                (sounding.book().slots().len(), limits::book_slots_for(subcarriers, array.antennas()));
            require!(
                held <= most,
                "{name} has a book of {held} pilot slots, but this cell takes at most {most}"
            );
        }
        let attachment = v1::Attachment::for_scheme(&agreed_name, &terms)?;
        Ok(Self {
            reconfiguration: attachment.to_reconfiguration(),
            attachment,
            estimation: parts::estimator(settings.estimator_name(), settings.goal()).map_err(malformed)?,
            predictor: parts::predictor(&settings.predictor).map_err(malformed)?,
            is_local: [LocalParts::has_scheme(&name), LocalParts::has_predictor(&settings.predictor)],
            name: name.into(),
            settings,
            terms,
            scheme,
            rules,
        })
    }

    /// The slots of each report, if the scheme dictates them.
    pub fn fixed_slots(&self) -> Option<usize> {
        self.scheme.sounding().map(|sounding| sounding.window(0).len())
    }

    /// The slots that a block has to keep for its pilots.
    pub fn least_slots(&self) -> usize {
        let own = self.settings.slots.max(self.settings.tracking_slots).unwrap_or(1);
        self.fixed_slots().unwrap_or(own.min(self.settings.slot_limit()))
    }

    pub fn pilot_plan(&self) -> Box<dyn PilotPlan> {
        let (estimation, rules) = (self.estimation.clone(), self.rules.clone());
        match FixedPilots::new(self.scheme.clone(), estimation.clone(), rules.clone()) {
            Some(fixed) => Box::new(fixed),
            None => {
                Box::new(AdaptivePilots::new(estimation, rules, self.terms.array, self.terms.subcarriers))
            }
        }
    }

    /// Whether the users of both can be sent the same pilots.
    pub fn shares_pilots_with(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|one| (one.settings.estimator_name(), one.settings.goal()));
        own == others
            && match (self.scheme.sounding(), other.scheme.sounding()) {
                (Some(own), Some(others)) => {
                    let (book, slots) = (own.book().slots(), own.window(0).len());
                    let keep_step =
                        book.len() == slots || self.rules.report_period == other.rules.report_period;
                    std::ptr::eq(own, others)
                        || keep_step && slots == others.window(0).len() && book == others.book().slots()
                }
                (None, None) => self.rules == other.rules,
                _ => false,
            }
    }
}

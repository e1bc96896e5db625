//! One user in the cell: the answers that it owes, and what becomes of those that it gives.

use std::ops::Range;
use std::sync::Arc;

use csiloop_csi::Estimation;
use csiloop_csi::pilots::PilotState;
use csiloop_feedback::{Burst, Content, Decoder, Load, Report};
use csiloop_phy::Estimate;
use csiloop_phy::random::{Purpose, Stream};
use csiloop_proto::v1::{self, UserState, uplink_message};
use csiloop_proto::{Malformed, require, samples};
use rayon::prelude::*;

use super::Disposition;
use super::assignment::Assignment;
use super::csi::UserCsi;
use super::feedback::{Collected, add_link_noise};
use super::reporting::{Reporting, malformed};
use super::store::Store;

pub(super) struct User {
    pub listener: v1::Listener,
    pub assignment: Arc<Assignment>,
    pub reporting: Arc<Reporting>,
    /// Whether its next pilots have to bring the UE that configuration.
    pub is_untold: bool,
    /// The number of its pilot plan.
    pub plan: u32,
    pub pilot_state: PilotState,
    pub state: UserState,
    pub store: Store,
    pub job: Job,
    decoder: Box<dyn Decoder>,
}

/// This block's work.
#[derive(Default)]
pub(super) struct Job {
    pub roll_call_due: bool,
    /// Whether it gets pilots, and reports on them.
    pub reports: bool,
    /// Whether the uplink loses that report.
    pub is_lost: bool,
    /// Its plan's slots that come before the common ones.
    pub adapted_slots: usize,
    /// Slots that were sent and not yet fed back.
    pub awaited: Vec<Range<usize>>,
    /// What went with them.
    pub control: Vec<u8>,
    pub collected: Collected,
    /// A report on these slots, which is decoded along with the other users'.
    unread: Option<(Report, Range<usize>)>,
    /// Why that did not decode.
    pub refusal: Option<Malformed>,
    /// The slots of a report that gave a channel.
    pub reported_slots: usize,
    pub payload_bits: u64,
    pub report_bits: u64,
    pub control_bits: u64,
    pub data_due: Option<DataDue>,
    pub data: Option<v1::DataReport>,
    pub ack: Option<bool>,
}

/// What a scheduled user has to answer.
#[derive(Clone, Copy)]
pub(super) enum DataDue {
    /// How many of these uncoded bits were wrong.
    Errors { bits: u64 },
    /// Whether it decoded its transport block.
    Acknowledgement,
}

/// Does `work` on all cores, but for the users whose parts exist only on this thread.
pub(super) fn for_each<'a>(
    users: impl Iterator<Item = &'a mut User>,
    is_local: impl Fn(&User) -> bool,
    work: impl Fn(&mut User) + Send + Sync,
) {
    let (local, others): (Vec<_>, Vec<_>) = users.partition(|user| is_local(user));
    local.into_iter().for_each(&work);
    if !others.is_empty() {
        others.into_par_iter().for_each(work);
    }
}

impl User {
    pub fn new(
        listener: v1::Listener,
        assignment: Arc<Assignment>,
        reporting: Arc<Reporting>,
        plan: u32,
        pilot_state: PilotState,
    ) -> Self {
        Self {
            listener,
            is_untold: assignment.follows_changes(),
            assignment,
            plan,
            pilot_state,
            state: UserState::Waiting,
            store: Store::new(
                (0..reporting.terms.ue_antennas)
                    .map(|_| (reporting.predictor)(reporting.terms.array))
                    .collect(),
            ),
            job: Job::default(),
            decoder: reporting.scheme.decoder(),
            reporting,
        }
    }

    /// The same user, with nothing remembered.
    fn reset(&mut self, pilot_state: PilotState) {
        *self =
            Self::new(self.listener, self.assignment.clone(), self.reporting.clone(), self.plan, pilot_state);
    }

    /// Messages that the user owes.
    pub fn due(&self) -> usize {
        usize::from(self.job.roll_call_due)
            + self.job.awaited.len()
            + usize::from(self.job.data_due.is_some())
    }

    pub fn is_present(&self) -> bool {
        self.state != UserState::Absent
    }

    /// Decides whether it reports in this block, and whether the uplink loses that report.
    pub fn begin_reports(&mut self, block: u64, load: Load) {
        let settings = self.assignment.settings(block);
        self.job.reports = self.is_present() && block.is_multiple_of(settings.report_period);
        if self.job.reports {
            let draw =
                || Stream::new(settings.seed, Purpose::ReportLoss, self.listener.user, block, 0).uniform();
            self.job.is_lost = settings.report_loss > 0.0 && draw() < settings.report_loss;
            self.decoder.set_load(load);
        }
    }

    /// These slots are about to be sent to it.
    pub fn await_slots(&mut self, slots: Range<usize>) {
        self.job.control = self.decoder.control();
        assert!(self.job.control.len() <= Burst::CONTROL_BYTES, "a decoder's control message is too long");
        self.job.control_bits += 8 * self.job.control.len() as u64;
        self.job.awaited.push(slots);
    }

    /// `new_state` is for a user that is switched off or on.
    pub fn receive(
        &mut self,
        message: uplink_message::Kind,
        block: u64,
        new_state: impl FnOnce() -> PilotState,
    ) -> Result<Disposition, Malformed> {
        match message {
            uplink_message::Kind::Probe(probe) if probe.switched_off && self.due() > 0 => {
                // The answers to the user's other bursts will say the same.
                let others = self.job.awaited.len().saturating_sub(1);
                self.reset(new_state());
                (self.state, self.job.awaited) = (UserState::Absent, vec![0..0; others]);
            }
            uplink_message::Kind::Probe(_) if self.job.roll_call_due => self.reset(new_state()),
            uplink_message::Kind::Feedback(feedback) => {
                let answers =
                    |slots: &Range<usize>| slots.start == feedback.first_slot as usize && !slots.is_empty();
                let Some(index) = self.job.awaited.iter().position(answers) else {
                    return Ok(Disposition::Dropped);
                };
                self.take(feedback.checked_report()?, self.job.awaited[index].clone(), block)?;
                self.job.awaited.remove(index);
            }
            uplink_message::Kind::DataReport(report) => {
                let bits = match self.job.data_due {
                    Some(DataDue::Errors { bits }) => bits,
                    Some(DataDue::Acknowledgement) => {
                        require!(
                            report.ack.is_some(),
                            "the answer to a grant has no `ack`: say whether it was decoded"
                        );
                        (self.job.data_due, self.job.ack) = (None, report.ack);
                        return Ok(Disposition::Taken);
                    }
                    None => return Ok(Disposition::Dropped),
                };
                require!(
                    report.bits == bits && report.bit_errors <= bits,
                    "{} errors in {} bits, but {bits} bits were sent",
                    report.bit_errors,
                    report.bits
                );
                require!(
                    report.error_power >= 0.0 && report.error_power.is_finite(),
                    "error_power is {}: send a finite power",
                    report.error_power
                );
                (self.job.data_due, self.job.data) = (None, Some(report));
            }
            _ => return Ok(Disposition::Dropped),
        }
        Ok(Disposition::Taken)
    }

    /// Under adaptive pilots a user answers several bursts, whose reports are light and are read as they come.
    fn take(&mut self, report: Report, slots: Range<usize>, block: u64) -> Result<(), Malformed> {
        let bits = report.total_bits();
        if self.reporting.scheme.sounding().is_some() {
            require!(
                report.side.is_none(),
                "the feedback has raw samples: send a report of {}",
                self.reporting.name
            );
            self.job.unread = Some((report, slots));
        } else {
            self.read(&report, slots, block)?;
        }
        self.job.report_bits += bits;
        Ok(())
    }

    pub fn has_unread_report(&self) -> bool {
        self.job.unread.is_some()
    }

    pub fn read_later(&mut self, block: u64) {
        self.job.refusal =
            self.job.unread.take().and_then(|(report, slots)| self.read(&report, slots, block).err());
    }

    /// Takes a report over the uplink and through the decoder. Samples wait for the estimator, and a channel is stored.
    fn read(&mut self, report: &Report, slots: Range<usize>, block: u64) -> Result<(), Malformed> {
        let (user, Reporting { name, terms, settings, .. }) = (self.listener.user, &*self.reporting);
        let mut burst = Burst::new(block, terms.subcarriers, slots.len(), &self.job.control);
        burst.user = user;
        if self.job.is_lost {
            self.decoder.lose(&burst);
            self.pilot_state.settle();
            return Ok(());
        }
        let decoded = self.decoder.decode(&burst, report).map_err(malformed)?;
        match decoded.content {
            Content::Samples(mut returned) => {
                assert_eq!(returned.samples.len(), terms.ue_antennas, "the antennas decoded by `{name}`");
                for antenna in &returned.samples {
                    samples::check_values("the feedback", &antenna.to_row_major())?;
                }
                if let Some(snr_db) = settings.feedback_snr_db {
                    let stream =
                        Stream::new(settings.seed, Purpose::FeedbackNoise, user, block, slots.start as u64);
                    add_link_noise(&mut returned, snr_db, stream);
                }
                self.job.collected.add(returned, slots.start, self.job.adapted_slots);
            }
            Content::Csi(csi) => {
                let csi = UserCsi::reported(csi, &self.reporting)?;
                self.state =
                    if self.state == UserState::Tracking { self.state } else { UserState::Acquisition };
                self.store.add(block, csi);
                self.pilot_state.settle();
                self.job.reported_slots = slots.len();
            }
            _ => return Err(Malformed(format!("the decoder of `{name}` gave what this cell does not know"))),
        }
        self.job.payload_bits += decoded.payload_bits;
        Ok(())
    }

    /// Stores what the estimator made of its samples, if it returned any.
    pub fn store_estimates(&mut self, estimates: Vec<Estimate>, estimation: &Estimation, block: u64) {
        if let Some(csi) = UserCsi::estimated(estimates, estimation, self.job.collected.measured_noise()) {
            self.state = if self.pilot_state.progress().acquires {
                UserState::Acquisition
            } else {
                UserState::Tracking
            };
            self.store.add(block, csi);
        }
    }
}

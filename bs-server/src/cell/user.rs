//! One user in the cell: the answers that it owes, and what becomes of those that it gives.

use std::ops::Range;

use csiloop_csi::policy::{Course, Policy};
use csiloop_feedback::{Burst, Content, Decoder, Report};
use csiloop_phy::random::{Purpose, Stream};
use csiloop_proto::v1::{self, UserState, uplink_message};
use csiloop_proto::{Malformed, require, samples};
use csiloop_scenarios::CellSettings;

use super::Disposition;
use super::feedback::{Collected, add_link_noise};
use super::known::Known;
use super::parts::Parts;
use super::store::Store;

/// What all users share in a block.
pub(super) struct Context {
    pub settings: CellSettings,
    pub parts: Parts,
    /// `None` where the scheme dictates the pilots.
    pub policy: Option<Policy>,
    pub block: u64,
}

pub(super) struct User {
    pub listener: v1::Listener,
    pub state: UserState,
    /// With a policy.
    pub course: Option<Course>,
    pub store: Store,
    pub job: Job,
    decoder: Box<dyn Decoder>,
}

/// This block's work.
#[derive(Default)]
pub(super) struct Job {
    roll_call_due: bool,
    /// Slots of the block that were sent and not yet fed back.
    pub awaited: Vec<Range<usize>>,
    /// What went with them.
    pub control: Vec<u8>,
    pub collected: Collected,
    /// A report on a sounding of this many slots. It is decoded along with the other users'.
    undecoded: Option<(Report, usize)>,
    sounded_slots: usize,
    payload_bits: u64,
    report_bits: u64,
    pub data_bits_due: Option<u64>,
    data: Option<v1::DataReport>,
}

impl User {
    pub fn new(listener: v1::Listener, context: &Context) -> Self {
        Self {
            listener,
            state: UserState::Waiting,
            course: context.policy.as_ref().map(Policy::new_course),
            store: Store::new(
                (0..context.parts.ue_antennas)
                    .map(|_| (context.parts.predictor)(context.parts.array))
                    .collect(),
            ),
            job: Job::default(),
            decoder: context.parts.scheme.decoder(),
        }
    }

    /// Messages that the user owes.
    pub fn due(&self) -> usize {
        usize::from(self.job.roll_call_due)
            + self.job.awaited.len()
            + usize::from(self.job.data_bits_due.is_some())
    }

    /// Returns the user if it has to answer a roll call.
    pub fn begin_block(&mut self) -> Option<v1::Listener> {
        self.job.roll_call_due = self.state == UserState::Absent;
        self.job.roll_call_due.then_some(self.listener)
    }

    pub fn set_load(&mut self, load: csiloop_feedback::Load) {
        self.decoder.set_load(load);
    }

    pub fn is_present(&self) -> bool {
        self.state != UserState::Absent
    }

    /// These slots of the block are about to be sent to it.
    pub fn await_slots(&mut self, slots: Range<usize>) {
        self.job.control = self.decoder.control();
        assert!(self.job.control.len() <= Burst::CONTROL_BYTES, "a decoder's control message is too long");
        self.job.awaited.push(slots);
    }

    pub fn receive(
        &mut self,
        message: uplink_message::Kind,
        context: &Context,
    ) -> Result<Disposition, Malformed> {
        match message {
            uplink_message::Kind::Probe(probe) if probe.switched_off && self.due() > 0 => {
                // The answers to the user's other bursts will say the same.
                let others = self.job.awaited.len().saturating_sub(1);
                *self = Self { state: UserState::Absent, ..Self::new(self.listener, context) };
                self.job.awaited = vec![0..0; others];
            }
            uplink_message::Kind::Probe(_) if self.job.roll_call_due => {
                *self = Self::new(self.listener, context)
            }
            uplink_message::Kind::Feedback(feedback) => {
                let answers =
                    |slots: &Range<usize>| slots.start == feedback.first_slot as usize && !slots.is_empty();
                let Some(index) = self.job.awaited.iter().position(answers) else {
                    return Ok(Disposition::Dropped);
                };
                self.take(feedback.checked_report()?, self.job.awaited[index].clone(), context)?;
                self.job.awaited.remove(index);
            }
            uplink_message::Kind::DataReport(report) => {
                let Some(bits) = self.job.data_bits_due else { return Ok(Disposition::Dropped) };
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
                (self.job.data_bits_due, self.job.data) = (None, Some(report));
            }
            _ => return Ok(Disposition::Dropped),
        }
        Ok(Disposition::Taken)
    }

    fn take(&mut self, report: Report, slots: Range<usize>, context: &Context) -> Result<(), Malformed> {
        let (bits, Context { settings, parts, .. }) = (report.total_bits(), context);
        let Some(policy) = &context.policy else {
            require!(
                report.side.is_none(),
                "the feedback has raw samples: send a report of {}",
                parts.scheme_name
            );
            (self.job.report_bits, self.job.undecoded) = (bits, Some((report, slots.len())));
            return Ok(());
        };
        let Content::Samples(mut returned) = self.decode(&report, slots.len(), context)? else {
            panic!("`{}` has no sounding, so its decoder has to give samples", parts.scheme_name)
        };
        assert_eq!(
            returned.samples.len(),
            parts.ue_antennas,
            "the antennas decoded by `{}`",
            parts.scheme_name
        );
        for antenna in &returned.samples {
            samples::check_values("the feedback", &antenna.to_row_major())?;
        }
        if let Some(snr_db) = settings.feedback_snr_db {
            let (user, slot) = (self.listener.user, slots.start as u64);
            add_link_noise(
                &mut returned,
                snr_db,
                Stream::new(settings.seed, Purpose::FeedbackNoise, user, context.block, slot),
            );
        }
        self.job.collected.add(returned, slots.start, policy.adapted_slots());
        self.job.report_bits += bits;
        Ok(())
    }

    fn decode(&mut self, report: &Report, slots: usize, context: &Context) -> Result<Content, Malformed> {
        let mut burst = Burst::new(context.block, context.parts.subcarriers, slots, &self.job.control);
        burst.user = self.listener.user;
        let decoded = self.decoder.decode(&burst, report).map_err(|error| Malformed(error.0))?;
        self.job.payload_bits += decoded.payload_bits;
        Ok(decoded.content)
    }

    /// Stores the channel that its report on a sounding tells, if it gave one.
    pub fn decode_sounding(&mut self, context: &Context) -> Result<(), Malformed> {
        let (Some((report, slots)), parts) = (self.job.undecoded.take(), &context.parts) else {
            return Ok(());
        };
        let Content::Csi(csi) = self.decode(&report, slots, context)? else {
            panic!("`{}` has a sounding, so its decoder has to give a channel", parts.scheme_name)
        };
        let known = Known::reported(csi, parts)?;
        self.state = if self.store.latest.is_some() { UserState::Tracking } else { UserState::Acquisition };
        self.store.add(context.block, known);
        self.job.sounded_slots = slots;
        Ok(())
    }

    /// Ends the block. Between two reports, the estimate is that of the last.
    pub fn finish(&mut self) -> v1::UserReport {
        let (job, latest) = (std::mem::take(&mut self.job), self.store.latest.as_ref());
        let Collected { adapted, common, .. } = &job.collected;
        let fitted = adapted.as_ref().filter(|_| self.state == UserState::Tracking).or(common.as_ref());
        let is_backed_off = self.course.as_ref().is_some_and(Course::is_backed_off);
        let report = v1::UserReport {
            user: self.listener.user,
            state: self.state.into(),
            estimate: latest.map(|known| known.message.clone()),
            common_slots: (job.collected.common_slots() + job.sounded_slots) as u32,
            adapted_slots: adapted.as_ref().map_or(0, |segment| segment.slots() as u32),
            feedback_bits: job.payload_bits,
            report_bits: job.report_bits,
            noise_power: latest.map_or(0.0, |known| known.noise_power),
            feedback_noise_power: fitted.map_or(0.0, |segment| segment.added_noise),
            data: job.data,
            trouble: if is_backed_off { "backed-off" } else { "" }.to_owned(),
            ..Default::default()
        };
        if self.state == UserState::Acquisition {
            self.state = UserState::Tracking;
        }
        report
    }
}

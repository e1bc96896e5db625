//! A base station, an emulator and UEs, joined by function calls. Nothing here compares with the truth.

use std::collections::btree_map::{BTreeMap, Entry};

use csiloop_bs_server::{BlockOutcome, Cell, Step};
use csiloop_channel_emulator::Air;
use csiloop_proto::v1::{self, reception, transmission, uplink_message};
use csiloop_ue_client::Receiver;
use rayon::prelude::*;

use super::tap::{Overheard, Tap};

/// The half of a [`super::LocalCell`] that runs its blocks.
pub struct ClosedLoop {
    cell: Cell,
    air: Air,
    /// By ticket, which is the user's number.
    receivers: BTreeMap<u64, Receiver>,
    tap: Option<Tap>,
}

impl ClosedLoop {
    pub(super) fn new(mut cell: Cell, mut air: Air, users: u32) -> anyhow::Result<Self> {
        cell.setup().into_iter().try_for_each(|transmission| air.transmit(transmission).map(drop))?;
        (0..users).for_each(|user| cell.join(v1::Listener { user, ticket: user.into() }));
        Ok(Self { cell, air, receivers: BTreeMap::new(), tap: None })
    }

    /// Runs the next block.
    pub fn next_block(&mut self) -> anyhow::Result<BlockOutcome> {
        self.next_block_with(|cell, user, message| Ok(cell.receive(user, message).map(drop)?))
    }

    /// The same, with what each user heard of its pilots.
    pub fn overhear_block(&mut self) -> anyhow::Result<(BlockOutcome, Vec<Overheard>)> {
        self.tap = Some(Tap::default());
        let outcome = self.next_block()?;
        Ok((outcome, self.tap.take().unwrap_or_default().finish(&self.air)))
    }

    pub(super) fn next_block_with(
        &mut self,
        mut uplink: impl FnMut(&mut Cell, u32, uplink_message::Kind) -> anyhow::Result<()>,
    ) -> anyhow::Result<BlockOutcome> {
        loop {
            let transmissions = match self.cell.advance() {
                Step::Send(transmissions) => transmissions,
                Step::Done(outcome) => return Ok(outcome),
            };
            for transmission in transmissions {
                for (user, message) in self.answers(transmission)? {
                    uplink(&mut self.cell, user, message)?;
                }
            }
            self.cell.give_up();
        }
    }

    fn answers(
        &mut self,
        transmission: v1::Transmission,
    ) -> anyhow::Result<Vec<(u32, uplink_message::Kind)>> {
        if let Some(transmission::Kind::Pilots(pilots)) = &transmission.kind {
            self.tap.iter_mut().for_each(|tap| tap.send(pilots));
        }
        let deliveries = self.air.transmit(transmission)?;
        for (ticket, reception) in &deliveries {
            let user = *ticket as u32;
            self.tap.iter_mut().try_for_each(|tap| tap.hear(user, reception))?;
            if let Entry::Vacant(place) = self.receivers.entry(*ticket) {
                place.insert(Receiver::new(&v1::Attachment { user, ..self.cell.attachment().clone() })?);
            }
            self.receivers[ticket].reconfigure(reception)?;
        }
        let answer = |(ticket, reception): (u64, v1::Reception)| {
            let message =
                self.receivers[&ticket].answer(reception).map(|message| message?.kind).transpose()?;
            Some(message.map(|message| (ticket as u32, message)))
        };
        let is_heavy = |(ticket, reception): &(u64, v1::Reception)| {
            let receiver = &self.receivers[ticket];
            matches!(reception.kind, Some(reception::Kind::Pilots(_)))
                && receiver.estimates()
                && !receiver.is_local()
        };
        let (heavy, light): (Vec<_>, Vec<_>) = deliveries.into_iter().partition(is_heavy);
        let mut answers = light.into_iter().filter_map(answer).collect::<Result<Vec<_>, _>>()?;
        if !heavy.is_empty() {
            answers.extend(heavy.into_par_iter().filter_map(answer).collect::<Result<Vec<_>, _>>()?);
        }
        Ok(answers)
    }
}

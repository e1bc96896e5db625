//! From what the array sends to what each UE receives.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use csiloop_phy::random::{Purpose, Stream};
use csiloop_phy::{Channel, Complex32, Samples};
use csiloop_proto::v1::{reception, transmission};
use csiloop_proto::{limits, require, samples, v1};
use rayon::prelude::*;
use tonic::Status;

use crate::World;
use crate::world::Link;

/// Noise samples that come with each burst. Their mean power is within about 6 % of the true one.
const SILENT_SAMPLES: usize = 256;
const BOOKS: usize = 4;

/// A reception, and the ticket of the UE that it is for.
pub type Delivery = (u64, v1::Reception);

/// One base station's view of a [`World`]: its pilot books, and the channels of its current block.
pub struct Air {
    world: Arc<World>,
    books: [Vec<Channel>; BOOKS],
    block: Option<u64>,
    links: BTreeMap<u32, Link>,
}

impl Air {
    /// With no pilots stored.
    pub fn new(world: Arc<World>) -> Self {
        Self { world, books: Default::default(), block: None, links: BTreeMap::new() }
    }

    /// Handles one message of the base station, after the layout.
    pub fn transmit(&mut self, transmission: v1::Transmission) -> Result<Vec<Delivery>, Status> {
        match transmission.kind {
            Some(transmission::Kind::Book(slots)) => self.store(&slots).map(|()| Vec::new()),
            Some(transmission::Kind::Pilots(pilots)) => self.pilots(&pilots),
            Some(transmission::Kind::Data(data)) => self.data(&data),
            Some(transmission::Kind::Probe(probe)) => self.probe(&probe),
            Some(transmission::Kind::Layout(_)) => {
                Err(Status::invalid_argument("a second layout: start a new call for it"))
            }
            None => Err(Status::invalid_argument("a transmission of no known kind")),
        }
    }

    fn store(&mut self, message: &v1::BookSlots) -> Result<(), Status> {
        let (subcarriers, antennas) = (self.world.radio.subcarriers, self.world.radio.array.antennas());
        require!((message.book as usize) < BOOKS, "book {}: use 0 to {}", message.book, BOOKS - 1);
        let (book, first) = (&mut self.books[message.book as usize], message.first_slot as usize);
        require!(first <= book.len(), "slot {first} would leave a gap in a book of {} slots", book.len());
        let rows = if message.flat { 1 } else { subcarriers };
        let count = message.samples.len().div_ceil(rows * antennas * samples::SAMPLE_BYTES);
        limits::check_sizes(subcarriers, antennas, first + count)?;
        let slots: Vec<Channel> = samples::unpack_grids("a pilot slot", &message.samples, rows, antennas)?;
        require!(
            book[..first].iter().all(|slot| slot.subcarriers() == rows),
            "a book is flat in all its slots, or in none"
        );
        book.truncate(first);
        book.extend(slots);
        Ok(())
    }

    /// Makes sure that the channels of these users in this block are at hand.
    fn tune_in<'a>(
        &mut self,
        block: u64,
        listeners: impl Iterator<Item = &'a v1::Listener>,
    ) -> Result<(), Status> {
        if self.block.replace(block) != Some(block) {
            self.links.clear();
            self.world.begin_block(block);
        }
        let missing: BTreeSet<u32> =
            listeners.map(|listener| listener.user).filter(|user| !self.links.contains_key(user)).collect();
        let links: Result<Vec<_>, Status> =
            missing.par_iter().map(|&user| Ok((user, self.world.link(user, block)?))).collect();
        self.links.extend(links?);
        Ok(())
    }

    fn pilots(&mut self, message: &v1::PilotBursts) -> Result<Vec<Delivery>, Status> {
        let mut heard_slots = 0;
        for burst in &message.bursts {
            let held = self.books.get(burst.book as usize).map_or(0, Vec::len);
            let end = u64::from(burst.book_slot) + u64::from(burst.slots);
            require!(
                burst.slots > 0 && end <= held as u64,
                "slots {}..{end} of book {}, which holds {held}",
                burst.book_slot,
                burst.book
            );
            heard_slots += burst.slots as usize * burst.listeners.len();
        }
        require!(
            heard_slots <= limits::USERS * limits::SLOTS,
            "{heard_slots} slots to deliver are more than a full cell needs"
        );
        self.tune_in(message.block, message.bursts.iter().flat_map(|burst| &burst.listeners))?;

        let hear = |(burst, listener): (&v1::PilotBurst, &v1::Listener)| {
            let sent = &self.books[burst.book as usize][burst.book_slot as usize..][..burst.slots as usize];
            self.deliver(message.block, listener, |link| {
                let stream = |purpose, slot| {
                    Stream::new(self.world.seed(), purpose, listener.user, message.block, slot)
                };
                let clean = if sent[0].subcarriers() == 1 {
                    link.channel.receive_flat(sent)
                } else {
                    link.channel.receive(sent)
                };
                let received =
                    noisy(clean, link, |slot| stream(Purpose::Noise, u64::from(burst.first_slot) + slot));
                let (mut silence, deviation) =
                    (stream(Purpose::Silence, burst.first_slot.into()), link.truth.noise_power.sqrt() as f32);
                reception::Kind::Pilots(v1::PilotReception {
                    block: message.block,
                    first_slot: burst.first_slot,
                    slots: burst.slots,
                    samples: samples::pack(received),
                    silent_samples: samples::pack(
                        (0..SILENT_SAMPLES).map(|_| silence.gaussian() * deviation).collect(),
                    ),
                })
            })
        };
        let pairs: Vec<_> = message
            .bursts
            .iter()
            .flat_map(|burst| burst.listeners.iter().map(move |listener| (burst, listener)))
            .collect();
        Ok(pairs.into_par_iter().map(hear).collect())
    }

    fn data(&mut self, message: &v1::DataBurst) -> Result<Vec<Delivery>, Status> {
        let (pilot_subcarriers, antennas) = (self.world.radio.subcarriers, self.world.radio.array.antennas());
        let subcarriers: Vec<usize> =
            message.subcarriers.iter().map(|&subcarrier| subcarrier as usize).collect();
        let ascending = subcarriers.is_sorted_by(|a, b| a < b)
            && subcarriers.last().is_some_and(|&last| last < pilot_subcarriers);
        require!(ascending, "data subcarriers must ascend, and lie below {pilot_subcarriers}");
        let slots = message.samples.len().div_ceil(subcarriers.len() * antennas * samples::SAMPLE_BYTES);
        limits::check_sizes(subcarriers.len(), antennas, slots)?;
        require!(
            message.streams.len() <= limits::SLOTS,
            "{} streams: send at most {}",
            message.streams.len(),
            limits::SLOTS
        );
        let sent: Vec<Channel> =
            samples::unpack_grids("a data slot", &message.samples, subcarriers.len(), antennas)?;
        let streams: Vec<_> = message
            .streams
            .iter()
            .filter_map(|stream| Some((stream.listener.as_ref()?, &stream.payload)))
            .collect();
        self.tune_in(message.block, streams.iter().map(|(listener, _)| *listener))?;

        let hear = |(listener, payload): (&v1::Listener, &Option<v1::Payload>)| {
            self.deliver(message.block, listener, |link| {
                let stream = |slot| {
                    Stream::new(self.world.seed(), Purpose::DataNoise, listener.user, message.block, slot)
                };
                let received =
                    noisy(link.channel.select_subcarriers(&subcarriers).receive(&sent), link, stream);
                reception::Kind::Data(v1::DataReception {
                    block: message.block,
                    samples: samples::pack(received),
                    payload: payload.clone(),
                })
            })
        };
        Ok(streams.into_par_iter().map(hear).collect())
    }

    fn probe(&self, message: &v1::ProbeBurst) -> Result<Vec<Delivery>, Status> {
        let probe = message.probe.unwrap_or_default();
        let hear = |listener: &v1::Listener| {
            let switched_off = !self.world.is_present(listener.user, probe.block)?;
            Ok((listener.ticket, reception::Kind::Probe(v1::Probe { switched_off, ..probe }).into()))
        };
        message.listeners.iter().map(hear).collect()
    }

    /// A user that is switched off hears nothing. It is told so, so that the cell need not wait for it.
    fn deliver(
        &self,
        block: u64,
        listener: &v1::Listener,
        hear: impl FnOnce(&Link) -> reception::Kind,
    ) -> Delivery {
        let link = &self.links[&listener.user];
        let kind = if link.present {
            hear(link)
        } else {
            reception::Kind::Probe(v1::Probe { id: 0, block, switched_off: true })
        };
        (listener.ticket, kind.into())
    }
}

/// `[subcarrier, slot]`. Each slot has its own stream, so its noise is the same in any burst.
fn noisy(clean: Samples, link: &Link, stream: impl Fn(u64) -> Stream) -> Vec<Complex32> {
    let (mut values, slots, deviation) =
        (clean.to_row_major(), clean.columns(), link.truth.noise_power.sqrt() as f32);
    for slot in 0..slots {
        let mut stream = stream(slot as u64);
        values.iter_mut().skip(slot).step_by(slots).for_each(|value| *value += stream.gaussian() * deviation);
    }
    values
}

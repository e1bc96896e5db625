//! From what the array sends to what each UE receives.

use std::collections::BTreeMap;
use std::sync::Arc;

use csiloop_phy::random::{Purpose, Stream};
use csiloop_phy::{Channel, Complex32, Samples};
use csiloop_propagation::Interference;
use csiloop_proto::v1::{reception, transmission};
use csiloop_proto::{limits, require, samples, v1};
use rayon::prelude::*;
use tonic::Status;

use crate::World;
use crate::link::Link;
use crate::response::Sent;
use crate::transport::Beams;

/// Noise samples that come with each burst. Their mean power is within about 6 % of the true one.
const SILENT_SAMPLES: usize = 256;
/// Slots without the cell's own signal that come with data where neighbours interfere. They stand for what is left of
/// a resource block's DM-RS once the cell's layers are taken out.
const SILENT_DATA_SLOTS: usize = 12;
const CONTROL_BYTES: usize = 16;

/// A reception, and the ticket of the UE that it is for.
pub type Delivery = (u64, v1::Reception);

/// One base station's view of a [`World`]: its pilot books, and the channels of its current block.
pub struct Air {
    world: Arc<World>,
    books: [Vec<Sent>; limits::BOOKS],
    current: CurrentBlock,
    held: Vec<Delivery>,
}

#[derive(Default)]
struct CurrentBlock {
    /// A block, and a share of it.
    time: Option<(u64, f64)>,
    links: BTreeMap<u32, Link>,
}

impl Air {
    /// With no pilots stored.
    pub fn new(world: Arc<World>) -> Self {
        Self { world, books: Default::default(), current: CurrentBlock::default(), held: Vec::new() }
    }

    /// Handles one message of the base station, after the layout.
    pub fn transmit(&mut self, transmission: v1::Transmission) -> Result<Vec<Delivery>, Status> {
        match transmission.kind {
            Some(transmission::Kind::Book(slots)) => self.store(&slots).map(|()| Vec::new()),
            Some(transmission::Kind::Pilots(pilots)) if pilots.held => {
                self.held = self.pilots(&pilots)?;
                Ok(Vec::new())
            }
            Some(transmission::Kind::Pilots(pilots)) => self.pilots(&pilots),
            Some(transmission::Kind::Release(_)) => Ok(std::mem::take(&mut self.held)),
            Some(transmission::Kind::Data(data)) => self.data(&data),
            Some(transmission::Kind::Probe(probe)) => self.probe(&probe),
            Some(transmission::Kind::Layout(_)) => {
                Err(Status::invalid_argument("a second layout: start a new call for it"))
            }
            None => Err(Status::invalid_argument("a transmission of no known kind")),
        }
    }

    /// What the array sends in a slot of a book, on every subcarrier.
    #[doc(hidden)]
    pub fn pilot_slot(&self, book: u32, slot: u32) -> Option<Channel> {
        let sent = &self.books.get(book as usize)?.get(slot as usize)?.antennas;
        Some(if sent.subcarriers() == 1 { sent.repeated(self.world.radio.subcarriers) } else { sent.clone() })
    }

    fn store(&mut self, message: &v1::BookSlots) -> Result<(), Status> {
        let (subcarriers, antennas) = (self.world.radio.subcarriers, self.world.radio.array.antennas());
        require!(
            (message.book as usize) < limits::BOOKS,
            "book {}: use 0 to {}",
            message.book,
            limits::BOOKS - 1
        );
        let (book, first) = (&mut self.books[message.book as usize], message.first_slot as usize);
        require!(first <= book.len(), "slot {first} would leave a gap in a book of {} slots", book.len());
        let rows = if message.flat { 1 } else { subcarriers };
        let count = message.samples.len().div_ceil(rows * antennas * samples::SAMPLE_BYTES);
        let (end, most) = (first + count, limits::book_slots_for(subcarriers, antennas));
        require!((1..=most).contains(&end), "a book of {end} slots: use 1 to {most} in this cell");
        let slots: Vec<Channel> = samples::unpack_grids("a pilot slot", &message.samples, rows, antennas)?;
        require!(
            book[..first].iter().all(|slot| slot.antennas.subcarriers() == rows),
            "a book is flat in all its slots, or in none"
        );
        book.truncate(first);
        book.extend(slots.into_iter().map(Sent::from));
        Ok(())
    }

    /// Lets each user hear its items, in their order. A channel is made at its first use in a block,
    /// on the thread that then applies it, while it is still in that core's cache.
    fn broadcast<Item: Send>(
        world: &World,
        current: &mut CurrentBlock,
        (block, share): (u64, f64),
        items: impl Iterator<Item = (v1::Listener, Item)>,
        hear: impl Fn(&Link, Item) -> reception::Kind + Sync,
    ) -> Result<Vec<Delivery>, Status> {
        if current.time.replace((block, share)) != Some((block, share)) {
            current.links.clear();
            world.begin_block(block);
        }
        let mut by_user: BTreeMap<u32, Vec<(u64, Item)>> = BTreeMap::new();
        items.for_each(|(listener, item)| {
            by_user.entry(listener.user).or_default().push((listener.ticket, item))
        });
        let work: Vec<_> =
            by_user.into_iter().map(|(user, items)| (user, current.links.remove(&user), items)).collect();
        let serve = |(user, link, items): (u32, Option<Link>, Vec<(u64, Item)>)| {
            let link = link.map_or_else(|| world.link_after(user, block, share), Ok)?;
            // A user that is switched off is told so, so that the cell need not wait for it.
            let off = reception::Kind::Probe(v1::Probe { id: 0, block, switched_off: true });
            let deliver =
                |(ticket, item)| (ticket, if link.present { hear(&link, item) } else { off.clone() }.into());
            let deliveries: Vec<Delivery> = items.into_iter().map(deliver).collect();
            Ok(((user, link), deliveries))
        };
        let (links, deliveries): (Vec<_>, Vec<_>) =
            work.into_par_iter().map(serve).collect::<Result<_, Status>>()?;
        current.links.extend(links);
        Ok(deliveries.into_iter().flatten().collect())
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
            require!(
                burst.controls.iter().all(|control| control.len() <= CONTROL_BYTES),
                "a control message is too long: send at most {CONTROL_BYTES} bytes"
            );
            heard_slots += burst.slots as usize * burst.listeners.len().max(1);
        }
        require!(
            heard_slots <= limits::USERS * limits::SLOTS,
            "{heard_slots} slots to deliver are more than a full cell needs"
        );

        let subcarriers = Vec::from_iter(0..self.world.radio.subcarriers);
        let hear = |link: &Link, (burst, index): (&v1::PilotBurst, usize)| {
            let first_slot = u64::from(burst.first_slot);
            let stream = |purpose, slot| {
                Stream::new(self.world.seed(), purpose, link.truth.user, message.block, first_slot + slot)
            };
            let sent = &self.books[burst.book as usize][burst.book_slot as usize..][..burst.slots as usize];
            let clean = link.responses.iter().map(|response| response.receive(self.world.radio.array, sent));
            let interference = link.interference();
            reception::Kind::Pilots(v1::PilotReception {
                block: message.block,
                first_slot: burst.first_slot,
                slots: burst.slots,
                reconfiguration: burst.reconfiguration.clone(),
                control: burst.controls.get(index).cloned().unwrap_or_default(),
                samples: samples::pack(noisy(clean, &interference, &subcarriers, |slot| {
                    stream(Purpose::Noise, slot)
                })),
                silent_samples: samples::pack(silence(&interference, stream(Purpose::Silence, 0))),
            })
        };
        let items = message.bursts.iter().flat_map(|burst| {
            burst.listeners.iter().enumerate().map(move |(index, listener)| (*listener, (burst, index)))
        });
        Self::broadcast(&self.world, &mut self.current, (message.block, 0.0), items, hear)
    }

    fn data(&mut self, message: &v1::DataBurst) -> Result<Vec<Delivery>, Status> {
        let (pilot_subcarriers, antennas) = (self.world.radio.subcarriers, self.world.radio.array.antennas());
        let subcarriers: Vec<usize> =
            message.subcarriers.iter().map(|&subcarrier| subcarrier as usize).collect();
        let ascending = subcarriers.is_sorted_by(|a, b| a < b)
            && subcarriers.last().is_some_and(|&last| last < pilot_subcarriers);
        require!(ascending, "data subcarriers must ascend, and lie below {pilot_subcarriers}");
        require!(
            message.streams.len() <= limits::SLOTS,
            "{} streams: send at most {}",
            message.streams.len(),
            limits::SLOTS
        );
        let time = (message.block, self.world.data_offset);
        if !message.beams.is_empty() {
            let beams = Beams::new(message, &subcarriers, self.world.radio.array)?;
            let hear =
                |link: &Link, grant| reception::Kind::Data(beams.reception(link, grant, self.world.seed()));
            let items = message.streams.iter().filter_map(|stream| stream.listener.zip(stream.grant.clone()));
            return Self::broadcast(&self.world, &mut self.current, time, items, hear);
        }
        let slots = message.samples.len().div_ceil(subcarriers.len() * antennas * samples::SAMPLE_BYTES);
        limits::check_sizes(subcarriers.len(), antennas, slots)?;
        let sent: Vec<Channel> =
            samples::unpack_grids("a data slot", &message.samples, subcarriers.len(), antennas)?;
        let sent: Vec<Sent> = sent.into_iter().map(Sent::from).collect();

        let hear = |link: &Link, payload: Option<v1::Payload>| {
            let stream = |slot| {
                Stream::new(self.world.seed(), Purpose::DataNoise, link.truth.user, message.block, slot)
            };
            let array = self.world.radio.array;
            let clean = link.responses.iter().map(|response| match subcarriers.len() < pilot_subcarriers {
                true => response.select_subcarriers(&subcarriers).receive(array, &sent),
                false => response.receive(array, &sent),
            });
            let interference = link.interference();
            let received = noisy(clean, &interference, &subcarriers, stream);
            // A single antenna cannot reject anything.
            let silent = (interference.layers.len() > 1).then(|| {
                let nothing =
                    interference.layers.iter().map(|_| Samples::zeros(subcarriers.len(), SILENT_DATA_SLOTS));
                samples::pack(noisy(nothing, &interference, &subcarriers, |slot| stream(slots as u64 + slot)))
            });
            reception::Kind::Data(v1::DataReception {
                block: message.block,
                samples: samples::pack(received),
                payload,
                silent_samples: silent.unwrap_or_default(),
                ..Default::default()
            })
        };
        let items =
            message.streams.iter().filter_map(|stream| Some((stream.listener?, stream.payload.clone())));
        Self::broadcast(&self.world, &mut self.current, time, items, hear)
    }

    fn probe(&self, message: &v1::ProbeBurst) -> Result<Vec<Delivery>, Status> {
        let probe = message.probe.unwrap_or_default();
        let hear = |listener: &v1::Listener| {
            let switched_off = !self.world.is_present(listener.user, probe.block)?;
            Ok((listener.ticket, reception::Kind::Probe(v1::Probe { switched_off, ..probe }).into()))
        };
        message.listeners.iter().map(hear).collect()
    }
}

/// `[UE antenna, subcarrier, slot]`. Each slot has its own stream, so its noise is the same in any burst.
fn noisy(
    mut clean: impl Iterator<Item = Samples>,
    interference: &Interference,
    subcarriers: &[usize],
    stream: impl Fn(u64) -> Stream,
) -> Vec<Complex32> {
    let first = clean.next().expect("a UE has an antenna");
    let (mut values, slots) = (first.to_row_major(), first.columns());
    clean.for_each(|antenna| values.extend(antenna.to_row_major()));
    (0..slots).for_each(|slot| {
        interference.add_to(&mut values, subcarriers, (slot, slots), &mut stream(slot as u64))
    });
    values
}

/// What a UE hears where the cell sends nothing, as on NR's CSI-IM: `[UE antenna, sample]`, evenly across the band.
fn silence(interference: &Interference, mut stream: Stream) -> Vec<Complex32> {
    let spread = |first: &Samples| {
        let count = SILENT_SAMPLES / interference.layers.len();
        Vec::from_iter((0..count).map(|sample| (2 * sample + 1) * first.subcarriers() / (2 * count)))
    };
    let mut values = vec![Complex32::ZERO; SILENT_SAMPLES];
    interference.add_to(
        &mut values,
        &interference.layers.first().map(spread).unwrap_or_default(),
        (0, 1),
        &mut stream,
    );
    values
}

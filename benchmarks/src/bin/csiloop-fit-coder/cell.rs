//! A small NR cell in one thread: coder, predictor, scheduler and precoder, with a delay of one block.

use std::fmt;

use anyhow::bail;
use csiloop_feedback::{Burst, Content, Csi, FeedbackScheme, Load, PredictiveConstants, Terms};
use csiloop_phy::downlink::{Candidate, Precoder, Precoding, Scheduler, layers};
use csiloop_phy::prediction::{self, Predictor};
use csiloop_phy::random::Stream;
use csiloop_phy::{Channel, Noise, Samples, from_db};
use csiloop_propagation::{Parameters, Radio, build_antennas};

const SUBCARRIERS: usize = 52;
const BLOCK_SECONDS: f64 = 5e-3;
const STREAMS: usize = 8;
const MODELS: [&str; 7] = ["cdl-c", "cdl-b", "cdl-a", "cdl-c", "cdl-b", "cdl-d", "cdl-c"];
const SPEEDS_KMH: [f64; 7] = [3.0, 3.0, 3.0, 3.0, 10.0, 30.0, 30.0];

/// Users, antennas of each, bits of a report, the SNR in dB, and blocks.
#[derive(Clone, Copy)]
pub struct Kind(u32, usize, u64, f64, u64);

pub const KINDS: [Kind; 8] = [
    Kind(8, 1, 64, 20.0, 30),
    Kind(8, 4, 64, 3.0, 30),
    Kind(8, 1, 64, 10.0, 6),
    Kind(4, 4, 64, 20.0, 30),
    Kind(8, 1, 32, 10.0, 40),
    Kind(8, 2, 160, 20.0, 20),
    Kind(8, 1, 64, 3.0, 50),
    Kind(8, 1, 256, 20.0, 20),
];

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self(users, antennas, bits, snr_db, blocks) = self;
        write!(formatter, "{users} users × {antennas} antennas, {bits} bits, {snr_db} dB, {blocks} blocks")
    }
}

struct User {
    /// By block and antenna.
    channels: Vec<Vec<Channel>>,
    noise_power: f64,
}

/// What the scheduler is offered of a user in one block: the expected NMSE, and the layers.
type Offer = Option<(f64, Vec<Candidate>)>;

pub struct Cell {
    terms: Terms,
    users: Vec<User>,
}

impl Cell {
    pub fn draw(Kind(users, antennas, bits, snr_db, blocks): Kind, seed: u64) -> anyhow::Result<Self> {
        let mut terms = Terms::new("upa:2x8x2".parse()?, SUBCARRIERS).with("report_bits", bits);
        (terms.ue_antennas, terms.max_rank, terms.seed) = (antennas, antennas.min(2), seed);
        let (array, subcarriers, block_seconds) = (terms.array, SUBCARRIERS, BLOCK_SECONDS);
        let radio = Radio { array, subcarriers, bandwidth_hz: 9.36e6, block_seconds, ..Radio::paper() };
        let user = |user: u32| {
            let (mut stream, mut parameters) = (Stream::for_trial(seed, user.into()), Parameters::default());
            parameters.speed_kmh = SPEEDS_KMH[stream.below(SPEEDS_KMH.len())];
            parameters.delay_spread_ns = [100.0, 300.0, 600.0][stream.below(3)];
            let model = MODELS[stream.below(MODELS.len())].parse()?;
            let links = build_antennas(model, &parameters, &radio, seed, user, antennas)?;
            let channels = (0..blocks).map(|block| links.iter().map(|link| link.channel(block)).collect());
            let energy = links.iter().map(|link| link.mean_energy()).sum::<f64>() / antennas as f64;
            Ok(User { channels: channels.collect(), noise_power: energy / from_db(snr_db) })
        };
        Ok(Self { users: (0..users).map(user).collect::<anyhow::Result<_>>()?, terms })
    }

    /// The mean over the blocks after the first, in bit/s/Hz, with the pilots not deducted.
    pub fn sum_rate(&self, constants: PredictiveConstants) -> anyhow::Result<f64> {
        let scheme = constants.scheme(&self.terms)?;
        let offers = (0..self.users.len()).map(|user| self.report(&*scheme, user));
        let offers = offers.collect::<anyhow::Result<Vec<_>>>()?;
        let (mut scheduler, mut sum, blocks) = (Scheduler::default(), 0.0, offers[0].len());
        for block in 0..blocks {
            let offer = |user: u32| offers[user as usize][block].as_ref();
            let errors =
                Vec::from_iter((0..offers.len() as u32).filter_map(|user| Some((user, offer(user)?.0))));
            let layers = |user| offer(user).map_or(Vec::new(), |offer| offer.1.clone());
            let (owners, layers) =
                scheduler.choose_layers(&errors, [STREAMS, self.terms.array.antennas()], layers);
            let precoder = Precoder::new(Precoding::Regularised, &layers);
            for (number, user) in (0..).zip(&self.users).filter(|(number, _)| owners.contains(number)) {
                let streams = Vec::from_iter((0..owners.len()).filter(|&stream| owners[stream] == number));
                let sinrs = precoder.combined_sinr(&streams, &user.channels[block + 1], user.noise_power);
                sum += sinrs.iter().flatten().map(|sinr| (1.0 + sinr).log2()).sum::<f64>();
            }
        }
        Ok(sum / (blocks * SUBCARRIERS) as f64)
    }

    /// Runs one user's reports. Each gives the offer for the block after it.
    fn report(&self, scheme: &dyn FeedbackScheme, user: usize) -> anyhow::Result<Vec<Offer>> {
        let (User { channels, noise_power }, Some(sounding)) = (&self.users[user], scheme.sounding()) else {
            bail!("the scheme has no pilots of its own");
        };
        let (mut encoder, mut decoder) = (scheme.encoder(), scheme.decoder());
        let mut predictors = [(); 2].map(|_| prediction::auto(self.terms.array));
        let (mut stream, mut offers) =
            (Stream::for_trial(self.terms.seed, (STREAMS + user) as u64), Vec::new());
        decoder.set_load(Load::new(self.users.len(), STREAMS));
        for (block, antennas) in (0..).zip(&channels[..channels.len() - 1]) {
            let (slots, control) = (sounding.pilots(block).slots(), decoder.control());
            let hear = |channel: &Channel| {
                let (mut samples, noise) = (
                    channel.receive(slots),
                    Samples::from_fn(SUBCARRIERS, slots.len(), |_, _| stream.gaussian()),
                );
                samples.add_scaled(&noise, (noise_power.sqrt() as f32).into());
                samples
            };
            let (burst, samples) = (
                Burst::new(block, SUBCARRIERS, slots.len(), &control),
                Vec::from_iter(antennas.iter().map(hear)),
            );
            let report = encoder.encode(&burst, &samples, Noise::measured(*noise_power, 64));
            let Content::Csi(csi) = decoder.decode(&burst, &report)?.content else {
                bail!("the decoder gave no channel")
            };
            offers.push(offer(&csi, &mut predictors, block as f64 * BLOCK_SECONDS));
        }
        Ok(offers)
    }
}

/// From the report of the time `seconds`, for one block later.
fn offer(csi: &Csi, predictors: &mut [Box<dyn Predictor>], seconds: f64) -> Offer {
    if csi.channels[0].energy() == 0.0 {
        return None;
    }
    let (mut channels, mut energy, mut error) = (Vec::new(), 0.0, 0.0);
    for (predictor, channel) in predictors.iter_mut().zip(&csi.channels) {
        predictor.observe(seconds, channel, csi.predicted_nmse);
        let ahead = predictor.predict(seconds + BLOCK_SECONDS)?;
        energy += ahead.channel.energy();
        error += ahead.channel.energy() * ahead.predicted_nmse;
        channels.push(ahead.channel);
    }
    Some((error / energy, layers(channels, csi.noise_power, error / energy, 2)))
}

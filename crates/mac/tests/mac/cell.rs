//! A whole cell around the MAC: CDL channels, CSI of several grades, and the UEs' receivers.

use csiloop_mac::{
    Candidate, Config, HarqReceiver, Limits, LinkConfig, Mac, Precoding, Scheduler, Traffic, UserBlock, cqi,
    cqi_sinr, data_resource_elements,
};
use csiloop_phy::downlink::layers;
use csiloop_phy::random::{Purpose, Stream, phasor};
use csiloop_phy::{Channel, from_db};
use csiloop_propagation::{Model, Parameters, Radio, build_antennas};

pub const PORTS: usize = 32;
pub const RESOURCE_BLOCKS: usize = 52;
pub const WARM_UP: usize = 100;
const REPORT_PERIOD: usize = 5;
const REPORT_DELAY: usize = 4;

pub fn config(ue_antennas: usize, traffic: Traffic) -> Config {
    let link = LinkConfig { resource_blocks: RESOURCE_BLOCKS, round_trip_blocks: 8, traffic, seed: 1 };
    let limits = Limits::new(16, PORTS, ue_antennas.min(2), ue_antennas);
    Config { limits, precoding: Precoding::Regularised, block_seconds: 1e-3, link: Some(link) }
}

/// Users at 3 km/h, with geometry SINRs evenly spread from -5 to 25 dB.
pub struct Truth {
    /// `[block][user][antenna]`
    pub channels: Vec<Vec<Vec<Channel>>>,
    pub noise_powers: Vec<f64>,
}

/// `[block][user][layer]`, for the blocks in which it changes.
pub struct Csi {
    pub reports: Vec<Vec<Vec<Candidate>>>,
    period: usize,
}

impl Truth {
    pub fn new(seed: u64, [users, ue_antennas, subcarriers, blocks]: [usize; 4]) -> Self {
        let array = "upa:2x8x2".parse().unwrap();
        let radio = Radio {
            array,
            subcarriers,
            bandwidth_hz: 9.36e6,
            carrier_hz: 4e9,
            block_seconds: 1e-3,
            ..Radio::paper()
        };
        let mut parameters = Parameters::default();
        parameters.speed_kmh = 3.0;
        let (mut channels, mut noise_powers) = (vec![Vec::new(); blocks], Vec::new());
        for user in 0..users {
            let model = [Model::CdlC, Model::CdlB, Model::CdlA][user % 3];
            let antennas =
                build_antennas(model, &parameters, &radio, seed, user as u32, ue_antennas).unwrap();
            for (block, channels) in channels.iter_mut().enumerate() {
                channels.push(antennas.iter().map(|antenna| antenna.channel(block as u64)).collect());
            }
            let energy =
                antennas.iter().map(|antenna| antenna.mean_energy()).sum::<f64>() / ue_antennas as f64;
            noise_powers.push(energy / from_db(-5.0 + 30.0 * user as f64 / (users - 1) as f64));
        }
        Self { channels, noise_powers }
    }

    pub fn perfect(&self) -> Csi {
        self.csi(1, 0, |antennas, noise_power| layers(antennas.to_vec(), noise_power, 0.0, 2))
    }

    /// What `report` makes of the channels and the noise, every 5 ms and 4 ms late.
    pub fn reported(&self, report: impl FnMut(&[Channel], f64) -> Vec<Candidate>) -> Csi {
        self.csi(REPORT_PERIOD, REPORT_DELAY, report)
    }

    fn csi(
        &self,
        period: usize,
        delay: usize,
        mut report: impl FnMut(&[Channel], f64) -> Vec<Candidate>,
    ) -> Csi {
        let of_block = |block: usize| {
            let users = self.channels[block.saturating_sub(delay)].iter().zip(&self.noise_powers);
            users.map(|(antennas, &noise_power)| report(antennas, noise_power)).collect()
        };
        Csi { reports: (0..self.channels.len()).step_by(period).map(of_block).collect(), period }
    }

    /// Channels with a white error of this NMSE, which state another.
    pub fn noisy(&self, true_nmse: f64, stated_nmse: f64) -> Csi {
        let mut stream = Stream::for_trial(2, 0);
        self.reported(|antennas, noise_power| {
            let estimate = |truth: &Channel| {
                let mut estimate = truth.scaled(1.0 - true_nmse as f32);
                let error = Channel::from_fn(truth.subcarriers(), PORTS, |_, _| stream.gaussian());
                estimate.add_scaled(
                    &error,
                    ((true_nmse * (1.0 - true_nmse) * truth.power()).sqrt() as f32).into(),
                );
                estimate
            };
            layers(antennas.iter().map(estimate).collect(), noise_power, stated_nmse, 2)
        })
    }

    /// Like Type I at rank 1: one DFT beam for the band, a phase between the polarisations on each subcarrier,
    /// and a CQI at the power of one port.
    pub fn coarse(&self, stated_nmse: f64) -> Csi {
        let half = PORTS / 2;
        let element = |beam: usize, port: usize| {
            let (row, column) = (port % half % 2, port % half / 2);
            phasor((row * (beam % 4)) as f64 / 4.0 + (column * (beam / 4)) as f64 / 32.0)
                / (PORTS as f32).sqrt()
        };
        let beams = 4 * 32;
        let weight = |index: usize| {
            let (port, beam, polarisation) = (index / (2 * beams), index / 2 % beams, index % 2);
            element(beam, port) * f32::from(port / half == polarisation)
        };
        let weights: Vec<_> = (0..PORTS * 2 * beams).map(weight).collect();
        self.reported(|antennas, noise_power| {
            let heard: Vec<_> = antennas.iter().map(|antenna| antenna.receive_flat(&weights)).collect();
            let energies: Vec<_> = heard.iter().map(|own| own.column_energies()).collect();
            let energy =
                |beam: usize| energies.iter().map(|own| own[2 * beam] + own[2 * beam + 1]).sum::<f64>();
            let beam = (0..beams).max_by(|&a, &b| energy(a).total_cmp(&energy(b))).unwrap();
            let best_phase = |p: usize| {
                let gain = |phase| {
                    heard.iter().map(move |own| own.get(p, 2 * beam) + own.get(p, 2 * beam + 1) * phase)
                };
                let phases = [0.0, 0.25, 0.5, 0.75].map(phasor).into_iter();
                let rated = phases.map(|phase| (gain(phase).map(|gain| gain.norm_sqr()).sum::<f32>(), phase));
                rated.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
            };
            let best: Vec<_> = (0..heard[0].subcarriers()).map(best_phase).collect();
            let channel = Channel::from_fn(best.len(), PORTS, |p, port| {
                (element(beam, port) * if port < half { 1.0.into() } else { best[p].1 }).conj()
            });
            let sinr = cqi_sinr(cqi(best.iter().map(|&(gain, _)| f64::from(gain) / noise_power)));
            vec![Candidate { channel, noise_power: sinr.recip(), predicted_nmse: stated_nmse }]
        })
    }

    /// The cell's blocks. Every fifth has 32 slots of pilots.
    pub fn run(&self, csi: &Csi, config: Config, scheduler: impl Scheduler + 'static) -> Record {
        let mut mac = Mac::new(config, Box::new(scheduler)).unwrap();
        let mut receivers: Vec<_> = self.noise_powers.iter().map(|_| HarqReceiver::default()).collect();
        let of_block = |(block, truth): (usize, &Vec<Vec<Channel>>)| {
            let known = &csi.reports[block / csi.period];
            let servable: Vec<_> =
                (0..).zip(known).map(|(user, own)| (user, own[0].predicted_nmse)).collect();
            let room = data_resource_elements(168, if block % REPORT_PERIOD == 0 { PORTS } else { 0 });
            let plan = mac.plan(block as u64, room, &servable, |user| known[user as usize].clone()).unwrap();
            for grant in &plan.grants {
                let user = grant.user as usize;
                let sinrs = plan.precoder.combined_sinr(
                    &plan.streams(grant.user),
                    &truth[user],
                    self.noise_powers[user],
                );
                let draw = Stream::new(1, Purpose::BlockErrors, grant.user, block as u64, 0).uniform();
                let is_ack = receivers[user].receive(grant, &sinrs, draw).unwrap();
                mac.acknowledge(grant.user, grant.process, is_ack).unwrap();
            }
            servable.iter().map(|&(user, _)| mac.figures(user).unwrap().clone()).collect()
        };
        Record(self.channels.iter().enumerate().map(of_block).collect())
    }
}

/// `[block][user]`. Its figures leave out the warm-up.
pub struct Record(pub Vec<Vec<UserBlock>>);

impl Record {
    fn counted(&self) -> impl Iterator<Item = &UserBlock> {
        self.0[WARM_UP..].iter().flatten()
    }

    pub fn bler(&self) -> f64 {
        let firsts = || self.counted().filter(|own| own.grant.is_some_and(|grant| grant.transmission == 1));
        firsts().filter(|own| own.ack == Some(false)).count() as f64 / firsts().count() as f64
    }

    pub fn layers(&self) -> f64 {
        let layers: usize = self.counted().filter_map(|own| Some(own.grant?.layers)).sum();
        layers as f64 / (self.0.len() - WARM_UP) as f64
    }

    pub fn mbps(&self) -> Vec<f64> {
        let bits =
            |user: usize| self.0[WARM_UP..].iter().map(|block| block[user].delivered_bits).sum::<u64>();
        (0..self.0[0].len()).map(|user| bits(user) as f64 / (self.0.len() - WARM_UP) as f64 / 1e3).collect()
    }

    /// What proportional fairness maximises.
    pub fn geometric_mean_mbps(&self) -> f64 {
        (self.mbps().iter().map(|mbps| mbps.ln()).sum::<f64>() / self.0[0].len() as f64).exp()
    }
}

//! The samples that one user has returned in one block, and the noise in them.

use csiloop_csi::pilots::Heard;
use csiloop_feedback::Returned;
use csiloop_phy::random::Stream;
use csiloop_phy::{Noise, Samples, from_db};

/// A quantiser's error has heavier tails than noise, which widens the tests by about this share of it.
const QUANTISATION_UNCERTAINTY: f64 = 0.05;

/// Passes samples through a feedback link of this SNR.
pub(super) fn add_link_noise(returned: &mut Returned, snr_db: f64, mut stream: Stream) {
    // The UE sends its samples at a fixed power, so the link's noise is relative to theirs.
    let power = returned.samples.iter().map(Samples::power).sum::<f64>() / returned.samples.len() as f64;
    let power = power / from_db(snr_db);
    for samples in &mut returned.samples {
        let noise = Samples::from_fn(samples.subcarriers(), samples.columns(), |_, _| stream.gaussian());
        samples.add_scaled(&noise, (power.sqrt() as f32).into());
    }
    returned.added_noise += power;
}

/// Consecutive slots of one kind of pilots.
#[derive(Clone, Debug)]
pub(super) struct Segment {
    /// For each of the UE's antennas.
    samples: Vec<Samples>,
    /// The mean over the slots.
    pub added_noise: f64,
}

impl Segment {
    pub fn slots(&self) -> usize {
        self.samples[0].columns()
    }
}

/// All the samples that a user has returned in this block.
#[derive(Clone, Debug, Default)]
pub(super) struct Collected {
    pub adapted: Option<Segment>,
    pub common: Option<Segment>,
    noise_energy: f64,
    noise_samples: f64,
}

impl Collected {
    /// The first `adapted_slots` of a block are adapted. Common slots must come in their order.
    pub fn add(&mut self, burst: Returned, first_slot: usize, adapted_slots: usize) {
        let weight = burst.noise.uncertainty.powi(-2).round().min(1e12);
        self.noise_energy += weight * burst.noise.power;
        self.noise_samples += weight;
        match if first_slot < adapted_slots { &mut self.adapted } else { &mut self.common } {
            Some(segment) => {
                segment.samples.iter_mut().zip(&burst.samples).for_each(|(own, more)| own.append(more));
                let share = burst.samples[0].columns() as f64 / segment.slots() as f64;
                segment.added_noise += share * (burst.added_noise - segment.added_noise);
            }
            empty => *empty = Some(Segment { samples: burst.samples, added_noise: burst.added_noise }),
        }
    }

    pub fn common_slots(&self) -> usize {
        self.common.as_ref().map_or(0, Segment::slots)
    }

    /// What the UE measured, over all its bursts.
    pub fn measured_noise(&self) -> f64 {
        self.noise_energy / self.noise_samples.max(1.0)
    }

    pub fn heard(&self, user: u32, block: u64) -> Heard<'_> {
        let [common, adapted] = [&self.common, &self.adapted]
            .map(|segment| segment.as_ref().map(|segment| (&segment.samples[..], self.noise(segment))));
        Heard { common, adapted, user, block }
    }

    fn noise(&self, segment: &Segment) -> Noise {
        let mut noise = Noise::measured(self.measured_noise(), self.noise_samples as usize);
        let deviation =
            (noise.power * noise.uncertainty).hypot(segment.added_noise * QUANTISATION_UNCERTAINTY);
        noise.power += segment.added_noise;
        noise.uncertainty = deviation / noise.power.max(f64::MIN_POSITIVE);
        noise
    }
}

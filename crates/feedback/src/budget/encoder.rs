//! The UE's end: it combines its antennas, measures two powers and quantises, and knows nothing of its channel.

use std::sync::Arc;

use csiloop_phy::{Noise, Samples};

use super::Plan;
use super::format::{Control, Header, Levels, Measured};
use super::share::ShareMeter;
use crate::arithmetic::{Coder, Writer};
use crate::combiner::Combiner;
use crate::level::{Level, NoiseMeter};
use crate::{Burst, Encoder, Report};

pub struct SampleEncoder {
    pub plan: Arc<Plan>,
    pub combiner: Combiner,
    pub noise: NoiseMeter,
    pub share: ShareMeter,
}

impl Encoder for SampleEncoder {
    fn encode(&mut self, burst: &Burst, samples: &[Samples], noise: Noise) -> Report {
        let samples = &self.combiner.combine(samples)[0];
        let (parts, control) = (self.plan.parts(burst.block, samples), Control::from_bytes(burst.control));
        let power = 2.0 * parts.iter().map(|part| part * part).sum::<f64>() / parts.len() as f64;
        let share = self.share.measure(power, parts.len() / 2, noise);
        let noise = self.noise.measure(noise, power);
        let levels = match control.map(|control| control.levels) {
            Some(last) => Levels { power: last.power.follow(power), noise: last.noise.follow(noise) },
            None => Levels { power: Level::nearest(power), noise: Level::nearest(noise) },
        };
        let mut writer = Writer::new();
        let header = Header::code(
            &mut writer,
            Measured { levels, noise_power: noise, share },
            control,
            self.plan.layout(),
        );
        for (quantiser, part) in header.quantisers().zip(parts) {
            writer.uniform(quantiser.code(part), quantiser.levels);
        }
        writer.finish()
    }
}

//! A user's channel models, from one of the scenario's events to the next.

use std::sync::Arc;

use csiloop_propagation::{Model, ModelError, Radio, UserChannel, build_antennas};
use csiloop_scenarios::{Scenario, UserSettings};

use crate::models::{drop_user, hears_network, parameters};
use crate::surroundings::Surroundings;

/// A stretch of a user's life between two events.
pub(crate) struct Epoch {
    pub first_block: u64,
    /// The block from which the model counts: that of a moving user's last change of speed or jump.
    pub origin: u64,
    pub present: bool,
    pub settings: UserSettings,
    /// One for each of the UE's antennas, or none where a file is replayed.
    pub models: Vec<Box<dyn UserChannel>>,
    /// Where noise and interference follow from a network.
    pub surroundings: Option<Arc<Surroundings>>,
}

pub(crate) fn life(
    scenario: &Scenario,
    radio: &Radio,
    ue_antennas: usize,
    user: u32,
) -> Result<Vec<Epoch>, ModelError> {
    let (mut origin, mut travelled_m, mut speed_kmh) = (0, 0.0, 0.0);
    let epoch = |csiloop_scenarios::Epoch { first_block, present, settings, sets_direction, .. }| {
        let kind = settings.channel.parse::<Model>()?;
        let dropped = drop_user(scenario, &settings, (radio, ue_antennas), user)?;
        let new_speed_kmh = dropped.as_ref().map_or(settings.speed_kmh, |(_, speed_kmh)| *speed_kmh);
        if sets_direction && kind == Model::OneRing {
            (origin, travelled_m) = (first_block, 0.0);
        } else if new_speed_kmh != speed_kmh {
            travelled_m += speed_kmh / 3.6 * radio.block_seconds * (first_block - origin) as f64;
            origin = first_block;
        }
        speed_kmh = new_speed_kmh;
        let (models, surroundings) = match dropped {
            Some((mut dropped, _)) => {
                dropped.set_motion(speed_kmh, travelled_m)?;
                let models = dropped.antennas();
                let surroundings = || Arc::new(Surroundings::new(dropped, &scenario.network, origin));
                (models, hears_network(scenario, &settings).then(surroundings))
            }
            None if scenario.replay.channel_file.is_some() => (Vec::new(), None),
            None => {
                let mut parameters = parameters(scenario, &settings);
                parameters.travelled_m = travelled_m;
                (build_antennas(kind, &parameters, radio, scenario.cell.seed, user, ue_antennas)?, None)
            }
        };
        let origin = if kind == Model::Sparse { 0 } else { origin };
        Ok(Epoch { first_block, origin, present, settings, models, surroundings })
    };
    scenario.timeline(user).into_iter().map(epoch).collect()
}

//! From a scenario's settings to the channel models.

use csiloop_propagation::{Buildings, Model, ModelError, NetworkUser, Parameters, Radio};
use csiloop_scenarios::{BuildingModel, Scenario, Support, UserSettings};

const ELEMENT_KEYS: [&str; 5] =
    ["row_spacing", "column_spacing", "sub_array_rows", "sub_array_columns", "downtilt_deg"];

pub(crate) fn parameters(Scenario { network: cell, .. }: &Scenario, settings: &UserSettings) -> Parameters {
    let mut parameters = Parameters::default();
    parameters.sparsity = settings.sparsity.range();
    parameters.scattered = settings.support == Support::Scattered;
    parameters.speed_kmh = settings.speed_kmh;
    parameters.delay_spread_ns = settings.delay_spread_ns;
    parameters.direction_deg = settings.direction_deg;
    parameters.angular_spread_deg = settings.angular_spread_deg;
    parameters.table_angles = settings.table_angles;
    parameters.distance_m = settings.distance_m;

    let (elements, network) = (&mut parameters.elements, &mut parameters.network);
    (elements.row_spacing, elements.column_spacing) = (cell.row_spacing, cell.column_spacing);
    (elements.sub_array_rows, elements.sub_array_columns) = (cell.sub_array_rows, cell.sub_array_columns);
    elements.downtilt_deg = cell.downtilt_deg;
    (network.site_distance_m, network.tx_power_dbm) = (cell.site_distance_m, cell.tx_power_dbm);
    (network.noise_figure_db, network.indoor_share) = (cell.noise_figure_db, cell.indoor_share);
    network.in_cars = cell.in_cars;
    network.buildings = match cell.building_model {
        BuildingModel::LowLoss => Buildings::LowLoss,
        BuildingModel::HighLoss => Buildings::HighLoss,
        BuildingModel::Legacy => Buildings::Legacy,
        _ => Buildings::Mixed,
    };
    parameters
}

/// A user of UMa or UMi, and its speed in km/h. `None` for any other model, and for a file.
pub(crate) fn drop_user(
    scenario: &Scenario,
    settings: &UserSettings,
    (radio, ue_antennas): (&Radio, usize),
    user: u32,
) -> Result<Option<(NetworkUser, f64)>, ModelError> {
    if scenario.replay.channel_file.is_some() {
        return Ok(None);
    }
    let (model, network) = (settings.channel.parse::<Model>()?, &scenario.network);
    let dropped =
        model.drop_user(&parameters(scenario, settings), radio, scenario.cell.seed, user, ue_antennas)?;
    Ok(dropped.map(|dropped| {
        let usual =
            if dropped.profile().indoor { network.indoor_speed_kmh } else { network.outdoor_speed_kmh };
        (dropped, settings.given_speed_kmh().unwrap_or(usual))
    }))
}

/// Whether a user of UMa or UMi has its network's noise and neighbours, and not a noise that was set.
pub(crate) fn hears_network(scenario: &Scenario, settings: &UserSettings) -> bool {
    settings.given_snr_db().is_none() && scenario.replay.noise_floor_db.is_none()
}

/// Warns of settings that none of these users, with their models, will feel.
pub(crate) fn warn_of_idle_settings(scenario: &Scenario, users: &[(Model, UserSettings)]) {
    let readers = |field: &str| {
        let is_replayed = scenario.replay.channel_file.is_some();
        let reading = users.iter().filter(|(model, _)| !is_replayed && model.keys().contains(&field));
        reading.map(|(_, settings)| settings).collect::<Vec<_>>()
    };
    for key in scenario.user.changed() {
        // The models call `support` by its one value that they know.
        let field = if key == "support" { "scattered" } else { &key };
        if Model::ALL.iter().any(|model| model.keys().contains(&field)) && readers(field).is_empty() {
            tracing::warn!("{key} has no effect on this scenario's channels");
        }
    }
    for key in scenario.network.changed() {
        let readers = readers(if ELEMENT_KEYS.contains(&key.as_str()) { "elements" } else { "network" });
        let cause = match key.as_str() {
            _ if readers.is_empty() => "on this scenario's channels",
            "downtilt_deg" if scenario.network.sub_array_rows == 1 => "unless sub_array_rows is more than 1",
            "indoor_speed_kmh" | "outdoor_speed_kmh"
                if readers.iter().all(|user| user.given_speed_kmh().is_some()) =>
            {
                "beside speed_kmh"
            }
            "noise_figure_db" | "neighbours" | "neighbour_load"
                if !readers.iter().any(|user| hears_network(scenario, user)) =>
            {
                "beside snr_db or noise_floor_db, which replace the network's noise and neighbours"
            }
            _ => continue,
        };
        tracing::warn!("{key} has no effect {cause}");
    }
}

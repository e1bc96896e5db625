//! The cases of 3GPP's calibration (TR 38.901 clause 7.8), and the dense urban baseline of TR 38.843.

use std::collections::BTreeMap;

use csiloop_phy::{Channel, Complex32, to_db};
use csiloop_propagation::{Buildings, Model, Parameters, Radio};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Case {
    /// Table 7.8-1: no fading, and one port of ten stacked elements.
    Large,
    /// Table 7.8-2, configuration 1: a port of 4 × 4 slanted elements.
    Config1,
    /// Configuration 2: 2 × 2 vertical elements, each a port.
    Config2,
    DenseUrban,
}

pub const CASES: [(Case, Model); 7] = [
    (Case::Large, Model::Uma),
    (Case::Large, Model::Umi),
    (Case::Config1, Model::Uma),
    (Case::Config1, Model::Umi),
    (Case::Config2, Model::Uma),
    (Case::Config2, Model::Umi),
    (Case::DenseUrban, Model::Uma),
];

impl Case {
    pub fn name(self) -> &'static str {
        ["large", "config1", "config2", "dense_urban"][self as usize]
    }

    /// With the number of the UE's antennas.
    pub fn settings(self, model: Model) -> (Parameters, Radio, usize) {
        let (mut parameters, mut radio) = (Parameters::default(), Radio::paper());
        let (elements, network) = (&mut parameters.elements, &mut parameters.network);
        let (array, sub_array, ue_antennas) = match self {
            Self::Large => ("ula:1", (10, 1), 1),
            Self::Config1 => ("upa:1x2x2", (4, 4), 2),
            Self::Config2 => ("upa:2x2x1", (1, 1), 2),
            Self::DenseUrban => ("upa:2x8x2", (4, 1), 4),
        };
        (elements.sub_array_rows, elements.sub_array_columns) = sub_array;
        (radio.array, elements.downtilt_deg) = (array.parse().unwrap(), 12.0);
        if self == Self::DenseUrban {
            (radio.subcarriers, radio.bandwidth_hz, radio.block_seconds) = (52, 9.36e6, 1e-3);
            (network.site_distance_m, network.tx_power_dbm) = (Some(200.0), Some(41.0));
            (network.buildings, network.in_cars, elements.row_spacing) = (Buildings::Legacy, true, 0.8);
        } else {
            (radio.subcarriers, radio.bandwidth_hz, radio.carrier_hz) = (12, 20e6, 6e9);
            network.tx_power_dbm = Some(if model == Model::Uma { 49.0 } else { 44.0 });
            network.large_scale_only = self == Self::Large;
        }
        if self == Self::Config2 {
            // One resource block. This case has no figure with noise.
            radio.bandwidth_hz = 180e3;
        }
        (parameters, radio, ue_antennas)
    }

    /// The sorted values of each metric.
    pub fn measure(self, model: Model, users: u32) -> BTreeMap<&'static str, Vec<f64>> {
        let ((parameters, radio, ue_antennas), mut metrics) = (self.settings(model), BTreeMap::new());
        let mut add = |metric, value| metrics.entry(metric).or_insert_with(Vec::new).push(value);
        for user in 0..users {
            let user = model.drop_user(&parameters, &radio, 1, user, ue_antennas).unwrap().unwrap();
            let profile = user.profile();
            add("gain_db", profile.coupling_gain_db);
            add("sir_db", profile.geometry_sir_db);
            match self {
                Self::Large | Self::DenseUrban => add("sinr_db", profile.geometry_sinr_db),
                Self::Config1 => {
                    let spreads = user.spreads();
                    add("ds_ns", spreads.delay_ns);
                    add("asd_deg", spreads.departure_azimuth_deg);
                    add("asa_deg", spreads.arrival_azimuth_deg);
                    add("zsd_deg", spreads.departure_zenith_deg);
                    add("zsa_deg", spreads.arrival_zenith_deg);
                }
                Self::Config2 => {
                    let channels: Vec<Channel> =
                        user.antennas().iter().map(|antenna| antenna.channel(0)).collect();
                    // With the elements' gain, and without the loss.
                    let [first, second] = eigenvalues(&channels)
                        .map(|value| to_db(value) + profile.coupling_gain_db + profile.loss_db);
                    add("sv1_db", first);
                    add("sv2_db", second);
                    add("sv_ratio_db", first - second);
                }
            }
        }
        metrics.values_mut().for_each(|values| values.sort_by(f64::total_cmp));
        metrics
    }
}

/// Those of H·Hᴴ for two UE antennas, averaged over the subcarriers.
fn eigenvalues(antennas: &[Channel]) -> [f64; 2] {
    let (first, second, count) =
        (antennas[0].to_row_major(), antennas[1].to_row_major(), antennas[0].subcarriers());
    let cross = f64::from(first.iter().zip(&second).map(|(a, b)| a * b.conj()).sum::<Complex32>().norm());
    let (a, b) = (antennas[0].energy(), antennas[1].energy());
    [1.0, -1.0].map(|sign| ((a + b) / 2.0 + sign * cross.hypot((a - b) / 2.0)).max(1e-12) / count as f64)
}

pub fn percentile(sorted: &[f64], percent: usize) -> f64 {
    sorted[sorted.len() * percent / 100]
}

//! The two schemes that run on a budget of bits, with both ends joined in one process.

mod accuracy;
mod agreement;
mod antennas;
mod files;
mod limits;
mod link;
mod predictive_frame;
mod predictive_honesty;
mod predictive_load;
mod predictive_released;
mod receiver;
mod unwrapping;

use csiloop_feedback::{FeedbackError, FeedbackScheme, Terms, budgeted_samples, predictive};
use csiloop_phy::{Array, Channel};
use csiloop_propagation::{Model, Parameters, Radio, build_antennas};

type Constructor = fn(&Terms) -> Result<Box<dyn FeedbackScheme>, FeedbackError>;

/// Each with a budget at which it follows a walking user well.
const SCHEMES: [(Constructor, u64); 2] = [(predictive, 62), (budgeted_samples, 279)];

/// One user's error scatters by a third with the pilots and the noise that it happens to get.
const USERS: [u32; 4] = [1, 2, 3, 4];

fn array(text: &str) -> Array {
    text.parse().unwrap()
}

/// 32 ports on 52 resource blocks.
fn nr(report_bits: u64) -> Terms {
    Terms::new(array("upa:2x8x2"), 52).with("report_bits", report_bits)
}

/// The same for UEs with several antennas.
fn nr_antennas(report_bits: u64, ue_antennas: usize) -> Terms {
    let mut terms = nr(report_bits);
    (terms.ue_antennas, terms.max_rank) = (ue_antennas, ue_antennas.min(2));
    terms
}

/// Each scheme for one antenna and for several, and `predictive` where it sends two combinations.
fn setups() -> [(Constructor, Terms); 5] {
    [
        (predictive, nr(62)),
        (predictive, nr_antennas(62, 2)),
        (predictive, nr_antennas(160, 4).with("second_layer_weight", 1)),
        (budgeted_samples, nr_antennas(279, 4)),
        (budgeted_samples, nr(279)),
    ]
}

/// The first antenna's of [`cdl_antennas`].
fn cdl(terms: &Terms, speed_kmh: f64, user: u32, blocks: u64) -> Vec<Channel> {
    cdl_antennas(terms, speed_kmh, user, blocks).into_iter().map(|mut each| each.swap_remove(0)).collect()
}

/// One user's CDL-C channels as `[block][antenna]`, in blocks of 5 ms on subcarriers 180 kHz apart.
fn cdl_antennas(terms: &Terms, speed_kmh: f64, user: u32, blocks: u64) -> Vec<Vec<Channel>> {
    let (array, subcarriers) = (terms.array, terms.subcarriers);
    let bandwidth_hz = 180e3 * subcarriers as f64;
    let radio = Radio { array, subcarriers, bandwidth_hz, block_seconds: 5e-3, ..Radio::paper() };
    let mut parameters = Parameters::default();
    parameters.speed_kmh = speed_kmh;
    let antennas = build_antennas(Model::CdlC, &parameters, &radio, 11, user, terms.ue_antennas).unwrap();
    (0..blocks).map(|block| antennas.iter().map(|antenna| antenna.channel(block)).collect()).collect()
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.into_iter().collect();
    values.iter().sum::<f64>() / values.len() as f64
}

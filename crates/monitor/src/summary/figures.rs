//! The fields of a summary.

use std::collections::BTreeMap;

use serde::Serialize;

/// The estimates of one stage.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stage {
    /// Their mean NMSE.
    pub nmse_db: Option<f64>,
    /// The mean of their own forecasts.
    pub predicted_nmse_db: Option<f64>,
    /// That of least squares on the true support, with the same slots and noise.
    pub bound_nmse_db: Option<f64>,
    /// The cell's pilot slots in the blocks of these estimates, on average.
    pub pilot_slots: Option<f64>,
    /// Their number.
    pub estimates: u64,
}

/// One user over the run.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct UserSummary {
    /// The user number.
    pub user: u32,
    /// The last UE that had it.
    pub name: String,
    /// The last feedback scheme that it had.
    pub scheme: Option<String>,
    /// Its mean NMSE.
    pub nmse_db: Option<f64>,
    /// The mean SGCS of its last report.
    pub subband_sgcs: Option<f64>,
    /// The mean SGCS of what its data was precoded with.
    pub applied_sgcs: Option<f64>,
    /// Its uplink bits per block, side values included.
    pub report_bits: Option<f64>,
    /// Its reports that the uplink lost.
    pub lost_reports: u64,
    /// Its estimates that failed their test.
    pub unreliable: u64,
    /// Its mean rate in bit/s/Hz, net of pilot slots.
    pub net_rate: Option<f64>,
    /// The data that it decoded, over the time for which it was in the cell.
    pub throughput_mbps: Option<f64>,
    /// The same with perfect, free CSI.
    pub perfect_csi_throughput_mbps: Option<f64>,
    /// Its user-perceived throughput: the mean over its files of their size over their time.
    pub upt_mbps: Option<f64>,
}

/// The users of one feedback scheme, over the blocks in which they had it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SchemeSummary {
    /// Their number.
    pub users: usize,
    /// Their mean NMSE.
    pub nmse_db: Option<f64>,
    /// The mean SGCS of their last reports.
    pub subband_sgcs: Option<f64>,
    /// The mean SGCS of what their data was precoded with.
    pub applied_sgcs: Option<f64>,
    /// Uplink bits per user and block, side values included.
    pub report_bits: Option<f64>,
    /// Downlink bits for their encoders, per user and block.
    pub control_bits: Option<f64>,
    /// Their reports that the uplink lost.
    pub lost_reports: u64,
    /// The mean layers of one that was scheduled.
    pub rank: Option<f64>,
    /// The mean rate of one of them in bit/s/Hz, net of all the cell's pilot slots.
    pub net_rate: Option<f64>,
    /// The mean throughput of one of them.
    pub user_throughput_mbps: Option<f64>,
}

/// What `csiloop run` prints, and `summary.json`. A figure that was not measured is `None`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// `csiloop`.
    pub product: &'static str,
    /// The product's version.
    pub version: &'static str,
    /// The version of the record's format.
    pub format: u32,
    /// User numbers seen.
    pub users: usize,
    /// Blocks seen.
    pub blocks: u64,
    /// Those of the warm-up. They are in no mean, but in the counts of blocks and of trouble.
    pub warm_up_blocks: u64,
    /// Those that were compared with the truth.
    pub scored_blocks: u64,
    /// Blocks that the monitor was too slow to see.
    pub skipped_blocks: u64,
    /// Blocks that ended after their time.
    pub late_blocks: u64,
    /// Blocks in which the base station scheduled users and formed their beams.
    pub precoded_blocks: u64,
    /// The instruction set that the base station computed on.
    pub simd: Option<String>,
    /// Antennas: the slots that orthogonal pilots would need.
    pub antennas: usize,
    /// Those of each UE.
    pub ue_antennas: usize,
    /// Slots in a block.
    pub block_slots: usize,
    /// The mean NMSE of the estimates, each at the time of its pilots, unreliable estimates included.
    pub nmse_db: Option<f64>,
    /// The mean of the estimates' own forecasts.
    pub predicted_nmse_db: Option<f64>,
    /// The mean NMSE of what the data was precoded with, against the channel that the data met.
    pub applied_nmse_db: Option<f64>,
    /// The mean of the base station's own forecasts of that.
    pub predicted_applied_nmse_db: Option<f64>,
    /// The cell's mean per block.
    pub pilot_slots: Option<f64>,
    /// Estimates made without history.
    pub acquisition: Stage,
    /// The others.
    pub tracking: Stage,
    /// Estimates by the estimator that made them.
    pub estimators: BTreeMap<String, u64>,
    /// The share of estimates with exactly the true support, where the model has one.
    pub support_correct: Option<f64>,
    /// Estimates that failed their test, outages aside.
    pub unreliable: u64,
    /// User-blocks without an estimate because of a missed deadline.
    pub missed: u64,
    /// Scored user-blocks without any channel.
    pub outages: u64,
    /// The payload, per user and block.
    pub feedback_bits: Option<f64>,
    /// The same with scales, noise levels, CQI and sequence marks.
    pub report_bits: Option<f64>,
    /// The bits that the base station sent to the encoders, such as acknowledgements, per user and block.
    pub control_bits: Option<f64>,
    /// Reports that the uplink lost. They count in `report_bits`, but not in `feedback_bits`.
    pub lost_reports: u64,
    /// The mean squared cosine similarity.
    pub sgcs: Option<f64>,
    /// 3GPP's SGCS: that of the dominant directions of the subbands.
    pub subband_sgcs: Option<f64>,
    /// The same for what the data was precoded with, against the channel that the data met.
    pub applied_sgcs: Option<f64>,
    /// The same for the second layer, where the CSI has one.
    pub applied_sgcs_second_layer: Option<f64>,
    /// The mean layers of a scheduled user.
    pub rank: Option<f64>,
    /// The bits that `ber` was counted in.
    pub data_bits: u64,
    /// The bit error rate, uncoded.
    pub ber: Option<f64>,
    /// In bit/s/Hz, net of pilot slots.
    pub net_sum_rate: Option<f64>,
    /// The same with perfect, free CSI.
    pub perfect_csi_sum_rate: Option<f64>,
    /// The data that all users decoded, under link adaptation.
    pub throughput_mbps: Option<f64>,
    /// The throughput of the 5 % user.
    pub edge_throughput_mbps: Option<f64>,
    /// The cell's throughput with perfect, free CSI, where every block was scored.
    pub perfect_csi_throughput_mbps: Option<f64>,
    /// The 5 % user's with perfect, free CSI.
    pub perfect_csi_edge_throughput_mbps: Option<f64>,
    /// The share of first transmissions that failed.
    pub bler: Option<f64>,
    /// Their mean MCS.
    pub mcs: Option<f64>,
    /// The users' mean user-perceived throughput, under FTP traffic.
    pub upt_mbps: Option<f64>,
    /// That of the 5 % user.
    pub edge_upt_mbps: Option<f64>,
    /// The share of the blocks that carried data, under FTP traffic.
    pub resource_use: Option<f64>,
    /// Simulated over wall time, start-up aside.
    pub realtime_factor: Option<f64>,
    /// Each feedback scheme, by its name.
    pub by_scheme: BTreeMap<String, SchemeSummary>,
    /// Each user.
    pub per_user: Vec<UserSummary>,
}

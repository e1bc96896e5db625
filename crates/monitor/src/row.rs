//! One user in one block: a row of `blocks.csv`.

use serde::{Deserialize, Serialize};

/// One user in one block. An empty field was not measured there.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Row {
    /// The block.
    pub block: u64,
    /// The user number.
    pub user: u32,
    /// The UE's name.
    pub name: String,
    /// `acquisition`, `tracking`, `waiting`, `missed` or `absent`.
    pub state: String,
    /// The estimator, or the feedback scheme that gave the channel. Empty if the feedback held only noise.
    pub estimator: Option<String>,
    /// Whether the estimate passed its test.
    pub reliable: Option<bool>,
    /// Whether the user had no channel at all.
    pub outage: Option<bool>,
    /// `‖ĥ-h‖²/‖h‖²`, linear, in a block whose report gave an estimate.
    pub nmse: Option<f64>,
    /// The same in dB.
    pub nmse_db: Option<f64>,
    /// The estimator's own forecast of it.
    pub predicted_nmse_db: Option<f64>,
    /// The mean NMSE of least squares on the true support, with the same slots and noise.
    pub bound_nmse: Option<f64>,
    /// The squared cosine similarity, averaged over the pilot subcarriers and the UE's antennas.
    pub sgcs: Option<f64>,
    /// Whether DSAMP's support is exactly the true one, where the model has one.
    pub support_correct: Option<bool>,
    /// The size of DSAMP's support.
    pub sparsity: Option<usize>,
    /// The slots that this user fed back.
    pub user_slots: u32,
    /// The payload that it fed back: samples, or a codebook's PMI.
    pub feedback_bits: u64,
    /// The user's mean SNR, less its blockage.
    pub snr_db: Option<f64>,
    /// Data bits received.
    pub bits: Option<u64>,
    /// Those that were wrong.
    pub bit_errors: Option<u64>,
    /// From the error of the UE's equalised symbols.
    pub measured_sinr_db: Option<f64>,
    /// The user's rate in bit/s/Hz, net of pilot slots.
    pub net_rate: Option<f64>,
    /// Its rate with perfect, free CSI.
    pub perfect_csi_rate: Option<f64>,
    /// The cell's pilot slots in this block.
    pub pilot_slots: u32,
    /// Those spent only because some user was acquired.
    pub acquisition_slots: u32,
    /// Whether the block ended after its time.
    pub late: bool,
    /// Wall time from the start of block 0 to the end of this block.
    pub elapsed_seconds: f64,
    /// Blocks that the monitor had to skip just before this one.
    pub skipped_before: u64,
    /// Why the cell spent less on this user than on others, if it did.
    pub trouble: Option<String>,
    /// The base station's instruction set.
    pub simd: Option<String>,
    /// Whether the base station formed beams in this block.
    pub precoded: bool,
    /// The NMSE of what the data was precoded with, against the channel that the data met.
    pub applied_nmse_db: Option<f64>,
    /// All the bits that the user's decoder used, side values included.
    pub report_bits: Option<u64>,
    /// 3GPP's SGCS: that of the dominant directions, averaged over the subbands.
    pub subband_sgcs: Option<f64>,
    /// The layers that it was sent, if it was scheduled.
    pub rank: Option<u32>,
    /// The user's feedback scheme.
    pub scheme: Option<String>,
    /// The bits that the base station sent to its encoder, such as an acknowledgement.
    pub control_bits: Option<u64>,
    /// 1 if the uplink lost its report.
    pub lost_reports: u64,
    /// The base station's own forecast of `applied_nmse_db`.
    pub predicted_applied_nmse_db: Option<f64>,
    /// 3GPP's SGCS of what the data was precoded with, against the channel that the data met.
    pub applied_sgcs: Option<f64>,
    /// The same for the second layer, where the CSI has one.
    pub applied_sgcs_second_layer: Option<f64>,
    /// Whether the block belongs to the warm-up, which the summary's means leave out.
    pub warm_up: bool,
    /// The MCS of its transport block: a row of TS 38.214 Table 5.1.3.1-2.
    pub mcs: Option<u32>,
    /// That transport block's size.
    pub transport_block_bits: Option<u64>,
    /// Its HARQ process.
    pub harq_process: Option<u32>,
    /// 1 for new data, and up to 4.
    pub transmission: Option<u32>,
    /// Whether the UE decoded it.
    pub ack: Option<bool>,
    /// The data that the user decoded in this block, without padding.
    pub delivered_bits: Option<u64>,
    /// The same with perfect, free CSI.
    pub perfect_csi_delivered_bits: Option<u64>,
    /// The files that arrived for it, with those that were dropped.
    pub arrived_files: Option<u32>,
    /// The files that found its queue full.
    pub dropped_files: Option<u32>,
    /// For each file that was finished, the blocks that it took, with spaces between several.
    pub finished_file_blocks: Option<String>,
    /// What is not yet delivered of its files at the block's end.
    pub backlog_bits: Option<u64>,
}

impl Row {
    /// `finished_file_blocks` as numbers, also where a spreadsheet has written one with decimals. `None` if it has others.
    pub(crate) fn finished_files(&self) -> Option<Vec<u64>> {
        let blocks = |text: &str| {
            let count: f64 = text.replace(',', ".").parse().ok()?;
            (count >= 1.0 && count.fract() == 0.0).then_some(count as u64)
        };
        self.finished_file_blocks.as_deref().unwrap_or_default().split_whitespace().map(blocks).collect()
    }

    /// Finds what an edit of the file can do to a row that would change the summary in silence.
    pub(crate) fn check(&self, last_block: u64) -> Result<(), String> {
        const STATES: [&str; 5] = ["acquisition", "tracking", "waiting", "missed", "absent"];
        const MOST_FILES: u32 = 10_000;
        let figures = [
            self.nmse,
            self.predicted_nmse_db,
            self.bound_nmse,
            self.sgcs,
            self.subband_sgcs,
            self.applied_nmse_db,
            self.predicted_applied_nmse_db,
            self.applied_sgcs,
            self.applied_sgcs_second_layer,
            self.net_rate,
            self.perfect_csi_rate,
        ];
        if !STATES.contains(&self.state.as_str()) {
            Err(format!("state cannot be {:?}: use one of {}", self.state, STATES.join(", ")))
        } else if let Some(figure) = figures.into_iter().flatten().find(|figure| !figure.is_finite()) {
            Err(format!("a figure is {figure}: leave empty what was not measured"))
        } else if self.finished_files().is_none() {
            Err("finished_file_blocks takes whole numbers of blocks, with spaces between several".to_owned())
        } else if self.arrived_files > Some(MOST_FILES) {
            Err(format!("arrived_files cannot exceed {MOST_FILES}"))
        } else if self.block < last_block {
            Err(format!("block {} follows block {last_block}: sort the rows by block", self.block))
        } else {
            Ok(())
        }
    }
}

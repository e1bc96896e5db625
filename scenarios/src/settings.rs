//! Every setting, with its default and its range.

use std::path::PathBuf;

use csiloop_phy::downlink::{Modulation, Precoding};
use csiloop_phy::{Array, Estimator, Goal, Quantisation, Quantiser, Thresholds, from_db};
use serde::{Deserialize, Serialize};

use crate::feedback::Script;
use crate::given::Given;
use crate::keys::{Section, section};
use crate::script::with_script;
use crate::values::Sparsity;
use crate::{ScenarioError, SchemeParameters};

/// The value of `modulation` that turns link adaptation on.
pub(crate) const ADAPTIVE: &str = "adaptive";

/// How blocks follow each other.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Pace {
    /// Back to back.
    Max,
    /// Tied to the wall clock.
    #[serde(alias = "real-time")]
    Realtime,
}

/// How the beams of a sparse channel lie.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Support {
    /// Side by side, as an angular spread gives.
    Contiguous,
    /// Anywhere.
    Scattered,
}

/// The power of pilots that are adapted to the supports.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TrackingPower {
    /// That of any other slot.
    Full,
    /// 1 per lit beam (eq. 14).
    Paper,
}

/// What the users are sent.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Traffic {
    /// Every user always has data.
    FullBuffer,
    /// Files of 0.5 MB reach each user at random.
    Ftp,
}

section! {
    /// The size of a run.
    RunSettings {
        /// Users in the cell [default: 16, or those of the channel file]
        users: Option<usize> = None, "K" in 1..=4096;
        /// Blocks to run [default: 50 after the warm-up, or those of the channel file]
        blocks: Option<u64> = None, "B" in 1..=1_000_000_000_000u64;
        /// Processes over which the UEs are spread
        ue_processes: usize = 1, "N" in 1..=64;
    }
}

section! {
    /// A user's channel.
    UserSettings {
        /// The model: sparse, one-ring, cdl-a to cdl-e, uma or umi
        channel: String = "sparse".to_owned(), "MODEL";
        /// Mean channel energy per subcarrier and UE antenna over the noise power. Unless it is given, uma and umi
        /// have the noise and the neighbours of their network
        snr_db: f64 = 20.0, "DB" in -50..=150;
        /// Beams of a sparse channel: a number, or a range such as 8-14
        sparsity: Sparsity = Sparsity(8..=8), "S";
        /// How those beams lie: contiguous or scattered
        support: Support = Support::Contiguous, "KIND";
        /// Speed (all models but sparse). Unless it is given, uma and umi have the indoor and outdoor speeds
        speed_kmh: f64 = 36.0, "KMH" in 0..=1000;
        /// RMS delay spread (CDL)
        delay_spread_ns: f64 = 300.0, "NS" in 0..=10_000;
        /// Mean azimuth from boresight [default: drawn per user]
        direction_deg: Option<f64> = None, "DEG" in -90..=90;
        /// Azimuth spread (one-ring and CDL) [default: drawn per user]
        angular_spread_deg: Option<f64> = None, "DEG" in 0..=90;
        /// Keep the CDL table's own angles, for every user
        table_angles: bool = false, "BOOL";
        /// Distance from the base station (one-ring) [default: drawn per user]
        distance_m: Option<f64> = None, "M" in 1..=100_000;
        /// Loss on top of the channel. The noise stays, so the SNR falls
        blockage_db: f64 = 0.0, "DB" in 0..=200;
        /// No channel at all
        blocked: bool = false, "BOOL";
        /// The UE adds a phase that is uniform within plus or minus this, and new in each block
        phase_jitter_deg: f64 = 0.0, "DEG" in 0..=180;
        /// The UE adds a delay that is uniform within plus or minus this, and new in each block
        timing_jitter_ns: f64 = 0.0, "NS" in 0..=100_000;
        /// The UE adds a gain that is uniform within plus or minus this, and new in each block
        gain_jitter_db: f64 = 0.0, "DB" in 0..=40;
        /// The offset of the UE's carrier, which turns its phase steadily
        frequency_offset_hz: f64 = 0.0, "HZ" in -100_000..=100_000;
        /// The RMS of the fixed phase errors of the base station's ports
        port_error_deg: f64 = 0.0, "DEG" in 0..=180;
        /// The RMS of the fixed gain errors of the base station's ports
        port_error_db: f64 = 0.0, "DB" in 0..=10;
    }
    private {
        snr_is_given: Given,
        speed_is_given: Given,
    }
}

section! {
    /// The channel file, and the noise that all users share.
    ReplaySettings {
        /// Replay this .npy, .npz, .mat or HDF5 file, or a folder of them, instead of a model
        channel_file: Option<PathBuf> = None, "FILE";
        /// The array in that file, if it has several
        variable: Option<String> = None, "NAME";
        /// Its axes, as your tool shows them [default: user,block,subcarrier,antenna]
        axes: Option<String> = None, "LIST";
        /// The tool that wrote it: sionna, sionna-rt, deepmimo, quadriga, matlab or csinet
        layout: Option<String> = None, "PRESET";
        /// What it holds: frequency, delay for taps, or angle-delay [default: frequency]
        domain: Option<String> = None, "KIND";
        /// ascending, or fft if its first row is DC [default: ascending]
        subcarrier_order: Option<String> = None, "ORDER";
        /// The subcarrier of each of its rows, such as -26..-1,1..26 [default: evenly spaced]
        subcarrier_indices: Option<String> = None, "LIST";
        /// What was added to its real and imaginary parts, such as 0.5
        value_offset: Option<f64> = None, "X" in -1e9..=1e9;
        /// One noise power for all users, in the channel's units, in place of snr_db
        noise_floor_db: Option<f64> = None, "DB" in -300..=200;
    }
}

section! {
    /// The base station.
    CellSettings {
        /// Seeds every random stream
        seed: u64 = 1, "N" in 0..=i64::MAX;
        /// max or realtime [default: max for `run`, realtime for a base station of its own]
        pace: Option<Pace> = None, "PACE";
        /// dsamp, angle-delay or auto, or the baselines omp, subspace-pursuit, samp and least-squares. The
        /// `paper` scenario names dsamp
        estimator: Estimator = Estimator::Auto, "NAME";
        /// The number of beams that omp and subspace-pursuit are told
        assumed_sparsity: Option<usize> = None, "S" in 1..=256;
        /// Exactly this many slots per acquisition [default: adaptive]
        slots: Option<usize> = None, "G" in 1..=256;
        /// Exactly this many slots per tracking block, with acquisition only at the start of a cycle
        /// [default: adaptive]
        tracking_slots: Option<usize> = None, "G" in 1..=256;
        /// Ask for slots until the predicted NMSE meets this
        target_nmse_db: Option<f64> = None, "DB" in -80..=0;
        /// Slots with which a user's first acquisition starts
        initial_slots: usize = 10, "G" in 1..=256;
        /// The most pilot slots in a block [default: all of them, up to 256]
        max_slots: Option<usize> = None, "G" in 1..=256;
        /// DSAMP's tests: corrected, or paper for the printed ones
        thresholds: Thresholds = Thresholds::Corrected, "KIND";
        /// Power of DSAMP's tracking pilots: full, or paper for 1 per lit beam
        tracking_power: TrackingPower = TrackingPower::Full, "KIND";
        /// What a UE reports: samples, type1, etype2 or predictive
        feedback_scheme: String = "samples".to_owned(), "NAME";
        /// The most bits in a report of samples or predictive, side values included [default: no limit for
        /// samples, 64 for predictive]
        report_bits: Option<u64> = None, "N" in 32..=1_000_000;
        /// Send pilots and a report in every Nth block
        report_period: u64 = 1, "N" in 1..=1000;
        /// The probability that the uplink loses a report
        report_loss: f64 = 0.0, "P" in 0..=1;
        /// Parameters of a scheme that this program may not have, such as `beams=4, weight=0.5`
        scheme_parameters: Option<SchemeParameters> = None, "LIST";
        /// eType-II's paramCombination [default: 6]
        codebook_combination: Option<u32> = None, "N" in 1..=8;
        /// Pilot subcarriers in a subband, for the codebooks and for subband_sgcs
        subband_subcarriers: usize = 4, "N" in 1..=4096;
        /// eType-II's precoders per subband, the standard's R
        pmi_per_subband: usize = 1, "R" in 1..=2;
        /// 1, or 0.5 for a codebook's pilots with each port on every other subcarrier
        csi_rs_density: f64 = 1.0, "D" in 0.5..=1.0;
        /// The age of the pilots that data is precoded from
        feedback_delay_ms: f64 = 0.0, "MS" in 0..=100;
        /// What bridges that delay and the report period: auto, or none for the last estimate
        predictor: String = "auto".to_owned(), "NAME";
        /// Quantise feedback to this many bits per real part [default: 32-bit floats]
        feedback_bits: Option<u32> = None, "BITS" in 1..=12;
        /// How those bits are spent: trellis, or scalar for each part's nearest level
        quantiser: Quantisation = Quantisation::Trellis, "KIND";
        /// SNR of the feedback link [default: no noise]
        feedback_snr_db: Option<f64> = None, "DB" in -50..=150;
        /// ula:ANTENNAS or upa:ROWSxCOLUMNSxPOLARISATIONS [default: ula:128, or a line that fits the file]
        array: Option<Array> = None, "ARRAY";
        /// Antennas of each UE: 1, 2 or 4 [default: 1, or those on the channel file's axis ue_antenna]
        ue_antennas: Option<usize> = None, "N" in 1..=4;
        /// Subcarriers that carry pilots [default: 64, or those of the channel file]
        subcarriers: Option<usize> = None, "P" in 1..=4096;
        /// The band over which they are spread
        bandwidth_mhz: f64 = 10.0, "MHZ" in 0.001..=10_000.0;
        /// The carrier frequency
        carrier_ghz: f64 = 2.0, "GHZ" in 0.001..=1000.0;
        /// The duration of a block
        block_ms: f64 = 6.3, "MS" in 0.01..=60_000.0;
        /// Slots in a block, pilots and data together
        block_slots: usize = 30, "J" in 1..=8192;
        /// Blocks from one acquisition to the next, for which a sparse channel keeps its support
        cycle_blocks: u32 = 5, "Q" in 1..=1_000_000;
        /// How long to wait for a UE's answer. Unless it is given, `run` at the max pace waits for its own UEs
        deadline_ms: f64 = 500.0, "MS" in 1..=600_000;
        /// The most users served at once. 0 sends no data
        streams: usize = 16, "N" in 0..=256;
        /// The most layers sent to a UE with several antennas
        max_rank: usize = 2, "N" in 1..=2;
        /// regularised or zero-forcing
        precoding: Precoding = Precoding::Regularised, "KIND";
        /// qpsk, 16-qam or 64-qam for uncoded data, or adaptive for link adaptation with HARQ
        modulation: Modulation = Modulation::Qam16, "NAME";
        /// Who is served in a block: longest-wait or proportional-fair
        scheduler: String = "longest-wait".to_owned(), "NAME";
        /// What the users are sent under link adaptation: full-buffer, or ftp for files of 0.5 MB
        traffic: Traffic = Traffic::FullBuffer, "KIND";
        /// The files that reach each user under ftp, on average
        files_per_second: f64 = 1.0, "RATE" in 0..=1000;
        /// The first blocks, which the summary's means leave out
        warm_up_blocks: u64 = 0, "N" in 0..=1_000_000_000_000u64;
        /// The sample of the pilot subcarriers on which data is simulated
        data_subcarriers: usize = 16, "N" in 1..=4096;
        /// The sample of the data slots that is simulated, after the reference slot
        data_slots: usize = 4, "N" in 1..=255;
        /// Simulate data in every Nth block, and score those. N is raised until it shares no factor with the report
        /// period [default: 1. At the realtime pace, a tenth of a
        /// run's blocks up to 512, or 128 without an end]
        sample_every: Option<u64> = None, "N" in 1..=1_000_000;
    }
    private {
        other_estimator: String,
        script: Script,
        link_adaptation: bool,
    }
}

impl UserSettings {
    /// The keys that differ from their defaults.
    pub fn changed(&self) -> Vec<String> {
        Section::changed(self)
    }
}

impl RunSettings {
    /// Users where neither the settings nor a file say.
    pub const USERS: usize = 16;
    /// Blocks where neither the settings nor a file say.
    pub const BLOCKS: u64 = 50;
}

impl CellSettings {
    /// The estimator's name, also if it is not one of the three that [`Estimator`] lists.
    pub fn estimator_name(&self) -> &str {
        if self.estimator == Estimator::Other { &self.other_estimator } else { self.estimator.name() }
    }

    /// Chooses an estimator by the name that it is registered under. A base station checks that it has it.
    pub fn set_estimator(&mut self, name: &str) {
        let name = name.trim().to_lowercase().replace('_', "-");
        let listed = [Estimator::Dsamp, Estimator::AngleDelay, Estimator::Auto]
            .into_iter()
            .find(|known| known.name() == name);
        (self.estimator, self.other_estimator) =
            listed.map_or((Estimator::Other, name), |known| (known, String::new()));
    }

    /// Whether `modulation` is `adaptive`. The field of that name then has no effect.
    pub fn has_link_adaptation(&self) -> bool {
        self.link_adaptation
    }

    /// [`Section::table`], with any estimator's name and with adaptive modulation.
    pub(crate) fn named_table(&self) -> toml::Table {
        let mut table = self.table();
        table.insert("estimator".to_owned(), self.estimator_name().into());
        table.extend(self.link_adaptation.then(|| ("modulation".to_owned(), ADAPTIVE.into())));
        table
    }

    /// Checks what no single setting shows.
    pub fn check(&self) -> Result<(), ScenarioError> {
        if self.traffic == Traffic::Ftp && !self.link_adaptation {
            return Err(ScenarioError(
                "traffic is ftp, whose files need link adaptation: set modulation to adaptive".to_owned(),
            ));
        }
        self.variants()?.iter().try_for_each(Self::check_slots)
    }

    fn check_slots(&self) -> Result<(), ScenarioError> {
        let fit = |name: &str, slots: Option<usize>, limit_name: &str, limit: usize| match slots {
            Some(slots) if slots > limit => Err(ScenarioError(format!(
                "{name} is {slots}, but {limit_name} is {limit}: lower the one or raise the other"
            ))),
            _ => Ok(()),
        };
        fit("max_slots", self.max_slots, "block_slots", self.block_slots)?;
        let limit_name = if self.max_slots.is_some() { "max_slots" } else { "block_slots" };
        fit("slots", self.slots, limit_name, self.slot_limit())?;
        fit("tracking_slots", self.tracking_slots, limit_name, self.slot_limit())
    }

    /// The array, where no file has decided it.
    pub fn array_or_default(&self) -> Array {
        self.array.unwrap_or_else(|| Array::line(128).expect("128 antennas are within the limit"))
    }

    /// The pilot subcarriers, where no file has decided them.
    pub fn subcarriers_or_default(&self) -> usize {
        self.subcarriers.unwrap_or(64)
    }

    /// The most layers of a UE with this many antennas.
    pub fn rank_limit(&self, ue_antennas: usize) -> usize {
        self.max_rank.min(ue_antennas)
    }

    /// The most pilot slots in a block.
    pub fn slot_limit(&self) -> usize {
        self.max_slots.unwrap_or(self.block_slots.min(256))
    }

    /// The text of a scenario file with these settings, and nothing about the channels.
    pub fn to_toml(&self) -> String {
        with_script(self.named_table(), self.script.groups.iter(), self.script.events.iter())
    }

    /// What the UEs quantise their feedback with, if they do.
    pub fn feedback_quantiser(&self) -> Option<Quantiser> {
        Quantiser::gaussian(self.quantiser, self.feedback_bits?)
    }

    /// What the estimators aim for.
    pub fn goal(&self) -> Goal {
        let mut goal = Goal::new(self.estimator);
        (goal.thresholds, goal.assumed_sparsity) = (self.thresholds, self.assumed_sparsity);
        goal.target_nmse = self.target_nmse_db.map(from_db);
        goal
    }
}

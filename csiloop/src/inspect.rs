//! `csiloop inspect`.

use std::path::PathBuf;

use clap::Args;
use csiloop_channel_emulator::Source;
use csiloop_channel_files::{ReadOptions, inspect};
use csiloop_experiments::Outcome;
use csiloop_phy::Array;

/// Says how a channel file will be read, and how sparse it is
#[derive(Args, Debug)]
pub struct Options {
    /// A .npy, .npz, .mat or HDF5 file, or a folder of them
    file: PathBuf,
    /// The array in that file, if it has several
    #[arg(long, value_name = "NAME")]
    variable: Option<String>,
    /// Its axes, as your tool shows them [default: user,block,subcarrier,antenna]
    #[arg(long, value_name = "LIST")]
    axes: Option<String>,
    /// The tool that wrote it: sionna, sionna-rt, deepmimo, quadriga, matlab or csinet
    #[arg(long, value_name = "PRESET")]
    layout: Option<String>,
    /// ula:ANTENNAS or upa:ROWSxCOLUMNSxPOLARISATIONS [default: a line]
    #[arg(long)]
    array: Option<Array>,
    /// Antennas of each UE, which makes a layout's receive antennas one user [default: 1, or those on the axis ue_antenna]
    #[arg(long, value_name = "N")]
    ue_antennas: Option<usize>,
    /// What it holds: frequency, delay for taps, or angle-delay [default: frequency]
    #[arg(long, value_name = "KIND")]
    domain: Option<String>,
    /// ascending, or fft if its first row is DC [default: ascending]
    #[arg(long, value_name = "ORDER")]
    subcarrier_order: Option<String>,
    /// The subcarrier of each of its rows, such as -26..-1,1..26 [default: evenly spaced]
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    subcarrier_indices: Option<String>,
    /// What was added to its real and imaginary parts, such as 0.5
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    value_offset: Option<f64>,
    /// Subcarriers that carry pilots [default: those of the file, or 64 for paths]
    #[arg(long, value_name = "P")]
    subcarriers: Option<usize>,
    /// The band over which the response of paths is sampled [default: 10]
    #[arg(long, value_name = "MHZ")]
    bandwidth_mhz: Option<f64>,
}

impl Options {
    pub fn run(self) -> anyhow::Result<Outcome> {
        let mut options = ReadOptions::default();
        (options.variable, options.axes, options.layout, options.array) =
            (self.variable, self.axes, self.layout, self.array);
        (options.domain, options.value_offset) = (self.domain, self.value_offset);
        (options.subcarrier_order, options.subcarrier_indices) =
            (self.subcarrier_order, self.subcarrier_indices);
        (options.subcarriers, options.bandwidth_hz) =
            (self.subcarriers, self.bandwidth_mhz.map(|mhz| mhz * 1e6));
        options.ue_antennas = self.ue_antennas;
        Ok(crate::outcome(&inspect(&self.file, &options).map_err(Source::blame)?))
    }
}

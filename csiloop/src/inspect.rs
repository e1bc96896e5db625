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
    /// A .npy, .npz, .mat or HDF5 file
    file: PathBuf,
    /// The array in that file, if it has several
    #[arg(long, value_name = "NAME")]
    variable: Option<String>,
    /// Its axes, as your tool shows them [default: user,block,subcarrier,antenna]
    #[arg(long, value_name = "LIST")]
    axes: Option<String>,
    /// The tool that wrote it: sionna, sionna-rt, deepmimo, quadriga or matlab
    #[arg(long, value_name = "PRESET")]
    layout: Option<String>,
    /// ula:ANTENNAS or upa:ROWSxCOLUMNSxPOLARISATIONS [default: a line]
    #[arg(long)]
    array: Option<Array>,
}

impl Options {
    pub fn run(self) -> anyhow::Result<Outcome> {
        let mut options = ReadOptions::default();
        (options.variable, options.axes, options.layout, options.array) =
            (self.variable, self.axes, self.layout, self.array);
        Ok(crate::outcome(&inspect(&self.file, &options).map_err(Source::blame)?))
    }
}

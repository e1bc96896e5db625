//! The flags that say how a file is read.

use csiloop_phy::Array;

/// How to read a file. With none of these, a 4-D array is `[user, block, subcarrier, antenna]`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Which array, such as `H`, `result.H` or `user{:}.H`. Or real and imaginary parts, `H_re,H_im`, or the gains
    /// of paths and their delays, `a,tau`. A `.npy` file has one array, and ignores this.
    pub variable: Option<String>,
    /// The axes in the order that the file's own tool shows them, such as `user,subcarrier,antenna`.
    /// Absent ones have length 1, and `user` and `antenna` may repeat.
    pub axes: Option<String>,
    /// A tool's axes and antenna order: `sionna`, `sionna-rt`, `deepmimo`, `quadriga`, `matlab` or `csinet`.
    /// `axes` replaces its axes.
    pub layout: Option<String>,
    /// The array whose elements the file numbers. Without it they form a line.
    pub array: Option<Array>,
    /// What the values are: `frequency`, `delay` for taps, or `angle-delay` for taps on the array's DFT beams.
    pub domain: Option<String>,
    /// `ascending`, or `fft` if the first row is DC. For taps, it is the order of their DFT.
    pub subcarrier_order: Option<String>,
    /// The subcarrier of each row, such as `-26..-1,1..26`. Without it the rows are evenly spaced.
    pub subcarrier_indices: Option<String>,
    /// What was added to the real and the imaginary parts.
    pub value_offset: Option<f64>,
    /// Keep at most this many rows, spread evenly. Paths and taps give exactly as many; paths give 64 without it.
    pub subcarriers: Option<usize>,
    /// The band over which the response of paths is sampled. Without it, 10 MHz.
    pub bandwidth_hz: Option<f64>,
    /// The antennas of each UE. With it, a report or a warning counts a `layout`'s receive antennas as one user.
    pub ue_antennas: Option<usize>,
}

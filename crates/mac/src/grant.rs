//! What the base station tells a UE of one transmission.

use crate::link::Mcs;

/// A transport block is sent at most this often.
pub const MAX_TRANSMISSIONS: u8 = 4;
/// A user needs one HARQ process for each block of the round trip.
pub(crate) const MAX_PROCESSES: u32 = 1024;

/// One transmission of a transport block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grant {
    /// Whom it is for.
    pub user: u32,
    /// The HARQ process, from 0.
    pub process: u32,
    /// 1 for new data, and up to [`MAX_TRANSMISSIONS`].
    pub transmission: u8,
    /// That of the first transmission.
    pub mcs: Mcs,
    /// The layers of this transmission.
    pub layers: usize,
    /// The transport block's size, with any padding and without CRC.
    pub bits: u64,
    /// Of this transmission, for each layer in each resource block.
    pub resource_elements: usize,
}

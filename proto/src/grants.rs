//! Between messages and the types of scheduling and link adaptation.

use csiloop_mac::{Config, Grant, Limits, LinkConfig, Mcs, Precoding, Traffic, UserBlock, round_trip_blocks};

use crate::{Malformed, limits, require, v1};

impl v1::Grant {
    /// For a user whose layers are these of the block's beams.
    #[doc(hidden)]
    pub fn new(grant: &Grant, streams: impl IntoIterator<Item = usize>) -> Self {
        Self {
            process: grant.process,
            transmission: grant.transmission.into(),
            mcs: grant.mcs.index(),
            bits: grant.bits,
            resource_elements: grant.resource_elements as u32,
            streams: streams.into_iter().map(|stream| stream as u32).collect(),
        }
    }

    /// The grant, if its MCS and its size are possible.
    #[doc(hidden)]
    pub fn checked(&self, user: u32) -> Result<Grant, Malformed> {
        let most = (16 * limits::SUBCARRIERS * limits::BLOCK_SLOTS) as u64;
        require!(
            (1..=most).contains(&self.bits),
            "a transport block of {} bits: send 1 to {most}",
            self.bits
        );
        Ok(Grant {
            user,
            process: self.process,
            transmission: self.transmission.min(u8::MAX.into()) as u8,
            mcs: Mcs::new(self.mcs)
                .ok_or_else(|| Malformed(format!("there is no MCS {}: use 0 to 27", self.mcs)))?,
            layers: self.streams.len(),
            bits: self.bits,
            resource_elements: self.resource_elements as usize,
        })
    }
}

impl From<&UserBlock> for v1::Delivery {
    fn from(block: &UserBlock) -> Self {
        Self {
            grant: block.grant.as_ref().map(|grant| v1::Grant::new(grant, [])),
            ack: block.ack,
            delivered_bits: block.delivered_bits,
            arrived_files: block.arrived_files,
            dropped_files: block.dropped_files,
            finished_file_blocks: block.finished_files.clone(),
            backlog_bits: block.backlog_bits,
        }
    }
}

impl v1::MacSettings {
    /// What the base station's MAC is built from, and so the monitor's too.
    #[doc(hidden)]
    pub fn config(&self, downlink: &v1::DownlinkSettings, layout: &v1::CellLayout) -> Config {
        let (users, ue_antennas) = (downlink.streams as usize, layout.ue_antennas());
        let layers = if self.max_layers == 0 { layout.antennas } else { self.max_layers } as usize;
        let link = LinkConfig {
            resource_blocks: layout.subcarriers as usize,
            round_trip_blocks: round_trip_blocks(layout.block_seconds),
            traffic: self
                .files_per_second
                .map_or(Traffic::FullBuffer, |files_per_second| Traffic::Ftp { files_per_second }),
            seed: self.seed,
        };
        Config {
            // Only a UE with several antennas needs a reference slot for each layer.
            limits: Limits::new(
                users,
                if ue_antennas > 1 { layers } else { users },
                downlink.max_rank.max(1) as usize,
                ue_antennas,
            ),
            precoding: if downlink.regularised { Precoding::Regularised } else { Precoding::ZeroForcing },
            block_seconds: layout.block_seconds,
            link: self.link_adaptation.then_some(link),
        }
    }
}

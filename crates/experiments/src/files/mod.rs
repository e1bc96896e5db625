//! The commands that work on files: `channels`, `drop`, `pilots` and `estimate`.

mod channel_set;
mod drop;
mod estimate;
mod export;

pub use channel_set::{ChannelSet, ChannelSetOptions};
pub use drop::DropOptions;
pub use estimate::{EstimateOptions, PilotsOptions};
pub use export::{ChannelWriter, ChannelsOptions};

//! The figures of a whole run. They come from the rows alone, so a record can always be summed up again.

mod figures;
mod mean;
mod tally;
mod text;
mod throughput;

pub use figures::{SchemeSummary, Stage, Summary, UserSummary};
pub(crate) use mean::Mean;
pub use tally::Tally;
pub(crate) use tally::block_sum;
pub(crate) use text::shown;
pub use throughput::edge;

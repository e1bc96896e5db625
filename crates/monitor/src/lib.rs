//! The monitor: the only part that sees both truth and estimate. Nothing flows from it into the loop
//! but an operator's commands.
//!
//! A [`Feed`] fetches both, a [`Scorer`] turns them into [`Row`]s, and rows make the [`Summary`], the
//! [`Record`] and the [`Dashboard`].

mod dashboard;
mod feed;
mod folder;
mod pair;
pub mod plot;
mod rates;
mod record;
mod reference;
mod report;
mod row;
mod score;
mod standalone;
mod summary;
mod table;

pub use dashboard::Dashboard;
pub use feed::{Feed, Peer, PeerError, Peers};
pub use folder::{Claim, Draft};
pub use pair::Pair;
pub use record::{Record, rebuild, spreadsheet_text};
pub use row::Row;
pub use score::{ScoredBlock, Scorer};
pub use standalone::Options;
#[doc(hidden)]
pub use summary::edge;
pub use summary::{SchemeSummary, Stage, Summary, Tally, UserSummary};
pub use table::{Align, table};

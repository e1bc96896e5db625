//! Who is served in a block, and on how many layers.

mod answer;
mod bidder;
mod inverse;
mod lanes;
mod longest_wait;
mod pairing;
mod proportional_fair;
mod request;
mod search;

pub use longest_wait::LongestWait;
pub use proportional_fair::ProportionalFair;
pub use request::{Allocation, Contender, Limits, Request, Scheduler};

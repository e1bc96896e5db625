//! Scheduling, queues, link adaptation and HARQ, as state machines without I/O.
//!
//! ```text
//! queues ─▶ scheduler ─▶ precoder ─▶ link adaptation ── grants ──▶ the UE's HARQ receiver
//!    ▲                                      ▲                               │
//!    └──────────────────────────────────────┴────────── ACK, NACK ──────────┘
//! ```
//!
//! A [`Scheduler`] of your own chooses the users of each block, and their ranks. This one serves the user
//! with the least throughput so far, on one layer:
//!
//! ```
//! use csiloop_mac::{Allocation, MacError, Request, Scheduler};
//!
//! struct PoorestFirst;
//!
//! impl Scheduler for PoorestFirst {
//!     fn schedule(&mut self, request: &Request) -> Result<Vec<Allocation>, MacError> {
//!         let poorest = request.users.iter().min_by(|a, b| a.past_throughput.total_cmp(&b.past_throughput));
//!         Ok(poorest.map(|poorest| Allocation::new(poorest.user, 1)).into_iter().collect())
//!     }
//! }
//! ```

mod config;
mod error;
mod expected;
mod grant;
mod harq;
mod link;
mod mac;
mod outer_loop;
mod queue;
mod receiver;
mod scheduler;
mod sender;
mod traffic;
mod upt;

pub use csiloop_phy::downlink::{Candidate, Precoding};
pub use error::MacError;
pub use scheduler::{Allocation, Contender, Limits, Request, Scheduler};
#[doc(hidden)]
pub use {
    config::{Config, LinkConfig, data_resource_elements, round_trip_blocks},
    grant::{Grant, MAX_TRANSMISSIONS},
    link::{
        CQI_VALUES, Mcs, block_error_rate, code_blocks, cqi, cqi_efficiency, cqi_sinr, mutual_information,
    },
    mac::{Mac, Plan},
    receiver::HarqReceiver,
    scheduler::{LongestWait, ProportionalFair},
    sender::UserBlock,
    traffic::{FILE_BITS, MAX_QUEUED_FILES, Traffic},
    upt::Upt,
};

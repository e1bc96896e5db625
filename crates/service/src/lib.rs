//! What every csiloop program needs to listen, connect, retry, authenticate and stop.

mod access;
mod client;
mod deadline;
mod fork;
mod goaway;
mod identity;
mod link;
mod program;
mod retry;
mod server;
mod signals;
mod socket;
mod threads;
mod tls;
mod variables;

pub use access::Tokens;
pub use client::{Address, CellAddresses, ConnectOptions, Connection, Connector};
#[doc(hidden)]
pub use fork::{keep_live_workers, with_live_workers};
#[doc(hidden)]
pub use identity::Identity;
pub use program::{BadInput, LogOptions, Serving, Shutdown, parse_and_run, random_bits, run_program};
pub use retry::{Retry, cause, code_name};
pub use server::{ListenOptions, Listener, Replies, metrics_route, replies};
pub use threads::{lower_thread_priority, run_only_when_idle, start_a_worker_on_each_core};
pub use transport::wait_for_frozen_peers;
pub use variables::warn_of_misspelt_variables;

/// Where a base station listens unless told otherwise.
pub const DEFAULT_BASE_STATION: &str = "127.0.0.1:50051";
/// Where an emulator listens unless told otherwise.
pub const DEFAULT_EMULATOR: &str = "127.0.0.1:50052";

/// HTTP/2 settings that both ends share.
mod transport {
    use std::sync::atomic::{AtomicBool, Ordering};
    use std::time::Duration;

    /// Far above a stream's window, so that one unread stream does not stall its neighbours.
    pub const CONNECTION_WINDOW: u32 = 64 << 20;
    pub const STREAM_WINDOW: u32 = 1 << 20;
    /// A channel crosses in one frame.
    pub const FRAME_BYTES: u32 = 256 << 10;
    /// A frozen or unreachable peer is dropped after these two together.
    pub const PING_INTERVAL: Duration = Duration::from_secs(2);
    pub const PING_TIMEOUT: Duration = Duration::from_secs(5);

    static HAS_ONLY_KIN: AtomicBool = AtomicBool::new(false);

    /// For a process whose peers were all started by one parent, which learns of a death by other means.
    /// A peer that does not answer pings is then only short of a core, and is waited for.
    #[doc(hidden)]
    pub fn wait_for_frozen_peers() {
        HAS_ONLY_KIN.store(true, Ordering::Relaxed);
    }

    pub fn ping_timeout() -> Duration {
        if HAS_ONLY_KIN.load(Ordering::Relaxed) { Duration::from_secs(600) } else { PING_TIMEOUT }
    }
}

//! The connections that the UEs of a host share.

use std::time::Duration;

use csiloop_service::{Address, ConnectOptions, Connection, Connector, Retry};
use prometheus_client::metrics::counter::Counter;
use tonic::Status;

/// Answers that may wait for the base station's connection.
pub(crate) const QUEUE: usize = 4;
/// A base station that has not answered a Hello by then is called again. The other calls have no such limit: a standard
/// gRPC server sends nothing, not even headers, until it has a message. Pings find a peer that is dead.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Peers {
    pub uplink: Connection,
    pub air: Connection,
    pub base_station: Retry,
    pub emulator: Retry,
    /// Receptions answered.
    pub answers: Counter,
}

impl Peers {
    pub fn new(base_station: &Address, emulator: &Address, options: &ConnectOptions) -> anyhow::Result<Self> {
        Ok(Self {
            uplink: Connector::new(base_station, options)?.connection(),
            air: Connector::new(emulator, options)?.connection(),
            base_station: Retry::new("the base station", base_station),
            emulator: Retry::new("the emulator", emulator),
            answers: Counter::default(),
        })
    }
}

pub(crate) async fn in_time<T>(call: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
    tokio::time::timeout(ANSWER_TIMEOUT, call)
        .await
        .unwrap_or_else(|_| Err(Status::deadline_exceeded("it does not answer")))
}

//! Threads for work that callers ask for. They give way to the cell's, and their queue is bounded.

use std::sync::Arc;

use csiloop_service::lower_thread_priority;
use prometheus_client::metrics::counter::Counter;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tonic::Status;

pub(crate) struct Workers {
    pool: rayon::ThreadPool,
    places: Arc<Semaphore>,
    limit: usize,
    refusals: Counter,
}

impl Workers {
    /// `beside_cell` says whether there is a cell to give way to.
    pub fn new(limit: usize, beside_cell: bool, refusals: Counter) -> anyhow::Result<Self> {
        let yield_to_cell = move |_| {
            if beside_cell {
                lower_thread_priority()
            }
        };
        let pool = rayon::ThreadPoolBuilder::new().start_handler(yield_to_cell).build()?;
        Ok(Self { pool, places: Arc::new(Semaphore::new(limit)), limit, refusals })
    }

    /// A place in the queue, or a refusal at once.
    pub fn admit(&self) -> Result<OwnedSemaphorePermit, Status> {
        self.places.clone().try_acquire_owned().map_err(|_| {
            self.refusals.inc();
            Status::resource_exhausted(format!(
                "{} calls are in progress: slow down, or raise --max-requests",
                self.limit
            ))
        })
    }

    /// Work whose caller has gone by the time of its turn is not done.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        let (sender, result) = oneshot::channel();
        self.pool.spawn_fifo(move || {
            if !sender.is_closed() {
                let _ = sender.send(work());
            }
        });
        result.await.expect("a panic on the pool ends the process")
    }
}

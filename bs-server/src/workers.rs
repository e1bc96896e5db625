//! Threads for work that callers ask for. They give way to the cell's, and their queue is bounded.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use csiloop_service::lower_thread_priority;
use prometheus_client::metrics::counter::Counter;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tonic::Status;

/// The server counts as overloaded for this long after a refusal.
const OVERLOAD: Duration = Duration::from_secs(1);

pub(crate) struct Workers {
    /// Of low priority. In overload they also give way to the thread that moves messages, or
    /// refusals would queue up behind the solves.
    yielding: ThreadPool,
    beside_cell: bool,
    last_refusal: Mutex<Option<Instant>>,
    places: Arc<Semaphore>,
    limit: usize,
    refusals: Counter,
}

impl Workers {
    /// `beside_cell` says whether there is a cell to give way to.
    pub fn new(limit: usize, beside_cell: bool, refusals: Counter) -> anyhow::Result<Self> {
        let yielding = ThreadPoolBuilder::new().start_handler(|_| lower_thread_priority()).build()?;
        Ok(Self {
            yielding,
            beside_cell,
            last_refusal: Mutex::default(),
            places: Arc::new(Semaphore::new(limit)),
            limit,
            refusals,
        })
    }

    /// A place in the queue, or a refusal at once.
    pub fn admit(&self) -> Result<OwnedSemaphorePermit, Status> {
        self.places.clone().try_acquire_owned().map_err(|_| {
            self.refusals.inc();
            *self.last_refusal.lock().expect("no holder panics") = Some(Instant::now());
            Status::resource_exhausted(format!(
                "{} calls are in progress: slow down, or raise --max-requests",
                self.limit
            ))
        })
    }

    /// Work whose caller has gone by the time of its turn is not done.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        let (sender, result) = oneshot::channel();
        let job = move || {
            if !sender.is_closed() {
                let _ = sender.send(work());
            }
        };
        let overloaded =
            self.last_refusal.lock().expect("no holder panics").is_some_and(|at| at.elapsed() < OVERLOAD);
        if self.beside_cell || overloaded {
            self.yielding.spawn_fifo(job)
        } else {
            rayon::spawn_fifo(job)
        }
        result.await.expect("a panic on the pool ends the process")
    }
}

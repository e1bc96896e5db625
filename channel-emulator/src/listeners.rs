//! The UEs that are listening, by ticket.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use csiloop_proto::{limits, v1};
use csiloop_service::{Replies, replies};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::mpsc;
use tonic::Status;

use crate::Delivery;

/// Receptions that wait for one UE. The base station sends it at most two before it needs an answer.
const QUEUE: usize = 8;

type Queue = mpsc::Sender<Result<v1::Reception, Status>>;

#[derive(Default)]
pub(crate) struct Listeners {
    queues: Mutex<HashMap<u64, Queue>>,
    pub count: Gauge,
    pub delivered: Counter,
    pub dropped: Counter,
}

/// Takes a listener off the list when its stream ends.
struct Registration {
    listeners: Arc<Listeners>,
    ticket: u64,
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut queues = self.listeners.queues();
        // A newer stream may hold the ticket by now.
        if queues.get(&self.ticket).is_some_and(Queue::is_closed) {
            queues.remove(&self.ticket);
        }
        self.listeners.count.set(queues.len() as i64);
    }
}

impl Listeners {
    fn queues(&self) -> MutexGuard<'_, HashMap<u64, Queue>> {
        self.queues.lock().expect("no holder panics")
    }

    /// Replaces an older stream of the same ticket.
    pub fn add(self: &Arc<Self>, ticket: u64) -> Result<Replies<v1::Reception>, Status> {
        let mut queues = self.queues();
        // Twice the users, since a UE may return before its old stream has timed out.
        if queues.len() >= 2 * limits::USERS {
            return Err(Status::resource_exhausted(format!("{} UEs are listening already", queues.len())));
        }
        let (queue, receiver) = mpsc::channel(QUEUE);
        queues.insert(ticket, queue);
        self.count.set(queues.len() as i64);
        Ok(replies(receiver, Registration { listeners: self.clone(), ticket }))
    }

    /// Never waits: what a UE has no room for is lost, as it would be on air.
    pub fn deliver(&self, deliveries: Vec<Delivery>) {
        let queues = self.queues();
        for (ticket, reception) in deliveries {
            let taken = queues.get(&ticket).is_some_and(|queue| queue.try_send(Ok(reception)).is_ok());
            (if taken { &self.delivered } else { &self.dropped }).inc();
        }
    }

    /// Ends every stream.
    pub fn close(&self) {
        self.queues().clear();
    }
}

//! The service that UEs attach to.

use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use csiloop_proto::limits;
use csiloop_proto::v1::{self, uplink_message, uplink_server};
use csiloop_service::{Replies, cause, random_bits, replies};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tonic::{Request, Response, Status, Streaming};

use crate::clock::Event;

/// One UE's messages that may wait for the clock. Beyond that, only its own stream is held up.
const MESSAGES_IN_FLIGHT: usize = 4;
const HELLO_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Uplink {
    events: Sender<Event>,
    terms: v1::Attachment,
    calls: Arc<Semaphore>,
}

fn stopping() -> Status {
    Status::unavailable("the base station is stopping")
}

impl Uplink {
    pub fn new(events: Sender<Event>, terms: v1::Attachment) -> Self {
        // Twice the users, since a UE may return before its old stream has timed out.
        Self { events, terms, calls: Arc::new(Semaphore::new(2 * limits::USERS)) }
    }
}

#[tonic::async_trait]
impl uplink_server::Uplink for Uplink {
    type AttachStream = Replies<v1::Attachment>;

    async fn attach(
        &self,
        request: Request<Streaming<v1::UplinkMessage>>,
    ) -> Result<Response<Self::AttachStream>, Status> {
        let call = self
            .calls
            .clone()
            .try_acquire_owned()
            .map_err(|_| Status::resource_exhausted("too many UEs are attaching"))?;
        let mut inbound = request.into_inner();
        let first = tokio::time::timeout(HELLO_TIMEOUT, inbound.message()).await.unwrap_or(Ok(None))?;
        let Some(uplink_message::Kind::Hello(hello)) = first.and_then(|message| message.kind) else {
            return Err(Status::invalid_argument("the first message must be a Hello, within 10 seconds"));
        };
        let (events, terms) = (self.events.clone(), self.terms.clone());
        let (answers, queue) = mpsc::channel(2);
        // A task of its own runs to its end, so the clock hears of every UE that goes.
        tokio::spawn(async move {
            if let Err(status) = attend(hello, inbound, &events, &answers, terms).await {
                let _ = answers.try_send(Err(status));
            }
            drop(call);
        });
        Ok(Response::new(replies(queue, ())))
    }
}

async fn attend(
    hello: v1::Hello,
    mut inbound: Streaming<v1::UplinkMessage>,
    events: &Sender<Event>,
    answers: &mpsc::Sender<Result<v1::Attachment, Status>>,
    terms: v1::Attachment,
) -> Result<(), Status> {
    let ((dismissal, dismissed), (answer, admitted)) = (oneshot::channel(), oneshot::channel());
    let ticket = random_bits();
    events.send(Event::Attach { hello, ticket, dismissal, answer }).map_err(|_| stopping())?;
    let from = v1::Listener { user: admitted.await.map_err(|_| stopping())??, ticket };
    let _ = answers.try_send(Ok(v1::Attachment { user: from.user, ticket, ..terms }));

    let in_flight = Arc::new(Semaphore::new(MESSAGES_IN_FLIGHT));
    let forward = async {
        while let Some(message) = inbound.message().await? {
            let message =
                message.kind.ok_or_else(|| Status::invalid_argument("a message of no known kind"))?;
            let _permit = in_flight.clone().acquire_owned().await.map_err(|_| stopping())?;
            events.send(Event::Message { from, message, _permit }).map_err(|_| stopping())?;
        }
        // What it sent last may yet be refused, and it should learn why.
        let _drained = in_flight.acquire_many(MESSAGES_IN_FLIGHT as u32).await;
        Ok(())
    };
    let result: Result<(), Status> = tokio::select! {
        biased;
        status = dismissed => return Err(status.unwrap_or_else(|_| stopping())),
        result = forward => result,
    };
    let cause = result.as_ref().map_or_else(|status| cause(status), |()| "it detached".to_owned());
    let _ = events.send(Event::Detach { from, cause });
    result
}

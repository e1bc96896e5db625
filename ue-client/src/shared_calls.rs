//! One stream to each peer for all the UEs of a host, and so one message a round.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard, Once};
use std::time::{Duration, Instant};

use csiloop_proto::limits::{BATCH_BYTES, MESSAGE_BYTES};
use csiloop_proto::v1::host_air_client::HostAirClient;
use csiloop_proto::v1::host_uplink_client::HostUplinkClient;
use csiloop_proto::{Malformed, v1};
use prost::Message;
use rayon::prelude::*;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio_stream::wrappers::{ReceiverStream, UnboundedReceiverStream};
use tonic::{Code, Status};

use crate::Receiver;
use crate::peers::{Peers, QUEUE};

/// A call that stood this long has worked, so the next one is made without delay.
const STABLE: Duration = Duration::from_secs(2);

/// The attached UEs.
#[derive(Default)]
pub(crate) struct SharedCalls {
    state: Mutex<State>,
    joined: Notify,
}

#[derive(Default)]
struct State {
    /// User numbers and receivers, by ticket.
    ues: HashMap<u64, (u32, Arc<Receiver>)>,
    /// To the emulator, while the calls stand. A UE adds to it twice in an attachment.
    changes: Option<mpsc::UnboundedSender<v1::TicketChange>>,
}

/// A UE is heard and answered for as long as this lives.
pub(crate) struct Membership<'a>(&'a SharedCalls, u64);

impl Drop for Membership<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state();
        state.ues.remove(&self.1);
        state.tell(v1::TicketChange { remove: vec![self.1], ..Default::default() });
    }
}

impl State {
    fn tell(&self, change: v1::TicketChange) {
        // Calls that have failed start again with all tickets.
        let _ = self.changes.as_ref().map(|changes| changes.send(change));
    }
}

impl SharedCalls {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("no holder panics")
    }

    pub fn join(&self, attachment: &v1::Attachment, receiver: Arc<Receiver>) -> Membership<'_> {
        let mut state = self.state();
        state.ues.insert(attachment.ticket, (attachment.user, receiver));
        state.tell(v1::TicketChange { add: vec![attachment.ticket], ..Default::default() });
        self.joined.notify_one();
        Membership(self, attachment.ticket)
    }

    /// Returns only if a peer does not have these calls.
    pub async fn run(&self, peers: &Peers) {
        let mut failures = 0;
        loop {
            self.wait_for_a_ue(&mut failures).await;
            let (answers, outbound) = mpsc::channel(QUEUE);
            let (start, mut uplink) = (Instant::now(), HostUplinkClient::new(peers.uplink.clone()));
            // A standard gRPC server sends its headers with its first message, and this call has none. So the answers
            // cannot wait for them.
            let answering = async {
                let mut ending = uplink.answer(ReceiverStream::new(outbound)).await?.into_inner();
                while ending.message().await?.is_some() {}
                Err::<Infallible, _>(Status::unavailable("it ended the stream"))
            };
            let ended = tokio::select! {
                () = self.keep_listening(peers, &answers) => None,
                Err(status) = answering => Some(status),
            };
            self.state().changes = None;
            let Some(status) = ended.filter(|status| status.code() != Code::Unimplemented) else { return };
            if start.elapsed() > STABLE {
                failures = 0;
            }
            peers.base_station.failed(&status, &mut failures).await;
        }
    }

    async fn wait_for_a_ue(&self, failures: &mut u32) {
        while self.state().ues.is_empty() {
            self.joined.notified().await;
            *failures = 0;
        }
    }

    /// Returns only if the emulator does not have the call.
    async fn keep_listening(&self, peers: &Peers, answers: &mpsc::Sender<v1::Answers>) {
        let mut failures = 0;
        loop {
            self.wait_for_a_ue(&mut failures).await;
            let Err(status) = self.listen(peers, answers, &mut failures).await;
            self.state().changes = None;
            if status.code() == Code::Unimplemented {
                return;
            }
            peers.emulator.failed(&status, &mut failures).await;
        }
    }

    async fn listen(
        &self,
        peers: &Peers,
        answers: &mpsc::Sender<v1::Answers>,
        failures: &mut u32,
    ) -> Result<Infallible, Status> {
        let (changes, tickets) = mpsc::unbounded_channel();
        {
            let mut state = self.state();
            state.changes = Some(changes);
            state.tell(v1::TicketChange { add: state.ues.keys().copied().collect(), ..Default::default() });
        }
        let mut air = HostAirClient::new(peers.air.clone()).max_decoding_message_size(MESSAGE_BYTES);
        let mut rounds = air.listen(UnboundedReceiverStream::new(tickets)).await?.into_inner();
        while let Some(receptions) = rounds.message().await? {
            let round = self.answer(receptions).await?;
            peers.emulator.succeeded();
            *failures = 0;
            peers.answers.inc_by(round.len() as u64);
            for message in batches(round) {
                // If that call has ended, `run` is about to learn why.
                let _ = answers.send(message).await;
            }
        }
        Err(Status::unavailable("it ended the stream"))
    }

    async fn answer(
        &self,
        v1::Receptions { receptions }: v1::Receptions,
    ) -> Result<Vec<v1::SignedAnswer>, Status> {
        let addressed: Vec<_> = {
            let state = self.state();
            receptions
                .into_iter()
                .filter_map(|heard| Some((state.ues.get(&heard.ticket)?.clone(), heard)))
                .collect()
        };
        for ((_, receiver), heard) in &addressed {
            heard.reception.iter().try_for_each(|reception| receiver.reconfigure(reception))?;
        }
        let is_heavy = |((_, receiver), heard): &((u32, Arc<Receiver>), v1::AddressedReception)| {
            receiver.estimates() && heard.noise_samples > 0
        };
        let answer = |((user, receiver), heard): ((u32, Arc<Receiver>), v1::AddressedReception)| {
            let (ticket, message) = (heard.ticket, receiver.answer_measured(heard).transpose()?);
            Some(message.map(|message| v1::SignedAnswer { user, ticket, message: Some(message) }))
        };
        let answers: Result<Vec<_>, Malformed> = if addressed.iter().any(is_heavy) {
            static WORKERS: Once = Once::new();
            WORKERS.call_once(csiloop_service::start_a_worker_on_each_core);
            let (sender, result) = oneshot::channel();
            rayon::spawn(move || drop(sender.send(addressed.into_par_iter().filter_map(answer).collect())));
            result.await.expect("a panic on the pool ends the process")
        } else {
            addressed.into_iter().filter_map(answer).collect()
        };
        Ok(answers?)
    }
}

/// The answers in messages of at most [`BATCH_BYTES`]. A larger answer has a message to itself.
///
/// A report can be far longer than the pilots that it answers, so one message of receptions may need several.
fn batches(answers: Vec<v1::SignedAnswer>) -> Vec<v1::Answers> {
    let (mut batches, mut bytes) = (Vec::<v1::Answers>::new(), 0);
    for answer in answers {
        let length = answer.encoded_len();
        // With its field's tag and length.
        let length = 1 + prost::length_delimiter_len(length) + length;
        bytes += length;
        match batches.last_mut().filter(|_| bytes <= BATCH_BYTES) {
            Some(batch) => batch.answers.push(answer),
            None => {
                batches.push(v1::Answers { answers: vec![answer] });
                bytes = length;
            }
        }
    }
    batches
}

//! Keeps UEs attached and listening, whatever happens to their peers.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use csiloop_proto::limits::MESSAGE_BYTES;
use csiloop_proto::v1::air_client::AirClient;
use csiloop_proto::v1::uplink_client::UplinkClient;
use csiloop_proto::v1::{self, hello, uplink_message};
use csiloop_service::{Address, ConnectOptions, Connection, Connector, Retry};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status};

use crate::Receiver;

/// Answers that may wait for the base station's connection.
const QUEUE: usize = 4;
/// A peer that has taken a call, and not answered it by then, is called again.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

/// What the UEs of one process share: a connection to each peer.
pub struct Host {
    uplink: UplinkClient<Connection>,
    air: AirClient<Connection>,
    base_station: Retry,
    emulator: Retry,
    attached: Gauge,
    answers: Counter,
    failures: Counter,
}

/// Counts a UE as attached for as long as it lives.
struct Attached<'a>(&'a Gauge);

impl Drop for Attached<'_> {
    fn drop(&mut self) {
        self.0.dec();
    }
}

async fn in_time<T>(call: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
    tokio::time::timeout(ANSWER_TIMEOUT, call)
        .await
        .unwrap_or_else(|_| Err(Status::deadline_exceeded("it does not answer")))
}

impl Host {
    /// Connects only once a UE runs.
    pub fn new(base_station: &Address, emulator: &Address, options: &ConnectOptions) -> anyhow::Result<Self> {
        Ok(Self {
            uplink: UplinkClient::new(Connector::new(base_station, options)?.connection()),
            air: AirClient::new(Connector::new(emulator, options)?.connection())
                .max_decoding_message_size(MESSAGE_BYTES),
            base_station: Retry::new("the base station", base_station),
            emulator: Retry::new("the emulator", emulator),
            attached: Gauge::default(),
            answers: Counter::default(),
            failures: Counter::default(),
        })
    }

    /// The calls that failed, by the name of their gRPC status.
    pub fn failures(&self) -> std::collections::BTreeMap<String, u64> {
        let mut failures = self.base_station.failures();
        self.emulator
            .failures()
            .into_iter()
            .for_each(|(code, count)| *failures.entry(code).or_default() += count);
        failures
    }

    pub(crate) fn registry(&self) -> Registry {
        let mut registry = Registry::with_prefix("csiloop_ue");
        registry.register("attached", "UEs that are attached", self.attached.clone());
        registry.register("answers", "Receptions answered", self.answers.clone());
        registry.register("detachments", "Attachments that failed or ended", self.failures.clone());
        registry
    }

    /// Runs one UE until it is dropped. `user` is a user number to insist on.
    pub fn run_ue(
        self: Arc<Self>,
        name: String,
        user: Option<u32>,
    ) -> Pin<Box<dyn Future<Output = Infallible> + Send>> {
        Box::pin(self.stay_attached(name, user))
    }

    async fn stay_attached(self: Arc<Self>, name: String, user: Option<u32>) -> Infallible {
        let mut hello =
            v1::Hello { name, number: user.map(hello::Number::RequiredUser), keep_namesake: false };
        let mut failures = 0;
        loop {
            let Err(status) = self.attach(&mut hello, &mut failures).await;
            // Two live UEs of one name would otherwise evict each other for ever.
            hello.keep_namesake |= status.code() == Code::Aborted;
            self.failures.inc();
            self.base_station.failed(&status, &mut failures).await;
        }
    }

    async fn attach(&self, hello: &mut v1::Hello, failures: &mut u32) -> Result<Infallible, Status> {
        let (uplink, outbound) = mpsc::channel(QUEUE);
        let _ = uplink.try_send(uplink_message::Kind::Hello(hello.clone()).into());
        let mut inbound =
            in_time(self.uplink.clone().attach(ReceiverStream::new(outbound))).await?.into_inner();
        let ended = || Status::unavailable("it ended the attachment");
        let attachment = in_time(inbound.message()).await?.ok_or_else(ended)?;
        let receiver = Receiver::new(&attachment)?;

        self.base_station.succeeded();
        tracing::info!(name = ?hello.name, user = attachment.user, "attached");
        self.attached.inc();
        let _attached = Attached(&self.attached);
        if !matches!(hello.number, Some(hello::Number::RequiredUser(_))) {
            hello.number = Some(hello::Number::PreferredUser(attachment.user));
        }
        (hello.keep_namesake, *failures) = (false, 0);

        let listening = async {
            let mut failures = 0;
            loop {
                let Err(status) = self.listen(attachment.ticket, &receiver, &uplink, &mut failures).await;
                self.emulator.failed(&status, &mut failures).await;
            }
        };
        let detached = async {
            while inbound.message().await?.is_some() {}
            Err(ended())
        };
        tokio::select! {
            result = listening => result,
            result = detached => result,
        }
    }

    async fn listen(
        &self,
        ticket: u64,
        receiver: &Receiver,
        uplink: &mpsc::Sender<v1::UplinkMessage>,
        failures: &mut u32,
    ) -> Result<Infallible, Status> {
        let mut receptions =
            in_time(self.air.clone().listen(v1::ListenRequest { ticket })).await?.into_inner();
        while let Some(reception) = receptions.message().await? {
            let answer = receiver.answer(reception)?;
            self.emulator.succeeded();
            *failures = 0;
            // If the attachment has ended, the caller is about to learn why.
            if let Some(answer) = answer
                && uplink.send(answer).await.is_ok()
            {
                self.answers.inc();
            }
        }
        Err(Status::unavailable("it ended the stream"))
    }
}

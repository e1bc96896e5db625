//! Keeps UEs attached and listening, whatever happens to their peers.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};

use csiloop_csi::LocalParts;
use csiloop_proto::limits::MESSAGE_BYTES;
use csiloop_proto::v1::air_client::AirClient;
use csiloop_proto::v1::uplink_client::UplinkClient;
use csiloop_proto::v1::{self, hello, uplink_message};
use csiloop_service::{Address, ConnectOptions, Shutdown};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status};

use crate::Receiver;
use crate::peers::{Peers, QUEUE, in_time};
use crate::shared_calls::SharedCalls;

/// What the UEs of one process share: a connection to each peer.
pub struct Host {
    peers: Arc<Peers>,
    shared_calls: Arc<SharedCalls>,
    /// Runs the shared calls, from the first attachment until the host is dropped.
    relay: OnceLock<JoinSet<()>>,
    /// Cancelled once a peer turns out to lack those calls. Each UE then uses its own.
    sharing: Shutdown,
    attached: Gauge,
    failures: Counter,
    /// What its UEs ask for.
    scheme: Option<String>,
    parameters: String,
}

/// Counts a UE as attached for as long as it lives.
struct Attached<'a>(&'a Gauge);

impl Drop for Attached<'_> {
    fn drop(&mut self) {
        self.0.dec();
    }
}

impl Host {
    /// Connects only once a UE runs.
    pub fn new(base_station: &Address, emulator: &Address, options: &ConnectOptions) -> anyhow::Result<Self> {
        Ok(Self {
            peers: Arc::new(Peers::new(base_station, emulator, options)?),
            shared_calls: Arc::default(),
            relay: OnceLock::new(),
            sharing: Shutdown::new(),
            attached: Gauge::default(),
            failures: Counter::default(),
            scheme: None,
            parameters: String::new(),
        })
    }

    /// Lets its UEs ask for a feedback scheme, and for settings of it such as `report_bits=128, beams=4`, in place of those
    /// that the base station's scenario gives them.
    pub fn asking_for(self, scheme: Option<String>, parameters: String) -> Self {
        Self { scheme, parameters, ..self }
    }

    /// The calls that failed, by the name of their gRPC status.
    pub fn failures(&self) -> std::collections::BTreeMap<String, u64> {
        let mut failures = self.peers.base_station.failures();
        self.peers
            .emulator
            .failures()
            .into_iter()
            .for_each(|(code, count)| *failures.entry(code).or_default() += count);
        failures
    }

    pub(crate) fn registry(&self) -> Registry {
        let mut registry = Registry::with_prefix("csiloop_ue");
        registry.register("attached", "UEs that are attached", self.attached.clone());
        registry.register("answers", "Receptions answered", self.peers.answers.clone());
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
        // A coder that only this host has was brought to be used.
        let own = LocalParts::scheme_names().into_iter().next().map(hello::Scheme::PreferredScheme);
        let mut hello = v1::Hello {
            name,
            number: user.map(hello::Number::RequiredUser),
            scheme: self.scheme.clone().map(hello::Scheme::RequiredScheme).or(own),
            parameters: self.parameters.clone(),
            ..v1::Hello::offering(csiloop_csi::parts::scheme_names())
        };
        let mut failures = 0;
        loop {
            let Err(status) = self.attach(&mut hello, &mut failures).await;
            // Two live UEs of one name would otherwise evict each other for ever.
            hello.keep_namesake |= status.code() == Code::Aborted;
            self.failures.inc();
            self.peers.base_station.failed(&status, &mut failures).await;
        }
    }

    async fn attach(&self, hello: &mut v1::Hello, failures: &mut u32) -> Result<Infallible, Status> {
        let (uplink, outbound) = mpsc::channel(QUEUE);
        let _ = uplink.try_send(uplink_message::Kind::Hello(hello.clone()).into());
        let mut client = UplinkClient::new(self.peers.uplink.clone());
        let mut inbound = in_time(client.attach(ReceiverStream::new(outbound))).await?.into_inner();
        let ended = || Status::unavailable("it ended the attachment");
        let attachment = in_time(inbound.message()).await?.ok_or_else(ended)?;
        let receiver = Arc::new(Receiver::new(&attachment)?);

        self.peers.base_station.succeeded();
        tracing::info!(name = ?hello.name, user = attachment.user, "attached");
        self.attached.inc();
        let _attached = Attached(&self.attached);
        if !matches!(hello.number, Some(hello::Number::RequiredUser(_))) {
            hello.number = Some(hello::Number::PreferredUser(attachment.user));
        }
        (hello.keep_namesake, *failures) = (false, 0);

        let listening = async {
            self.share_calls(&attachment, receiver.clone()).await;
            let mut failures = 0;
            loop {
                let Err(status) = self.listen(attachment.ticket, &receiver, &uplink, &mut failures).await;
                self.peers.emulator.failed(&status, &mut failures).await;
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

    /// Returns only if the UE has to listen for itself.
    async fn share_calls(&self, attachment: &v1::Attachment, receiver: Arc<Receiver>) {
        let _membership = self.shared_calls.join(attachment, receiver);
        self.relay.get_or_init(|| {
            let (calls, peers, sharing) =
                (self.shared_calls.clone(), self.peers.clone(), self.sharing.clone());
            JoinSet::from_iter([async move {
                calls.run(&peers).await;
                sharing.cancel();
            }])
        });
        self.sharing.cancelled().await;
    }

    async fn listen(
        &self,
        ticket: u64,
        receiver: &Receiver,
        uplink: &mpsc::Sender<v1::UplinkMessage>,
        failures: &mut u32,
    ) -> Result<Infallible, Status> {
        let mut client = AirClient::new(self.peers.air.clone()).max_decoding_message_size(MESSAGE_BYTES);
        let mut receptions = client.listen(v1::ListenRequest { ticket }).await?.into_inner();
        while let Some(reception) = receptions.message().await? {
            let answer = receiver.answer(reception)?;
            self.peers.emulator.succeeded();
            *failures = 0;
            // If the attachment has ended, the caller is about to learn why.
            if let Some(answer) = answer
                && uplink.send(answer).await.is_ok()
            {
                self.peers.answers.inc();
            }
        }
        Err(Status::unavailable("it ended the stream"))
    }
}

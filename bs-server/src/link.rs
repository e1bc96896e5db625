//! Keeps the base station connected to its emulator.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use csiloop_proto::limits;
use csiloop_proto::v1::antenna_client::AntennaClient;
use csiloop_proto::v1::{self, transmission};
use csiloop_scenarios::CellSettings;
use csiloop_service::{Connection, Connector, Retry, cause};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status};

use crate::board::Board;
use crate::cell::{check_emulator, layout_for};
use crate::clock::Event;

/// Room for the largest book of every pilot plan, and for what follows them.
const QUEUE: usize = limits::BOOKS * limits::BOOK_SLOTS;
/// Two base stations that share one emulator by mistake take it from each other no more often than this.
const PAUSE_AFTER_TAKEOVER: Duration = Duration::from_secs(30);

const STABLE: Duration = Duration::from_secs(2);

pub(crate) struct Link {
    pub emulator: Connector,
    pub settings: CellSettings,
    pub events: Sender<Event>,
    pub board: Arc<Board>,
}

impl Link {
    pub async fn run(self) -> Infallible {
        let (retry, mut failures) = (Retry::new("the emulator", self.emulator.address()), 0);
        let mut client = AntennaClient::new(self.emulator.connection());
        loop {
            let start = Instant::now();
            let Err(status) = self.connect(&mut client, &retry).await;
            // A link that fails as soon as it stands is no reason to hurry.
            if start.elapsed() > STABLE {
                failures = 0;
            }
            let _ = self.events.send(Event::LinkDown);
            self.board.set_link(Err(format!("{}: {}", self.emulator.address(), cause(&status))));
            retry.failed(&status, &mut failures).await;
            if status.code() == Code::Aborted {
                tokio::time::sleep(PAUSE_AFTER_TAKEOVER).await;
            }
        }
    }

    async fn connect(
        &self,
        client: &mut AntennaClient<Connection>,
        retry: &Retry,
    ) -> Result<Infallible, Status> {
        let file = client.describe(v1::DescribeRequest {}).await?.into_inner();
        check_emulator(&self.settings, &file)?;
        let layout = layout_for(&self.settings, &file)?;
        let (antenna, outbound) = mpsc::channel(QUEUE);
        let _ = antenna.try_send(transmission::Kind::Layout(layout.clone()).into());
        let mut answers = client.transmit(ReceiverStream::new(outbound)).await?.into_inner();

        retry.succeeded();
        self.board.set_link(Ok(&layout));
        let _ = self.events.send(Event::LinkUp { layout, file_users: file.users, antenna });
        while answers.message().await?.is_some() {}
        Err(Status::unavailable("it ended the call"))
    }
}

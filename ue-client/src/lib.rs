//! User equipment: reports what it hears from the emulator to the base station, and counts its bit errors.
//!
//! [`Receiver`] is all that a UE decides. [`Host`] keeps any number of UEs attached.

mod host;
mod peers;
mod receiver;
mod shared_calls;

use std::sync::Arc;

use clap::Args;
use csiloop_proto::limits;
use csiloop_scenarios::{CellSettings, SchemeParameters};
use csiloop_service::{
    Address, BadInput, CellAddresses, ConnectOptions, ListenOptions, Listener, Shutdown, metrics_route,
};
use tokio::task::JoinSet;

pub use host::Host;
pub use receiver::Receiver;

/// Attaches UEs to a base station, and keeps them attached
#[derive(Args, Debug)]
pub struct Options {
    #[command(flatten)]
    cell: CellAddresses,
    /// UEs in this process
    #[arg(long, env = "CSILOOP_COUNT", value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=4096))]
    count: u32,
    /// The name under which a UE returns. With several UEs, -0, -1, … are added [default: host and process id]
    #[arg(long, env = "CSILOOP_NAME", allow_hyphen_values = true)]
    name: Option<String>,
    /// The first UE's user number, which picks its channel [default: the lowest free one]
    #[arg(long, env = "CSILOOP_FIRST_USER", value_name = "N", value_parser = clap::value_parser!(u32).range(0..4096))]
    first_user: Option<u32>,
    /// The feedback scheme to ask for [default: the one that the base station's scenario gives the user]
    #[arg(long, env = "CSILOOP_FEEDBACK_SCHEME", value_name = "NAME")]
    feedback_scheme: Option<String>,
    /// The most bits in a report, under a scheme that has a budget [default: the base station's]
    #[arg(long, env = "CSILOOP_REPORT_BITS", value_name = "N")]
    report_bits: Option<String>,
    /// Further settings of the scheme, such as `codebook_combination=3, csi_rs_density=0.5`
    #[arg(long, env = "CSILOOP_SCHEME_PARAMETERS", value_name = "LIST")]
    scheme_parameters: Option<String>,
    /// Serve health and metrics here [default: nowhere]
    #[arg(long, env = "CSILOOP_LISTEN", value_name = "ADDR")]
    listen: Option<Address>,
    #[command(flatten)]
    connect: ConnectOptions,
    #[command(flatten)]
    access: ListenOptions,
}

impl Options {
    /// What the UEs ask for. An unset variable in a Compose file arrives as an empty one.
    fn request(&self) -> anyhow::Result<(Option<String>, String)> {
        let given = |text: &Option<String>| text.clone().filter(|text| !text.is_empty());
        let scheme =
            given(&self.feedback_scheme).map(|name| csiloop_csi::parts::declaration(&name)).transpose()?;
        let listed = SchemeParameters::try_from(given(&self.scheme_parameters).unwrap_or_default());
        let mut parameters = listed.map_err(|cure| anyhow::anyhow!("--scheme-parameters: {cure}"))?;
        parameters.0.extend(given(&self.report_bits).map(|bits| ("report_bits".to_owned(), bits)));
        CellSettings::default().of_ue(0, &Vec::from_iter(parameters.0.clone()), 0)?;
        Ok((scheme.map(|(name, _)| name), parameters.into()))
    }

    /// Runs until `shutdown`.
    pub async fn run(self, shutdown: Shutdown) -> anyhow::Result<()> {
        let (scheme, parameters) = self.request().map_err(BadInput::wrap)?;
        let stem = self.name.unwrap_or_else(|| {
            format!("{}-{}", gethostname::gethostname().to_string_lossy(), std::process::id())
        });
        let name = |index: u32| if self.count == 1 { stem.clone() } else { format!("{stem}-{index}") };
        limits::check_name(&name(self.count - 1)).map_err(BadInput::wrap)?;

        let host = Arc::new(
            Host::new(&self.cell.bs, &self.cell.emulator, &self.connect)?.asking_for(scheme, parameters),
        );
        let mut ues = JoinSet::new();
        for index in 0..self.count {
            ues.spawn(host.clone().run_ue(name(index), self.first_user.map(|first| first + index)));
        }
        match &self.listen {
            Some(address) => {
                let listener = Listener::bind(address, &self.access, self.connect.token.as_deref()).await?;
                listener.serve(metrics_route(Default::default(), host.registry()), &[], shutdown).await
            }
            None => {
                shutdown.cancelled().await;
                Ok(())
            }
        }
    }
}

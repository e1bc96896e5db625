//! The channel emulator: applies each user's channel and noise to what the base station sends.
//!
//! [`Source`] is where channels come from, [`World`] is the truth in one cell, and [`Air`] turns
//! transmissions into receptions. None of them has a socket or a clock; [`serve`] moves the messages.

mod air;
mod impairments;
mod life;
mod link;
mod listeners;
mod models;
mod response;
mod server;
mod source;
mod surroundings;
mod transport;
mod world;

use clap::Args;
use csiloop_scenarios::{EMULATOR, ScenarioArgs};
use csiloop_service::{Address, BadInput, DEFAULT_EMULATOR, ListenOptions, Listener, Shutdown};

pub use air::{Air, Delivery};
pub use server::serve;
pub use source::Source;
pub use world::World;

/// Applies each user's channel and noise to what a base station sends
#[derive(Args, Debug)]
pub struct Options {
    /// Where to listen
    #[arg(long, env = "CSILOOP_LISTEN", value_name = "ADDR", default_value = DEFAULT_EMULATOR)]
    listen: Address,
    #[command(flatten)]
    scenario: ScenarioArgs<EMULATOR>,
    /// The token to demand of base stations and operators
    #[arg(
        long,
        env = "CSILOOP_TOKEN",
        value_name = "TOKEN",
        hide_env_values = true,
        help_heading = "Access"
    )]
    token: Option<String>,
    #[command(flatten)]
    access: ListenOptions,
}

impl Options {
    /// Serves until `shutdown`.
    pub async fn run(self, shutdown: Shutdown) -> anyhow::Result<()> {
        let source = Source::open(self.scenario.load().map_err(BadInput::wrap)?)?;
        serve(source, Listener::bind(&self.listen, &self.access, self.token.as_deref()).await?, shutdown)
            .await
    }
}

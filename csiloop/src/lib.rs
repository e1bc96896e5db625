//! The command that people type. It parses arguments and launches; the work is in the other crates.
//!
//! It is a library so that the Python package can hold it too.

mod child;
mod inspect;
mod launch;
mod load;
mod run;
mod status;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use csiloop_experiments::{
    ChannelsOptions, CompareOptions, DropOptions, EstimateOptions, FiguresOptions, Outcome, PilotsOptions,
    SweepOptions,
};
use csiloop_scenarios::Scenario;
use csiloop_service::{BadInput, LogOptions, Shutdown, run_program, warn_of_misspelt_variables};
use serde_json::json;

#[doc(hidden)]
pub use run::Options as RunOptions;

/// A networked testbed for channel acquisition in FDD massive MIMO. Without a command, it runs the paper's cell.
#[derive(Parser)]
#[command(name = "csiloop", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object on standard output, and nothing else there
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    logs: LogOptions,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Options),
    Pilots(PilotsOptions),
    Estimate(EstimateOptions),
    Channels(ChannelsOptions),
    Drop(DropOptions),
    Inspect(inspect::Options),
    Figures(FiguresOptions),
    Sweep(SweepOptions),
    Compare(CompareOptions),
    Load(load::Options),
    Monitor(csiloop_monitor::Options),
    Status(status::StatusOptions),
    Health(status::HealthOptions),
    /// Writes a record's summary.json and report.html again, from its rows
    Report {
        /// A folder that --out wrote
        dir: PathBuf,
    },
    /// Prints a built-in scenario, to start your own from
    Scenario {
        /// Which one [default: lists them]
        name: Option<String>,
    },
    BsServer(csiloop_bs_server::Options),
    ChannelEmulator(csiloop_channel_emulator::Options),
    UeClient(csiloop_ue_client::Options),
    #[command(hide = true)]
    Child {
        role: String,
    },
}

/// Runs the command. The first of the arguments is its own name.
#[doc(hidden)]
pub fn main(mut arguments: Vec<std::ffi::OsString>) -> ExitCode {
    let is_own_flag =
        |first: &std::ffi::OsString| ["-h", "--help", "-V", "--version"].iter().any(|flag| first == flag);
    let names_command =
        |argument: &std::ffi::OsString| argument.to_str().is_some_and(Command::has_subcommand);
    if arguments.get(1).is_none_or(|first| first.to_string_lossy().starts_with('-') && !is_own_flag(first))
        && !arguments.iter().skip(1).any(names_command)
    {
        arguments.insert(1.min(arguments.len()), "run".into());
    }
    let Cli { command, json, logs } = Cli::parse_from(arguments);
    let serves = matches!(
        command,
        Command::Monitor(_) | Command::BsServer(_) | Command::ChannelEmulator(_) | Command::UeClient(_)
    );
    let logs = if serves { logs } else { logs.quiet() };
    run_program(&logs, async |shutdown| {
        // A child has the variables of its parent, which has warned already.
        if !matches!(command, Command::Child { .. }) {
            warn_of_misspelt_variables();
        }
        command.run(&logs, shutdown).await?.map_or(Ok(()), |outcome| print(&outcome, json))
    })
}

impl Command {
    async fn run(self, logs: &LogOptions, shutdown: Shutdown) -> anyhow::Result<Option<Outcome>> {
        let outcome = match self {
            Self::Run(options) => options.run(logs, shutdown).await,
            Self::Load(options) => options.run(logs, shutdown).await,
            Self::Status(options) => options.run().await,
            Self::Health(options) => options.run().await,
            Self::Pilots(options) => blocking(move || options.run()).await,
            Self::Estimate(options) => blocking(move || options.run(&shutdown)).await,
            Self::Channels(options) => blocking(move || options.run(&shutdown)).await,
            Self::Drop(options) => blocking(move || options.run(&shutdown)).await,
            Self::Figures(options) => blocking(move || options.run(&shutdown)).await,
            Self::Sweep(options) => blocking(move || options.run(&shutdown)).await,
            Self::Compare(options) => blocking(move || options.run(&shutdown)).await,
            Self::Inspect(options) => interruptible(move || options.run(), &shutdown).await,
            Self::Report { dir } => {
                interruptible(
                    move || csiloop_monitor::rebuild(&dir).map(|summary| outcome(&summary)),
                    &shutdown,
                )
                .await
            }
            Self::Scenario { name } => scenario(name.as_deref()),
            Self::Monitor(options) => return options.run(shutdown).await.map(|()| None),
            Self::BsServer(options) => return options.run(shutdown).await.map(|()| None),
            Self::ChannelEmulator(options) => return options.run(shutdown).await.map(|()| None),
            Self::UeClient(options) => return options.run(shutdown).await.map(|()| None),
            Self::Child { .. } => return child::run(shutdown).await.map(|()| None),
        };
        outcome.map(Some)
    }
}

/// Keeps the runtime free to notice signals.
async fn blocking(
    work: impl FnOnce() -> anyhow::Result<Outcome> + Send + 'static,
) -> anyhow::Result<Outcome> {
    tokio::task::spawn_blocking(work).await?
}

/// For work that may be abandoned at any point.
async fn interruptible(
    work: impl FnOnce() -> anyhow::Result<Outcome> + Send + 'static,
    shutdown: &Shutdown,
) -> anyhow::Result<Outcome> {
    shutdown.run_until_cancelled(blocking(work)).await.unwrap_or_else(|| Err(anyhow::anyhow!("interrupted")))
}

fn outcome(result: &(impl std::fmt::Display + serde::Serialize)) -> Outcome {
    Outcome { text: result.to_string(), json: json!(result) }
}

fn print(outcome: &Outcome, json: bool) -> anyhow::Result<()> {
    let text = if json { outcome.json.to_string() } else { outcome.text.trim_end().to_owned() };
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            anyhow::bail!("cannot write to standard output: {error}")
        }
        _ => Ok(()),
    }
}

fn scenario(name: Option<&str>) -> anyhow::Result<Outcome> {
    let names: Vec<&str> = Scenario::built_in().map(|(name, _)| name).collect();
    let Some(name) = name else {
        return Ok(Outcome { text: names.join("\n"), json: json!({ "scenarios": names }) });
    };
    let unknown =
        || BadInput(format!("there is no built-in scenario {name:?}: choose from {}", names.join(", ")));
    let (_, text) =
        Scenario::built_in().find(|(known, _)| known.eq_ignore_ascii_case(name)).ok_or_else(unknown)?;
    Ok(Outcome { text: text.to_owned(), json: json!({ "toml": text }) })
}

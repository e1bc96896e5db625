//! `csiloop status` and `csiloop health`.

use std::time::Duration;

use clap::Args;
use csiloop_experiments::Outcome;
use csiloop_monitor::{Align, table};
use csiloop_proto::limits::MESSAGE_BYTES;
use csiloop_proto::v1::{self, base_station_client::BaseStationClient};
use csiloop_service::{Address, ConnectOptions, Connector, DEFAULT_BASE_STATION, cause};
use serde_json::{Value, json};
use tonic::Status;

const PATIENCE: Duration = Duration::from_secs(4);

async fn ask<T>(
    peer: &str,
    address: &Address,
    call: impl Future<Output = Result<T, Status>>,
) -> anyhow::Result<T> {
    let answer = tokio::time::timeout(PATIENCE, call)
        .await
        .unwrap_or_else(|_| Err(Status::deadline_exceeded("it does not answer")));
    answer.map_err(|status| anyhow::anyhow!("cannot ask {peer} at {address}: {}", cause(&status)))
}

/// Shows a running cell
#[derive(Args, Debug)]
pub struct StatusOptions {
    /// The base station
    #[arg(long, env = "CSILOOP_BS", value_name = "ADDR", default_value = DEFAULT_BASE_STATION)]
    bs: Address,
    #[command(flatten)]
    connect: ConnectOptions,
}

impl StatusOptions {
    pub async fn run(self) -> anyhow::Result<Outcome> {
        let mut client = BaseStationClient::new(Connector::new(&self.bs, &self.connect)?.connection())
            .max_decoding_message_size(MESSAGE_BYTES);
        let status =
            ask("the base station", &self.bs, client.get_status(v1::GetStatusRequest {})).await?.into_inner();
        let user = |user: &v1::UserReport| {
            let estimate = user.estimate.as_ref();
            json!({
                "user": user.user,
                "name": user.name,
                "state": user.state().name(),
                "estimator": estimate.and_then(v1::Estimate::maker_name),
                "slots": user.common_slots + user.adapted_slots,
                "predicted_nmse_db": estimate.map(|estimate| estimate.predicted_nmse_db),
                "reliable": estimate.map(|estimate| estimate.reliable),
                "scheme": Some(&user.scheme).filter(|scheme| !scheme.is_empty()),
                "trouble": Some(&user.trouble).filter(|trouble| !trouble.is_empty()),
            })
        };
        let users: Vec<Value> = status.users.iter().map(user).collect();
        let problem = Some(&status.emulator_problem).filter(|problem| !problem.is_empty());

        let mut text = format!(
            "block {}, {} users, {} pilot slots; {} late blocks, {} missed deadlines, {} messages dropped\n",
            status.block,
            users.len(),
            status.pilot_slots,
            status.late_blocks,
            status.missed_deadlines,
            status.dropped_feedback
        );
        text.extend(
            problem.map(|problem| format!("waiting for the emulator at {}\n", problem.escape_debug())),
        );
        let cell = |value: &Value| match value {
            Value::Null => "-".to_owned(),
            Value::String(text) => text.replace(char::is_control, "\u{fffd}"),
            Value::Number(number) if number.is_f64() => {
                format!("{:.1} dB", number.as_f64().unwrap_or_default())
            }
            other => other.to_string(),
        };
        let lines: Vec<Vec<String>> =
            users.iter().filter_map(Value::as_object).map(|user| user.values().map(cell).collect()).collect();
        let (left, right) = (Align::Left, Align::Right);
        let headings = [
            ("user", right),
            ("name", left),
            ("state", left),
            ("estimator", left),
            ("slots", right),
            ("predicted NMSE", right),
            ("reliable", left),
            ("scheme", left),
            ("trouble", left),
        ];
        text.extend((!lines.is_empty()).then(|| format!("\n{}", table(&headings, &lines))));
        let json = json!({
            "block": status.block,
            "array": status.layout.as_ref().map(|layout| &layout.array),
            "subcarriers": status.layout.as_ref().map(|layout| layout.subcarriers),
            "pilot_slots": status.pilot_slots,
            "late_blocks": status.late_blocks,
            "missed_deadlines": status.missed_deadlines,
            "dropped_feedback": status.dropped_feedback,
            "emulator_problem": problem,
            "users": users,
        });
        Ok(Outcome { text, json })
    }
}

/// Asks any of the programs whether it is serving, as a container's health check does
#[derive(Args, Debug)]
pub struct HealthOptions {
    /// Where it listens
    #[arg(value_name = "ADDR")]
    address: Address,
    #[command(flatten)]
    connect: ConnectOptions,
}

impl HealthOptions {
    pub async fn run(self) -> anyhow::Result<Outcome> {
        ask("the program", &self.address, Connector::new(&self.address, &self.connect)?.check_health())
            .await?;
        Ok(Outcome { text: "serving".to_owned(), json: json!({ "serving": true }) })
    }
}

//! The live dashboard. Browsers poll a snapshot, so a slow one holds up nobody.

mod routes;
mod spectra;

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use csiloop_phy::Array;
use csiloop_proto::v1;
use csiloop_service::{Listener, Serving, Shutdown, cause, metrics_route};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use serde_json::{Value, json};

use crate::report::Stretch;
use crate::{Pair, Peers, Row, ScoredBlock};

/// Blocks whose slots are shown one by one.
const RECENT_BLOCKS: usize = 60;
/// The plots over time have a point for each such period of wall time, and this many points.
const PERIOD: Duration = Duration::from_millis(500);
const PERIODS: usize = 120;
/// A peer that takes longer than this is shown as down.
const PATIENCE: Duration = Duration::from_millis(1500);
/// A monitor is behind if it lags by this much simulated time, and by more blocks than can be on their way.
const LAG_SECONDS: f64 = 1.0;
const BLOCKS_IN_TRANSIT: u64 = 2;

/// What browsers are shown of one cell. Clones share it.
#[derive(Clone)]
pub struct Dashboard(Arc<Shared>);

struct Shared {
    peers: Peers,
    view: Mutex<View>,
    blocks: Counter,
    skipped: Counter,
    nmse_db: Gauge<f64, AtomicU64>,
}

#[derive(Default)]
struct View {
    /// Block, acquisition slots and tracking slots.
    recent: VecDeque<(u64, u32, u32)>,
    periods: VecDeque<(Instant, Stretch)>,
    array: Option<Array>,
    /// Each user in the last block that was scored.
    scored: BTreeMap<u32, (Row, Arc<Pair>)>,
}

impl Dashboard {
    /// With nothing to show yet.
    pub fn new(peers: Peers) -> Self {
        Self(Arc::new(Shared {
            peers,
            view: Mutex::default(),
            blocks: Counter::default(),
            skipped: Counter::default(),
            nmse_db: Gauge::default(),
        }))
    }

    fn view(&self) -> MutexGuard<'_, View> {
        self.0.view.lock().expect("no holder panics")
    }

    /// Shows a block, and takes its channels.
    pub fn show(&self, block: &mut ScoredBlock) {
        let (report, mut view) = (&block.report, self.view());
        self.0.blocks.inc();
        self.0.skipped.inc_by(report.skipped);
        if view.recent.back().is_some_and(|(last, ..)| report.block <= *last) {
            *view = View::default();
        }
        view.recent.push_back((report.block, report.acquisition_slots, report.tracking_slots));
        if view.periods.back().is_none_or(|(start, _)| start.elapsed() >= PERIOD) {
            if let Some(nmse_db) = view.periods.back().and_then(|(_, period)| period.nmse.db()) {
                self.0.nmse_db.set(nmse_db);
            }
            view.periods.push_back((Instant::now(), Stretch::default()));
        }
        view.periods.back_mut().expect("one was just made").1.add(&block.rows);
        if view.recent.len() > RECENT_BLOCKS {
            view.recent.pop_front();
        }
        if view.periods.len() > PERIODS {
            view.periods.pop_front();
        }
        if !block.pairs.is_empty() {
            view.array = report.layout.as_ref().and_then(|layout| layout.checked_array().ok());
            let mut pairs = std::mem::take(&mut block.pairs);
            let scored = |row: &Row| {
                let mut row = row.clone();
                // Between two reports, the NMSE is that of the last.
                if let Some((last, _)) = view
                    .scored
                    .get(&row.user)
                    .filter(|(last, _)| row.user_slots == 0 && last.name == row.name)
                {
                    (row.nmse, row.nmse_db, row.predicted_nmse_db) =
                        (last.nmse, last.nmse_db, last.predicted_nmse_db);
                }
                let pair = Arc::new(pairs.remove(&row.user)?);
                Some((row.user, (row, pair)))
            };
            view.scored = block.rows.iter().filter_map(scored).collect();
        }
    }

    /// Serves the page, its data, health and metrics until `shutdown`.
    pub fn serve(self, listener: Listener, shutdown: Shutdown) -> Serving<'static> {
        Box::pin(self.run(listener, shutdown))
    }

    async fn run(self, listener: Listener, shutdown: Shutdown) -> anyhow::Result<()> {
        let mut registry = Registry::with_prefix("csiloop_monitor");
        registry.register("blocks", "Blocks seen", self.0.blocks.clone());
        registry.register(
            "skipped_blocks",
            "Blocks that the monitor was too slow to see",
            self.0.skipped.clone(),
        );
        registry.register("nmse_db", "The cell's NMSE in the last half second", self.0.nmse_db.clone());
        let router = routes::router(self, listener.has_token());
        listener.serve(metrics_route(router.into(), registry), &[], shutdown).await
    }

    /// Asks the base station each time, so that one that is down or idle shows as such.
    async fn snapshot(&self) -> Value {
        let status = match tokio::time::timeout(PATIENCE, self.0.peers.status()).await {
            Ok(Ok(status)) => status,
            Ok(Err(error)) => {
                return json!({ "problem": format!("The base station is down: {}", cause(&error.status)) });
            }
            Err(_) => return json!({ "problem": "The base station does not answer" }),
        };
        let view = self.view();
        let lag = view.recent.back().map(|(shown, ..)| status.block.saturating_sub(shown + 1));
        let period = |(_, period): &(Instant, Stretch)| {
            json!({
                "block": period.block.get(),
                "nmse_db": period.nmse.db(),
                "predicted_nmse_db": period.predicted.db(),
                "applied_nmse_db": period.applied.db(),
                "pilot_slots": period.pilot_slots.get(),
                "net_sum_rate": period.net_sum_rate.get(),
                "perfect_csi_sum_rate": period.perfect_csi_sum_rate.get(),
                "late_percent": period.late.get().map(|share| 100.0 * share),
            })
        };
        let user = |user: &v1::UserReport| {
            let estimate = user.estimate.as_ref();
            let scored =
                view.scored.get(&user.user).filter(|(row, _)| estimate.is_some() && row.name == user.name);
            json!({
                "user": user.user,
                "name": user.name,
                "state": if scored.is_some_and(|(row, _)| row.outage == Some(true)) { "outage" } else { user.state().name() },
                "trouble": Some(&user.trouble).filter(|trouble| !trouble.is_empty()),
                "reliable": estimate.map(|estimate| estimate.reliable),
                "estimator": estimate.and_then(v1::Estimate::maker_name),
                "rank": user.stream.map(|_| user.rank.max(1)),
                "slots": user.common_slots + user.adapted_slots,
                "predicted_nmse_db": scored.and_then(|(row, _)| row.nmse.and(row.predicted_nmse_db)),
                "nmse_db": scored.and_then(|(row, _)| row.nmse_db),
                "applied_nmse_db": scored.and_then(|(row, _)| row.applied_nmse_db),
                "snr_db": scored.map(|(_, pair)| pair.setting.snr_db),
                "blocked": scored.is_some_and(|(_, pair)| pair.setting.blocked),
            })
        };
        let problem = match () {
            () if !status.emulator_problem.is_empty() => {
                Some(format!("The emulator is down: {}", status.emulator_problem))
            }
            () if status.users.is_empty() => Some("No UE is attached".to_owned()),
            () if status.users.iter().all(|user| user.estimate.is_none()) => {
                Some("No UE is answering".to_owned())
            }
            () => lag
                .zip(status.layout.as_ref())
                .and_then(|(lag, layout)| lag_problem(lag, layout.block_seconds)),
        };
        json!({
            "problem": problem,
            "cell": {
                "block": status.block,
                "lag_blocks": lag,
                "late_blocks": status.late_blocks,
                "array": status.layout.as_ref().map(|layout| &layout.array),
                "block_slots": status.layout.as_ref().map(|layout| layout.block_slots),
                "recent": view.recent,
                "periods": view.periods.iter().map(period).collect::<Vec<_>>(),
                "users": status.users.iter().map(user).collect::<Vec<_>>(),
            },
        })
    }
}

fn lag_problem(blocks: u64, block_seconds: f64) -> Option<String> {
    let seconds = blocks as f64 * block_seconds;
    (blocks > BLOCKS_IN_TRANSIT && seconds >= LAG_SECONDS).then(|| {
        format!(
            "The monitor is {blocks} blocks ({seconds:.1} s) behind the cell, so the plots and scores are old. \
             Give it more processor time, or raise sample_every"
        )
    })
}
